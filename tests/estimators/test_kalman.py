import numpy as np
import pytest
import sympy as sp
from filterpy import kalman as filterpy
from hypothesis import example, given, settings
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov
from systems import (
    random_covariance,
    random_linear,
    random_nonlinear,
    random_run,
    seeds,
    textbook_kalman,
    x1,
    x2,
)

import kcompanion as kc


@given(seeds)
def test_filter_and_predictor_match_filterpy(seed):
    rng = np.random.default_rng(seed)
    model = random_linear(rng, radius=1.05)
    run, (m, n) = random_run(rng, model, 30), model.C.shape
    x0, P0 = rng.normal(size=n), random_covariance(rng, n)
    filtered, predicted = (
        kind(model, x0, P0).run(run) for kind in (kc.KalmanFilter, kc.KalmanPredictor)
    )
    peer = filterpy.KalmanFilter(n, m)
    peer.x, peer.P, peer.F, peer.B, peer.H = x0, P0, model.A, model.B, model.C
    peer.Q, peer.R = model.G @ model.Q @ model.G.T, model.R
    for k in range(30):
        assert_allclose(predicted.x[k], peer.x, atol=1e-9)
        assert_allclose(predicted.P[k], peer.P, atol=1e-9)
        peer.update(run.y[k] - model.D @ run.u[k])
        assert_allclose(filtered.x[k], peer.x, atol=1e-9)
        assert_allclose(filtered.P[k], peer.P, atol=1e-9)
        assert_allclose(filtered.residual[k], peer.y, atol=1e-9)
        peer.predict(run.u[k])


@settings(max_examples=6)
@given(seeds)
def test_all_are_the_textbook_filter_on_a_linear_model_with_gaps(seed):
    rng = np.random.default_rng(seed)
    model = random_linear(rng)
    run, n = random_run(rng, model, 40, missing=0.4), len(model.A)
    x, P, *_ = textbook_kalman(model, np.ones(n), np.eye(n), run.y, run.u)
    for kind in kc.KalmanFilter, kc.ExtendedKalmanFilter, kc.UnscentedKalmanFilter:
        estimate = kind(model, np.ones(n), 1).run(run)
        assert_allclose(estimate.x, x, atol=1e-9)
        assert_allclose(estimate.P, P, atol=1e-9)


@pytest.mark.parametrize(
    "kind", [kc.KalmanFilter, kc.ExtendedKalmanFilter, kc.UnscentedKalmanFilter]
)
@pytest.mark.parametrize(("noises", "forgetting"), [(29, 1), (2, 1), (29, 0.9)])
def test_so_they_are_on_a_large_one(kind, noises, forgetting):
    rng = np.random.default_rng(0)
    A = np.round(rng.normal(size=(29, 29)) / 4, 2) * (rng.random((29, 29)) < 0.2)
    C, G = np.eye(14, 29) + np.eye(14, 29, 9), rng.normal(size=(29, noises))
    model = kc.LinearModel(A, C, 1, random_covariance(rng, 14), G=G)
    y = random_run(rng, model, 20, missing=0.1).y
    estimator = kind(model, np.zeros(29), 1, forgetting=forgetting)
    estimate, x, P = estimator.run(y), np.zeros(29), np.eye(29)
    for k, seen in enumerate(~np.isnan(y)):
        K = np.linalg.solve((C @ P @ C.T + model.R)[seen][:, seen], C[seen] @ P).T
        x, P = x + K @ (y[k] - C @ x)[seen], P - K @ C[seen] @ P
        assert_allclose([estimate.x[k], estimator.step(y[k])], [x, x], atol=1e-9)
        assert_allclose(estimate.P[k], P, atol=1e-9)
        x, P = A @ x, A @ P @ A.T / forgetting + G @ G.T


