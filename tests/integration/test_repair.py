"""`repair`, and workers that learn, as an operator meets them on Apache Kafka."""

import json
import subprocess

import pyarrow as pa
import pytest

from gatetrail.schemas.files.exported_readings import write_readings
from gatetrail.streams.control.settle import read_cluster_state, settle
from gatetrail.streams.kafka.locations import read_events
from gatetrail.streams.kafka.readings import publish_readings
from gatetrail.streams.simulation import Pool, simulate
from tests.support.paths import FIXTURES
from tests.support.pools import readings
from tests.support.waiting import wait_for

MODEL = FIXTURES / "learned-v1.toml"


def load(*visits):
    return readings(*((f"T{n}", gate, hour) for gate, hour in visits for n in range(5)))


def audit(cli, pool):
    """The exported stays, which `correct` must give on the exported readings and facts."""
    options = "--readings", "readings.csv", "--facts", "facts"
    assert "Warning" not in cli("export", "-o", "stream.csv", *options, cluster=pool).stderr
    cli("correct", "readings.csv", "--facts", "facts", "-o", "file.csv")
    stays = (cli.folder / "stream.csv").read_text()
    assert stays == (cli.folder / "file.csv").read_text()
    return stays


def test_a_late_reading_and_a_moved_gate_are_repaired_under_a_running_worker(cli, pool):
    worker = cli.start("worker", "--model", MODEL, cluster=pool, stderr=subprocess.DEVNULL)
    other = readings(("U", "farm", 1), ("U", "farm", 30), ("V", "yard", 2), ("V", "yard", 400))
    visits = ("farm", 0), ("farm", 20), ("d2", 22), ("d2", 40), ("shop", 300), ("shop", 401)
    publish_readings(pool, pa.concat_tables([load(*visits), other]))
    settle(pool)
    publish_readings(pool, readings(("T1", "yard", 43)))
    (cli.folder / "rows.csv").write_text("gate,location,valid_from\nd2,hub,2026-03-01T00:00:00Z\n")
    assert "run `gatetrail repair`" in cli("apply", "--gates", "rows.csv", cluster=pool).stdout

    before = list(read_events(pool))
    foretold = cli("repair", "--dry-run", cluster=pool)
    assert "1 late reading and 1 fact" in foretold.stderr
    assert "+ T1  2026-03-02T22:00:00Z to 2026-03-03T16:00:00Z  at hub" in foretold.stdout
    assert len(list(read_events(pool))) == len(before)
    done = cli("repair", cluster=pool).stdout
    assert done == foretold.stdout.replace("Would revise", "Revised")
    assert "Revised 5 assets" in done
    revised = {event.asset for event in read_events(pool) if event not in before}
    assert revised == {f"T{n}" for n in range(5)}
    stays = audit(cli, pool)
    assert "T1,at,yard" in stays
    assert "d2" not in stays

    notes = "from,to,departed,quantity\nhub,shop,2026-03-03T16:00:00Z,5\n"
    (cli.folder / "notes.csv").write_text(notes)
    said = cli("apply", "--shipments", "notes.csv", "--repair", cluster=pool)
    assert "0 late readings and 1 fact" in said.stderr
    assert not read_cluster_state(pool).editions.unrepaired
    assert worker.poll() is None


@pytest.mark.long
def test_a_model_is_given_from_the_settled_time(cli, pool):
    worker = cli.start("worker", "--model", MODEL, cluster=pool, stderr=subprocess.DEVNULL)
    visits = ("farm", 0), ("farm", 20), ("d2", 22), ("d2", 40), ("shop", 400), ("d2", 401)
    publish_readings(pool, load(*visits))
    settle(pool)
    (cli.folder / "new.toml").write_text(
        MODEL.read_text().replace("\nread_rate = 0.", "\nread_rate = 0.1")
    )
    refusal = cli("apply", "--model", "new.toml", "--from", "2030-01-01", cluster=pool, status=1)
    assert "after the settled time" in refusal.stderr
    said = cli("apply", "--model", "new.toml", "--from", "settled", "--repair", cluster=pool)
    assert " from 2026-03-18T17:00:00Z" in said.stdout
    audit(cli, pool)
    assert "Warning" not in cli("explain", "T1", cluster=pool).stderr
    assert worker.poll() is None


@pytest.mark.long
def test_workers_repair_on_a_schedule_and_before_they_settle(cli, pool):
    cli.start("worker", "--repair-every", "1s", cluster=pool, stderr=subprocess.DEVNULL)
    publish_readings(pool, load(("farm", 0), ("farm", 20), ("d2", 22), ("shop", 200), ("d2", 201)))
    settle(pool)
    publish_readings(pool, readings(("W", "yard", 43)))
    wait_for(lambda: any(event.asset == "W" for event in read_events(pool)))
    (cli.folder / "rows.csv").write_text("gate,location\nd2,hub\n")
    cli("apply", "--gates", "rows.csv", "--model", MODEL, cluster=pool)
    settle(pool)
    assert "d2" not in audit(cli, pool)
    assert "Nothing to repair" in cli("repair", cluster=pool).stdout


@pytest.mark.long
def test_a_pool_with_no_model_settles_on_the_one_that_correct_learns(cli, pool):
    table = simulate(Pool(assets=300, hubs=2, shops=8, days=21), seed=1).readings
    write_readings([table], cli.folder / "sent.csv", lambda _: None)
    publish_readings(pool, table)
    cli.start("worker", cluster=pool, stderr=subprocess.DEVNULL)
    settle(pool)
    cli("correct", "sent.csv", "-o", "learned.csv")
    assert audit(cli, pool) == (cli.folder / "learned.csv").read_text()
    status = json.loads(cli("status", "--json", cluster=pool).stdout)
    assert status["model"] == read_cluster_state(pool).editions.latest.model.fingerprint
    assert status["trial"]["score"] > status["trial"]["loser"]
