"""The practice pages' own cells, run on other logs, models and seeds."""

import contextlib
import io
import re
import warnings
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.optimize
import sympy as sp

import kcompanion as kc

PAGES = Path(__file__).parents[2] / "book/practice"
needs_data = pytest.mark.skipif(bool(kc.datasets.absent()), reason=kc.datasets.absent())


def execute(page, *, model=None, stop=None, edits=(), **parameters):
    """A page's variables, and what it ``printed``.

    ``model`` replaces the cell with that tag. The run ends before the heading ``stop``.
    """
    names, printed, unused = {}, io.StringIO(), dict(edits)
    with contextlib.redirect_stdout(printed), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        for cell in nbformat.read(PAGES / f"{page}.ipynb", 4).cells:
            if stop and f"# {stop}" in cell.source:
                break
            if cell.cell_type != "code" or cell.id == "install":
                continue
            tags, source = cell.metadata.get("tags", []), cell.source
            for old in [old for old in unused if old in source]:
                source = source.replace(old, unused.pop(old))
            exec(model if model and "model" in tags else re.sub("(?m)^%.*", "", source), names)
            if "parameters" in tags:
                assert parameters.keys() <= names.keys()
                names |= parameters
    plt.close("all")
    assert not unused
    return SimpleNamespace(**names, printed=printed.getvalue())


def written(path, **columns):
    pd.DataFrame(columns).to_csv(path, index=False)
    return str(path)


# The template.

ROOM = """
T, heat, resistance = sp.symbols("T heat resistance")
guess = {resistance: 0.001}
f = [(20 + resistance * heat - T) / 50]
system = kc.ContinuousModel([T], f, [T], [heat], sensor_noise**2, parameters=list(guess))
density, prior = process_noise**2, {"x0": 20, "P0": 100}
"""
HEATER = """
x = T2, T1, H1, H2 = sp.symbols("T2 T1 H1 H2")
u = sp.symbols("u1 u2")
gain1, gain2, loss, coupling, lag = constants = sp.symbols("gain1 gain2 loss coupling lag")
guess = dict(zip(constants, [0.004, 0.002, 0.006, 0.002, 20]))
f = [
    (H2 - T2) / lag,
    (H1 - T1) / lag,
    gain1 * u[0] - loss * (H1 - 20.8) + coupling * (H2 - H1),
    gain2 * u[1] - loss * (H2 - 20) + coupling * (H1 - H2),
]
h = [T1] if reference else [T1, T2]
system = kc.ContinuousModel(x, f, h, u, sensor_noise**2, parameters=constants)
density = [0, 0, process_noise**2, 0 if reference else process_noise**2]
prior = {"x0": [20, 20.8, 20.8, 20], "P0": 0.25}
"""
SWING = """
speed, angle, gravity, friction = sp.symbols("speed angle gravity friction")
guess = {gravity: 50, friction: 0.1}
f = [-gravity * sp.sin(angle) - friction * speed, speed]
system = kc.ContinuousModel([speed, angle], f, [angle], R=sensor_noise**2, parameters=list(guess))
density, prior = [process_noise**2, 0], {"x0": [0, 0], "P0": [100, 10]}
"""


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    """A temperature of about 26, from a guess of 20: nearly 2π away."""
    T, heat = sp.symbols("T heat")
    real = kc.ContinuousModel([T], [(20 + 0.002 * heat - T) / 50], [T], [heat], 0.05**2)
    watts = 3000 + 300 * np.sign(np.sin(np.arange(800) / 20))
    run = real.discretize(1, density=0.01**2).simulate(26, watts, seed=0)
    folder = tmp_path_factory.mktemp("room")
    parameters = {
        "log_file": written(folder / "log.csv", s=run.t, Room=run.y[:, 0], Power=watts),
        "measured": "Room",
        "driven": "Power",
        "clock": "s",
        "sensor_noise": 0.1,
        "process_noise": 0.05,
        "out_file": str(folder / "estimate.csv"),
    }
    return execute("own-data", model=ROOM, **parameters), run


def test_the_template_does_not_take_a_temperature_for_an_angle(room):
    page, run = room
    assert kc.rmse(pd.read_csv(page.out_file)["T"], run) < 0.02
    assert {"white", "residual"} <= page.results.keys()


def test_the_template_prints_the_digits_of_a_small_constant(room):
    value, std = map(float, re.search(r"resistance: (\S+) ± (\S+)", room[0].printed).groups())
    assert 0 < std < 2e-5 and abs(value - 0.002) < 3 * std


