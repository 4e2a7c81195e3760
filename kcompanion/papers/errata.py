"""Errata: misprints, each with a check that only the corrected form passes."""

import math
from collections.abc import Callable, Sequence
from html import escape
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from .display import Markup, Table, number

Form = Literal["printed", "corrected", "control"]


class Erratum(NamedTuple):
    where: str
    printed: str
    corrected: str
    control: str  # A wrong correction, which the check must refuse too.
    quantity: str  # What the check measures: zero if right, infinite if it cannot be evaluated.
    check: Callable[[Form], float]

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


def errata_table(errata: Sequence[Erratum]) -> Table:
    rows = []
    for erratum in errata:
        printed, control = (
            number(value, 2) if math.isfinite(value) else "undefined" for value in erratum.verify()
        )
        found, wrong = f"{printed} → 0", f"Control: {erratum.control} gives {control}"
        small = "".join(f"<small>{escape(line)}</small>" for line in (erratum.quantity, wrong))
        check = Markup(f"{found}. {wrong}", f"{found} {small}")
        rows.append([erratum.where, erratum.printed, erratum.corrected, check])
    return Table(["Where", "Printed", "Corrected", "Check: printed → corrected"], rows)
