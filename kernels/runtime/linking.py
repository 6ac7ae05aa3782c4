"""Optimise and generate machine code once for each kernel that Python calls.

Left alone, numba does both for every function, over all that it calls, so code ten calls deep is
optimised ten times. Here a function that Python does not call stays as LLVM IR until it is linked
into one that Python does. This builds on `numba.core.codegen`.
"""

from collections.abc import Container
from types import SimpleNamespace
from typing import Any

from numba.core import codegen, config

_WRAPPER = "_ZN7cpython"  # how the name of a function that Python can call begins


class LinkOnce(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The code of one function. It is deferred unless Python can call it."""

    deferred = False

    @property
    def codegen(self) -> Any:
        # Deferred code has no address at which to set its environment.
        return SimpleNamespace(set_env=lambda *_: None) if self.deferred else self._codegen

    def finalize(self) -> None:
        own = {each.name for each in self._final_module.functions if not each.is_declaration}
        if not any(name.startswith(_WRAPPER) for name in own):
            self.deferred = self._finalized = True
            return
        # LLVM may change an internal function's arguments, and drops it once it is inlined.
        self._link_callees(self._final_module, "internal", keeping=own)
        self._linking_libraries: list[Any] = []
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        """Leave that to the passes over the whole module."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Without numba's first round, which prunes reference counts. Level 3 is no faster."""
        builder = self._codegen._pass_builder(opt=min(config.OPT, 2))
        builder.getModulePassManager().run(self._final_module, builder)

    def _get_module_for_linking(self) -> Any:
        """The whole code, for a caller that is no kernel."""
        if self.deferred and self._shared_module is None:  # type: ignore[has-type]
            self._shared_module = self._final_module.clone()
            self._link_callees(self._shared_module, "linkonce_odr")
        return super()._get_module_for_linking()

    def _link_callees(self, module: Any, linkage: str, keeping: Container[str] = ()) -> None:
        """Link in all that is called, at any depth. Functions not kept get that linkage."""
        for callee in self._callees({}):
            code = (
                callee._final_module if _is_deferred(callee) else callee._get_module_for_linking()
            )
            module.link_in(code, preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in keeping:
                function.linkage = linkage

    def _callees(self, found: dict[Any, None]) -> dict[Any, None]:
        for callee in self._linking_libraries:
            if callee not in found:
                found[callee] = None
                if _is_deferred(callee):
                    callee._callees(found)
        return found


def _is_deferred(library: Any) -> bool:
    return isinstance(library, LinkOnce) and library.deferred
