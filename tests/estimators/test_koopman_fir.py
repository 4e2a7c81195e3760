import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings, strategies
from literal_fir import LiteralFIR
from numpy.testing import assert_allclose
from systems import (
    random_linear,
    random_nonlinear,
    random_run,
    seeds,
    textbook_kalman,
    window_least_squares,
    x1,
    x2,
)

import kcompanion as kc


def learnt(seed, known_noise=True):
    rng = np.random.default_rng(seed)
    model = random_nonlinear(rng)
    train, run = (model.simulate([0, 0, 0], rng.normal(size=T), seed=rng) for T in (3000, 14))
    train.v = train.v if known_noise else None
    return kc.edmd(kc.Monomials(3, 2), train), run, rng


@settings(max_examples=10)
@given(
    seeds, strategies.integers(0, 3), strategies.floats(0, 1), strategies.sampled_from([0, 0.25])
)
def test_the_fast_form_is_the_literal_equations(seed, iterations, alpha, missing):
    lifted, run, rng = learnt(seed)
    run.y[rng.random(run.y.shape) < missing] = np.nan
    estimate = kc.KoopmanFIRFilter(lifted, 10, alpha, iterations).run(run)
    assert estimate.valid.tolist() == [False] * 9 + [True] * 5
    for k in 9, 13:
        y, u = run.y[k - 9 : k + 1], run.u[k - 9 : k + 1]
        x, P = LiteralFIR(lifted, 10, alpha, iterations, ~np.isnan(y[::-1]).ravel())(y, u)
        assert_allclose(estimate.x[k], x, atol=1e-8)
        assert_allclose(estimate.P[k], P, atol=1e-8)


@settings(max_examples=8)
@given(seeds)
def test_on_a_linear_system_it_is_generalised_least_squares(seed):
    rng = np.random.default_rng(seed)
    model = random_linear(rng)
    lifted = kc.edmd(kc.Monomials(len(model.A), 1), random_run(rng, model, 500))
    Qv = np.zeros_like(lifted.Qv)
    Qv[: len(model.Q), : len(model.Q)] = model.Q
    run = random_run(rng, model, 12, missing=0.1)
    estimate = kc.KoopmanFIRFilter(lifted, 12, Qv=Qv, R=model.R).run(run)
    x, P = window_least_squares(model, run.y, run.u, ahead=11)
    assert_allclose(estimate.x[-1], x, atol=1e-7)
    assert_allclose(estimate.P[-1], P, atol=1e-7)


@settings(max_examples=3)
@given(seeds)
def test_the_gain_stage_is_a_kalman_filter_that_is_diffuse_along_the_tangent(seed):
    lifted, run, _ = learnt(seed, known_noise=False)
    first = LiteralFIR(lifted, 14).first_state(run.y[::-1].ravel(), run.u[::-1].ravel())
    z, L = lifted.dictionary([first])[0], lifted.dictionary.jacobian([first])[0]
    linear = kc.LinearModel(lifted.A, lifted.C, lifted.Rx, lifted.Ry, lifted.B, D=lifted.D)
    x, P, *_ = textbook_kalman(linear, z, 0.1 * lifted.Re + 1e7 * L @ L.T, run.y, run.u)
    estimate = kc.KoopmanFIRFilter(lifted, 14).run(run)
    assert_allclose(estimate.x[-1], x[-1, :3], atol=1e-6)
    assert_allclose(estimate.P[-1], P[-1, :3, :3], atol=1e-6)


def test_an_output_that_is_exactly_a_state_is_the_limit_of_a_good_sensor():
    model = kc.DiscreteModel([x1, x2], [x1 + 0.1 * x2, 0.9 * x2 - 0.1 * x1**3], [x1], Q=1e-3, R=0)
    run = model.simulate([1, 0], steps=2000, seed=0)
    lifted = kc.edmd(kc.Monomials(2, 3), kc.Trajectory(y=run.y, x=run.x))
    estimate = kc.KoopmanFIRFilter(lifted, 15, iterations=3).run(run.y[:15])
    x, _ = LiteralFIR(dataclasses.replace(lifted, Ry=np.array([[1e-10]])), 15, iterations=3)(
        run.y[:15], np.empty((15, 0))
    )
    assert_allclose(estimate.x[-1], x, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*has not converged")  # Two noisy samples may fit no state.
def test_windows_that_do_not_determine_the_state():
    lifted, run, _ = learnt(0)
    run.y[4:9] = np.nan
    valid = kc.KoopmanFIRFilter(lifted, 4).run(run).valid
    assert np.flatnonzero(valid).tolist() == [3, 4, 5, 10, 11, 12, 13]
    with pytest.raises(ValueError, match="need at least 2"):
        kc.KoopmanFIRFilter(lifted, 1)


@pytest.mark.parametrize("centre", [None, [0.1, 0.2, 0.3]])
def test_a_window_with_many_gaps_gets_a_fold_of_its_own(centre):
    rng = np.random.default_rng(0)
    model = random_nonlinear(rng)
    train, run = (model.simulate([0, 0, 0], rng.normal(size=T), seed=rng) for T in (3000, 90))
    lifted = kc.edmd(kc.Monomials(3, 2, centre=centre), train)
    run.y[20:][rng.random((70, 2)) < 0.7] = np.nan
    estimator = kc.KoopmanFIRFilter(lifted, 60)
    estimate = estimator.run(run)
    assert_allclose([estimator.step(*row) for row in zip(run.y, run.u)], estimate.x)
    for k in 59, 89:
        y, u = run.y[k - 59 : k + 1], run.u[k - 59 : k + 1]
        x, P = LiteralFIR(lifted, 60, seen=~np.isnan(y[::-1]).ravel())(y - lifted.y0, u)
        assert_allclose(estimate.x[k], x + (centre or 0), atol=1e-8)
        assert_allclose(estimate.P[k], P, atol=1e-8)
    assert np.isnan(run.y[:60]).sum() < 59 < np.isnan(run.y[30:]).sum()  # One of each route.
