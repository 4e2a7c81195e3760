"""Dictionaries: the functions of the state that a lifted model tracks."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ..core import checks
from ..core.assignment import Checked
from ..core.checks import Array
from ..core.errors import warn
from ..models import display, symbolic
from ..models.compiled import Compiled
from ..models.symbolic import Expressions, Symbols

MOST_FUNCTIONS = 500


def _check_size(size: int, what: str) -> None:
    if size > MOST_FUNCTIONS:
        raise ValueError(f"{what} would have {size:,} functions; the limit is {MOST_FUNCTIONS}")


def _from_centre(x: Sequence[sp.Symbol], centre: Iterable[float] | None) -> list[sp.Expr]:
    return list(x) if centre is None else [s - float(c) if c else s for s, c in zip(x, centre)]


def flagged(what: str, rows: Array) -> Array:
    """The rows, with a warning if some are not finite."""
    if not np.isfinite(rows).all():
        bad = ~np.isfinite(rows).all(axis=1)
        warn(
            f"{what} is not finite in {bad.sum()} row(s), first in row {bad.argmax()}: the state "
            "there is too large, or outside a function's domain. Leave those rows out"
        )
    return rows


class Dictionary(Checked):
    r"""A lifting :math:`z = \varphi(x)` by any smooth SymPy expressions.

    The state is read back from z, so a state that is not among the expressions is put in front
    of them. Include the constant 1 if the origin is not an equilibrium.

    Parameters
    ----------
    symbols : list of symbols
        The states.
    expressions : list of expressions
        At most 500.
    centre : array_like, optional
        An operating point. The states then stand in z as x − centre. See `Monomials`.

    Examples
    --------
    >>> angle, speed = sp.symbols("angle speed")
    >>> dictionary = kc.Dictionary([angle, speed], [angle, speed, sp.sin(angle)])
    >>> dictionary([[0.0, 2.0]]).tolist()
    [[0.0, 2.0, 0.0]]
    """

    def __init__(
        self, symbols: Symbols, expressions: Expressions, *, centre: ArrayLike | None = None
    ) -> None:
        self.symbols = tuple(symbolic.distinct(symbolic.symbols("symbols", symbols)))
        given = list(symbolic.compilable("expressions", expressions, self.symbols))
        self.centre = None if centre is None else checks.vector("centre", centre, len(self.symbols))
        states = _from_centre(self.symbols, self.centre)
        self.expressions = tuple([s for s in states if s not in given] + given)
        _check_size(len(self), "the dictionary")

    def __len__(self) -> int:
        return len(self.expressions)

    def __repr__(self) -> str:
        return f"Dictionary({', '.join(self.names)})"

    def _repr_latex_(self) -> str:
        terms = [sp.latex(expression) for expression in self.expressions]
        rows = r", \\ &\quad ".join(", ".join(terms[i : i + 6]) for i in range(0, len(terms), 6))
        arguments = ", ".join(map(sp.latex, self.symbols))
        return display.aligned((rf"\varphi({arguments})", rf"\big({rows}\big)"))

    @property
    def names(self) -> list[str]:
        """The functions, as text."""
        return [str(expression) for expression in self.expressions]

    def __call__(self, x: ArrayLike) -> Array:
        """Lift the rows of ``x``: (T, states) to (T, functions)."""
        x = checks.series("x", x, len(self.symbols))
        return flagged("the dictionary", lifting(self).values(x))

    def jacobian(self, x: ArrayLike) -> Array:
        """The derivative at each row of ``x``, as (T, functions, states)."""
        x = checks.series("x", x, len(self.symbols))
        slopes = flagged("the dictionary's slope", lifting(self).linearization(x)[:, : -len(self)])
        return slopes.reshape(len(x), -1, len(self)).transpose(0, 2, 1)


class Lifting:
    """A dictionary's compiled functions, and where the state stands among them."""

    def __init__(
        self,
        symbols: tuple[sp.Symbol, ...],
        expressions: tuple[sp.Expr, ...],
        centre: tuple[float, ...],
    ) -> None:
        self._symbols, self._expressions = symbols, expressions
        self.centre = np.array(centre)  # x = z[state_rows] + centre
        self.state_rows = np.array([expressions.index(s) for s in _from_centre(symbols, centre)])
        self.constant_rows = [i for i, e in enumerate(expressions) if e.is_number and e != 0]
        self.values = Compiled(symbols, (), expressions)

    @functools.cached_property
    def linearization(self) -> Compiled:
        """The derivatives by each state in turn, then the values."""
        slopes = symbolic.jacobian(self._expressions, self._symbols).T
        return Compiled(self._symbols, (), [*slopes, *self._expressions], slice(len(slopes)))

    @property
    def T(self) -> Array:
        return np.eye(len(self._expressions))[self.state_rows]


_lifting = functools.lru_cache(maxsize=256)(Lifting)


def lifting(dictionary: Dictionary) -> Lifting:
    centre = [0.0] * len(dictionary.symbols) if dictionary.centre is None else dictionary.centre
    return _lifting(dictionary.symbols, dictionary.expressions, tuple(centre))


class Monomials(Dictionary):
    """All monomials in ``x1, x2, ...`` from degree 1 up to ``degree``, lowest first.

    Parameters
    ----------
    n : int
        The number of states.
    degree : int
    odd : bool, optional
        Keep the odd degrees only, which is all that a system needs if f and h are both odd.
    constant : bool, optional
        Append the constant 1.
    centre : array_like, optional
        Take powers of x − centre. Far from the origin, plain powers are nearly dependent. Unless
        it is an equilibrium at zero input, ask for the constant too. Estimates are still of x.

    Examples
    --------
    >>> kc.Monomials(2, degree=2).names
    ['x1', 'x2', 'x1**2', 'x1*x2', 'x2**2']
    """

    def __init__(
        self,
        n: int,
        degree: int,
        *,
        odd: bool = False,
        constant: bool = False,
        centre: ArrayLike | None = None,
    ) -> None:
        n, degree = checks.count("n", n), checks.count("degree", degree)
        if max(n, degree) > 2 * MOST_FUNCTIONS:  # Too many even to count quickly.
            raise ValueError(
                f"n={n}, degree={degree} is far over the limit of {MOST_FUNCTIONS} functions"
            )
        degrees = range(1, degree + 1, 2 if odd else 1)
        size = sum(math.comb(n + d - 1, d) for d in degrees) + constant
        _check_size(size, f"the monomials of {n} states up to degree {degree}")
        x = sp.symbols(f"x1:{n + 1}")
        centre = None if centre is None else checks.vector("centre", centre, n)
        products = (
            itertools.combinations_with_replacement(_from_centre(x, centre), d) for d in degrees
        )
        terms = [sp.Mul(*factors) for factors in itertools.chain(*products)]
        super().__init__(x, terms + [sp.S.One] * constant, centre=centre)
