"""Inputs on which a result could be silently wrong. Each is right, or says why it is not."""

import copy
import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from systems import u1, x1, x2, x3

import kcompanion as kc
from kcompanion.papers.pan import experiment as pan


def loud(words):
    return pytest.warns(kc.KcompanionWarning, match=words)


@functools.cache
def pendulum():
    model = kc.ContinuousModel([x1, x2], [x2, -9.8 * sp.sin(x1)], [x1], R=1e-4).discretize(
        0.02, 1e-6
    )
    runs = [model.simulate([i / 20, 0], steps=500, seed=i) for i in range(1, 30)]
    return runs, model.simulate([1, 0], steps=300, seed=0)


def shifted(run, offset):
    return kc.Trajectory(run.y + offset, run.x + [offset, 0], t=run.t, v=run.v)


@pytest.mark.parametrize("offset", [30, 100, 293, 5e6, 1.7e9])
def test_a_dictionary_far_from_its_data(offset):
    runs, run = [shifted(r, offset) for r in pendulum()[0]], shifted(pendulum()[1], offset)
    with loud("ill-conditioned.*centre"):
        kc.edmd(kc.Monomials(2, 5, constant=True), runs)
    for constant in False, True:
        lifted = kc.edmd(kc.Monomials(2, 5, constant=constant, centre=[offset, 0]), runs)
        assert kc.rmse(kc.KoopmanFIRFilter(lifted, 40).run(run), run) == pytest.approx(
            0.021, abs=2e-3
        )
        assert kc.rmse(kc.KoopmanKalmanFilter(lifted, run.x[0], 1e-4).run(run), run) < 0.025
        assert_allclose(lifted.predict(run.x[0], steps=5), run.x[:5], atol=0.02, rtol=0)


def test_a_linear_model_of_data_far_from_zero_asks_for_a_constant():
    with loud("far from zero.*constant"):
        kc.edmd(kc.Monomials(2, 1), [kc.Trajectory(r.y + 293, r.x) for r in pendulum()[0]])


def test_a_ridge_tames_nearly_dependent_functions():
    runs, run = pendulum()
    dictionary = kc.Dictionary([x1, x2], [x1**3, x1 + 1e-8 * x2**3])
    with loud("ill-conditioned.*ridge"):
        assert np.abs(kc.edmd(dictionary, runs).A).max() > 1e3
    lifted = kc.edmd(dictionary, runs, ridge=1e-8)
    assert np.abs(lifted.A).max() < 10
    assert kc.rmse(kc.KoopmanFIRFilter(lifted, 40).run(run), run) < 0.06


def test_the_nees_sees_small_variances_and_false_certainty():
    def nees(variances, error):
        return kc.nees(
            kc.Estimate(np.array([error]), np.zeros(1), np.diag(variances)[None]), [[0, 0]]
        )

    assert nees([1, 1e-16], [1, 1e-6]) == pytest.approx(10_001)
    assert nees([1.0, 0], [1, 1e-6]) == np.inf and nees([1.0, 0], [2.0, 0]) == 4


def test_l2_design_uses_y_where_a_hidden_state_sets_the_optimum():
    f = [-0.2 * x1 + 0.5 * x2 * x3, -0.2 * x2 - x1 * x3, -0.2 * x3 + 0.5 * x1 * x2]
    model = kc.ContinuousModel([x1, x2, x3], f, [x1, x2])
    points = np.random.default_rng(0).uniform(-1, 1, (2000, 3))
    generator = kc.gedmd(kc.Monomials(3, 2), **model.sample(points))
    run = model.simulate([0.5, 0.4, 0.6], dt=0.01, steps=2000)
    for design in kc.l2_design(generator), kc.kalman_design(generator, 1e-4):
        estimate = kc.LinearObserver(generator, design, [0, 0, 0]).run(run)
        assert np.abs(estimate.x - run.x)[300:, :2].max() < 0.01
    assert kc.l2_design(generator).l2_gain <= 1.01 * kc.l2_design(generator).optimal_gain


