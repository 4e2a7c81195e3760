import pickle

import control
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import integrate, linalg, signal
from systems import random_nonlinear, seeds, u1, x1, x2

import kcompanion as kc


@settings(max_examples=4)
@given(seeds)
def test_simulation_obeys_the_equations_with_the_noise_it_reports(seed):
    rng = np.random.default_rng(seed)
    model = pickle.loads(pickle.dumps(random_nonlinear(rng)))
    run = model.simulate([1, 2, 3], rng.normal(size=20), seed=seed)
    f, h = (sp.lambdify([model.x, model.u], list(e)) for e in (model.f, model.h))
    assert_allclose(run.x[1:], np.array(f(run.x.T, run.u.T)).T[:-1] + run.v[:-1, :3], atol=1e-12)
    assert_allclose(run.y, np.array(h(run.x.T, run.u.T)).T + run.v[:, 3:], atol=1e-12)


def test_noise_has_the_covariance_asked_for_even_if_singular():
    Q = [[1, 2], [2, 4]]
    run = kc.LinearModel(A=np.zeros((2, 2)), C=[1, 0], Q=Q, R=9).simulate(
        [0, 0], steps=40_000, seed=0
    )
    assert_allclose(np.cov(run.v.T), linalg.block_diag(Q, 9), atol=0.2)


def test_noise_enters_where_its_symbols_stand():
    w, v = sp.symbols("w v")
    model = kc.DiscreteModel([x1], [x1 * sp.exp(w)], [x1 * (1 + v)], Q=0.1, R=0.2, w=[w], v=[v])
    run = model.simulate(2, steps=10, seed=0)
    assert_allclose(run.x[1:, 0], run.x[:-1, 0] * np.exp(run.v[:-1, 0]))
    assert_allclose(run.y[:, 0], run.x[:, 0] * (1 + run.v[:, 1]))


@pytest.mark.parametrize("dt", [0.01, 0.1, 2.0])
def test_discretisation_matches_scipy(dt):
    model = kc.ContinuousModel([x1, x2], [x2, -64 * sp.sin(x1) - 0.1 * x2 + u1], [x1], [u1])
    exact = integrate.solve_ivp(
        lambda _, x: [x[1], -64 * np.sin(x[0]) - 0.1 * x[1] + 3],
        (0, dt),
        [2.5, 0],
        rtol=1e-12,
        atol=1e-12,
    )
    for run in (
        model.discretize(dt).simulate([2.5, 0], [3, 3]),
        model.simulate([2.5, 0], [3, 3], dt=dt),
    ):
        assert_allclose(run.x[1], exact.y[:, -1], rtol=1e-6)


def test_a_stiff_flow_and_its_jacobian_match_the_matrix_exponential():
    A = np.array([[-2000.0, 5], [1, -1]])
    model = kc.ContinuousModel([x1, x2], sp.Matrix(A) * sp.Matrix([x1, x2]), [x1], R=1)
    estimate = kc.ExtendedKalmanFilter(model.discretize(0.1, Q=0), [1, 1], 1).run([np.nan] * 2)
    F = linalg.expm(0.1 * A)
    assert_allclose(estimate.x[1], F @ [1, 1], rtol=1e-7)
    assert_allclose(estimate.P[1], F @ F.T, rtol=1e-6)


def test_dry_friction_does_not_stall_the_integrator():
    run = kc.ContinuousModel([x1], [-sp.sign(x1)], [x1]).simulate(0.25, dt=0.1, steps=6)
    assert_allclose(run.x.ravel(), [0.25, 0.15, 0.05, 0, 0, 0], atol=1e-4)


def test_a_blow_up_names_its_step():
    with pytest.raises(kc.DivergenceError, match="step 2"):
        kc.ContinuousModel([x1], [x1**2], [x1]).simulate(1, dt=0.7, steps=5)


