"""Generator EDMD: a continuous-time lifted model with a sector bound on its error."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.assignment import Checked, checked
from ..core.checks import Array
from ..core.data import MaybeNone
from ..core.errors import warn
from ..core.scaling import lengths
from ..models.compiled import finite_at
from ..models.continuous import Samples
from .dictionary import Dictionary, flagged, lifting
from .lifted import offsets
from .regression import Regression, chunks, fit_output
from .separation import Excerpt, state_doubts


@dataclass(eq=False, repr=False)
class Generator(Checked):
    r"""A lifted model in continuous time, as `gedmd` returns it.

    .. math:: \dot z = A z + r, \qquad y = C z + y_0, \qquad \|r\| \le c_r \|z\|

    Attributes
    ----------
    dictionary : Dictionary
    A, C : ndarray
    sector_bound : float
        The constant :math:`c_r`. It depends on the units of x.
    Q : ndarray or None
        The covariance of r about zero.
    scale : ndarray or None
        The root mean square of each function on the data.
    y0 : ndarray
        Zero, unless the dictionary has a centre.
    """

    dictionary: Dictionary
    A: Array
    C: Array
    sector_bound: float
    Q: Array | None = None
    scale: Array | None = None
    y0: Array | MaybeNone = None

    def __post_init__(self) -> None:
        checks.instance("dictionary", self.dictionary, Dictionary)
        N = len(self.dictionary)
        C = checks.matrix("C", self.C, columns=N)
        vars(self).update(
            A=checks.matrix("A", self.A, N, N),
            C=C,
            y0=offsets(self.y0, len(C)),
            sector_bound=checks.positive("sector_bound", self.sector_bound, or_zero=True),
            Q=None if self.Q is None else checks.covariance("Q", self.Q, N),
            scale=None if self.scale is None else checks.vector("scale", self.scale, N),
        )

    def __repr__(self) -> str:
        return f"Generator({len(self.A)} functions, sector_bound={self.sector_bound:.3g})"

    @property
    def T(self) -> Array:
        """The matrix that reads the state back, as x = T z, plus the dictionary's centre."""
        return lifting(self.dictionary).T

    def remainder(self, x: ArrayLike, xdot: ArrayLike) -> Array:
        """The model's error r at samples ``x`` with rates ``xdot``, as (samples, functions)."""
        x, xdot = _samples(self.dictionary, x, xdot)
        z, rate = _lift(self.dictionary, x, xdot)
        with np.errstate(over="ignore", invalid="ignore"):
            remainder = rate - z @ checked("generator", self, Generator).A.T
        return flagged("the remainder", remainder)


def _samples(dictionary: Dictionary, x: object, xdot: object) -> tuple[Array, Array]:
    x = checks.series("x", x, len(dictionary.symbols))
    return x, checks.series("xdot", xdot, x.shape[1], len(x))


def _lift(dictionary: Dictionary, x: Array, xdot: Array) -> tuple[Array, Array]:
    both = finite_at(lifting(dictionary).linearization, x).reshape(len(x), -1, len(dictionary))
    return both[:, -1], np.einsum("kji,kj->ki", both[:, :-1], xdot)


Pairs = Callable[[], Iterable[tuple[Array, Array]]]  # Gives z and its rate, a chunk at a time.


def _pairs(dictionary: Dictionary, x: Array, xdot: Array) -> Pairs:
    return lambda: (_lift(dictionary, x[rows], xdot[rows]) for rows in chunks(len(x)))


def _output(
    dictionary: Dictionary, outputs: Iterable[tuple[Array, Array]], ridge: float
) -> tuple[Array, Array, Array]:
    """C and y0, and the share of each output's variation that they miss."""
    data, affine = None, bool(lifting(dictionary).constant_rows)
    for z, y in outputs:
        data = data or Regression(affine, z=len(dictionary), y=y.shape[1])
        data.add(z=z, y=y)
    assert data is not None
    ((C,), y0), y = fit_output(data, dictionary, "z", ridge=ridge), data.columns("y")
    misfit = np.linalg.norm(y - data.columns("z") @ C.T - data.columns("one") * y0, axis=0)
    return C, y0, misfit / (lengths(y[1:], axis=0) + 1e-8 * np.abs(y[0]))