def test_algorithm_one_falls_back_on_the_l2_design_and_says_so():
    model = kc.ContinuousModel([x1, x2], [x2, -x1 - x1**3 - 0.3 * x2], [x1])
    samples = model.sample(np.random.default_rng(0).uniform(-1, 1, (2000, 2)))
    with loud("admits no decay rate"):
        assert kc.synthesize_observer(kc.Monomials(2, 1), **samples)[1].optimal_gain > 0


@pytest.mark.parametrize(
    ("f", "x0", "end"),
    [
        ([-4e4 * x1 / (1 + sp.Abs(x1)), 0], [1, 0], [0, 0]),
        ([1e4 * x2, -1e4 * x1], [1, 0], [np.cos(1e4), -np.sin(1e4)]),
        ([1e4 * x2, -1e4 * x1 + 1e-9 * sp.sign(x2)], [1, 0], [np.cos(1e4), -np.sin(1e4)]),
        ([-2 - sp.sign(x1), 0], [1, 0], [-2 / 3, 0]),
        ([-sp.sign(x1 - 1), 0], [1.25, 0], [1, 0]),
        ([-9 * x1, x1 * (x1 + 0.1) - x1**2 - 0.1 * x1], [1, 0], [np.exp(-9), 0]),
    ],
    ids=["stiff", "fast", "fast with a jump", "crossing", "sliding", "only rounding"],
)
def test_the_integrator_is_right(f, x0, end):
    assert_allclose(
        kc.ContinuousModel([x1, x2], f, [x1]).simulate(x0, t=[0, 1]).x[1], end, atol=1e-4
    )


def test_the_integrator_is_loud():
    rough = kc.ContinuousModel([x1], [-4e4 * sp.sign(x1)], [x1], R=1)
    for call in (
        lambda: rough.simulate(1, t=[0, 1]),
        lambda: kc.UnscentedKalmanFilter(rough.discretize(1), 1, 0.01).run([np.nan] * 2),
        lambda: kc.ExtendedKalmanFilter(rough, 1, 0.01, Q=0, dt=1).run([np.nan] * 2),
        lambda: kc.PredictiveFilter(rough, [1], 1, 1, 1).run([np.nan] * 2),
    ):
        with loud("first in row 1, the integrator missed its tolerance"):
            call()
    with pytest.raises(kc.DivergenceError, match="too fast or too stiff"):
        kc.ContinuousModel([x1], [-1e7 * x1], [x1]).simulate(1, t=[0, 1])


def unstable(Q):
    rng, x, u = np.random.default_rng(0), np.zeros(3001), np.zeros(3000)
    w, v = np.sqrt(Q) * rng.normal(size=3000), 0.1 * rng.normal(size=3000)
    for k in range(3000):
        u[k] = -0.5 * x[k] + 0.3 * rng.normal()
        x[k + 1] = 1.1 * x[k] + u[k] + w[k]
    run = kc.Trajectory(x[:-1] + v, x[:-1], u)
    return kc.edmd(kc.Monomials(1, 1), run), run


def test_the_koopman_fir_filter_on_an_unstable_model():
    lifted, run = unstable(Q=0.01)
    steady = kc.KoopmanKalmanFilter(lifted, 0, 1).run(run)
    for horizon in 100, 400, 2000:
        estimate = kc.KoopmanFIRFilter(lifted, horizon).run(run)
        assert_allclose(estimate.x[2000:], steady.x[2000:], atol=1e-9)
        assert_allclose(estimate.P[-1], steady.P[-1], rtol=1e-9)
    with pytest.raises(ValueError, match="horizon=400 is too long.*unstable"):
        kc.KoopmanFIRFilter(unstable(Q=0)[0], 400)


