"""Tune each method on some seeds, then score it on others."""

import functools
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

import kcompanion as kc

from ...core.checks import Array
from .. import swept
from ..systems import rms, tuning
from .arenas import CONDITIONS, FAULT, OUTAGE, STEPS, SYSTEMS, WHOLE, System, prior, spread, truth
from .contenders import GUESSLESS, PREDICTORS, build, methods
from .settings import Setting, candidates, describe

SEEDS, TUNING_SEEDS = range(20), range(1000, 1003)
EVENTS = {"bad guess": 0, "fault": FAULT.stop, "dropouts": OUTAGE.stop}


class Runs(NamedTuple):
    """One row for each seed."""

    errors: Array  # The length of the error at each sample.
    rmse: Array
    warned: NDArray[np.bool_]  # Whether the library gave a warning or raised an error.


class Entry(NamedTuple):
    """A method under the contest's rules, by which every method scores every row.

    A row that is not valid holds the last estimate, or before the first the training states' mean.
    A run that fails is infinitely wrong.
    """

    system: System
    method: str
    condition: str
    setting: Setting

    def run(self, log: kc.Trajectory) -> kc.Estimate:
        system, is_guessed = self.system.as_told, self.condition in ("bad guess", "no guess")
        start = self.condition if is_guessed and self.method not in GUESSLESS else "good guess"
        try:
            estimate = build(system, self.method, self.setting, start).run(log)
            x = estimate.x[np.maximum.accumulate(np.arange(STEPS) * estimate.valid)]
            x[~np.logical_or.accumulate(estimate.valid)] = prior(system)[0]
        except (kc.DivergenceError, kc.InfeasibleError) as error:
            warnings.warn(str(error), kc.KcompanionWarning, stacklevel=1)
            x = np.full_like(log.x, np.inf)
        return kc.Estimate(np.where(np.isnan(x), np.inf, x), np.arange(STEPS, dtype=float))


def _errors(estimate: kc.Estimate, run: kc.Trajectory) -> Array:
    with np.errstate(over="ignore"):
        return np.linalg.norm(estimate.x - run.x, axis=1)


def _run(entry: Entry, seed: int) -> tuple[Array, bool]:
    run = truth(entry.system, entry.condition, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", kc.KcompanionWarning)
        error = _errors(entry.run(run), run)
    return error, any(found.category is kc.KcompanionWarning for found in caught)


@functools.cache
def runs(system: System, method: str, setting: Setting, condition: str, seeds: range) -> Runs:
    if condition == "bad guess" and method in GUESSLESS:
        errors, _, warned = runs(system, method, setting, "nominal", seeds)
    else:
        entry = Entry(system, method, condition, setting)
        errors, warned = map(np.array, zip(*(_run(entry, seed) for seed in seeds)))
    return Runs(
        errors, np.array([rms(e) for e in errors[:, system.scored_rows(condition)]]), warned
    )


@functools.cache
def search(system: System, method: str, condition: str) -> Array:
    """For each candidate, the geometric mean of its RMSE on the tuning seeds."""
    rows, worst = system.scored_rows(condition), 100 * spread(system.as_told)

    def score(estimate: kc.Estimate, run: kc.Trajectory) -> float:
        return np.log(min(rms(_errors(estimate, run)[rows]), worst))

    entry = functools.partial(Entry, system, method, condition)
    logs = [truth(system, condition, seed) for seed in TUNING_SEEDS]
    found = tuning(entry, {"setting": candidates(system, method)}, logs, score, np.mean)
    return np.exp(found.table["score"].to_numpy())


def search_rows(system: System, method: str) -> list[dict[str, Any]]:
    """As the sweep stores them."""
    return [
        {"system": system.name, "method": method, "setting": describe(system, method, setting)}
        | {condition: search(system, method, condition)[i] for condition in CONDITIONS}
        for i, setting in enumerate(candidates(system, method))
    ]


@functools.cache
def _stored() -> Any:
    return swept.rows("head-to-head").set_index(["system", "method", "setting"]).sort_index()


@functools.cache
def _log_costs(system: System, method: str, condition: str) -> Array:
    """The contest's own search would double the page's time, so a sweep stores it."""
    if system not in SYSTEMS or method not in methods(system):
        return np.log(search(system, method, condition))
    words = [describe(system, method, setting) for setting in candidates(system, method)]
    return np.log(_stored().loc[system.name, method].loc[words, condition].to_numpy())


def costs(system: System, method: str, conditions: tuple[str, ...]) -> dict[Setting, float]:
    """The geometric mean of the RMSE on the tuning seeds, to digits that hold on any machine."""
    means = np.exp(np.mean([_log_costs(system, method, c) for c in conditions], axis=0))
    return {s: float(f"{mean:.6g}") for s, mean in zip(candidates(system, method), means)}


@functools.cache
def tuned(system: System, method: str, conditions: tuple[str, ...] = CONDITIONS) -> Setting:
    found = costs(system, method, conditions)
    return min(found, key=found.__getitem__)


def scored(system: System, method: str, condition: str, alone: bool = False) -> Runs:
    """With the setting tuned for all conditions, or if ``alone`` for this one."""
    setting = tuned(system, method, (condition,)) if alone else tuned(system, method)
    return runs(system, method, setting, condition, SEEDS)


def median(system: System, method: str, condition: str, alone: bool = False) -> float:
    return float(np.median(scored(system, method, condition, alone).rmse))


def ratio(system: System, method: str, rival: str, condition: str, alone: bool = False) -> Array:
    """The RMSE over the rival's, seed by seed."""
    ours, theirs = (scored(system, m, condition, alone).rmse for m in (method, rival))
    return ours / theirs


def choice_row(
    system: System, choice: str, method: str, ratios: Array, condition: str = "nominal"
) -> dict[str, Any]:
    """As the sweep of our choices stores it: the median ratio, and the share of runs lost."""
    names = {"system": system.name, "choice": choice, "method": method, "condition": condition}
    return names | {"ratio": np.median(ratios), "lost": np.mean(ratios > 10)}


def reference(method: str) -> str:
    """The method against which another is measured."""
    return "Kalman predictor" if method in PREDICTORS else "EKF"


def threshold(system: System, method: str = "EKF", times: float = 3) -> float:
    """The error below which a method has recovered. It is the same for all filters."""
    return times * median(system, reference(method), "nominal", alone=True)


def samples_until(errors: Array, below: float) -> Array:
    """For each run, the first sample from which 20 errors in a row are small."""
    calm = np.asarray(sliding_window_view(errors < below, 20, axis=1).all(axis=2))
    return np.where(calm.any(axis=1), calm.argmax(axis=1), np.inf)


def recovery(system: System, method: str, condition: str) -> float:
    """The samples from the event until the error stays below the threshold."""
    errors = scored(system, method, condition).errors[:, EVENTS[condition] :]
    return float(np.median(samples_until(errors, threshold(system, method))))


def diverged(system: System, method: str, condition: str) -> NDArray[np.bool_]:
    """Which runs overflowed, or erred by over three times the state's spread."""
    return scored(system, method, condition).rmse > 3 * spread(system)


def microseconds(system: System, method: str) -> float:
    """For one estimate."""
    estimator, run = build(system, method, tuned(system, method)), truth(system, "nominal", 0)
    rows, times = len(run.y[WHOLE]) if method == "Restarted EKF" else STEPS, []
    for _ in range(9):
        start = time.perf_counter()
        estimator.run(run)
        times.append(time.perf_counter() - start)
    return 1e6 * min(times) / rows
