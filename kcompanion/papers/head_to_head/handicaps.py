"""The three filters that need no equations, on worse data and with worse dictionaries."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

import kcompanion as kc

from ..display import warnings_ignored
from ..systems import errors, rms, tuning
from .arenas import System, arena, prior, spread, training, truth
from .contest import SEEDS, TUNING_SEEDS, choice_row


class Handicap(NamedTuple):
    degrees: tuple[int, int] | None = None  # Of all monomials, or of the odd ones if it has those.
    bumps: int = 0  # Gaussians along each axis, in place of the monomials.
    runs: int = 200
    noise: float = 0.0  # In the recorded states, as a share of each one's deviation.
    has_guess: bool = True  # Without one, the runs start anywhere.
    first_scored: int = 100


HANDICAPS = {
    "No handicap": Handicap(),
    "Higher degree": Handicap(degrees=(7, 9)),
    "Lower degree": Handicap(degrees=(2, 3)),
    "Linear terms only": Handicap(degrees=(1, 1)),
    "25 Gaussians": Handicap(bumps=5),
    "9 Gaussians": Handicap(bumps=3),
    "10 runs": Handicap(runs=10),
    "2 runs": Handicap(runs=2),
    "2 runs, lower degree": Handicap(degrees=(2, 3), runs=2),
    "1% noise in the states": Handicap(noise=0.01),
    "3% noise in the states": Handicap(noise=0.03),
    "10% noise in the states": Handicap(noise=0.1),
    "No guess, whole run": Handicap(has_guess=False, first_scored=0),
    "No guess, once settled": Handicap(has_guess=False),
}
_SCALES = [1e-4, 1e-3, 0.01, 0.1, 1, 10]  # Of the learnt process noise.
GRIDS: dict[str, dict[str, list[Any]]] = {
    "Learnt EKF": {"scale": _SCALES, "forgetting": [1, 0.99, 0.97, 0.9]},
    "Koopman Kalman": {"scale": _SCALES, "forgetting": [1, 0.99, 0.97, 0.9]},
    "Koopman FIR": {"scale": _SCALES, "horizon": [12, 25, 50, 100]},
}


def _dictionary(system: System, handicap: Handicap) -> kc.Dictionary:
    place = arena(system)
    if handicap.degrees:
        is_odd = not place.continuous.u
        return kc.Monomials(2, handicap.degrees[is_odd], odd=is_odd)
    if not handicap.bumps:
        return place.dictionary
    x, (mean, covariance) = place.dictionary.symbols, prior(system)
    # The centres span two deviations each way, and each Gaussian is as wide as their spacing.
    steps = np.arange(handicap.bumps) - (handicap.bumps - 1) / 2
    widths = 4 * np.sqrt(np.diag(covariance)) / (handicap.bumps - 1)
    axes = [
        [sp.exp(-(((v - m) / w - s) ** 2) / 2) for s in steps] for v, m, w in zip(x, mean, widths)
    ]
    return kc.Dictionary(x, [*x, 1, *(a * b for a, b in itertools.product(*axes))])


def _learn(system: System, handicap: Handicap, draw: int) -> kc.LiftedModel:
    """From what a log holds. Unlike the contest's, these runs lack the noise that drove them."""
    rng, size = np.random.default_rng([3000, draw]), np.sqrt(np.diag(prior(system)[1]))
    logs = [
        kc.Trajectory(run.y, run.x + handicap.noise * size * rng.normal(size=run.x.shape), run.u)
        for run in training(system)[draw * handicap.runs :][: handicap.runs]
    ]
    with warnings_ignored():
        return kc.edmd(_dictionary(system, handicap), logs)


class _Filled(NamedTuple):
    """An estimator that answers with the training states' mean when it has no estimate."""

    inner: kc.Estimator
    mean: Any

    def run(self, log: kc.Trajectory) -> kc.Estimate:
        estimate = self.inner.run(log)
        return kc.Estimate(np.where(estimate.valid[:, None], estimate.x, self.mean), estimate.t)


def _scores(system: System, handicap: Handicap, draw: int) -> Iterator[tuple[str, list[float]]]:
    """Each filter's RMSE on each seed, over that of the EKF with the true equations."""
    lifted, place = _learn(system, handicap, draw), arena(system)
    source = system._replace(starts_anywhere=not handicap.has_guess)
    start = (place.x0, place.doubt**2) if handicap.has_guess else prior(system)
    rows = slice(handicap.first_scored, None)

    def build(method: str, scale: float, **memory: Any) -> _Filled:
        model = dataclasses.replace(lifted, Rx=scale * lifted.Rx)
        inner: kc.Estimator
        if method == "Learnt EKF":
            inner = kc.ExtendedKalmanFilter(model.to_model(), *start, **memory)
        elif method == "Koopman Kalman":
            inner = kc.KoopmanKalmanFilter(model, *start, **memory)
        else:
            inner = kc.KoopmanFIRFilter(model, **memory)
        return _Filled(inner, prior(system)[0])

    def cost(estimate: kc.Estimate, run: kc.Trajectory) -> float:
        return np.log(min(rms((estimate.x - run.x)[rows]), 100 * spread(system)))

    def scores(estimator: Any) -> Any:
        logs = (truth(source, "nominal", seed) for seed in SEEDS)
        return np.array([rms(errors(estimator, log)[rows]) for log in logs])

    exact = scores(kc.ExtendedKalmanFilter(place.nominal, *start))
    held_out = [truth(source, "nominal", seed) for seed in TUNING_SEEDS]
    for method, grid in GRIDS.items():
        try:
            best = tuning(functools.partial(build, method), grid, held_out, cost, np.mean).best
            yield method, list(np.minimum(scores(best) / exact, 100))
        except kc.InfeasibleError:  # Every setting diverged.
            yield method, [100.0] * len(SEEDS)


def rows(system: System) -> Iterator[dict[str, Any]]:
    """The median ratio, and the runs lost. Few runs differ much, so five sets are pooled."""
    for choice, handicap in HANDICAPS.items():
        draws = [dict(_scores(system, handicap, d)) for d in range(5 if handicap.runs < 200 else 1)]
        for method in GRIDS:
            ratios = np.concatenate([draw[method] for draw in draws])
            yield choice_row(system, choice, method, ratios)
