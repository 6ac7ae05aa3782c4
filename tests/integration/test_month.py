"""A billing office's month in Chromium, on Apache Kafka with a real worker and `serve`."""

import csv
import re

import pypdfium2
import pytest
from playwright.sync_api import expect

from gatetrail.streams.kafka.readings import publish_readings
from tests.support.browser import panel, visit
from tests.support.pools import readings
from tests.support.waiting import wait_for

TULIP, SHOP = "<b>Tulip</b> & 花", "High Street"


def trip(tag, origin, destination, day):
    """It arrives at midnight, as that day of March begins."""
    hour = 24 * (day - 2)
    return (tag, origin, hour - 2, "out"), (tag, destination, hour, "in")


class Clerk:
    def __init__(self, page, site):
        self.page, self.site = page, site

    def visit(self, name, /, **parameters):
        visit(self.page, self.site, name, **parameters)

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).first.click()

    def submit(self, action, fields=None):
        form = self.page.get_by_role("dialog").filter(
            has=self.page.get_by_role("button", name=action, exact=True)
        )
        for label, value in (fields or {}).items():
            form.get_by_label(label, exact=True).fill(value)
        form.get_by_role("button", name=action, exact=True).click()
        expect(form).to_have_count(0)

    def sign_up(self, customer, location, name, prices):
        self.visit("customers")
        self.press("Add customer")
        self.submit("Add customer", {"Customer": customer})
        expect(self.page.locator("h1")).to_have_text(customer)
        self.press("New prices")
        self.submit("Save", {"From": "2026-03-01"} | prices)
        self.press("Add site")
        self.submit("Add site", {"Identifier": location, "Name": name})
        expect(self.page.locator("h1")).to_have_text(name)

    def whereabouts(self, asset):
        return self.page.request.get(f"{self.site}api/asset?tag={asset}").json().get("location")

    def amounts(self):
        """Of the invoice on the page: its lines, then net, tax and total."""
        return self.page.locator(".sheet td:last-child, .sums dd")


@pytest.mark.long
def test_from_a_new_site_to_a_credit_note(cli, pool, page, errors):
    secret = cli("tokens", "--add", "Anna", "--role", "office").stdout.strip()
    cli.start("worker", "--no-learn", cluster=pool)
    server = cli.start("serve", "--port", 0, cluster=pool)
    addresses = (re.search(r"http://127\.0\.0\.1:\d+/", line) for line in server.stderr)
    clerk = Clerk(page, next(filter(None, addresses))[0])
    page.goto(clerk.site)
    page.get_by_label("Token").fill(secret)
    page.get_by_role("button", name="Sign in").click()
    expect(page.locator("#account")).to_contain_text("Anna")

    prices = {"Rent a day": "0.50", "Deposit": "20", "Charge for a loss": "90", "Tax, %": "21"}
    clerk.sign_up(TULIP, "shop", SHOP, prices)
    clerk.sign_up("Rosa", "farm", "The farm", {"Rent a day": "0.30"})
    publish_readings(pool, readings(*(row for a in "ABC" for row in trip(a, "hub", "shop", 3))))
    wait_for(lambda: all(clerk.whereabouts(asset) == "shop" for asset in "ABC"))

    clerk.visit("asset", tag="A")
    clerk.press("Retag")
    clerk.submit("Retag", {"New tag": "new-tag", "From": "2026-03-10T00:00"})
    clerk.visit("asset", tag="B")
    clerk.press("Write off")
    clerk.submit("Write off", {"From": "2026-03-23T00:00"})
    publish_readings(pool, readings(*trip("new-tag", "shop", "farm", 13), ("Z", "hub", 24 * 35)))
    cli("settle", "--until", "2026-04-06T00:00:00Z", cluster=pool)

    clerk.visit("billing")
    expect(page.get_by_text("the month is ready to close")).to_be_visible()
    expect(panel(page, "Drafts").locator("td:last-child")).to_have_text(["168.80EUR", "5.70EUR"])
    clerk.press("Seller details")
    clerk.submit("Save", {"Name on invoices": "Pool Ltd"})
    clerk.press("Close period")
    clerk.submit("Review")
    clerk.submit("Issue 2 invoices")
    page.get_by_role("link", name="Invoice 1").click()
    # A for 10 days, B for 20 and C for 29; C's deposit; B's loss. The tax is 29.295.
    march = ["29.50", "20.00", "90.00", "139.50", "29.30", "168.80"]
    expect(clerk.amounts()).to_have_text(march)
    with page.expect_download() as saving:
        page.get_by_role("link", name="Download PDF").click()
    [sheet] = pypdfium2.PdfDocument(saving.value.path())
    for words in ("Pool Ltd", TULIP, SHOP, "168.80"):
        assert words in sheet.get_textpage().get_text_range()

    page.get_by_role("link", name=f"Rent · {SHOP}").click()
    expect(panel(page, "Assets").locator("td:last-child")).to_have_text(["14.50", "10.00", "5.00"])
    page.get_by_role("link", name="C", exact=True).click()
    stay = panel(page, "Evidence").get_by_role("row").filter(has_text="This line")
    stay.get_by_role("button", name="Correct").click()
    lent = {"It was at": "farm", "From": "2026-03-21T00:00", "Until": "2026-03-31T00:00"}
    clerk.submit("Preview", lent | {"Reason": "Lent to Rosa"})
    changes = page.get_by_role("group", name="Next invoices").locator("td")
    # Tulip's draft goes from 2.50 to -2.50, so its tax goes from 0.53 to -0.53.
    expect(changes).to_have_text([TULIP, "-5.00", "-6.06EUR", "Rosa", "+3.00", "+3.00EUR"])
    clerk.submit("Apply correction")
    expect(page.get_by_text("Now 49.000")).to_be_visible()
    clerk.press("Give a credit")
    clerk.submit("Preview", {"Amount, EUR": "4.50", "Reason": "Late collection"})
    clerk.submit("Give credit")

    # The command shares the ledger and the book with the running server.
    cli("invoice", "gatetrail-ledger", "--to", "2026-04-03", "-o", "april", "--no-pdf")
    rows = csv.DictReader((cli.folder / "april/invoices.csv").read_text().splitlines())
    assert [(row["number"], row["total"]) for row in rows] == [("3", "-10.29"), ("4", "3.60")]
    clerk.visit("invoice", number=3)
    expect(page.locator("h1")).to_have_text("Credit note 3")
    expect(clerk.amounts()).to_have_text(["1.00", "-5.00", "-4.50", "-8.50", "-1.79", "-10.29"])
    clerk.visit("invoice", number=1)
    expect(clerk.amounts()).to_have_text(march)
    clerk.visit("audit", search="Late collection")
    expect(page.locator("tbody tr")).to_contain_text(["Anna"])
    page.close()
