"""Two public sets of measured data. They are not part of the package, and keep their licences.

They are read from the folder that ``KCOMPANION_DATA`` names, else from the user's cache.
Nothing is downloaded unless you ask, with ``download=True`` or ``kcompanion download``.
"""

import os
from pathlib import Path

from .core.data import Trajectory
from .logs import read_log

__all__ = ["heater_board", "pendulum"]

_HOST = "https://raw.githubusercontent.com"
_FILES = {  # The path under the host, at a fixed commit, and the SHA-256.
    "pendulum.mat": (
        "dynamicslab/MultiArm-Pendulum/e99a7e13fe2adc8fc647321a156b6cb59a48a698/"
        "ParameterEstimation/SinglePendulum/SinglePendulumDataForParameterEstimation.mat",
        "f3b8cdda4a6e86405ec37ff32b98be76fd37806a609cba7870628c1e40377a98",
    ),
    "tclab.txt": (
        "APMonitor/arduino/f36e65a70dd7122d1829883899e40e56bf6c4279/"
        "2_Regression/Energy_balance_MIMO/Python_minimize/data.txt",
        "10278caee2b095cca028e19acd9146157a75cdd8426e0490231de7a9def8ebdc",
    ),
}


def _find(name: str, download: bool = False) -> Path:
    import pooch

    named, cache = os.environ.get("KCOMPANION_DATA"), Path(pooch.os_cache("kcompanion"))
    folders = [Path(named).expanduser(), cache] if named else [cache]
    source, digest = _FILES[name]
    path = next((folder / name for folder in folders if (folder / name).is_file()), None)
    if path is None:
        if not download:
            raise FileNotFoundError(
                f"{name} is not in {' or '.join(map(str, folders))}. Run `kcompanion download`, "
                "or set KCOMPANION_DATA to the folder that holds it"
            )
        return Path(pooch.retrieve(f"{_HOST}/{source}", f"sha256:{digest}", name, folders[0]))
    if pooch.file_hash(str(path)) != digest:
        raise ValueError(f"{path} is not the published file (its SHA-256 differs): move it away")
    return path


def download_all() -> list[Path]:
    return [_find(name, download=True) for name in _FILES]


def absent() -> str:
    """Why the data cannot be used, or nothing if they can."""
    try:
        for name in _FILES:
            _find(name)
    except FileNotFoundError as error:
        return str(error)
    return ""


def pendulum(*, download: bool = False) -> tuple[list[Trajectory], list[Trajectory]]:
    """A freely swinging pendulum at 100 Hz: four training pieces, and two test pieces.

    ``y`` is the angle from hanging, in rad. ``x`` is that angle and the speed, in rad/s. The
    speed is a reference that the authors derived from the angle, not a second sensor. Every
    tenth sample of the record is kept.

    By Kaheman, Fasel, Bramburger, Strom, Kutz and Brunton, "The Experimental Multi-Arm Pendulum
    on a Cart" (arXiv:2205.06231), under the MIT licence.

    Parameters
    ----------
    download : bool, optional
        Fetch the file (1 MB) if it is absent.
    """
    import numpy as np
    from scipy.io import loadmat

    record = loadmat(_find("pendulum.mat", download))

    def pieces(key: str) -> list[Trajectory]:
        states = [piece.T[::10] - [np.pi, 0] for piece in record[key].flat]
        return [Trajectory(y=x[:, 0], x=x, t=0.01 * np.arange(len(x))) for x in states]

    return pieces("Y_id"), pieces("Y_vad")


def heater_board(*, download: bool = False) -> Trajectory:
    """Ten minutes of a board with two heaters and two thermometers, about one sample a second.

    ``u`` is both heaters, in %. ``x`` is both temperatures, in °C, and ``y`` is the first.

    From APMonitor's Temperature Control Lab, under the Apache-2.0 licence.

    Parameters
    ----------
    download : bool, optional
        Fetch the file (0.1 MB) if it is absent.
    """
    temperatures = ["Temperature 1", "Temperature 2"]
    return read_log(
        _find("tclab.txt", download),
        temperatures[0],
        ["Heater 1", "Heater 2"],
        temperatures,
        "Time",
    )
