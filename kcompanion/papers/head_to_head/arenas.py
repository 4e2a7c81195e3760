"""The four systems and the five conditions."""

import copy
import functools
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.linalg import logm

import kcompanion as kc

from ...core.checks import Array
from ..crassidis import experiment as crassidis
from ..pan import experiment as pan
from ..park import experiment as park
from ..systems import run_with_fault

STEPS, FAULT, OUTAGE = 600, range(250, 350), range(320, 350)
# Each row costs the restarted EKF a run, so not all are scored.
WHOLE, SETTLED = slice(5, STEPS, 10), slice(105, STEPS, 10)
CONDITIONS = "nominal", "bad guess", "fault", "noisier sensor", "dropouts"
ENGINE_FAULT = 0.02

Model = kc.DiscreteModel | kc.LinearModel


class System(NamedTuple):
    """A system's name, and the choices of ours that the sweep varies."""

    name: str
    fault_size: float = 1.0  # It multiplies the change in each parameter.
    fault_samples: int = len(FAULT)
    start_scored: tuple[str, ...] = ("bad guess",)  # The conditions that are scored from the start.
    fault_scored: tuple[int, int] | None = None  # These samples alone, if given.
    starts_anywhere: bool = False  # Where a training run might, and not near the guess.
    sensor: float = 1.0  # It multiplies the sensor's deviation, and every method is told.
    fault_located: bool = True  # If not, G picks every equation.
    more_terms: int = 0  # It is added to the degree of the observer form.
    exact_rates: bool = True  # If not, gEDMD learns from the runs alone.
    noise_known: bool = True  # If not, gEDMD's Kalman design has only its own remainder.
    hold: bool = True  # The predictive filter's option.

    @property
    def as_told(self) -> "System":
        """Without the choices that no method hears of."""
        unheard = "fault_size", "fault_samples", "start_scored", "fault_scored", "starts_anywhere"
        return self._replace(**{name: getattr(System(self.name), name) for name in unheard})

    def scored_rows(self, condition: str) -> slice:
        if condition == "fault" and self.fault_scored:
            return slice(*self.fault_scored)
        return WHOLE if condition in self.start_scored else SETTLED


class Arena(NamedTuple):
    continuous: kc.ContinuousModel
    dt: float
    nominal: Model
    faulty: Model
    G: Array  # Its columns pick the equations that the fault changes. Every method is told.
    x0: tuple[float, ...]  # The estimators' guess. The true start is drawn around it,
    doubt: float  # with this deviation.
    bad_guess: tuple[float, ...]
    box: tuple[list[float], list[float]]  # The training runs start in it.
    dictionary: kc.Dictionary
    form: dict[str, Any] | None  # The options of its observer form, if it has one.


def _prey_predator(size: float) -> Arena:
    changed = tuple(round(a + size * (b - a), 6) for a, b in zip(pan.NOMINAL, pan.FAULTY))
    nominal, faulty = pan.prey_predator(pan.NOMINAL), pan.prey_predator(changed)
    a, b, c, d, e = map(sp.nsimplify, pan.NOMINAL[:5])
    x1, x2, u = sp.symbols("x1 x2 u")
    f = [a * x1 - b * x1**2 - c * x1 * x2, e * x1 * x2 - d * x2 + u]
    return Arena(
        kc.ContinuousModel([x1, x2], f, [x1 + x2], [u], nominal.R),
        0.1,
        nominal,
        faulty,
        G=np.eye(2),
        x0=pan.X0,
        doubt=0.02,
        bad_guess=(0.5, 0.5),
        box=([0.2, 0.05], [0.9, 0.5]),
        dictionary=pan.dictionary(),
        form={"truncate": 3, "about": [d / e, (a - b * d / e) / c]},
    )


def _spring(size: float) -> Arena:
    models = crassidis.spring(), crassidis.spring((10, 0.1 + 0.4 * size, 3))
    nominal, faulty = (model.discretize(0.1, [0, 1e-8]) for model in models)
    return Arena(
        models[0],
        0.1,
        nominal,
        faulty,
        G=np.array([[0.0], [1]]),
        x0=crassidis.X0,
        doubt=0.005,
        bad_guess=(0.1, -0.1),
        box=([-0.2, -0.15], [0.2, 0.15]),
        dictionary=kc.Monomials(2, 5, odd=True),
        form=None,  # The damping x₂|x₂| has no Taylor series.
    )