def test_gauss_newton_says_when_it_has_not_converged_and_can_go_on():
    model = kc.DiscreteModel([x1], [0.99 * x1], [x1 + 5 * x1**5], Q=0, R=1e-6)
    runs = [model.simulate(x0, steps=20, seed=i) for i, x0 in enumerate(np.linspace(-1, 1, 40))]
    lifted, run = kc.edmd(kc.Monomials(1, 5, odd=True), runs), runs[-1]
    with loud("of 20 rows.*has not converged.*iterations=None"):
        assert kc.nees(kc.KoopmanFIRFilter(lifted, 5, 0, iterations=0).run(run), run) > 10
    assert kc.nees(kc.KoopmanFIRFilter(lifted, 5, 0, iterations=None).run(run), run) < 3


def test_the_koopman_filters_say_when_they_leave_the_training_data():
    lifted, run = pan.lifted_model(0), pan.prey_predator().simulate([1, 0.6], pan.inputs(), seed=0)
    for estimator in (
        kc.KoopmanFIRFilter(lifted, 40),
        kc.KoopmanKalmanFilter(lifted, [1, 0.6], 1e-4),
    ):
        with loud(r"in \d+ of 1000 rows.*outside the range of the training data") as caught:
            estimator.run(run)
        assert len(caught) == 1 and caught[0].filename == __file__
        with loud(None) as caught:
            for k in range(100):
                estimator.step(run.y[k], run.u[k])
        assert any("outside the range" in str(warning.message) for warning in caught)
    kc.KoopmanFIRFilter(lifted, 40).run(pan.truth(0))


def test_a_filter_with_no_valid_row_says_why():
    model = kc.LinearModel(np.diag([0.9, 0.8]), [1, 0], 1, 1)
    lifted = kc.edmd(kc.Monomials(2, 1), model.simulate([0, 0], steps=99, seed=0))
    with loud("does not determine the state"):
        assert not kc.KoopmanFIRFilter(lifted, 10).run(np.ones(30)).valid.any()
    with loud("the log has 5 rows, and the first estimate needs 11"):
        kc.StationaryFIRPredictor(model, 10).run(np.ones(5))
    with loud("too many gaps"):
        kc.KoopmanFIRFilter(lifted, 10).run(np.full(30, np.nan))


@pytest.mark.parametrize("W", [0, 1e-3, 1])
def test_the_predictive_filter_says_when_its_loop_is_unstable(W):
    model = kc.ContinuousModel([x1, x2, x3], [x2, x3, 0], [x1], R=1e-6)
    run = model.simulate([0, 1, 0], dt=0.1, steps=200, seed=0)
    estimator = kc.PredictiveFilter(model, [0, 0, 1], W, run.x[0], 0.1)
    with loud("loop is unstable.*hold=False"):
        estimator.run(run)
    with loud("loop is unstable"):
        for y in run.y[:9]:
            estimator.step(y)
    found = kc.PredictiveFilter(model, [0, 0, 1], W * 1e-3, run.x[0], hold=False).run(run)
    assert kc.rmse(found, run, states=0) < 0.2
    with pytest.raises(kc.InfeasibleError, match="loop is unstable"):
        kc.tune_weight(model, run, G=[0, 0, 1], x0=run.x[0])


def test_the_predictive_filter_says_when_it_rings():
    duffing = kc.ContinuousModel([x1, x2], [x2, -x1 - x1**3 - 0.2 * x2 + u1], [x1], [u1], R=1e-4)
    linear = kc.ContinuousModel([x1, x2], [x2, -x1 - 0.2 * x2 + u1], [x1], [u1], R=1e-4)
    run = duffing.simulate([0.5, 0], 0.5 * np.cos(np.arange(3000) * 0.012), dt=0.01, seed=0)
    with loud("rings: the estimate of x2"):
        kc.tune_weight(linear, run, G=[0, 1], x0=[0.5, 0])
    with loud("rings: its loop has a pole"):
        kc.PredictiveFilter(linear, [0, 1], 1e-7, [0.5, 0]).run(run)
    assert kc.rmse(kc.PredictiveFilter(linear, [0, 1], 0.01, [0.5, 0]).run(run), run) < 0.1


