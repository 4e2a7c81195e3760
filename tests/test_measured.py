"""These skip, with the reason, where the data are absent."""

import numpy as np
import pytest
from systems import x1, x2

import kcompanion as kc


def test_the_koopman_fir_filter_finds_the_pendulums_speed():
    training, testing = kc.datasets.pendulum()
    estimator = kc.KoopmanFIRFilter(kc.edmd(kc.Monomials(2, 5), training), 40, R=3e-4**2)
    for piece in testing:
        assert kc.rmse(estimator.run(piece), piece, start=100, states=1) < 0.025


def test_the_predictive_filter_finds_gravity():
    training, testing = kc.datasets.pendulum()
    y = np.vstack([piece.y for piece in training + testing])
    weightless = kc.ContinuousModel([x1, x2], [x2, 0], [x1], R=3e-4**2)
    found = kc.PredictiveFilter(weightless, [0, 1], 0.01, training[0].x[0], 0.01).run(y)
    pull = -np.sin((found.x[1:, 0] + found.x[:-1, 0]) / 2)
    assert pull @ found.d[:-1, 0] / (pull @ pull) == pytest.approx(64.2, rel=0.01)


def test_the_heater_board_loads():
    board = kc.datasets.heater_board()
    assert (board.y.shape, board.u.shape, board.x.shape) == ((599, 1), (599, 2), (599, 2))


def test_the_kalman_design_finds_the_speed_in_any_units():
    training, testing = kc.datasets.pendulum()
    errors = []
    for units in [1, 1], [np.pi / 180, 1]:
        runs = [kc.Trajectory(y=piece.y, x=piece.x / units, t=piece.t) for piece in training]
        generator = kc.gedmd_from_runs(kc.Monomials(2, 1), runs)
        observer = kc.LinearObserver(generator, kc.kalman_design(generator, 3e-4**2 * 0.01), [0, 0])
        errors.append(kc.rmse(observer.run(testing[0]), testing[0], start=100, states=1))
    assert errors[0] == pytest.approx(errors[1], rel=1e-6)
    assert errors[0] < 0.04


def test_only_a_long_window_reveals_the_boards_hidden_temperature():
    board = kc.datasets.heater_board()
    rise = kc.Trajectory(y=board.y - board.x[0, 0], x=board.x - board.x[0], u=board.u)
    learnt = kc.edmd(kc.Monomials(2, 1), rise[:400])

    def error(estimator):
        return kc.rmse(estimator.run(rise), rise, start=400, states=1)

    with pytest.warns(kc.KcompanionWarning, match="outside the range of the training data"):
        short, long = (error(kc.KoopmanFIRFilter(learnt, h, R=0.01)) for h in (100, 300))
    kalman = error(kc.KoopmanKalmanFilter(learnt, [0, 0], 0.01, R=0.01))
    assert short > 3 * max(kalman, long)