def nonlinear_case(seed):
    rng = np.random.default_rng(seed)
    model = random_nonlinear(rng)
    run = model.simulate(rng.normal(size=3), rng.normal(size=25), seed=seed)
    functions = model.f, model.h, model.f.jacobian(model.x), model.h.jacobian(model.x)
    return (
        model,
        run,
        random_covariance(rng, 3),
        *(sp.lambdify([model.x, model.u], e) for e in functions),
    )


@settings(max_examples=4)
@given(seeds)
def test_ekf_matches_filterpy(seed):
    model, run, P0, f, h, F, H = nonlinear_case(seed)
    estimate = kc.ExtendedKalmanFilter(model, [0, 0, 0], P0).run(run)
    peer = filterpy.ExtendedKalmanFilter(3, 2)
    peer.x, peer.P, peer.Q, peer.R = np.zeros(3), P0, model.Q, model.R
    for k, u in enumerate(run.u):
        peer.update(run.y[k], H, lambda x, u: h(x, u).ravel(), args=(u,), hx_args=(u,))
        assert_allclose(estimate.x[k], peer.x, atol=1e-10)
        assert_allclose(estimate.P[k], peer.P, atol=1e-10)
        peer.F, x = F(peer.x, u), f(peer.x, u).ravel()
        peer.predict()
        peer.x = x


@pytest.mark.parametrize("weights", [(1, 2, 0), (0.1, 2, 1), (1, 0, 1)])
def test_ukf_matches_filterpy(weights):
    model, run, P0, f, h, *_ = nonlinear_case(0)
    options = dict(zip(("alpha", "beta", "kappa"), weights))
    estimate = kc.UnscentedKalmanFilter(model, [0, 0, 0], P0, **options).run(run)
    points = filterpy.MerweScaledSigmaPoints(3, **options)
    peer = filterpy.UnscentedKalmanFilter(
        3, 2, 1, lambda x, u: h(x, u).ravel(), lambda x, dt, u: f(x, u).ravel(), points
    )
    peer.P, peer.Q, peer.R = P0, model.Q, model.R
    for k, u in enumerate(run.u):
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # filterpy would reuse them, without Q.
        peer.update(run.y[k], u=u)
        assert_allclose(estimate.x[k], peer.x, atol=1e-9)
        assert_allclose(estimate.P[k], peer.P, atol=1e-9)
        peer.predict(u=u)


@pytest.mark.parametrize("kind", [kc.ExtendedKalmanFilter, kc.UnscentedKalmanFilter])
def test_noise_that_is_not_additive(kind):
    w, v = sp.symbols("w v")
    model = kc.DiscreteModel([x1], [x1 * (1 + w)], [x1 * (1 + v)], Q=0.04, R=0.01, w=[w], v=[v])
    estimate = kind(model, 3, 0).run([np.nan, 4.0])
    prior, noise = 9 * 0.04, 9 * 0.01
    assert estimate.x[1, 0] == pytest.approx(3 + prior / (prior + noise))
    assert estimate.P[1, 0, 0] == pytest.approx(prior * noise / (prior + noise))


@pytest.mark.parametrize("kind", [kc.ExtendedKalmanFilter, kc.UnscentedKalmanFilter])
def test_a_bearing_may_cross_its_branch_cut(kind):
    model = kc.DiscreteModel([x1, x2], [x1, x2 - 0.01], [sp.atan2(x2, x1), x1], Q=1e-6, R=1e-4)
    run = model.simulate([-2, 0.3], steps=60, seed=0)
    assert kc.rmse(kind(model, [-2, 0.3], 0.01, angles=[0]).run(run), run) < 0.02


def test_two_perfect_sensors_of_one_thing():
    model = kc.LinearModel(A=np.eye(2), C=[[0.3, 0.7], [0.9, 2.1]], Q=0.1, R=0)
    single = kc.LinearModel(A=np.eye(2), C=[0.3, 0.7], Q=0.1, R=0)
    run = model.simulate([1, 2], steps=20, seed=0)
    both, one = (
        kc.KalmanFilter(model, [0, 0], 1).run(run.y),
        kc.KalmanFilter(single, [0, 0], 1).run(run.y[:, 0]),
    )
    assert_allclose(both.P, one.P, atol=1e-12)


