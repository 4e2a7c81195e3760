"""The contest's numbers."""

from html import escape

import numpy as np

from ..display import Markup, Table, number, spread
from . import contest
from .arenas import CONDITIONS, SYSTEMS, System
from .choices import FAULTS, SENSORS, SPANS, stored
from .contenders import PREDICTORS, methods
from .settings import at_edge, describe
from .troubles import FILTERS, OSCILLATOR, OSCILLATORS, REMEDIES, SENSOR_FAULTS

OF_THE_PAPERS = (
    "Koopman Kalman",
    "Koopman FIR",
    "Predictive",
    "Observer form",
    "gEDMD, L²",
    "gEDMD, Kalman",
)
_NAMES, _EVERY = [system.name for system in SYSTEMS], methods(SYSTEMS[-1])


def _noted(text: str, note: str) -> Markup:
    return Markup(f"{text} ({note})", f"{escape(text)}<small>{escape(note)}</small>")


def errors(system: System) -> Table:
    """The RMSE with its 5-95% range."""
    rows = [
        [method, *(spread(contest.scored(system, method, c).rmse) for c in CONDITIONS)]
        for method in methods(system)
    ]
    return Table(["RMSE", *CONDITIONS], rows)


def settings(system: System) -> Table:
    won = {method: contest.tuned(system, method) for method in methods(system)}
    rows = [[m, describe(system, m, s), at_edge(system, m, s)] for m, s in won.items()]
    return Table(["Method", "The setting that won", "At the edge of its grid"], rows)


def recoveries(system: System) -> Table:
    rows = [
        [method, *(contest.recovery(system, method, event) for event in contest.EVENTS)]
        for method in methods(system)
        if method != "Restarted EKF"  # It estimates only the scored rows.
    ]
    return Table(["Samples to recover from", *contest.EVENTS], rows)


def in_the_fault() -> Table:
    """The median RMSE in the fault, under the setting tuned for the fault alone."""
    rows = [
        [m, *(contest.median(s, m, "fault", True) if m in methods(s) else None for s in SYSTEMS)]
        for m in _EVERY
        if m not in PREDICTORS
    ]
    return Table(["RMSE with the fault", *_NAMES], rows, digits=2)


def lead(system: System, condition: str, choice: str | None = None) -> tuple[float, str]:
    """The best of the papers' filters, and its RMSE over that of the plain or the fading EKF."""

    def ratio(method: str) -> float:
        if choice:
            return stored(system, choice, method, condition)
        return float(np.median(contest.ratio(system, method, "EKF", condition, alone=True)))

    ratios = {method: ratio(method) for method in OF_THE_PAPERS if method in methods(system)}
    best = min(ratios, key=lambda method: round(ratios[method], 4))
    return ratios[best] / min(1, ratio("Fading EKF")), best


def leads() -> Table:
    """In the fault, as our choices change."""

    def cell(system: System, choice: str | None) -> Markup | None:
        ratio, best = lead(system, "fault", choice)
        return None if np.isnan(ratio) else _noted(f"{ratio:.2f}", best)

    rows = [
        [c or "As above", *(cell(s, c) for s in SYSTEMS)] for c in (None, *FAULTS, *SENSORS, *SPANS)
    ]
    return Table(["Best of the papers, over the EKF", *_NAMES], rows)


def sensor_faults() -> Table:
    rows = [
        [system.name, fault, *(stored(system, fault, remedy) for remedy in REMEDIES)]
        for system in SYSTEMS
        for fault in SENSOR_FAULTS
    ]
    return Table(["System", "Fault", *REMEDIES], rows, digits=2)


def oscillators() -> Table:
    def cell(choice: str, method: str) -> str:
        ratio, lost = (stored(OSCILLATOR, choice, method, column=c) for c in ("ratio", "lost"))
        return "diverges" if ratio >= 100 else number(ratio, 2) + f" ({lost:.0%})" * (lost > 0)

    rows = [[choice, *(cell(choice, method) for method in FILTERS)] for choice in OSCILLATORS]
    return Table(["Case", *FILTERS], rows)


def failures() -> Table:
    """Every case in which a run diverged or the library spoke up."""
    rows = []
    for system, method, c in ((s, m, c) for s in SYSTEMS for m in methods(s) for c in CONDITIONS):
        lost, warned = contest.diverged(system, method, c), contest.scored(system, method, c).warned
        if lost.any() or warned.any():
            counts = lost.sum(), (lost & ~warned).sum(), warned.sum()
            rows.append([_noted(method, f"{system.name}, {c}"), *counts])
    header = [f"Of {len(contest.SEEDS)} runs", "Diverged", "Of those, silently", "Warned or raised"]
    return Table(header, rows)


def times() -> Table:
    rows = [
        [m, *(contest.microseconds(s, m) if m in methods(s) else None for s in SYSTEMS)]
        for m in _EVERY
    ]
    return Table(["Microseconds", *_NAMES], rows, digits=2)
