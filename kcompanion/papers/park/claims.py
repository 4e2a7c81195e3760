"""What the paper says of its recursion and its experiment."""

from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

import kcompanion as kc

from ..claims import EXACT, Between, Claim, Control, Experiment, Near, Reading, measure_all
from ..errata import Form
from .errata import START, tap_error
from .experiment import (
    COVERED,
    FITTED,
    HORIZON,
    PRINTED,
    WIDEST,
    Noise,
    Predictor,
    during_fault,
    engine,
    rivals,
    robust,
    table_row,
)

SEEDS = 200


def _recursion(form: Form, seed: int) -> dict[str, float]:
    return {"recursion": tap_error(form)}


def compare(row: Mapping[str, Any], fault: Mapping[str, Any]) -> dict[str, Any]:
    """Each claim's quantity, from the predictors' errors without the fault and in it."""
    return {name.lower(): row[name] for name in PRINTED} | {
        "prior-helps": row["PFP"] / row["EFP"],
        "beats-robust": row["PFP"] / row["RKP"],
        "order": np.max([row[a] / row[b] for a, b in pairwise(("KP", "PFP", "EFP", "RKP"))], 0),
        **{f"{name.lower()}-fault": fault[name] / fault["KP"] for name in ("EFP", "PFP", "RKP")},
        "as-robust-as-fir": fault["PFP"] / fault["EFP"],
        "as-robust": fault["PFP"] / fault["RKP"],
    }


def _simulation(
    seed: int, noise: Noise = FITTED, chosen: dict[str, Predictor] | None = None, delta: float = 0.1
) -> dict[str, float]:
    return compare(table_row(seed, noise, chosen), during_fault(seed, noise, chosen, delta=delta))


def _covering(size: float, seed: int) -> dict[str, float]:
    return _simulation(seed, chosen=rivals() | {"RKP": robust(FITTED, size)})


def _misled(told: Noise, seed: int) -> dict[str, float]:
    """Only the proposed predictor is told the wrong noise."""
    return _simulation(
        seed, chosen=rivals() | {"PFP": kc.StationaryFIRPredictor(engine(told), HORIZON)}
    )


_RECURSION = Experiment(
    "the recursion",
    (
        Reading(partial(_recursion, "printed")),
        Reading(partial(_recursion, "corrected"), "start mended", (START,)),
    ),
)
_SETTING = f"Q = {FITTED.Q}, R = {FITTED.R}, whole state, robust up to δ = "
_ENGINE = Experiment(
    "the F-404",
    tuple(
        Reading(partial(_covering, size), f"{_SETTING}{size}", assumed=True)
        for size in (WIDEST, COVERED)
    ),
)

_QUIETER = Control(
    "Q and R a quarter as large",
    partial(_simulation, noise=Noise(*(np.array(FITTED) / 4).tolist())),
)
_NO_FAULT = Control("no fault", partial(_simulation, delta=0))
_NARROW = Control("a prior far too narrow", partial(_misled, Noise(FITTED.Q / 1e4, FITTED.R)))
_WHO = {
    "KP": "Kalman predictor",
    "PFP": "stationary FIR predictor",
    "EFP": "unbiased FIR predictor",
    "RKP": "robust Kalman predictor",
}
_STEADY, _FAULTY = "ratio of their errors", "ratio of their RMS errors during the fault"

CLAIMS = [
    Claim(
        "recursion",
        "Theorem 1",
        "The recursion gives the best taps without a large inverse",
        "relative error of the taps",
        EXACT,
        _RECURSION,
        Control(START.control, partial(_recursion, "control")),
        "Its taps differ from those of a direct solution by {} of their size.",
    ),
    *(
        Claim(
            name.lower(),
            "Table",
            f"With no fault, 200 errors of the {who} have a two-norm of {PRINTED[name]}",
            "two-norm of 200 errors",
            Near(PRINTED[name], smaller_is_better=True),
            _ENGINE,
            _QUIETER,
            "Their two-norm is {}." + " We fitted Q and R to the table." * (name != "RKP"),
        )
        for name, who in _WHO.items()
    ),
    *(
        Claim(
            key,
            "Section 3",
            f"With no fault, the {_WHO['PFP']} beats the {_WHO[name]}",
            _STEADY,
            Between(below=1),
            _ENGINE,
            _NARROW,
            f"Its error is {{}} times the {_WHO[name]}'s.",
        )
        for key, name in (("prior-helps", "EFP"), ("beats-robust", "RKP"))
    ),
    Claim(
        "order",
        "Table",
        "With no fault, the order from best to worst is Kalman, stationary, unbiased, robust",
        "largest ratio of one to the next",
        Between(below=1),
        _ENGINE,
        _NARROW,
        "At worst, a predictor in that list errs {} times as much as the one after it.",
    ),
    *(
        Claim(
            f"{name.lower()}-fault",
            "Fig. 2",
            f"During the fault, the {_WHO[name]} errs far less than Kalman's",
            _FAULTY,
            Between(below=0.5),
            _ENGINE,
            _NO_FAULT,
            "Its error is {} times Kalman's. The outcome turns on our choice of the score and the "
            "noise.",
        )
        for name in ("PFP", "EFP", "RKP")
    ),
    *(
        Claim(
            key,
            where,
            f"The {_WHO['PFP']} is as robust as the {_WHO[name]}",
            _FAULTY,
            Between(below=1.5),
            _ENGINE,
            _NARROW,
            f"During the fault, its error is {{}} times the {_WHO[name]}'s. The outcome turns on "
            f"our choice of {choice}.",
        )
        for key, where, name, choice in (
            ("as-robust-as-fir", "Conclusion", "EFP", "the sensors' noise"),
            ("as-robust", "Abstract", "RKP", f"that rival's bound: it fails at {WIDEST}"),
        )
    ),
]


def measure(seed: int) -> dict[str, float]:
    return measure_all(CLAIMS, seed)
