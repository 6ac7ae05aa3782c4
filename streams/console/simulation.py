"""A simulation for the console: truth, the last-read rule and the correction, side by side."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.tables import TIME
from gatetrail.streams.batch import correct
from gatetrail.streams.console import models
from gatetrail.streams.console.reasons import with_reasons
from gatetrail.streams.evaluation import last_read, score
from gatetrail.streams.evaluation.trails import NEVER_MS, milliseconds
from gatetrail.streams.simulation.scenarios import configure, simulate

POINTS, LOCATIONS, TRAILS = 120, 12, 8


def run_simulation(parameters: models.Parameters) -> models.Simulation:
    """The model is learned from the readings alone; the truth serves only to score."""
    pool = configure("hubs", **parameters.model_dump(exclude={"seed"}))
    readings, truth = simulate(pool, parameters.seed)
    sides = {"truth": truth, "last_read": last_read(readings), "corrected": correct(readings)}
    read_ms = milliseconds(readings["time"])
    times_ms = np.linspace(read_ms[0], read_ms[-1], POINTS).astype(np.int64)
    busiest = pc.value_counts(readings["gate"]).sort("descending", by="counts").field("values")
    assets = readings["asset"].unique().sort().to_pylist()
    return models.Simulation.model_validate(
        {
            "parameters": parameters,
            "readings": len(readings),
            "last_read": score(truth, sides["last_read"], readings),
            "corrected": score(truth, sides["corrected"], readings),
            "times": pa.array(times_ms, TIME).to_pylist(),
            "stock": [
                {"location": location}
                | {side: _held(stays, location, times_ms) for side, stays in sides.items()}
                for location in busiest[:LOCATIONS].to_pylist()
            ],
            "trails": [
                _trail(asset, readings, sides)
                for asset in assets[:: max(len(assets) // TRAILS, 1)][:TRAILS]
            ],
        }
    )


def _held(stays: pa.Table, location: str, times_ms: np.ndarray) -> list[int]:
    there = stays.filter(pc.field("location") == location)
    begun, ended = (
        np.sort(milliseconds(there[name], NEVER_MS)).searchsorted(times_ms, "right")
        for name in ("start", "end")
    )
    return (begun - ended).tolist()


def _trail(asset: str, readings: pa.Table, sides: dict[str, pa.Table]) -> dict[str, object]:
    own = pc.field("asset") == asset
    reads = readings.filter(own).rename_columns({"gate": "location"}).to_pylist()
    return {"asset": asset, "readings": reads} | {
        side: with_reasons(stays.filter(own).to_pylist()) for side, stays in sides.items()
    }
