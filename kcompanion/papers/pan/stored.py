"""The stored sweep of our choices, and its two figures."""

import functools

import pandas as pd
from matplotlib.figure import Figure

from ...core.plotting import BLUE, COLOURS, GREY, SKY, legend, panels
from .. import swept
from ..display import Markup, with_range
from .choices import STATEMENTS
from .claims import SEEDS

CONDITIONS = {
    "normal": "No fault",
    "γ = 1": "Fault, γ = 1",
    "γ = 5": "Fault, γ = 5",
    "γ = 1/5": "Fault, γ = 1/5",
}
_FILTERS = {  # Each one's case in the sweep, and its colour.
    "Koopman FIR": ("FIR", BLUE),
    "at degree 2": ("degree 2", SKY),
    "with no tangent": ("no tangent", SKY),
    "with no lifting": ("no lifting", SKY),
    "Koopman Kalman": ("KKF A", COLOURS["Koopman Kalman"]),
    "Learnt EKF": ("learnt EKF A", COLOURS["Learnt EKF"]),
    "fading": ("fading, tuned once", COLOURS["Fading EKF"]),
    "the same, Q = 0": ("fading, no process noise, tuned once", COLOURS["Fading EKF"]),
    "restarted": ("restarted, tuned once", COLOURS["Restarted EKF"]),
}
_CALM, _FAULTY = ((0.0095, 0.025), (0.01, 0.02)), ((0.035, 0.19), (0.05, 0.1))  # Limits, ticks.


@functools.cache
def rows() -> pd.DataFrame:
    """By study and case, over all the seeds."""
    table = swept.rows("pan-choices")
    return table[table.seeds == SEEDS].set_index(["study", "case"])


def value(study: str, case: str, column: str = "median") -> float:
    return rows()[column][study, case].item()


def spread(study: str, case: str) -> Markup:
    median, low, high = (value(study, case, column) for column in ("median", "low", "high"))
    return with_range(median, low, high, digits=2)


def comparison() -> Figure:
    """The paper's filter, the same with a part taken away, and its rivals."""
    figure, axes = panels(1, len(CONDITIONS), height=3.3, sharey=True)
    for ax, (study, title) in zip(axes, CONDITIONS.items()):
        ax.axvline(value(study, "FIR"), color=BLUE, lw=0.8)
        for place, (case, colour) in enumerate(_FILTERS.values()):
            if case.endswith("once"):
                best = value(study, case.replace("once", "for it"))
                ax.plot(best, place, "o", color=colour, mfc="white", ms=8)
            ax.plot(value(study, case), place, "o", color=colour, ms=5)
        limits, ticks = _CALM if study == "normal" else _FAULTY
        ax.set(xscale="log", xlim=limits, xlabel="RMSE")
        ax.set_title(title, fontsize=10)
        ax.set_xticks(ticks, map(str, ticks), fontsize=9)
        ax.set_xticks([], minor=True)
    axes[0].set_yticks(range(len(_FILTERS)), _FILTERS)
    for label in axes[0].get_yticklabels():
        label.set_fontweight("bold" if label.get_text()[0].isupper() else "normal")
    axes[0].invert_yaxis()
    axes[0].plot([], "o", color=GREY, ms=5, label="One setting for all four")
    axes[0].plot([], "o", color=GREY, mfc="white", ms=8, label="Tuned for this panel")
    return legend(figure)


def choices() -> Figure:
    """In how many seeds each statement holds under each choice."""
    counts = {statement: rows().below_one[statement] for statement in STATEMENTS}
    heights, bar = [len(own) for own in counts.values()], 0.75 * SEEDS
    figure, axes = panels(len(counts), height=11, sharex=True, height_ratios=heights)
    for ax, (statement, own) in zip(axes, counts.items()):
        ax.barh(own.index, own, color=[BLUE if count >= bar else GREY for count in own])
        for place, count in enumerate(own):
            ax.text(SEEDS + 2, place, count, ha="right", va="center")
        ax.axvline(bar, color="black", ls="--", lw=1)
        ax.set(xlim=(0, SEEDS + 2), ylim=(len(own) - 0.4, -0.6))
        ax.set_title(statement, loc="left", fontsize=11, fontweight="bold")
        ax.grid(False)
    axes[-1].set_xlabel(f"seeds in which it holds, of {SEEDS}")
    return figure
