"""Tags that may be one asset under two names, where no rule can prove it."""

import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.identifiers.spellings import gs1_key

_SHORTEST_CODE = 10  # In a shorter name, a dash or a space is no mere grouping.
_WRAPPING = r"^(\(?800[34]\)?|\(0[01]\)|0X)|\(21\)|[ :._-]"
_CLAIMS_TO_BE_GS1 = r"(?i)^(urn:epc:(id|tag):(grai|giai|sscc|sgtin)|\((00|800[34])\) ?[0-9])"


def lookalike_assets(assets: pa.Array) -> list[list[str]]:
    """Groups among distinct assets that differ only in case, grouping, leading zeros or prefix."""
    plain = pc.ascii_upper(assets)
    long = pc.greater_equal(pc.binary_length(plain), _SHORTEST_CODE)
    bare = pc.replace_substring_regex(plain.filter(long), _WRAPPING, "")
    plain = pc.ascii_ltrim(pc.replace_with_mask(plain, long, bare), "0")
    if plain.equals(assets) or len(plain.unique()) == len(assets):
        return []
    groups = pa.table({"plain": plain, "asset": assets}).group_by("plain")
    names = groups.aggregate([("asset", "list")])["asset_list"]
    return sorted(map(sorted, names.filter(pc.greater(pc.list_value_length(names), 1)).to_pylist()))


def malformed_keys(assets: pa.Array) -> list[str]:
    """The assets that are spelt as GS1 keys and are none, as when a leading zero was lost."""
    claiming = assets.filter(pc.match_substring_regex(assets, _CLAIMS_TO_BE_GS1))
    sound = pc.match_substring_regex(claiming, r"^\((00\)\d{18}$|8003\)0\d{13}|8004\)\d{4}.)")
    return sorted(
        name for name in claiming.filter(pc.invert(sound)).to_pylist() if not gs1_key(name)
    )
