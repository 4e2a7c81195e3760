"""The methods, built from what all of them are told: the model or its runs, Q, R and G."""

import copy
import dataclasses
import functools

import numpy as np
import sympy as sp

import kcompanion as kc

from ...core.checks import Array
from ...models.discrete import equations
from ..restarted import Restarted
from .arenas import ENGINE_FAULT, WHOLE, Model, System, arena, prior, training
from .settings import GRIDS, SHAPES, Setting

PREDICTORS = tuple(GRIDS)[-4:]
GUESSLESS = "Restarted EKF", "Restarted UKF", "Koopman FIR", "Unbiased FIR"


def methods(system: System) -> list[str]:
    place = arena(system)
    unfit = set() if isinstance(place.nominal, kc.LinearModel) else set(PREDICTORS)
    unfit |= {"gEDMD, L²", "gEDMD, Kalman"} if place.continuous.u else set()
    unfit |= {"Observer form"} if place.form is None else set()
    unfit |= {"Restarted UKF"}  # It is slow, and serves only to explain the restarted EKF.
    return [method for method in GRIDS if method not in unfit]


@functools.cache
def _states(system: System) -> Array:
    return np.vstack([run.x[::10] for run in training(system)])


@functools.cache
def _lifted(system: System) -> kc.LiftedModel:
    return kc.edmd(arena(system).dictionary, training(system)[:120], training(system)[120:])


@functools.cache
def _generator(system: System) -> kc.Generator:
    if not system.exact_rates:
        dt = arena(system).dt
        runs = [kc.Trajectory(run.y, run.x, t=dt * np.arange(len(run))) for run in training(system)]
        return kc.gedmd_from_runs(arena(system).dictionary, runs)
    return kc.gedmd(arena(system).dictionary, **arena(system).continuous.sample(_states(system)))


@functools.cache
def _form(system: System) -> kc.ObserverForm:
    if system != (plain := System(system.name, more_terms=system.more_terms)):
        return _form(plain)
    return kc.observer_form(arena(system).continuous, **(arena(system).form or {}))


@functools.cache
def _slopes(system: System, of_form: bool) -> Array:
    """Of the dictionary or of the observer form's transform, at the training states."""
    points = _states(system)[::3]
    if not of_form:
        return arena(system).dictionary.jacobian(points)
    x, transform = _form(system).model.x, _form(system).transform.evalf()
    slopes = np.broadcast_arrays(
        points[:, 0], *sp.lambdify(x, list(transform.jacobian(x)))(*points.T)
    )
    return np.column_stack(slopes[1:]).reshape(len(points), -1, len(x))


def _lift(system: System, covariance: Array, of_form: bool = False) -> Array:
    """A covariance of the state, as one of the lifted state."""
    slopes = _slopes(system, of_form)
    return np.tensordot(slopes @ covariance, slopes, axes=([0, 2], [0, 2])) / len(slopes)


def _noise_gain(model: Model) -> Array:
    return model.G if isinstance(model, kc.LinearModel) else equations(model)[0].noise_gain


def _aimed_noise(system: System, setting: Setting) -> Array:
    place = arena(system)
    return setting.aimed * place.nominal.R[0, 0] * place.G @ place.G.T


def process_noise(system: System, setting: Setting) -> Array:
    """The covariance that a setting adds to the state at each step."""
    model = arena(system).nominal
    gain = _noise_gain(model)
    return setting.scale * gain @ model.Q @ gain.T + _aimed_noise(system, setting)


@functools.cache
def _model(system: System, noise: Setting) -> Model:
    model, Q = copy.copy(arena(system).nominal), process_noise(system, noise)
    if isinstance(model, kc.LinearModel):
        return kc.LinearModel(model.A, model.C, Q, model.R)
    inverse = np.linalg.inv(_noise_gain(model))
    model.Q = inverse @ Q @ inverse.T
    return model


@functools.cache
def _lifted_model(system: System, noise: Setting) -> kc.LiftedModel:
    """The aimed noise enters as the learnt noise does: through the dictionary's mean slope."""
    lifted, model = _lifted(system), arena(system).nominal
    slope = _slopes(system, False).mean(axis=0)
    return dataclasses.replace(
        lifted,
        Qv=np.diag(np.append(noise.scale * np.diag(model.Q), np.diag(model.R))),
        Rx=lifted.Rx + slope @ _aimed_noise(system, noise) @ slope.T,
    )


@functools.cache
def _learnt(system: System, noise: Setting) -> kc.DiscreteModel:
    return _lifted_model(system, noise).to_model()


