"""A model and its look-ahead (4), compiled for the predictive filter and its tuning."""

import functools

import numpy as np
import sympy as sp

from ..core import checks
from ..core.checks import Array
from ..models.compiled import Compiled
from ..models.continuous import ContinuousModel
from ..models.expansion import Effects, error_matrix, expand_outputs


class LookAhead:
    def __init__(
        self,
        x: tuple[sp.Symbol, ...],
        u: tuple[sp.Symbol, ...],
        f: sp.Matrix,
        h: sp.Matrix,
        G: sp.Matrix,
    ) -> None:
        self.inputs, self.outputs, self.errors = len(u), len(h), G.shape[1]
        dt = sp.Dummy("Delta_t", positive=True)
        # An input that feeds straight through to y has its new value at the interval's end.
        now = {symbol: sp.Dummy() for symbol in u}
        d = sp.Matrix([sp.Dummy() for _ in range(self.errors)])
        ahead = expand_outputs(x, f, h.xreplace(now), G, dt)
        terms = [*(ahead.Lambda * ahead.S).T, *(h.xreplace(now) + ahead.z)]
        self.field = Compiled(x, [*u, *d], [*(f + G * d), *d])
        self.series = Compiled(x, [*u, *now.values(), dt], terms)
        self.output = Compiled(x, u, h)
        back = {new: old for old, new in now.items()}
        self.expansion = ahead._replace(z=ahead.z.xreplace(back), S=ahead.S.xreplace(back))

    def terms(self, x: Array, held: Array, now: Array, dt: Array) -> tuple[Array, Array]:
        """ΛS and ŷ + z for each row."""
        terms = self.series(x, np.column_stack([held, now, dt]))
        terms = terms.reshape(len(x), self.errors + 1, self.outputs)
        return terms[:, :-1].mT, terms[:, -1]

    def typical(self, x0: Array, dt: float) -> Array:
        """ΛS at a few points near the start, since it may vanish at the start itself."""
        rng = np.random.default_rng(0)
        x = x0 + (0.1 * np.abs(x0) + 0.01) * rng.uniform(size=(5, len(x0)))
        u = rng.uniform(size=(5, self.inputs))
        return np.nan_to_num(self.terms(x, u, u, np.full(5, dt))[0])


_derived = functools.lru_cache(maxsize=32)(LookAhead)  # A search for W builds many filters.


def look_ahead(model: ContinuousModel, G: Effects) -> LookAhead:
    checks.instance("model", model, ContinuousModel)
    if model.R is None:
        raise ValueError("model needs R, the measurement covariance that weighs (10)")
    G = sp.ImmutableMatrix(error_matrix(G, len(model.x), model.x + model.u))
    return _derived(model.x, model.u, model.f, model.h, G)