@pytest.mark.parametrize("P0", [1, 10, 1e6])
@pytest.mark.parametrize(
    "h",
    [x1, sp.Mod(x1, 2 * sp.pi), sp.atan2(sp.sin(x1), sp.cos(x1)), x1 + sp.atan2(x2, 9)],
    ids=str,
)
def test_the_ukf_keeps_an_angles_turns_however_wide_the_prior(h, P0):
    model = kc.DiscreteModel([x1, x2], [x1, x2], [h], Q=0, R=0.01)
    estimate = kc.UnscentedKalmanFilter(model, [0, 0], [P0, 0], angles=[0]).run([1.0])
    assert estimate.x[0, 0] == pytest.approx(P0 / (P0 + 0.01))


def test_scores_know_angles_gaps_and_times():
    sparse = np.where(np.arange(2100) % 21, np.nan, 5.0)
    assert not kc.whiteness(sparse).white
    assert kc.whiteness(sparse * np.random.default_rng(0).normal(size=2100)).white
    with pytest.raises(ValueError, match="NaN in every row"):
        kc.running_covariance([[1, np.nan], [np.nan, 1]])
    estimate = kc.Estimate(np.full((3, 1), 3.1), np.arange(1.0, 4), np.ones((3, 1, 1)))
    gap = 2 * np.pi - 6.2
    assert kc.rmse(estimate, [-3.1] * 3, angles=0) == pytest.approx(gap)
    assert kc.nees(estimate, [-3.1] * 3, angles=[0]) == pytest.approx(gap**2)
    assert kc.recovery_time(estimate, [0, -3.1, np.nan], threshold=0.1, angles=0) == 1
    with loud("different times in 3 row"):
        kc.rmse(estimate, kc.Trajectory(y=[0] * 3, x=[0] * 3, t=[0, 1, 2]))


def test_a_pandas_index_is_followed_or_loud():
    days = pd.bdate_range("2024-01-01", periods=40, tz="Europe/Paris")
    series = pd.Series((days - days[0]).days.astype(float), days)
    discrete = kc.KalmanFilter(kc.LinearModel([[1, 1], [0, 1]], [1, 0], 1e-6, 1), [0, 0], 100)
    for y in series, series.asfreq("D")[::-1], series.asfreq("D").reset_index(drop=True).dropna():
        for call in discrete.run, kc.Trajectory:
            with loud("index of y is uneven or runs backwards"):
                call(y)
    discrete.run(series.asfreq("D"))
    ramp = kc.ContinuousModel([x1, x2], [x2, 0], [x1], R=1e-4)
    timed = kc.ExtendedKalmanFilter(ramp, [0, 0], 1, Q=0)
    assert timed.run(series, t=series.index).x[-1, 1] * 86400 == pytest.approx(1)
    assert [timed.step(y, t=t) for t, y in series.items()][-1][1] * 86400 == pytest.approx(1)
    with loud("y and u have different indices"):
        kc.Trajectory(pd.Series([1, 2]), u=pd.Series([1, 2], [1, 2]))


def test_errors_about_times_name_their_cause():
    with pytest.raises(ValueError, match=r"row 1 is 1700000000.25 after 1700000000.5"):
        kc.Trajectory(y=[0, 0], t=[1.7e9 + 0.5, 1.7e9 + 0.25])
    model = kc.ContinuousModel([x1], [-x1], [x1], R=1)
    with pytest.raises(ValueError, match='probably ms.*time_unit="ms"') as caught:
        kc.ExtendedKalmanFilter(model.discretize(0.02), 0, 1).run([0, 0, 0], t=[0, 20, 40])
    assert "esample" not in str(caught.value)
    with loud("probably ms"):
        kc.ExtendedKalmanFilter(model, 0, 1, Q=1, dt=0.02).run([0, 0, 0], t=[0, 20, 40])


