"""The contest's rules hold. Its results are checked by running its notebook."""

import numpy as np
import pytest

import kcompanion as kc
from kcompanion.papers.head_to_head import arenas, choices, contenders, contest, handicaps, troubles
from kcompanion.papers.head_to_head.settings import (
    GRIDS,
    SHAPES,
    Setting,
    at_edge,
    candidates,
    describe,
)
from kcompanion.papers.restarted import Restarted

PREY, SPRING, VAN_DER_POL, ENGINE = arenas.SYSTEMS


def test_no_method_has_more_settings_than_the_ekf():
    sizes = {method: len(set(grid)) for method, (_, grid) in GRIDS.items()}
    assert max(sizes.values()) == sizes["EKF"] == 24
    assert len(set(candidates(ENGINE, "Predictive"))) == 24
    for grid in handicaps.GRIDS.values():
        assert np.prod([len(values) for values in grid.values()]) == 24


def test_no_tuning_seed_is_scored():
    assert not set(contest.SEEDS) & set(contest.TUNING_SEEDS)


@pytest.mark.parametrize(
    ("system", "method", "setting", "words", "is_edge"),
    [
        (VAN_DER_POL, "EKF", Setting(), "the true noise", False),
        (VAN_DER_POL, "EKF", Setting(scale=0.01), "0.01 times the true noise", True),
        (VAN_DER_POL, "EKF", Setting(aimed=300), "extra noise 300 on the faulty equations", True),
        (VAN_DER_POL, "Koopman FIR", Setting(knob=50), "horizon 50, the true noise", False),
        (ENGINE, "Koopman FIR", Setting(knob=50), "horizon 50, the true noise", True),
        (SPRING, "Predictive", Setting(knob=1), "weight 1", False),
        (ENGINE, "Predictive", Setting(knob=1, shape=SHAPES[3]), "weight 1, last equation", False),
    ],
)
def test_a_setting_is_put_in_words_and_its_edge_is_seen(system, method, setting, words, is_edge):
    assert describe(system, method, setting) == words
    assert at_edge(system, method, setting) == is_edge


def test_aimed_noise_reaches_only_the_faulty_equation():
    Q = contenders.process_noise(VAN_DER_POL, Setting(aimed=0.25))
    np.testing.assert_allclose(Q, np.diag([1e-6, 1e-6 + 1e-4]))


@pytest.mark.parametrize("learner", ["Koopman Kalman", "Learnt EKF"])
def test_a_learnt_filter_assumes_the_same_noise_as_the_ekf(learner):
    """On a linear system both are the Kalman filter."""
    run, found = arenas.truth(ENGINE, "fault", 0), []
    for setting in Setting(scale=10), Setting(aimed=0.3):
        ekf, lifted = (
            contenders.build(ENGINE, method, setting).run(run).x for method in ("EKF", learner)
        )
        np.testing.assert_allclose(lifted, ekf, atol=1e-6)
        found.append(ekf)
    assert np.abs(found[0] - found[1]).max() > 0.01


def test_a_long_window_is_not_free():
    def rmse(system, horizon):
        setting = Setting(knob=horizon)
        return contest.runs(system, "Koopman FIR", setting, "bad guess", range(3)).rmse.mean()

    assert rmse(ENGINE, 50) > 1.2 * rmse(ENGINE, 12)
    unscored = ENGINE._replace(start_scored=())
    assert rmse(unscored, 50) < rmse(unscored, 12)


def test_a_method_without_a_guess_is_not_scored_on_the_bad_one():
    entry = contest.Entry(ENGINE, "Koopman FIR", "bad guess", Setting(knob=12))
    x = entry.run(arenas.truth(ENGINE, "bad guess", 0)).x
    assert (x[:11] == arenas.prior(ENGINE)[0]).all() and (x[11] != x[10]).all()


def test_recovery_needs_twenty_small_errors_in_a_row():
    errors = np.zeros((3, 60))
    errors[0, [0, 20]], errors[1, ::20] = 1, 1
    assert contest.samples_until(errors, 0.5).tolist() == [21, np.inf, 0]


def test_a_changed_fault_reaches_the_runs_and_not_the_methods():
    larger = ENGINE._replace(fault_size=2)
    usual, changed = (arenas.truth(system, "fault", 0).x for system in (ENGINE, larger))
    assert np.flatnonzero((usual != changed).any(axis=1))[0] == arenas.FAULT.start + 1
    assert larger.as_told == ENGINE != ENGINE._replace(sensor=3).as_told


def test_every_setting_has_a_stored_cost():
    for system in arenas.SYSTEMS:
        for method in contenders.methods(system):
            assert min(contest.costs(system, method, arenas.CONDITIONS).values()) > 0


@pytest.mark.parametrize("method", ["EKF", "Learnt EKF", "Koopman FIR"])
def test_the_stored_costs_are_those_of_a_fresh_search(method):
    stored = list(contest.costs(SPRING, method, ("bad guess",)).values())
    np.testing.assert_allclose(contest.search(SPRING, method, "bad guess"), stored, rtol=1e-4)


def test_every_choice_that_the_page_reads_is_stored():
    for choice in *handicaps.HANDICAPS, *choices.SENSORS:
        assert np.isfinite(choices.stored(SPRING, choice, "Learnt EKF"))
    for choice in choices.FAULTS:
        assert np.isfinite(choices.stored(SPRING, choice, "Learnt EKF", "fault"))


def test_a_restarted_filter_sees_its_window_and_nothing_else():
    mean = kc.KalmanFilter(kc.LinearModel(A=1, C=1, Q=0, R=1), x0=0, P0=1e12)
    y = np.arange(10.0)
    estimate = Restarted(mean, 3, slice(1, None, 4)).run(kc.Trajectory(y=y, x=y))
    assert np.flatnonzero(estimate.valid).tolist() == [1, 5, 9]
    np.testing.assert_allclose(estimate.x[estimate.valid, 0], [0.5, 4, 8])


def test_the_stored_sensor_faults_are_current_and_bear_out_the_guide():
    for row in troubles.sensor_faults():
        system = arenas.System(row["system"])
        kept = choices.stored(system, row["choice"], row["method"])
        assert row["ratio"] == pytest.approx(kept, rel=1e-4)
        if row["method"] != "Gate":
            assert (kept < 0.95) == (row["method"] == "Larger R")
