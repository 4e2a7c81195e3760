"""The contest again, with one of our choices changed at a time. The sweep stores the rows."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .. import swept
from . import contest, handicaps, troubles
from .arenas import CONDITIONS, FAULT, NONLINEAR, STEPS, SYSTEMS, System
from .contenders import PREDICTORS, methods
from .contest import choice_row
from .settings import Setting

Rows = Iterator[dict[str, Any]]
_SEEDS = contest.SEEDS[:10]

FAULTS: dict[str, dict[str, Any]] = {
    "Half the fault": {"fault_size": 0.5},
    "Twice the fault": {"fault_size": 2},
    "A fault three times as long": {"fault_samples": 300},
    "Not told where the fault is": {"fault_located": False},
}
_ONLY = {
    "Twice the fault": SYSTEMS[1:],  # It would drive a population negative, and then to overflow.
    "Not told where the fault is": SYSTEMS[1:3],  # The others have it in every equation.
}
SPANS: dict[str, dict[str, Any]] = {
    "Scored only during it": {"fault_scored": (FAULT.start, FAULT.stop)},
    "Scored only after it": {"fault_scored": (FAULT.stop, STEPS)},
}
SENSORS: dict[str, dict[str, Any]] = {
    "A third of the sensor noise": {"sensor": 1 / 3},
    "Three times the sensor noise": {"sensor": 3},
}


def _ratios(system: System, method: str, condition: str, alone: bool = True) -> Any:
    """The RMSE over the EKF's on each seed. Beyond 100, its digits mean nothing."""

    def rmse(method: str) -> Any:
        setting = contest.tuned(system, method, (condition,) if alone else CONDITIONS)
        return contest.runs(system, method, setting, condition, _SEEDS).rmse

    return np.minimum(rmse(method) / rmse("EKF"), 100)


def _every_filter(changes: dict[str, dict[str, Any]], conditions: Iterable[str]) -> Rows:
    for choice, change in changes.items():
        for system in (system._replace(**change) for system in _ONLY.get(choice, SYSTEMS)):
            for method in methods(system):
                if method not in ("Restarted EKF", *PREDICTORS):
                    for c in conditions:
                        yield choice_row(system, choice, method, _ratios(system, method, c), c)


def _scoring() -> Rows:
    """One setting for all conditions, as the start-up counts for less or for more."""
    for choice, scored in ("Start-up never scored", ()), ("Start-up always scored", CONDITIONS):
        for system in (system._replace(start_scored=scored) for system in NONLINEAR):
            for method in "Learnt EKF", "Koopman FIR":
                ratios = _ratios(system, method, "nominal", alone=False)
                yield choice_row(system, choice, method, ratios)


def _options() -> Rows:
    """What the contest fixes for a single method."""
    cases: list[tuple[str, str, dict[str, Any], tuple[str, ...]]] = [
        ("Two degrees fewer", "Observer form", {"more_terms": -2}, ("nominal", "dropouts")),
        ("Two degrees more", "Observer form", {"more_terms": 2}, ("nominal", "dropouts")),
        ("Correction re-evaluated", "Predictive", {"hold": False}, ("nominal", "fault")),
    ]
    for choice, method, change, conditions in cases:
        for system in (system._replace(**change) for system in NONLINEAR):
            for c in conditions if method in methods(system) else ():
                yield choice_row(system, choice, method, _ratios(system, method, c), c)
    for method in "Restarted EKF", "Restarted UKF":
        system = NONLINEAR[-1]
        yield choice_row(system, "Restarted", method, _ratios(system, method, "nominal"))


def _remainder_alone() -> Rows:
    """`kalman_design` as a user calls it, with no process noise added to what gEDMD measured."""
    for choice, exact in ("Exact rates", True), ("Runs alone", False):
        for system in (s._replace(exact_rates=exact, noise_known=False) for s in SYSTEMS[1:]):
            ratios = _ratios(system, "gEDMD, Kalman", "nominal")
            yield choice_row(system, choice, "gEDMD, Kalman", ratios)


def _short_windows() -> Rows:
    """The FIR predictors over the Kalman predictor, all with the true noise."""
    for sensor in 1, 10:
        system = SYSTEMS[-1]._replace(sensor=sensor)
        kalman = contest.runs(system, "Kalman predictor", Setting(), "nominal", _SEEDS).rmse
        for horizon in 2, 4, 12, 50:
            for method in "Stationary FIR", "Unbiased FIR":
                own = contest.runs(system, method, Setting(knob=horizon), "nominal", _SEEDS).rmse
                choice = f"Horizon {horizon}, sensor noise times {sensor}"
                yield choice_row(system, choice, method, own / kalman)


STUDIES: dict[str, Callable[[], Rows]] = {
    "short windows": _short_windows,
    "handicaps": lambda: (row for system in NONLINEAR for row in handicaps.rows(system)),
    "faults": lambda: _every_filter(FAULTS | SPANS, ["fault"]),
    "sensors": lambda: _every_filter(SENSORS, ["nominal", "fault"]),
    "scoring": _scoring,
    "options": _options,
    "remainder alone": _remainder_alone,
    "sensor faults": troubles.sensor_faults,
    "oscillators": troubles.oscillators,
}


@functools.cache
def _table() -> Any:
    return swept.rows("head-to-head-choices").set_index(["system", "choice", "method", "condition"])


def stored(
    system: System, choice: str, method: str, condition: str = "nominal", column: str = "ratio"
) -> float:
    """A result of the sweep, or NaN if that case does not arise."""
    return float(_table()[column].get((system.name, choice, method, condition), np.nan))
