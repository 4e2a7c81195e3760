"""What the Kalman filters offer beyond `Estimator`: a gate, forgetting, smoothing and forecasts."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.checks import Array
from ...core.data import Estimate, Trajectory
from ...core.errors import warn
from ...core.metrics import wrapped
from ...kernels.packed import Packed
from ...models.integrate import BLURRED
from ..base import Estimator
from ..call import Arrays, Call
from ..contract import CONTRADICTED, LOCKED_OUT, MISSED_TOLERANCE, OUTSIDE_TRAINING, TOO_VAGUE
from ..region import OUTSIDE, Region
from .forecast import continued
from .smoother import Backward, Trail, smooth_backward
from .update import Settings

KEPT = 100_000  # The most entries in a smoother's stack of matrices that stay for the next log.


def settings(n: int, gate: float | None = None, forgetting: float = 1.0) -> Settings:
    """For a filter that shows all its n states."""
    if (factor := checks.positive("forgetting", forgetting)) > 1:
        raise ValueError(f"forgetting must lie above 0 and be at most 1, got {forgetting}")
    largest, patience = math.inf, 0
    if gate is not None:
        from scipy.special import chdtri

        if (probability := checks.positive("gate", gate)) >= 1:
            raise ValueError(f"gate must be a probability below 1, such as 0.999, got {gate}")
        largest = chdtri(1, 1 - probability)
        patience = max(9, int(math.log(1e-9) / math.log1p(-probability)))
    return Settings(
        entries=np.arange(n),
        centre=np.zeros(n),
        leading=True,
        predictor=False,
        region=Region.everywhere(),
        gate=largest,
        patience=patience,
        fading=math.sqrt(1 / factor - 1),
    )


class KalmanFamily(Estimator):
    """A filter whose kernel calls `update.update`."""

    _has_residual = _has_likelihood = _takes_applied = True
    _doubts = {
        MISSED_TOLERANCE: BLURRED,
        OUTSIDE_TRAINING: OUTSIDE,
        LOCKED_OUT: "the gate has rejected a channel ten times or more in a row, and may have "
        "locked itself out after a real jump. Raise Q, set forgetting below 1, or widen the gate",
        CONTRADICTED: "a measurement without noise contradicts what the filter already knew "
        "exactly, so x and P are wrong. Give R or Q some variance. If they are right, rounding "
        "hides them: P0 is too large, or the estimate has run away",
        TOO_VAGUE: "P is over 1e24 times the sensor's variance, so rounding swamps the result from "
        "there on. For a start that is unknown, take P0 = 1e8 times the square of each state's "
        "size. For an exact sensor, take R = 0",
    }
    _settings: Settings
    _x0: Array
    _root: Array

    def _room(self, trail: Trail) -> tuple[Any, Any]:
        """The memory at the start, which has a ``belief``, and the work, which has the trail."""
        raise NotImplementedError

    def smooth(
        self, y: Trajectory | ArrayLike, u: ArrayLike | None = None, *, t: ArrayLike | None = None
    ) -> Estimate:
        """Estimate the state at every sample from the whole log, later samples included.

        ``y``, ``u`` and ``t`` are as for `run`. The result's ``x`` and ``P`` are smoothed. Its
        residuals, likelihood and rejections are the filter's.

        Examples
        --------
        >>> level = kc.KalmanFilter(kc.LinearModel(A=1, C=1, Q=0, R=1), x0=0, P0=1e12)
        >>> level.smooth([1.0, 3.0, np.nan, 5.0]).x.ravel().round(6).tolist()
        [3.0, 3.0, 3.0, 3.0]
        """
        samples, t, doubts = self._samples(y, u, t)
        try:
            call, trail, backward = self._idle_smoothers.pop()
        except IndexError:
            call, trail, backward = self._smoother(len(t))
        if trail.length("S")[0] < len(t):
            call, trail, backward = self._smoother(len(t))
        call.point(samples, rows := self._rows(len(t)))
        estimate = self._run_on(call, samples, t, doubts, rows)
        smooth_backward.entry(trail.handle, backward.handle, call.results.handle)
        call.let_go()
        if trail.length("S")[0] * self._root.size <= KEPT:
            self._idle_smoothers.append((call, trail, backward))
        if doubts:
            warn(*doubts)
        return estimate

    def _smoother(self, rows: int) -> tuple[Call, Packed[Trail], Packed[Backward]]:
        """The records of both passes, for a log of up to so many rows."""
        trail, n = Trail.room(rows, self._root), len(self._root)
        memory, work = self._room(trail)
        call = self._call(Packed(memory), Packed(work, share=True))
        last = call.memory.view().belief.rows[self._outputs + n :][:n]
        backward = Backward.room(self._settings.entries, self._settings.centre, last)
        return call, Packed(trail, share=True), Packed(backward, share=True)

    @functools.cached_property
    def _idle_smoothers(self) -> list[tuple[Call, Packed[Trail], Packed[Backward]]]:
        return []

    def __getstate__(self) -> tuple[dict[str, object], tuple | None]:
        own, stepping = super().__getstate__()
        return own | {"_idle_smoothers": []}, stepping

    def forecast(
        self,
        log: Trajectory | ArrayLike,
        steps: int | None = None,
        *,
        u: ArrayLike | None = None,
        t: ArrayLike | None = None,
    ) -> Estimate:
        """Filter a log, and foresee the rows after its last.

        The result has only those rows. Beside ``x`` and ``P`` it has ``y`` and ``y_std``: the
        measurements to come and their standard deviations, sensor noise included.

        Parameters
        ----------
        log : Trajectory, or y alone
        steps : int, optional
            How many rows. By default, those of ``u`` or ``t``.
        u : array_like, (steps, inputs), optional
            ``u[0]`` belongs to the first of them. The log's last input drives the step into it.
        t : array_like, (steps,), optional
            Their times, as numbers on the log's clock. By default they go on at the sample time,
            or at the log's usual step.

        Examples
        --------
        >>> ramp = kc.LinearModel(A=[[1, 1], [0, 1]], C=[1, 0], Q=0, R=1)
        >>> ahead = kc.KalmanFilter(ramp, x0=[0, 0], P0=1e12).forecast([0, 2, 4], steps=2)
        >>> ahead.y.ravel().round(3).tolist(), ahead.y_std.ravel().round(3).tolist()
        ([6.0, 8.0], [1.826, 2.415])
        """
        past, times, doubts = self._samples(log, None, None)
        whole = continued(past["y"], past.get("u"), times, steps, u, t, self._dt)
        samples, times, _ = self._samples(*whole)
        y, variances = np.empty((2, *samples["y"].shape))
        found = self._run(samples, times, doubts, expected=y, spreads=variances)
        warn(*doubts)
        assert found.P is not None
        x, times, P, y, variances = (
            rows[len(past["y"]) :].copy() for rows in (found.x, times, found.P, y, variances)
        )
        return Estimate(x, times, P, found.names, y=y, y_std=np.sqrt(variances))

    def _innovations(
        self, y: Array, u: Array | None, t: Array | None
    ) -> tuple[Array, Array, list[str]]:
        """Each channel's innovation given the channels before it, its variance, and any doubts."""
        samples, t, doubts = self._samples(y, u, t)
        errors, variances = np.empty((2, *samples["y"].shape))
        self._run(samples, t, doubts, innovations=errors, variances=variances)
        return errors, variances, doubts

    def _errors_ahead(self, log: Trajectory, rows: int) -> Array:
        """Each y minus its forecast from so many rows before. NaN where either is missing."""
        samples, t, doubts = self._samples(log, None, None)
        self._run(samples, t, doubts)
        warn(*doubts)
        errors = np.full_like(samples["y"], np.nan)
        if rows < len(t):
            samples = {"u": np.empty((len(t), 0)), "dt": np.zeros(len(t))} | samples
            with np.errstate(over="ignore", invalid="ignore"):
                expected = np.nan_to_num(self._expected_ahead(samples, rows), nan=1e300)
                errors[rows:] = samples["y"][rows:] - expected
        errors[:, self._angles] = wrapped(errors[:, self._angles])
        return errors

    def _row_by_row(self, call: Call, samples: Arrays) -> Iterator[int]:
        """Filter a log, and pause after each row."""
        given, kernel = call.samples.view(), self._bind(call)
        for k, row in enumerate(zip(samples["y"], samples["u"], samples["dt"])):
            given.y[0], given.u[0], given.dt[0] = row
            kernel()
            yield k

    def _expected_ahead(self, samples: Arrays, rows: int) -> Array:
        """From each row, a copy of the filter goes on without measurements."""
        own, other = (self._call(self._start.copy(), self._work.copy()) for _ in range(2))
        y, u = np.full((rows, self._outputs), np.nan), samples["u"][:rows].copy()
        dt = np.empty(rows)
        ahead, expected, kernel = y.copy(), samples["y"][rows:].copy(), self._bind(other)
        results = self._rows(rows) | {"expected": ahead, "spreads": y.copy()}
        other.point({"y": y, "u": u, "dt": dt}, results)
        for k, _ in zip(range(len(expected)), self._row_by_row(own, samples)):
            other.memory.data[:] = own.memory.data
            u[:], dt[:] = (samples[name][k + 1 : k + 1 + rows] for name in ("u", "dt"))
            expected[k] = ahead[-1] if kernel() == rows else np.nan
        return expected


# For `fit` and `tune`. They are no part of a filter's interface.
innovations = KalmanFamily._innovations


def errors_ahead(estimator: KalmanFamily, log: Trajectory, rows: int) -> Array:
    return estimator._errors_ahead(log, rows)
