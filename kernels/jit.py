"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Record = Any  # one element of a structured array; numba passes it by reference
Function = TypeVar("Function", bound=Callable[..., Any])

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def kernel(function: Function) -> Function:
    """Compile a function that works only in the arrays it is given.

    It cannot allocate, so numba counts no references, which would otherwise cost more
    than the arithmetic. There is no fastmath: every machine must reach the same answer.
    """
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    compiled = numba.njit(cache=True, nogil=True, **options)(function)
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda types, named: resolve(tuple(map(_widest, types)), named)
    return cast(Function, compiled)


def _widest(kind: Any) -> Any:
    """Or numba would compile a kernel again for each constant and width of integer passed to it."""
    kind = numba.types.unliteral(kind)
    return numba.int64 if isinstance(kind, numba.types.Integer) and kind.bitwidth < 64 else kind


@kernel
def mix(digest: Any, value: Any) -> Any:
    """Fold an integer into a 64-bit hash."""
    mixed = (np.uint64(digest) ^ np.uint64(value)) * GOLDEN
    return mixed ^ (mixed >> np.uint64(29))
