"""Matrices inside a kernel. A ``width`` picks the leading part of each row."""

import math

import numpy as np

from .blas import HUGE, LARGE, LOWER, PLAIN, TRANSPOSED, dgemm, dsyrk
from .intrinsics import count_bits, rarely
from .jit import block, deferred
from .records import Matrix, Vector
from .tiles import ACROSS, COMBINED, DOWN, dots, set_product
from .vectors import add_scaled, combine, dot, fill, nonzero_bits


@block
def all_finite(a: Vector) -> bool:
    total = 0.0
    for i in range(len(a)):
        total += a[i]
    return math.isfinite(total)


@block
def _is_sparse(A: Matrix) -> bool:
    """Whether at most an eighth of its entries are not zero, as in most large Jacobians."""
    left = A.size // 8
    for i in range(len(A)):
        for j in range(0, A.shape[1], 64):
            left -= count_bits(nonzero_bits(A[i, j : j + 64]))
        if left < 0:
            return False
    return True


@deferred
def _multiply_large(out: Matrix, A: Matrix, B: Matrix, width: int) -> None:
    (rows, inner), stride = A.shape, out.shape[1]
    if _is_sparse(A):
        for i in range(rows):
            fill(out[i], 0.0, width)
            for first in range(0, inner, 64):
                bits = nonzero_bits(A[i, first : first + 64])
                while bits:  # Take off the lowest.
                    j, bits = first + count_bits(~bits & (bits - 1)), bits & (bits - 1)
                    add_scaled(out[i], A[i, j], B[j], width)
    elif inner * width > HUGE:
        dgemm((PLAIN, PLAIN, width, rows, inner, 1.0, B, B.shape[1], A, inner, 0.0, out, stride))
    else:
        for i in range(0, rows, COMBINED):
            set_product(out[:rows], i, A, B, width)


@block
def multiply(out: Matrix, A: Matrix, B: Matrix, width: int) -> None:
    """out[:, :width] = A @ B[:, :width]"""
    if rarely(A.size * width > LARGE):
        _multiply_large(out, A, B, width)
    else:
        for i in range(len(A)):
            combine(out[i], A[i], B, width)


@block
def add_product(out: Vector, A: Matrix, x: Vector) -> None:
    """out += A @ x"""
    for i in range(len(A)):
        out[i] += dot(A[i], x, A.shape[1])


@block
def used_width(rows: Matrix, width: int) -> int:
    """Without the zeros at the end, of which a triangular root has many."""
    used = 0
    for i in range(len(rows) - 1, -1, -1):
        end = width
        while end > used and rows[i, end - 1] == 0:
            end -= 1
        used = end
    return used


@deferred
def upper_gram(P: Matrix, rows: Matrix, width: int) -> None:
    """The upper triangle of `gram`, for large matrices."""
    n = len(P)
    if n * width > HUGE:
        dsyrk((LOWER, TRANSPOSED, n, width, 1.0, rows, rows.shape[1], 0.0, P, n))
        return
    for i in range(0, n, DOWN):
        used = used_width(rows[i : min(i + DOWN, n)], width)
        for j in range(i, n, ACROSS):
            dots(P, rows[:n], i, rows[:n], j, used)


@block
def gram(P: Matrix, rows: Matrix, width: int) -> bool:
    """P = rows @ rows.T, exactly symmetric. Returns whether it is finite."""
    trace, large = 0.0, P.size * width > LARGE
    if rarely(large):
        upper_gram(P, rows, width)
    for i in range(len(P)):
        for j in range(i + 1):
            P[j, i] = P[i, j] = P[j, i] if large else dot(rows[i], rows[j], width)
        trace += P[i, i]
    return math.isfinite(trace)


@block
def wrap(angle: float) -> float:
    return angle - 2 * math.pi * np.rint(angle / (2 * math.pi))