@functools.cache
def _l2_gain(system: System, margin: float) -> Array:
    """The design depends on units, so it is made for states of size 1 and then scaled back."""
    place, size = arena(system), np.abs(_states(system)).max(axis=0)
    samples = place.continuous.sample(_states(system))
    scaled = kc.gedmd(place.dictionary, samples["x"] / size, samples["xdot"] / size, samples["y"])
    return place.dictionary([size]).T * kc.l2_design(scaled, margin=margin).L


def _kalman_gain(system: System, noise: Setting, tau: float) -> Array:
    """Exact rates hold no process noise, so its density joins the remainder's."""
    generator, place = _generator(system), arena(system)
    assert generator.Q is not None
    Q = tau * generator.Q
    if system.noise_known:
        Q = Q + _lift(system, process_noise(system, noise)) / place.dt
    return kc.kalman_design(dataclasses.replace(generator, Q=Q), place.nominal.R * place.dt).L


@functools.cache
def _natural_weight(system: System) -> float:
    """The W with which the predictive filter closes half of each miss."""
    place = arena(system)
    expansion = kc.PredictiveFilter(place.continuous, place.G, 1, place.x0).expansion
    degree = expansion.relative_degree[0]
    return (place.dt**degree / degree) ** 2 / place.nominal.R[0, 0]


def _shape(system: System, name: str) -> Array:
    """The price of each model error, with the cheapest at 1. If there are several, G is I."""
    count = arena(system).G.shape[1]
    if name == SHAPES[1]:
        noise = process_noise(system, Setting(aimed=0.01))
        inverse = np.linalg.norm(noise, 2) * np.linalg.inv(noise)
        return (inverse + inverse.T) / 2
    if name in SHAPES[2:]:
        favoured = np.arange(count) == (0 if name == SHAPES[2] else count - 1)
        return np.diag(np.where(favoured, 1.0, 1000))
    return np.eye(count)


@functools.cache
def build(
    system: System, method: str, setting: Setting, start: str = "good guess"
) -> kc.Estimator | Restarted:
    """The ``start`` may also be "bad guess" or "no guess"."""
    place, noise, knob = arena(system), Setting(*setting[:2]), setting.knob or 0
    model, dt = _model(system, noise), place.dt
    guess = np.array(place.bad_guess if start == "bad guess" else place.x0, float)
    x0, P0 = prior(system) if start == "no guess" else (guess, place.doubt**2 * np.eye(len(guess)))
    match method:
        case "EKF" | "Fading EKF":
            return kc.ExtendedKalmanFilter(model, x0, P0, forgetting=knob or 1)
        case "UKF":
            return kc.UnscentedKalmanFilter(model, x0, P0)
        case "Restarted EKF" | "Restarted UKF":
            kind = kc.ExtendedKalmanFilter if "EKF" in method else kc.UnscentedKalmanFilter
            return Restarted(kind(model, *prior(system)), int(knob), WHOLE)
        case "Learnt EKF" | "Learnt EKF, fading":
            return kc.ExtendedKalmanFilter(_learnt(system, noise), x0, P0, forgetting=knob or 1)
        case "Koopman Kalman":
            return kc.KoopmanKalmanFilter(_lifted_model(system, noise), x0, P0)
        case "Koopman FIR":
            return kc.KoopmanFIRFilter(_lifted_model(system, noise), int(knob))
        case "Predictive":
            W = knob * _natural_weight(system) * _shape(system, setting.shape)
            return kc.PredictiveFilter(place.continuous, place.G, W, x0, dt, hold=system.hold)
        case "Observer form":
            M0 = _lift(system, P0, of_form=True)
            V = _lift(system, process_noise(system, noise), of_form=True) / dt
            return kc.BilinearObserver(_form(system), x0, dt, M0=M0, V=V, W=model.R * dt)
        case "gEDMD, L²":
            return kc.LinearObserver(_generator(system), _l2_gain(system, knob), x0, dt)
        case "gEDMD, Kalman":
            return kc.LinearObserver(_generator(system), _kalman_gain(system, noise, knob), x0, dt)
    assert isinstance(model, kc.LinearModel) and isinstance(place.faulty, kc.LinearModel)
    match method:
        case "Kalman predictor":
            return kc.KalmanPredictor(model, x0, P0)
        case "Stationary FIR":
            return kc.StationaryFIRPredictor(model, int(knob), x0=x0)
        case "Unbiased FIR":
            return kc.UnbiasedFIRPredictor(model, int(knob))
    share = knob / ENGINE_FAULT
    H1, H2 = share * (place.faulty.A - model.A), share * (place.faulty.C - model.C)
    return kc.RobustKalmanPredictor(model, H1, H2=H2, x0=x0)
