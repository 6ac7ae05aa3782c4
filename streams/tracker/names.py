"""Identifiers and their numbers."""

from os.path import commonprefix

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.kernels.runtime.interning import EMPTY, digests, intern, murmur2_partitions, rehash
from gatetrail.kernels.runtime.jit import Array
from gatetrail.kernels.runtime.name_ranges import UNSURE, find_ranges, head_of
from gatetrail.kernels.steps.packing import gather_names
from gatetrail.schemas.errors import GatetrailError
from gatetrail.streams.tracker.arrays import hash_size, one_array, text_buffers, with_room

PIECE = 1 << 16  # names numbered at once, so that room is made only for what may be new
SAMPLE = 32  # names drawn for each range


class Names:
    """Numbers names from 0 in the order in which they are first seen."""

    def __init__(self) -> None:
        self._count = 0
        self._longest = self._measured = 0  # of the first so many names
        self._slots = np.full(16, EMPTY, np.int32)
        self._ends = np.zeros(16, np.int32)
        self._text = np.zeros(256, np.uint8)

    def __len__(self) -> int:
        return self._count

    def number(self, names: pa.Array | pa.ChunkedArray) -> Array:
        """The number of each name, old or new."""
        offsets, data = text_buffers(one_array(names))
        numbers = np.empty(len(names), np.int32)
        for start in range(0, len(names), PIECE):
            piece, out = offsets[start : start + PIECE + 1], numbers[start : start + PIECE]
            self._make_room(len(out), piece[-1] - piece[0])
            self._count = intern(self._slots, self._ends, self._text, self._count, piece, data, out)
        return numbers

    def text(self, numbers: Array | None = None) -> pa.Array:
        """The names of some numbers, with null for a negative one; or all names."""
        buffers = pa.py_buffer(self._ends), pa.py_buffer(self._text)
        names = pa.StringArray.from_buffers(self._count, *buffers)
        if numbers is not None:
            unknown = numbers < 0
            numbers = np.ascontiguousarray(numbers)
            names = names.take(pa.array(numbers, mask=unknown if unknown.any() else None))
        return names

    def spelt(self, numbers: Array) -> tuple[Array, Array]:
        """Where each of some names ends, and their bytes. For a few, quicker than `text`."""
        ends = np.empty(len(numbers) + 1, np.int32)
        text = np.empty(len(numbers) * self.longest, np.uint8)
        return ends, text[: gather_names(self._ends, self._text, numbers, (ends, text))]

    @property
    def longest(self) -> int:
        """The bytes in the longest name."""
        if (count := self._count) > self._measured:
            self._longest = int(
                self.sizes(np.arange(self._measured, count)).max(initial=self._longest)
            )
            self._measured = count
        return self._longest

    @property
    def buffers(self) -> tuple[Array, Array]:
        """Where each name ends, and their bytes."""
        return self._ends, self._text

    def hashes(self, numbers: Array) -> Array:
        """A hash of each of some names, which unlike its number is the same everywhere."""
        hashes = np.empty(len(numbers), np.uint64)
        digests(*text_buffers(self.text(numbers)), hashes)
        return hashes

    def sizes(self, numbers: Array) -> Array:
        """The bytes in some names."""
        return np.where(numbers < 0, 0, self._ends[numbers + 1] - self._ends[numbers])

    def _make_room(self, names: int, size: int) -> None:
        used = int(self._ends[self._count])
        if used + size >= 2**31:
            raise GatetrailError("One partition's names pass 2 GiB. Use more partitions.")
        self._text = with_room(self._text, used, used + size)
        self._ends = with_room(self._ends, self._count + 1, self._count + names + 1)
        if hash_size(self._count + names) > len(self._slots):
            self._slots = np.full(hash_size(self._count + names), EMPTY, np.int32)
            rehash(self._slots, self._ends, self._text, self._count)


class Locations(Names):
    """Names that also have `keys`: hashes, which unlike the numbers are the same everywhere."""

    def __init__(self, known: list[str]) -> None:
        super().__init__()
        self.keys = np.zeros(0, np.uint64)
        self.names: list[str] = []  # by number: for a few, quicker than `text`
        self.number(pa.array(known, pa.string()))

    def number(self, names: pa.Array | pa.ChunkedArray) -> Array:
        numbers = super().number(names)
        if len(self) > len(self.keys):
            new = np.arange(len(self.keys), len(self))
            self.names += self.text(new).to_pylist()
            self.keys = np.concatenate([self.keys, self.hashes(new)])
        return numbers


def partitions_of(assets: pa.Array | pa.ChunkedArray, partitions: int) -> Array:
    """The partition that owns each asset."""
    owners = np.empty(len(assets), np.int32)
    murmur2_partitions(*text_buffers(one_array(assets)), partitions, owners)
    return owners


def split_by_name(assets: pa.Array, count: int) -> list[Array]:
    """The rows of each of so many ranges of names, of about equal size."""
    if count == 1 or not len(assets):
        return np.array_split(np.arange(len(assets)), count)
    sample = assets.take(np.linspace(0, len(assets) - 1, SAMPLE * count, dtype=np.int64))
    return rows_by_range(ranges_of(assets, bounds_of(sample, count)), count)


def bounds_of(sample: pa.Array, count: int) -> pa.Array:
    """The names between so many ranges that share a sample equally."""
    return sample.sort().take(np.arange(1, count) * len(sample) // count)


def ranges_of(assets: pa.Array, bounds: pa.Array) -> Array:
    """The number of each name's range."""
    if not len(bounds):
        return np.zeros(len(assets), np.uint16)
    names = bounds.cast(pa.binary()).to_pylist()
    prefix = commonprefix(names)  # noqa: RUF071  They are no paths.
    heads = np.array([head_of(name, len(prefix)) for name in names], np.uint64)
    ranges = np.empty(len(assets), np.int32)
    find_ranges(*text_buffers(assets), np.frombuffer(prefix, np.uint8), heads, ranges)
    unsure = np.flatnonzero(ranges == UNSURE)
    ranges[unsure] = pc.search_sorted(bounds, assets.take(unsure))
    return ranges.astype(np.uint16)


def rows_by_range(ranges: Array, count: int) -> list[Array]:
    """The rows of each of so many ranges, given the range of each row."""
    ends = np.cumsum(np.bincount(ranges, minlength=count))
    return np.split(np.argsort(ranges, kind="stable"), ends[:-1])
