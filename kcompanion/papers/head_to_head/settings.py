"""The candidate settings from which each method's tuning chooses."""

from collections.abc import Iterable
from typing import NamedTuple

from .arenas import System, arena


class Setting(NamedTuple):
    """The process noise that a method assumes is ``scale`` Q + ``aimed`` R G Gᵀ."""

    scale: float = 1.0
    aimed: float = 0.0
    knob: float | None = None  # The method's own.
    shape: str = ""  # One of SHAPES, for a weight that is a matrix.


def _ladder(low: int, high: int) -> list[float]:
    """1 and 3 times each power of ten from ``low`` to ``high``."""
    return [float(f"{digit}e{power}") for power in range(low, high + 1) for digit in (1, 3)]


def _noises(scales: Iterable[float], aimed: Iterable[float]) -> list[Setting]:
    return [Setting(scale=s) for s in scales] + [Setting(aimed=a) for a in aimed]


def _with_noise(*knobs: float) -> list[Setting]:
    noises = _noises([0.3, 1], [0.003, 0.03, 0.3, 3])
    return [noise._replace(knob=knob) for knob in knobs for noise in noises]


def _without_noise(knobs: Iterable[float]) -> list[Setting]:
    return [Setting(knob=knob) for knob in knobs]


_NOISES, _WINDOWS = _noises(_ladder(-2, 2), _ladder(-4, 2)), _with_noise(12, 25, 50, 100)
_FADING = _with_noise(0.9, 0.97, 0.99, 0.997)
SHAPES = "every equation alike", "shaped as the noise", "first equation", "last equation"
_MATRICES = [
    Setting(knob=10.0**power, shape=shape)
    for shape, least in zip(SHAPES, (-1, -3, -2, -2))
    for power in range(least, least + 6)
]

GRIDS: dict[str, tuple[str, list[Setting]]] = {  # The words for the knob, and the candidates.
    "EKF": ("", _NOISES),
    "UKF": ("", _NOISES),
    "Fading EKF": ("forgetting factor {}", _FADING),
    "Restarted EKF": ("horizon {}", _WINDOWS),
    "Restarted UKF": ("horizon {}", _with_noise(100)),
    "Learnt EKF": ("", _NOISES),
    "Learnt EKF, fading": ("forgetting factor {}", _FADING),
    "Koopman Kalman": ("", _NOISES),
    "Koopman FIR": ("horizon {}", _WINDOWS),
    "Predictive": ("weight {}", _without_noise(_ladder(-2, 5))),
    "Observer form": ("", _NOISES),
    "gEDMD, L²": ("margin {}", _without_noise(_ladder(-3, 2))),
    "gEDMD, Kalman": ("correlation time {}", _with_noise(0.001, 0.03, 1, 30)),
    "Kalman predictor": ("", _NOISES),
    "Stationary FIR": ("horizon {}", _WINDOWS),
    "Unbiased FIR": ("horizon {}", _WINDOWS),
    "Robust Kalman": ("covers a fault of {}", _with_noise(0.001, 0.004, 0.015)),
}


def candidates(system: System, method: str) -> list[Setting]:
    """The engine's two sensors make a long window with gaps slow, and it has no need of one."""
    words, grid = GRIDS[method]
    if method == "Predictive" and arena(system).G.shape[1] > 1:
        return _MATRICES
    if method == "gEDMD, Kalman" and not system.noise_known:
        return _without_noise(_ladder(-6, 5))
    is_capped = system.name == "F-404" and words.startswith("horizon")
    return [setting for setting in grid if not (is_capped and setting.knob == 100)]


def at_edge(system: System, method: str, setting: Setting) -> bool:
    """Whether the grid stops at this setting in some direction. The true Q is no edge."""
    columns = zip(*candidates(system, method))
    return any(
        value != neutral and value in (min(column), max(column))
        for value, neutral, column in zip(setting[:3], Setting(), columns)
    )


def describe(system: System, method: str, setting: Setting) -> str:
    """In words that need no key."""
    words, grid = GRIDS[method]
    parts = [words.format(f"{setting.knob:g}")] if words else []
    if setting.shape:
        parts.append(setting.shape)
    elif setting.aimed:
        parts.append(f"extra noise {setting.aimed:g} on the faulty equations")
    elif setting.scale != 1:
        parts.append(f"{setting.scale:g} times the true noise")
    elif any(other.aimed for other in grid):
        parts.append("the true noise")
    return ", ".join(parts)
