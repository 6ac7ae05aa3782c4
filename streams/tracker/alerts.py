"""Findings as alerts, with a reason that a person can check."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

import numpy as np
from msgspec.structs import replace

from gatetrail.kernels.runtime.jit import Array
from gatetrail.schemas.kinds import ALERTS
from gatetrail.schemas.messages import ENDED, Alert
from gatetrail.streams.tracker.names import Names

WRITTEN_OFF = 255  # the `reason` of a finding that ends because the register ended the stays
_KINDS = {kind.number: kind for kind in ALERTS}
_NO_LONGER = "The readings were corrected again, and it no longer holds."


def to_alerts(findings: Array, assets: Names, locations: Names) -> list[Alert]:
    """Rows of FINDING in words."""
    if not len(findings):
        return []
    places, others = (
        locations.text(findings[field]).to_pylist() for field in ("location", "other")
    )
    of_asset = np.isin(
        findings["kind"], [kind.number for kind in ALERTS if kind.subject == "asset"]
    )
    tags = iter(assets.text(findings["subject"][of_asset]).to_pylist())
    alerts = []
    for found, place, other in zip(findings, places, others, strict=True):
        kind, ended = _KINDS[found["kind"]], found["ended"]
        first, second = found["amount"].tolist()
        time, since = (datetime.fromtimestamp(found[f] / 1000, UTC) for f in ("time", "since"))
        wording = kind.ended if ended else kind.reasons[found["reason"]]
        if found["reason"] == WRITTEN_OFF:
            wording = "The register has ended its last stay."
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
        subject = next(tags) if kind.subject == "asset" else place
        confidence = round(1 / (1 + math.exp(-found["log_odds"])), 2)
        alerts.append(
            Alert(kind.name + ENDED * bool(ended), subject, time, place, confidence, reason)
        )
    return alerts


def _minutes(seconds: float, more: str, less: str) -> str:
    return f"{abs(seconds) / 60:,.0f} minutes {more if seconds > 0 else less}"


def in_order(alerts: list[Alert]) -> list[Alert]:
    """By time, and the same however they were found."""
    return sorted(alerts, key=lambda alert: (alert.time, alert.subject, alert.kind))


class OpenAlerts:
    """The alerts that have been raised and not ended."""

    def __init__(self, alerts: Iterable[Alert] = ()) -> None:
        self._last: dict[tuple[str, str], Alert] = {}  # by kind and subject, ends included
        self.note(alerts)

    def note(self, alerts: Iterable[Alert]) -> None:
        """Take in more, each subject's in the order in which they were raised."""
        for alert in alerts:
            self._last[alert.kind.removesuffix(ENDED), alert.subject] = alert

    def all(self) -> list[Alert]:
        """Those that are open."""
        return [alert for alert in self._last.values() if not alert.kind.endswith(ENDED)]

    def latest(self) -> list[Alert]:
        """The last alert or end of each kind and subject, from which it can be made again."""
        return list(self._last.values())

    def changes_to(self, wanted: "OpenAlerts", now_ms: int) -> list[Alert]:
        """The alerts and ends to publish, so that those of `wanted` are open and no others."""
        now, changes = datetime.fromtimestamp(now_ms / 1000, UTC), []
        for alert in self.all():
            if not wanted._is_open(alert):
                time = max(alert.time, now)
                changes.append(
                    Alert(alert.kind + ENDED, alert.subject, time, alert.location, 1.0, _NO_LONGER)
                )
        for alert in wanted.all():
            if not self._is_open(alert):
                # An alert that is dated before an end would be taken to have ended.
                ended = self._last.get((alert.kind, alert.subject))
                after = ended.time + timedelta(milliseconds=1) if ended else alert.time
                changes.append(replace(alert, time=max(alert.time, after)))
        return in_order(changes)

    def _is_open(self, alert: Alert) -> bool:
        last = self._last.get((alert.kind, alert.subject))
        return last is not None and last.kind == alert.kind
