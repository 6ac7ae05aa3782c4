"""The console in real Chromium, on the real API over a ledger small enough to sum by hand."""

import csv
import re
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pyarrow.compute as pc
import pytest
from playwright.sync_api import expect

from gatetrail.schemas.messages import Alert, LocationEvent, Stay
from gatetrail.schemas.tables import READINGS, STAYS
from gatetrail.streams.ledger import Ledger
from gatetrail.streams.planning.forecast import Minimums
from tests.support.browser import RATES, figures, panel, serving, visit
from tests.support.feeds import RecordingFeed
from tests.support.stays import timetable
from tests.support.waiting import PATIENCE_S

SCRIPT, FORMULA = "<script>alert(1)</script>", "=1+1"
GRAI, GRAI_IN_HEX = "(8003)006141411234525678", "3374257BF40C0E400000162E"
MARKUP = "<img src=x onerror=alert(2)> & a/b?c#d"


def day(number):
    return datetime(2026, 3, 1, tzinfo=UTC) + timedelta(days=number)


def event(asset, *moves):
    """A move is a state, a location, a day and its evidence."""
    ends = [day(move[2]) for move in moves[1:]] + [None]
    stays = [
        Stay(asset, state, place, None, day(n), end, evidence, 1 if evidence == "read" else 0.62)
        for (state, place, n, evidence), end in zip(moves, ends, strict=True)
    ]
    last = stays[-1]
    return LocationEvent(asset, last.state, last.location, last.start, 1, 1, stays[0].start, stays)


def small_pool():
    """For ten days: 30 crates at FORMULA, one asset at SCRIPT, and one that leaves it unread."""
    trip = ("at", SCRIPT, 0, "read"), ("transit", SCRIPT, 9, "inferred")
    events = [event(GRAI, *trip, ("at", FORMULA, 10, "read"))]
    events += [event(MARKUP, ("at", SCRIPT, 0, "read"))]
    events += [event(f"crate-{n:02}", ("at", FORMULA, 0, "read")) for n in range(30)]
    readings = [
        {"asset": stay.asset, "gate": stay.location, "time": stay.start}
        for stay in (stay for each in events for stay in each.stays)
        if stay.evidence == "read"
    ]
    alerts = [
        Alert("gate_down", SCRIPT, day(9), SCRIPT, 0.97, f"Nothing is read at {SCRIPT}."),
        Alert("weak_tag", "crate-00", day(8), FORMULA, 0.9, "It is often missed."),
        Alert("overdue", "crate-01", day(7), FORMULA, 0.9, "It is long silent."),
        Alert("overdue_ended", "crate-01", day(8), FORMULA, 0.9, "It was read."),
    ]
    ledger = Ledger()
    ledger.apply(events, alerts, pa.Table.from_pylist(readings, READINGS), settled=day(10))
    return ledger


@pytest.fixture(scope="module")
def site():
    with serving(small_pool()) as address:
        yield address


def test_from_the_overview_to_each_location_and_its_bill(site, page):
    visit(page, site, "")
    expect(figures(page)).to_have_text(["32", "0", "1", "2"])
    # The asset that left SCRIPT on day 9 was still its to pay for until day 10.
    for name, held, amount, in_csv in (
        (SCRIPT, "1", "7.00", SCRIPT),
        (FORMULA, "31", "105.00", f"'{FORMULA}"),
    ):
        panel(page, "Stock by location").get_by_role("link", name=name).click()
        expect(page.locator("h1")).to_have_text(name)
        expect(figures(page)).to_have_text([held, held, "0", "1"])
        chart = panel(page, "Stock over time")
        expect(chart.locator(".u-legend th")).to_have_text(["Time", "Last read", "Corrected"])
        expect(chart.locator(".u-legend td")).to_have_text(["11 Mar 2026, 00:00", held, held])
        status = "Gate down" if name == SCRIPT else "No fault found"
        expect(panel(page, "Site").locator("dd").nth(3)).to_have_text(status)
        expect(panel(page, "Bill").locator("dd").first).to_have_text(amount)
        with page.expect_download() as saving:
            page.get_by_role("link", name="Download CSV").click()
        line = next(csv.DictReader(saving.value.path().read_text("utf-8-sig").splitlines()))
        assert (line["location"], line["amount"]) == (in_csv, amount)
        page.go_back()


