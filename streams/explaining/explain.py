"""From a tracker to the account of one asset."""

import difflib
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.messages import Alert
from gatetrail.streams.explaining.account import ALL_TIME, Account, Period
from gatetrail.streams.explaining.alternatives import Case, moment
from gatetrail.streams.explaining.inferences import inferences
from gatetrail.streams.explaining.runners_up import runners_up
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.alerts import in_order

SHORTLIST = 200  # names that difflib compares; it would take minutes over millions


def explain_asset(
    tracker: Tracker, asset: str, partition: int = 0, period: Period = ALL_TIME, now_ms: int = 0
) -> Account:
    """Give the account of an asset, from the readings that were added to a tracker.

    It changes no later answer. If `update` has folded part of the trail away, the account
    begins where that part ends. Runners-up are sought only in the `period`. It is as of
    `now_ms`, or else of the last reading.
    """
    number = find_asset(tracker.shards[partition].assets.text(), asset)
    if not tracker.shards[partition].trails["count"][number]:
        raise all_withdrawn(asset)
    if tracker.shards[partition].hops:
        tracker.hop_table.add(tracker.take_hops(partition))
    case = Case(tracker, number, partition, now_ms)
    return Account(
        asset=asset,
        as_of=moment(case.time(len(case.run))),
        passages=[case.passage(row) for row in range(len(case.run))],
        stays=case.stays,
        inferences=list(inferences(case)),
        runners_up=runners_up(case, period),
    )


def all_withdrawn(asset: str) -> GatetrailError:
    """The error for an asset that was read, and has no passage left."""
    return GatetrailError(
        f"Every reading of the asset {asset!r} was withdrawn, so it has no stays to explain. "
        "Scan it, and ask again."
    )


def joined(accounts: Sequence[Account]) -> Account:
    """One account from several of an asset. Each replaces the last from where it begins."""
    whole = accounts[0]
    for later in accounts[1:]:
        anchor = later.passages[0].first_read
        since = later.stays[0].start if later.stays else anchor
        passages = [each for each in whole.passages if each.first_read <= anchor]
        # If an anchor has moved, only the earlier account knows the role of that passage.
        kept = int(len(passages) > 1)
        whole = Account(
            asset=later.asset,
            as_of=later.as_of,
            passages=passages[: len(passages) * kept] + later.passages[kept:],
            stays=[stay for stay in whole.stays if stay.start < since] + later.stays,
            inferences=[each for each in whole.inferences if each.move.time <= anchor]
            + later.inferences,
            runners_up=sorted(
                [each for each in whole.runners_up if each.start < anchor] + later.runners_up,
                key=lambda each: -each.odds,
            ),
        )
    return whole


def during(account: Account, period: Period) -> Account:
    """The part of an account that bears on a period: its stays, whole, and what they rest on."""
    if period == ALL_TIME:
        return account
    stays = [stay for stay in account.stays if period.meets(stay.start, stay.end)]
    if not stays:
        last = account.stays[-1].end
        raise GatetrailError(
            f"The trail of {account.asset!r} runs from {account.stays[0].start:%F}"
            f"{f' to {last:%F}' if last else ' on'}. Give a --from and --to that meet it."
        )
    whole, passages = Period(stays[0].start, stays[-1].end), account.passages
    # With the passage on either side, between which an unread move was made.
    before = sum(each.first_read <= stays[0].start for each in passages)
    after = sum(not whole.end or each.last_read < whole.end for each in passages)
    places = {account.asset, *(stay.location for stay in stays)}
    return Account(
        asset=account.asset,
        as_of=account.as_of,
        passages=passages[max(before - 1, 0) : after + 1],
        stays=stays,
        inferences=[each for each in account.inferences if whole.meets(*[each.move.time] * 2)],
        runners_up=account.runners_up,
        alerts=[a for a in account.alerts if a.subject in places and whole.meets(a.time, a.time)],
    )


def alerts_about(account: Account, tracker: Tracker) -> list[Alert]:
    """The alerts of an asset and of the gates on its trail. This settles it in the tracker."""
    number, now = find_asset(tracker.shards[0].assets.text(), account.asset), tracker.clock.horizon
    own = tracker.answer(np.array([number], np.int32), now, now, exact=True).alerts()
    places = {stay.location for stay in account.stays}
    return in_order(own + [alert for alert in tracker.take_alerts() if alert.subject in places])


def find_asset(assets: pa.Array | pa.ChunkedArray, asset: str) -> int:
    """The first row that holds an asset, or an error that names the nearest ones."""
    asset = asset.encode(errors="replace").decode()  # a shell can pass bytes that are not UTF-8
    if (row := pc.index(assets, asset).as_py()) >= 0:
        return row
    names = assets.unique()
    near = " or ".join(map(repr, _nearest(names, asset)))
    remedy = f"Did you mean {near}?" if near else "Check its spelling."
    if len(names) and not near:
        remedy += f" Assets here have names like {names[0].as_py()!r}."
    raise GatetrailError(f"There is no reading of the asset {asset!r}. {remedy}")


def _nearest(names: pa.Array, asset: str) -> list[str]:
    asset, lowered, shared = asset.lower(), pc.utf8_lower(names), np.zeros(len(names), np.int32)
    for start in range(max(len(asset) - 2, 1)):
        shared += pc.match_substring(lowered, asset[start : start + 3]).to_numpy(False)
    shortlist = names.take(np.argsort(-shared, kind="stable")[:SHORTLIST]).to_pylist()
    spelt = {name.lower(): name for name in shortlist}
    return [spelt[name] for name in difflib.get_close_matches(asset, spelt)]
