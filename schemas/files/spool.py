"""Readings that may be too many for memory."""

import math
from collections.abc import Callable, Iterator
from typing import Self

import pyarrow as pa

from gatetrail.schemas.files.shelf import Shelf, Shelved
from gatetrail.schemas.tables import READINGS, readings_table, without_empty_columns

HELD_BYTES = 256 << 20
PART_READINGS = 1_000_000


class Spool:
    """Readings in parts, each of which fits in memory. It can be gone through many times.

    The first `held_bytes` stay in memory, and the rest go to a temporary file.
    """

    def __init__(self, held_bytes: float | None = None) -> None:
        self.held_bytes = HELD_BYTES if held_bytes is None else held_bytes
        self.by_asset = False  # whether the parts are ranges of asset names, in order
        self.clear()

    @classmethod
    def of(cls, readings: pa.Table) -> Self:
        """A table that is in memory already. Spools that are made from it stay there too."""
        spool = cls(math.inf)
        for start in range(0, len(readings), PART_READINGS):
            spool.append(readings.slice(start, PART_READINGS))
        return spool

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[pa.Table]:
        """The parts that have any readings."""
        for _, pieces in sorted(self._parts.items()):
            part = pa.concat_tables(map(self._shelf.get, pieces), promote_options="default")
            yield readings_table(dict(zip(part.column_names, part.columns, strict=True)))

    def append(self, readings: pa.Table, part: int | None = None) -> None:
        """Add readings to one part, or else after all the others."""
        if len(readings):
            part = self._count // PART_READINGS if part is None else part
            self._parts.setdefault(part, []).append(
                self._shelf.put(without_empty_columns(readings))
            )
            self._count += len(readings)
            self._distinct.clear()

    def clear(self) -> None:
        """Forget all readings."""
        self._parts: dict[int, list[Shelved]] = {}
        self._distinct: dict[str, pa.Array] = {}
        self._count, self._shelf = 0, Shelf(self.held_bytes)

    def map(self, change: Callable[[pa.Table], pa.Table]) -> "Spool":
        """Another spool, with each part changed."""
        changed = Spool(self.held_bytes)
        for number, part in enumerate(self):
            changed.append(change(part), number)
        return changed

    def table(self) -> pa.Table:
        """All of it, in memory."""
        return pa.concat_tables([READINGS.empty_table(), *self])

    def distinct(self, column: str) -> pa.Array:
        """The values of a column of text."""
        if column not in self._distinct:
            found = pa.chunked_array([part[column].unique() for part in self], pa.string())
            apart = self.by_asset and column == "asset"
            self._distinct[column] = found.combine_chunks() if apart else found.unique()
        return self._distinct[column]
