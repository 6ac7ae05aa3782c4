"""The account of an asset whose pool has changed its model at some dates."""

from contextlib import closing

import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.facts import Facts
from gatetrail.schemas.internal import Outage
from gatetrail.schemas.messages import Alert
from gatetrail.schemas.register import Register
from gatetrail.streams.control.rebuild import Rebuild
from gatetrail.streams.explaining.account import Account, Period
from gatetrail.streams.explaining.explain import all_withdrawn, explain_asset, joined
from gatetrail.streams.tracker.alerts import in_order
from gatetrail.streams.tracker.clock import EventClock
from gatetrail.streams.tracker.columns import times_of
from gatetrail.streams.tracker.names import Locations


class _Narrator(Rebuild):
    """Takes down the asset's account under each model, just before that answers for good."""

    def __init__(
        self,
        facts: Facts,
        register: Register,
        asset: str,
        period: Period,
        outages: list[Outage] | None,
    ) -> None:
        super().__init__(facts, register, 1)
        self.accounts: list[Account] = []
        self._asset, self._period, self._has_all = asset, period, outages is None
        self.tracker.apply_outages(outages or [])

    def by_asset(self, readings: pa.Table) -> pa.Table:
        return super().by_asset(readings) if self._has_all else readings

    def share_findings(self, outages: list[Outage], alerts: list[Alert]) -> None:
        if self._has_all:
            super().share_findings(outages, alerts)

    def before_answering_all(self, tick: int) -> None:
        shard = self.tracker.shards[0]
        number = pc.index(shard.assets.text(), self._asset).as_py()
        if number >= 0 and shard.trails["count"][number]:
            self.accounts.append(explain_asset(self.tracker, self._asset, 0, self._period, tick))


def explain_under_models(
    readings: pa.Table,
    facts: Facts,
    register: Register,
    asset: str,
    period: Period,
    horizon: int = 0,
    outages: list[Outage] | None = None,
) -> Account:
    """Each stay is explained by the model that made it final.

    Give all of the pool's readings, by tag. Or give some, by asset, with the pool's `horizon` and
    the `outages` that it found.
    """
    if not horizon:
        clock, locations = EventClock(), Locations([])
        clock.watch(times_of(readings), locations.number(readings["gate"]), locations)
        horizon = clock.horizon
    horizon = max(horizon, facts.last_model_from)
    with closing(_Narrator(facts, register, asset, period, outages)) as narrator:
        narrator.run([readings.sort_by("time")], horizon, horizon)
    if not narrator.accounts:
        raise all_withdrawn(asset)
    account = joined(narrator.accounts)
    places = {stay.location for stay in account.stays}
    own = [alert for alert in narrator.asset_alerts if alert.subject == asset]
    account.alerts = in_order(own + [each for each in narrator.alerts if each.subject in places])
    return account
