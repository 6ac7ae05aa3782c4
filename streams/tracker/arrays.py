"""Small helpers for the arrays that hold all state."""

import mmap

import numpy as np
import pyarrow as pa

from gatetrail.kernels.runtime.jit import Array


def untouched(rows: int, dtype: np.dtype) -> Array:
    """Zeros that cost no memory until written; np.zeros may clear used pages, or take huge ones."""
    size = rows * dtype.itemsize
    if size < 1 << 21:
        return np.zeros(rows, dtype)
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype)


def with_room(array: Array, used: int, needed: int) -> Array:
    """The array, or a larger one with its first `used` rows. Unused pages cost no memory."""
    if needed <= len(array):
        return array
    larger = untouched(2 * needed, array.dtype)
    larger[:used].view(np.uint8)[:] = array[:used].view(np.uint8)
    return larger


def hash_size(entries: int) -> int:
    """A power of two that leaves a hash table at most two thirds full."""
    return 1 << max(entries * 3 // 2, 15).bit_length()


def take(rows: Array, index: Array) -> Array:
    """rows[index], which numpy does field by field for structured rows, as whole bytes."""
    return rows.view(f"V{rows.itemsize}").take(index).view(rows.dtype)


def joined(arrays: list[Array], dtype: np.dtype) -> Array:
    """Structured rows end to end, copied as whole bytes."""
    whole = f"V{dtype.itemsize}"
    return np.concatenate([np.empty(0, whole), *(each.view(whole) for each in arrays)]).view(dtype)


def one_array(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """A column in one piece."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def text_buffers(names: pa.Array) -> tuple[Array, Array]:
    """The offsets and bytes of an Arrow array of text."""
    usual = names.type == pa.string() and len(names)  # Arrow's cast is slow to set up.
    names = names if usual else names.cast(pa.large_string())
    _, offsets, data = names.buffers()
    ends = np.frombuffer(offsets, np.int32 if usual else np.int64)
    ends = ends[names.offset : names.offset + len(names) + 1].astype(np.int64, copy=False)
    text = np.frombuffer(data or b"", np.uint8)
    # Kernels are compiled once for each kind of array, and read-only is a kind.
    ends.flags.writeable = text.flags.writeable = False
    return ends, text
