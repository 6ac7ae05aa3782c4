"""`gatetrail eta` and its routes, on pools and sites whose answers are known."""

import json
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest
from starlette.testclient import TestClient

from gatetrail import streams
from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.files import write_stays
from gatetrail.schemas.tables import READINGS, STAYS
from gatetrail.streams.console.app import create_app
from gatetrail.streams.ledger import Ledger
from gatetrail.streams.ledger.store import to_ms
from gatetrail.streams.planning import eta
from gatetrail.streams.simulation import Pool, simulate

ZERO, NOW_H, DAY_S = datetime(2026, 3, 1, tzinfo=UTC), 2000, 86_400
PLANT = """from,to,probability,mean,sd,read_rate
dock,wash,1,1h,6m,0
wash,repair,25%,2h,6m,0
wash,store,0.75,2h,6m,1
repair,store,1,5h,30m,1
"""


def hour(number):
    return ZERO + timedelta(hours=number)


def hours(time):
    return (time - ZERO) / timedelta(hours=1)


def shuttles():
    """From the hub three in four take 2 h to near, and the others 10 h to far. All rest 20 h."""
    rng, rows = np.random.default_rng(1), []

    def add(asset, state, place, start, end):
        end = None if end > NOW_H else hour(end)
        rows.append(
            {"asset": asset, "state": state, "location": place, "start": hour(start), "end": end}
        )

    for number in range(40):
        at, place = rng.uniform(0, 50), "hub"
        while at < NOW_H - 100:
            far = rng.random() < 0.25 if place == "hub" else place == "far"
            left = at + 20 * rng.normal(1, 0.05)
            arrived = left + (10 if far else 2) * rng.normal(1, 0.05)
            add(f"old-{number}", "at", place, at, left)
            add(f"old-{number}", "transit", place, left, arrived)
            at, place = arrived, "hub" if place != "hub" else "far" if far else "near"
    for asset, waited in (("just-left", 0), ("five-hours", 5), ("lost", 500)):
        add(asset, "transit", "hub", NOW_H - waited, np.inf)
    add("resting", "at", "near", NOW_H - 15, np.inf)
    return pa.Table.from_pylist(rows, STAYS)


@pytest.fixture(scope="module")
def ledger():
    with Ledger.of_stays(shuttles()) as ledger:
        yield ledger


def prospect(ledger, asset, to=None, within_h=24):
    now = to_ms(hour(NOW_H))
    network = eta.pool_network((), eta.Walks(ledger.steps(now), now))
    walk = eta.Walks(ledger.current_steps(now, asset), now)
    return eta.prospect_of(network, walk, to, within_h * 3600)


def ahead(arrival):
    return [hours(time) - NOW_H for time in (arrival.low, arrival.median, arrival.high)]


def test_where_and_when_follow_the_lanes(ledger):
    near, far = prospect(ledger, "just-left").next
    assert (near.location, far.location) == ("near", "far")
    assert (near.chance, far.chance) == pytest.approx((0.75, 0.25), abs=0.03)
    assert ahead(near) == pytest.approx([1.87, 2, 2.13], abs=0.03)
    assert ahead(far) == pytest.approx([9.36, 10, 10.64], abs=0.15)


def test_five_hours_out_it_can_only_be_going_far(ledger):
    found = prospect(ledger, "five-hours")
    assert (found.next[0].location, found.overdue) == ("far", False)
    assert found.next[0].chance > 0.98
    assert ahead(found.next[0]) == pytest.approx([4.36, 5, 5.64], abs=0.15)


def test_an_overdue_asset_is_said_to_be_and_is_not_expected_in_the_past(ledger):
    found = prospect(ledger, "lost")
    assert found.overdue
    assert min(ahead(found.anywhere)) > 0


@pytest.mark.parametrize(("within_h", "tries"), [(20, 0), (55, 1), (100, 2), (145, 3)])
def test_each_time_round_is_another_chance_to_reach_a_place(ledger, within_h, tries):
    chance = prospect(ledger, "resting", "far", within_h).reaching.chance
    assert chance == pytest.approx(1 - 0.75**tries, abs=0.04)


def test_the_routes(ledger):
    client = TestClient(create_app(ledger), base_url="http://localhost")
    assert client.get("/api/asset/eta", params={"tag": "old-1", "or_null": True}).json() is None
    there = client.get("/api/asset/eta", params={"tag": "resting", "to": "near"}).json()
    assert (there["reaching"]["already"], there["next"][0]["location"]) == (1, "hub")
    page = client.get("/api/location/expected", params={"name": "far", "limit": 2}).json()
    assert [each["assets"] for each in page["items"]] == [["five-hours"], ["just-left"]]
    assert page["expected"] == page["curve"][-1] == pytest.approx(1.25, abs=0.04)
    for status, route, asked in (
        (404, "asset/eta", {"tag": "resting", "to": "nowhere"}),
        (409, "asset/eta", {"tag": "old-1"}),
        (400, "location/expected", {"name": "far", "by": "2020-01-01T00:00:00Z"}),
    ):
        assert client.get(f"/api/{route}", params=asked).status_code == status


def test_intervals_cover_and_beat_one_distribution_on_a_corrected_pool():
    with Ledger.of_stays(streams.correct(simulate(Pool(1500, 3, 30)).readings)) as ledger:
        now = to_ms(ledger.span()[1])
        walks = eta.Walks(ledger.steps(now), now)
    scores = eta.backtest(walks, lambda earlier: eta.pool_network((), earlier))
    assert len(scores) == 4
    for score in scores:
        assert 0.7 < score.coverage < 0.9
        assert score.pinball < score.pool_wide_pinball or not score.destination_known


