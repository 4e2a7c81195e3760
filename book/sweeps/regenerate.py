"""Run the book's five sweeps, and store their rows for the sweeps page."""

from pathlib import Path

import kcompanion as kc
from kcompanion.core.files import write_csv

HERE = Path(__file__).parent
GRIDS = {
    "park": {
        "horizon": [2, 3, 5, 10, 20, 40],
        "noise_ratio": [0.0025, 0.025, 0.25],
    },
    "crassidis": {
        "weight": [0.001, 0.01, 0.1, 1.0, 10.0, 100.0],
        "dt": [0.025, 0.05, 0.1],
    },
    "surana": {
        "rho": [-4.0, -3.0, -2.0, -1.25, -0.75],
        "mu": [-3.0, -1.0, -0.1],
    },
    "ye": {"sample_size": [10, 20, 50, 150, 500], "alpha": [9.0, 10.0, 10.5]},
    "pan": {"horizon": [10, 20, 30, 50, 100], "degree": [1, 2, 3, 5]},
}

if __name__ == "__main__":
    for name, grid in GRIDS.items():
        table = kc.sweep(
            HERE / f"{name}.ipynb",
            grid,
            HERE.parents[1] / "_build" / "sweeps" / name,
        )
        if (table.status != "ok").any():
            raise SystemExit(f"{name}: {table.error.max()}")
        write_csv(
            Path(kc.__file__).parent / "papers" / "sweeps" / f"{name}.csv",
            table.drop(columns=["status", "error", "notebook"]),
        )
