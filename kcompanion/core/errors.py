"""The two errors that are not plain bad input."""

from typing import Any


class InfeasibleError(ValueError):
    """No design meets the request. The message gives the likely cause."""


class DivergenceError(ArithmeticError):
    """An estimate or a simulation stopped being finite.

    Attributes
    ----------
    step : int
        The first row that is not finite.
    estimate : Estimate or None
        The rows before it, when the error comes from an estimator's ``run``.
    """

    def __init__(self, message: str, step: int = 0, estimate: Any = None) -> None:
        super().__init__(message)
        self.step = step
        self.estimate = estimate


class KcompanionWarning(UserWarning):
    """A result may be wrong. The message names the cause and the cure."""
