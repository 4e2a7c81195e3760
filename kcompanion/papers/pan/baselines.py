"""A rival that has the window but not the lifting: the EKF, restarted in every window."""

import functools

import numpy as np

import kcompanion as kc

from ..systems import errors, rms
from .experiment import HORIZON, SCENARIOS, STEPS, prey_predator, training, truth

ROWS = slice(100, STEPS, 5)  # Each costs a run of the EKF, so not every sample is scored.
TUNING_SEEDS = range(1000, 1003)


def _restarted(seed: int, scenario: str, width: float) -> float:
    """Each window starts from the training states' mean, and ``width`` times their covariance."""
    prior, run = training(0), truth(seed, scenario)
    model = prey_predator(gamma=SCENARIOS[scenario])
    ekf = kc.ExtendedKalmanFilter(model, prior.mean, width * prior.covariance)
    return rms([errors(ekf, run[k + 1 - HORIZON : k + 1])[-1] for k in range(STEPS)[ROWS]])


@functools.cache
def best_width(scenario: str) -> float:
    """To the nearest half decade, on other seeds."""
    widths = [10 ** (power / 2) for power in range(-2, 6)]
    return min(widths, key=lambda w: np.median([_restarted(s, scenario, w) for s in TUNING_SEEDS]))


def restarted_score(seed: int, scenario: str) -> float:
    """The RMSE on ``ROWS``."""
    return _restarted(seed, scenario, best_width(scenario))
