"""Matrices inside a kernel. A ``width`` picks the leading part of each row."""

import math

import numpy as np

from .blas import LARGE, PLAIN, TRANSPOSED, UPPER, dgemm, dsyrk
from .intrinsics import rarely
from .jit import block, deferred
from .records import Matrix, Vector
from .vectors import add_scaled, combine, dot, fill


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
        for j in range(A.shape[1]):
            left -= A[i, j] != 0
        if left < 0:
            return False
    return True


@deferred
def _multiply_large(out: Matrix, A: Matrix, B: Matrix, width: int) -> None:
    (rows, inner), stride = A.shape, out.shape[1]
    if not _is_sparse(A):
        dgemm((PLAIN, PLAIN, width, rows, inner, 1.0, B, B.shape[1], A, inner, 0.0, out, stride))
        return
    for i in range(rows):
        fill(out[i], 0.0, width)
        for j in range(inner):
            if A[i, j] != 0:
                add_scaled(out[i], A[i, j], B[j], width)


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


@deferred
def lower_gram(P: Matrix, rows: Matrix, width: int) -> None:
    """The lower triangle of `gram`, for large matrices."""
    dsyrk((UPPER, TRANSPOSED, len(P), width, 1.0, rows, rows.shape[1], 0.0, P, len(P)))


@block
def gram(P: Matrix, rows: Matrix, width: int) -> bool:
    """P = rows @ rows.T, exactly symmetric. Returns whether it is finite."""
    trace, large = 0.0, P.size * width > LARGE
    if rarely(large):
        lower_gram(P, rows, width)
    for i in range(len(P)):
        for j in range(i + 1):
            P[j, i] = P[i, j] = P[i, j] if large else dot(rows[i], rows[j], width)
        trace += P[i, i]
    return math.isfinite(trace)


@block
def wrap(angle: float) -> float:
    return angle - 2 * math.pi * np.rint(angle / (2 * math.pi))
