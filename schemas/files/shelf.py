"""Tables that are put by for later: in memory up to a limit, and then on disk."""

import logging
import math
import os
import tempfile
import weakref
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pyarrow as pa

log = logging.getLogger(__name__)


class _Extent(NamedTuple):
    """Where a table lies in the file."""

    offset: int
    size: int


Shelved: TypeAlias = pa.Table | _Extent


class Shelf:
    """The first `held_bytes` stay in memory.

    The rest go to a temporary file that has no name, so nothing is left of it however the process
    ends.
    """

    def __init__(self, held_bytes: float) -> None:
        self._room, self._written = held_bytes, 0

    def put(self, table: pa.Table) -> Shelved:
        """Keep a table, and return what `get` needs to give it back."""
        if self._room < table.nbytes:
            try:
                return self._write(table)
            except OSError as error:
                self._room = math.inf
                log.warning(
                    "The readings cannot be put in a temporary file (%s), so they are held in "
                    "memory. If that runs out, set TMPDIR to a folder with room.",
                    error.strerror,
                )
        self._room -= table.nbytes
        return table

    def get(self, shelved: Shelved) -> pa.Table:
        """A table that was put here."""
        if isinstance(shelved, pa.Table):
            return shelved
        return pa.ipc.open_stream(os.pread(self._file, shelved.size, shelved.offset)).read_all()

    @cached_property
    def _file(self) -> int:
        descriptor, path = tempfile.mkstemp(prefix="gatetrail-")
        Path(path).unlink()
        weakref.finalize(self, os.close, descriptor)
        return descriptor

    def _write(self, table: pa.Table) -> _Extent:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as stream:
            stream.write_table(table)
        start, rest = self._written, memoryview(sink.getvalue())
        while rest:
            count = os.pwrite(self._file, rest, self._written)
            self._written, rest = self._written + count, rest[count:]
        return _Extent(start, self._written - start)
