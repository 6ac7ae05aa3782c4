"""Which spelling an identifier is in, for one identifier or a column of them.

The rules have a version, because a running pool knows its assets by the names that its rules gave
them. A later version only joins what the first leaves as typed, so it gives the same names whether
or not the first was applied before. Producers therefore apply the first, and a pool its own.
"""

import re
from collections.abc import Callable
from functools import lru_cache, partial
from urllib.parse import quote, unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.identifiers import barcodes, rules_2
from gatetrail.schemas.identifiers.binary import from_hex
from gatetrail.schemas.identifiers.keys import from_epc
from gatetrail.schemas.identifiers.shortcut import is_canonical
from gatetrail.schemas.messages import MAX_IDENTIFIER_BYTES

CACHED = 2**17  # identifiers
FIRST_RULES, LATEST_RULES = 1, 2
Memory = Callable[[str], str | None]
_SHORTEST = len("b'12345678'")
# How all spellings begin. Arrow tries this on a whole column, so other names never reach Python.
_BEGINNING = r"(?i)^(\([0-9]{2}|\][CdeQ]|urn:epc:|https?://|(0x)?[0-9a-f]{2}[0-9a-f :-]{22})"
_BEGINNINGS = {1: _BEGINNING, 2: f"{_BEGINNING}|^({rules_2.BEGINNING})"}
_HEX = re.compile(r"(?ai)(?:0x|urn:epc:raw:[0-9]+\.x)?([0-9a-f][0-9a-f :-]+)")
_URN = re.compile(
    r"(?ai)urn:epc:(?:id:(grai|giai|sscc|sgtin):|tag:(grai|giai|sscc|sgtin)-[0-9]+:"
    r"(?:\[[^]]*\])*:?[0-7]\.)([0-9]{6,12})\.(.*)"
)
_REFERENCE = re.compile(r"([0-9]*)(?:\.(.+))?")


def canonical(text: str, rules: int = LATEST_RULES) -> str:
    """A GS1 key as its element string, a tag's memory as upper-case hex, other names as they are.

    Raises GatetrailError if a check digit is wrong.
    """
    return _spelling(text, rules) or text


def canonical_column(
    texts: pa.Array, memory: Memory | None = None, rules: int = LATEST_RULES
) -> tuple[pa.Array, np.ndarray]:
    """A column of tags in their one spelling, and a mask of those with a wrong check digit."""
    if isinstance(texts, pa.ChunkedArray):
        texts = texts.combine_chunks()
    untouched = texts, np.zeros(len(texts), bool)
    if (pc.max(pc.binary_length(texts)).as_py() or 0) < _SHORTEST:
        return untouched
    likely = pc.and_(
        pc.match_substring_regex(texts, _BEGINNINGS[rules]),
        pc.less_equal(pc.binary_length(texts), MAX_IDENTIFIER_BYTES),  # which bounds the cache
    )
    if not pc.any(likely).as_py():
        return untouched
    if not pc.any(likely := pc.and_not(likely, pa.array(is_canonical(texts)))).as_py():
        return untouched
    distinct = pc.if_else(likely, texts, pa.scalar(None, texts.type)).dictionary_encode()
    memory = memory or _remembered[rules]
    keys = pa.array(list(map(memory, distinct.dictionary.to_pylist())), texts.type)
    keys = keys.take(distinct.indices)
    wrong = pc.equal(keys, "").fill_null(False)
    return pc.if_else(wrong, texts, pc.coalesce(keys, texts)), np.asarray(wrong)


def digital_link(asset: str) -> str | None:
    """The URI of an asset that is a canonical GS1 key."""
    if not asset.startswith("(") or _remembered[FIRST_RULES](asset) != asset:
        return None
    fields = barcodes.fields_of(asset).items()
    return "https://id.gs1.org" + "".join(f"/{name}/{quote(value, '')}" for name, value in fields)


def new_memory(rules: int = LATEST_RULES) -> Memory:
    """One that forgets no spelling, for a job that ends. A large pool overflows the shared one."""
    return lru_cache(None)(partial(_checked, rules))


def gs1_key(text: str) -> str | None:
    """The GS1 key that the first version of the rules finds in a spelling."""
    if spelt := _HEX.fullmatch(text):
        digits = spelt[1].replace(" ", "").replace("-", "").replace(":", "")
        return from_hex(digits) if len(digits) >= 24 else None
    if spelt := _URN.fullmatch(text):
        return _from_urn((spelt[1] or spelt[2]).lower(), spelt[3], spelt[4])
    return barcodes.from_barcode(text)


def _spelling(text: str, rules: int) -> str | None:
    if len(text) < _SHORTEST:
        return None
    return gs1_key(text) or (rules_2.respelt(text) if rules > FIRST_RULES else None)


def _checked(rules: int, text: str) -> str | None:
    """Empty for a wrong check digit."""
    try:
        return _spelling(text, rules)
    except barcodes.CheckDigitError:
        return ""


_remembered = {rules: lru_cache(CACHED)(partial(_checked, rules)) for rules in _BEGINNINGS}


def _from_urn(scheme: str, company: str, rest: str) -> str | None:
    if scheme == "giai":
        return from_epc(scheme, company, "", unquote(rest))
    fields = _REFERENCE.fullmatch(rest)
    return from_epc(scheme, company, fields[1], unquote(fields[2] or "")) if fields else None
