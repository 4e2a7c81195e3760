"""The replication report's figures, and the stored rows of the sweep of our choices."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

import kcompanion as kc

from ...core.checks import Array
from ...core.plotting import BLUE, COLOURS, GREEN, GREY, INDIGO, RED, SKY, legend, panels
from .. import swept
from . import series
from .experiment import DT, bilinear_error, error, form, truth

Curves = Mapping[float, Mapping[str, Sequence[float]]]  # By radius and method, for each degree.

_LOOKS = {
    "Observer form": ("Form cut to polynomials", INDIGO, "o-"),
    "Carleman": ("Carleman", SKY, "x--"),
    "Fitted": ("Monomials, fitted", COLOURS["gEDMD"], "s-"),
    "projected": ("Projected modes", GREEN, "^-"),
    "Taylor": ("Taylor modes", GREY, "v-"),
    "EKF": ("EKF", COLOURS["EKF"], "-"),
}


def study(name: str) -> pd.DataFrame:
    """The stored rows of one of `choices.STUDIES`."""
    rows = swept.rows("surana-choices")
    return rows[rows.study == name].dropna(axis=1, how="all")


def _added_terms(kind: str) -> tuple[Array, Array]:
    """What more terms do to the error's size, and to the share of states that it spoils."""
    rows = study("modes").query("method == @kind").set_index(["degree", "system", "radius"])
    sizes, spoilt = rows[["rms", "largest"]], 1 - rows[["within_1", "within_5"]]
    size, share = (
        np.ravel([table.loc[many] / table.loc[few] for few, many in ((3, 7), (1, 9))])
        for table in (sizes, spoilt)
    )
    return size, share[~np.isnan(share)]  # Where none was spoilt, there is nothing to gain.


def _ekf_over_truncated() -> Array:
    """Against the best of the truncated forms, without input and with it."""
    rows, forced = study("filters"), study("forced")
    free = rows.pivot_table("rms", ["radius", "noise", "start"], "method", aggfunc="min")
    best = forced[["degree_1", "degree_3"]].min(axis=1)
    return np.r_[free.EKF / free.drop(columns="EKF").min(axis=1), forced.ekf / best]


def ratios() -> dict[str, Array]:
    """For each statement, one number for each setting. It holds where that is below 1."""
    gain, rivals = study("gain"), study("rivals")
    projected, taylor = map(_added_terms, series.MODES)
    found = {
        "The constant gain converges": gain.shrinks / 0.01,
        "It beats the open loop over the whole run": gain.whole,
        "It beats the open loop at the last sample": gain.final,
        "The bilinear observer converges": study("weights").shrinks / 0.01,
        "It beats the constant gain": rivals.bilinear / rivals.constant,
        "It beats the EKF over all runs": rivals.bilinear / rivals.ekf,
        "It beats the EKF on the median run": rivals.bilinear_median / rivals.ekf_median,
        "More terms shrink the error: projected modes": projected[0],
        "More terms shrink the error: Taylor modes": taylor[0],
        "The accurate portion grows: projected modes": projected[1],
        "The accurate portion grows: Taylor modes": taylor[1],
        "On oscillators, the EKF beats truncation": _ekf_over_truncated(),
    }
    return {statement: np.asarray(values) for statement, values in found.items()}


def choices() -> Figure:
    figure, (ax,) = panels(height=6.6)
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for row, (statement, values) in enumerate(ratios().items()):
        holds, shown = values < 1, values.clip(1e-3, 1e3)
        level = row + np.linspace(0.1, 0.4, len(values))
        ax.plot(shown[holds], level[holds], "o", color=BLUE, ms=3.5, label="Holds")
        ax.plot(shown[~holds], level[~holds], "x", color=RED, ms=4.5, label="Fails")
        ax.text(8e-4, row - 0.1, statement, bbox=box)
        ax.text(1.3e3, row - 0.1, f"{holds.sum()} of {len(values)}", ha="right", bbox=box)
    ax.axvline(1, color="black", lw=0.8, zorder=1)
    ax.set(xscale="log", xlim=(7e-4, 1.4e3), ylim=(row + 0.7, -0.6), yticks=[])
    ax.set_xlabel("measured value over its limit, clipped at both ends")
    ax.spines.left.set_visible(False)
    return legend(figure)


def curves(rows: pd.DataFrame) -> Curves:
    """The RMS errors of a study."""
    return {
        radius: {method: list(own.rms) for method, own in part.groupby("method", sort=False)}
        for radius, part in rows.groupby("radius")
    }


def accuracy(results: Curves, ylabel: str, top: float | None = None) -> Figure:
    """A method with one value has it at the highest degree, but the EKF has no degree."""
    figure, axes = panels(1, len(results), height=3.4, sharey=True)
    for ax, (radius, methods) in zip(axes, results.items()):
        for method, values in methods.items():
            label, colour, style = _LOOKS[method]
            values = list(values) * (len(series.DEGREES) if method == "EKF" else 1)
            degrees = series.DEGREES[-len(values) :]
            ax.semilogy(degrees, values, style, color=colour, ms=4, label=label)
        ax.set(title=f"radius {radius:g}", xlabel="degree", xticks=series.DEGREES)
    axes[0].set(ylabel=ylabel, ylim=(None, top))
    return legend(figure, 3)


def feasibility() -> Figure:
    figure, (ax,) = panels(height=3.3)
    rows = study("routes")
    table = rows.assign(kind=rows.scaled + rows.raghavan).pivot_table("kind", "mu", "rho")
    colours = ListedColormap(["0.93", SKY, INDIGO])
    ax.pcolormesh(table.columns, table.index, table, cmap=colours, vmin=0, vmax=2)
    ax.fill([], [], color=INDIGO, label="Every route")
    ax.fill([], [], color=SKY, label="Only with z scaled")
    ax.plot(table.index / 2, table.index, color="black", lw=0.8, label="μ = 2ρ")
    ax.set(xlabel="ρ", ylabel="μ", xlim=(-4.1, 0.3))
    return legend(figure)


def bilinear() -> Figure:
    figure, axes = panels(1, 2, height=3.2, sharey=True)
    for ax, rho in zip(axes, (-0.05, 0.1)):
        chosen = form(rho, -1, bilinear=True)
        opened = error(kc.LipschitzObserver(chosen, None, (0, 0)), truth(chosen, seconds=10))
        t = np.arange(len(opened)) * DT
        ax.semilogy(t, opened, color=GREY, label="Open loop, L = 0")
        ax.semilogy(t, bilinear_error(rho), color=GREEN, label="Bilinear, δ = 0")
        ax.semilogy(t, bilinear_error(rho, 2), "--", color=GREEN, label="Bilinear, δ = 2")
        ax.set(title=f"ρ = {rho}".replace("-", "−"), xlabel="time")
    axes[0].set_ylabel("error")
    return legend(figure)