def test_an_asset_is_found_by_keyboard_under_another_spelling(site, page):
    visit(page, site, "")
    page.keyboard.press("/")
    page.keyboard.type(GRAI_IN_HEX)
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text(GRAI)
    expect(page.locator(".timeline circle")).to_have_count(2)
    expect(page.locator(".timeline rect")).to_have_count(3)
    expect(page.locator(".timeline rect.guessed")).to_have_count(1)
    inferred = page.get_by_role("row").filter(has_text="Inferred")
    expect(inferred).to_contain_text("62%")
    expect(inferred).to_contain_text(f"No gate read it leave {SCRIPT}.")


def test_a_closed_bill_is_chosen_and_a_scan_is_published(page):
    ledger, feed = small_pool(), RecordingFeed()
    ledger.close_period(RATES, day(4), day(0))
    with serving(ledger, feed=feed) as site:
        visit(page, site, "location", name=FORMULA)
        total = panel(page, "Bill").locator("dd").first
        expect(total).to_have_text("63.00")
        page.get_by_label("Billing period").select_option(index=1)
        expect(total).to_have_text("42.00")
        panel(page, "Assets held").get_by_role("link", name="crate-00").click()
        expect(panel(page, "Open alerts")).to_contain_text("Weak tag")
        page.get_by_role("button", name="Record a scan").click()
        page.get_by_label("Location", exact=True).fill(SCRIPT)
        page.keyboard.press("Enter")
        expect(page.get_by_text(f"Recorded at {SCRIPT}.")).to_be_visible()
        page.close()
    [scan] = feed.published
    assert (scan["asset"], scan["gate"], scan["source"]) == ("crate-00", SCRIPT, "manual")


def test_the_panels_that_look_ahead(page):
    with serving(Ledger.of_stays(timetable()), minimums=Minimums(0, {"hub": 3})) as site:
        visit(page, site, "planning")
        short = panel(page, "Running short")
        expect(short.locator("td")).to_have_text(["hub", "10", "3", ">99%", "31 Mar 2026"])
        short.get_by_role("link", name="hub").click()
        page.get_by_role("link", name="Looking ahead").click()
        expect(panel(page, "The week ahead")).to_contain_text("Same as last week")

        visit(page, site, "location", name="shop", tab="ahead")
        expect(panel(page, "Expected arrivals")).to_contain_text("0 assets")
        page.get_by_role("link", name="Dock doors").click()
        doors = panel(page, "Doors needed")
        doors.get_by_label("Minutes at a door").fill("600")
        page.keyboard.press("Enter")
        # One door for a delivery a week, of 10 hours: M/M/1 is busy 10 / 168 of the time.
        expect(doors.locator("td").nth(1)).to_have_text("6.0%")

        visit(page, site, "asset", tag="crate-0")
        onward = panel(page, "Where next")
        expect(onward.locator("td").first).to_have_text("shop")
        onward.get_by_label("A location to reach").fill("shop")
        page.keyboard.press("Enter")
        expect(onward.locator("dt").first).to_have_text("Reaches shop by 6 Apr 00:00")
        page.close()


def test_the_panels_that_plan(page):
    stored = {"state": "at", "location": "hub", "start": day(1), "end": day(2)}
    left = {"state": "transit", "location": "hub", "start": day(2), "end": day(2.25)}
    rows = []
    for n in range(4):
        arrived = {"state": "at", "location": "depot", "start": day(2.25)}
        rows += [{"asset": f"stored-{n}"} | each for each in (stored, left, arrived)]
    stays = pa.concat_tables([timetable(), pa.Table.from_pylist(rows, STAYS)])
    with serving(Ledger.of_stays(stays), minimums=Minimums(0, {"hub": 3})) as site:
        visit(page, site, "planning")
        moves = panel(page, "Empties to move").locator("td")
        expect(moves).to_have_text(["depot", "hub", "3", "30 Mar 2026, 06:00"])
        silent = panel(page, "Silent assets")
        expect(silent.locator("tbody tr")).to_have_count(4)
        silent.get_by_role("link", name="depot").first.click()
        page.get_by_role("link", name="Looking ahead").click()
        expect(panel(page, "Silent assets")).to_contain_text("Mean cycle")

        visit(page, site, "location", name="shop", tab="ahead")
        expect(panel(page, "Silent assets").locator("dd").first).to_have_text("2.0 days")
        page.get_by_role("link", name="Dock doors").click()
        expect(panel(page, "Door plan")).to_contain_text("Nothing to plan")
        page.goto("about:blank")

    # The ten crates are on the road to the shop.
    later = [{"asset": "later", "state": "at", "location": "yard", "start": day(23)}]
    known = timetable().filter(pc.field("start") < day(23)).to_pylist()
    known = [row | {"end": None} if row["end"] > day(23) else row for row in known]
    with serving(Ledger.of_stays(pa.Table.from_pylist(known + later, STAYS))) as site:
        visit(page, site, "location", name="shop", tab="doors")
        cells = panel(page, "Door plan").locator("td")
        expect(cells).to_have_text(
            ["10 left hub", "1", re.compile("24 Mar (11:[45]|12:[01])"), "0.0 min"]
        )
        page.close()


