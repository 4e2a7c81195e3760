"""What the paper does not measure: the worth of each part of its filter, and where it breaks."""

from typing import Any

import numpy as np

import kcompanion as kc

from ..display import warnings_ignored
from ..systems import errors, rms
from . import fixed_gain
from .baselines import RIVALS, ROWS, best_setting, learnt_equations, rival_score
from .experiment import (
    FAULT,
    HORIZON,
    SCENARIOS,
    STARTS,
    estimator,
    inputs,
    lifted_model,
    noise_unrecorded,
    prey_predator,
    score,
    training,
    truth,
    variances,
    with_constant,
)

Found = dict[str, float]
WIDE = 0.9, 0.05  # A corner of the box of the training runs' starts.


def _parts(seed: int, horizon: int = HORIZON, gamma: float = 1.0) -> dict[str, Any]:
    """The paper's filter, and the same with one part changed."""
    (lifted, _, mean, covariance), Qv = training(seed), variances(gamma)
    models = {
        "FIR": lifted,
        "degree 3": lifted_model(seed, 3),
        "degree 2": lifted_model(seed, 2),
        "degree 2 and a constant": with_constant(seed, 2),
        "no lifting": with_constant(seed, 1),
    }
    return {name: kc.KoopmanFIRFilter(model, horizon, Qv=Qv) for name, model in models.items()} | {
        "no tangent": fixed_gain.along_line(lifted, horizon, Qv),
        "prior": fixed_gain.from_prior(lifted, horizon, Qv, mean, covariance),
        "all free": fixed_gain.all_free(lifted, horizon, Qv),
        "all free, degree 2": fixed_gain.all_free(models["degree 2"], horizon, Qv),
    }


def _scores(methods: dict[str, Any], run: kc.Trajectory, rows: slice) -> Found:
    return {name: rms(errors(method, run)[rows]) for name, method in methods.items()}


def _scenario(seed: int, scenario: str) -> Found:
    gamma = SCENARIOS[scenario]
    learnt = {
        f"learnt EKF {name}": kc.ExtendedKalmanFilter(learnt_equations(seed, gamma), *start)
        for name, start in STARTS.items()
    }
    found = _scores(_parts(seed, gamma=gamma) | learnt, truth(seed, scenario), ROWS)
    found |= {name: score(seed, scenario, name, ROWS) for name in ("EKF A", "KKF A")}
    for name in RIVALS:
        found[f"{name}, tuned once"] = rival_score(seed, scenario, name, best_setting(name))
        setting = best_setting(name, scenario)
        found[f"{name}, tuned for it"] = rival_score(seed, scenario, name, setting)
    return found


def _nees(seed: int) -> Found:
    def nees(horizon: int, told: str = "normal", during: bool = False) -> float:
        run = truth(seed, "γ = 5" if during else "normal")
        start, stop = (FAULT.start, FAULT.stop) if during else (100, None)
        return kc.nees(estimator(seed, told, horizon).run(run), run, start=start, stop=stop)

    return {f"Horizon {horizon}": nees(horizon) for horizon in (5, 10, 40, 100)} | {
        "During the fault": nees(HORIZON, during=True),
        "γ = 5, no fault": nees(HORIZON, "γ = 5"),
        "γ = 1/5, no fault": nees(HORIZON, "γ = 1/5"),
    }


def _outside(seed: int) -> Found:
    """Over 120 samples from a start beyond the training data. The EKF is told it."""
    found: Found = {}
    for x0 in (1.0, 0.5), (1.5, 0.75), (2.0, 1.0):
        run = prey_predator().simulate(x0, inputs(120), seed=[seed, 5])
        methods = {
            f"FIR from {x0}": estimator(seed, "normal", HORIZON),
            f"learnt EKF from {x0}": kc.ExtendedKalmanFilter(learnt_equations(seed, 1.0), x0, 0.01),
        }
        found |= _scores(methods, run, slice(HORIZON - 1, None))
    return found


def _tanks(seed: int) -> Found:
    """Two tanks with one sensor. The first keeps 0.95 of its level at each step."""
    found, rng = {}, np.random.default_rng([seed, 6])
    for keeps in 0.5, 0.94:
        plant = kc.LinearModel(np.diag([0.95, keeps]), [[1, 1]], Q=0.01, R=0.01)
        runs = [plant.simulate([x, -x], steps=500, seed=rng) for x in (10, -10)]
        learnt = kc.edmd(kc.Monomials(2, degree=1), runs)
        test = plant.simulate([0, 0], steps=1000, seed=rng)
        kkf = kc.KoopmanKalmanFilter(learnt, [0, 0], 0.1).run(test)
        found[f"{keeps}, KKF"] = kc.rmse(kkf, test, start=100)
        for horizon in 40, 100:
            fir = kc.KoopmanFIRFilter(learnt, horizon).run(test)
            found[f"{keeps}, FIR {horizon}"] = kc.rmse(fir, test, start=100)
            found[f"{keeps}, own {horizon}"] = float(np.sqrt(np.trace(np.asarray(fir.P)[-1])))
    return found


def _real_logs(seed: int) -> Found:
    lifted = noise_unrecorded(seed)
    methods = {
        "FIR": kc.KoopmanFIRFilter(lifted, HORIZON),
        "learnt EKF A": kc.ExtendedKalmanFilter(lifted.to_model(), *STARTS["A"]),
    }
    return _scores(methods, truth(seed), ROWS)


def measure(seed: int) -> dict[str, Found]:
    wide = prey_predator().simulate(WIDE, inputs(300), seed=[seed, 7])
    with warnings_ignored():  # Many of these are meant to go wrong.
        return {scenario: _scenario(seed, scenario) for scenario in SCENARIOS} | {
            "first swing too": _scores(_parts(seed), truth(seed), slice(HORIZON, None)),
            "horizon 100": _scores(_parts(seed, 100), truth(seed), ROWS),
            "wide swings": _scores(_parts(seed), wide, slice(HORIZON - 1, None)),
            "real logs": _real_logs(seed),
            "NEES": _nees(seed),
            "outside": _outside(seed),
            "tanks": _tanks(seed),
            "setting": {name: best_setting(name) for name in RIVALS},
        }
