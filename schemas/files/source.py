"""The bytes of an input: taken from a file or a pipe, unpacked, and turned into UTF-8."""

import codecs
import gzip
import io
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.limits import MAX_LINE_BYTES, MAX_PACKING_RATIO, MAX_UNPACKED_BYTES

STDIN = "-"
XLSX, PARQUET = b"PK\x03\x04", b"PAR1"
_GZIP, _XLS = b"\x1f\x8b", b"\xd0\xcf\x11\xe0"
_CHUNK = 1 << 20
# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@contextmanager
def open_source(path: Path, encoding: str | None = None) -> Iterator[IO[bytes]]:
    """A seekable file that is xlsx, Parquet or UTF-8 text. A plain file is not copied."""
    try:
        with ExitStack() as stack:
            file: IO[bytes]
            file = sys.stdin.buffer if str(path) == STDIN else stack.enter_context(path.open("rb"))
            if not file.seekable():
                file = stack.enter_context(_copy(file))
            if peek(file).startswith(_GZIP):
                file = stack.enter_context(_unpack(path, file))
            if peek(file).startswith(_XLS):
                raise GatetrailError(
                    f"{path} is an old or password-protected workbook. Save it as xlsx or CSV."
                )
            if not peek(file).startswith((XLSX, PARQUET)):
                file = stack.enter_context(_as_utf8(path, file, encoding))
            yield file
    except OSError as error:
        raise GatetrailError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def peek(file: IO[bytes], size: int = 1 << 16) -> bytes:
    """The next bytes of a file, left unread."""
    head = file.read(size)
    file.seek(-len(head), io.SEEK_CUR)
    return head


def size_of(file: IO[bytes]) -> int:
    """The length of a file, in bytes."""
    position, size = file.tell(), file.seek(0, io.SEEK_END)
    file.seek(position)
    return size


def check_unpacked(path: Path, unpacked_bytes: int, packed_bytes: int) -> None:
    """Refuse a file that unpacks to far more than real ones do."""
    if unpacked_bytes > max(MAX_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_bytes):
        raise GatetrailError(
            f"{path} unpacks to over {MAX_UNPACKED_BYTES >> 20} MiB and over {MAX_PACKING_RATIO} "
            "times its size. If it is genuine, save it as plain CSV."
        )


def long_line(path: Path, line: int) -> GatetrailError:
    """The error for a line past the limit."""
    return GatetrailError(
        f"{path}, line {line}: the line is longer than {MAX_LINE_BYTES >> 20} MiB. "
        "Check that the file is a table with a row on each line."
    )


@contextmanager
def _copy(file: IO[bytes]) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        yield copy


@contextmanager
def _unpack(path: Path, file: IO[bytes]) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as copy:
        try:
            with gzip.GzipFile(fileobj=file, mode="rb") as packed:
                while chunk := packed.read(_CHUNK):
                    check_unpacked(path, copy.tell() + len(chunk), file.tell())
                    copy.write(chunk)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise GatetrailError(f"{path} is damaged gzip: {error}. Fetch it again.") from None
        copy.seek(0)
        yield copy


@contextmanager
def _as_utf8(path: Path, file: IO[bytes], given: str | None) -> Iterator[IO[bytes]]:
    head = peek(file)
    encoding = _shown_encoding(head) or _known_encoding(given or "utf-8")
    if head.startswith(codecs.BOM_UTF8):
        file.read(len(codecs.BOM_UTF8))
    if encoding == "utf-8" and (b"\n" in head or b"\r" not in head):
        yield file
        return
    # Bytes that are not UTF-8 pass through, so that only their own rows are rejected.
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    text = io.TextIOWrapper(file, encoding, errors)
    with tempfile.TemporaryFile() as copy:
        try:
            while chunk := text.read(_CHUNK):
                copy.write(chunk.encode(errors=errors))
        except UnicodeError as error:
            raise GatetrailError(
                f"{path} is not all {encoding} text ({error}). Save it as UTF-8, or name its "
                "encoding with --encoding."
            ) from None
        finally:
            text.detach()
        copy.seek(0)
        yield copy


def _shown_encoding(head: bytes) -> str | None:
    """The encoding that a file shows by its byte-order mark, or by every other byte being 0."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:8:2], head[1:8:2]
    if len(odd) == 4 and all(even) and not any(odd):
        return "utf-16-le"
    return "utf-16-be" if len(odd) == 4 and all(odd) and not any(even) else None


def _known_encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise GatetrailError(
            f"--encoding: there is no encoding {name!r}. Use a name like cp1252 or shift_jis."
        ) from None