def test_a_site_says_when_places_with_no_gate_were_passed(cli, tmp_path):
    (tmp_path / "plant.csv").write_text(PLANT)
    (tmp_path / "r.csv").write_text(
        "asset,gate,time\nslow,dock,2026-03-01T00:00Z\nslow,store,2026-03-01T08:00Z\n"
        "busy,dock,2026-03-01T04:00Z\nslow,canteen,2026-03-01T07:00Z\n"
    )

    def ask(*options):
        return cli("eta", "r.csv", "--graph", "plant.csv", *options)

    slow = json.loads(ask("--asset", "slow", "--json", "--plot", "slow.svg").stdout)
    assert [(each["location"], round(each["chance"], 1)) for each in slow["passed"]] == [
        ("wash", 1),
        ("repair", 1),
    ]
    medians = [hours(datetime.fromisoformat(each["median"])) for each in slow["passed"]]
    assert medians == pytest.approx([1, 3], abs=0.02)
    assert "passed repair" in (tmp_path / "slow.svg").read_text()

    # Four hours on and not in store, so it is under repair, and was washed.
    busy = ask("--asset", "busy", "--to", "wash", "--within", "1h")
    assert re.search(r"It is now at repair \((over )?9[89]%\)", busy.stdout)
    assert "That it is there or has been already: 99%" in busy.stdout
    assert "their readings are not used: canteen" in busy.stderr
    assert "store can expect 1 asset by" in ask("--location", "store", "--plot", "s.png").stdout


def test_a_sites_figures_are_learned_from_readings(tmp_path):
    """The middle gate reads half. A fifth stop before it, and 30% of the rest after it."""
    rng, rows = np.random.default_rng(1), []
    for number in range(4000):
        times = rng.uniform(0, 2000) + np.cumsum([0, rng.gamma(25, 0.2), rng.gamma(25, 0.4)])
        got = np.cumprod(rng.random(3) < [1, 0.8, 0.7]) * (rng.random(3) < [1, 0.5, 1])
        rows += [
            {"asset": str(number), "gate": "abc"[n], "time": hour(times[n])}
            for n in got.nonzero()[0]
        ]
    (tmp_path / "site.csv").write_text("parent,child,read_rate\na,b,\nb,c,1\n")
    site, now = eta.load_site(tmp_path / "site.csv"), to_ms(hour(3000))
    with Ledger() as ledger:
        ledger.apply(readings=pa.Table.from_pylist(rows, READINGS))
        graph = eta.site_network(site, eta.Walks(ledger.sightings(now, site.places), now)).graph
    assert (*graph.chances, *graph.missed) == pytest.approx((0.8, 0.7, 0.5, 0), abs=0.03)
    assert np.median(graph.quantiles, axis=1) / 3600 == pytest.approx([4.93, 9.87], rel=0.02)


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("", "only a header"),
        ("a,a,,,", "line 2: an edge needs two different places"),
        ("a,wash,,,\nWash,b,,,", "line 3: 'Wash' looks like 'wash'"),
        ("a,wash,,,\nwash.,b,,,", "line 3: 'wash.' looks like 'wash'"),
        ("a,b,,,\n\uff42,c,,,", "line 3: '\uff42' looks like 'b'"),
        ("a,b,1.5,,", "line 2: the probability is '1.5'"),
        ("a,b,,90,10", "line 2: '90' is not a duration"),
        ("a,b,,1h,", "only one of mean and sd"),
        ("a,b,,1m,1h", "Check their units"),
        ("a,b,0.5,,\na,b,0.6,,", "line 3: this edge has other figures above"),
        ("a,b,0.5,,\na,c,,,", "from 'a' do not all have a probability"),
        ("a,b,0.5,,\na,c,0.7,,", "add up to 1.2"),
        ("\n".join(f"a,{n},,," for n in range(1000)), "over 1,000 places"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_graph_is_refused(tmp_path, rows, complaint):
    (tmp_path / "site.csv").write_text(f"from,to,probability,mean,sd\n{rows}\n")
    with pytest.raises(GatetrailError, match=complaint):
        eta.load_site(tmp_path / "site.csv")


def test_the_command_on_stays_and_its_mistakes(cli, tmp_path):
    write_stays(shuttles(), tmp_path / "stays.csv")
    said = cli("eta", "stays.csv", "--asset", "five-hours", "--timezone", "Asia/Tokyo").stdout
    assert "in transit from hub, since 23 May 12:00" in said
    assert "on departure" in cli("eta", "stays.csv", "--backtest", "--plot", "b.pdf").stdout
    for options, complaint in (
        ([], "Give one of --asset"),
        (["--asset", "restin"], "Did you mean 'resting'?"),
        (["--asset", "old-1"], "It is not known where 'old-1' is"),
        (["--location", "fra"], "The nearest names are 'far'"),
        (["--location", "far", "--at", "2020-01-01"], "is before the data"),
    ):
        assert complaint in cli("eta", "stays.csv", *options, status=1).stderr


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_a_pool_with_hardly_any_history_gets_an_answer(rows):
    with Ledger.of_stays(shuttles().slice(0, rows)) as ledger:
        now = to_ms(ledger.span()[1]) - 1
        walks = eta.Walks(ledger.steps(now), now)
        current = eta.Walks(ledger.current_steps(now), now)
    network = eta.pool_network((), walks)
    assert eta.prospect_of(network, current, "hub", DAY_S).asset == "old-0"
    assert eta.expected_at(network, current, "hub", DAY_S).expected < 1
    with pytest.raises(GatetrailError, match="Give a longer history"):
        eta.backtest(walks, lambda earlier: eta.pool_network((), earlier))
