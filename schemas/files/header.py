"""Find a table's header below any title."""

from collections.abc import Sequence
from pathlib import Path

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.files.batch import ChooseColumns
from gatetrail.schemas.limits import MAX_COLUMNS

MAX_TITLE_ROWS = 50


class HeaderSearch:
    """The header is the first row that has the wanted columns."""

    def __init__(self, path: Path, choose: ChooseColumns) -> None:
        self._path, self._choose = path, choose
        self._widest = 0
        # Why the row that looks most like a header would not do.
        self.failure = GatetrailError(f"{path} is empty. Its first line must name the columns.")

    def positions(self, cells: Sequence[str]) -> dict[str, int] | None:
        """Where each field is, if this row is the header."""
        if len(cells) > MAX_COLUMNS:
            raise GatetrailError(
                f"{self._path} has over {MAX_COLUMNS:,} columns. Keep only those that are needed."
            )
        try:
            return self._choose(self._path, cells)
        except GatetrailError as error:
            if (width := sum(1 for cell in cells if cell.strip())) > self._widest:
                self._widest, self.failure = width, error
            return None
