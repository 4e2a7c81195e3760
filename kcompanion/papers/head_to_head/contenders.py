"""The methods, each with the eight settings from which its tuning chooses."""

import functools
from typing import Any

import numpy as np

import kcompanion as kc

from ...models.discrete import equations
from .arenas import arena, training

_FACTORS = 0.3, 1, 3, 10, 30, 100, 1000, 10_000  # On the true process noise.
_HORIZONS = 3, 4, 6, 10, 16, 25, 50, 100

SETTINGS: dict[str, tuple[str, Any]] = {
    "EKF": ("Q × {}", _FACTORS),
    "UKF": ("Q × {}", _FACTORS),
    "Koopman Kalman": ("Q × {}", _FACTORS),
    "Koopman FIR": (
        "horizon {0[0]}, Q × {0[1]}",
        [(h, q) for h in (12, 25, 50, 100) for q in (1, 30)],
    ),
    "Predictive": ("W = {} × its natural size", (0.3, 1, 3, 10, 30, 100, 300, 3000)),
    "Observer form": ("Q × {}", (1, 10, 100, 1000, 1e4, 1e5, 1e6, 1e7)),
    "gEDMD": ("margin {}", (0.03, 0.1, 0.3, 1, 3, 10, 30, 100)),
    "Kalman predictor": ("Q × {}", _FACTORS),
    "Stationary FIR": ("horizon {}", _HORIZONS),
    "Unbiased FIR": ("horizon {}", _HORIZONS),
    "Robust Kalman": ("δ = {}", (0.001, 0.002, 0.004, 0.007, 0.01, 0.013, 0.016, 0.019)),
}
PREDICTORS = tuple(SETTINGS)[-4:]


def methods(system: str) -> list[str]:
    place = arena(system)
    unfit = set() if isinstance(place.discrete(), kc.LinearModel) else set(PREDICTORS)
    unfit |= {"gEDMD"} if place.continuous.u else set()
    unfit |= {"Observer form"} if place.form is None else set()
    return [method for method in SETTINGS if method not in unfit]


@functools.cache
def _lifted(system: str) -> kc.LiftedModel:
    return kc.edmd(arena(system).dictionary, training(system)[:120], training(system)[120:])


@functools.cache
def _generator(system: str) -> kc.Generator:
    points = np.vstack([run.x[::10] for run in training(system)])
    return kc.gedmd(arena(system).dictionary, **arena(system).continuous.sample(points))


@functools.cache
def _form(system: str) -> kc.ObserverForm:
    return kc.observer_form(arena(system).continuous, **(arena(system).form or {}))


def _scaled_noise(system: str, factor: float) -> Any:
    """The covariance of v, with its process part multiplied."""
    model = arena(system).discrete()
    return np.append(factor * np.diag(model.Q), np.diag(model.R))


@functools.cache
def _noise_in_z(system: str) -> tuple[Any, Any]:
    """M0 and V: the state's prior and noise, through the transform's slope on the training runs."""
    place, form, model = arena(system), _form(system), arena(system).discrete()
    points = np.vstack([run.x[::30] for run in training(system)])
    lifting = kc.Dictionary(form.model.x, [*form.model.x, *form.transform.evalf()])
    slopes = lifting.jacobian(points)[:, len(place.x0) :]
    reach = slopes @ (
        model.G if isinstance(model, kc.LinearModel) else equations(model)[0].noise_gain
    )
    return np.mean(slopes @ slopes.mT, axis=0) * place.doubt**2, np.mean(
        reach @ model.Q @ reach.mT, axis=0
    ) / place.dt


@functools.cache
def build(system: str, method: str, setting: Any, misled: bool = False) -> kc.Estimator:
    place = arena(system)
    x0, P0, dt = place.bad_guess if misled else place.x0, place.doubt**2, place.dt
    match method:
        case "EKF":
            return kc.ExtendedKalmanFilter(place.discrete(setting), x0, P0)
        case "UKF":
            return kc.UnscentedKalmanFilter(place.discrete(setting), x0, P0)
        case "Koopman Kalman":
            return kc.KoopmanKalmanFilter(
                _lifted(system), x0, P0, Qv=_scaled_noise(system, setting)
            )
        case "Koopman FIR":
            return kc.KoopmanFIRFilter(
                _lifted(system), setting[0], Qv=_scaled_noise(system, setting[1])
            )
        case "Predictive":
            degree = kc.PredictiveFilter(
                place.continuous, place.G, 1, x0
            ).expansion.relative_degree[0]
            natural = (dt**degree / degree) ** 2 / place.discrete().R[0, 0]
            return kc.PredictiveFilter(place.continuous, place.G, setting * natural, x0, dt)
        case "Observer form":
            M0, V = _noise_in_z(system)
            return kc.BilinearObserver(
                _form(system), x0, dt, M0=M0, V=setting * V, W=place.discrete().R * dt
            )
        case "gEDMD":
            return kc.LinearObserver(
                _generator(system), kc.l2_design(_generator(system), margin=setting), x0, dt
            )
        case "Kalman predictor":
            return kc.KalmanPredictor(place.discrete(setting), x0, P0)
        case "Stationary FIR":
            return kc.StationaryFIRPredictor(place.discrete(), setting, x0=x0)
        case "Unbiased FIR":
            return kc.UnbiasedFIRPredictor(place.discrete(), setting)
    model, faulty = place.discrete(), place.discrete(1.0, True)
    share = setting / 0.02
    return kc.RobustKalmanPredictor(
        model, share * (faulty.A - model.A), H2=share * (faulty.C - model.C), x0=x0
    )
