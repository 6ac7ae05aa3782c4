"""The Arrow tables that pass between files, topics and the tracker."""

from collections.abc import Mapping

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
        ("rssi", pa.float64()),  # dBm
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


def readings_table(columns: Mapping[str, pa.Array | pa.ChunkedArray]) -> pa.Table:
    """A table of READINGS, with nulls for each optional column that is not given."""
    count = len(columns["asset"])
    return pa.table(
        [columns[f.name] if f.name in columns else pa.nulls(count, f.type) for f in READINGS],
        schema=READINGS,
    )


def without_empty_columns(table: pa.Table) -> pa.Table:
    """Columns of nulls take as long to move as any. `readings_table` puts them back."""
    return table.select(
        [name for name in table.column_names if table[name].null_count < len(table)]
    )
