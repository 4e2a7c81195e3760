"""The loops that compiled arithmetic on vectors is made of."""

import functools
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils

from .intrinsics import intrinsic, pointers
from .loops import (
    DOUBLE,
    FUSE,
    HALF,
    INDEX,
    WIDE,
    accumulate,
    at,
    each,
    folded,
    load,
    loop,
    repeated,
    summed,
)
from .views import shape_of


@intrinsic
def fill(typing_context: Any, out: Any, value: Any, size: Any) -> Any:
    """out[:size] = value"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        (target,), (_, number, count) = pointers(builder, signature, arguments), arguments

        def body(i: Any, kind: Any) -> None:
            where = at(builder, target, i, kind)
            builder.store(repeated(builder, number, kind), where, align=8)

        each(builder, count, body)

    return numba.void(out, numba.float64, numba.intp), generate


@intrinsic
def copy(typing_context: Any, out: Any, a: Any, size: Any) -> Any:
    """out[:size] = a[:size]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, source = pointers(builder, signature, arguments)

        def body(i: Any, kind: Any) -> None:
            builder.store(load(builder, source, i, kind), at(builder, target, i, kind), align=8)

        each(builder, arguments[2], body)

    return numba.void(out, a, numba.intp), generate


@intrinsic
def scale(typing_context: Any, out: Any, factor: Any) -> Any:
    """out *= factor"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        (target,), (size,) = (
            pointers(builder, signature, arguments),
            shape_of(builder, arguments[0]),
        )

        def body(i: Any, kind: Any) -> None:
            factors = repeated(builder, arguments[1], kind)
            product = builder.fmul(factors, load(builder, target, i, kind))
            builder.store(product, at(builder, target, i, kind), align=8)

        each(builder, size, body)

    return numba.void(out, numba.float64), generate


@intrinsic
def add_scaled(typing_context: Any, out: Any, factor: Any, a: Any, size: Any) -> Any:
    """out[:size] += factor * a[:size]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, source = pointers(builder, signature, arguments)

        def body(i: Any, kind: Any) -> None:
            factors = repeated(builder, arguments[1], kind)
            term = builder.fmul(factors, load(builder, source, i, kind), flags=FUSE)
            total = builder.fadd(load(builder, target, i, kind), term, flags=FUSE)
            builder.store(total, at(builder, target, i, kind), align=8)

        each(builder, arguments[3], body)

    return numba.void(out, numba.float64, a, numba.intp), generate


@intrinsic
def dot(typing_context: Any, a: Any, b: Any, size: Any) -> Any:
    """a[:size] @ b[:size]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays, count = pointers(builder, signature, arguments), arguments[2]
        sums = {k: cgutils.alloca_once_value(builder, k(None)) for k in (WIDE, HALF, DOUBLE)}

        def body(i: Any, kind: Any) -> None:
            accumulate(builder, sums[kind], *(load(builder, data, i, kind) for data in arrays))

        def gather() -> None:
            half = builder.fadd(folded(builder, builder.load(sums[WIDE])), builder.load(sums[HALF]))
            builder.store(summed(builder, half), sums[DOUBLE])

        each(builder, count, body, then=gather)
        return builder.load(sums[DOUBLE])

    return numba.float64(a, b, numba.intp), generate


@intrinsic
def combine(typing_context: Any, out: Any, weights: Any, B: Any, width: Any) -> Any:
    """out[:width] = weights @ B[: len(weights), :width]. The sums stay in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, factors, matrix = pointers(builder, signature, arguments)
        count, stride = shape_of(builder, arguments[1])[0], shape_of(builder, arguments[2])[1]

        def body(column: Any, kind: Any) -> None:
            # Several sums, so that an addition need not wait for the one before.
            ways = 4 if kind == WIDE else 1
            sums = [cgutils.alloca_once_value(builder, kind(None)) for _ in range(ways)]

            def add(first: Any, totals: list[Any]) -> None:
                for offset, total in enumerate(totals):
                    j = builder.add(first, INDEX(offset))
                    weight = repeated(builder, load(builder, factors, j, DOUBLE), kind)
                    row = load(builder, matrix, builder.add(builder.mul(j, stride), column), kind)
                    accumulate(builder, total, weight, row)

            rest = builder.and_(count, INDEX(ways - 1))
            loop(builder, INDEX(0), rest, 1, lambda j: add(j, sums[:1]))
            loop(builder, rest, count, ways, lambda j: add(j, sums))
            total = functools.reduce(builder.fadd, map(builder.load, sums))
            builder.store(total, at(builder, target, column, kind), align=8)

        each(builder, arguments[3], body)

    return numba.void(out, weights, B, numba.intp), generate


@intrinsic
def nonzero_bits(typing_context: Any, a: Any) -> Any:
    """Bit i is set if a[i] is not zero. There is room for 64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (data,), (size,) = pointers(builder, signature, arguments), shape_of(builder, arguments[0])
        bits = cgutils.alloca_once_value(builder, INDEX(0))

        def body(i: Any, kind: Any) -> None:
            flags = builder.fcmp_unordered("!=", load(builder, data, i, kind), kind(None))
            flags = builder.bitcast(flags, ir.IntType(getattr(kind, "count", 1)))
            placed = builder.shl(builder.zext(flags, INDEX), i)
            builder.store(builder.or_(builder.load(bits), placed), bits)

        each(builder, size, body)
        return builder.load(bits)

    return numba.int64(a), generate
