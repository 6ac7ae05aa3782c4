"""Pass a named tuple of arrays from kernel to kernel as one pointer.

numba would pass seven words for each array at every call, and most of what it had to compile would
be the moving of those. Kernels can read the fields of such a tuple by name, and do no more with it.
"""

from typing import Any, TypeVar

from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Class = TypeVar("Class", bound=type)


def by_reference(named_tuple: Class) -> Class:
    """Have kernels take the instances of a NamedTuple by reference."""
    by_value = typeof_impl.dispatch(tuple)
    typeof_impl.register(named_tuple)(lambda value, context: _Reference(by_value(value, context)))
    return named_tuple


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference to {target}")

    @property
    def key(self) -> Any:
        return self.target

    @property
    def mangling_args(self) -> Any:
        return self.target.instance_class.__name__, (self._code,)  # type: ignore[attr-defined]


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager[kind.target].get_value_type().as_pointer())


@unbox(_Reference)
def _from_python(kind: _Reference, value: Any, call: Any) -> Any:
    """The fields lie on the stack until the kernel that Python called returns."""
    fields = call.unbox(kind.target, value)
    pointer = cgutils.alloca_once_value(call.builder, fields.value)
    return NativeValue(pointer, fields.is_error, fields.cleanup)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return dict(zip(kind.target.fields, kind.target, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    field = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    return impl_ret_borrowed(context, builder, kind.target[index], field)
