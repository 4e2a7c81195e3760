"""The error of a design that does not exist, and the one kind of warning."""

import inspect
import warnings


class InfeasibleError(ValueError):
    """No design meets the request. The message gives the likely cause."""


class KcompanionWarning(UserWarning):
    """A result may be wrong. The message names the cause and the cure."""


def warn(*doubts: str) -> None:
    """One warning for all that a call has to say, if anything, at the line of its caller."""
    if doubts:
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "kcompanion":
            frame, level = frame.f_back, level + 1
        warnings.warn("\n".join(doubts), KcompanionWarning, stacklevel=level)
