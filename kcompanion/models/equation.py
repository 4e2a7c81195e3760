"""One equation of a model, f or h, compiled in the forms that simulation and filters use."""

import functools
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..core.checks import Array
from . import symbolic
from .compiled import Compiled


@dataclass(frozen=True)
class Equation:
    """Expressions of the state, the input and the noise. Without noise symbols, noise is added."""

    x: tuple[sp.Symbol, ...]
    u: tuple[sp.Symbol, ...]
    noise: tuple[sp.Symbol, ...]
    expressions: sp.ImmutableMatrix

    @functools.cached_property
    def _gain(self) -> sp.Matrix:
        if not self.noise:
            return sp.eye(len(self.expressions))
        return symbolic.jacobian(self.expressions, self.noise)

    @functools.cached_property
    def additive(self) -> bool:
        """Noise behind a constant matrix is additive, however it was written."""
        return not self.noise or not self._gain.free_symbols

    @functools.cached_property
    def noise_gain(self) -> Array:
        """The matrix in front of additive noise, or the identity if the noise is an argument."""
        return np.array(self._gain, float) if self.additive else np.eye(len(self.noise))

    def _quiet(self, expressions: sp.Matrix) -> sp.Matrix:
        return expressions.xreplace(dict.fromkeys(self.noise, sp.S.Zero))

    @functools.cached_property
    def value(self) -> Compiled:
        """The function of (state, noise), or of the state alone if the noise is additive."""
        if self.additive:
            return Compiled(self.x, self.u, self._quiet(self.expressions))
        return Compiled(self.x + self.noise, self.u, self.expressions)

    @functools.cached_property
    def linearization(self) -> Compiled:
        """The value, its Jacobian by the state and, unless it is additive, by the noise."""
        value = self._quiet(self.expressions)
        by_noise = [] if self.additive else self._quiet(self._gain)
        return Compiled(self.x, self.u, [*value, *symbolic.jacobian(value, self.x), *by_noise])

    @functools.cached_property
    def variation(self) -> Compiled:
        """For a vector field: the rates of the state and of its Jacobian along the flow."""
        slope = symbolic.jacobian(self.expressions, self.x)
        Phi = sp.Matrix(*slope.shape, lambda *_: sp.Dummy())
        return Compiled([*self.x, *Phi], self.u, [*self.expressions, *(slope * Phi)])


# Models with equal equations share their derivation. A search builds many on the same ones.
equation = functools.lru_cache(maxsize=256)(Equation)
