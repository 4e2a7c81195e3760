"""Figures 1 and 2, from seed 0 at the fitted noise, and the book's further figures."""

import numpy as np
from matplotlib.figure import Figure

import kcompanion as kc

from ...core.plotting import BLUE, COLOURS, GREY, legend, panels
from ...gains.stationary import state_covariance
from .experiment import FAULT, NAMES, NOISY, Noise, engine, rivals, steady_covariance, truth


def _three_states(as_error: bool) -> Figure:
    figure, axes = panels(3, sharex=True, height=5.6)
    run = truth(0)
    for i, ax in enumerate(axes):
        ax.axvspan(FAULT.start, FAULT.stop - 1, color="0.9", zorder=0, label="δ = 0.1")
        for key, predictor in rivals().items():
            x = predictor.run(run).x[:, i]
            ax.plot(
                run.x[:, i] - x if as_error else x,
                "--" if key == "PFP" else "-",
                color=COLOURS[NAMES[key]],
                lw=1.3,
                label=NAMES[key],
            )
        if not as_error:
            ax.plot(run.x[:, i], color="black", lw=1, label="Truth")
        ax.set(ylabel=f"{'error in ' if as_error else ''}$x_{i + 1}$", xlim=(0, 200))
    axes[2].set_xlabel("sample $k$")
    return legend(figure, columns=3)


def fig1() -> Figure:
    return _three_states(as_error=False)


def fig2() -> Figure:
    return _three_states(as_error=True)


def window() -> Figure:
    figure, (ax,) = panels()
    noise = Noise(1, NOISY)  # A poor sensor, so that the samples stand apart from the state.
    run, reach = truth(0, noise, 0)[:41], 2 * np.sqrt(state_covariance(engine(noise))[0, 0])
    ax.axhspan(-reach, reach, color="0.93", zorder=0, label="The prior, ±2σ")
    ax.plot(run.x[:, 0], color="black", lw=1, label="State")
    ax.plot(run.y[:37, 0], ".", color=GREY, label="Forgotten")
    ax.plot([37, 38, 39], run.y[37:40, 0], "o", color=BLUE, label="The window")
    ax.plot(40, rivals(noise)["PFP"].run(run).x[40, 0], "*", color=BLUE, ms=12, label="Prediction")
    ax.set(xlabel="sample $k$", ylabel="$x_1$")
    return legend(figure, columns=3)


def convergence() -> Figure:
    figure, (ax,) = panels(height=3.2)
    horizons = range(2, 41)
    for name, kind in (
        ("Unbiased FIR", kc.UnbiasedFIRPredictor),
        ("Stationary FIR", kc.StationaryFIRPredictor),
    ):
        ax.loglog(
            horizons,
            [np.trace(kind(engine(), N).covariance) for N in horizons],
            "--" if kind is kc.StationaryFIRPredictor else "-",
            color=COLOURS[name],
            label=name,
        )
    level = np.trace(steady_covariance(rivals()["KP"], engine()))
    ax.axhline(level, color=COLOURS["Kalman"], label="Kalman")
    ax.set(xlabel="horizon $N$", ylabel="trace of the error covariance")
    ax.set_xticks([2, 3, 5, 10, 20, 40], ["2", "3", "5", "10", "20", "40"])
    ax.set_xticks([], minor=True)
    return legend(figure)


FIGURES = fig1, fig2
