"""The one implementation of run, step and reset."""

import copy
import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, times
from ..core.assignment import nearest
from ..core.checks import Array, Indices
from ..core.data import Estimate, Trajectory, divergence, unpack
from ..core.errors import warn
from ..kernels.jit import Kernel
from ..kernels.records import Nothing, Packed
from ..models.display import counted
from ..models.integrate import BLURRED
from .contract import KINDS, MISSED_TOLERANCE, Results, Samples
from .stepper import Clock, Stepper, default_step

_ELSEWHERE = "x", "P", "Q", "R", "A", "B", "C", "F", "H", "L", "dt"  # Other libraries set these.
_NO_DOUBTS = np.zeros(len(KINDS), np.int64).tobytes()


class Estimator:
    """What every estimator offers: `run` for a whole log, `step` for one sample at a time.

    Both call one compiled kernel and give the same numbers. Estimators pickle, also between
    steps. Every estimator takes ``angles``, the indices of the outputs that are angles in
    radians: a jump of 2π in those is no jump.

    An estimator keeps the settings and the model that it was built with. To change them, build
    another.

    Examples
    --------
    >>> mean = kc.KalmanFilter(kc.LinearModel(A=1, C=1, Q=0, R=1), x0=0, P0=1e12)
    >>> [mean.step(y).round(6).item() for y in (1.0, 3.0, np.nan, 5.0)]
    [1.0, 2.0, 2.0, 3.0]
    """

    _kernel: Kernel[..., int]  # See contract.py.
    _continuous = False
    _has_covariance, _has_residual, _has_likelihood = True, False, False
    _doubts: Mapping[int, str] = {MISSED_TOLERANCE: BLURRED}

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
        self._constants: Packed = Packed(constants)
        self._start: Packed = Packed(memory)
        self._work: Packed = Packed(work or Nothing())
        self._names = () if isinstance(states, int) else tuple(map(str, states))
        self._states = states if isinstance(states, int) else len(states)
        self._outputs, self._inputs, self._extra = outputs, inputs, extra
        self._dt = None if dt is None else checks.positive("dt", dt)
        self._angles = checks.mask("angles", angles, outputs, "output")
        y, u = np.zeros((1, outputs)), np.zeros((1, inputs))
        samples, clock = Samples(y, u, np.zeros(1), self._angles), Clock(None, self._dt)
        self._stepper = Stepper(memory, samples, self._results(1), clock)
        self.reset()

    def __repr__(self) -> str:
        sizes = self._states, self._outputs, self._inputs
        parts = list(map(counted, sizes, ("state", "output", "input")))
        parts += [f"horizon={self.horizon}"] if hasattr(self, "horizon") else []
        return f"{type(self).__name__}({', '.join(parts)}, dt={self._dt})"

    def reset(self) -> None:
        """Return `step` to its start. `run` always starts afresh and never disturbs `step`."""
        self._stepper.restart(self._start, Clock(None, self._dt))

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

        Warns
        -----
        KcompanionWarning
            Once, with a count, if some rows are finite but may be wrong.
        """
        samples, t, doubts = self._samples(y, u, t)
        # Both are copies: another thread may run while a deferred routine is being compiled.
        memory, work = self._start.copy(), self._work.copy()
        estimate = self._run(samples, t, doubts, memory, work, self._results(len(t)))
        warn(*doubts)
        return estimate

    def _run(
        self,
        samples: Samples,
        t: Array,
        doubts: list[str],
        memory: Packed,
        work: Packed,
        results: Results,
    ) -> Estimate:
        """Run the kernel over a log. This adds to ``doubts``."""
        given, filled = Packed(samples, share=True), Packed(results, share=True)
        done = self._bind(memory, work, given, filled)()
        estimate = self._estimate(filled.view(), t[:done])
        doubts += self._review(estimate, samples) + [
            f"in {results.doubts[kind]} of {len(t)} rows, first in row "
            f"{results.first_doubts[kind]}, {self._doubts[kind]}"
            for kind in results.doubts.nonzero()[0].tolist()
        ]
        if done < len(t):
            causes = filter(None, [self._explain(memory.view(), work.view()), *doubts])
            raise divergence("estimate", done, "; ".join(causes), estimate)
        return estimate

    def step(self, y: ArrayLike, u: ArrayLike | None = None, *, t: float | None = None) -> Array:
        """Take one sample and return the row of ``x`` that `run` would give for it.

        ``y``, ``u`` and ``t`` are one row of those of `run`. If the call raises an error, the
        estimator is as it was before.
        """
        stepper = self._stepper
        if isinstance(y, float) and stepper.has_one_y:
            stepper.y[0] = y  # type: ignore[call-overload]
        else:
            stepper.read("y", y, stepper.y)
        if u is not None or stepper.needs_u:
            stepper.read("u", u, stepper.u)
        if t is not None or not stepper.attempt():
            self._step_with_care(t)
        return stepper.x.copy()

    def _step_with_care(self, t: float | None) -> None:
        """A step that has a time, or that `attempt` would not take."""
        stepper, count = self._stepper, self._stepper.count
        stepper.check()
        clock = stepper.clock
        if t is not None or self._continuous or clock.time is not None:
            clock = stepper.tick(t, self._continuous)
        if not hasattr(stepper, "call"):
            work = self._work.copy()
            call = self._bind(stepper.memory, work, stepper.samples, stepper.results)
            stepper.bind(call, self._kernel, self._constants, work)
        buffers = stepper.memory.buffer.data, stepper.results.buffer.data
        saved = bytes(buffers[0]), bytes(buffers[1])
        try:
            if not stepper.call():
                cause = self._explain(stepper.memory.view(), stepper.work.view())
                raise divergence("estimate", count, cause)
            if stepper.row.doubts.tobytes() != _NO_DOUBTS or not count & (count - 1):
                self._warn_of_step()  # The warning may have been made an error.
        except BaseException:
            buffers[0][:], buffers[1][:] = saved
            raise
        stepper.moved_on(clock)

    @property
    def latest(self) -> Estimate | None:
        """The last `step` as an `Estimate` of one row, or None before the first.

        It has that row's ``P`` and ``residual``. Its ``log_likelihood`` is that sample's alone, so
        those of all steps add up to that of `run`. Its ``d`` is NaN, as in the last row of a run.
        """
        stepper = self._stepper
        if not stepper.count:
            return None
        time = stepper.clock.time
        time = (stepper.count - 1) * (self._dt or 1.0) if time is None else time
        return self._estimate(stepper.results.copy().view(), np.array([time]))

    def _warn_of_step(self) -> None:
        stepper = self._stepper
        doubts = [self._doubts[kind] for kind in KINDS if stepper.row.doubts[kind]]
        stepper.row.doubts[:] = 0
        if not stepper.count & (stepper.count - 1):
            doubts += self._review_step(stepper.given, stepper.row)
        warn(*doubts)

    def _samples(
        self, log: Trajectory | ArrayLike, u: ArrayLike | None, t: ArrayLike | None
    ) -> tuple[Samples, Array, list[str]]:
        """The log as the kernel takes it, its times, and any doubts about those."""
        y, u, t = unpack(log, u, t)
        doubts = times.index_doubts(y, u, t)
        y = checks.series("y", y, self._outputs, gaps=True)
        u = checks.inputs(u, self._inputs, len(y))
        if t is None:
            t = np.arange(len(y), dtype=float)
            t *= default_step(self._dt, self._continuous)
        else:
            t = times.increasing(t, len(y))
            if not self._continuous:
                times.evenly_spaced(np.diff(t), self._dt)
            elif self._dt and len(t) > 1 and (words := times.wrong_unit(np.diff(t), self._dt)):
                doubts.append(words)
        dt = np.diff(t, prepend=t[0]) if self._continuous else np.empty(0)
        return Samples(y, u, dt, self._angles), t, doubts

    def _results(self, rows: int) -> Results:
        n = self._states
        return Results(
            x=np.empty((rows, n)),
            P=np.empty((rows, n, n * self._has_covariance)),
            residual=np.empty((rows, self._outputs * self._has_residual)),
            d=np.empty((rows, self._extra)),
            rejected=np.empty((rows, self._outputs * self._has_residual), bool),
            nis=np.empty(rows * self._has_residual),
            deviance=0.0,
            determinant=1.0,
            innovations=np.empty((0, 0)),
            variances=np.empty((0, 0)),
            doubts=np.zeros(len(KINDS), np.int64),
            first_doubts=np.zeros(len(KINDS), np.int64),
        )

    def _bind(
        self, memory: Packed, work: Packed, samples: Packed[Samples], results: Packed[Results]
    ) -> Callable[[], int]:
        """The kernel on these records, which the caller must keep alive."""
        records = self._constants, memory, work, samples, results
        return functools.partial(self._kernel.entry, *[record.address for record in records])

    def _estimate(self, results: Results, t: Array) -> Estimate:
        """The first rows of the results: one for each time."""
        done = len(t)
        estimate = Estimate(
            x=results.x[:done],
            t=t,
            P=results.P[:done] if self._has_covariance else None,
            names=self._names,
            residual=results.residual[:done] if self._has_residual else None,
        )
        if self._has_likelihood:
            estimate.nis, estimate.rejected = results.nis[:done], results.rejected[:done]
            estimate.log_likelihood = -(results.deviance + math.log(results.determinant)) / 2
        return estimate

    def _review(self, estimate: Estimate, samples: Samples) -> list[str]:
        """Doubts about a run as a whole."""
        return []

    def _review_step(self, samples: Samples, results: Results) -> list[str]:
        """The same for `step`. It may be slow, so it is asked only at rows 0, 1, 2, 4, 8, ..."""
        return []

    def _explain(self, memory: Any, work: Any) -> str:
        """Why the kernel stopped, from the records as it left them."""
        return ""

    def _assign(self, name: str, value: object) -> None:
        is_ours = type(self).__module__.startswith("kcompanion.") and "_stepper" in vars(self)
        if is_ours and not name.startswith("_"):
            public = [key for key in vars(self) if not key.startswith("_")]
            if nearest(name, [*inspect.signature(type(self)).parameters, *public, *_ELSEWHERE]):
                warn(f"setting {name} has no effect: build a new {type(self).__name__} instead")
                if name in public:
                    return
        object.__setattr__(self, name, value)

    if not TYPE_CHECKING:  # With it in view, a type checker would accept any attribute.
        __setattr__ = _assign

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_stepper": copy.copy(self._stepper)}  # A copy steps on its own.
