"""Rivals that the paper does not try: the EKF on learnt equations, with long or short memory.

Their settings are tuned on runs that are not scored, with the model that seed 0 learnt.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import kcompanion as kc

from ..restarted import Restarted
from ..systems import errors, rms, tuning
from .experiment import (
    HORIZON,
    SCENARIOS,
    STARTS,
    STEPS,
    lifted_model,
    training,
    truth,
    variances,
)

ROWS = slice(100, STEPS, 10)  # Each costs a run of the restarted EKF, so not all are scored.
TUNING_SEEDS = range(1000, 1003)
FORGETTING = 1, 0.995, 0.99, 0.98, 0.97, 0.96, 0.94, 0.92, 0.9, 0.85, 0.8
WIDTHS = tuple(10 ** (power / 2) for power in range(-2, 6))
HORIZONS = 20, 30, 40, 50, 70, 100
_SENSOR_ONLY = np.array([0, 0, 1])


@functools.cache
def learnt_equations(seed: int, gamma: float = 1.0) -> kc.DiscreteModel:
    return lifted_model(seed).to_model(Qv=variances(gamma))


def _fading(seed: int, gamma: float, setting: float) -> kc.Estimator:
    model = learnt_equations(seed, gamma)
    return kc.ExtendedKalmanFilter(model, *STARTS["A"], forgetting=setting)


def _fading_alone(seed: int, gamma: float, setting: float) -> kc.Estimator:
    """With no process noise. Forgetting cannot widen a covariance of zero, so it has no guess."""
    prior, model = training(seed), lifted_model(seed).to_model(Qv=variances(gamma) * _SENSOR_ONLY)
    return kc.ExtendedKalmanFilter(model, prior.mean, prior.covariance, forgetting=setting)


def _restarted(seed: int, gamma: float, setting: float) -> Restarted:
    """Each window starts from the training states' mean, and a multiple of their covariance."""
    prior, model = training(seed), learnt_equations(seed, gamma)
    ekf = kc.ExtendedKalmanFilter(model, prior.mean, setting * prior.covariance)
    return Restarted(ekf, HORIZON, ROWS)


def _fir(seed: int, gamma: float, setting: int) -> kc.Estimator:
    return kc.KoopmanFIRFilter(lifted_model(seed), setting, Qv=variances(gamma))


def _fir_alone(seed: int, gamma: float, setting: int) -> kc.Estimator:
    return kc.KoopmanFIRFilter(lifted_model(seed), setting, Qv=variances(gamma) * _SENSOR_ONLY)


class Rival(NamedTuple):
    build: Callable[..., Any]  # From a seed, γ and a setting.
    settings: tuple[float, ...]


RIVALS = {
    "fading": Rival(_fading, FORGETTING),
    "restarted": Rival(_restarted, WIDTHS),
    "FIR": Rival(_fir, HORIZONS),  # So that the paper's filter can have the same tuning.
    "fading, no process noise": Rival(_fading_alone, FORGETTING),
    "FIR, no process noise": Rival(_fir_alone, HORIZONS),
}


def _score(estimate: kc.Estimate, run: kc.Trajectory) -> float:
    return kc.rmse(estimate.x[ROWS], run.x[ROWS])


@functools.cache
def _tuning(name: str, scenario: str) -> kc.Tuning:
    rival, runs = RIVALS[name], [truth(seed, scenario) for seed in TUNING_SEEDS]
    build = functools.partial(rival.build, 0, SCENARIOS[scenario])
    return tuning(build, {"setting": rival.settings}, runs, _score, np.median)


def best_setting(name: str, scenario: str | None = None) -> float:
    """For one scenario, or else the one whose scores in all of them have the least product."""
    scenarios = [scenario] if scenario else SCENARIOS
    scores = [_tuning(name, each).table.set_index("setting")["score"] for each in scenarios]
    return functools.reduce(lambda a, b: a * b, scores).idxmin().item()


def rival_score(seed: int, scenario: str, name: str, setting: float) -> float:
    """The RMSE on ``ROWS``."""
    rival = RIVALS[name].build(seed, SCENARIOS[scenario], setting)
    return rms(errors(rival, truth(seed, scenario))[ROWS])