def test_lists_are_paged_and_filtered_and_keep_the_focus(site, page):
    visit(page, site, "assets")
    page.get_by_role("button", name="Next").press("Enter")
    expect(page.locator(".pager span")).to_contain_text("32 of 32")
    expect(page.locator("tbody tr")).to_have_count(7)
    expect(page.get_by_role("button", name="Previous")).to_be_focused()
    page.get_by_label("Filter assets").fill("nothing like it")
    expect(page.get_by_text("No asset matches")).to_be_visible()
    page.get_by_label("Filter assets").fill("onerror")
    page.get_by_role("link", name=MARKUP).click()
    expect(figures(page).first).to_have_text(SCRIPT)


def test_alerts_are_acknowledged_assigned_dismissed_and_reopened(page):
    with serving(small_pool()) as site:
        visit(page, site, "alerts")
        items = page.get_by_role("listitem")
        expect(items.locator(".story .badge")).to_have_text(["Gate down", "Weak tag"])
        expect(items.first).to_contain_text("Check the reader")
        expect(items.last).to_contain_text(f"Now at {FORMULA}")
        items.first.get_by_role("button", name="Acknowledge").click()
        expect(items.first).to_contain_text("Acknowledged")

        for box in page.get_by_role("checkbox").all():
            box.check()
        page.locator(".toolbar").get_by_role("button", name="Assign").click()
        page.get_by_label("To whom").fill(MARKUP)
        page.keyboard.press("Enter")
        expect(page.get_by_text(f"Assigned to {MARKUP}")).to_have_count(2)

        items.last.get_by_role("button", name="Dismiss").click()
        page.get_by_label("Reason").fill("It has a new tag")
        page.keyboard.press("Enter")
        expect(items).to_have_count(1)
        page.get_by_role("link", name="Dismissed 1").click()
        expect(items).to_contain_text("Note: It has a new tag")
        items.get_by_role("button", name="Reopen").click()
        page.get_by_role("link", name="History").click()
        expect(items).to_have_count(3)
        page.get_by_label("Kind").select_option(label="Overdue")
        expect(items).to_contain_text(["Ended 9 Mar 2026"])
        page.close()


def test_a_site_is_given_a_long_name_and_its_customer_sees_only_that(page, errors):
    name = f"{MARKUP} {'Blumengroßmarkt 北' * 9}"
    with serving(small_pool(), feed=RecordingFeed()) as site:
        visit(page, site, "location", name=FORMULA)
        page.get_by_role("button", name="Edit site").click()
        for label, text in (("Name", name), ("Customer", SCRIPT), ("Latitude", "52")):
            page.get_by_label(label, exact=True).fill(text)
        page.keyboard.press("Enter")
        expect(page.get_by_text("Give both the latitude and the longitude")).to_be_visible()
        assert "400" in errors.pop()
        page.get_by_label("Longitude").fill("5")
        page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text(name)
        visit(page, site, "map", name=FORMULA)
        expect(page.locator(".place-name")).to_have_text(name)

        visit(page, site, "")
        stock = page.get_by_role("group", name="Stock")
        expect(stock.get_by_role("link")).to_have_text([name, SCRIPT])
        assert stock.evaluate("table => table.scrollWidth == table.clientWidth")
        for _ in range(2):
            stock.get_by_role("button", name="On site").click()
        expect(stock.get_by_role("link")).to_have_text([SCRIPT, name])

        visit(page, site, "tokens")
        for holder, role in (("Ann", "Administrator"), ("Bo", "Customer")):
            page.get_by_role("button", name="New token").click()
            page.get_by_label("Name").fill(holder)
            page.get_by_label("Role", exact=True).select_option(label=role)
            if role == "Customer":
                page.get_by_label("Customer").fill(SCRIPT)
            page.get_by_role("button", name="Make token").click()
            secret = page.locator(".secret").inner_text()
            page.get_by_role("button", name="Done").click()
            expect(page.locator(".who strong")).to_have_text("Ann")
        page.get_by_role("button", name="Sign out").click()
        page.get_by_label("Token", exact=True).fill(secret)
        page.get_by_role("button", name="Sign in").click()
        expect(page.locator("h1")).to_have_text("No such page")
        menu = [link.get_attribute("href")[2:] for link in page.locator("#nav a").all()]
        for each in ("location", "asset", *reversed(menu)):  # A refused route would be an error.
            visit(page, site, each, name=FORMULA, tag=GRAI)
        expect(stock.get_by_role("link")).to_have_text([name])
        page.close()


