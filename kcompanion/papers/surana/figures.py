"""Figure 1, and the book's further figures on this paper."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

import kcompanion as kc

from ...core.plotting import COLOURS, GREEN, GREY, INDIGO, SKY, legend, panels
from . import truncation
from .experiment import DT, MU, RHO, bilinear_error, design, error, form, lifting, truth


def fig1(rho: float = RHO, mu: float = MU) -> Figure:
    figure, axes = panels(3, sharex=True, height=5.4)
    run = truth(form(rho, mu))
    for i in 0, 1:
        axes[i].plot(run.t, run.x[:, i], color="black", lw=1, label="Truth")
        axes[i].set_ylabel(f"$x_{i + 1}$")
    for label, gain, style, colour in (
        ("Open loop, L = 0", None, "-", GREY),
        ("Observer", design(rho, mu), "--", INDIGO),
    ):
        x = kc.LipschitzObserver(form(rho, mu), gain, (0, 0)).run(run).x
        for ax, values in zip(axes, (*x.T, np.linalg.norm(x - run.x, axis=1))):
            ax.plot(run.t, values, style, color=colour, lw=1.6, label=label)
    axes[2].set(yscale="log", ylabel="error", xlabel="time")
    return legend(figure)


def coordinates() -> Figure:
    figure, (left, right) = panels(1, 2, height=3)
    chosen = form(-0.05, -1)
    for x0 in (1, -1), (-1, 2), (0.6, 2), (-0.6, -1), (0.2, -1), (-0.2, 2):
        x = chosen.model.simulate(x0, np.zeros(1200), dt=0.05).x
        left.plot(*x.T, color=INDIGO, lw=1)
        right.plot(*lifting(chosen)(x).T[:2], color=INDIGO, lw=1)
    left.set(title="Nonlinear in $x$", xlabel="$x_1$", ylabel="$x_2$")
    right.set(title="Linear in $z$", xlabel="$z_1$", ylabel="$z_2$")
    return figure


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


def feasibility_map(rhos: Any, mus: Any, maps: dict[str, Any]) -> Figure:
    figure, axes = panels(2, 3, height=4.8, sharex=True, sharey=True)
    for ax, (title, feasible) in zip(axes, maps.items()):
        ax.pcolormesh(rhos, mus, feasible, cmap=ListedColormap(["0.93", INDIGO]), vmin=0, vmax=1)
        ax.plot(np.divide(mus, 2), mus, color="black", lw=0.8, label="μ = 2ρ")
        ax.fill([], [], color=INDIGO, label="A design exists")
        ax.set_title(title, fontsize="medium")
    axes[0].set(xlim=(min(rhos) - 0.2, max(rhos) + 0.2), ylim=(min(mus) - 0.4, max(mus) + 0.4))
    axes[2].tick_params(labelbottom=True)
    axes[5].set_visible(False)
    figure.supxlabel("ρ")
    figure.supylabel("μ")
    return legend(figure)


def accuracy(results: dict[float, dict[str, list[float]]], ylabel: str) -> Figure:
    figure, axes = panels(1, len(results), height=3.3, sharey=True)
    colours = COLOURS | {"Carleman": SKY, "Fitted": COLOURS["gEDMD"], "Exact eigenfunctions": GREY}
    dimensions = [len(truncation.truncated(degree).z) for degree in truncation.DEGREES]
    for ax, (radius, curves) in zip(axes, results.items()):
        for (method, values), style in zip(curves.items(), ("o-", "x--", "s-", "-")):
            ax.semilogy(dimensions, values, style, color=colours[method], ms=5, label=method)
        ax.set(title=f"radius {radius}", xlabel="dimension")
    axes[0].set_ylabel(ylabel)
    return legend(figure)


FIGURES = (fig1,)
