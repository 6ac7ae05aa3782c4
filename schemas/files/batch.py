"""What the reader of any file format gives."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.files.rejects import RejectedRow
from gatetrail.schemas.limits import MAX_FIELD_BYTES


class Batch(NamedTuple):
    """Some rows of a file, as a column of text for each field."""

    texts: dict[str, pa.Array]
    # The line number and text of every row. Called only when a row is at fault.
    origins: Callable[[], Sequence[tuple[int, str]]]
    # Rows that could not even be split into fields.
    rejects: list[RejectedRow]
    # Whether the rows come from CSV or the like, where a cell may be guarded against running.
    delimited: bool = False

    @classmethod
    def of_rows(
        cls,
        rows: Sequence[Sequence[str]],
        positions: dict[str, int],
        origins: Sequence[tuple[int, str]],
        rejects: list[RejectedRow],
    ) -> "Batch":
        """Turn rows of cells into columns."""
        texts = {
            field: pa.array([row[n] for row in rows], pa.string()) for field, n in positions.items()
        }
        return cls(texts, lambda: origins, rejects)

    def line(self, row: int) -> int:
        """The line on which a row starts."""
        return self.origins()[row][0]


def check_field_size(path: Path, name: str, sizes: pa.Array, line: Callable[[int], int]) -> None:
    """Refuse a file that has a cell past the limit."""
    if ((largest := pc.max(sizes)).as_py() or 0) > MAX_FIELD_BYTES:
        raise GatetrailError(
            f"{path}, line {line(pc.index(sizes, largest).as_py())}: {name} is longer than "
            f"{MAX_FIELD_BYTES >> 10} KiB. Mend that row."
        )


# Given a file's header, the position of each field that is wanted.
ChooseColumns = Callable[[Path, Sequence[str]], dict[str, int]]
FormatReader = Callable[[Path, ChooseColumns], Iterator[Batch]]
