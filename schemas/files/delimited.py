"""CSV, block by block: Arrow takes the clean blocks and the csv module the others."""

import codecs
import csv
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.csv as arrow_csv

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.files.batch import Batch, ChooseColumns
from gatetrail.schemas.files.rejects import RejectedRow

BLOCK_BYTES = 4 << 20
# A quoted field may hold line breaks, but a stray quote must not swallow the rest of the file.
MAX_ROW_LINES = 100


def read_csv(path: Path, choose: ChooseColumns) -> Iterator[Batch]:
    """Read the chosen columns of a CSV file as text."""
    blocks = _blocks(path)
    start = next(blocks, b"").removeprefix(codecs.BOM_UTF8)
    trimmed = start.lstrip(b"\n")
    first, _, rest = trimmed.partition(b"\n")
    if not first:
        raise GatetrailError(f"{path} is empty. Its first line must name the columns.")
    if b"\0" in first or first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise GatetrailError(f"{path} is not UTF-8 text. Save it as CSV in UTF-8.")
    header, _ = _split([_text(first)], 0, 0)
    layout = _Layout(path, len(header), choose(path, header))

    line = len(start) - len(trimmed) + 2
    for block in filter(None, chain([rest], blocks)):
        line_count = block.count(b"\n")
        yield layout.parse_clean(block, line, line_count) or layout.parse_rows(block, line)
        line += line_count


@dataclass(frozen=True)
class _Layout:
    path: Path
    width: int
    positions: dict[str, int]

    def parse_clean(self, block: bytes, first_line: int, line_count: int) -> Batch | None:
        """Parse a block in which each line is one well-formed row, or give None."""
        wanted = {str(position): pa.string() for position in self.positions.values()}
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(column_names=[str(n) for n in range(self.width)]),
                convert_options=arrow_csv.ConvertOptions(
                    column_types=wanted, include_columns=list(wanted)
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != line_count:
            return None
        texts = {field: table[str(n)].combine_chunks() for field, n in self.positions.items()}
        return Batch(texts, lambda: list(enumerate(_text(block).split("\n"), first_line)), [])

    def parse_rows(self, block: bytes, first_line: int) -> Batch:
        """Parse any block, and account for each line of it that is not blank."""
        lines = _text(block).split("\n")
        rows, origins, rejects = [], [], []
        index = 0
        while index < len(lines):
            fields, span = _split(lines, index, self.width)
            line, text = first_line + index, "\n".join(lines[index : index + span])
            index += span
            if not text.strip():
                continue
            if len(fields) != self.width:
                detail = f"the row has {len(fields)} fields and the header has {self.width}"
                rejects.append(RejectedRow(str(self.path), line, "bad_row", detail, text))
            elif text.isascii() or all(_is_utf8(fields[n]) for n in self.positions.values()):
                rows.append(fields)
                origins.append((line, text))
            else:
                detail = "the row is not UTF-8: save the file as CSV in UTF-8"
                rejects.append(RejectedRow(str(self.path), line, "bad_encoding", detail, text))
        texts = {
            field: pa.array([row[n] for row in rows], pa.string())
            for field, n in self.positions.items()
        }
        return Batch(texts, lambda: origins, rejects)


def _blocks(path: Path) -> Iterator[bytes]:
    """The file in pieces of whole rows, with every line ended by a line feed."""
    try:
        with path.open("rb") as file:
            while block := file.read(BLOCK_BYTES):
                parts = [block, file.readline()]
                quotes = sum(part.count(b'"') for part in parts if b'"' in part)
                while quotes % 2 and len(parts) <= MAX_ROW_LINES:
                    parts.append(file.readline())
                    quotes += parts[-1].count(b'"')
                block = b"".join(parts)
                if b"\r" in block:
                    block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
                yield block if block.endswith(b"\n") else block + b"\n"
    except OSError as error:
        raise GatetrailError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def _split(lines: list[str], index: int, width: int) -> tuple[list[str], int]:
    """The fields of the row that starts at a line, and how many lines it takes."""
    if '"' in lines[index]:
        following = (lines[n] + "\n" for n in range(index, min(index + MAX_ROW_LINES, len(lines))))
        with suppress(csv.Error):
            reader = csv.reader(following, strict=True)
            if len(fields := next(reader)) == width:
                return fields, reader.line_num
        with suppress(csv.Error):
            return next(csv.reader([lines[index]])), 1
    return lines[index].split(","), 1


def _text(raw: bytes) -> str:
    return raw.decode(errors="surrogateescape")


def _is_utf8(text: str) -> bool:
    return not any("\udc80" <= character <= "\udcff" for character in text)
