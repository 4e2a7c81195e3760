"""Choose an estimator's settings by trying each on held-out logs."""

import contextlib
import inspect
import itertools
import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core import checks
from ..core.checks import Indices
from ..core.data import Estimate, Trajectory
from ..core.errors import InfeasibleError, KcompanionWarning, warn
from ..lifting.edmd import Episodes, each
from .criteria import Errors, OwnScore, Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(eq=False, repr=False)
class Tuning:
    """The result of `tune`.

    Attributes
    ----------
    settings : dict
        The winner: the first point with the lowest score.
    best : Estimator
        What ``build`` made of it, for the first log if it takes one.
    table : DataFrame
        A row for each point, in the grid's order: its settings, ``score``, ``warning`` and
        ``error``. With an error, the score is NaN.
    """

    settings: dict[str, Any]
    best: Any
    table: "DataFrame"
    _grid: dict[str, list[Any]] = field(init=False)

    def __repr__(self) -> str:
        parts = [f"{name}={_label(value)}" for name, value in self.settings.items()]
        scores = self.table["score"]
        parts.append(f"score {scores.min():.4g}; {scores.count()} of {len(scores)} scored")
        return f"Tuning({', '.join(parts)})"

    def plot(self) -> "Figure":
        """Draw the scores against each setting, and the best at each of its values."""
        from ..core.plotting import plot_scores

        labels = {name: list(map(_label, values)) for name, values in self._grid.items()}
        return plot_scores(labels or {"": [""]}, self.table["score"].to_numpy())


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _label(value: Any) -> str:
    if isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim):
        return f"({', '.join(map(_label, value))})"
    if _is_number(value):
        return f"{float(f'{float(value):.4g}'):g}"
    return str(getattr(value, "__name__", value))


@dataclass
class _Candidate:
    settings: dict[str, Any]
    estimators: list[Any] = field(default_factory=list)  # One for each log.
    rows: Rows = field(default_factory=lambda: np.zeros(0, bool))  # Of all the logs, end to end.
    value: Any = None
    warning: str = ""
    error: str = ""

    @contextlib.contextmanager
    def watched(self) -> Iterator[None]:
        """Note a warning, a refusal or a divergence. Any other error is a slip in the program."""
        with warnings.catch_warnings(record=True) as caught:
            for category in KcompanionWarning, RuntimeWarning:
                warnings.simplefilter("always", category)
            try:
                yield
            except (ValueError, ArithmeticError) as error:
                self.error = f"{type(error).__name__}: {error}"
        self.warning = self.warning or "\n".join(dict.fromkeys(str(w.message) for w in caught))

    def measure(self, criterion: Errors | OwnScore, logs: list[Trajectory], rows: Rows) -> None:
        allowed = np.split(rows, np.cumsum([len(log) for log in logs]))
        values, counted = zip(*map(criterion.measure, self.estimators, logs, allowed))
        self.rows, self.value = np.concatenate(counted), criterion.combine(list(values))
        if not self.rows.any():
            self.error = "it has no valid row to score"
        elif not np.isfinite(self.value).all():
            self.error = "its score is not finite"


def _common_rows(candidates: list[_Candidate]) -> Rows:
    """Those that all can estimate. A candidate that would leave too few is set aside."""
    fullest, *others = sorted(candidates, key=lambda c: -c.rows.sum())
    common, most = fullest.rows, fullest.rows.sum()
    for candidate in others:
        if 2 * (shared := common & candidate.rows).sum() >= most:
            common = shared
        else:
            candidate.error = f"it is valid in only {shared.sum()} of the {most} rows to score"
    return common


def _edge_doubts(grid: dict[str, list[Any]], scores: np.ndarray, winner: int) -> list[str]:
    scores = scores.reshape([len(values) for values in grid.values()])
    place, doubts = np.unravel_index(winner, scores.shape), []
    for axis, (name, values) in enumerate(grid.items()):
        ladder, value = sorted(set(filter(_is_number, values))), values[place[axis]]
        if len(ladder) < 3 or not _is_number(value) or ladder[0] < value < ladder[-1]:
            continue
        is_lowest = value == ladder[0]
        inner = ladder[1 if is_lowest else -2]
        index = next(i for i, other in enumerate(values) if _is_number(other) and other == inner)
        beside = scores[(*place[:axis], index, *place[axis + 1 :])]
        # 1 ends a count, such as a degree, and a factor, such as the forgetting.
        ends_at_one = ladder[:3] == [1, 2, 3] if is_lowest else ladder[-2] >= 0.8
        is_natural = value == 0 or math.isinf(value) or (value == 1 and ends_at_one)
        if not is_natural and not math.isclose(beside, scores[place], rel_tol=1e-6):
            doubts.append(
                f"the best {name}, {_label(value)}, is at the edge of the grid: try "
                f"{'lower' if is_lowest else 'higher'} values too"
            )
    return doubts


