"""Output files that appear whole or not at all."""

import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from gatetrail.schemas.errors import GatetrailError

STDOUT = "-"


def check_output(path: Path | str, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any long work, an output that cannot be written or that is an input."""
    if str(path) == STDOUT:
        return
    path = Path(path)
    with _explained(path):
        if path.is_dir():
            raise GatetrailError(f"{path} is a folder. Name a file to write.")
        if path.is_file() and any(each.exists() and path.samefile(each) for each in inputs):
            raise GatetrailError(f"{path} is an input and would be overwritten. Name another file.")
        if path.exists() and not os.access(path, os.W_OK):
            raise GatetrailError(f"{path} is read-only. Name another file.")
        if not _is_stream(path):
            tempfile.TemporaryFile(dir=path.resolve().parent).close()


@contextmanager
def open_output(path: Path | str) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` if the block succeeds. `-` is standard output."""
    with _explained(path):
        if str(path) == STDOUT:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif _is_stream(Path(path)):
            with Path(path).open("wb") as file:
                yield file
        else:
            with _replacing(Path(path).resolve()) as file:
                yield file


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".gatetrail-{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    """A pipe or a device is written to, never replaced."""
    return path.exists() and not path.is_file()


@contextmanager
def _explained(path: Path | str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # The reader has seen enough, as with `| head`.
    except OSError as error:
        raise GatetrailError(
            f"{path} cannot be written: {error.strerror}. "
            "Check that its folder exists, is writable and has room."
        ) from None
