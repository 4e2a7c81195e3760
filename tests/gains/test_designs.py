import control
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from numpy.testing import assert_allclose
from systems import random_covariance, seeds, u1, x1, x2

import kcompanion as kc
from kcompanion.gains import certificate, lmi

VAN_DER_POL = kc.ContinuousModel([x1, x2], [x2, 0.5 * (1 - 9 * x1**2) * x2 - x1], [x2])


def van_der_pol(dictionary, seed):
    return kc.gedmd(
        dictionary, **VAN_DER_POL.sample(np.random.default_rng(seed).uniform(-1, 1, (2000, 2)))
    )


def random_generator(seed, slowest):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(5, 5))
    A += (slowest - np.linalg.eigvals(A).real.max()) * np.eye(5)
    return kc.Generator(kc.Monomials(2, 2), A, rng.normal(size=(rng.integers(1, 3), 5)), 0.1)


def measured_norm(A, E):
    """An independent H-infinity norm."""
    return control.norm(
        control.ss(A, np.eye(len(A)), np.vstack([E, np.zeros((len(A) - len(E), len(A)))]), 0),
        "inf",
        tol=1e-9,
    )


@given(seeds)
def test_hinf_norm_matches_python_control(seed):
    generator = random_generator(seed, slowest=-0.05)
    expected = measured_norm(generator.A, generator.C)
    assert certificate.hinf_norm(generator.A, generator.C) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("L", "P", "options", "message"),
    [
        (3, -1, {}, "P has the eigenvalue -1"),
        (0.5, 1, {}, "mode at 0.5"),
        (3, 1, {"rate": 2.5}, "mode at -2"),
        (3, 1, {"bound": 0.4}, "norm is 0.5"),
        (np.nan, 1, {}, "not finite"),
    ],
)
def test_the_check_can_fail_in_each_way(L, P, options, message):
    one = np.eye(1)
    with pytest.raises(kc.InfeasibleError, match=message):
        certificate.certify(one, one, L * one, P * one, one, **options)


@settings(max_examples=8)
@given(seeds)
def test_l2_routes_agree_and_keep_their_word(seed):
    generator = random_generator(seed, slowest=0.3)
    fast = kc.l2_design(generator, margin=0.2)
    optimum = lmi.optimal_gain(generator.A, generator.C, generator.T)
    # An interior-point solver stops short of an infimum that only an infinite gain reaches.
    assert 1 - 1e-5 < optimum / fast.optimal_gain < 1.02
    slow = kc.l2_design(generator, margin=1.2 * fast.optimal_gain / optimum - 1, method="lmi")
    assert_allclose(slow.L, fast.L, atol=1e-2 * np.abs(fast.L).max())
    closed, P, E = generator.A - fast.L @ generator.C, fast.P, generator.T
    assert fast.l2_gain == pytest.approx(measured_norm(closed, E), rel=1e-4)
    assert fast.optimal_gain <= fast.l2_gain <= 1.2 * fast.optimal_gain
    slack = P @ closed + closed.T @ P + E.T @ E + P @ P / (1.2 * fast.optimal_gain) ** 2
    assert np.linalg.eigvalsh(slack).max() < 1e-6


@settings(max_examples=5)
@given(seeds)
def test_decay_routes_agree_and_keep_their_word(seed):
    generator = random_generator(seed, slowest=-2.0)
    largest = kc.largest_decay_rate(generator)
    assert kc.largest_decay_rate(generator, method="lmi") == pytest.approx(largest, rel=2e-3)
    for method in "riccati", "lmi":
        design = kc.decay_rate_design(generator, 0.95 * largest, method=method)
        closed = generator.A - design.L @ generator.C + design.alpha * np.eye(5)
        assert (
            np.linalg.eigvalsh(design.P @ closed + closed.T @ design.P + design.P @ design.P).max()
            < 0
        )
        with pytest.raises(kc.InfeasibleError, match=f"largest feasible alpha is {largest:.6g}"):
            kc.decay_rate_design(generator, 1.01 * largest, method=method)


@pytest.mark.parametrize("method", ["riccati", "lmi"])
def test_the_degree_four_optimum(method):
    design = kc.l2_design(van_der_pol(kc.Monomials(2, 4), 0), method=method)
    assert design.optimal_gain == pytest.approx(13**0.5 / 2, rel=1e-5)


def test_the_lmi_route_is_reproducible_near_the_largest_rate():
    model = kc.ContinuousModel([x1, x2], [-2 * x1, x1**2 - x2], [x1 + x2])
    dictionary, gains = kc.Dictionary([x1, x2], [x2 + x1**2 / 3]), []
    for seed in range(10):  # The fits differ only by rounding.
        samples = model.sample(np.random.default_rng(seed).uniform(-1, 1, (100, 2)))
        generator = kc.gedmd(dictionary, **samples, sector_bound=0.001)
        gains.append(kc.decay_rate_design(generator, 0.99, method="lmi").L)
    assert np.ptp(gains, axis=0).max() < 0.01


def test_no_returned_gain_is_unstable_or_huge():
    outcomes = set()
    for dictionary in kc.Monomials(2, 4), kc.Monomials(2, 7, odd=True), kc.Monomials(2, 8):
        for seed in range(20):
            generator = van_der_pol(dictionary, seed)
            try:
                design = kc.l2_design(generator)
            except kc.InfeasibleError as error:
                assert len(dictionary) == 44 and "y cannot see the unstable mode" in str(error)
                outcomes.add("refused")
                continue
            outcomes.add("designed")
            assert np.linalg.eigvals(generator.A - design.L @ generator.C).real.max() < 0
            assert np.linalg.eigvalsh(design.P).min() > 0
            assert len(dictionary) == 44 or np.abs(design.L).max() < 1000
    assert outcomes == {"refused", "designed"}


