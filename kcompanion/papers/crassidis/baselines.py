"""The predictive filter and its rivals on the spring, each tuned on other seeds."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

import kcompanion as kc

from ...core.checks import Array
from ..display import warnings_ignored
from ..systems import rms, tuning
from .experiment import (
    MODES,
    SIGMA,
    TRUE,
    WINDOW,
    WRONG,
    X0,
    Constants,
    G,
    Window,
    interval_means,
    spring,
    truth,
)

DT = 0.1
WHITE, HELD = "EKF, white force noise", "EKF, held force noise"
AUGMENTED, RATE = "EKF, d as a state", "EKF, d and its rate as states"
CONSTANTS = "EKF, c₂ and c₃ as states"
NO_MODEL, DIFFERENCED = "Kalman, no model", "Differenced measurements"
KALMAN = WHITE, HELD, AUGMENTED, RATE, CONSTANTS, NO_MODEL
TUNING_SEEDS = range(1000, 1005)


class Case(NamedTuple):
    """The paper's example, or a change to it."""

    real: Constants = TRUE
    told: Constants = WRONG
    sigma: float = SIGMA
    jump: float = 0  # The size of an unmodelled force that changes its sign every 2.5 s.
    window: Window = WINDOW


PAPER = Case()


@functools.cache
def _motion(case: Case) -> tuple[Array, Array]:
    """The true states and model error."""
    real, u = spring(case.real), sp.Symbol("u", real=True)
    plant = kc.ContinuousModel(real.x, [real.f[0], real.f[1] + u], real.h, [u])
    force = case.jump * (-1.0) ** (np.arange(10 * len(truth(0).t) - 9) // 250)
    x = plant.simulate(X0, force, dt=DT / 10).x
    lack = (real.sample(x)["xdot"] - spring(case.told).sample(x)["xdot"])[:, 1]
    return x[::10], interval_means(lack) + force[::10]


@functools.cache
def measured(case: Case, seed: int) -> kc.Trajectory:
    """A seed has the same noise in every case, but for its scale."""
    paper, x = truth(seed), _motion(case)[0]
    noise = (paper.y - paper.x[:, :1]) * case.sigma / SIGMA
    return kc.Trajectory(y=x[:, :1] + noise, x=x, t=paper.t)


@functools.cache
def _model(kind: str, case: Case) -> tuple[kc.ContinuousModel, Callable[..., Array]]:
    """The model, and what it adds to the wrong spring's force: its estimate of d."""
    wrong, (a, b) = spring(case.told, case.sigma), sp.symbols("a b", real=True)
    x1 = wrong.x[0]
    choices = [
        ([], [], 0),
        ([], [], 0),
        ([a], [0], a),
        ([a, b], [b, 0], a),
        ([a, b], [0, 0], a * x1 + b * x1**3),
        ([a], [0], a - wrong.f[1]),  # The spring cancels, and a is the whole acceleration.
    ]
    extra, rates, force = choices[KALMAN.index(kind)]
    model = kc.ContinuousModel(
        [*wrong.x, *extra], [wrong.f[0], wrong.f[1] + force, *rates], [x1], R=wrong.R
    )
    return model, sp.lambdify(model.x, force)


def _kalman(kind: str, case: Case, q: float) -> kc.ExtendedKalmanFilter:
    """Noise of intensity q drives the last state of the chain, or both constants."""
    model = _model(kind, case)[0]
    n = len(model.x)
    powers = np.arange(n)[::-1]
    reach = DT**powers / np.array([1, 1, 2, 6])[powers]
    Q = q * DT * np.outer(reach, reach) / (powers[:, None] + powers + 1)
    if kind == HELD:  # The shape that the predictive filter's own correction has.
        Q = q * DT * np.outer(reach, reach) / np.outer(powers + 1, powers + 1)
    if kind == CONSTANTS:
        Q = q * DT * np.diag([0, 0, 1, 1])
    doubt = float(WRONG[1] - TRUE[1]) ** 2  # It knows only that the error may be this large.
    P0 = [1e-6, 1e-6, doubt, doubt][:n]
    return kc.ExtendedKalmanFilter(model.discretize(DT, Q), [*X0, 0, 0][:n], P0)


class _HeldForce(NamedTuple):
    """The EKF that takes d to be white and held, with its estimate of d from the next residual."""

    case: Case
    q: float

    def run(self, log: kc.Trajectory) -> kc.Estimate:
        x = _kalman(HELD, self.case, self.q).run(log).x
        variance, residual = self.q / DT, (log.y - x[:, :1])[1:, 0]
        d = variance * DT**2 / 2 * residual / self.case.sigma**2  # W⁻¹ (ΛS)ᵀ R⁻¹ e
        return kc.Estimate(t=log.t, x=x, d=np.append(d, np.nan)[:, None])


class _Differenced(NamedTuple):
    span: int

    def run(self, log: kc.Trajectory) -> kc.Estimate:
        y, k = log.y[:, 0], np.arange(len(log.y))
        back = k.clip(1, self.span)  # Fewer samples at the start.
        x = np.column_stack([y, (y - y[(k - back).clip(0)]) / (back * DT)])
        return kc.Estimate(t=log.t, x=x)


@functools.cache
def _build(kind: str, case: Case, setting: float) -> Any:
    if kind in MODES:
        model = spring(case.told, case.sigma)
        return kc.PredictiveFilter(model, G, setting, X0, hold=MODES[kind].hold)
    if kind == HELD:
        return _HeldForce(case, setting)
    return _Differenced(int(setting)) if kind == DIFFERENCED else _kalman(kind, case, setting)


def _grid(kind: str, case: Case) -> list[float]:
    """The span in samples, or the weight or the noise's intensity by half decades."""
    if kind == DIFFERENCED:
        return list(range(1, 16))
    if kind in MODES:
        return list(np.logspace(-2, 6, 17) * (SIGMA / case.sigma) ** 2)
    return list(np.logspace(-10, 6, 33))


def _error(kind: str, case: Case, quantity: str, found: kc.Estimate, log: kc.Trajectory) -> float:
    rows = case.window.rows()
    if quantity == "state":  # On the velocity alone, a filter could win with a false position.
        return rms((found.x[:, :2] - log.x)[rows] / log.x[rows].std(axis=0))
    if quantity != "d":
        return rms((found.x[:, :2] - log.x)[rows, ("x1", "x2").index(quantity)])
    if found.d is not None:
        return rms((found.d[:, 0] - _motion(case)[1])[rows])
    # The mean over an interval. Like the predictive filter's, it uses the measurement at its end.
    force, end = _model(kind, case)[1], found.x[1:]
    start = np.hstack([found.x[:-1, :2], end[:, 2:]])
    if kind == RATE:
        start[:, 2] -= DT * end[:, 3]
    return rms(((force(*start.T) + force(*end.T)) / 2 - _motion(case)[1][:-1])[rows])


@functools.cache
def best_setting(kind: str, goal: str = "state", case: Case = PAPER) -> float:
    """The one with the least error in the state, or in d."""
    return tuning(
        lambda setting: _build(kind, case, setting),
        {"setting": _grid(kind, case)},
        [measured(case, seed) for seed in TUNING_SEEDS],
        functools.partial(_error, kind, case, goal),
        np.median,
    ).settings["setting"]


@functools.cache
def _estimate(kind: str, case: Case, setting: float, seed: int) -> kc.Estimate:
    with warnings_ignored():  # A filter that rings is scored for it.
        return _build(kind, case, setting).run(measured(case, seed))


def rmse(kind: str, quantity: str, seed: int, case: Case = PAPER, goal: str = "state") -> float:
    """Of x1, x2 or d, with the setting that is best for the goal. NaN if there is no d."""
    if quantity == "d" and kind in (WHITE, DIFFERENCED):
        return np.nan
    try:
        found = _estimate(kind, case, best_setting(kind, goal, case), seed)
    except kc.DivergenceError:
        return np.inf
    return _error(kind, case, quantity, found, measured(case, seed))


def _by_constraint(mode: str, case: Case, seed: int, start: int) -> float:
    """The RMSE of d at the weight that meets the covariance constraint from that row on."""
    log, model = measured(case, seed), spring(case.told, case.sigma)
    try:
        with warnings_ignored():
            w = kc.tune_weight(model, log, G=G, x0=X0, start=start, hold=MODES[mode].hold)
    except kc.InfeasibleError:
        return np.inf
    return _error(mode, case, "d", _estimate(mode, case, w, seed), log)


def _likeliest(case: Case, seed: int) -> tuple[kc.Estimate, Array]:
    """The EKF with d as a state, and its smoother's d for each interval."""

    def likelihood(q: float) -> float:
        return float(np.asarray(_estimate(AUGMENTED, case, q, seed).log_likelihood))

    q = max(_grid(AUGMENTED, case), key=likelihood)
    d = _build(AUGMENTED, case, q).smooth(measured(case, seed)).x[:, 2]
    return _estimate(AUGMENTED, case, q, seed), np.append((d[1:] + d[:-1]) / 2, np.nan)


@functools.cache
def _like_the_smoother(case: Case) -> tuple[str, float]:
    """The way and the weight with which d is nearest the smoother's, on an earlier log."""
    seed = TUNING_SEEDS[0]
    smoothed = _likeliest(case, seed)[1]

    def gap(setting: tuple[str, float]) -> float:
        try:
            d = np.asarray(_estimate(setting[0], case, setting[1], seed).d)[:, 0]
        except kc.DivergenceError:
            return np.inf
        return float(f"{rms((d - smoothed)[WINDOW.rows()]):.6g}")

    return min(((mode, w) for mode in MODES for w in _grid(mode, case)), key=gap)


def blind_errors(case: Case, seed: int) -> dict[str, float]:
    """The RMSE of d when each estimator is tuned as a user must tune it, with no true d.

    The constraint gets the better of two stretches, from 2 s and from 15 s.
    """
    log, rows, actual = measured(case, seed), case.window.rows(), _motion(case)[1]
    (filtered, smoothed), (mode, w) = _likeliest(case, seed), _like_the_smoother(case)
    return {m: min(_by_constraint(m, case, seed, start) for start in (20, 150)) for m in MODES} | {
        "fitted": _error(mode, case, "d", _estimate(mode, case, w, seed), log),
        "EKF": _error(AUGMENTED, case, "d", filtered, log),
        "smoother": rms((smoothed - actual)[rows]),
        "zero": rms(actual[rows]),
    }
