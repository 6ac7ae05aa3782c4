"""Small pools for the tests."""

from datetime import UTC, datetime, timedelta

import pyarrow as pa

from gatetrail.schemas.tables import READINGS

START = datetime(2026, 3, 2, tzinfo=UTC)


def at_hour(hours):
    return START + timedelta(hours=hours)


def readings(*rows):
    """From rows of (asset, gate, hours since START[, direction[, source]])."""
    rows = [(asset, gate, at_hour(hours), *marks) for asset, gate, hours, *marks in rows]
    return pa.Table.from_pylist(
        [dict(zip(READINGS.names, row, strict=False)) for row in rows], READINGS
    )


def told(stays, asset="A"):
    """One asset's stays as (state, location, evidence)."""
    own = [stay for stay in stays.to_pylist() if stay["asset"] == asset]
    return [(stay["state"], stay["location"], stay["evidence"]) for stay in own]


def farm_to_shop(assets=20):
    """Each asset is read in and out of a farm, into a hub, and next at a shop."""
    trail = [("farm", 8), ("farm", 32), ("hub", 36), ("shop", 108)]
    return readings(*((f"T{n:02}", *read) for n in range(assets) for read in trail))