def test_the_template_wraps_an_angle_when_asked(tmp_path):
    t = np.arange(400) / 10
    turned = 2 * t + np.random.default_rng(0).normal(0, 0.01, len(t)).cumsum()
    measured = np.random.default_rng(1).normal(turned, 0.02) % (2 * np.pi)
    wheel = (
        "a, rate = sp.symbols('a rate'); guess = {rate: 1.5}; density = process_noise**2\n"
        "system = kc.ContinuousModel([a], [rate], [a], R=sensor_noise**2, parameters=[rate])\n"
        "prior = {'x0': 0, 'P0': 1}"
    )
    file = written(tmp_path / "log.csv", Time=t, Angle=measured)
    page = execute("own-data", model=wheel, log_file=file, driven="", angles=[0])
    assert kc.rmse(page.estimate, turned) < 0.02
    assert page.scores["Tuned Q"] < 0.1 * page.scores["The last measurement"]


def test_the_templates_sampled_model_has_the_fitted_density():
    page = execute("own-data", reference=["True angle", "True speed"])

    def error(model):
        estimate = kc.ExtendedKalmanFilter(model, **page.prior).run(page.even)
        return kc.rmse(estimate, page.even, start=100)

    continuous = kc.rmse(page.filtered, page.log, start=100)
    mistaken = page.found.model.discretize(page.dt, page.found.Q)
    assert error(page.sampled) < 1.1 * continuous and error(mistaken) > 1.5 * error(page.sampled)


def test_the_last_quarter_has_no_say_in_the_fit_or_the_tuning(room, tmp_path):
    page, run = room
    y = run.y[:, 0] + (np.arange(len(run)) >= page.late) * np.sin(run.t)
    file = written(tmp_path / "log.csv", Time=run.t, Angle=y, Torque=run.u[:, 0])
    other = execute("own-data", model=ROOM, log_file=file, sensor_noise=0.1, process_noise=0.05)
    assert other.found.values == page.found.values
    assert other.tuned.settings == page.tuned.settings
    assert page.check.white and not other.check.white


def test_a_sensors_offset_passes_the_templates_checks(room, tmp_path):
    run = room[1]
    file = written(tmp_path / "log.csv", Time=run.t, Angle=run.y[:, 0] + 0.3, Torque=run.u[:, 0])
    model = "outside = sp.Symbol('outside')" + ROOM.replace("(20 +", "(outside +")
    model = model.replace("0.001}", "0.001, outside: 20}")  # This constant absorbs the offset.
    page = execute("own-data", model=model, log_file=file, sensor_noise=0.1, process_noise=0.05)
    assert page.check.white and np.mean(page.filtered.nis[page.late :]) == pytest.approx(1, abs=0.3)
    assert kc.rmse(page.estimate, run) > 10 * page.estimate.std.mean()


@pytest.mark.filterwarnings("ignore::kcompanion.KcompanionWarning")
def test_a_gate_helps_with_outliers_and_does_harm_if_the_state_jumps():
    model = kc.LinearModel(A=1, C=1, Q=1e-4, R=0.01)
    run, rows = model.simulate(0, steps=400, seed=0), np.arange(400)[:, None]

    def gated_over_plain(y, x):
        filters = (kc.KalmanFilter(model, 0, 1, gate=gate) for gate in (0.999, None))
        return np.divide(*(kc.rmse(kalman.run(y).x, x) for kalman in filters))

    assert gated_over_plain(run.y + 3 * (rows % 50 == 25), run.x) < 0.5
    assert gated_over_plain(run.y + (rows > 200), run.x + (rows > 200)) > 2


def test_the_templates_baseline_is_the_last_measurement(room):
    page, run = room
    misses = run.y[page.late :] - run.y[page.late - page.ahead : -page.ahead]
    expected = np.sqrt(np.mean(misses**2)) / run.y.std()
    assert page.scores["The last measurement"] == pytest.approx(expected)


@needs_data
def test_the_template_on_the_measured_pendulum(tmp_path):
    pieces = kc.datasets.pendulum()[0]
    # A piece lasts 9.167 s, so the step from one to the next is short.
    t = np.concatenate([9.167 * i + piece.t for i, piece in enumerate(pieces)])
    angle, speed = np.vstack([piece.x for piece in pieces]).T
    file = written(tmp_path / "log.csv", Time=t, Angle=angle, Speed=speed)
    page = execute(
        "own-data", model=SWING, log_file=file, driven="", reference="Speed", sensor_noise=0.001
    )
    assert page.found.values[page.gravity] == pytest.approx(64.219, rel=0.005)
    assert page.results["scale"] <= 0.01 and not page.check.white
    tuned, likeliest, alone = page.scores.values()
    assert tuned < likeliest < alone / 1.5


