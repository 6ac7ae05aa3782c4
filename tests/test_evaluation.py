"""The score, the last-read rule and the simulator."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pyarrow as pa
import pytest

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.tables import READINGS, STAYS
from gatetrail.streams.evaluation import last_read, score
from gatetrail.streams.simulation import Pool, simulate


def hour(n):
    return None if n is None else datetime(2026, 1, 5, tzinfo=UTC) + timedelta(hours=n)


def stays(*rows):
    names = ("asset", "state", "location", "start", "end")
    rows = [(*row[:3], hour(row[3]), hour(row[4])) for row in rows]
    return pa.Table.from_pylist([dict(zip(names, row, strict=True)) for row in rows], STAYS)


def readings(*rows):
    rows = [{"asset": asset, "gate": gate, "time": hour(n)} for asset, gate, n in rows]
    return pa.Table.from_pylist(rows, READINGS)


TRUTH = stays(
    ("a", "at", "farm", 0, 4),
    ("a", "transit", "farm", 4, 6),
    ("a", "at", "hub", 6, None),
    ("b", "at", "hub", 0, None),
    ("never read", "at", "farm", 0, None),
)
READ = readings(("a", "farm", 2), ("b", "hub", 8), ("a", "hub", 12))


def test_the_score_by_hand():
    # a counts for 10 hours and b for 4. Custody is wrong for a from 6 to 9 and for b from 11, and
    # the state also for a from 4 to 6. The two wrong charges partly cancel in the bills.
    told = stays(
        ("b", "at", "hub", 8, 11),
        ("b", "at", None, 11, None),
        ("a", "at", "farm", 2, 9),
        ("a", "at", "hub", 9, None),
    )
    assert score(TRUTH, told, READ) == pytest.approx((8 / 14, 10 / 14, (3 + 4) / 14))
    # Without the readings the end is hour 11.
    assert score(TRUTH, told) == pytest.approx((7 / 12, 9 / 12, 6 / 12))


def test_time_without_a_stay_is_wrong():
    assert score(TRUTH, stays(("b", "at", "hub", 0, 10)), READ).custody == pytest.approx(2 / 14)
    assert score(TRUTH, stays(), READ) == (0, 0, 1)
    with pytest.raises(GatetrailError, match="Nothing to score"):
        score(TRUTH, stays())


def test_the_last_read_rule_flips_at_each_further_passage():
    read = readings(
        ("b", "hub", 5),
        *[("a", "farm", n) for n in (0, 0.01, 1, 2)],
        *[("a", "hub", n) for n in (3, 4)],
    )
    assert last_read(read) == stays(
        ("a", "at", "farm", 0, 1),
        ("a", "transit", "farm", 1, 2),
        ("a", "at", "farm", 2, 3),
        ("a", "at", "hub", 3, 4),
        ("a", "transit", "hub", 4, None),
        ("b", "at", "hub", 5, None),
    ).set_column(3, "destination", pa.array([None, "farm", None, None, None, None]))
    assert last_read(readings()) == stays()


SMALL = {"assets": 500, "shops": 24, "days": 21}


def test_a_seed_fixes_the_pool():
    assert simulate(Pool(**SMALL), 1) == simulate(Pool(**SMALL), 1) != simulate(Pool(**SMALL), 2)


def test_true_stays_alternate_with_no_gap():
    truth = simulate(Pool(**SMALL)).truth.to_pylist()
    assert len({stay["asset"] for stay in truth}) == 500
    for stay, following in pairwise(truth):
        if stay["asset"] != following["asset"]:
            assert (stay["state"], stay["end"]) == ("at", None)
            continue
        assert stay["start"] < stay["end"] == following["start"]
        assert stay["state"] != following["state"]
        assert following["location"] == (stay["destination"] or stay["location"])


@pytest.mark.parametrize("read_rate", [0.8, 0.95, 1])
def test_gates_read_their_share_of_the_moves(read_rate):
    read, truth = simulate(Pool(**SMALL, read_rate=read_rate, repeat_rate=0, bystander_rate=0))
    assert len(read) / (len(truth) - 500) == pytest.approx(read_rate, abs=0.02)
    assert (score(truth, last_read(read), read).custody == 1) == (read_rate == 1)
