"""One sample at a time: the buffers that `Estimator.step` reuses, and its clock."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, times
from ..core.checks import Array
from ..kernels.records import Packed
from .contract import Results, Samples

_FLOAT = np.dtype(float)


class Clock(NamedTuple):
    time: float | None  # Of the last sample. None until one has had a time.
    spacing: float | None


class Stepper:
    """A call costs about a microsecond, so it takes short cuts. Memory views are the fastest."""

    call: Callable[[], int]  # The kernel, bound to these buffers at the first step.

    def __init__(self, memory: object, samples: Samples, results: Results, clock: Clock) -> None:
        self.memory, self.samples, self.results = Packed(memory), Packed(samples), Packed(results)
        self.clock, self.count = clock, 0
        row = self.samples.view()
        self.y, self.u, self.dt = row.y[0], row.u[0], row.dt
        self.row = self.results.view()
        self.x, self.doubts = self.row.x[0], self.row.doubts.data
        self.kept, self.shown = self.memory.buffer.data, self.results.buffer.data
        self.only_y = self.y.data if len(self.y) == 1 else None
        self.untimed = False  # Whether there has been a sample, and none has needed the clock.
        self.needs_u = bool(len(self.u))

    def read(self, name: str, value: ArrayLike | None, out: Array) -> None:
        """Check one sample, and copy it into ``out``."""
        if type(value) is np.ndarray and value.shape == out.shape and value.dtype is _FLOAT:
            if math.isfinite(sum(value.tolist())):
                out[...] = value
                return
        elif isinstance(value, float) and len(out) == 1 and math.isfinite(value):
            out[0] = value
            return
        if name == "u" and (value is None or not len(out)):
            checks.inputs(value, len(out), 1)
        sample = checks.array(name, value)
        if sample.size != len(out) or np.squeeze(sample).ndim > 1:
            raise ValueError(f"{name} must have {len(out)} value(s), got shape {sample.shape}")
        if np.isinf(sample).any() or (name == "u" and np.isnan(sample).any()):
            raise ValueError(f"{name} is {sample.ravel().tolist()} in row {self.count}")
        out[...] = sample.ravel()

    def tick(self, t: float | None, continuous: bool) -> Clock:
        """Write the time since the last sample into ``dt``, and return the clock after it."""
        last, spacing = self.clock
        if t is None:
            step = default_step(spacing, continuous)
            self.dt[0] = step = 0.0 if last is None else step
            return Clock((last or 0.0) + step, spacing)
        now = times.instant(t)
        self.dt[0] = 0.0 if last is None else now - last
        if last is not None:
            if now <= last:
                raise times.out_of_order(self.count, now, last)
            if not continuous:
                spacing = spacing or now - last
                times.evenly_spaced(self.dt, spacing, self.count)
        return Clock(now, spacing)

    def __reduce__(self) -> tuple[type, tuple[object, ...], dict[str, int]]:
        parts = self.memory.view(), self.samples.view(), self.results.view(), self.clock
        return Stepper, parts, {"count": self.count}


def default_step(dt: float | None, continuous: bool) -> float:
    if continuous and dt is None:
        raise ValueError("give the sample times t, or dt when you create the estimator")
    return dt or 1.0
