"""Cases outside the contest that limit the guide's advice: faulty sensors, and hard oscillators."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

import kcompanion as kc

from ...core.checks import Array
from ..display import warnings_ignored
from ..systems import errors, rms, tuning
from .arenas import FAULT, STEPS, SYSTEMS, System, arena, truth
from .contest import SEEDS, TUNING_SEEDS, choice_row

Rows = Iterator[dict[str, Any]]
Logs = list[kc.Trajectory]
Method = tuple[Callable[..., Any], dict[str, Any]]  # What builds it, and its grid.
SENSOR_FAULTS = "The sensor reads high", "The sensor sticks"
REMEDIES: dict[str, dict[str, Any]] = {
    "Larger Q or forgetting": {"q": [1, 10, 100, 1000], "forgetting": [1, 0.99, 0.97, 0.9]},
    "Larger R": {"r": [1, 3, 10, 30, 100, 1e3, 1e4]},
    "Gate": {"gate": [0.99, 0.999]},
}
OSCILLATOR = System("Oscillator")  # A name for the stored rows. It has no arena.
FILTERS = "EKF", "UKF", "Learnt EKF", "Koopman Kalman", "Koopman FIR"


def _tuned_rmse(method: Method, held_out: Logs, logs: Logs) -> Array:
    """On each log after sample 100, with the setting that is best on the held-out ones."""

    def cost(estimate: kc.Estimate, run: kc.Trajectory) -> float:
        return round(np.log(min(rms((estimate.x - run.x)[100:]), 1000)), 6)

    try:
        best = tuning(*method, held_out, cost, np.mean).best
    except kc.InfeasibleError:  # Every setting diverged.
        return np.full(len(logs), np.inf)
    return np.array([rms(errors(best, log)[100:]) for log in logs])


def _spoilt(system: System, fault: str, seed: int) -> kc.Trajectory:
    run = truth(system, "nominal", seed)
    y, offset = run.y.copy(), 5 * np.sqrt(arena(system).nominal.R[0, 0])
    y[FAULT, 0] = y[FAULT, 0] + offset if fault == SENSOR_FAULTS[0] else y[FAULT.start, 0]
    return kc.Trajectory(y, run.x, run.u)


def _ekf(system: System, q: float = 1, r: float = 1, **options: Any) -> kc.Estimator:
    place = arena(system)
    model = copy.copy(place.nominal)
    R = model.R.copy()
    R[0, 0] *= r  # The faulty sensor's.
    model.Q, model.R = q * model.Q, R
    return kc.ExtendedKalmanFilter(model, place.x0, place.doubt**2, **options)


def sensor_faults() -> Rows:
    """Each remedy's RMSE over the plain EKF's."""
    for system in SYSTEMS:
        for fault in SENSOR_FAULTS:
            logs = [[_spoilt(system, fault, s) for s in seeds] for seeds in (TUNING_SEEDS, SEEDS)]
            build = functools.partial(_ekf, system)
            plain = _tuned_rmse((build, {"q": [1]}), *logs)
            for name, grid in REMEDIES.items():
                ratios = _tuned_rmse((build, grid), *logs) / plain
                yield choice_row(system, fault, name, np.minimum(ratios, 100))


class Oscillator(NamedTuple):
    f: list[sp.Expr]
    dt: float
    sensor: sp.Expr
    noise: float  # The sensor's deviation.
    has_guess: bool = True
    density: float = 2e-3  # Of the process noise.
    box: tuple[Any, Any] = (-2, -2), (2, 2)  # The training runs start in it.
    degrees: tuple[int, ...] = 3, 5, 7, 9
    is_odd: bool = True


_X = x1, x2, x3 = sp.symbols("x1:4")
_SMOOTH, _JUMPS = ([x2, mu * (1 - x1**2) * x2 - x1] for mu in (1, 5))
_LORENZ = [10 * (x2 - x1), x1 * (28 - x3) - x2, x1 * x2 - 8 * x3 / 3]
OSCILLATORS = {
    "A sensor that saturates": Oscillator(_SMOOTH, 0.05, sp.tanh(2 * x1), 0.03, has_guess=False),
    "A sensor that squares": Oscillator(
        _SMOOTH, 0.05, x1**2 + 0.3 * x2, 0.1, has_guess=False, is_odd=False
    ),
    "Sudden jumps": Oscillator(_JUMPS, 0.25, x1, 0.2),
    "Jumps, sampled faster": Oscillator(_JUMPS, 0.1, x1, 0.2),
    "Chaos": Oscillator(
        _LORENZ,
        0.2,
        x1,
        2,
        density=0.2,
        box=((-15, -15, 10), (15, 15, 40)),
        degrees=(2, 3, 4),
        is_odd=False,
    ),
}


def _methods(
    model: kc.DiscreteModel, training: Logs, prior: Any, case: Oscillator
) -> dict[str, Any]:
    grid: dict[str, Any] = {"degree": case.degrees, "scale": [0.01, 0.1, 1, 10, 100, 1000]}
    terms: dict[str, Any] = {"odd": case.is_odd, "constant": not case.is_odd}
    with warnings_ignored():
        learnt = {d: kc.edmd(kc.Monomials(len(case.f), d, **terms), training) for d in case.degrees}

    def true(kind: type, scale: float, **options: float) -> Any:
        scaled = copy.copy(model)
        scaled.Q = scale * model.Q
        return kind(scaled, *prior, **options)

    def lifted(degree: int, scale: float = 1) -> kc.LiftedModel:
        return dataclasses.replace(learnt[degree], Rx=scale * learnt[degree].Rx)

    scales = {"scale": grid["scale"]}
    return {
        "EKF": (functools.partial(true, kc.ExtendedKalmanFilter), scales),
        "UKF": (functools.partial(true, kc.UnscentedKalmanFilter), scales | {"beta": [0, 2]}),
        "Learnt EKF": (lambda **s: kc.ExtendedKalmanFilter(lifted(**s).to_model(), *prior), grid),
        "Koopman Kalman": (lambda **s: kc.KoopmanKalmanFilter(lifted(**s), *prior), grid),
        "Koopman FIR": (
            lambda degree, horizon: kc.KoopmanFIRFilter(lifted(degree), horizon),
            {"degree": grid["degree"], "horizon": [12, 25, 50, 100]},
        ),
    }


def _oscillator(choice: str, case: Oscillator) -> Rows:
    rng, n = np.random.default_rng(4000), len(case.f)
    system = kc.ContinuousModel(_X[:n], case.f, [case.sensor], R=case.noise**2)
    model = system.discretize(case.dt, case.density * case.dt)
    runs = (model.simulate(rng.uniform(*case.box), steps=300, seed=rng) for _ in range(200))
    training = [kc.Trajectory(run.y, run.x) for run in runs]
    states, guess = np.vstack([run.x for run in training]), training[0].x[100]
    if case.has_guess:
        prior: Any = guess, 0.02**2
        starts = rng.normal(guess, 0.02, (45, n))
    else:
        prior, starts = (states.mean(axis=0), np.cov(states.T)), rng.uniform(*case.box, (45, n))
    logs = [model.simulate(x0, steps=STEPS, seed=rng) for x0 in starts]
    methods = _methods(model, training, prior, case)
    found = {name: _tuned_rmse(method, logs[:5], logs[5:]) for name, method in methods.items()}
    for name, rmse in found.items():
        yield choice_row(OSCILLATOR, choice, name, np.minimum(rmse / np.median(found["EKF"]), 100))


def oscillators() -> Rows:
    """Each filter's RMSE on 40 runs, over the median of the EKF with the true equations."""
    for choice, case in OSCILLATORS.items():
        yield from _oscillator(choice, case)
