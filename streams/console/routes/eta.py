"""The routes for arrivals."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query

from gatetrail.streams.console.models import Page, Time
from gatetrail.streams.console.roles import FOR_STAFF
from gatetrail.streams.console.routes.pool import find_asset
from gatetrail.streams.console.routes.shared import Name, Paging, Served, Service
from gatetrail.streams.planning.eta import (
    Expected,
    Network,
    Prospect,
    Walks,
    expected_at,
    pool_network,
    prospect_of,
)
from gatetrail.streams.planning.eta.answers import TO_EXPECT_S, TO_REACH_S, Coming, horizon_of

router = APIRouter()


class Arrivals(Page[Coming]):
    """The likeliest first. `curve` is how many are expected by even steps from `as_of` to `by`."""

    location: str
    as_of: datetime
    by: datetime
    expected: float
    curve: list[float]


@router.get("/asset/eta", openapi_extra=FOR_STAFF)
def eta(
    service: Served,
    tag: Name,
    to: Annotated[str | None, Query(max_length=1000)] = None,
    by: Time | None = None,
    or_null: bool = False,
) -> Prospect | None:
    """Where an asset goes next and when, and its chance of reaching `to`, by default in a week.

    With `or_null`, an asset that is at no known place gives null, and no error.
    """
    asset, now = find_asset(service.ledger, tag).asset, service.now_ms()
    if to is not None:
        service.check_location(to)
    walk = Walks(service.ledger.current_steps(now, asset), now)
    if not len(walk.starts):
        if or_null:
            return None
        raise HTTPException(409, f"it is not known where {asset!r} is now. Scan it, and ask again.")
    network = _network(service, {*walk.locations.to_pylist(), *filter(None, [to])})
    return prospect_of(network, walk, to, horizon_of(now, by, TO_REACH_S))


@router.get("/location/expected", response_model=Arrivals, openapi_extra=FOR_STAFF)
def expected(service: Served, name: Name, window: Paging, by: Time | None = None) -> Any:
    """What is expected to arrive at a location, by default within a day."""
    found = expected_arrivals(service, name, by)
    return vars(found) | window.cut(found.coming)


def expected_arrivals(service: Service, name: str, by: datetime | None = None) -> Expected:
    """All that a location can expect by then."""
    service.check_location(name)

    def work() -> Expected:
        now = service.now_ms()
        horizon, walks = horizon_of(now, by, TO_EXPECT_S), service.ledger.current_steps(now)
        return expected_at(_network(service, {name}), Walks(walks, now), name, horizon)

    return service.memo.get(service.ledger, ("expected", name, by), work)


def _network(service: Service, places: set[str]) -> Network:
    def learn() -> Network:
        now = service.now_ms()
        return pool_network(service.ledger.names() | places, Walks(service.ledger.steps(now), now))

    network = service.memo.get(service.ledger, "network", learn)
    return network if places <= {*network.places} else learn()