def _lists(grid: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    checks.instance("grid", grid, Mapping)
    lists = {}
    for name, values in grid.items():
        if not isinstance(name, str) or name in ("log", "score", "warning", "error"):
            raise ValueError(f"a setting cannot be called {name!r}: give it another name")
        lists[name] = list(values) if np.iterable(values) and not isinstance(values, str) else []
        if not lists[name]:
            raise ValueError(f"grid[{name!r}] must be a list of values to try, got {values!r}")
    return lists


def tune(
    build: Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    logs: Episodes,
    *,
    score: Callable[[Estimate, Trajectory], float] | None = None,
    ahead: int | None = None,
    start: int = 0,
    angles: Indices = (),
    combine: Callable[[list[float]], Any] | None = None,
    progress: bool = True,
) -> Tuning:
    """Try an estimator at every point of a grid of settings, and keep the best.

    By default the score is the RMS error against ``log.x``, with each column divided by its
    standard deviation in the logs. So it has no units. Over whole logs, answering the mean scores
    1; over a quiet part of them it scores less. NaN in ``log.x`` is passed over, and so are an
    estimator's further states. A column that never varies is divided by the candidates' median
    error instead.

    All candidates are scored on the same rows: those in which all are valid. One that would leave
    under half of the rows is set aside. It keeps its row in the table, as does one that diverges or
    is refused with a ``ValueError``. One that only warns is scored, and may win.

    Parameters
    ----------
    build : callable
        ``build(**settings)`` returns an estimator, or anything whose ``run(log)`` gives an
        `Estimate`. If it has an argument ``log``, it is called with each log, for its own start.
    grid : dict
        The values to try for each setting, of any type. Every combination is tried.
    logs : Trajectory, or an iterable of them
        Not those from which the model was learnt.
    score : callable, optional
        ``score(estimate, log)``, to be made small. Rows that do not count are NaN in its ``x``.
    ahead : int, optional
        Score the forecast of ``y`` this many samples ahead, likewise without units. It needs no
        ``log.x``, but one of the Kalman filters.
    start : int, optional
        Leave out this many rows at the start of each log, while the estimators settle.
    angles : int or list of int, optional
        The columns of ``log.x``, or with ``ahead`` of ``y``, that are angles in radians.
    combine : callable, optional
        Makes one number of the logs' values of ``score``. The default is their mean.
    progress : bool, optional
        Show the candidates tried, once the search has taken two seconds.

    Raises
    ------
    InfeasibleError
        If no candidate has a score.

    Warns
    -----
    KcompanionWarning
        If the winner warned, or has the lowest or highest of three or more numbers and the score
        is still falling there. 0 and infinity are no edge. Nor is 1 in 1, 2, 3, or above 0.8.

    Examples
    --------
    >>> def build(q):
    ...     return kc.KalmanFilter(kc.LinearModel(A=1, C=1, Q=q, R=1), x0=0, P0=1)
    >>> log = kc.LinearModel(A=1, C=1, Q=0.1, R=1).simulate(x0=0, steps=1000, seed=0)
    >>> kc.tune(build, {"q": [0.001, 0.01, 0.1, 1, 10]}, log).settings
    {'q': 0.1}
    """
    import pandas as pd
    from tqdm import tqdm

    lists, runs = _lists(grid), list(each(logs))
    for index, log in enumerate(runs or [None]):
        checks.instance(f"logs[{index}]", log, Trajectory)
    if not callable(build) or not (score is None or callable(score)):
        raise ValueError("build, like score, must be a function, as in lambda q: KalmanFilter(...)")
    if combine is not None if score is None else (ahead is not None or np.size(angles)):
        raise ValueError("combine goes with a score of your own, and ahead and angles without one")
    ahead = None if ahead is None else checks.count("ahead", ahead)
    criterion = OwnScore(score, combine or np.mean) if score else Errors(runs, ahead, angles)
    start, takes_log = checks.count("start", start, 0), "log" in inspect.signature(build).parameters
    rows = np.concatenate([np.arange(len(log)) >= start for log in runs])
    if not rows.any():
        raise ValueError(f"start={start} leaves no row: the longest log has {max(map(len, runs))}")
    candidates = [_Candidate(dict(zip(lists, v))) for v in itertools.product(*lists.values())]

    with tqdm(desc="tune", total=len(candidates), delay=2, disable=not progress) as bar:
        for candidate in candidates:
            with candidate.watched():
                if takes_log:
                    candidate.estimators = [build(**candidate.settings, log=log) for log in runs]
                else:
                    candidate.estimators = [build(**candidate.settings)] * len(runs)
                candidate.measure(criterion, runs, rows)
            bar.update()
        rows = _common_rows(_scored(candidates))
        # Running these again costs less than keeping every estimate of a long log.
        again = [c for c in _scored(candidates) if (c.rows != rows).any()]
        bar.total += len(again)
        for candidate in again:
            with candidate.watched():
                candidate.measure(criterion, runs, rows)
            bar.update()

    scores, values = np.full(len(candidates), np.nan), [c.value for c in _scored(candidates)]
    scores[[not c.error for c in candidates]] = criterion.scores(np.array(values))
    winner = candidates[index := int(np.nanargmin(scores))]
    table = pd.DataFrame(
        c.settings | {"score": value, "warning": c.warning, "error": c.error}
        for c, value in zip(candidates, scores)
    )
    own = [f"the best candidate warned: {winner.warning}"] if winner.warning else []
    warn(*criterion.doubts, *_edge_doubts(lists, scores, index), *own)
    found = Tuning(winner.settings, winner.estimators[0], table)
    found._grid = lists
    return found


def _scored(candidates: list[_Candidate]) -> list[_Candidate]:
    if not (scored := [candidate for candidate in candidates if not candidate.error]):
        first = candidates[0]
        raise InfeasibleError(f"no candidate has a score. With {first.settings}: {first.error}")
    return scored