def test_any_symbol_name_and_all_digits_survive_compilation():
    odd = sp.symbols(["lambda", "out"]) + [sp.Symbol("a b); import os")]
    model = kc.DiscreteModel(odd, [odd[1] * (1 / 3), 1, odd[0] ** -2], [odd[2]], Q=0, R=0)
    assert model.simulate([2, 1, 0], steps=2).x[1].tolist() == [1 / 3, 1, 0.25]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"f": [x2, sp.Symbol("k") * x1]}, "f uses k, which is not declared"),
        ({"h": [sp.Symbol("x1", real=True)]}, "assumptions"),
        ({"f": [x2]}, "f must have 2 entries"),
        ({"f": ["x2", "x1"]}, "f must be a list of SymPy expressions"),
        ({"h": [sp.Function("g")(x1)]}, r"h uses g\(x1\)"),
        ({"u": [x1]}, "x1 is declared twice"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q must be symmetric"),
        ({"Q": [1, 2, 3]}, "Q must be a scalar, a diagonal of length 2"),
        ({"R": -1}, "R must be positive semidefinite"),
    ],
)
def test_a_bad_model_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        kc.DiscreteModel(**{"x": [x1, x2], "f": [x2, x1], "h": [x1], "Q": 1, "R": 1} | change)


def test_state_space_objects_of_both_libraries():
    A, B, C, D = [[0, 1], [-2, -3]], [[0], [1]], [[1, 0]], [[0.5]]
    sampled = control.ss(A, B, C, D).sample(0.1)
    twin = signal.StateSpace(sampled.A, sampled.B, C, D, dt=0.1)
    for system in control.ss(A, B, C, D), signal.StateSpace(A, B, C, D), sampled, twin:
        model = kc.LinearModel.from_statespace(system, Q=1, R=1, dt=0.1)
        for name in "ABCD":
            assert_allclose(getattr(model, name), getattr(sampled, name), atol=1e-12)
    assert kc.LinearModel.from_statespace(sampled, Q=1, R=1).dt == 0.1
    with pytest.raises(ValueError, match="continuous time"):
        kc.LinearModel.from_statespace(control.ss(A, B, C, D), Q=1, R=1)
    with pytest.raises(ValueError, match="state-space form"):
        kc.LinearModel.from_statespace(control.tf(1, [1, 1]), Q=1, R=1)


@pytest.mark.parametrize("assumptions", [{}, {"real": True}, {"complex": True}])
def test_lie_derivatives_of_kinks(assumptions):
    v = sp.Symbol("v", **assumptions)
    third = kc.lie_derivative(v, [-v * sp.Abs(v)], [v], order=3)
    assert third.subs(v, -2) == 6 * 2**4  # For v < 0 the flow is v' = v².


def test_a_large_state_does_not_hide_the_error_of_a_small_one():
    run = kc.ContinuousModel([x1, x2], [-50 * x1, 0], [x1]).simulate([1e-9, 1e5], dt=0.1, steps=3)
    assert_allclose(run.x[:, 0], 1e-9 * np.exp(-50 * run.t), rtol=1e-6)


@pytest.mark.parametrize(
    "f", [x1 - sp.sqrt(sp.Max(x1, 0)), (x1 + 0.1) % (2 * sp.pi), x1 + sp.floor(x1)]
)
def test_guards_and_jumps_have_the_slope_of_their_branch(f):
    estimate = kc.ExtendedKalmanFilter(kc.DiscreteModel([x1], [f], [x1], Q=0, R=1), -0.5, 4).run(
        [np.nan] * 2
    )
    assert estimate.P[1].item() == pytest.approx(4)


def test_models_show_their_equations():
    swing = kc.ContinuousModel([x1, x2], [x2, u1 - sp.sin(x1)], [x1], [u1], R=0.25)
    for shown, text, latex in [
        (swing, "f=[x2, u1 - sin(x1)]", r"u_{1} - \sin{\left(x_{1} \right)}"),
        (swing.discretize(0.5), "dt=0.5", r"\int_0^{0.5}"),
        (kc.DiscreteModel([x1], [x1**2], [x1], 1, 0.25), "f=[x1**2]", "R &= 0.25"),
        (kc.LinearModel(0.5, 1, 1, 1, B=3), "1 state, 1 output, 1 input", "0.5 x_k + 3.0 u_k"),
        (kc.LinearModel(np.eye(99), np.ones(99), 1, 1), "99 states", r"[99 \times 99] x_k"),
        (kc.Monomials(2, 2), "x1*x2", "x_{1} x_{2}, x_{2}^{2}"),
    ]:
        assert text in repr(shown) and latex in shown._repr_latex_()
