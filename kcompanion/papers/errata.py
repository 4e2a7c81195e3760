"""Errata: misprints, each with a check that only the corrected form passes."""

from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

Form = Literal["printed", "corrected", "control"]


class Erratum(NamedTuple):
    where: str
    printed: str
    corrected: str
    control: str  # A wrong correction, which the check must refuse too.
    quantity: str  # What the check measures: zero if right, infinite if it cannot be evaluated.
    check: Callable[[Form], float]
    effect: str  # What the misprint does, in a sentence with {} for the printed form's check.

    def verify(self) -> tuple[float, float]:
        """The discrepancies of the printed form and the control, once all outcomes are sure."""
        printed, corrected, control = map(self.check, get_args(Form))
        if not (printed > 1e-6 and control > 1e-6 and abs(corrected) < 1e-9):
            raise AssertionError(
                f"{self.where}: printed gives {printed}, corrected {corrected}, control {control}"
            )
        return float(printed), float(control)


def gap(a: ArrayLike, b: ArrayLike) -> float:
    """The largest difference between two arrays, relative to the second."""
    return float(np.abs(np.subtract(a, b)).max() / np.abs(b).max())
