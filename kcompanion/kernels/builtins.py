"""``range``, ``min`` and ``max`` for kernels. Numba's own take a sixth of the time of compiling."""

from collections.abc import Callable
from types import FunctionType
from typing import Any

from numba import extending, types
from numba.core import cgutils, imputils

from .intrinsics import intrinsic


class _Counter(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("Counter", types.int64)


@extending.register_model(_Counter)
class _Model(extending.models.StructModel):
    def __init__(self, manager: Any, kind: _Counter) -> None:
        place = types.EphemeralPointer(types.int64)
        super().__init__(manager, kind, [("at", place), ("end", types.int64), ("by", types.int64)])


@intrinsic
def _range(typing_context: Any, *limits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, arguments[0]), limits)
        numbers = [context.cast(builder, number, kind, types.int64) for number, kind in given]
        zero, one = cgutils.intp_t(0), cgutils.intp_t(1)
        start, end, step = ([zero] * (len(numbers) == 1) + numbers + [one])[:3]
        parts = cgutils.alloca_once_value(builder, start), end, step
        return cgutils.make_anonymous_struct(builder, parts)

    whole = all(isinstance(kind, types.Integer) for kind in limits)
    return (_Counter()(types.StarArgTuple.from_types(limits)), generate) if whole else None


@extending.lower_builtin("iternext", _Counter)
@imputils.iternext_impl(imputils.RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    place, end, step = (builder.extract_value(arguments[0], part) for part in range(3))
    index = builder.load(place)
    below, above = (builder.icmp_signed(relation, index, end) for relation in "<>")
    result.set_valid(builder.select(builder.icmp_signed(">", step, step.type(0)), below, above))
    result.yield_(index)
    builder.store(builder.add(index, step, flags=["nsw"]), place)


def _extreme(relation: str) -> Any:
    @intrinsic
    def extreme(typing_context: Any, a: Any, b: Any) -> Any:
        """Of two numbers. As in Python, it is the first if either is NaN."""
        kind = typing_context.unify_types(types.unliteral(a), types.unliteral(b))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            compare = builder.fcmp_ordered if kind == types.float64 else builder.icmp_signed
            return builder.select(compare(relation, *arguments), arguments[1], arguments[0])

        return kind(kind, kind), generate

    return extreme


_OWN = {"own range": _range, "own min": _extreme(">"), "own max": _extreme("<")}


def with_own_builtins(function: Callable[..., Any]) -> Callable[..., Any]:
    code = function.__code__  # Numba would refuse another value under the name "range".
    names = tuple(f"own {name}" if f"own {name}" in _OWN else name for name in code.co_names)
    twin = FunctionType(
        code.replace(co_names=names), function.__globals__ | _OWN, closure=function.__closure__
    )
    twin.__qualname__ = function.__qualname__
    return twin
