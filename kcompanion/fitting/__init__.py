"""A model's constants and noise levels from logs, by maximum likelihood."""

from .fit import Fit, fit

__all__ = ["Fit", "fit"]
