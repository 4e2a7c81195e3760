"""The matrix exponential and its integrals, inside a kernel. No gain is too stiff for them."""

import math

import numpy as np

from .jit import routine
from .records import Matrix, record
from .vectors import add_scaled, copy, fill


@record
class Exponential:
    """Under ż = Az + b₀ + (b₁ − b₀) t/h, z(h) = E z(0) + h φ₁ b₀ + h φ₂ (b₁ − b₀)."""

    E: Matrix
    phi1: Matrix
    phi2: Matrix
    scratch: Matrix

    @classmethod
    def room(cls, n: int) -> "Exponential":
        return cls(*np.zeros((4, n, n)))


@routine
def _product(out: Matrix, factor: float, A: Matrix, B: Matrix, diagonal: float) -> None:
    """out = factor · A @ B + diagonal · I"""
    n = len(A)
    for i in range(n):
        fill(out[i], 0.0, n)
        for j in range(n):
            add_scaled(out[i], factor * A[i, j], B[j], n)
        out[i, i] += diagonal


@routine
def exponentiate(A: Matrix, h: float, out: Exponential) -> None:
    """A Taylor series gives the three matrices for a short step, and doubling extends them to h.

    The doubling works on E − I. Mixed units make the step far shorter than it need be, and I would
    then swamp the rest.
    """
    n, E, phi1, phi2, scratch = len(A), out.E, out.phi1, out.phi2, out.scratch
    size = 0.0
    for i in range(n):
        for j in range(n):
            size += A[i, j] ** 2
    size = math.sqrt(size) * h
    doublings = math.ceil(np.log2(size)) + 2 if 0.25 < size < 1e300 else 0
    h /= 2.0**doublings
    for i in range(n):
        fill(phi2[i], 0.0, n)
    for order in range(13, 1, -1):  # Horner's rule.
        _product(scratch, h / order, A, phi2, 1.0 / order)
        for i in range(n):
            copy(phi2[i], scratch[i], n)
    _product(phi1, h, A, phi2, 1.0)
    _product(E, h, A, phi1, 0.0)
    for _ in range(doublings):
        _product(scratch, 0.25, phi1, phi1, 0.0)
        for i in range(n):
            add_scaled(scratch[i], 0.5, phi2[i], n)
            copy(phi2[i], scratch[i], n)
        _product(scratch, 0.5, E, phi1, 0.0)
        for i in range(n):
            add_scaled(phi1[i], 1.0, scratch[i], n)
        _product(scratch, 1.0, E, E, 0.0)
        for i in range(n):
            add_scaled(scratch[i], 2.0, E[i], n)
            copy(E[i], scratch[i], n)
    for i in range(n):
        E[i, i] += 1.0
