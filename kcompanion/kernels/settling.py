"""Notice when a covariance has stopped changing, so that it need not be updated.

A small change in one step proves nothing: a slow filter adds up many. So the covariance is compared
across ever longer stretches, and has settled when it moved no faster than rounding would move it.
It is then compared across one step too, since it could be going round in a cycle.
"""

import math

import numpy as np

from .jit import block, routine
from .records import Matrix, Vector, record
from .vectors import dot

DRIFT = 5e-16  # Per step. Two million steps of it add up to 1e-9.
SHORTEST = 16  # Steps in a stretch.


@record
class Watch:
    age: int  # Steps since the recursion last changed.
    due: int  # The age of the next comparison.
    stretch: int  # The steps that it covers.
    confirming: bool
    saved: Matrix  # The covariance at the last one.
    reach: Vector  # The length of the row that each was computed from, which sets its rounding.
    length: Vector

    @classmethod
    def room(cls, size: int) -> "Watch":
        return cls(0, SHORTEST, 0, False, np.zeros((size, size)), np.ones(size), np.zeros(size))


@block
def restart(watch: Watch) -> None:
    watch.age, watch.due, watch.stretch, watch.confirming = 0, SHORTEST, 0, False


@block
def is_due(watch: Watch) -> bool:
    """Count one more step of an unchanged recursion."""
    watch.age += 1
    return watch.age == watch.due


@routine
def has_settled(watch: Watch, rows: Matrix) -> bool:
    """When a comparison is due, make it. ``rows`` is a root of the covariance."""
    width, reach, length = rows.shape[1], watch.reach, watch.length
    same, allowed = watch.stretch > 0, DRIFT * watch.stretch
    for i in range(len(rows)):
        length[i] = math.sqrt(dot(rows[i], rows[i], width)) + 1e-15 * reach[i]
        for j in range(i + 1):
            value = dot(rows[i], rows[j], width)
            size = (reach[i] * length[j] + length[i] * reach[j]) / 2
            same &= abs(value - watch.saved[i, j]) <= allowed * size
            watch.saved[i, j] = value
    if same and watch.confirming:
        return True
    watch.confirming = same
    if not same:
        watch.stretch = max(SHORTEST, watch.age // 3)
    watch.due = watch.age + (1 if same else watch.stretch)
    return False
