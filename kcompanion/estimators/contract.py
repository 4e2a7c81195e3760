"""What every estimator's kernel takes and gives.

    kernel(constants, memory, work, samples, results) -> how many rows it finished

``constants`` never change. ``memory`` is all that it must remember between samples, and ``work``
is scratch space. Each estimator declares these three records for itself. The kernel fills one
row of ``results`` for each row of ``samples``, and stops at a row that is not finite.
"""

import math

from ..kernels.jit import block
from ..kernels.records import Mask, Matrix, Stack, Vector, record
from ..kernels.vectors import fill


@record
class Samples:
    y: Matrix  # NaN where a channel was not measured.
    u: Matrix
    dt: Vector  # For a continuous-time method: the time since the last sample, or 0 if none.
    angles: Mask  # The outputs that are angles.


@record
class Results:
    """A field that the method does not give has no columns."""

    x: Matrix
    P: Stack
    residual: Matrix
    d: Matrix  # The model error over the interval that ends at the row.


@block
def not_valid(results: Results, k: int) -> None:
    """Mark row k as one that cannot be estimated."""
    n = results.x.shape[1]
    fill(results.x[k], math.nan, n)
    for i in range(n):
        fill(results.P[k, i], math.nan, results.P.shape[2])
