"""One adaptive integrator for every continuous model: Dormand and Prince's order 5(4) pair."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..kernels.intrinsics import call
from ..kernels.jit import block, routine
from ..kernels.records import Function, Matrix, Vector, record
from ..kernels.vectors import add_scaled, copy

Context = TypeVar("Context")

_STAGES = np.array([
    [1 / 5, 0, 0, 0, 0, 0],
    [3 / 40, 9 / 40, 0, 0, 0, 0],
    [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
])  # fmt: skip
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])

TOLERANCE = 1e-9  # Relative error per step.
MOST_STEPS = 10_000  # Per interval. Steps this short are accepted, so sign(x) cannot stall it.


@record
class Flow:
    """The integrator's room."""

    slopes: Matrix  # One for each stage.
    trial: Vector

    @classmethod
    def room(cls, size: int) -> "Flow":
        return cls(slopes=np.zeros((7, size)), trial=np.zeros(size))


@block
def _relative_error(x: Vector, flow: Flow, h: float, floor: float) -> float:
    """The step's error in tolerances. No state counts as less than ``floor`` times the largest."""
    largest = worst = 0.0
    for i in range(len(x)):
        largest = max(largest, abs(x[i]))
    for i in range(len(x)):
        error = 0.0
        for stage in range(7):
            error += _ERROR[stage] * flow.slopes[stage, i]
        if not math.isfinite(error):
            return math.inf
        size = max(abs(x[i]), abs(flow.trial[i])) + floor * largest + 1e-280
        worst = max(worst, abs(h * error) / size)
    return worst / TOLERANCE


def integrator(
    slope: Callable[[Context, Vector, Vector], None],
) -> Callable[[Context, Vector, float, Flow], None]:
    """A block that advances x by dt, given the block ``slope(context, x, out)``."""

    @routine
    def integrate(context: Context, x: Vector, dt: float, flow: Flow) -> None:
        n, trial, slopes = len(x), flow.trial, flow.slopes
        left, h, shortest = dt, dt, dt / MOST_STEPS
        slope(context, x, slopes[0])
        while left > 0:
            h = min(max(h, shortest), left)
            for stage in range(6):
                copy(trial, x, n)
                for j in range(stage + 1):
                    add_scaled(trial, h * _STAGES[stage, j], slopes[j], n)
                slope(context, trial, slopes[stage + 1])
            # A state that is zero but for rounding never meets a relative tolerance, so short
            # steps measure it against the others.
            error = _relative_error(x, flow, h, 0.0 if h > dt / 64 else 1e-7)
            if error <= 1 or h <= shortest:
                copy(x, trial, n)
                copy(slopes[0], slopes[6], n)
                left -= h
                if error == math.inf:
                    x[0] = math.nan
                    return
            if left > 0:
                h *= min(5.0, max(0.2, 0.9 * (error + 1e-10) ** -0.2))

    return integrate


@block
def _compiled_slope(context: tuple[Function, Vector], x: Vector, out: Vector) -> None:
    field, u = context
    call(field, x, u, out)


_integrate = integrator(_compiled_slope)


@block
def advance(function: Function, dt: float, x: Vector, u: Vector, out: Vector, flow: Flow) -> None:
    """Apply a map to x, or with dt > 0 follow a vector field from x for that long."""
    if dt > 0:
        size = len(flow.trial)
        copy(out, x, size)
        _integrate((function, u), out[:size], dt, flow)
    else:
        call(function, x, u, out)
