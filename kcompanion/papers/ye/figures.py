"""Figures 1-4, from seed 0, and the book's further figures."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import kcompanion as kc

from ...core.checks import Array
from ...core.plotting import GREEN, GREY, PINK, RED, legend, panels
from .experiment import (
    DT,
    EXAMPLES,
    VAN_DER_POL,
    generator,
    mode_set_aside,
    observe,
    samples,
    solver_gain,
    track,
)


def _portrait(ax: Any, title: str, x: Any, estimate: Any) -> None:
    ax.plot(*x.T, color="black", lw=0.7, label="Truth")
    ax.plot(*estimate.T, "--", color=PINK, lw=1.1, label="Observer")
    ax.plot(*x[:, 0].T, "o", color="black", ms=3)
    ax.set(title=title, xlabel="$x_1$", ylabel="$x_2$")


def _stable(name: str, gains: dict[float, Array], seconds: float, unit: str) -> Figure:
    """For each α and its gain, the runs and the error in x₁, which is what the authors plot."""
    figure, axes = panels(2, 2, height=5.8)
    t, dt = np.linspace(0, seconds, 1001), seconds / 1000
    opened = np.abs(np.subtract(*observe(name, 0, None, seconds, dt=dt))[..., 0])
    for top, bottom, (alpha, gain), letters in zip(axes[:2], axes[2:], gains.items(), ("ac", "bd")):
        x, estimate = observe(name, 0, gain, seconds, dt=dt)
        _portrait(top, f"({letters[0]}) α = {alpha:g}", x, estimate)
        bottom.semilogy(t, opened.T, color=GREY, lw=0.7, label="Open loop, L = 0")
        bottom.semilogy(t, np.abs(x - estimate)[..., 0].T, color=PINK, lw=0.9)
        bottom.set(
            title=f"({letters[1]}) α = {alpha:g}", xlabel=f"time{unit}", ylabel="error in $x_1$"
        )
        bottom.set_ylim(1e-10, 0.1)
    return legend(figure)


def fig1() -> Figure:
    return _stable("A", {alpha: solver_gain(0, alpha) for alpha in (0.1, 0.99)}, 10, "")


def fig2() -> Figure:
    figure, (left, right) = panels(1, 2, height=3.3)
    counts = [10, 20, 50, 100, 200, 500, 1000, 3000, 10_000]
    traces = np.array([[np.trace(generator("B", seed, M).A) for M in counts] for seed in range(50)])
    left.fill_between(
        counts,
        traces.min(axis=0),
        traces.max(axis=0),
        color=PINK,
        alpha=0.3,
        label="Range of 50 fits",
    )
    left.semilogx(counts, traces.mean(axis=0), color=PINK, label="Their mean")
    left.set(title="(a)", xlabel="samples $M$", ylabel="trace of $A$")
    fitted, data = generator("B", 0), samples("B", 0)
    size = np.linalg.norm(EXAMPLES["B"].dictionary(data["x"]), axis=1)
    right.plot(
        size,
        np.linalg.norm(fitted.remainder(data["x"], data["xdot"]), axis=1),
        ".",
        color=GREY,
        ms=3,
    )
    right.axline((0, 0), slope=fitted.sector_bound, ls="--", color=RED, label="Sector bound")
    right.set(title="(b)", xlabel=r"$\|\varphi(x)\|$", ylabel=r"$\|r(x)\|$")
    return legend(figure)


def fig3() -> Figure:
    gains = {alpha: kc.decay_rate_design(generator("B", 0), alpha).L for alpha in (5.0, 10.0)}
    return _stable("B", gains, 1, " (h)")


def fig4(model: kc.ContinuousModel = VAN_DER_POL) -> Figure:
    figure, axes = panels(2, 2, height=5.8)
    data = model.sample(samples("degree 4", 0)["x"])
    for top, bottom, degree, letters in zip(axes[:2], axes[2:], (4, 8), ("ac", "bd")):
        fitted, name = kc.gedmd(kc.Monomials(2, degree), **data), f"degree {degree}"
        try:
            design = kc.l2_design(mode_set_aside(fitted) if degree == 8 else fitted)
        except kc.InfeasibleError:  # A reader's model may hide more than one mode.
            top.set_title(f"({letters[0]}) {name}: no design")
            continue
        x, estimate = track(model, fitted, design)
        _portrait(top, f"({letters[0]}) {name}", x, estimate)
        bottom.semilogy(
            np.arange(x.shape[1]) * DT, np.linalg.norm(x - estimate, axis=2).T, color=PINK, lw=0.6
        )
        bottom.set(
            title=f"({letters[1]}) {name}", xlabel="time", ylabel="error in $x$", ylim=(1e-4, 1)
        )
    return legend(figure)


def sector() -> Figure:
    """The idea in one dimension: ẋ = −x − x³, with x as the whole dictionary."""
    figure, (left, right) = panels(1, 2, height=3.4)
    x, seen = np.linspace(-1.3, 1.3, 201), np.linspace(-1, 1, 24)
    fitted = kc.gedmd(kc.Monomials(1, 1), seen, -seen - seen**3, seen)
    A, bound = fitted.A[0, 0], fitted.sector_bound
    for ax, taken in (left, 0), (right, A):
        line = (A - taken) * x
        ax.fill_between(
            x, line - bound * x, line + bound * x, color=PINK, alpha=0.25, lw=0, label="Sector"
        )
        ax.plot(x, line, "--", color=PINK, lw=1.8, label="Linear fit")
        ax.plot(x, -x - x**3 - taken * x, color=GREY, lw=1.2, label="Unknown system")
        ax.plot(seen, -seen - seen**3 - taken * seen, "o", color="black", ms=3, label="Samples")
    left.set(title="Fit a line", xlabel="state $x$", ylabel=r"rate $\dot x$")
    right.set(title="Bound what it misses", xlabel="state $x$", ylabel="remainder $r$")
    return legend(figure)


def long_run(gains: dict[str, tuple[str, Any]], seconds: int = 400) -> Figure:
    """The RMS error over each ten seconds, for gains given as label: (example, gain)."""
    figure, (ax,) = panels(height=3.4)
    run = VAN_DER_POL.simulate((0.3, 0.4), dt=DT, steps=round(seconds / DT))
    for (label, (name, gain)), colour, style in zip(
        gains.items(), (RED, PINK, GREEN), ("-", "-", "--")
    ):
        error = kc.LinearObserver(generator(name, 0), gain, run.x[0]).run(run).x - run.x
        level = np.sqrt(np.sum(error**2, axis=1).reshape(-1, 1000).mean(axis=1))
        ax.semilogy(run.t[999::1000], level, style, color=colour, lw=2, label=label)
    ax.set(xlabel="time", ylabel="RMS error in $x$", ylim=(3e-3, 1e3))
    return legend(figure, columns=2)


FIGURES = fig1, fig2, fig3, fig4
