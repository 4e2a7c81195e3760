"""Generator EDMD: a continuous-time lifted model with a sector bound on its error."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import Array
from ..models.continuous import Samples
from .dictionary import Dictionary, lifting
from .regression import Regression, chunks


@dataclass(eq=False, repr=False)
class Generator:
    r"""A lifted model in continuous time, as `gedmd` returns it.

    .. math:: \dot z = A z + r, \qquad y = C z, \qquad \|r\| \le c_r \|z\|

    Attributes
    ----------
    dictionary : Dictionary
    A, C : ndarray
    sector_bound : float
        The constant :math:`c_r`.
    """

    dictionary: Dictionary
    A: Array
    C: Array
    sector_bound: float

    def __repr__(self) -> str:
        return f"Generator({len(self.A)} functions, sector_bound={self.sector_bound:.3g})"

    @property
    def T(self) -> Array:
        """The matrix that reads the state back: x = T z."""
        return lifting(self.dictionary).T

    def remainder(self, x: ArrayLike, xdot: ArrayLike) -> Array:
        """The model's error r at samples ``x`` with rates ``xdot``, as (samples, functions)."""
        x, xdot = _samples(self.dictionary, x, xdot)
        z, rate = _lift(self.dictionary, x, xdot)
        return rate - z @ self.A.T


def _samples(dictionary: Dictionary, x: object, xdot: object) -> tuple[Array, Array]:
    x = checks.series("x", x, len(dictionary.symbols))
    return x, checks.series("xdot", xdot, x.shape[1], len(x))


def _lift(dictionary: Dictionary, x: Array, xdot: Array) -> tuple[Array, Array]:
    return dictionary(x), np.einsum("kij,kj->ki", dictionary.jacobian(x), xdot)


def _largest_ratio(generator: Generator, x: Array, xdot: Array) -> float:
    worst = 0.0
    for rows in chunks(len(x)):
        size = np.linalg.norm(generator.dictionary(x[rows]), axis=1)
        error = np.linalg.norm(generator.remainder(x[rows], xdot[rows]), axis=1)
        worst = max(worst, (error[size > 0] / size[size > 0]).max(initial=0))
    return float(worst)


def _drift_at_origin(x: Array, xdot: Array) -> Array | None:
    """f(0) from a local polynomial fit, if the samples surround 0 and it stands clear of noise."""
    n = x.shape[1]
    degree = next((d for d in (3, 2, 1) if 3 * math.comb(n + d, d) <= min(len(x), 1000)), None)
    if degree is None or (x.min(axis=0) > 0).any() or (x.max(axis=0) < 0).any():
        return None
    scaled = x / np.abs(x).max(axis=0).clip(1e-300)
    near = np.argsort(np.linalg.norm(scaled, axis=1))[: 6 * math.comb(n + degree, degree)]
    powers = itertools.combinations_with_replacement(range(n + 1), degree)
    padded = np.column_stack([np.ones(len(near)), scaled[near]])
    design = np.column_stack([padded[:, list(p)].prod(axis=1) for p in powers])
    if np.linalg.matrix_rank(design) < design.shape[1]:
        return None
    inverse = np.linalg.pinv(design)
    misfit = np.std(design @ inverse @ xdot[near] - xdot[near], axis=0)
    doubt = 10 * misfit * max(1.0, np.linalg.norm(inverse[0])) + 1e-8 * np.abs(xdot).max(axis=0)
    drift = inverse[0] @ xdot[near]
    return np.where(np.abs(drift) > doubt, drift, 0.0) if (np.abs(drift) > doubt).any() else None


def gedmd(
    dictionary: Dictionary,
    x: ArrayLike,
    xdot: ArrayLike,
    y: ArrayLike,
    *,
    validation: Samples | Mapping[str, ArrayLike] | Sequence[ArrayLike] | None = None,
    sector_bound: float | None = None,
) -> Generator:
    r"""Learn the Koopman generator from samples of the state, its rate and the output.

    .. math:: \min_A \sum_i \| D\varphi(x_i)\, \dot x_i - A \varphi(x_i) \|^2,
        \qquad c_r = \max_i \|r(x_i)\| / \|\varphi(x_i)\|

    The largest ratio in a sample usually falls a little short of the true one.

    Parameters
    ----------
    dictionary : Dictionary
    x, xdot : array_like, (samples, states)
    y : array_like, (samples, outputs)
    validation : pair (x, xdot), or a mapping with those keys, optional
        Fresh samples on which to estimate :math:`c_r`. By default, the training samples.
    sector_bound : float, optional
        Sets :math:`c_r` instead of estimating it.

    Warns
    -----
    UserWarning
        If y is not in the dictionary's span, or the origin is not an equilibrium. The designs'
        guarantees assume both.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 50)
    >>> generator = kc.gedmd(kc.Monomials(1, degree=2), x=x, xdot=-3 * x, y=x)
    >>> np.diag(generator.A).round(6).tolist()
    [-3.0, -6.0]
    """
    checks.instance("dictionary", dictionary, Dictionary)
    x, xdot = _samples(dictionary, x, xdot)
    y, N = checks.series("y", y, rows=len(x)), len(dictionary)
    if len(x) < N:
        raise ValueError(f"x has {len(x)} samples; a dictionary of {N} functions needs as many")
    data = Regression(z=N, rate=N, y=y.shape[1])
    for rows in chunks(len(x)):
        z, rate = _lift(dictionary, x[rows], xdot[rows])
        data.add(z=z, rate=rate, y=y[rows])
    (A,), (C,) = data.fit(data.columns("rate"), "z"), data.fit(data.columns("y"), "z")

    misfit = np.linalg.norm(data.columns("y") - data.columns("z") @ C.T, axis=0)
    misfit /= np.linalg.norm(y, axis=0).clip(1e-300)
    if misfit.max() > 1e-6:
        warnings.warn(
            f"output {misfit.argmax()} is not in the dictionary's span: the best fit misses "
            f"{misfit.max():.2g} of it. Unless that is noise, add its terms to the dictionary",
            stacklevel=2,
        )
    vanishes_at_origin = not dictionary(np.zeros((1, x.shape[1]))).any()
    if vanishes_at_origin and (drift := _drift_at_origin(x, xdot)) is not None:
        warnings.warn(
            f"the origin is not an equilibrium: xdot there is about "
            f"[{', '.join(f'{rate:.3g}' for rate in drift)}], so no sector bound holds near it. "
            "Measure x from an equilibrium",
            stacklevel=2,
        )

    generator = Generator(dictionary, A, C, 0.0)
    if sector_bound is not None:
        if validation is not None:
            raise ValueError("give either validation or sector_bound, not both")
        generator.sector_bound = checks.positive("sector_bound", sector_bound, or_zero=True)
        return generator
    if isinstance(validation, Mapping):
        x, xdot = _samples(dictionary, validation.get("x"), validation.get("xdot"))
    elif validation is not None:
        if len(validation) != 2:
            raise ValueError("validation must be a pair (x, xdot)")
        x, xdot = _samples(dictionary, *validation)
    generator.sector_bound = _largest_ratio(generator, x, xdot)
    return generator
