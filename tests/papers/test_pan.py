import dataclasses

import numpy as np
import pytest

import kcompanion as kc
from kcompanion.papers import display, swept
from kcompanion.papers.pan import baselines, experiment, fixed_gain, setups, studies

QV = experiment.variances()


def learnt(degree):
    with display.warnings_ignored():  # A low degree with no constant fits poorly.
        return experiment.lifted_model(0, degree)


@pytest.fixture(scope="module")
def log():
    return experiment.truth(0)[:120]


def test_with_no_lifting_the_fixed_gains_are_the_papers_filter(log):
    lifted = learnt(degree=1)
    expected = kc.KoopmanFIRFilter(lifted, 20, Qv=QV).run(log).x
    for build in fixed_gain.along_line, fixed_gain.all_free:
        np.testing.assert_allclose(build(lifted, 20, QV).run(log).x, expected, atol=1e-9)


def test_no_tangent_is_the_papers_filter_on_a_dictionary_that_is_the_straight_line(log):
    lifted = learnt(degree=2)
    x = lifted.dictionary.symbols
    line = kc.Dictionary(x, [*x, *(lifted.L @ x + lifted.c)[2:]])
    straight = dataclasses.replace(lifted, dictionary=line)
    expected = kc.KoopmanFIRFilter(straight, 20, alpha=1, Qv=QV).run(log).x
    found = fixed_gain.along_line(lifted, 20, QV).run(log).x
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_with_a_prior_a_window_is_a_kalman_filter(log):
    lifted, (_, _, mean, covariance) = learnt(degree=1), experiment.training(0)
    found = fixed_gain.from_prior(lifted, 20, QV, mean, covariance).run(log).x
    expected = kc.KoopmanKalmanFilter(lifted, mean, covariance, Qv=QV).run(log[-20:]).x
    np.testing.assert_allclose(found[-1], expected[-1], atol=1e-9)


@pytest.mark.parametrize("name", baselines.RIVALS)
def test_the_setting_for_all_scenarios_is_not_at_the_edge_of_its_grid(name):
    assert baselines.best_setting(name) in baselines.RIVALS[name].settings[1:-1]


def test_the_stored_studies_are_current():
    table = swept.rows("pan-choices").query("part == 'studies' and seeds == 1")
    found = studies.measure(0)
    fresh = [min(found[study][case], 1000) for study, case in zip(table.study, table.case)]
    assert len(fresh) == sum(map(len, found.values()))
    np.testing.assert_allclose(fresh, table["median"], rtol=1e-4)


def test_the_plain_filter_behind_the_other_lifted_starts_is_the_librarys():
    ours = setups.kkf_errors(0, "γ = 5", "tangent")
    np.testing.assert_allclose(ours, experiment.error(0, "γ = 5", "KKF B"), atol=1e-5)


def test_the_lifted_gaussian_has_its_known_moments():
    mean, covariance = setups.lifted_start("moments", (0.5, 0.2), 0.1)
    np.testing.assert_allclose(mean[:5], [0.5, 0.2, 0.35, 0.1, 0.14])
    assert covariance[2, 2] == pytest.approx(4 * 0.5**2 * 0.1 + 2 * 0.1**2)  # Of x₁².
