"""numba's compiler, without the work that kernels do not need. It builds on `numba.core.compiler`.

A kernel has no closure, `with` or reference count. What else is left out here changes no result.
"""

import functools
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import cgutils, compiler, compiler_machinery, typed_passes, types, untyped_passes

from gatetrail.kernels.runtime.linking import LinkOnce

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.InlineOverloads,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)
_signatures: dict[Any, Any] = {}  # of numba's built-in functions, by the types of their arguments
_sizes: dict[str, int] = {}  # in bytes, by LLVM's name of the type


class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """How all kernels are compiled."""

    def define_pipelines(self) -> Any:
        manager = _Passes("nopython")
        for each in _PASSES:
            manager.add_pass(each)
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        target = self.state.targetctx = self.state.targetctx.subtarget()  # a copy
        target.make_array = _array_maker
        target.get_abi_sizeof = functools.partial(_size_of, target.target_data)
        if target.codegen()._library_class is LinkOnce:  # One that calls this is being compiled.
            return super().compile_extra(function)
        with _shortcuts(target.codegen(), self.state.typingctx):
            return super().compile_extra(function)


class _Passes(compiler_machinery.PassManager):  # type: ignore[misc]
    def _runPass(self, _: int, each: Any, state: Any) -> None:  # noqa: N802
        """Or numba would spell out the type of every argument, for a log, at every pass."""
        each.run_pass(state)


@contextmanager
def _shortcuts(generator: Any, typing: Any) -> Iterator[None]:
    """Change numba for a while. Its compiler lock is held, so no other thread sees that."""
    collecting = gc.isenabled()
    gc.disable()  # The compiler makes millions of objects, and keeps most.
    generator._library_class = LinkOnce
    typing.resolve_function_type = _remembering(typing.resolve_function_type)
    try:
        yield
    finally:
        del generator._library_class, typing.resolve_function_type
        if collecting:
            gc.enable()


def _remembering(resolve: Callable[..., Any]) -> Callable[..., Any]:
    """Or numba would try every overload of `+` at each `+`, in each round of type inference."""

    def resolve_once(function: Any, arguments: Any, named: Any) -> Any:
        if named or not isinstance(function, types.Function):
            return resolve(function, arguments, named)
        key = function, tuple(arguments)
        if _signatures.get(key) is None:
            _signatures[key] = resolve(function, arguments, named)
        return _signatures[key]

    return resolve_once


def _size_of(target_data: Any, kind: Any) -> int:
    """Or LLVM would parse a new module to answer each time."""
    if str(kind) not in _sizes:
        _sizes[str(kind)] = kind.get_abi_size(target_data)
    return _sizes[str(kind)]


def _array_maker(kind: Any) -> Callable[..., Any]:
    def make(context: Any, builder: Any, value: Any = None, ref: Any = None) -> Any:
        if value is None:
            return cgutils.create_struct_proxy(kind)(context, builder, ref=ref)
        return _ArrayValue(context.data_model_manager[kind], builder, value)

    return make


class _ArrayValue:
    """Reads an array's `data`, `shape` and so on. numba would first copy them all to the stack."""

    __slots__ = ("_builder", "_model", "_value")

    def __init__(self, model: Any, builder: Any, value: Any) -> None:
        self._model, self._builder, self._value = model, builder, value

    def __getattr__(self, field: str) -> Any:
        return self._model.get(self._builder, self._value, field)

    def _getvalue(self) -> Any:
        return self._value
