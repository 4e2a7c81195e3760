"""The example again, under the choices that the paper leaves open. The book stores the rows."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

import kcompanion as kc

from ...core.checks import Array
from ..display import interval, warnings_ignored
from . import actuator, baselines
from .baselines import Case
from .claims import CLAIMS, SEEDS
from .experiment import (
    MODES,
    PRINTED,
    SIGMA,
    TRUE,
    WINDOW,
    WRONG,
    X0,
    G,
    Setting,
    Window,
    errors,
    estimate,
    loop_radius,
    relative,
    scores,
    settling,
    spring,
    true_error,
    truth,
    tuned_weight,
)

Row = dict[str, Any]
RULES = {claim.id: claim.rule for claim in CLAIMS}
LENGTHS = 5, 10, 20, 30, 50, 100
STARTS = "0 s", "2 s", "half way"
RATES = MODES | {
    f"Δt = 0.01, w = {w}, {mode}": Setting(0.01, w, setting.hold)
    for w in (0.09, 0.009)
    for mode, setting in MODES.items()
}
RIVALS = *MODES, *baselines.KALMAN[1:]
CASES = {
    "The paper's example": Case(),
    "Scored on 0–10 s": Case(window=Window(0, 10)),
    "Scored on 15–30 s": Case(window=Window(15, 30)),
    "A tenth of the noise": Case(sigma=SIGMA / 10),
    "Ten times the noise": Case(sigma=SIGMA * 10),
    "A model nearly right": Case(told=(10, 0.5, 3)),
    "A fast spring": Case(real=(1, 25, 3), told=(1, 20, 3)),
    "Fast, ten times the noise": Case(real=(1, 25, 3), told=(1, 20, 3), sigma=SIGMA * 10),
    "Fast, no spring in the model": Case(real=(1, 25, 3), told=(1, 0, 0)),
    "Fast, the drag wrong": Case(real=(1, 25, 3), told=(10, 25, 3)),
    "A force that jumps": Case(real=(10, 4, 3), told=(10, 4, 3), jump=0.5),
}


def _rows(reading: str, choice: str, runs: Sequence[Mapping[str, float]]) -> Iterator[Row]:
    """One for each quantity. If that is a claim's, ``holds`` is 1 or 0 by the claim's rule."""
    for quantity in runs[0]:
        values = np.array([run[quantity] for run in runs], float)
        holds = float(RULES[quantity].judge(values)[0]) if quantity in RULES else np.nan
        figures = dict(zip(("median", "low", "high"), interval(values)))
        yield {
            "reading": reading,
            "choice": choice,
            "quantity": quantity,
            **figures,
            "holds": holds,
        }


def window_of(start: str, length: float) -> Window:
    return Window((0, 2, length / 2)[STARTS.index(start)], length)


def windows() -> Iterator[Row]:
    """The run's length, the seconds left out, and the velocity's size as its RMS or its peak."""
    longest = max(LENGTHS)
    actual, logs = true_error(0.1, longest), [truth(seed, 0.1, longest) for seed in range(SEEDS)]
    for (mode, setting), start, length in itertools.product(MODES.items(), STARTS, LENGTHS):
        window, runs = window_of(start, length), []
        for seed, log in enumerate(logs):
            found = estimate(seed, setting, X0, longest)
            own = errors(log, actual, found.x, found.d[:, 0], window)
            peak = {"velocity over its peak": own["x2"] / np.abs(log.x[:, 1]).max()}
            runs.append(relative(own, setting.dt, window) | peak)
        yield from _rows(mode, str(window), runs)


def _white(seed: int, setting: Setting, window: Window) -> bool:
    with warnings_ignored():
        found = estimate(seed, setting, X0, window.stop)
    return kc.whiteness(found.residual[window.rows(setting.dt)]).white


def weights() -> Iterator[Row]:
    """The weight that meets the covariance constraint, on ten seeds."""
    chosen = Window(0, 20), WINDOW, Window(5, 10), Window(15, 30), Window(5, 50)
    for (mode, setting), window in itertools.product(MODES.items(), chosen):
        found = {seed: tuned_weight(seed, setting, window) for seed in range(10)}
        met = {seed: w for seed, w in found.items() if np.isfinite(w)}
        white = sum(_white(seed, setting._replace(w=w), window) for seed, w in met.items())
        yield from _rows(mode, str(window), [{"met": len(met), "white": white}])
        yield from _rows(mode, str(window), [{"w": w} for w in met.values()] or [{}])


def starts() -> Iterator[Row]:
    """What it means to have converged: how near, and in which states."""
    for (name, setting), share in itertools.product(RATES.items(), (0.02, 0.05, 0.1, 0.2, 0.5)):
        waits = [settling(seed, setting, share) for seed in range(10)]
        runs = [{"settling": max(both), "position settles": both[0]} for both in waits]
        yield from _rows(name, f"{share:.0%}", runs)


def rates() -> Iterator[Row]:
    """Guesses that Δt and w were printed ten times too large, and the paper's rule for w."""
    tuned = float(np.median([tuned_weight(seed) for seed in range(SEEDS)]))
    for name, setting in (RATES | {"w tuned, d held": PRINTED._replace(w=tuned)}).items():
        runs = []
        for seed in range(SEEDS):
            own, both = scores(seed, setting), settling(seed, setting)
            waits = {"settling": max(both), "position settles": both[0]}
            runs.append(own | relative(own, setting.dt, WINDOW) | waits)
        white = sum(_white(seed, setting, WINDOW) for seed in range(SEEDS))
        yield from _rows(name, str(WINDOW), runs)
        yield from _rows(name, str(WINDOW), [{"white": white}])


