"""Our own choices, varied. Each study gives the rows of one point of the sweep of choices."""

import functools
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

import kcompanion as kc

from ...core.checks import Array
from ..systems import disc, errors, rms, tuning
from . import series, truncation
from .experiment import design, form, u, x1, x2

Rows = Iterator[dict[str, Any]]

OTHERS = {  # The rates, the output, and the degree of truncation if the system does not close.
    "The paper's": ([-x1 / 20 + u, x1**2 - x2], x1**2 + x2, None),
    "Linear output": ([-x1 / 20 + u, x1**2 - x2], x1 + x2, None),
    "Cubic cascade": ([-x1 / 5 + u, x1**3 - x2 / 2], x2, None),
    "Nearly closed": ([-x1 / 20 - x1**3 / 100 + u, x1**2 - x2], x1**2 + x2, 4),
}


def _runs(
    model: kc.ContinuousModel,
    dt: float,
    seconds: float,
    count: int,
    frequency: float = 2 * np.pi,
    near: tuple[float, float] | None = None,
) -> list[kc.Trajectory]:
    """By default from the claims' starts, under the paper's input. Or within 0.2 of ``near``."""
    centre, reach = np.array(near or (0, 0)), 0.2 if near else 1
    t = np.arange(round(seconds / dt) + 1) * dt
    generators = map(np.random.default_rng, range(count))
    return [
        model.simulate(
            rng.uniform(centre - reach, centre + reach), np.cos(frequency * t), t=t, seed=rng
        )
        for rng in generators
    ]


def _errors(estimator: Any, runs: list[kc.Trajectory]) -> Array:
    return np.array([errors(estimator, run) for run in runs])


def _quartile(ratios: Array) -> float:
    """It is below 1 if three seeds in four are, which is the standard for a claim."""
    return float(np.quantile(ratios, 0.75, method="lower"))


def gain() -> Rows:
    """The constant gain against its first error, and against the open loop."""
    for rho, mu, dt in product((-4, -3, -2.25, -1.25), (-3, -1, -0.1), (0.002, 0.02)):
        runs = _runs(form(rho, mu).model, dt, 12, 8)
        opened = _errors(kc.LipschitzObserver(form(rho, mu), None, (0, 0)), runs)
        for variant in "", "scaled":
            if (found := design(rho, mu, variant=variant)) is None:
                continue
            closed = _errors(kc.LipschitzObserver(form(rho, mu), found, (0, 0)), runs)
            for end in 3, 6, 12:
                k = round(end / dt)
                yield {
                    **{"rho": rho, "mu": mu, "dt": dt, "scaled": int(bool(variant)), "end": end},
                    "shrinks": _quartile(closed[:, k] / closed[:, 0]),
                    "final": _quartile(closed[:, k] / opened[:, k]),
                    "whole": _quartile(
                        np.array([rms(a[:k]) / rms(b[:k]) for a, b in zip(closed, opened)])
                    ),
                }


def box() -> Rows:
    """How slow x₁ may be, by the box on z₁ and the scale of z₂ and z₃."""
    rhos = -4, -2.5, -1.5, -1, -0.6, -0.3, 0.1
    for width, scale, rho in product((1, 0.5, 0.25), (1, 0.1, 0.01), rhos):
        chosen, scales = form(rho, -1), (1, scale, scale)
        gamma = kc.lipschitz_bound(chosen, width, 1, scale=scales)
        try:
            L = kc.lipschitz_design(chosen, gamma, scale=scales).L
        except kc.InfeasibleError:
            L = None
        yield {
            **{"box": width, "scale": scale, "rho": rho, "gamma": gamma},
            "exists": int(L is not None),
            "corrects": int(L is not None and abs(L[0, 0]) > 1e-9),
        }


def routes() -> Rows:
    """Where each route of Section V-A finds a gain."""
    rhos, mus = np.arange(-3.9, 0.5, 0.4).round(2), np.arange(-3.75, 1.2, 0.8).round(2)
    for rho, mu in product(rhos.tolist(), mus.tolist()):
        found = {m: design(rho, mu, m) for m in ("raghavan", "lmi", "riccati")}
        found |= {v: design(rho, mu, "riccati", v) for v in ("matrix", "scaled")}
        yield {"rho": rho, "mu": mu} | {name: int(d is not None) for name, d in found.items()}


