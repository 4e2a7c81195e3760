"""Matrices inside a kernel. A ``width`` picks the leading part of each row."""

import math

import numpy as np

from .jit import block
from .records import Matrix, Vector
from .vectors import combine, dot


@block
def all_finite(a: Vector) -> bool:
    total = 0.0
    for i in range(len(a)):
        total += a[i]
    return math.isfinite(total)


@block
def multiply(out: Matrix, A: Matrix, B: Matrix, width: int) -> None:
    """out[:, :width] = A @ B[:, :width]"""
    for i in range(len(A)):
        combine(out[i], A[i], B, width)


@block
def add_product(out: Vector, A: Matrix, x: Vector) -> None:
    """out += A @ x"""
    for i in range(len(A)):
        out[i] += dot(A[i], x, A.shape[1])


@block
def gram(P: Matrix, rows: Matrix, width: int) -> bool:
    """P = rows @ rows.T, exactly symmetric. Returns whether it is finite."""
    trace = 0.0
    for i in range(len(P)):
        for j in range(i + 1):
            P[i, j] = P[j, i] = dot(rows[i], rows[j], width)
        trace += P[i, i]
    return math.isfinite(trace)


@block
def wrap(angle: float) -> float:
    return angle - 2 * math.pi * np.rint(angle / (2 * math.pi))
