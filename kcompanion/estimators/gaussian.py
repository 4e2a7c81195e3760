"""The measurement update that every Kalman filter here shares, and its report.

A filter says how y depends on x by filling the first rows of a `Belief`. The rest is the same
for all: with the innovation e = y − ŷ,

    K = cov(x, y) cov(y)⁻¹,    x̂ ← x̂ + K e,    P ← P − K cov(y, x).
"""

import math

import numpy as np

from ..core.checks import Array
from ..kernels.algebra import wrap
from ..kernels.jit import block
from ..kernels.records import Integers, Matrix, Vector, record
from ..kernels.roots import condition, correct
from ..kernels.vectors import copy, dot, fill
from .contract import Results, Samples


@record
class Belief:
    """A Gaussian state before a measurement, and its joint distribution with the outputs.

    The joint vector is (y, x), and then anything else that y tells about. The first columns of
    its root are those of ``root``.
    """

    x: Vector
    root: Matrix
    mean: Vector  # Of the joint vector.
    rows: Matrix  # A root of its covariance.
    gains: Matrix  # Each channel's, on the joint vector.
    variances: Vector  # Of each channel's innovation.
    started: bool  # Whether there has been a sample, from which to predict.
    held: Vector  # That sample's input.

    @classmethod
    def start(
        cls, x0: Array, root: Array, outputs: int, inputs: int, width: int, more: int = 0
    ) -> "Belief":
        size = outputs + len(x0) + more
        return cls(
            x0, root, np.zeros(size), np.zeros((size, width)), np.zeros((outputs, size)),
            np.zeros(outputs), False, np.zeros(inputs),
        )  # fmt: skip


@record
class Readout:
    """Which entries of the state the results show, and whether before or after the update."""

    entries: Integers
    predictor: bool


@block
def join_state(belief: Belief) -> None:
    """Put the state's root below that of the outputs."""
    n, m, width = len(belief.x), len(belief.variances), belief.rows.shape[1]
    for i in range(n):
        copy(belief.rows[m + i], belief.root[i], n)
        fill(belief.rows[m + i, n:], 0.0, width - n)


@block
def _report(belief: Belief, readout: Readout, x: Vector, P: Matrix) -> bool:
    m, entries, trace = len(belief.variances), readout.entries, 0.0
    rows = belief.rows[m:]
    for i in range(len(x)):
        x[i] = belief.mean[m + entries[i]]
        for j in range(i + 1):
            P[i, j] = P[j, i] = dot(rows[entries[i]], rows[entries[j]], rows.shape[1])
        trace += P[i, i] + x[i]
    return math.isfinite(trace)


@block
def update(belief: Belief, readout: Readout, samples: Samples, results: Results, k: int) -> bool:
    """Take in sample k and write row k. Returns whether that row is finite."""
    y, mean, m = samples.y[k], belief.mean, len(belief.variances)
    join_state(belief)
    copy(mean[m:], belief.x, len(belief.x))
    for i in range(m):
        error = y[i] - mean[i]
        results.residual[k, i] = wrap(error) if samples.angles[i] else error
        mean[i] = -results.residual[k, i]
    if readout.predictor and not _report(belief, readout, results.x[k], results.P[k]):
        return False
    condition(belief.rows, belief.rows.shape[1], y, belief.gains, belief.variances)
    correct(mean, belief.gains, belief.variances)
    belief.started = True
    copy(belief.held, samples.u[k], len(belief.held))
    return readout.predictor or _report(belief, readout, results.x[k], results.P[k])
