"""The chapter's advice, away from the paper's one fault and its three starts."""

import numpy as np

import kcompanion as kc

from ..systems import errors, rms, run_with_fault
from .baselines import RIVALS, ROWS, best_setting, learnt_equations
from .experiment import (
    FAULT,
    FAULTY,
    HORIZON,
    NOMINAL,
    SCENARIOS,
    STARTS,
    STEPS,
    X0,
    estimator,
    inputs,
    prey_predator,
    training,
    truth,
)

Found = dict[str, float]
_CHANGE = np.subtract(FAULTY, NOMINAL)
FAULTS = {  # The change in the parameters, the samples that it lasts, and the sensor's offset.
    "The paper's": (_CHANGE, FAULT, 0),
    "150 samples later": (_CHANGE, range(450, 651), 0),
    "A fifth as long": (_CHANGE, range(300, 341), 0),
    "A quarter as large": (_CHANGE / 4, FAULT, 0),
    "Reversed, half as large": (-_CHANGE / 2, FAULT, 0),
    "Only d, 0.2 lower": (np.array([0, 0, 0, -0.2, 0, 0]), FAULT, 0),
    "Only a, 0.1 higher": (np.array([0.1, 0, 0, 0, 0, 0]), FAULT, 0),
    "The count 0.1 too high": (np.zeros(6), FAULT, 0.1),
}


def _run(seed: int, fault: str) -> kc.Trajectory:
    change, rows, offset = FAULTS[fault]
    during = prey_predator(tuple(NOMINAL + change))
    run = run_with_fault(prey_predator(), during, X0, inputs(), STEPS, rows, [seed, 0])
    y = run.y.copy()
    y[rows] += offset
    return kc.Trajectory(y=y, x=run.x, u=run.u)


def _faults(seed: int, scenario: str) -> dict[str, Found]:
    """Every setting is the one tuned for the paper's fault."""
    methods = {
        "FIR": estimator(seed, scenario, HORIZON),
        "FIR 100": estimator(seed, scenario, 100),
        "EKF": estimator(seed, scenario, "EKF A"),
        "KKF": estimator(seed, scenario, "KKF A"),
    } | {
        name: RIVALS[name].build(seed, SCENARIOS[scenario], best_setting(name))
        for name in RIVALS
        if name != "FIR"
    }
    runs = {fault: _run(seed, fault) for fault in FAULTS}
    return {
        f"{scenario}: {fault}": {name: rms(errors(one, run)[ROWS]) for name, one in methods.items()}
        for fault, run in runs.items()
    }


def _no_guess(seed: int) -> dict[str, Found]:
    """The learnt EKF starts from the mean and the covariance of the training states."""
    prior, rng = training(seed), np.random.default_rng([seed, 9])
    methods = {
        "FIR": estimator(seed, "normal", HORIZON),
        "mean": kc.ExtendedKalmanFilter(learnt_equations(seed), prior.mean, prior.covariance),
        "C": kc.ExtendedKalmanFilter(learnt_equations(seed), *STARTS["C"]),
    }
    start = rng.uniform([0.2, 0.05], [0.9, 0.5])
    runs = {"paper's": truth(seed), "random": prey_predator().simulate(start, inputs(), seed=rng)}
    return {
        f"no guess, {name} start": {n: rms(errors(one, run)[ROWS]) for n, one in methods.items()}
        for name, run in runs.items()
    }


def measure(seed: int) -> dict[str, Found]:
    found = _no_guess(seed)
    for scenario in "γ = 1", "γ = 5", "γ = 1/5":
        found |= _faults(seed, scenario)
    return found