def test_times_and_picked_dates_are_local_until_utc_is_chosen(site, browser):
    with browser.new_context(timezone_id="Asia/Tokyo") as context:
        visit(page := context.new_page(), site, "location", name=FORMULA)
        expect(page.locator(".pulse")).to_contain_text("11 Mar 2026, 09:00")
        with page.expect_request(lambda request: "end=" in request.url) as asked:
            page.get_by_label("To", exact=True).fill("2026-03-04")
        assert "end=2026-03-04T15%3A00" in asked.value.url
        page.get_by_label("Time zone").select_option("UTC")
        expect(page.locator(".pulse")).to_contain_text("11 Mar 2026, 00:00")


def test_a_simulation_shows_what_the_api_scored(site, page):
    visit(page, site, "simulation")
    for label, value in (("Assets", "100"), ("Locations", "4"), ("Days", "7")):
        page.get_by_label(label, exact=True).fill(value)
    with page.expect_response("**/api/simulations", timeout=PATIENCE_S * 1000) as answer:
        page.keyboard.press("Enter")
    run = answer.value.json()
    assert run["parameters"]["assets"] == 100
    expect(figures(page).first).to_have_text(f"{run['corrected']['state']:.2%}")
    expect(page.locator(".u-legend th")).to_have_text(["Time", "Truth", "Last read", "Corrected"])
    page.get_by_label("Asset", exact=True).select_option(index=1)
    for label, side in (("Truth", "truth"), ("Last read", "last_read"), ("Corrected", "corrected")):
        bars = page.get_by_role("img", name=label, exact=True).locator("rect")
        expect(bars).to_have_count(len(run["trails"][1][side]))


def test_every_page_fits_a_phone_in_the_dark(site, page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    visit(page, site, "")
    menu = [link.get_attribute("href")[2:] for link in page.locator("#nav a").all()]
    for name in (*menu[1:], "", "location", "asset", "nowhere"):
        visit(page, site, name, name=SCRIPT, tag=MARKUP)
        expect(page.get_by_role("alert")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, name


def test_an_empty_ledger_fills_live_and_outlasts_its_server(page, errors):
    ledger = Ledger()
    with serving(ledger) as site:
        visit(page, site, "")
        expect(page.get_by_text("No assets yet")).to_be_visible()
        expect(page.get_by_text("Nothing to look into")).to_be_visible()
        ledger.apply([event("T1", ("at", SCRIPT, 0, "read"))])
        expect(page.get_by_role("link", name=SCRIPT)).to_be_visible()
        assert errors == []
    expect(page.get_by_text("Not connected")).to_be_visible()
    expect(page.get_by_role("link", name=SCRIPT)).to_be_visible()
    page.get_by_role("link", name="Alerts", exact=True).click()
    expect(page.get_by_role("alert").last).to_contain_text("The server does not answer")
    page.close()
    errors[:] = [error for error in errors if "net::ERR_" not in error]


def test_an_unknown_asset_is_named_in_the_error(site, page, errors):
    visit(page, site, "asset", tag="<b>nobody</b>")
    expect(page.get_by_role("alert").first).to_contain_text("<b>nobody</b>")
    page.close()
    errors[:] = [error for error in errors if "404" not in error]


def test_signing_in_leads_to_the_page_that_was_asked_for(page, errors):
    token = "correct horse battery staple"
    with serving(small_pool(), token=token) as site:
        page.goto(f"{site}#/assets")
        page.get_by_label("Token").fill("wrong")
        page.get_by_role("button", name="Sign in").click()
        expect(page.get_by_role("alert")).to_contain_text("not known")
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("h1")).to_have_text("Assets")
        page.close()
    errors[:] = [error for error in errors if "403" not in error]
