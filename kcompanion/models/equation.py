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
    def with_smooth_part(self) -> Compiled:
        """The value, and then the value without whatever wraps an angle."""
        value = self.value
        smooth = map(symbolic.unwrapped, value.expressions)
        return Compiled(value.x, value.u, [*value.expressions, *smooth])

    @functools.cached_property
    def linearization(self) -> Compiled:
        """The value, its Jacobian by the state and, unless it is additive, by the noise."""
        value = self._quiet(self.expressions)
        by_noise = [] if self.additive else self._quiet(self._gain)
        slopes = [*symbolic.jacobian(value, self.x), *by_noise]
        return Compiled(self.x, self.u, [*value, *slopes], slice(len(value), None))

    @functools.cached_property
    def variation(self) -> Compiled:
        """For a vector field: the rates of the state and of its Jacobian along the flow."""
        return self._along_flow(with_noise=False)

    @functools.cached_property
    def diffusion(self) -> Compiled:
        """The same, then that of the noise gathered: J Q + Q Jᵀ plus the density, given after u.

        Both symmetric matrices are their lower triangles, row by row.
        """
        return self._along_flow(with_noise=True)

    def _along_flow(self, with_noise: bool) -> Compiled:
        n, J = len(self.x), symbolic.jacobian(self.expressions, self.x)
        F = sp.Matrix(n, n, lambda *_: sp.Dummy())
        lower = [(i, j) for i in range(n) for j in range(i + 1)]
        gathered, density = ({pair: sp.Dummy() for pair in lower * with_noise} for _ in range(2))
        rates = [*self.expressions, *(J * F)]
        if with_noise:
            JQ = J * sp.Matrix(n, n, lambda i, j: gathered[max(i, j), min(i, j)])
            rates += [JQ[i, j] + JQ[j, i] + density[i, j] for i, j in lower]
        x, u = [*self.x, *F, *gathered.values()], [*self.u, *density.values()]
        return Compiled(x, u, rates, slice(n, None))


# Models with equal equations share their derivation. A search builds many on the same ones.
equation = functools.lru_cache(maxsize=256)(Equation)