@pytest.mark.parametrize("Q", [np.array([100.0, 100]), 100, [[100, 0], [0, 100]], 100 * np.eye(2)])
def test_an_assignment_is_as_if_given_to_the_constructor(Q):
    def filtered(kind, model):
        return kind(model, [0, 0], 1).run(np.arange(5)).x

    linear = functools.partial(kc.LinearModel, [[1, 1], [0, 1]], [1, 0])
    symbolic = functools.partial(kc.DiscreteModel, [x1, x2], [x1 + x2, x2], [x1])
    expected = filtered(kc.KalmanFilter, linear(100, 7))
    for kind, model in (kc.KalmanFilter, linear(1, 1)), (kc.ExtendedKalmanFilter, symbolic(1, 1)):
        model.Q, model.R, model.label = Q, 7.0, "mine"
        assert_allclose(filtered(kind, model), expected)
        with pytest.raises(ValueError, match="Q must be positive semidefinite"):
            model.Q = -np.eye(2)
        assert_allclose(filtered(kind, copy.deepcopy(model)), expected)
        with loud("has no q.*set Q"):
            model.q = 1


def test_assignments_to_equations_and_times_take_effect():
    continuous = kc.ContinuousModel([x1], [-x1], [x1])
    model = continuous.discretize(1)
    model.simulate(1, steps=2), continuous.simulate(1, t=[0, 1])
    model.dt, model.f, continuous.f = 0.1, [-2 * x1], [-2 * x1]
    assert model.simulate(1, steps=2).x[1] == pytest.approx(np.exp(-0.2))
    assert continuous.simulate(1, t=[0, 0.1]).x[1] == pytest.approx(np.exp(-0.2))
    with pytest.raises(ValueError, match="f uses x2"):
        model.f = [x2]
    lifted = dataclasses.replace(pan.lifted_model(0))
    lifted.Ry = 0.5
    assert lifted.Ry.tolist() == [[0.5]]


def test_a_model_may_be_resized_one_matrix_at_a_time():
    model = kc.LinearModel(np.eye(2), [1, 0], 1, 1)
    model.G = np.ones((2, 1))
    with pytest.raises(ValueError, match="Q must be a scalar, a diagonal of length 1"):
        kc.KalmanFilter(model, [0, 0], 1)
    model.Q, model.B = np.array([[4.0]]), [0, 1]
    model.A[0, 1] = 1
    estimate = kc.KalmanFilter(model, [0, 1], 0).run([np.nan] * 2, [3, 3])
    assert estimate.x[1].tolist() == [1, 4] and estimate.P[1].tolist() == [[4, 4], [4, 4]]


def test_an_estimators_settings_are_fixed():
    estimator = kc.StationaryFIRPredictor(kc.LinearModel(0.5, 1, 1, 1), 3)
    for name in "horizon", "Q", "x0":
        with loud(f"setting {name} has no effect"):
            setattr(estimator, name, 5)
    estimator.label = "mine"
    assert estimator.horizon == 3


def test_a_divergence_names_the_expression_and_the_state():
    level = sp.Symbol("level")
    tank = kc.ContinuousModel([level], [-sp.sqrt(level) / 10], [level], R=0.01)
    y, words = np.linspace(1, -1, 50), r"sqrt\(level\) is not a finite real number at level = -"
    for call in (
        lambda: kc.ExtendedKalmanFilter(tank.discretize(0.1, 1), 1, 1).run(y),
        lambda: kc.UnscentedKalmanFilter(tank, 1, 0.1, Q=1, dt=0.1).run(y),
        lambda: kc.PredictiveFilter(tank, [1], 0.1, 1, 0.1).run(y),
        lambda: kc.DiscreteModel([level], [level - 1], [sp.sqrt(level)], 0, 0).simulate(1, steps=5),
        lambda: tank.simulate(-1, t=[0, 1]),
    ):
        with pytest.raises(kc.DivergenceError, match=words):
            call()
    with pytest.raises(ValueError, match=words):
        kc.edmd(kc.Dictionary([level], [sp.sqrt(level)]), kc.Trajectory(y, y))
