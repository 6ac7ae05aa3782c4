"""How every kernel is compiled."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from gatetrail.kernels.runtime.cache import cache_for, turn_to_compile
from gatetrail.kernels.runtime.pipeline import Pipeline

Array = NDArray[Any]
Record = Any  # one element of a structured array; numba passes it by reference
Function = TypeVar("Function", bound=Callable[..., Any])

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_OPTIONS = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
    "pipeline_class": Pipeline,
}


def kernel(function: Function) -> Function:
    """Compile a function that works only in the arrays it is given.

    It cannot allocate, so numba counts no references, which would otherwise cost more
    than the arithmetic. There is no fastmath: every machine must reach the same answer.
    """
    if numba.config.DISABLE_JIT:  # so that importing works, and the caller can say what is wrong
        return function
    entry = numba.njit(nogil=True, **_OPTIONS)(function)
    entry._cache = cache_for(function)
    load_or_compile = entry.compile

    def compile_in_turn(signature: Any) -> Any:
        with turn_to_compile(entry):
            return load_or_compile(signature)

    entry.compile = compile_in_turn
    # Other kernels call a twin that has no wrapper for Python, and so needs no machine code.
    twin = functools.cache(lambda: numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))
    entry.get_call_template = lambda types, named: twin().get_call_template(
        tuple(map(_widest, types)), named
    )
    entry.get_overload = lambda types: twin().get_overload(types)
    return cast(Function, entry)


def _widest(kind: Any) -> Any:
    """Or numba would compile a kernel again for each constant and width of integer passed to it."""
    kind = numba.types.unliteral(kind)
    return numba.int64 if isinstance(kind, numba.types.Integer) and kind.bitwidth < 64 else kind


@intrinsic
def _prefetch(_: Any, rows: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, *map(cgutils.int32_t, (0, 3, 1))])  # to read, keep, as data

    return numba.void(rows, numba.int64), emit


# prefetch(rows, row) starts a row on its way into the cache, so that several waits overlap.
prefetch: Callable[[Array, int], None] = _prefetch


@kernel
def mix(digest: Any, value: Any) -> Any:
    """Fold an integer into a 64-bit hash."""
    mixed = (np.uint64(digest) ^ np.uint64(value)) * GOLDEN
    return mixed ^ (mixed >> np.uint64(29))
