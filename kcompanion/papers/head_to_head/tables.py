"""The contest's numbers."""

from html import escape

import numpy as np

from ..display import Markup, Table, number, spread
from . import contest
from .arenas import CONDITIONS, SYSTEMS
from .contenders import PREDICTORS, methods
from .settings import describe

EFFECTS = {  # Each is the first method's RMSE over the second's.
    "Window, without lifting": ("Restarted EKF", "EKF"),
    "Window, with lifting": ("Koopman FIR", "Koopman Kalman"),
    "Lifting, without window": ("Koopman Kalman", "EKF"),
    "Lifting, with window": ("Koopman FIR", "Restarted EKF"),
}


def _noted(text: str, note: str) -> Markup:
    return Markup(f"{text} ({note})", f"{escape(text)}<small>{escape(note)}</small>")


def errors(system: str) -> Table:
    """The RMSE with its 5-95% range, under the setting that won."""
    rows = [
        [
            _noted(method, describe(system, method, contest.tuned(system, method))),
            *(spread(contest.scored(system, method, c).rmse) for c in CONDITIONS),
        ]
        for method in methods(system)
    ]
    return Table(["RMSE", *CONDITIONS], rows)


def recoveries(system: str) -> Table:
    rows = [
        [method, *(contest.recovery(system, method, event) for event in contest.EVENTS)]
        for method in methods(system)
        if method != "Restarted EKF"  # It estimates only the scored rows.
    ]
    return Table(["Samples to recover from", *contest.EVENTS], rows)


def forewarned() -> Table:
    """The median RMSE in the fault, under the setting tuned for the fault alone."""

    def cell(system: str, method: str) -> Markup | None:
        if method not in methods(system):
            return None
        setting = describe(system, method, contest.tuned(system, method, ("fault",)))
        return _noted(number(contest.median(system, method, "fault", True), 2), setting)

    filters = (method for method in methods("F-404") if method not in PREDICTORS)
    rows = [[method, *(cell(system, method) for system in SYSTEMS)] for method in filters]
    return Table(["RMSE with the fault", *SYSTEMS], rows)


def effects() -> Table:
    """The median factor by which adding the window, or the lifting, multiplies the RMSE."""
    cases = {c: (c, False) for c in CONDITIONS[:3]} | {"fault, forewarned": ("fault", True)}
    rows = [
        [
            _noted(system, words),
            *(f"{np.median(contest.ratio(system, *pair, *case)):.2f}" for pair in EFFECTS.values()),
        ]
        for words, case in cases.items()
        for system in SYSTEMS[:3]
    ]
    return Table(["Factor on the RMSE", *EFFECTS], rows)


def failures() -> Table:
    """Every case in which a run diverged or the library spoke up."""
    rows = []
    for system, method, c in ((s, m, c) for s in SYSTEMS for m in methods(s) for c in CONDITIONS):
        lost, warned = contest.diverged(system, method, c), contest.scored(system, method, c).warned
        if lost.any() or warned.any():
            counts = lost.sum(), (lost & ~warned).sum(), warned.sum()
            rows.append([_noted(method, f"{system}, {c}"), *counts])
    header = [f"Of {len(contest.SEEDS)} runs", "Diverged", "Of those, silently", "Warned or raised"]
    return Table(header, rows)


def times() -> Table:
    rows = [
        [m, *(contest.microseconds(s, m) if m in methods(s) else None for s in SYSTEMS)]
        for m in methods("F-404")
    ]
    return Table(["Microseconds", *SYSTEMS], rows, digits=2)
