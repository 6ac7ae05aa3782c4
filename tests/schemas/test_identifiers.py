"""One tag, one asset. epcpy and biip give the independent answers."""

import random
import re
from itertools import compress

import pyarrow as pa
import pytest
from biip.checksums import gs1_standard_check_digit
from epcpy.epc_schemes.giai import GIAI, GIAIFilterValue
from epcpy.epc_schemes.grai import GRAI, GRAIFilterValue
from epcpy.epc_schemes.sgtin import SGTIN, SGTINFilterValue
from epcpy.epc_schemes.sscc import SSCC, SSCCFilterValue
from hypothesis import given, settings
from hypothesis import strategies as st

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.identifiers import (
    TagFilter,
    canonical,
    canonical_column,
    digital_link,
    spellings,
)
from gatetrail.schemas.identifiers.shortcut import is_canonical
from gatetrail.schemas.rules import check_readings
from tests.support.paths import ROOT

seeded = settings(derandomize=True, max_examples=150, deadline=None, database=None)
CRATE, PALLET = "(8003)006141411234525678", "(00)106141412345678908"
TOOL, ITEM = "(8004)06141415678", "(01)80614141123458(21)6789"
SPELLINGS = {
    CRATE: [
        "3374257BF40C0E400000162E",
        "3374257bf40c0e400000162e",
        "3314257BF40C0E400000162E",
        "30003374257BF40C0E400000162E",
        "34003374257BF40C0E400000162E",
        "0x3374257BF40C0E400000162E",
        "3374-257B-F40C-0E40-0000-162E",
        "urn:epc:id:grai:0614141.12345.5678",
        "urn:epc:id:grai:061414112.345.5678",
        "urn:epc:tag:grai-96:3.0614141.12345.5678",
        "urn:epc:raw:96.x3374257BF40C0E400000162E",
        "(8003) 0 0614141 12345 2 5678",
        "]C18003006141411234525678",
        "https://id.gs1.org/8003/006141411234525678",
        "HTTP://pool.example/a/8003/006141411234525678/?linkType=all",
    ],
    PALLET: ["3174257BF4499602D2000000", "urn:epc:id:sscc:0614141.1234567890"],
    TOOL: ["3474257BF40000000000162E", "urn:epc:id:giai:0614141.5678"],
    ITEM: [
        "3074257BF7194E4000001A85",
        "(01)80614141123458(17)270101(21)6789(10)A",
        "]d201806141411234581727010110A\x1d216789",
        "https://id.gs1.org/01/80614141123458/10/A/21/6789",
    ],
    "(01)00614141123452(21)007": ["https://id.gs1.org/01/614141123452/21/007"],
}
OTHERS = [
    *("007", "1E5", "384.3B239AC47B", "E28011606000020D1F2A3B4C", "106141412345678908"),
    "337C257BF40C0E400000162E",  # there is no partition 7
    "3374257BF7FFFFC00000162E",  # the asset type has too many digits
    "3174257BF4499602D2000001",  # reserved bits
    "31003374257BF40C0E400000162E",  # the PC word says ISO
    "28003374257BF40C0E400000162E",  # and this one another length
    *("(01)80614141123458", "(8003)0061", "urn:epc:id:grai:0614141.123.5", "(12) spare crate"),
]


@pytest.mark.parametrize("asset", SPELLINGS)
def test_published_examples(asset):
    texts = [asset, *SPELLINGS[asset]]
    assert list(map(canonical, texts)) == len(texts) * [asset]
    assert canonical_column(pa.array(texts))[0].to_pylist() == len(texts) * [asset]


def test_other_identifiers_stay_as_typed():
    assert list(map(canonical, OTHERS)) == OTHERS
    assert canonical_column(pa.array([*OTHERS, None]))[0].to_pylist() == [*OTHERS, None]
    assert set(map(digital_link, OTHERS)) == {None}


def test_the_docs_examples_are_one_asset():
    page = (ROOT / "docs/identifiers.md").read_text()
    table = page.split("## Spellings")[1].split("##")[0]
    assert list(map(canonical, re.findall(r"^\|[^|]+\| `([^`]+)`", table, re.MULTILINE))) == 10 * [
        CRATE
    ]


def digits(count):
    return st.text("0123456789", min_size=count, max_size=count)


