"""The five loops that all compiled arithmetic is made of, written as LLVM instructions.

Left to itself, LLVM gives each use of a loop several unrolled and guarded versions. That takes
most of the time of compiling, and slows the short loops of a small model. Here each is one loop
over `LANES` numbers at a time, and one over the rest.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils

from .intrinsics import intrinsic, pointers
from .views import shape_of

LANES = 8
_DOUBLE, _INDEX, _FUSE = ir.DoubleType(), ir.IntType(64), ("contract",)
_WIDE, _HALF = ir.VectorType(_DOUBLE, LANES), ir.VectorType(_DOUBLE, LANES // 2)


def _at(builder: Any, data: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def _load(builder: Any, data: Any, index: Any, kind: Any) -> Any:
    return builder.load(_at(builder, data, index, kind), align=8)


def _repeated(builder: Any, number: Any, kind: Any) -> Any:
    if kind == _DOUBLE:
        return number
    first = builder.insert_element(kind(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))


def _loop(builder: Any, start: Any, stop: Any, step: int, body: Callable[[Any], None]) -> None:
    """A loop that LLVM leaves as it is."""
    builder.function.attributes.add("optsize")  # Nor does it unroll the loops around this one.
    with builder.if_then(builder.icmp_signed("<", start, stop), likely=True):
        before, inside, after = builder.block, *(builder.append_basic_block() for _ in range(2))
        builder.branch(inside)
        builder.position_at_end(inside)
        index = builder.phi(_INDEX)
        body(index)
        following = builder.add(index, _INDEX(step), flags=["nsw"])
        index.add_incoming(start, before)
        index.add_incoming(following, builder.block)
        latch = builder.cbranch(builder.icmp_signed("<", following, stop), inside, after)
        module = builder.module
        hints = [["llvm.loop.unroll.disable"], ["llvm.loop.isvectorized", ir.IntType(32)(1)]]
        name = ir.MDValue(module, [], name=str(len(module.metadata)))  # It must refer to itself.
        name.operands = (name, *map(module.add_metadata, hints))
        latch.set_metadata("llvm.loop", name)
        builder.position_at_end(after)


def _each(
    builder: Any,
    size: Any,
    body: Callable[[Any, Any], None],
    then: Callable[[], None] = lambda: None,
) -> None:
    """``body(index, kind)`` for groups of numbers, ``then``, and ``body`` for those left over."""
    done = cgutils.alloca_once_value(builder, _INDEX(0))
    with builder.if_then(builder.icmp_signed(">=", size, _INDEX(LANES)), likely=False):
        whole, halves = (builder.and_(size, _INDEX(-lanes)) for lanes in (LANES, LANES // 2))
        _loop(builder, _INDEX(0), whole, LANES, lambda i: body(i, _WIDE))
        with builder.if_then(builder.icmp_signed("<", whole, halves)):
            body(whole, _HALF)
        then()
        builder.store(halves, done)
    _loop(builder, builder.load(done), size, 1, lambda i: body(i, _DOUBLE))


def _accumulate(builder: Any, total: Any, a: Any, b: Any) -> None:
    product = builder.fmul(a, b, flags=_FUSE)
    builder.store(builder.fadd(builder.load(total), product, flags=_FUSE), total)


@intrinsic
def fill(typing_context: Any, out: Any, value: Any, size: Any) -> Any:
    """out[:size] = value"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        (target,), (_, number, count) = pointers(builder, signature, arguments), arguments

        def body(i: Any, kind: Any) -> None:
            where = _at(builder, target, i, kind)
            builder.store(_repeated(builder, number, kind), where, align=8)

        _each(builder, count, body)

    return numba.void(out, numba.float64, numba.intp), generate


@intrinsic
def copy(typing_context: Any, out: Any, a: Any, size: Any) -> Any:
    """out[:size] = a[:size]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, source = pointers(builder, signature, arguments)

        def body(i: Any, kind: Any) -> None:
            builder.store(_load(builder, source, i, kind), _at(builder, target, i, kind), align=8)

        _each(builder, arguments[2], body)

    return numba.void(out, a, numba.intp), generate


@intrinsic
def add_scaled(typing_context: Any, out: Any, factor: Any, a: Any, size: Any) -> Any:
    """out[:size] += factor * a[:size]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, source = pointers(builder, signature, arguments)

        def body(i: Any, kind: Any) -> None:
            factors = _repeated(builder, arguments[1], kind)
            term = builder.fmul(factors, _load(builder, source, i, kind), flags=_FUSE)
            total = builder.fadd(_load(builder, target, i, kind), term, flags=_FUSE)
            builder.store(total, _at(builder, target, i, kind), align=8)

        _each(builder, arguments[3], body)

    return numba.void(out, numba.float64, a, numba.intp), generate


@intrinsic
def dot(typing_context: Any, a: Any, b: Any, size: Any) -> Any:
    """a[:size] @ b[:size]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays, count = pointers(builder, signature, arguments), arguments[2]
        sums = {k: cgutils.alloca_once_value(builder, k(None)) for k in (_WIDE, _HALF, _DOUBLE)}

        def body(i: Any, kind: Any) -> None:
            _accumulate(builder, sums[kind], *(_load(builder, data, i, kind) for data in arrays))

        def folded(vector: Any) -> Any:
            """The sum of its two halves."""
            lanes = vector.type.count // 2
            picks = ir.VectorType(ir.IntType(32), lanes)
            halves = (picks(list(range(start, start + lanes))) for start in (0, lanes))
            return builder.fadd(*(builder.shuffle_vector(vector, vector, half) for half in halves))

        def gather() -> None:
            half = builder.fadd(folded(builder.load(sums[_WIDE])), builder.load(sums[_HALF]))
            builder.store(builder.extract_element(folded(folded(half)), _INDEX(0)), sums[_DOUBLE])

        _each(builder, count, body, then=gather)
        return builder.load(sums[_DOUBLE])

    return numba.float64(a, b, numba.intp), generate


@intrinsic
def combine(typing_context: Any, out: Any, weights: Any, B: Any, width: Any) -> Any:
    """out[:width] = weights @ B[: len(weights), :width]. The sums stay in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, factors, matrix = pointers(builder, signature, arguments)
        count, stride = shape_of(builder, arguments[1])[0], shape_of(builder, arguments[2])[1]

        def body(column: Any, kind: Any) -> None:
            # Several sums, so that an addition need not wait for the one before.
            ways = 4 if kind == _WIDE else 1
            sums = [cgutils.alloca_once_value(builder, kind(None)) for _ in range(ways)]

            def add(first: Any, totals: list[Any]) -> None:
                for offset, total in enumerate(totals):
                    j = builder.add(first, _INDEX(offset))
                    weight = _repeated(builder, _load(builder, factors, j, _DOUBLE), kind)
                    row = _load(builder, matrix, builder.add(builder.mul(j, stride), column), kind)
                    _accumulate(builder, total, weight, row)

            rest = builder.and_(count, _INDEX(ways - 1))
            _loop(builder, _INDEX(0), rest, 1, lambda j: add(j, sums[:1]))
            _loop(builder, rest, count, ways, lambda j: add(j, sums))
            total = functools.reduce(builder.fadd, map(builder.load, sums))
            builder.store(total, _at(builder, target, column, kind), align=8)

        _each(builder, arguments[3], body)

    return numba.void(out, weights, B, numba.intp), generate
