"""What the reader of any file format gives."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from gatetrail.schemas.files.rejects import RejectedRow


class Batch(NamedTuple):
    """Some rows of a file, as a column of text for each field."""

    texts: dict[str, pa.Array]
    # The line number and text of every row. Called only when a row is at fault.
    origins: Callable[[], Sequence[tuple[int, str]]]
    # Rows that could not even be split into fields.
    rejects: list[RejectedRow]


# Given a file's header, the position of each field that is wanted.
ChooseColumns = Callable[[Path, Sequence[str]], dict[str, int]]
FormatReader = Callable[[Path, ChooseColumns], Iterator[Batch]]
