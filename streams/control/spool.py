"""Histories that are too long for memory, in the folder for temporary files."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.tables import READINGS
from gatetrail.streams.tracker.columns import times_of

_STORED = READINGS.set(READINGS.get_field_index("time"), pa.field("time", pa.int64()))
_SORT_MEMORY = "500MB"
_BATCHES_IN_MEMORY = 3  # So few are sorted without the disk.


class Spool:
    """Bytes in numbered buckets. Its files have no names, so a kill leaves nothing behind."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(prefix="gatetrail-")  # noqa: SIM115
        self._places: dict[int, list[tuple[int, int]]] = {}

    def add(self, bucket: int, data: bytes) -> None:
        """Append to a bucket."""
        with _room(Path(tempfile.gettempdir()), OSError):
            self._places.setdefault(bucket, []).append((self._file.seek(0, 2), len(data)))
            self._file.write(data)
            self._file.flush()

    def count(self, bucket: int) -> int:
        """How often a bucket has been added to."""
        return len(self._places.get(bucket, ()))

    def take(self, bucket: int) -> Iterator[bytes]:
        """What was added to a bucket, in order."""
        for start, size in self._places.pop(bucket, ()):
            self._file.seek(start)
            yield self._file.read(size)

    def close(self) -> None:
        """Give the room back."""
        self._file.close()


def by_time(tables: Iterable[pa.Table], batch: int) -> Iterator[pa.Table]:
    """Readings in order of time, so many at once. Those of one time keep their order."""
    held, rest = [READINGS.empty_table()], iter(tables)
    for table in rest:
        held.append(table)
        if sum(map(len, held)) > _BATCHES_IN_MEMORY * batch:
            yield from _sorted_on_disk(held, rest, batch)
            return
    table = pa.concat_tables(held).combine_chunks()
    held.clear()
    order = np.argsort(times_of(table), kind="stable")
    for start in range(0, len(order), batch):
        yield table.take(order[start : start + batch])


class Cleft:
    """Batches in order of time, cut at one time. Take those `before` it first."""

    def __init__(self, batches: Iterable[pa.Table], time_ms: int) -> None:
        self._batches, self._time_ms = iter(batches), time_ms
        self._held = next(self._batches, READINGS.empty_table())

    @property
    def begins_before(self) -> bool:
        """Whether there is any reading before the time."""
        return bool(len(self._held) and times_of(self._held)[0] < self._time_ms)

    def before(self) -> Iterator[pa.Table]:
        """The earlier readings."""
        while self.begins_before:
            count = int(np.searchsorted(times_of(self._held), self._time_ms))
            yield self._held[:count]
            self._held = self._held[count:] or next(self._batches, READINGS.empty_table())

    def after(self) -> Iterator[pa.Table]:
        """The others."""
        if len(self._held):
            yield self._held
        yield from self._batches


def _sorted_on_disk(
    held: list[pa.Table], rest: Iterator[pa.Table], batch: int
) -> Iterator[pa.Table]:
    import duckdb

    settings: Any = {
        "memory_limit": _SORT_MEMORY,
        "threads": 1,
        "autoinstall_known_extensions": False,
    }
    with (
        tempfile.TemporaryDirectory(prefix="gatetrail-") as folder,
        _room(Path(folder), (duckdb.IOException, duckdb.OutOfMemoryException)),
        duckdb.connect(f"{folder}/readings.duckdb", config=settings) as db,
    ):
        db.execute("SET enable_progress_bar = false")  # It would land in a worker's log.
        db.from_arrow(pa.concat_tables(held).cast(_STORED)).create("readings")
        held.clear()
        for table in rest:
            db.from_arrow(table.cast(_STORED)).insert_into("readings")
        for piece in db.sql("FROM readings ORDER BY time, rowid").to_arrow_reader(batch):
            yield pa.table(piece).cast(READINGS)


@contextmanager
def _room(folder: Path, errors: Any) -> Iterator[None]:
    try:
        yield
    except errors as error:
        raise GatetrailError(
            f"the history cannot be kept in {folder}: {str(error).splitlines()[0]}. Set TMPDIR to "
            "a folder with more room, and run this again."
        ) from None