@needs_data
def test_the_template_on_the_heater_board(tmp_path):
    board = kc.datasets.heater_board()
    columns = dict(zip(["T1", "T2", "u1", "u2"], np.hstack([board.x, board.u]).T))
    file = written(tmp_path / "log.csv", Time=board.t, **columns)
    common = {"log_file": file, "driven": ["u1", "u2"], "sensor_noise": 0.1, "process_noise": 0.05}

    both = execute("own-data", model=HEATER, measured=["T1", "T2"], **common)
    tuned, _, *baselines = both.scores.values()
    assert both.results["scale"] == 1 and tuned < min(baselines) / 4

    common |= {"measured": "T1", "reference": "T2"}
    blind = execute("own-data", model=HEATER, **common)
    assert blind.found.std[blind.gain2] > abs(blind.found.values[blind.gain2])
    assert blind.results["score"] > 1

    values = list(both.found.values.values())
    fixed = HEATER + f"system, guess = system.subs(dict(zip(constants, {values}))), {{}}"
    taught = execute("own-data", model=fixed, **common)
    assert taught.results["score"] < 0.4
    assert taught.results["score"] == pytest.approx(taught.scores["The model alone"], rel=0.1)


# The rotary pendulum.


@pytest.fixture(scope="module")
def rotary():
    return execute("unrecorded", stop="Four routes")


@needs_data
@pytest.mark.filterwarnings("ignore::kcompanion.KcompanionWarning")
def test_constants_adjusted_to_the_wanted_angle_draw_level_with_delays(rotary):
    page, found = rotary, rotary.found
    states, inputs = page.arm_only.x, [page.u, *page.constants]
    model = kc.ContinuousModel(states, page.f, [page.theta], inputs, found.R[0, 0])

    def errors(p, run):
        sampled = model.discretize(page.dt, [0, 0, *np.exp(p[7:])])
        u = np.hstack([run.u, np.tile(p[:7], (len(run), 1))])
        try:
            x = kc.ExtendedKalmanFilter(sampled, **page.start).run(run.y, u).x
        except kc.DivergenceError:
            return np.ones(len(run) - 500)
        return np.clip(x[500:, 1] - run.x[500:, 1], -1, 1)

    start = [*(found.values[p] for p in page.constants), *np.log(np.diag(found.Q)[2:])]
    options = {"x_scale": [1, 0.3, 50, 3, 1, 20, 10, 3, 3], "max_nfev": 20, "diff_step": 1e-5}
    best = scipy.optimize.least_squares(errors, start, args=[page.runs[0]], **options).x
    assert np.mean([np.mean(errors(best, run) ** 2) ** 0.5 for run in page.testing]) < 0.021


@needs_data
@pytest.mark.filterwarnings("ignore::kcompanion.KcompanionWarning")
def test_a_fit_to_the_arm_alone_loses_the_rotary_pendulum(rotary):
    page = rotary
    rough = page.pendulum([page.theta], [0, 0, 1e-3, 1e-3], page.rounding)
    found = kc.fit(rough, page.runs[0][:4750], guess=page.guess, **page.start)
    ekf, run = kc.ExtendedKalmanFilter(found.model, **page.start), page.testing[0]
    assert np.std(ekf.run(run).residual[500:]) < 0.01 * np.std(run.y)
    assert page.score(ekf, page.testing) > 10 * page.upright


# The recipes.


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_each_recipe_beats_its_short_cut_on_other_seeds(seed):
    page = execute("recipes", seed=seed)
    tables = [
        [float(line.split()[-1]) for line in block.splitlines()]
        for block in re.findall(r"(?m)(?:^  .*\n)+", page.printed)
    ]
    clocks, late, drift, claimed, rate, charge, sure, drained, level, slope = tables
    for recipe, *short_cuts in clocks, late, drift:
        assert recipe < 0.85 * min(short_cuts)
    assert claimed[0] == pytest.approx(drift[0], rel=0.15) and claimed[1] < 0.85 * drift[1]
    assert rate == pytest.approx([1, 1.14], abs=0.015)
    assert max(charge[:2]) < 0.6 * min(charge[2:])
    assert all(np.multiply(sure, 5) < charge)
    assert drained[0] == drained[-1] < 0.85 * drained[1]
    assert level[0] == 5 and slope[0] == slope[1]

    held = page.body.subs({page.c: 1}).simulate(0, page.log.u, t=page.log.t, seed=seed)
    assert page.fitted(held) == pytest.approx(1, abs=0.015)
    assert page.fitted(held.resample(0.125, inputs="linear")) < 0.95


