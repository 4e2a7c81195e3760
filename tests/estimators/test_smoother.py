"""The Kalman family against one Gaussian of the whole log."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings, strategies
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from systems import (
    random_covariance,
    random_linear,
    random_nonlinear,
    random_run,
    seeds,
    textbook_kalman,
    u1,
    x1,
    x2,
    x3,
)

import kcompanion as kc
from kcompanion.core.checks import root

NONLINEAR = [kc.ExtendedKalmanFilter, kc.UnscentedKalmanFilter]


def joint(steps, C, D, R, x0, P0, run):
    """Condition all states on all outputs. Each step is (A, B, Q)."""
    n, T = len(x0), len(run)
    means, roots = [np.array(x0, float)], [np.pad(root(P0), ((0, 0), (0, n * (T - 1))))]
    for k, (A, B, Q) in enumerate(steps[: T - 1]):
        means.append(A @ means[-1] + B @ run.u[k])
        roots.append(A @ roots[-1])
        roots[-1][:, n * (k + 1) : n * (k + 2)] = root(Q)
    seen, H, X = ~np.isnan(run.y).ravel(), np.kron(np.eye(T), C), np.vstack(roots)
    Y = np.hstack([H @ X, np.kron(np.eye(T), root(R))])[seen]
    error = (run.y - np.array(means) @ C.T - run.u @ D.T).ravel()[seen]
    X = np.pad(X, ((0, 0), (0, T * len(C))))
    K = X @ np.linalg.pinv(Y, rcond=1e-11)
    left = (X - K @ Y).reshape(T, n, -1)
    return np.array(means) + (K @ error).reshape(T, n), left @ left.mT, error, Y @ Y.T


def of_model(model, x0, P0, run):
    step = model.A, model.B, model.G @ model.Q @ model.G.T
    return joint([step] * len(run), model.C, model.D, model.R, x0, P0, run)


@pytest.mark.parametrize("kind", [kc.KalmanFilter, kc.KalmanPredictor, *NONLINEAR])
@settings(max_examples=12)
@given(seeds, strategies.sets(strategies.sampled_from(["Q", "R", "P0", "A"])))
def test_smoothing_is_conditioning_on_the_whole_log(kind, seed, singular):
    rng = np.random.default_rng(seed)
    model = random_linear(rng, radius=rng.choice([0.5, 1.1]))
    x0, P0 = rng.normal(size=len(model.A)), random_covariance(rng, len(model.A))
    for name, M in {"Q": model.Q, "R": model.R, "P0": P0, "A": model.A}.items():
        if name in singular:
            M[0] = M[:, 0] = 0
    run = model.simulate(
        x0 + root(P0) @ rng.normal(size=len(x0)), rng.normal(size=(12, model.B.shape[1])), seed=rng
    )
    run.y[rng.random(run.y.shape) < 0.3] = np.nan
    x, P, error, S = of_model(model, x0, P0, run)
    estimate = kind(model, x0, P0).smooth(run)
    assert_allclose(estimate.x, x, atol=1e-7)
    assert_allclose(estimate.P, P, atol=1e-7)
    if "R" not in singular:
        assert estimate.log_likelihood == pytest.approx(
            stats.multivariate_normal(cov=S).logpdf(error)
        )
        assert np.nansum(estimate.nis) == pytest.approx(error @ np.linalg.solve(S, error))
        assert_array_equal(np.isnan(estimate.nis), np.isnan(run.y).all(axis=1))


@settings(max_examples=5)
@given(seeds)
def test_a_filter_that_settles_and_resumes_is_the_same_filter(seed):
    rng = np.random.default_rng(seed)
    model = random_linear(rng, radius=0.6)
    run, n = random_run(rng, model, 300), len(model.A)
    run.y[170, 0] = np.nan
    estimator = kc.KalmanFilter(model, np.zeros(n), 1)
    x, P, *_ = textbook_kalman(model, np.zeros(n), np.eye(n), run.y, run.u)
    assert_allclose(estimator.run(run).x, x, atol=1e-11)
    assert_allclose(estimator.run(run).P, P, atol=1e-12)
    assert_array_equal([estimator.step(*row) for row in zip(run.y, run.u)], estimator.run(run).x)
    x, P, *_ = of_model(model, np.zeros(n), np.eye(n), run)
    assert_allclose(estimator.smooth(run).x, x, atol=1e-10)
    assert_allclose(estimator.smooth(run).P, P, atol=1e-10)


@pytest.mark.parametrize(
    ("A", "Q", "P0"),
    [
        (np.diag([0.5, 1]), [1, 1e-13], 1),
        (np.eye(2), [1e-10, 0], [1e-5 + 1e-12, 1]),
        (linalg.block_diag(0.5, [[0, 1], [1, 0]]), [1, 0, 0], [1, 2, 3]),
    ],
    ids=["a hidden drift", "slow convergence", "a cycle"],
)
def test_a_covariance_that_still_moves_is_not_taken_as_settled(A, Q, P0):
    model = kc.LinearModel(A, np.eye(1, len(A)), Q, 1)
    run, x0 = model.simulate(np.zeros(len(A)), steps=300_000, seed=0), np.zeros(len(A))
    ours, plain = (kind(model, x0, P0).run(run) for kind in (kc.KalmanFilter, NONLINEAR[0]))
    assert_allclose(ours.P, plain.P, rtol=1e-9, atol=1e-30)
    assert_allclose(ours.x, plain.x, atol=1e-10)


@pytest.mark.parametrize("R", [1, 1e-14])
@pytest.mark.parametrize("noises", [3, 40])
@pytest.mark.parametrize("dense", [True, False])
def test_large_models_take_other_routes_to_the_same_result(R, noises, dense):
    rng = np.random.default_rng(0)
    A, C = rng.normal(size=(40, 40)) / 8, rng.normal(size=(12, 40))
    A, C = (M if dense else M * (rng.random(M.shape) < 0.08) for M in (A, C))
    C[1] = C[0]
    model = kc.LinearModel(A, C, 1, R, rng.normal(size=(40, 1)), rng.normal(size=(40, noises)))
    run = random_run(rng, model, 10, missing=0.1)
    x, P, *_ = of_model(model, np.zeros(40), np.eye(40), run)
    estimate = kc.KalmanFilter(model, np.zeros(40), 1).smooth(run)
    assert_allclose(estimate.x, x, atol=1e-6)
    assert_allclose(estimate.P, P, atol=1e-7)


@pytest.mark.parametrize("kind", NONLINEAR)
@settings(max_examples=4)
@given(seeds)
def test_uneven_times_are_exact_for_a_linear_model(kind, seed):
    rng, x = np.random.default_rng(seed), sp.Matrix([x1, x2, x3])
    A, B, C = rng.normal(size=(3, 3)) - np.eye(3), rng.normal(size=(3, 1)), rng.normal(size=(2, 3))
    Q = np.diag([0, 0, 1.0]) if seed % 2 else random_covariance(rng, 3)
    model = kc.ContinuousModel(x, A @ x + sp.Matrix(B) * u1, C @ x, [u1], R=0.1)
    run = model.simulate(
        [1, 0, 0], rng.normal(size=12), t=(10 ** rng.uniform(-3, 0.3, 12)).cumsum(), seed=rng
    )
    run.y[5], steps = np.nan, []
    for dt in np.diff(run.t):  # Van Loan's method.
        flow = linalg.expm(dt * np.block([[A, B], [np.zeros((1, 4))]]))
        both = linalg.expm(dt * np.block([[-A, Q], [0 * A, A.T]]))
        steps.append((flow[:3, :3], flow[:3, 3:], both[3:, 3:].T @ both[:3, 3:]))
    mean, P, error, S = joint(steps, C, np.zeros((2, 1)), model.R, [0, 0, 0], np.eye(3), run)
    estimator = kind(model, [0, 0, 0], 1, Q=Q)
    estimate = estimator.smooth(run)
    assert_allclose(estimate.x, mean, atol=1e-7)
    assert_allclose(estimate.P, P, atol=1e-7)
    assert estimate.log_likelihood == pytest.approx(stats.multivariate_normal(cov=S).logpdf(error))
    rows = [estimator.step(run.y[k], run.u[k], t=run.t[k]) for k in range(12)]
    assert_array_equal(rows, estimator.run(run).x)


@pytest.mark.parametrize("kind", [kc.KalmanFilter, *NONLINEAR])
def test_forgetting_is_more_process_noise(kind):
    rng = np.random.default_rng(3)
    model = random_linear(rng)
    run, n, steps = random_run(rng, model, 15, missing=0.2), len(model.A), []
    estimator = kind(model, np.zeros(n), 1, forgetting=0.8)
    for P in estimator.run(run).P:
        steps.append(
            (model.A, model.B, model.A @ P @ model.A.T / 4 + model.G @ model.Q @ model.G.T)
        )
    x, P, *_ = joint(steps, model.C, model.D, model.R, np.zeros(n), np.eye(n), run)
    assert_allclose(estimator.smooth(run).x, x, atol=1e-9)
    assert_allclose(estimator.smooth(run).P, P, atol=1e-9)


def family():
    rng = np.random.default_rng(0)
    model = random_nonlinear(rng)
    train = model.simulate([0, 0, 0], rng.normal(size=3000), seed=0)
    linear = kc.LinearModel(0.8 * np.eye(3), np.eye(2, 3), 1, 1, np.ones(3))
    yield kc.KalmanFilter, linear, linear.simulate([0, 0, 0], train.u[:200], seed=0)
    yield kc.KoopmanKalmanFilter, kc.edmd(kc.Monomials(3, 2), train), train[:200]
    yield from ((kind, model, train[:200]) for kind in NONLINEAR)


def test_the_gate_and_the_latest_row():
    for kind, model, run in family():
        run.y[150, 1] += 50
        run.y[160] = np.nan
        gated = kind(model, [0, 0, 0], 1, gate=0.9999)
        estimate = gated.run(run)
        assert estimate.rejected[150].tolist() == [False, True] and estimate.rejected.sum() < 3
        assert gated.latest is None
        rows = []
        for k in range(200):
            gated.step(run.y[k], run.u[k])
            rows.append(gated.latest)
        run.y[estimate.rejected] = np.nan
        plain = kind(model, [0, 0, 0], 1).run(run)
        for name in "x", "P", "residual", "nis", "t":
            assert_allclose(getattr(estimate, name), getattr(plain, name), atol=1e-12)
            assert_allclose([getattr(row, name)[0] for row in rows], getattr(estimate, name))
        assert sum(row.log_likelihood for row in rows) == pytest.approx(plain.log_likelihood)
        assert (gated.smooth(run).std <= plain.std + 1e-12).all()


def test_the_gate_says_when_it_has_locked_itself_out():
    estimator = kc.KalmanFilter(kc.LinearModel(1, 1, 1e-6, 0.01), 0, 1, gate=0.999)
    assert estimator.run(np.repeat([0, 5, 0], [50, 5, 50])).rejected.sum() == 5
    with pytest.warns(kc.KcompanionWarning, match="in 41 of 100 rows.*locked itself out"):
        estimator.run(np.repeat([0, 5], 50))
    for options in {"gate": 1}, {"gate": 0}, {"forgetting": 1.1}, {"forgetting": 0}:
        with pytest.raises(ValueError, match=next(iter(options))):
            kc.KalmanFilter(kc.LinearModel(1, 1, 1, 1), 0, 1, **options)


@pytest.mark.parametrize("kind", NONLINEAR)
def test_the_nonlinear_smoothers_are_rauch_tung_and_striebels(kind):
    model = kc.DiscreteModel([x1], [sp.sin(2 * x1)], [x1], Q=0.05, R=0.1)
    run, estimator = model.simulate(0.5, steps=15, seed=0), kind(model, 0.5, 0.1)
    filtered, smoothed = estimator.run(run), estimator.smooth(run)
    x, P = filtered.x[-1].item(), filtered.P[-1].item()
    for k in range(13, -1, -1):
        mean, std = filtered.x[k].item(), filtered.std[k].item()
        centre, up, down = np.sin(2 * (mean + std * np.array([0, 1, -1])))
        if kind is kc.ExtendedKalmanFilter:
            ahead, slope, bend = centre, 2 * np.cos(2 * mean) * std, 0
        else:
            ahead, slope, bend = (up + down) / 2, (up - down) / 2, (up + down) / 2 - centre
        variance = slope**2 + 2 * bend**2 + 0.05
        gain = slope * std / variance
        x, P = mean + gain * (x - ahead), std**2 + gain**2 * (P - variance)
        assert (smoothed.x[k].item(), smoothed.P[k].item()) == pytest.approx((x, P))
