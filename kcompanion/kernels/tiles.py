"""Products of matrices, a tile at a time, with the tile's sums in registers.

BLAS does the same, but first copies both matrices. Below some hundred rows that does not pay.
A tile that overhangs a matrix repeats its last row.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils

from .intrinsics import intrinsic
from .loops import DOUBLE, HALF, INDEX, accumulate, at, each, load, loop, repeated
from .views import shape_of, start_of

# Twelve sums of four numbers fill the registers of a processor with AVX2.
ACROSS, DOWN, COMBINED = 4, 3, 6


def _indices(builder: Any, matrix: Any, first: Any, count: int) -> list[Any]:
    last = builder.sub(shape_of(builder, matrix)[0], INDEX(1))
    wanted = (builder.add(first, INDEX(offset)) for offset in range(count))
    return [builder.select(builder.icmp_signed("<", i, last), i, last) for i in wanted]


def _row(builder: Any, matrix: Any, index: Any) -> Any:
    return builder.gep(
        start_of(builder, matrix), [builder.mul(index, shape_of(builder, matrix)[1])]
    )


def _totals(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sum of each vector, side by side."""

    def paired(u: Any, v: Any, *picks: list[int]) -> Any:
        mask = ir.VectorType(ir.IntType(32), 4)
        return builder.fadd(*(builder.shuffle_vector(u, v, mask(pick)) for pick in picks))

    halves = (paired(u, v, [0, 4, 2, 6], [1, 5, 3, 7]) for u, v in ((a, b), (c, d)))
    return paired(*halves, [0, 1, 6, 7], [2, 3, 4, 5])


@intrinsic
def dots(typing_context: Any, out: Any, A: Any, i: Any, B: Any, j: Any, width: Any) -> Any:
    """out[a, b] = A[a, :width] @ B[b, :width], for DOWN rows a from i and ACROSS rows b from j."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, A, i, B, j, width = arguments
        down, across = _indices(builder, A, i, DOWN), _indices(builder, B, j, ACROSS)
        rows = [_row(builder, A, a) for a in down], [_row(builder, B, b) for b in across]

        sums = [[cgutils.alloca_once_value(builder, HALF(None)) for _ in across] for _ in down]

        def add(read: Callable[[Any], Any]) -> None:
            left, right = (list(map(read, side)) for side in rows)
            for b, a in itertools.product(range(ACROSS), range(DOWN)):
                accumulate(builder, sums[a][b], left[a], right[b])

        def alone(row: Any, k: Any) -> Any:
            return builder.insert_element(HALF(None), load(builder, row, k, DOUBLE), INDEX(0))

        whole = builder.and_(width, INDEX(-4))
        loop(builder, INDEX(0), whole, 4, lambda k: add(lambda row: load(builder, row, k, HALF)))
        loop(builder, whole, width, 1, lambda k: add(lambda row: alone(row, k)))
        for a, vectors in zip(down, sums):
            totals, row = _totals(builder, *map(builder.load, vectors)), _row(builder, out, a)
            for lane, b in enumerate(across):
                builder.store(builder.extract_element(totals, INDEX(lane)), builder.gep(row, [b]))

    return numba.void(out, A, numba.intp, B, numba.intp, numba.intp), generate


def _combination(subtracts: bool) -> Any:
    @intrinsic
    def tile(typing_context: Any, out: Any, i: Any, A: Any, B: Any, width: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            out, i, A, B, width = arguments
            indices = _indices(builder, out, i, COMBINED)

            def weight(a: Any, k: Any) -> Any:
                if subtracts:
                    return builder.fneg(load(builder, _row(builder, A, k), a, DOUBLE))
                return load(builder, _row(builder, A, a), k, DOUBLE)

            def body(column: Any, kind: Any) -> None:
                places = [at(builder, _row(builder, out, a), column, kind) for a in indices]
                starts = [builder.load(p, align=8) if subtracts else kind(None) for p in places]
                sums = [cgutils.alloca_once_value(builder, start) for start in starts]

                def add(k: Any) -> None:
                    row = load(builder, _row(builder, B, k), column, kind)
                    for a, total in zip(indices, sums):
                        accumulate(builder, total, repeated(builder, weight(a, k), kind), row)

                loop(builder, INDEX(0), shape_of(builder, A)[not subtracts], 1, add)
                for total, place in zip(sums, places):
                    builder.store(builder.load(total), place, align=8)

            each(builder, width, body)

        return numba.void(out, numba.intp, A, B, numba.intp), generate

    return tile


# Both take (out, i, A, B, width), and work on COMBINED rows of out from i, in its first columns.
set_product = _combination(subtracts=False)  # out = A @ B
subtract_transposed = _combination(subtracts=True)  # out -= A.T @ B
