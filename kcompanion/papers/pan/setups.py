"""The experiment again, with other ways to train, to start the KKF and to find the best horizon."""

import copy

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

import kcompanion as kc

from ...core.checks import Array
from ..display import warnings_ignored
from ..systems import rms
from .experiment import (
    FAULT,
    HORIZON,
    SCENARIOS,
    STARTS,
    best_horizon,
    dictionary,
    error,
    inputs,
    lifted_model,
    prey_predator,
    score,
    training_runs,
    truth,
    variances,
)

Found = dict[str, float]
LIFTED_STARTS = "tangent", "moments", "state only", "every entry"


class _CutShort:
    """The system, but a run that blows up ends just before a population turns negative."""

    def simulate(self, x0: Array, u: Array, seed: np.random.Generator) -> kc.Trajectory:
        again = copy.deepcopy(seed)
        try:
            run = prey_predator().simulate(x0, u, seed=seed)
        except kc.DivergenceError as error:
            run = prey_predator().simulate(x0, u[: error.step - 1], seed=again)
        return run if np.abs(run.x).max() < 10 else run[: np.argmax(run.x.min(axis=1) < 0)]


def _scores(lifted: kc.LiftedModel, seed: int, Qv: Array | None) -> Found:
    run = truth(seed)
    with warnings_ignored():
        estimate = kc.KoopmanFIRFilter(lifted, HORIZON, Qv=Qv).run(run)
    return {
        "prediction": kc.rmse(lifted.predict([0.8, 0.3], inputs()), run),
        "FIR": kc.rmse(estimate, run),
    }


def _training(seed: int) -> dict[str, Found]:
    cut = (training_runs(n, [seed, part], _CutShort()) for n, part in ((300, 1), (200, 2)))
    return {
        "as in the chapter": _scores(lifted_model(seed), seed, variances()),
        "runs cut short": _scores(kc.edmd(dictionary(), *cut), seed, variances()),
        "noise measured": _scores(lifted_model(seed), seed, None),
    }


def lifted_start(name: str, guess: tuple[float, float], variance: float) -> tuple[Array, Array]:
    """The lifted state's first mean and covariance, if the state's covariance is variance · I."""
    phi = dictionary()
    z, J, identity = phi([guess])[0], phi.jacobian([guess])[0], np.eye(len(phi))
    if name == "moments":  # Of a Gaussian. Six nodes are exact for these polynomials.
        nodes, weights = hermegauss(6)
        points = np.reshape(np.meshgrid(nodes, nodes), (2, -1)).T
        Z, shares = phi(guess + np.sqrt(variance) * points), np.outer(weights, weights).ravel()
        return np.average(Z, axis=0, weights=shares), np.cov(Z.T, aweights=shares, bias=True)
    root = {"tangent": J, "state only": identity[:, :2], "every entry": identity}[name]
    return z, variance * root @ root.T


def kkf_errors(seed: int, scenario: str, name: str) -> Array:
    """From start B. The process and the sensor share no noise, so a plain Kalman filter serves."""
    m, run, Qv = lifted_model(seed), truth(seed, scenario), np.diag(variances(SCENARIOS[scenario]))
    model = kc.LinearModel(m.A, m.C, m.E @ Qv @ m.E.T + m.Rx, m.F @ Qv @ m.F.T + m.Ry, m.B, D=m.D)
    with warnings_ignored():
        z = kc.KalmanFilter(model, *lifted_start(name, *STARTS["B"])).run(run.y, run.u).x
    return np.linalg.norm(z @ m.T.T - run.x, axis=1)


def _kkf(seed: int, name: str) -> Found:
    calm, printed, inverted = (kkf_errors(seed, s, name) for s in ("normal", "γ = 5", "γ = 1/5"))
    return {
        "whole run": rms(calm[1:]),
        "converge": rms(calm[500:]),
        "fault": rms(error(seed, "γ = 5", HORIZON)[FAULT]) / rms(printed[FAULT]),
        "alike": rms(inverted[1:]) / score(seed, "γ = 1/5", "EKF B"),
    }


def _every_horizon(seed: int, scenario: str) -> Found:
    best = min(range(5, 121), key=lambda horizon: score(seed, scenario, horizon))
    return {"ours": best_horizon(seed, scenario), "every": best}


def measure(seed: int) -> dict[str, Found]:
    return (
        _training(seed)
        | {f"KKF, {name}": _kkf(seed, name) for name in LIFTED_STARTS}
        | {f"best horizon, {s}": _every_horizon(seed, s) for s in ("γ = 5", "γ = 1/5")}
    )