def fit_generator(
    dictionary: Dictionary,
    pairs: Pairs,
    outputs: Iterable[tuple[Array, Array]],
    fresh: Pairs | None,
    ridge: float,
    excerpt: Excerpt,
    exact: bool = True,
) -> tuple[Generator, list[str]]:
    """(9), and any doubts. ``outputs`` gives z and y, and ``fresh`` pairs measure the remainder."""
    N, ridge = len(dictionary), checks.positive("ridge", ridge, or_zero=True)
    data = Regression(bool(lifting(dictionary).constant_rows), z=N, rate=N)
    for z, rate in pairs():
        data.add(z=z, rate=rate)
    (A,) = data.fit(data.columns("rate"), "z", ridge=ridge)
    C, y0, misfit = _output(dictionary, outputs, ridge)
    doubts = state_doubts(data, dictionary, excerpt) + data.doubts("z", ridge=ridge)
    z, lift = data.columns("z"), lifting(dictionary)
    if exact and misfit.max() > 1e-6 + 10 * ridge**0.5:
        doubts.append(
            f"output {misfit.argmax()} is not in the dictionary's span: the best fit misses "
            f"{misfit.max():.2g} of it. Unless that is noise, add its terms to the dictionary"
        )
    states = z[:, lift.state_rows]
    if not lift.constant_rows and (np.abs(states[0]) > 30 * lengths(states[1:], axis=0)).any():
        doubts.append(
            "the data lie far from the dictionary's centre, which the model takes for an "
            "equilibrium. Give the dictionary a true one as its centre"
        )
    scale = lengths(z, axis=0) / math.sqrt(data.samples)
    worst, squares, count = 0.0, np.zeros((N, N)), 0
    for z, rate in (fresh or pairs)():
        remainder, size = rate - z @ A.T, np.linalg.norm(z, axis=1)
        ratios = np.linalg.norm(remainder[size > 0], axis=1) / size[size > 0]
        worst, count = max(worst, ratios.max(initial=0)), count + len(z)
        squares += remainder.T @ remainder
    return Generator(dictionary, A, C, worst, squares / count, scale, y0), doubts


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
    ridge: float = 0.0,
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
    ridge : float, optional
        As for `edmd`.

    Warns
    -----
    KcompanionWarning
        If y is not in the dictionary's span, or the origin is not an equilibrium. The designs'
        guarantees assume both. The second shows only in clean samples that surround the origin.
        Also if the fit is ill-conditioned, or states follow each other.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 50)
    >>> generator = kc.gedmd(kc.Monomials(1, degree=2), x=x, xdot=-3 * x, y=x)
    >>> np.diag(generator.A).round(6).tolist()
    [-3.0, -6.0]
    """
    checks.instance("dictionary", dictionary, Dictionary)
    x, xdot = _samples(dictionary, x, xdot)
    fresh = None
    if validation is not None:
        if sector_bound is not None:
            raise ValueError("give either validation or sector_bound, not both")
        is_named = isinstance(validation, Mapping)
        pair = [validation.get(key) for key in ("x", "xdot")] if is_named else list(validation)  # type: ignore[union-attr]
        if len(pair) != 2:
            raise ValueError("validation must be a pair (x, xdot)")
        fresh = _pairs(dictionary, *_samples(dictionary, *pair))
    y, centre = checks.series("y", y, rows=len(x)), lifting(dictionary).centre
    if len(x) < (N := len(dictionary)):
        raise ValueError(f"x has {len(x)} samples; a dictionary of {N} functions needs as many")
    outputs = ((dictionary(x[rows]), y[rows]) for rows in chunks(len(x)))
    excerpt = Excerpt()
    for rows in chunks(len(x)):
        excerpt.add(x[rows])
    generator, doubts = fit_generator(
        dictionary, _pairs(dictionary, x, xdot), outputs, fresh, ridge, excerpt
    )
    if sector_bound is not None:
        generator.sector_bound = sector_bound
    is_zero = not lifting(dictionary).values(centre[None]).any()
    if is_zero and (drift := _drift_at_origin(x - centre, xdot)) is not None:
        doubts.append(
            f"the {'origin' if dictionary.centre is None else 'centre'} is not an equilibrium: "
            f"xdot there is about [{', '.join(f'{rate:.3g}' for rate in drift)}], so no sector "
            "bound holds near it. Give the dictionary an equilibrium as its centre"
        )
    warn(*doubts)
    return generator
