"""An array as a kernel sees it: where its numbers start, and its shape.

A kernel may take ``len(a)``, ``a.shape``, ``a.size``, an entry, a row, or a slice of a row or of
the rows. So a view is always contiguous. No index may be negative. Numba's own arrays allow any
strides, and take five times the instructions to compile.
"""

import functools
import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr

_INTEGER = ir.IntType(64)


class View(types.Type):
    def __init__(self, dtype: types.Type, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"View({dtype}, {ndim})")


@extending.register_model(View)
class _Model(extending.models.StructModel):
    def __init__(self, manager: Any, kind: View) -> None:
        lengths = [(f"length{axis}", types.int64) for axis in range(kind.ndim)]
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), *lengths])


def view_at(context: Any, builder: Any, kind: View, data: Any, shape: list[Any]) -> Any:
    """In LLVM: a view of memory that someone else owns."""
    view = context.get_value_type(kind)(ir.Undefined)
    for place, part in enumerate([builder.bitcast(data, view.type.elements[0]), *shape]):
        view = builder.insert_value(view, part, place)
    return view


def start_of(builder: Any, view: Any) -> Any:
    return builder.extract_value(view, 0)


def shape_of(builder: Any, view: Any) -> list[Any]:
    return [builder.extract_value(view, place) for place in range(1, len(view.type.elements))]


def _part_type(kind: View, index: Any) -> types.Type | None:
    """What ``view[index]`` is. Only the last index may be a slice, and it has no step."""
    indices = list(index.types) if hasattr(index, "types") else [index]
    if types.unliteral(indices[-1]) == types.slice2_type:
        indices.pop()
    if not all(isinstance(i, types.Integer) for i in indices):
        return None
    return View(kind.dtype, kind.ndim - len(indices)) if len(indices) < kind.ndim else kind.dtype


def _part(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, list[Any]]:
    """Where ``view[index]`` starts, and its shape."""
    (view, index), kind = arguments[:2], signature.args[1]
    several = isinstance(kind, types.BaseTuple)
    indices = zip(kind, cgutils.unpack_tuple(builder, index)) if several else [(kind, index)]
    shape, offset, sliced = shape_of(builder, view), None, []
    for kind, index in indices:
        length = limit = shape.pop(0)
        if isinstance(kind, types.SliceType):
            first, end = builder.extract_value(index, 0), builder.extract_value(index, 1)
            end = builder.select(builder.icmp_signed("<", end, length), end, length)
            sliced, limit = [builder.sub(end, first)], builder.add(end, _INTEGER(1))
        else:
            first = context.cast(builder, index, kind, types.int64)
        if context.enable_boundscheck:
            with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", first, limit)):
                context.call_conv.return_user_exc(builder, IndexError, ("out of bounds",))
        offset = first if offset is None else builder.add(builder.mul(offset, length), first)
    offset = functools.reduce(builder.mul, shape, offset)
    return builder.gep(start_of(builder, view), [offset], inbounds=True), sliced + shape


@extending.type_callable(operator.getitem)
def _type_of_read(context: Any) -> Any:
    return lambda view, index: _part_type(view, index) if isinstance(view, View) else None


@extending.lower_builtin(operator.getitem, View, types.Any)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data, shape = _part(context, builder, signature, arguments)
    if shape:
        return view_at(context, builder, signature.return_type, data, shape)
    return context.unpack_value(builder, signature.return_type, data)


@extending.type_callable(operator.setitem)
def _type_of_write(context: Any) -> Any:
    def typer(view: Any, index: Any, value: Any) -> Any:
        is_entry = isinstance(view, View) and _part_type(view, index) == view.dtype
        return types.none if is_entry else None

    return typer


@extending.lower_builtin(operator.setitem, View, types.Any, types.Any)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, _, given = signature.args
    value = context.cast(builder, arguments[2], given, kind.dtype)
    context.pack_value(builder, kind.dtype, value, _part(context, builder, signature, arguments)[0])
    return context.get_dummy_value()


@extending.type_callable(len)
def _type_of_length(context: Any) -> Any:
    return lambda view: types.int64 if isinstance(view, View) else None


@extending.lower_builtin(len, View)
def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = View

    def generic_resolve(self, kind: View, name: str) -> Any:  # type: ignore[override]
        return {"shape": types.UniTuple(types.int64, kind.ndim), "size": types.int64}.get(name)


@extending.lower_getattr_generic(View)
def _attribute(context: Any, builder: Any, kind: View, view: Any, name: str) -> Any:
    shape = shape_of(builder, view)
    if name == "size":
        return functools.reduce(builder.mul, shape)
    return cgutils.pack_array(builder, shape)