def test_the_merged_clocks_make_one_file_for_read_log(tmp_path):
    page = execute("recipes", stop="A late measurement")
    page.table.to_csv(tmp_path / "log.csv")
    log = kc.read_log(tmp_path / "log.csv", ["position", "speed"], "push", time="time")
    np.testing.assert_allclose(log.y, page.log.y)
    np.testing.assert_allclose(log.t, page.log.t)


# The control loop.


@pytest.mark.parametrize(("noise", "held"), [(0.01, 0.012), (0.012, 0.014)])
def test_an_lqr_loop_holds_with_applied_and_diverges_with_the_last_input_as_u(noise, held):
    """ẍ = 20 x + u. The oracle is the closed loop's Lyapunov equation."""
    x, v, u = sp.symbols("x v u")
    plant = kc.ContinuousModel([x, v], [v, 20 * x + u], [x], [u], R=noise**2)
    model = plant.discretize(0.05, Q=[0, noise**2]).linearize([0, 0])
    A, B, C, Q, R = model.A, model.B, model.C, model.Q, model.R
    X = scipy.linalg.solve_discrete_are(A, B, np.diag([100, 1]), 0.01)
    K = np.linalg.solve(0.01 + B.T @ X @ B, B.T @ X @ A)
    P = scipy.linalg.solve_discrete_are(A.T, C.T, Q, R)
    learnt = P @ C.T @ np.linalg.solve(C @ P @ C.T + R, C @ P)  # What an update moves x̂ by.
    expected = np.sqrt((scipy.linalg.solve_discrete_lyapunov(A - B @ K, learnt) + P - learnt)[0, 0])

    def rms(argument, steps):
        kalman, state, u, angles = kc.KalmanFilter(model, [0, 0], 0.01), np.zeros(2), [0.0], []
        for v, w in np.random.default_rng(0).normal(0, noise, (steps, 2)):
            u = -K @ kalman.step(state[0] + v, **{argument: u})
            state = A @ state + B @ u + [0, w]
            angles.append(state[0])
        return np.sqrt(np.mean(np.square(angles)))

    assert expected == pytest.approx(held, abs=0.0005)
    assert rms("applied", 20_000) == pytest.approx(expected, rel=0.05)
    assert rms("u", 400) > 10


@pytest.fixture(scope="module")
def loop():
    """The page with a gentler gain, a shorter and harder push, and other seeds."""
    edits = {
        "[100, 1], 0.01": "[1, 1], 1",
        "k < 170": "k < 164",
        "push=1": "push=2",
        '"push": 1': '"push": 2',
        "range(10, 30)": "range(40, 48)",
    }
    return execute("control", stop="Learning under feedback", edits=edits)


def test_the_control_pages_conclusions_survive_other_choices(loop):
    push, quiet = (
        [loop.curves[name, fault].mean() for name in loop.searches]
        for fault in ("Push", "No fault")
    )
    nominal, tuned, window, both = push
    assert window < 0.8 * nominal and tuned < 1.05 * min(window, both)
    assert quiet[0] < 0.8 * min(quiet[1:])
    assert loop.peaks["No torque"][-1] == "falls" and max(loop.peaks["The backup"]) < 0.07
    assert all(len(log) == 240 for log in loop.mistaken)  # This gain hides the slip.


def test_the_frequency_responses_are_those_of_the_running_predictors(loop):
    wave = np.exp(2j * np.pi * 1.3 * loop.dt * np.arange(400))
    for predictor in loop.predictors.values():
        real, imaginary = (predictor.run(y, np.zeros(400)).x[-1] for y in (wave.real, wave.imag))
        expected = loop.response(predictor.to_statespace(), 1.3) * wave[-1]
        np.testing.assert_allclose(real + 1j * imaginary, expected, rtol=1e-6)


def test_python_control_finds_the_poles_of_the_regulator_and_of_the_predictor(loop):
    cells = nbformat.read(PAGES / "control.ipynb", 4).cells
    (snippet,) = re.findall(r"```python\n(.*?)```", "".join(c.source for c in cells), re.DOTALL)
    exec(snippet, names := dict(vars(loop)))
    A, B, C, Q, R = (getattr(loop.linear, name) for name in "ABCQR")
    P = scipy.linalg.solve_discrete_are(A.T, C.T, Q, R)
    L = A @ P @ C.T / (C @ P @ C.T + R)
    expected = np.polymul(np.poly(A - B * loop.K), np.poly(A - L @ C))
    np.testing.assert_allclose(np.poly(names["poles"]), expected, rtol=1e-6)