def weights() -> Rows:
    """The bilinear observer's convergence. Where V is zero, δ is the paper's 2‖A‖ or less."""
    dt = 0.005
    for rho, mu in product((-1.5, -0.05, 0.1), (-1, -0.3)):
        chosen = form(rho, mu, bilinear=True)
        runs = _runs(chosen.model, dt, 30, 8)
        assert chosen.B is not None
        A, B = (np.array(M, float) for M in (chosen.Lambda, chosen.B[0]))
        enough = 2 * max(float(np.linalg.norm(A + sign * B, 2)) for sign in (-1, 1))
        settings = (1, 1, 0), (0.01, 1, 0), (1e-4, 1, 0), (0.01, 0, enough), (0.01, 0, enough / 10)
        for W, V, delta in settings:
            error = _errors(kc.BilinearObserver(chosen, (0, 0), W=W, V=V, delta=delta), runs)
            for end in 10, 30:
                yield {
                    **{"rho": rho, "mu": mu, "W": W, "V": V, "delta": delta, "end": end},
                    "shrinks": _quartile(error[:, round(end / dt)] / error[:, 0]),
                }


def _tuned(build: Any, grid: Any, runs: list[kc.Trajectory], held: int, first: int) -> Array:
    """Tune on the last ``held`` runs, and give the RMSE on each of the others."""

    def score(estimate: kc.Estimate, run: kc.Trajectory) -> float:
        return rms(np.linalg.norm(estimate.x - run.x, axis=1)[first:])

    best = tuning(build, grid, runs[-held:], score, rms).best
    return np.array([rms(error[first:]) for error in _errors(best, runs[:-held])])


def _contest(entries: dict[str, Any], runs: list[kc.Trajectory], first: int) -> dict[str, float]:
    """Each entry's RMSE over all runs and on the median one, once it is tuned on ten others."""
    found: dict[str, float] = {}
    for name, (build, grid) in entries.items():
        scores = _tuned(build, grid, runs, 10, first)
        found |= {name: rms(scores), f"{name}_median": float(np.median(scores))}
    return found


def _constant(rho: float, guess: Any, scale: float | None) -> kc.Estimator:
    return kc.LipschitzObserver(form(rho, -1, True), scale and _scaled(rho, scale), guess)


@functools.cache
def _scaled(rho: float, scale: float) -> kc.Design:
    return kc.lipschitz_design(form(rho, -1, True), box=1, u_box=1, scale=(1, scale, scale))


def rivals() -> Rows:
    """On the example's exact bilinear form: its two observers, and the EKF."""
    dt, drifts = 0.01, (1e-8, 1e-4, 1e-2)
    for rho, noise in product((-3, -0.05, 0.1), (0.01, 0.1)):
        chosen = form(rho, -1, bilinear=True)
        model = chosen.model
        noisy = kc.ContinuousModel(model.x, model.f, model.h, model.u, R=noise**2)
        runs = _runs(noisy, dt, 10, 30)
        for guess, start in product(((0, 0), (-1, 0)), (0, 5)):
            contest = {
                "bilinear": (
                    functools.partial(kc.BilinearObserver, chosen, guess, W=noise**2 * dt),
                    {"V": drifts, "M0": (0.3, 3)},
                ),
                "constant": (
                    functools.partial(_constant, rho, guess),
                    {"scale": (1, 0.3, 0.1, 0.01, 0.001, None)},  # None is the open loop.
                ),
                "ekf": (
                    functools.partial(kc.ExtendedKalmanFilter, noisy, guess),
                    {"Q": (*drifts, 1), "P0": (0.3, 3)},
                ),
            }
            row = {"rho": rho, "noise": noise, "guess": guess[0], "start": start}
            yield row | _contest(contest, runs, round(start / dt))


