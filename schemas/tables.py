"""The Arrow tables that pass between files, topics and the tracker."""

import pyarrow as pa

TIME = pa.timestamp("ms", tz="UTC")

READINGS = pa.schema(
    [
        ("asset", pa.string()),
        ("gate", pa.string()),
        ("time", TIME),
        ("direction", pa.string()),
        ("source", pa.string()),
        ("tid", pa.string()),
    ]
)

STAYS = pa.schema(
    [
        ("asset", pa.string()),
        ("state", pa.string()),
        ("location", pa.string()),
        ("destination", pa.string()),
        ("start", TIME),
        ("end", TIME),
        ("evidence", pa.string()),
        ("confidence", pa.float64()),
    ]
)
