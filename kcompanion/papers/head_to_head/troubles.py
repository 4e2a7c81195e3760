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
from .contest import SEEDS, TUNING_SEEDS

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


def _row(system: str, choice: str, method: str, ratios: Array) -> dict[str, Any]:
    names = {"system": system, "choice": choice, "method": method, "condition": "nominal"}
    return names | {"ratio": np.median(np.minimum(ratios, 100)), "lost": np.mean(ratios > 10)}


def _spoilt(system: System, fault: str, seed: int) -> kc.Trajectory:
    run = truth(system, "nominal", seed)
    y, offset = run.y.copy(), 5 * np.sqrt(arena(system).nominal.R[0, 0])
    y[FAULT, 0] = y[FAULT, 0] + offset if fault == SENSOR_FAULTS[0] else y[FAULT.start, 0]
    return kc.Trajectory(y, run.x, run.u)


def _ekf(system: System, q: float = 1, r: float = 1, **options: Any) -> kc.Estimator:
    place = arena(system)
    model = copy.copy(place.nominal)
    model.Q, model.R = q * model.Q, r * model.R
    return kc.ExtendedKalmanFilter(model, place.x0, place.doubt**2, **options)


def sensor_faults() -> Rows:
    """Each remedy's RMSE over the plain EKF's."""
    for system in SYSTEMS:
        for fault in SENSOR_FAULTS:
            logs = [[_spoilt(system, fault, s) for s in seeds] for seeds in (TUNING_SEEDS, SEEDS)]
            build = functools.partial(_ekf, system)
            plain = _tuned_rmse((build, {"q": [1]}), *logs)
            for name, grid in REMEDIES.items():
                yield _row(system.name, fault, name, _tuned_rmse((build, grid), *logs) / plain)


class Oscillator(NamedTuple):
    """x₁' = x₂ and x₂' = μ (1 − x₁²) x₂ − x₁."""

    mu: float
    dt: float
    sensor: sp.Expr
    noise: float  # The sensor's deviation.
    has_guess: bool


_X = x1, x2 = sp.symbols("x1 x2")
OSCILLATORS = {
    "A sensor that saturates": Oscillator(1, 0.05, sp.tanh(2 * x1), 0.03, has_guess=False),
    "A sensor that squares": Oscillator(1, 0.05, x1**2 + 0.3 * x2, 0.1, has_guess=False),
    "Sudden jumps": Oscillator(5, 0.25, x1, 0.2, has_guess=True),
    "Jumps, sampled faster": Oscillator(5, 0.1, x1, 0.2, has_guess=True),
}


def _methods(model: kc.DiscreteModel, training: Logs, prior: Any, is_odd: bool) -> dict[str, Any]:
    grid: dict[str, Any] = {"degree": [3, 5, 7, 9], "scale": [0.01, 0.1, 1, 10, 100]}
    with warnings_ignored():
        learnt = {d: kc.edmd(kc.Monomials(2, d, odd=is_odd), training) for d in grid["degree"]}

    def start(kind: type, model: Any) -> Any:
        return kind(model, *prior)

    def true(kind: type, scale: float) -> Any:
        scaled = copy.copy(model)
        scaled.Q = scale * model.Q
        return start(kind, scaled)

    def lifted(degree: int, scale: float = 1) -> kc.LiftedModel:
        return dataclasses.replace(learnt[degree], Rx=scale * learnt[degree].Rx)

    return {
        "EKF": (functools.partial(true, kc.ExtendedKalmanFilter), {"scale": grid["scale"]}),
        "UKF": (functools.partial(true, kc.UnscentedKalmanFilter), {"scale": grid["scale"]}),
        "Learnt EKF": (lambda **s: start(kc.ExtendedKalmanFilter, lifted(**s).to_model()), grid),
        "Koopman Kalman": (lambda **s: start(kc.KoopmanKalmanFilter, lifted(**s)), grid),
        "Koopman FIR": (
            lambda degree, horizon: kc.KoopmanFIRFilter(lifted(degree), horizon),
            {"degree": grid["degree"], "horizon": [12, 25, 50, 100]},
        ),
    }


def _oscillator(choice: str, case: Oscillator) -> Rows:
    rng, f = np.random.default_rng(4000), [x2, case.mu * (1 - x1**2) * x2 - x1]
    system = kc.ContinuousModel(_X, f, [case.sensor], R=case.noise**2)
    model = system.discretize(case.dt, 2e-3 * case.dt)
    runs = (model.simulate(rng.uniform(-2, 2, 2), steps=300, seed=rng) for _ in range(200))
    training = [kc.Trajectory(run.y, run.x) for run in runs]
    states, guess = np.vstack([run.x for run in training]), training[0].x[100]
    prior = (guess, 0.02**2) if case.has_guess else (states.mean(axis=0), np.cov(states.T))
    starts = rng.normal(guess, 0.02, (45, 2)) if case.has_guess else rng.uniform(-2, 2, (45, 2))
    logs = [model.simulate(x0, steps=STEPS, seed=rng) for x0 in starts]
    methods = _methods(model, training, prior, is_odd=not case.sensor.has(x1**2))
    found = {name: _tuned_rmse(method, logs[:5], logs[5:]) for name, method in methods.items()}
    for name, rmse in found.items():
        yield _row(OSCILLATOR.name, choice, name, rmse / np.median(found["EKF"]))


def oscillators() -> Rows:
    """Each filter's RMSE on 40 runs, over the median of the EKF with the true equations."""
    for choice, case in OSCILLATORS.items():
        yield from _oscillator(choice, case)