def test_koopman_kalman_is_the_kalman_filter_of_the_lifted_model():
    model, _, P0, *_ = nonlinear_case(0)
    rng = np.random.default_rng(0)
    train = model.simulate([0, 0, 0], rng.normal(size=3000), seed=0)
    dictionary, run, x0 = kc.Monomials(3, 2), train[:30], [0.1, 0.2, 0.3]
    lifted = kc.edmd(dictionary, kc.Trajectory(y=train.y, x=train.x, u=train.u))
    linear = kc.LinearModel(
        lifted.A, lifted.C, lifted.Rx, lifted.Ry + 0.1 * np.eye(2), lifted.B, D=lifted.D
    )
    L = dictionary.jacobian([x0])[0]
    x, P, *_ = textbook_kalman(linear, dictionary([x0])[0], L @ P0 @ L.T, run.y, run.u)
    estimate = kc.KoopmanKalmanFilter(lifted, x0, P0, R=0.1).run(run)
    assert_allclose(estimate.x, x[:, :3], atol=1e-9)
    assert_allclose(estimate.P, P[:, :3, :3], atol=1e-9)


@settings(max_examples=10)
@given(seeds)
@example(97)  # The Riccati solver fails at the smallest ε tried.
@example(14)
def test_the_robust_bound_holds_over_the_uncertainty_set(seed):
    rng = np.random.default_rng(seed)
    model = random_linear(rng, radius=0.6, inputs=0)
    (m, n), A, C = model.C.shape, model.A, model.C
    H1, H2, E = (
        0.05 * rng.normal(size=(n, 2)),
        0.2 * rng.normal(size=(m, 2)),
        rng.normal(size=(2, n)) / n,
    )
    robust = kc.RobustKalmanPredictor(model, H1, E, H2)
    K, W = robust.gain, model.G @ model.Q @ model.G.T
    noise = np.block([[W, np.zeros((n, n))], [np.zeros((n, n)), K @ model.R @ K.T]])
    difference = np.hstack([np.eye(n), -np.eye(n)])
    for size in 0, *[1] * 20:
        F = size * np.linalg.qr(rng.normal(size=(2, 2)))[0] * rng.choice([-1, 1], 2)
        joint = np.block(
            [[A + H1 @ F @ E, np.zeros((n, n))], [K @ (C + H2 @ F @ E), robust.A - K @ robust.C]]
        )
        error = difference @ solve_discrete_lyapunov(joint, noise) @ difference.T
        assert np.linalg.eigvalsh(robust.bound - error).min() > -1e-9
    # Where the outputs can cancel the uncertainty, the best ε is as small as rounding allows.
    worse = robust.epsilon * (0.5 if robust.epsilon > 1e-4 else 100)
    other = kc.RobustKalmanPredictor(model, H1, E, H2, epsilon=worse)
    assert np.trace(other.bound) > np.trace(robust.bound)

    run, x = random_run(rng, model, 20), np.zeros(n)
    estimate = robust.run(run)
    for k in range(20):
        assert_allclose(estimate.x[k], x, atol=1e-8)
        x = robust.A @ x + K @ (run.y[k] - robust.C @ x)


def test_the_robust_predictor_at_its_limits():
    model = kc.LinearModel(A=0.8, C=1, Q=1, R=1)
    nominal = kc.KalmanPredictor(model, 0, 1).run(np.zeros(99)).P[-1]
    assert_allclose(kc.RobustKalmanPredictor(model, H1=1e-6).bound, nominal, rtol=1e-4)
    assert np.isfinite(kc.RobustKalmanPredictor(model, H1=0.199).bound)
    with pytest.raises(kc.InfeasibleError, match="not quadratically stable"):
        kc.RobustKalmanPredictor(model, H1=0.201)
    with pytest.raises(kc.InfeasibleError, match="epsilon=5 gives no variance bound"):
        kc.RobustKalmanPredictor(model, H1=0.1, epsilon=5)
