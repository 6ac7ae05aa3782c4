"""Columns as the bytes of CSV rows, with quotes only where they are needed."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from gatetrail.schemas.files.formulas import RISKY_STARTS, disarm
from gatetrail.schemas.tables import TIME
from gatetrail.schemas.times import format_times

_QUOTED = '",;\t\r\n'
_UNQUOTED = arrow_csv.WriteOptions(include_header=False, quoting_style="none")
_IS_RISKY_START = np.isin(np.arange(256), list(RISKY_STARTS))


def csv_rows(batch: pa.RecordBatch) -> pa.Buffer:
    """A line for each row of a batch that is not empty."""
    columns = [_cells(column) for column in batch.columns]
    sink = pa.BufferOutputStream()
    try:
        arrow_csv.write_csv(pa.record_batch(columns, batch.schema.names), sink, _UNQUOTED)
    except pa.ArrowInvalid:
        # Arrow's writer is quicker, but quotes every cell or none.
        rows = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
        lines = pc.binary_join_element_wise(rows, "", "\n")
        return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer()
    return sink.getvalue()


def _cells(column: pa.Array) -> pa.Array:
    if column.type == TIME:
        return format_times(column)
    if column.type == pa.string() and _is_plain(column):
        return column
    # Each distinct value is formatted once.
    encoded = column.dictionary_encode()
    values = disarm(encoded.dictionary.cast(pa.string()))
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(values, '"', '""'), '"', "")
    values = pc.if_else(pc.match_substring_regex(values, f"[{_QUOTED}]"), quoted, values)
    return values.take(encoded.indices)


def _is_plain(texts: pa.Array) -> bool:
    """Whether a look at the bytes shows that no cell needs quotes or an apostrophe."""
    _, offsets, data = texts.buffers()
    ends = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    if ends[0] == ends[-1]:
        return True
    text = data[ends[0] : ends[-1]].to_pybytes()
    if any(character in text for character in _QUOTED.encode()):
        return False
    starts = np.frombuffer(data, np.uint8).take(ends[:-1], mode="clip")
    return not _IS_RISKY_START.take(starts).any()
