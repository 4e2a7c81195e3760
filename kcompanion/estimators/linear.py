"""The steps of the Kalman recursion on a linear system, for the filter and for FIR windows."""

import numpy as np
from scipy.linalg import block_diag

from ..core import checks
from ..core.checks import Array
from ..kernels.algebra import add_product, multiply
from ..kernels.jit import block
from ..kernels.records import Matrix, Vector, record
from ..kernels.roots import triangularize
from ..kernels.vectors import add_scaled, copy, fill
from ..models.linear import LinearModel
from .gaussian import Belief


@record
class System:
    """x⁺ = A x + B u + w and y = C x + D u + v, with a root of cov(v, w) in three blocks.

    If w is correlated with v, a measurement tells about that part of w. It then joins the
    belief's joint vector, as its last entries.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    sensor: Matrix  # The root of v.
    shared: Matrix  # The root of w in the same columns. It has no rows if it would be zero.
    process: Matrix  # The root of the rest of w.

    @classmethod
    def of(cls, A: Array, B: Array, C: Array, D: Array, noise: Array) -> "System":
        """``noise`` is any root of cov(v, w)."""
        v, w = noise[: len(C)], noise[len(C) :]
        measured = v.any(axis=0)
        shared = w[:, measured] if w[:, measured].any() else w[:0, measured]
        return cls(A, B, C, D, v[:, measured], shared, w[:, ~measured & w.any(axis=0)])

    @classmethod
    def of_model(cls, model: LinearModel) -> "System":
        noise = block_diag(checks.root(model.R), model.G @ checks.root(model.Q))
        return cls.of(model.A, model.B, model.C, model.D, noise)

    def belief(self, x0: Array, root: Array) -> Belief:
        (m, inputs), width = self.D.shape, len(self.A) + self.sensor.shape[1]
        return Belief.start(x0, root, m, inputs, width, more=len(self.shared))

    def prediction(self) -> "Prediction":
        n = len(self.A)
        width = n + self.sensor.shape[1] + self.process.shape[1]
        return Prediction(rows=np.zeros((n, width)), gains=np.zeros(n))


@record
class Prediction:
    """Room for a wide root of the next state's covariance, and for making it square."""

    rows: Matrix
    gains: Vector


@block
def output_mean(system: System, x: Vector, u: Vector, mean: Vector) -> None:
    """ŷ = C x + D u, and zero for the rest of the joint vector."""
    fill(mean, 0.0, len(mean))
    add_product(mean, system.C, x)
    add_product(mean, system.D, u)


@block
def output_root(system: System, belief: Belief) -> None:
    """cov(y) = C P Cᵀ + R"""
    rows, n, noises = belief.rows, len(system.A), system.sensor.shape[1]
    multiply(rows, system.C, belief.root, n)
    for i in range(len(system.C)):
        copy(rows[i, n:], system.sensor[i], noises)
    first = len(rows) - len(system.shared)
    for i in range(len(system.shared)):
        fill(rows[first + i], 0.0, n)
        copy(rows[first + i, n:], system.shared[i], noises)


@block
def next_mean(system: System, mean: Vector, u: Vector, x: Vector) -> None:
    """x ← A x + B u + w, from the mean of the joint vector."""
    fill(x, 0.0, len(x))
    copy(x, mean[len(mean) - len(system.shared) :], len(system.shared))
    add_product(x, system.A, mean[len(system.C) :])
    add_product(x, system.B, u)


@block
def next_root(system: System, belief: Belief, ahead: Prediction) -> None:
    """P ← A P Aᵀ + Q, from the root of the joint vector."""
    rows, width = belief.rows, belief.rows.shape[1]
    multiply(ahead.rows, system.A, rows[len(system.C) :], width)
    first = len(rows) - len(system.shared)
    for i in range(len(system.shared)):
        add_scaled(ahead.rows[i], 1.0, rows[first + i], width)
    for i in range(len(system.A)):
        copy(ahead.rows[i, width:], system.process[i], system.process.shape[1])
    triangularize(belief.root, ahead.rows, ahead.rows.shape[1], ahead.gains)
