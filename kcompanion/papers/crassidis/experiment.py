"""The mass, damper and spring of the paper's example."""

import functools
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.linalg import expm

import kcompanion as kc

from ...core.checks import Array
from ..display import warnings_ignored
from ..systems import rms

Constants = tuple[float, float, float]  # c₁, c₂ and c₃.
TRUE, WRONG = (10, 0.1, 3), (10, -100, 40)
X0, SIGMA, G = (-0.1, 0.1), 0.0005, (0, 1)
DURATION, SETTLING = 30.0, 2.0  # Seconds of a run, and those left out of its score.


class Setting(NamedTuple):
    dt: float
    w: float
    hold: bool
    c: Constants = WRONG  # What the filter is told.


PRINTED = Setting(0.1, 0.09, True)
READINGS = {
    "as printed, d held": PRINTED,
    "d re-evaluated": Setting(0.1, 0.09, False),
    "Δt = 0.01": Setting(0.01, 0.09, True),
    "Δt = 0.01, w = 0.009": Setting(0.01, 0.009, True),
    "Δt = 0.01, w = 0.009, d re-evaluated": Setting(0.01, 0.009, False),
}


@functools.cache
def spring(c: Constants = TRUE) -> kc.ContinuousModel:
    """(67) without d."""
    x1, x2 = sp.symbols("x1 x2", real=True)
    f = [x2, -c[0] * x2 * sp.Abs(x2) - c[1] * x1 - c[2] * x1**3]
    return kc.ContinuousModel([x1, x2], f, [x1], R=SIGMA**2)


@functools.cache
def truth(seed: int, dt: float = 0.1) -> kc.Trajectory:
    return spring().simulate(X0, dt=dt, steps=round(DURATION / dt) + 1, seed=seed)


def model_error(real: kc.ContinuousModel, wrong: kc.ContinuousModel, run: kc.Trajectory) -> Array:
    """The force that the wrong model lacks along a run, as its mean over each interval."""
    x = real.simulate(run.x[0], t=np.linspace(run.t[0], run.t[-1], 10 * len(run.t) - 9)).x
    d = (real.sample(x)["xdot"] - wrong.sample(x)["xdot"])[:, 1]
    return np.append(((d[1:] + d[:-1]) / 2).reshape(-1, 10).mean(axis=1), np.nan)


@functools.cache
def true_error(dt: float = 0.1) -> Array:
    return model_error(spring(), spring(WRONG), truth(0, dt))


def estimate(seed: int, setting: Setting = PRINTED, x0: Any = X0) -> Any:
    dt, w, hold, c = setting
    return kc.PredictiveFilter(spring(c), G, w, x0, hold=hold).run(truth(seed, dt))


@functools.cache
def tuned_weight(seed: int, setting: Setting) -> float:
    """The w that meets the covariance constraint, or infinity if none does."""
    dt, _, hold, c = setting
    try:
        with warnings_ignored():  # That the filter rings there is scored as the velocity's error.
            if scores(seed, setting._replace(w=0))["variance"] > 1:
                return np.inf  # The rule asks for a weight below zero.
            return kc.tune_weight(
                spring(c), truth(seed, dt), G=G, x0=X0, start=round(SETTLING / dt), hold=hold
            )
    except kc.InfeasibleError:
        return np.inf


@functools.cache
def scores(seed: int, setting: Setting = PRINTED) -> dict[str, float]:
    dt = setting.dt
    run, found, rows = truth(seed, dt), estimate(seed, setting), slice(round(SETTLING / dt), None)
    # Settled: a start from zero is within 5% of its first error of a start from the truth.
    from_zero = estimate(seed, setting, x0=(0, 0)).x
    waits = [
        dt * kc.recovery_time(from_zero[:, i], found.x[:, i], threshold=0.05 * abs(X0[i]))
        for i in (0, 1)
    ]
    return {
        "variance": kc.running_covariance(found.residual[rows])[-1].item() / SIGMA**2,
        "x1": rms((found.x - run.x)[rows, 0]),
        "x2": rms((found.x - run.x)[rows, 1]),
        "d": rms((found.d[:, 0] - true_error(dt))[rows]),
        "x1 settles": waits[0],
        "settles": max(waits),
        "d persists": kc.whiteness(found.d[rows]).correlation[0, 0],
        "white": kc.whiteness(found.residual[rows]).white,
    }


def loop_poles(w: float, dt: float = 0.1, sign: int = 1) -> Array:
    """The discrete poles of the filter's loop at the origin, with d held."""
    c2, r = WRONG[1], SIGMA**2
    step = expm(dt * np.array([[0, 1, 0], [-c2, 0, 1], [0, 0, 0]]))
    feedback = -2 * dt**2 / (dt**4 + 4 * r * w) * np.array([1 - c2 * dt**2 / 2, dt])  # (69)
    return np.linalg.eigvals(step[:2, :2] + sign * np.outer(step[:2, 2], feedback))


def loop_radius(w: float, sign: int = 1) -> float:
    return float(np.abs(loop_poles(w, sign=sign)).max())
