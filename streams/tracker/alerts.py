"""Findings as alerts, with a reason that a person can check."""

import math
from datetime import UTC, datetime

from gatetrail.kernels.findings import CLONED_TAG, GATE_DOWN
from gatetrail.kernels.jit import Array
from gatetrail.schemas.messages import ALERT_KINDS, ENDED, Alert
from gatetrail.streams.tracker.names import Names

RAISED = (
    (
        "It is read at {place} and at {other} by turns (at {other} on {since}): stays at one place "
        "keep being split by readings at another. Two bodies carry this tag. Look at both places."
    ),
    (
        "It keeps being missed where its load-mates and other tags are read; that is {odds} times "
        "likelier with a worn tag. It was last read at {other} on {since}. Look for it at {place}."
    ),
    (
        "It has not been read since {since}, at {other}: {days} days, far longer than stays there "
        "last. It is probably lost, and was last held by {place}."
    ),
    (
        "It has read nothing since {since}, yet {count} assets that were there have turned up "
        "elsewhere with no reading of their leaving. Check the reader, its power and its network."
    ),
    (
        "It reads about {share} of the assets that leave, far fewer than other gates. Check the "
        "antennas and their cables."
    ),
    (
        "Trips to it seem to take {inbound} than usual, and trips from it {onward}. Its clock is "
        "about {skew}. Check its time zone and its time server."
    ),
)
TWO_CHIPS = (
    "Two different chips (TIDs) have answered to this identifier. It was read at {other} on "
    "{since}, and then at {place}. Look at both places."
)
VANISHED = (
    "It has read nothing since {since}. Loads keep leaving or reaching its partners with no "
    "reading at their other end, and it alone of the likely ends has been silent all that time. "
    "Check the reader, its power and its network."
)
OVER = (
    "Its readings have long fitted one body again.",
    "It is read as often as other tags again.",
    "It has been read again, at {place}.",
    "It is reading again.",
    "It is no longer reading only some of the assets.",
    "Its times fit its lanes again.",
)


def to_alerts(findings: Array, assets: Names, locations: Names) -> list[Alert]:
    """Rows of FINDING in words."""
    if not len(findings):
        return []
    places, others = (
        locations.text(findings[field]).to_pylist() for field in ("location", "other")
    )
    of_asset = findings["kind"] < GATE_DOWN
    tags = iter(assets.text(findings["subject"][of_asset]).to_pylist())
    alerts = []
    for found, place, other in zip(findings, places, others, strict=True):
        kind, ended, (first, second) = int(found["kind"]), found["ended"], found["amount"].tolist()
        time, since = (datetime.fromtimestamp(found[f] / 1000, UTC) for f in ("time", "since"))
        wording = RAISED[kind]
        if ended:
            wording = OVER[kind]
        elif kind == CLONED_TAG and first:
            wording = TWO_CHIPS
        elif kind == GATE_DOWN and not first:
            wording = VANISHED
        reason = wording.format(
            place=place,
            other=other,
            since=f"{since:%Y-%m-%d %H:%M} UTC" if found["since"] else "the readings began",
            days=f"{(time - since).total_seconds() / 86_400:.1f}",
            odds=f"{float(f'{math.exp(min(first, 20)):.2g}'):,.0f}",
            count=round(first),
            share=f"{first:.0%}",
            inbound=_minutes(first, "longer", "less"),
            onward=_minutes(second, "longer", "less"),
            skew=_minutes((first - second) / 2, "ahead", "behind"),
        )
        subject = next(tags) if kind < GATE_DOWN else place
        confidence = round(1 / (1 + math.exp(-found["log_odds"])), 2)
        alerts.append(
            Alert(ALERT_KINDS[kind] + ENDED * bool(ended), subject, time, place, confidence, reason)
        )
    return alerts


def _minutes(seconds: float, more: str, less: str) -> str:
    return f"{abs(seconds) / 60:,.0f} minutes {more if seconds > 0 else less}"


def in_order(alerts: list[Alert]) -> list[Alert]:
    """By time, and the same however they were found."""
    return sorted(alerts, key=lambda alert: (alert.time, alert.subject, alert.kind))