def fixed_steps(y: Array, hold: bool, steps: int, euler: bool) -> tuple[Array, Array]:
    """The printed filter by Euler or Runge-Kutta steps, for a run in each row of y."""
    (c1, c2, c3), (dt, w, *_) = WRONG, PRINTED

    def slope(state: Array, target: Array, start: Array) -> Array:
        def force(x: Array) -> Array:
            return -c1 * x[1] * np.abs(x[1]) - c2 * x[0] - c3 * x[0] ** 3

        x = start if hold else state
        innovation = target - x[0] - dt * x[1] - dt**2 / 2 * force(x)
        d = 2 * dt**2 / (dt**4 + 4 * SIGMA**2 * w) * innovation  # (69)
        return np.array([state[1], force(state) + d, d])

    h, path = dt / steps, [np.outer([*X0, 0], np.ones(len(y)))]  # The states, then ∫ d.
    for target in y.T[1:]:
        state = start = path[-1]
        for _ in range(steps):
            mean = first = slope(state, target, start)
            if not euler:
                second = slope(state + h / 2 * first, target, start)
                third = slope(state + h / 2 * second, target, start)
                mean = (first + 2 * (second + third) + slope(state + h * third, target, start)) / 6
            state = state + h * mean
        path.append(state)
    runs = np.transpose(path, (2, 0, 1))
    return runs[..., :2], np.diff(runs[..., 2], append=np.nan) / dt


def integrators() -> Iterator[Row]:
    logs = [truth(seed) for seed in range(SEEDS)]
    y = np.array([log.y[:, 0] for log in logs])
    methods = {
        "Euler, 1 step": (1, True),
        "Euler, 10 steps": (10, True),
        "Runge–Kutta, 1 step": (1, False),
        "Runge–Kutta, 10 steps": (10, False),
    }
    for (mode, setting), (name, method) in itertools.product(MODES.items(), methods.items()):
        found = zip(logs, *fixed_steps(y, setting.hold, *method))
        runs = [errors(log, true_error(), x, d, WINDOW) for log, x, d in found]
        yield from _rows(mode, name, [relative(own, setting.dt, WINDOW) for own in runs])


def loops() -> Iterator[Row]:
    """The range of weights, and where the loop is linearised."""
    for (mode, setting), position, top in itertools.product(
        MODES.items(), (0, X0[0]), (1, 10, 100, 1000)
    ):
        radii = [loop_radius(w, setting.hold, position) for w in np.geomspace(1e-3, top, 25)]
        yield from _rows(mode, f"x1 = {position}, w to {top}", [{"stable": max(radii)}])


def rivals() -> Iterator[Row]:
    """Each estimator at its best setting for the state, and again for d, on ten seeds."""
    goals = {"x1": "state", "x2": "state", "d": "d"}
    for (name, case), kind in itertools.product(CASES.items(), RIVALS):
        runs = [
            {key: baselines.rmse(kind, key, seed, case, goal) for key, goal in goals.items()}
            for seed in range(10)
        ]
        yield from _rows(kind, name, runs)


def blind() -> Iterator[Row]:
    """The error in d with no true d to tune on, on ten seeds."""
    for name, case in CASES.items():
        yield from _rows("log alone", name, [baselines.blind_errors(case, s) for s in range(10)])


def degree() -> Iterator[Row]:
    for dt in actuator.SAMPLE_TIMES:
        yield from _rows("degree 3", f"Δt = {dt}", [actuator.measure(dt, s) for s in range(5)])


def mended(found: kc.Estimate, window: Window = WINDOW) -> Array:
    """c₂ and c₃, from a regression of d on the position in the middle of each interval."""
    assert found.d is not None
    middle = ((found.x[:-1, 0] + found.x[1:, 0]) / 2)[window.rows()]
    powers = np.column_stack([middle, middle**3])
    return WRONG[1:] - np.linalg.lstsq(powers, found.d[:-1, 0][window.rows()])[0]


def advice() -> Iterator[Row]:
    """Mending the model from d, and the largest error in the position during a gap in y."""
    for mode, setting in MODES.items():
        for window in Window(0, 10), WINDOW, Window(15, 30):
            both = [mended(estimate(seed, setting), window) for seed in range(SEEDS)]
            yield from _rows(mode, str(window), [dict(zip(("c2", "c3"), c)) for c in both])
        noisy = spring(WRONG, 10 * SIGMA)  # With the same r·w, so the same filter.
        estimator = kc.PredictiveFilter(noisy, G, setting.w / 100, X0, hold=setting.hold)
        logs = (baselines.measured(Case(sigma=10 * SIGMA), seed) for seed in range(SEEDS))
        runs = [{"noisy c2": mended(estimator.run(log))[0]} for log in logs]
        yield from _rows(mode, str(WINDOW), runs)
        for (name, c), lost in itertools.product({"wrong": WRONG, "right": TRUE}.items(), (1, 5)):
            estimator = kc.PredictiveFilter(spring(c), G, setting.w, X0, 0.1, hold=setting.hold)
            gap, runs = slice(100, 100 + lost), []
            for log in map(truth, range(SEEDS)):
                y = log.y.copy()
                y[gap] = np.nan
                with warnings_ignored():  # With the right model and d held, the filter rings.
                    runs.append({"gap": np.abs(estimator.run(y).x - log.x)[gap, 0].max()})
            yield from _rows(mode, f"{name} model, {lost} lost", runs)


STUDIES: dict[str, Callable[[], Iterator[Row]]] = {
    study.__name__: study
    for study in (
        windows,
        weights,
        starts,
        rates,
        integrators,
        loops,
        rivals,
        blind,
        degree,
        advice,
    )
}