def systems() -> Rows:
    """The bilinear observer against two filters, by system, guess, input and scoring window."""
    dt, drifts, spreads = 0.01, (1e-8, 1e-4, 1e-2, 1), (0.03, 0.3, 3)
    guesses = ((0, 0), None), ((-1, 0), None), ((0.6, -0.5), (0.6, -0.5))
    for system, (f, h, degree) in OTHERS.items():
        plain = kc.ContinuousModel([x1, x2], f, [h], [u])
        chosen = kc.observer_form(plain, truncate=degree, close_inputs=True)
        for noise, (guess, near), frequency in product((0.01, 0.1), guesses, (2 * np.pi, 1)):
            model = kc.ContinuousModel([x1, x2], f, [h], [u], R=noise**2)
            runs, grid = _runs(model, dt, 10, 30, frequency, near), {"Q": drifts, "P0": spreads}
            contest = {
                "bilinear": (
                    functools.partial(kc.BilinearObserver, chosen, guess, W=noise**2 * dt),
                    {"V": drifts, "M0": spreads},
                ),
                "ekf": (functools.partial(kc.ExtendedKalmanFilter, model, guess), grid),
                "ukf": (functools.partial(kc.UnscentedKalmanFilter, model, guess), grid),
            }
            for start in 0, 5:
                row = {"system": system, "noise": noise, "guess": guess[0], "start": start}
                yield row | _contest(contest, runs, round(start / dt)) | {"frequency": frequency}


def modes() -> Rows:
    """Δˣ on fresh states, and on those to which the modes were fitted."""
    for system, radius in product(series.DRIFTS, (0.5, 1.0, 1.25, 1.5)):
        fresh = disc(radius, 2000, 0)
        for kind, degree in product(series.MODES, series.DEGREES):
            left, own = (
                np.linalg.norm(series.remainder(kind, degree, radius, x, system), axis=1)
                for x in (fresh, series.sample(radius))
            )
            share = left / np.linalg.norm(fresh, axis=1)
            yield {
                **{"system": system, "radius": radius, "method": kind, "degree": degree},
                **{"rms": rms(left), "largest": float(left.max()), "own": rms(own)},
                **{f"within_{p}": float(np.mean(share < p / 100)) for p in (1, 5)},
            }


def filters() -> Rows:
    """Kalman filters on truncated forms, and the EKF. Our usual case has every degree."""
    for radius, noise, start in product((0.5, 1.0, 1.5), (0.05, 0.3), (2, 0)):
        case = truncation.Case(radius, noise, start)
        degrees = series.DEGREES if case == truncation.Case(radius) else (9,)
        for method, degree in *product(("Observer form", "Fitted"), degrees), ("projected", 9):
            yield _filtered(method, degree, case)
        yield _filtered("EKF", 1, case)


def _filtered(method: str, degree: int, case: truncation.Case) -> dict[str, Any]:
    return {
        **{"radius": case.radius, "noise": case.noise, "start": case.scored_from},
        **{"method": method, "degree": degree},
        "rms": truncation.filter_error(method, degree, case),
    }


def forced() -> Rows:
    """A forced Duffing oscillator: bilinear observers on two truncations, and the EKF."""
    dt, f = 0.01, [x2, -x1 - x1**3 - 0.2 * x2 + u]
    t = np.arange(3000) * dt
    settings = [{"V": V} for V in (1e-8, 1e-6, 1e-4, 1e-2)]
    settings += [{"V": 0, "delta": delta} for delta in (0.3, 1, 3, 10, 30)]
    plain = kc.ContinuousModel([x1, x2], f, [x1], [u])
    forms = {d: kc.observer_form(plain, truncate=d, close_inputs=True) for d in (1, 3)}
    for a, noise, start in product((0.1, 0.2, 0.5), (0.01, 0.1), (10, 0)):
        model = kc.ContinuousModel([x1, x2], f, [x1], [u], R=noise**2)
        starts = enumerate(disc(a, 6, 0))
        runs = [model.simulate(x0, a * np.cos(1.2 * t), t=t, seed=seed) for seed, x0 in starts]
        row, first = {"amplitude": a, "noise": noise, "start": start}, round(start / dt)
        for degree, chosen in forms.items():
            build = functools.partial(_weighted, chosen, a**2, noise**2 * dt)
            row[f"degree_{degree}"] = rms(_tuned(build, {"setting": settings}, runs, 2, first))
        ekf = functools.partial(kc.ExtendedKalmanFilter, model, (0, 0), a**2)
        row["ekf"] = rms(_tuned(ekf, {"Q": (1e-8, 1e-6, 1e-4)}, runs, 2, first))
        yield row | {"swing": max(float(np.abs(run.x[:, 0]).max()) for run in runs)}


def _weighted(chosen: kc.ObserverForm, M0: float, W: float, setting: Any) -> kc.Estimator:
    return kc.BilinearObserver(chosen, (0, 0), M0=M0, W=W, **setting)


STUDIES = {
    f.__name__: f for f in (gain, box, routes, weights, rivals, systems, modes, filters, forced)
}
