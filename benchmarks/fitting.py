"""`fit` on the rotary pendulum, against a SciPy loop that builds the filter for each trial."""

import contextlib
import time

import numpy as np
import sympy as sp
from scipy.optimize import minimize

import kcompanion as kc

GUESS = dict(zip(sp.symbols("J c G b_1 b_2 g kappa"), (3.02, 0.99, 114, 9.1, 0.38, 37.6, 0)))
NOISE = np.array([1e-3, 1e-3, 8e-7, 8e-7])  # Q of the speeds, and R.
START = {"x0": np.zeros(4), "P0": [1, 0.1, 10, 10]}
PATIENCE = 8  # The loop is stopped at this multiple of fit's time.


def furuta(constants, noise, parameters=()):
    theta, alpha, omega, nu, u = sp.symbols("theta alpha omega nu u")
    (J, c, G, b1, b2, g, kappa), s, k = constants, sp.sin(alpha), sp.cos(alpha)
    inertia = sp.Matrix([[J + s**2, c * k], [c * k, 1]])
    arm = g * u - b1 * omega - kappa * theta - 2 * s * k * omega * nu + c * s * nu**2
    torques = sp.Matrix([arm, G * s - b2 * nu + s * k * omega**2])
    f = [omega, nu, *(inertia.adjugate() * torques / (J + s**2 - (c * k) ** 2))]
    x, h = [theta, alpha, omega, nu], [theta, alpha]
    model = kc.ContinuousModel(x, f, h, [u], noise[2:], parameters=parameters)
    return model.discretize(0.002, Q=[0, 0, *noise[:2]])


def race():
    """The seconds that each takes, and whether the loop came within 1 of fit's log likelihood."""
    run = kc.datasets.rotary_pendulum()[0][:5000]
    log = kc.Trajectory(y=run.x, u=run.u)
    kc.ExtendedKalmanFilter(furuta(GUESS.values(), NOISE), **START).run(log)  # The kernel compiles.

    start = time.perf_counter()
    best = kc.fit(furuta(GUESS, NOISE, [*GUESS]), log, guess=GUESS, progress=False, **START)
    ours, first, costs = time.perf_counter() - start, np.array([*GUESS.values()]), []

    def cost(scaled):
        model = furuta(first + scaled[:7] * np.maximum(first, 1), NOISE * np.exp(scaled[7:]))
        try:
            costs.append(-kc.ExtendedKalmanFilter(model, **START).run(log).log_likelihood)
        except kc.DivergenceError:
            costs.append(0.0)
        if costs[-1] < 1 - best.log_likelihood or time.perf_counter() > start + PATIENCE * ours:
            raise TimeoutError
        return costs[-1] / len(log)

    start = time.perf_counter()
    with contextlib.suppress(TimeoutError):
        minimize(cost, np.zeros(11), method="L-BFGS-B", options={"eps": 1e-6, "ftol": 0})
    return ours, time.perf_counter() - start, min(costs) < 1 - best.log_likelihood
