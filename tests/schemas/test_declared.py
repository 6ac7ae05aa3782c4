"""Sites, delivery notes and stocktakes: their files, and what they come to as facts."""

import pytest

from gatetrail.schemas.declared import Count, Shipment, Stop, load_counts, load_shipments
from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts import Author, Facts, Withdrawal
from gatetrail.schemas.facts_json import decode_fact, encode_facts
from gatetrail.schemas.sites import Site, load_sites

NINE = 1_775_034_000_000  # 2026-04-01T09:00:00Z


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "table.csv").write_text(text)
        return path

    return save


def test_sites_as_a_dutch_spreadsheet_saves_them(saved):
    path = saved("Location;Customer;Latitude;Longitude;Gate\nhub;;52,123;4,500;\na;Acme;;;No\n")
    assert load_sites(path) == [Site("hub", "", "", 52.123, 4.5), Site("a", "Acme", gate=False)]


def test_a_site_needs_only_its_location(saved):
    assert load_sites(saved("location,site\na,Leeds\na,Leeds\n")) == [Site("a")]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("location,customer\na,Acme\na,Best\n", "line 3: location 'a' has another row"),
        ("location,gate\na,maybe\n", "line 2: gate 'maybe' is neither yes nor no"),
        ("location,latitude,longitude\na,91,0\n", "line 2: latitude '91' is not a number"),
        ("location,latitude\na,51\n", "line 2: location 'a' has only one of"),
    ],
)
def test_a_bad_site_is_refused_with_its_line(saved, text, complaint):
    with pytest.raises(GatetrailError, match=complaint):
        load_sites(saved(text))


def test_notes_and_counts_take_the_zone_that_is_given(saved):
    notes = saved("from,to,departed,arrived,quantity\nhub,a,2026-04-01 11:00,,7\n")
    assert load_shipments(notes, "Europe/Amsterdam") == [Shipment("hub", "a", NINE, 7)]
    counts = saved("location,time,quantity\na,2026-04-01 11:00,12\n")
    assert load_counts(counts, "Europe/Amsterdam") == [Count("a", NINE, 12)]


def test_a_note_with_an_earlier_one_s_number_corrects_it_until_it_is_withdrawn():
    author = Author("test")
    first, second = (Shipment("hub", "a", NINE, n, shipment="S1") for n in (7, 8))
    facts = Facts(author.lists([first, second]))
    assert facts.shipments == [second]
    assert facts.news_among([second]) == []
    assert facts.news_among([first]) == [first]
    assert facts.plus([author.states(Withdrawal(facts.all[1].id))]).shipments == [first]


def test_each_kind_comes_back_from_json():
    rows = [Site("a", gate=False), Shipment("h", "a", NINE, 1), Count("a", NINE, 0)]
    facts = Author("test").lists([*rows, Stop("van", "a", NINE, NINE + 1)])
    assert [decode_fact(line, "") for line in encode_facts(facts).splitlines()] == facts


@pytest.mark.parametrize("typed", ["1 250", "1\u00a0250", "\uff11\uff12\uff15\uff10"])
def test_a_quantity_may_have_spaces_between_thousands_or_wide_digits(tmp_path, typed):
    (path := tmp_path / "c.csv").write_text(
        f"location,time,quantity\na,2026-03-02T09:00Z,{typed}\n", "utf-8"
    )
    assert [count.quantity for count in load_counts(path)] == [1250]
