"""What `tune` measures of a candidate, on the rows that it is told to."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import checks
from ..core.checks import Array, Indices
from ..core.data import Estimate, Trajectory
from ..core.metrics import wrapped
from ..estimators.kalman.family import KalmanFamily, errors_ahead

Rows = NDArray[np.bool_]


class OwnScore:
    """The user's score. A row that is not to count reaches it as one that is not valid."""

    def __init__(
        self, score: Callable[[Estimate, Trajectory], float], combine: Callable[[Any], Any]
    ) -> None:
        self._score, self.combine = score, combine
        self.doubts: list[str] = []

    def measure(self, estimator: Any, log: Trajectory, rows: Rows) -> tuple[float, Rows]:
        """The score, and which of the rows counted."""
        estimate = estimator.run(log)
        if (estimate.valid & ~rows).any():
            x = np.where(rows[:, None], estimate.x, np.nan)
            estimate = dataclasses.replace(estimate, x=x)
        return float(self._score(estimate, log)), estimate.valid

    def scores(self, values: Array) -> Array:
        return values


class Errors:
    """The mean square error in each recorded column of x, or of y when it is forecast."""

    def __init__(self, logs: list[Trajectory], ahead: int | None, angles: Indices) -> None:
        self._ahead, self._name = ahead, "y" if ahead else "x"
        parts = [getattr(log, self._name) for log in logs]
        if any(part is None for part in parts) or all(np.isnan(part).all() for part in parts):
            raise ValueError(
                f"the logs have no {self._name} to score against. Without a reference x, pass "
                "ahead=n to score forecasts of y, or a score of your own"
            )
        if len({part.shape[1] for part in parts}) > 1:
            raise ValueError(f"the logs differ in the columns of {self._name}: fill in with NaN")
        recorded = np.vstack(parts)
        self._angles = checks.mask("angles", angles, recorded.shape[1], "column")
        self._spreads, self.doubts = np.zeros(recorded.shape[1]), []
        for i, column in enumerate(recorded.T):
            if not (column := column[~np.isnan(column)]).size:
                continue
            if self._angles[i]:
                column = wrapped(column - np.angle(np.exp(1j * column).mean()))
            elif not ahead and 6 < np.abs(np.diff(column)).max(initial=0) <= np.ptp(column) < 6.3:
                self.doubts += [
                    f"x[:, {i}] jumps by about 2π: if it is an angle, list it in angles"
                ]
            self._spreads[i] = column.std() * (np.ptp(column) > 1e-12 * np.abs(column).max())

    def measure(self, estimator: Any, log: Trajectory, rows: Rows) -> tuple[Array, Rows]:
        """Each column's sum of squares and its count, and which of the rows counted."""
        if self._ahead:
            if not isinstance(estimator, KalmanFamily):
                raise ValueError(f"ahead needs a Kalman filter, not a {type(estimator).__name__}")
            errors = errors_ahead(estimator, log, self._ahead)
        else:
            x, n = estimator.run(log).x, log.x.shape[1]
            if x.shape[1] < n:
                raise ValueError(f"the estimator has {x.shape[1]} state(s), but log.x has {n}")
            errors = x[:, :n] - log.x
        errors[:, self._angles] = wrapped(errors[:, self._angles])
        known = ~np.isnan(getattr(log, self._name))
        rows = rows & known.any(axis=1) & ~(known & np.isnan(errors)).any(axis=1)
        with np.errstate(over="ignore"):
            return np.array([np.nansum(errors[rows] ** 2, axis=0), known[rows].sum(axis=0)]), rows

    def combine(self, parts: list[Array]) -> Array:
        squares, counts = np.sum(parts, axis=0)
        return np.where(counts > 0, squares / counts.clip(1), -1.0)  # −1: nothing to score.

    def scores(self, values: Array) -> Array:
        """A column that does not vary is measured against the candidates' median error."""
        usual = np.median(values, axis=0)
        usual = np.where(usual > 0, usual, values.max(axis=0))
        scales = np.where(self._spreads > 0, self._spreads**2, usual)
        shares = values / np.where(scales > 0, scales, math.inf)
        return np.sqrt(shares[:, values[0] >= 0].mean(axis=1))
