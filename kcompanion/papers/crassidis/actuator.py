"""Relative degree 3: a damped spring whose unknown input passes through a slow actuator."""

import functools

import numpy as np
import sympy as sp

import kcompanion as kc

from ...core.checks import Array
from ..display import warnings_ignored
from ..systems import rms
from .experiment import SIGMA

SAMPLE_TIMES = 0.25, 0.1, 0.02
SHARES = 0.999, 0.5, 0.1, 0.01, 0.001, 0.0001, 0.00001  # Of the innovation that d closes.


@functools.cache
def _models() -> tuple[kc.ContinuousModel, ...]:
    """What the filter is told, the real system, and the model with d as a fourth state."""
    *x, d = sp.symbols("x1 x2 x3 d", real=True)
    f = [x[1], -4 * x[0] - 2 * x[1] + x[2], -5 * x[2]]
    pushed = [*f[:2], f[2] + d]
    return (
        kc.ContinuousModel(x, f, x[:1], R=SIGMA**2),
        kc.ContinuousModel(x, pushed, x[:1], [d], R=SIGMA**2),
        kc.ContinuousModel([*x, d], [*pushed, 0], x[:1], R=SIGMA**2),
    )


def measure(dt: float, seed: int) -> dict[str, float]:
    """The RMSE of d = sin t from 3 s to 30 s: with d re-evaluated, and by an EKF."""
    told, real, augmented = _models()
    log = real.simulate(np.zeros(3), np.sin(np.arange(0, 30, dt)), dt=dt, seed=seed)

    def error(d: Array) -> float:
        return min(rms((d - log.u[:-1, 0])[round(3 / dt) :]), 1000)

    def predictive(g: float) -> float:
        w = (dt**3 / 6 / SIGMA) ** 2 * (1 - g) / g
        estimator = kc.PredictiveFilter(told, [0, 0, 1], w, np.zeros(3), dt, hold=False)
        try:
            with warnings_ignored():
                return error(np.asarray(estimator.run(log.y).d)[:-1, 0])
        except kc.DivergenceError:
            return 1000

    def ekf(q: float) -> kc.Estimate:
        model = augmented.discretize(dt, density=[0, 0, 0, q])
        return kc.ExtendedKalmanFilter(model, np.zeros(4), [1e-6, 1e-6, 1e-6, 1]).run(log.y)

    likeliest = max(map(ekf, np.logspace(-3, 2, 11)), key=lambda found: found.log_likelihood)
    return {f"g = {g:g}": predictive(g) for g in SHARES} | {"EKF": error(likeliest.x[1:, 3])}
