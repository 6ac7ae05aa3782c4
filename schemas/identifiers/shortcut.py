"""Which identifiers of a column are in their one spelling already, under any version of the rules.

Most that a worker reads are, and a large pool has too many to remember. This is a shortcut: it
may miss some, which then take the long way.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_PLAIN = r"""[!"%-')-?A-Z_a-z]"""  # GS1's characters but for "(", which may need an escape
# No scheme that we decode begins with such a byte, with a PC word or without.
_OWN_NUMBER = r"(00|[14-79AB][0-9A-F]|E[0-9A])[0-9A-F]{22}"
_UNCHECKED = rf"^(\(8004\)[0-9]{{4}}{_PLAIN}{{1,26}}|{_OWN_NUMBER})$"
# Each key with a check digit, and the bytes from its first digit to that one.
_CHECKED = (
    (rf"^\(8003\)0[0-9]{{13}}{_PLAIN}{{0,16}}$", 6, 20),
    (r"^\(00\)[0-9]{18}$", 4, 22),
    (rf"^\(01\)[0-9]{{14}}\(21\){_PLAIN}{{1,20}}$", 4, 18),
)


def is_canonical(texts: pa.Array) -> np.ndarray:
    """A mask of identifiers that `canonical` would give back as they are."""
    sure = _matches(texts, _UNCHECKED)
    for pattern, start, end in _CHECKED:
        if not sure.all() and (keys := _matches(texts, pattern)).any():
            digits = pc.binary_slice(texts.filter(keys).cast(pa.binary()), start, end)
            sure[keys] = _check_out(digits, end - start)
    return sure


def _matches(texts: pa.Array, pattern: str) -> np.ndarray:
    return np.array(pc.match_substring_regex(texts, pattern).fill_null(False), bool)


def _check_out(digits: pa.Array, width: int) -> np.ndarray:
    """GS1's modulo 10 for an even number of digits, of which the last is the check digit."""
    codes = np.frombuffer(digits.buffers()[2], np.uint8, len(digits) * width)
    weights = np.tile([3, 1], width // 2)
    return np.asarray((codes.reshape(-1, width) - ord("0")) @ weights % 10 == 0)
