"""The one implementation of run, step and reset."""

import copy
import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import Array, Indices
from ..core.data import Estimate, Trajectory, unpack
from ..core.errors import DivergenceError
from ..kernels.jit import Kernel
from ..kernels.records import Nothing, Packed
from ..models.display import counted
from .contract import Results, Samples
from .stepper import Clock, Stepper, default_step


class Estimator:
    """What every estimator offers: `run` for a whole log, `step` for one sample at a time.

    Both call one compiled kernel and give the same numbers. Estimators pickle, also between
    steps. Every estimator takes ``angles``, the indices of the outputs that are angles in
    radians: a jump of 2π in those is no jump.

    Examples
    --------
    >>> mean = kc.KalmanFilter(kc.LinearModel(A=1, C=1, Q=0, R=1), x0=0, P0=1e12)
    >>> [mean.step(y).round(6).item() for y in (1.0, 3.0, np.nan, 5.0)]
    [1.0, 2.0, 2.0, 3.0]
    """

    _kernel: Kernel[..., int]  # See contract.py.
    _continuous = False
    _has_covariance, _has_residual = True, False

    def __init__(
        self,
        constants: object,
        memory: object,
        *,
        states: int | Sequence[object],
        outputs: int,
        inputs: int,
        dt: float | None,
        angles: Indices,
        extra: int = 0,
        work: object = None,
    ) -> None:
        """``memory`` is as it starts. ``extra`` is the size of the model error d."""
        self._constants, self._start = Packed(constants), Packed(memory)
        self._work = Packed(work or Nothing())
        self._names = () if isinstance(states, int) else tuple(map(str, states))
        self._states = states if isinstance(states, int) else len(states)
        self._outputs, self._inputs, self._extra = outputs, inputs, extra
        self._dt = None if dt is None else checks.positive("dt", dt)
        self._angles = np.zeros(outputs, dtype=np.bool_)
        for index in np.atleast_1d(() if angles is None else angles).tolist():
            if type(index) is not int or not 0 <= index < outputs:
                raise ValueError(
                    f"angles must hold output indices 0..{outputs - 1}, got {angles!r}"
                )
            self._angles[index] = True
        self.reset()

    def __repr__(self) -> str:
        sizes = self._states, self._outputs, self._inputs
        parts = list(map(counted, sizes, ("state", "output", "input")))
        parts += [f"horizon={self.horizon}"] if hasattr(self, "horizon") else []
        return f"{type(self).__name__}({', '.join(parts)}, dt={self._dt})"

    def reset(self) -> None:
        """Return `step` to its start. `run` always starts afresh and never disturbs `step`."""
        y, u = np.zeros((1, self._outputs)), np.zeros((1, self._inputs))
        samples, clock = Samples(y, u, np.zeros(1), self._angles), Clock(None, self._dt)
        self._stepper = Stepper(self._start.view(), samples, self._results(1), clock)

    def run(
        self, y: Trajectory | ArrayLike, u: ArrayLike | None = None, *, t: ArrayLike | None = None
    ) -> Estimate:
        """Estimate the state at every sample of a log.

        Parameters
        ----------
        y : array_like, (T, outputs), or Trajectory
            NaN means "not measured". A `Trajectory` brings its own ``u`` and ``t``.
        u : array_like, (T, inputs), optional
            ``u[k]`` drives the step from ``k`` to ``k + 1``.
        t : array_like, (T,), optional
            Sample times. A continuous-time method follows them. A discrete-time method accepts
            steps within 10% of its sample time, and refuses others.

        Raises
        ------
        DivergenceError
            If the estimate stops being finite. The error holds the rows up to there.
        """
        samples, times = self._samples(y, u, t)
        results = self._results(len(times))
        rows = Packed(samples, share=True), Packed(results, share=True)
        memory = self._start.copy()
        done = self._bind(memory, *rows)()
        estimate = self._estimate(results, times[:done])
        if done < len(times):
            raise DivergenceError(f"the estimate stops being finite at step {done}", done, estimate)
        return estimate

    def step(self, y: ArrayLike, u: ArrayLike | None = None, *, t: float | None = None) -> Array:
        """Take one sample and return the row of ``x`` that `run` would give for it.

        ``y``, ``u`` and ``t`` are one row of those of `run`. If the call raises an error, the
        estimator is as it was before.
        """
        stepper = self._stepper
        stepper.read("y", y, stepper.y)
        if u is not None or self._inputs:
            stepper.read("u", u, stepper.u)
        clock = stepper.clock
        if t is not None or self._continuous or clock.time is not None:
            clock = stepper.tick(t, self._continuous)
        if stepper.call is None:
            stepper.call = self._bind(stepper.memory, stepper.samples, stepper.results)
        remembered = stepper.memory.buffer.tobytes()
        if not stepper.call():
            stepper.memory.buffer.data[:], count = remembered, stepper.count
            raise DivergenceError(f"the estimate stops being finite at step {count}", count)
        stepper.clock = clock
        stepper.count += 1
        return stepper.x.copy()

    def _samples(
        self, log: Trajectory | ArrayLike, u: ArrayLike | None, t: ArrayLike | None
    ) -> tuple[Samples, Array]:
        """The log as the kernel takes it, and its times."""
        y, u, t = unpack(log, u, t)
        y = checks.series("y", y, self._outputs, gaps=True)
        u = checks.inputs(u, self._inputs, len(y))
        if t is None:
            t = np.arange(len(y), dtype=float)
            t *= default_step(self._dt, self._continuous)
        else:
            t = checks.times(t, len(y))
            if not self._continuous:
                checks.evenly_spaced(np.diff(t), self._dt)
        dt = np.diff(t, prepend=t[0]) if self._continuous else np.empty(0)
        return Samples(y, u, dt, self._angles), t

    def _results(self, rows: int) -> Results:
        n = self._states
        return Results(
            x=np.empty((rows, n)),
            P=np.empty((rows, n, n * self._has_covariance)),
            residual=np.empty((rows, self._outputs * self._has_residual)),
            d=np.empty((rows, self._extra)),
        )

    def _bind(
        self, memory: Packed, samples: Packed[Samples], results: Packed[Results]
    ) -> Callable[[], int]:
        """The kernel on these records, which the caller must keep alive."""
        records = self._constants, memory, self._work, samples, results
        return functools.partial(self._kernel.entry, *[record.address for record in records])

    def _estimate(self, results: Results, t: Array) -> Estimate:
        """The first rows of the results: one for each time."""
        done = len(t)
        return Estimate(
            x=results.x[:done],
            t=t,
            P=results.P[:done] if self._has_covariance else None,
            names=self._names,
            residual=results.residual[:done] if self._has_residual else None,
        )

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_stepper": copy.copy(self._stepper)}  # A copy steps on its own.
