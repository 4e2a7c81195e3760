"""Rivals with a short memory but no lifting: the EKF, restarted in every window or fading."""

import functools

import numpy as np

import kcompanion as kc

from ..systems import errors, rms
from .experiment import HORIZON, SCENARIOS, STEPS, X0, prey_predator, training, truth

ROWS = slice(100, STEPS, 10)  # Each costs a run of the EKF, so not every sample is scored.
TUNING_SEEDS = range(1000, 1003)


def _restarted(seed: int, scenario: str, width: float) -> float:
    """Each window starts from the training states' mean, and ``width`` times their covariance."""
    prior, run = training(0), truth(seed, scenario)
    model = prey_predator(gamma=SCENARIOS[scenario])
    ekf = kc.ExtendedKalmanFilter(model, prior.mean, width * prior.covariance)
    return rms([errors(ekf, run[k + 1 - HORIZON : k + 1])[-1] for k in range(STEPS)[ROWS]])


def _fading(seed: int, scenario: str, forgetting: float) -> float:
    model = prey_predator(gamma=SCENARIOS[scenario])
    ekf = kc.ExtendedKalmanFilter(model, X0, 0.0, forgetting=forgetting)
    return rms(errors(ekf, truth(seed, scenario))[ROWS])


RIVALS = {  # Each with the settings that are tried for it.
    "EKF, fading": (_fading, [1, 0.995, 0.99, 0.98, 0.97, 0.96, 0.94, 0.92, 0.9, 0.85, 0.8]),
    "EKF, restarted": (_restarted, [10 ** (power / 2) for power in range(-2, 6)]),
}


@functools.cache
def best_setting(name: str, scenario: str) -> float:
    """Chosen on other seeds."""
    rival, settings = RIVALS[name]
    return min(settings, key=lambda v: np.median([rival(s, scenario, v) for s in TUNING_SEEDS]))


def rival_score(seed: int, scenario: str, name: str) -> float:
    """The RMSE on ``ROWS``."""
    return RIVALS[name][0](seed, scenario, best_setting(name, scenario))
