"""Parquet files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.files.batch import Batch, ChooseColumns, check_field_size
from gatetrail.schemas.files.source import check_unpacked, size_of

_ROWS_PER_BATCH = 1 << 16


def read_parquet(path: Path, file: IO[bytes], choose: ChooseColumns) -> Iterator[Batch]:
    """Read the chosen columns as text. A row's line is its number."""
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_metadata(file)
        header = metadata.schema.to_arrow_schema().names
        names = {field: header[n] for field, n in choose(path, header).items()}
        wanted, size = sorted(set(names.values())), size_of(file)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        stated = sum(group.total_byte_size for group in groups)
        check_unpacked(path, max(stated, metadata.num_rows * 8), size)

        # As dictionaries, so that a value repeated a million times is measured before it is copied.
        table = pq.ParquetFile(file, read_dictionary=wanted)
        line, unpacked = 1, 0
        for batch in table.iter_batches(_ROWS_PER_BATCH, columns=wanted, use_threads=False):
            unpacked += sum(_measure(path, name, batch[name], line) for name in wanted)
            check_unpacked(path, unpacked, size)
            texts = {field: _text(batch[name]) for field, name in names.items()}
            yield Batch(texts, partial(_origins, texts, line), [])
            line += len(batch)
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise GatetrailError(
            f"{path} cannot be read as a Parquet table of plain columns ({str(error)[:100]!r}). "
            "Export it again."
        ) from None


def _measure(path: Path, name: str, column: pa.Array, line: int) -> int:
    if not pa.types.is_dictionary(column.type):
        return column.nbytes
    sizes = pc.binary_length(column.dictionary.cast(pa.string())).take(column.indices)
    check_field_size(path, name, sizes, lambda row: line + row)
    return pc.sum(sizes, min_count=0).as_py()


def _text(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        # What is stored is UTC, and Arrow spells it nine times as fast with no zone to look up.
        plain = column.cast(pa.timestamp(column.type.unit)).cast(pa.string())
        column = pc.binary_join_element_wise(plain, "Z", "")
    if pa.types.is_floating(column.type):  # Arrow would write epoch seconds with an exponent.
        numbers = column.to_pylist()
        column = pa.array(
            ["" if each is None else str(each).removesuffix(".0") for each in numbers]
        )
    text = column.cast(pa.string()).fill_null("")
    text.validate(full=True)
    return text


def _origins(texts: dict[str, pa.Array], line: int) -> list[tuple[int, str]]:
    return list(enumerate(pc.binary_join_element_wise(*texts.values(), ",").to_pylist(), line))