def test_a_solver_that_lies_is_caught(monkeypatch):
    monkeypatch.setattr(lmi, "largest_storage", lambda A, *_: 1e9 * np.eye(len(A)))
    with pytest.raises(kc.InfeasibleError, match="fails its check"):
        kc.l2_design(random_generator(0, slowest=0.3), method="lmi")


def test_algorithm_one_branches_on_stability():
    x = np.random.default_rng(0).uniform(-1, 1, (50, 2))
    stable, unstable = ({"x": x, "xdot": x @ [[0, -1], [1, d]], "y": x[:, 0]} for d in (-1, 1))
    assert kc.synthesize_observer(kc.Monomials(2, 1), **stable)[1].alpha == pytest.approx(0.45)
    assert kc.synthesize_observer(kc.Monomials(2, 1), **unstable)[1].optimal_gain > 0
    with pytest.raises(kc.InfeasibleError, match="admits no alpha"):
        kc.synthesize_observer(kc.Monomials(2, 1), **stable, sector_bound=5, alpha=0.1)
    with pytest.raises(kc.InfeasibleError, match="needs a stable A"):
        kc.synthesize_observer(kc.Monomials(2, 1), **unstable, alpha=1)


def test_a_fully_measured_state_gets_a_finite_gain():
    generator = kc.Generator(kc.Monomials(2, 1), np.array([[0.0, 1], [1, 0]]), np.eye(2), 0.0)
    design = kc.l2_design(generator)
    assert design.optimal_gain == 0 and design.rate > 1 and np.abs(design.L).max() < 1000


@given(seeds)
def test_the_kalman_design_matches_python_control(seed):
    generator, rng = random_generator(seed, slowest=0.3), np.random.default_rng(seed)
    generator.Q, generator.scale = random_covariance(rng, 5), rng.uniform(0.5, 2, 5)
    R = random_covariance(rng, len(generator.C))
    expected = control.lqe(
        generator.A, np.eye(5), generator.C, 1.5 * (generator.Q + generator.Q.T), (R + R.T) / 2
    )[0]
    assert_allclose(
        kc.kalman_design(generator, R, correlation_time=3).L, expected, rtol=1e-5, atol=1e-6
    )


def test_the_kalman_design_warns_if_exact_rates_leave_it_no_noise():
    x = np.linspace(-1, 1, 50)
    generator = kc.gedmd(kc.Monomials(1, 1), x=x, xdot=-x, y=x)
    with pytest.warns(kc.KcompanionWarning, match="no remainder"):
        assert kc.kalman_design(generator, 1e-4).L.item() < 1e-3
    generator.Q = generator.Q + 3e-4
    assert kc.kalman_design(generator, 1e-4).L.item() == pytest.approx(1, rel=1e-4)


def surana(rho, mu=-1):
    f = [rho * x1 + sp.cos(x1) * u1, mu * (x2 - x1**2)]
    return kc.observer_form(kc.ContinuousModel([x1, x2], f, [x1**2 + x2], [u1]))


def test_the_lipschitz_bound_holds_and_is_attained():
    f = [-x1 + sp.sin(2 * x1 - 0.4) * x2 * u1, -3 * x2 + x1**2 * u1]
    form = kc.observer_form(kc.ContinuousModel([x1, x2], f, [x2], [u1]))
    box = [[-1, 0.5], [0, 2]]
    gamma, G = (kc.lipschitz_bound(form, box, 1.5, matrix=m) for m in (False, True))
    a, b = np.random.default_rng(0).uniform(*np.transpose(box), (2, 200_000, 2))
    b = a + 0.01 * (b - a)
    Psi = sp.lambdify([form.z], list(form.Psi.subs(u1, 1.5)))
    change = np.linalg.norm(np.array(Psi(a.T)) - Psi(b.T), axis=0)
    for bound in gamma * np.eye(2), G:
        assert 0.95 < (change / np.linalg.norm((a - b) @ bound.T, axis=1)).max() <= 1
    with pytest.raises(ValueError, match="depends on z1, z2"):
        kc.lipschitz_bound(form, u_box=1)


@pytest.mark.parametrize("method", ["raghavan", "lmi", "riccati"])
def test_lipschitz_routes(method):
    form = surana(-3)
    design = kc.lipschitz_design(form, box=1, u_box=1, method=method)
    assert design.lipschitz == pytest.approx(2 * 1.04**0.5)
    closed, P = np.array(form.Lambda - design.L * form.Ch, float), design.P
    slack = P @ closed + closed.T @ P + P @ P + design.lipschitz**2 * np.eye(3)
    assert np.linalg.eigvalsh(slack).max() < 0
    with pytest.raises(kc.InfeasibleError, match="no gain tolerates more than .* mode at -1.5"):
        kc.lipschitz_design(surana(-1.5), box=1, u_box=1, method=method)
    assert (
        kc.lipschitz_design(
            surana(-1.5), box=1, u_box=1, method=method, scale=[1, 0.1, 0.1]
        ).l2_gain
        < 1
    )
    with pytest.raises(kc.InfeasibleError, match="cannot see the unstable mode at 0.1"):
        kc.lipschitz_design(surana(0.1), 0.01, method=method)