@st.composite
def tags(draw):
    """An epcpy tag, and a coding and a filter value for it."""
    kind, filters, shared, long = draw(
        st.sampled_from(
            [
                (GRAI, GRAIFilterValue, 12, 16),
                (SGTIN, SGTINFilterValue, 13, 20),
                (GIAI, GIAIFilterValue, 0, 18),
                (SSCC, SSCCFilterValue, 17, 0),
            ]
        )
    )
    size = draw(st.integers(6, 12))
    coding = draw(st.sampled_from(list(kind.BinaryCodingScheme)))
    fields = [draw(digits(size)), *([draw(digits(shared - size))] if shared else [])]
    if long and coding.value.endswith("96"):
        fields.append(str(draw(st.integers(0, 2**38 - 1))))
    elif long:
        # epcpy can read an escape only at the end.
        serial = draw(st.text("019AZaz-._()", min_size=1, max_size=long // 3))
        fields.append(serial + draw(st.sampled_from(["", "%2F", "%25", "%3F"])))
    uri = f"urn:epc:id:{kind.__name__.lower()}:{'.'.join(fields)}"
    return kind(uri), {
        "binary_coding_scheme": coding,
        "filter_value": draw(st.sampled_from(list(filters))),
    }


@seeded
@given(tags())
def test_every_spelling_of_a_tag_comes_round_to_one(drawn):
    tag, how = drawn
    asset, memory = canonical(tag.epc_uri), tag.hex(**how)
    assert asset.replace("\\", "") == tag.gs1_element_string()
    control = f"{len(memory) // 4 << 11:04X}"
    texts = [asset, memory, memory.lower(), control + memory, tag.tag_uri(**how)]
    texts.append(digital_link(asset))
    assert set(map(canonical, texts)) == {asset}
    assert set(canonical_column(pa.array(texts))[0].to_pylist()) == {asset}


def test_a_serial_that_looks_like_a_field_stays_whole():
    asset = canonical("urn:epc:id:grai:0614141.12345.A(10)B")
    assert asset == canonical(asset) == canonical(digital_link(asset)) == rf"{CRATE[:20]}A\(10)B"


@seeded
@given(digits(17))
def test_only_the_right_check_digit_passes(body):
    texts = pa.array(f"(00){body}{digit}" for digit in range(10))
    passed = [digit for digit, wrong in enumerate(canonical_column(texts)[1]) if not wrong]
    assert passed == [gs1_standard_check_digit(body)]


def test_a_wrong_check_digit_is_a_rejection():
    assets = ["(8003)006141411234535678", " 3374257bf40c0e400000162e ", "007"]
    texts = {"asset": assets, "gate": 3 * ["g"], "time": 3 * ["2026-03-02T09:00:00Z"]}
    table, _, (fault,) = check_readings({k: pa.array(v) for k, v in texts.items()}, 2**41)
    assert table["asset"].to_pylist() == [CRATE, "007"]
    assert (fault.row, fault.reason, fault.gate) == (0, "bad_identifier", "g")
    assert "check digit" in fault.detail
    with pytest.raises(GatetrailError, match="should be 2"):
        canonical(assets[0])


@seeded
@given(st.sampled_from([text for each in SPELLINGS.values() for text in each]), st.data())
def test_damaged_spellings_give_an_asset_or_a_rejection(text, data):
    at, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 3))
    text = text[:at] + data.draw(st.text("09Ff(./%\\ ²é", max_size=3)) + text[at + cut :]
    (asset,), (wrong,) = canonical_column(pa.array([text]))
    if wrong:
        with pytest.raises(GatetrailError, match="check digit"):
            canonical(text)
    else:
        assert asset.as_py() == canonical(text) == canonical(asset.as_py())


def test_python_sees_each_gs1_spelling_once_and_no_other_name():
    spellings._remembered[2].cache_clear()
    canonical_column(pa.array(1000 * [*SPELLINGS[PALLET], "A000017", "a-rather-long-name-of-ours"]))
    calls = spellings._remembered[2].cache_info()
    assert calls.hits + calls.misses == 2


@pytest.mark.parametrize("rules", [1, 2])
def test_the_shortcut_passes_only_what_the_long_way_leaves_as_it_is(rules):
    luck, digits = random.Random(1), "0123456789"

    def some(alphabet, count):
        return "".join(luck.choices(alphabet, k=count))

    def serial():
        return some('aZ09()!"%?_ \\#é', luck.randrange(5)) + some(digits, luck.randrange(24))

    texts = [f"{byte:02X}{some('0123456789ABCDEF', 22)}" for byte in 20 * list(range(256))]
    texts += [f"{byte:02X}0{some(digits, 21)}" for byte in 20 * list(range(256))]
    for _ in range(2000):
        texts += [f"(8003)0{some(digits, 13)}{serial()}", f"(8004){some(digits, 4)}{serial()}"]
        texts += [f"(00){some(digits, 18)}", f"(01){some(digits, 14)}(21){serial()}"]
    passed = list(compress(texts, is_canonical(pa.array(texts))))
    assert {text[:5] for text in passed} >= {"(8003", "(8004", "(00)0", "(01)0"}
    assert any(text.startswith("E2") for text in passed)
    assert [canonical(text, rules) for text in passed] == passed


@pytest.mark.parametrize(
    ("patterns", "kept"),
    [
        ([], [CRATE, PALLET, TOOL, ITEM, "A.1", "AB1"]),
        (["GRAI"], [CRATE]),
        (["sscc:0614141", "giai:0614141"], [PALLET, TOOL]),
        (["urn:epc:idpat:grai:0614141.12345.*", "sgtin:0614141.812345"], [CRATE, ITEM]),
        (["grai:0614142", "grai:0614141.54321", "A"], []),
        (["3374257bf40c0e400000162e", "A.?"], [CRATE, "A.1"]),
        (["(8004)0614*", "A*"], [TOOL, "A.1", "AB1"]),
        (["(00)1061414123456789??", "(8003)00614141123452*"], [CRATE, PALLET]),
    ],
)
def test_the_filter(patterns, kept):
    assets = pa.chunked_array([[CRATE, PALLET, TOOL], [ITEM, "A.1", "AB1"]])
    assert assets.filter(TagFilter(patterns).keeps(assets)).to_pylist() == kept