def _van_der_pol(size: float) -> Arena:
    x1, x2 = sp.symbols("x1 x2")
    models = [
        kc.ContinuousModel([x1, x2], [x2, mu * (1 - 9 * x1**2) * x2 - x1], [x2], R=0.02**2)
        for mu in (0.5, 0.5 + 1.5 * size)
    ]
    nominal, faulty = (model.discretize(0.05, 1e-6) for model in models)
    return Arena(
        models[0],
        0.05,
        nominal,
        faulty,
        G=np.array([[0.0], [1]]),
        x0=(0.3, 0.4),
        doubt=0.02,
        bad_guess=(-0.6, -0.3),
        box=([-1, -1], [1, 1]),
        dictionary=kc.Monomials(2, 7, odd=True),
        form={"truncate": 5},
    )


def _f404(size: float) -> Arena:
    nominal, faulty = park.f404(park.QUIET), park.f404(park.QUIET, size * ENGINE_FAULT)
    x = sp.Matrix(sp.symbols("x1:4"))
    f = sp.Matrix(logm(nominal.A).round(6)) * x
    return Arena(
        kc.ContinuousModel(x, f, x[:2], R=nominal.R),
        1.0,
        nominal,
        faulty,
        G=np.eye(3),
        x0=(0, 0, 0),
        doubt=0.1,
        bad_guess=(2, -2, 2),
        box=([-1, -1, -1], [1, 1, 1]),
        dictionary=kc.Monomials(3, 1),
        form={},
    )


_BUILDERS = {
    "Prey–predator": _prey_predator,
    "Mass–spring": _spring,
    "Van der Pol": _van_der_pol,
    "F-404": _f404,
}
SYSTEMS = tuple(map(System, _BUILDERS))
NONLINEAR = SYSTEMS[:3]


def _with_sensor(model: Any, factor: float) -> Any:
    model = copy.copy(model)
    model.R = factor**2 * model.R
    return model


@functools.cache
def arena(system: System) -> Arena:
    place = _BUILDERS[system.name](system.fault_size)
    return place._replace(
        continuous=_with_sensor(place.continuous, system.sensor),
        nominal=_with_sensor(place.nominal, system.sensor),
        faulty=_with_sensor(place.faulty, system.sensor),
        G=place.G if system.fault_located else np.eye(len(place.G)),
        form=place.form and place.form | {"truncate": place.form["truncate"] + system.more_terms},
    )


@functools.cache
def truth(system: System, condition: str, seed: int) -> kc.Trajectory:
    """Conditions share a seed's start and noise, and every method sees the same runs."""
    place, rng = arena(system), np.random.default_rng([seed, 0])
    x0 = place.x0 + place.doubt * rng.normal(size=len(place.x0))
    x0 = rng.uniform(*place.box) if system.starts_anywhere else x0
    u = pan.inputs(STEPS) if place.continuous.u else None
    during = place.faulty if condition == "fault" else place.nominal
    fault = range(FAULT.start, FAULT.start + system.fault_samples)
    run = run_with_fault(place.nominal, during, x0, u, STEPS, fault, [seed, 1])
    if condition == "noisier sensor":  # Five times the deviation that the estimators assume.
        run.y += np.sqrt(24 * np.diag(during.R)) * rng.normal(size=run.y.shape)
    if condition == "dropouts":
        run.y[rng.random(run.y.shape) < 0.2] = np.nan
        run.y[OUTAGE] = np.nan
    return run


@functools.cache
def training(system: System) -> list[kc.Trajectory]:
    """Runs of the nominal model, for the methods that learn from data."""
    place, rng, runs = arena(system), np.random.default_rng(2000), []
    for _ in range(200):
        u = rng.uniform(-0.02, 0.02, 300) if place.continuous.u else None
        runs.append(place.nominal.simulate(rng.uniform(*place.box), u, steps=300, seed=rng))
    return runs


@functools.cache
def prior(system: System) -> tuple[Array, Array]:
    """The mean and covariance of the training states: all that is known without a first guess."""
    x = np.vstack([run.x[::10] for run in training(system)])
    return x.mean(axis=0), np.cov(x.T)


@functools.cache
def spread(system: System) -> float:
    """The RMSE of knowing only the state's mean."""
    x: Array = np.vstack([truth(system, "nominal", seed).x[100:] for seed in range(10)])
    return float(np.sqrt(x.var(axis=0).sum()))
