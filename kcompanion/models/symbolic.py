"""Check and differentiate the SymPy expressions that describe a model."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import sympy as sp
from sympy.core.function import AppliedUndef

from ..core import checks

Symbols: TypeAlias = Sequence[sp.Symbol] | sp.Symbol | sp.MatrixBase
Expressions: TypeAlias = Sequence[sp.Expr | float] | sp.Expr | sp.MatrixBase


def _listed(value: object) -> list[object]:
    if isinstance(value, sp.MatrixBase):
        return list(value)
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def symbols(name: str, value: object) -> tuple[sp.Symbol, ...]:
    result = tuple(() if value is None else _listed(value))
    for item in result:
        if not isinstance(item, sp.Symbol):
            raise ValueError(f"{name} must be a list of SymPy symbols, but it holds {item!r}")
    return result


def distinct(*groups: Sequence[sp.Symbol]) -> list[sp.Symbol]:
    everything = [symbol for group in groups for symbol in group]
    for symbol in everything:
        if everything.count(symbol) > 1:
            raise ValueError(f"the symbol {symbol} is declared twice")
    return everything


def column(
    name: str, value: object, declared: Sequence[sp.Symbol] | None, size: int | None = None
) -> sp.ImmutableMatrix:
    """A column of expressions that use only the declared symbols."""
    try:
        # strict: a string is never evaluated as code.
        result = sp.ImmutableMatrix([sp.sympify(item, strict=True) for item in _listed(value)])
    except (sp.SympifyError, TypeError, ValueError):
        raise ValueError(f"{name} must be a list of SymPy expressions, got {value!r}") from None
    if not len(result) or size not in (None, len(result)):
        raise ValueError(f"{name} must have {size or 'one or more'} entries, got {len(result)}")
    unknown = result.atoms(AppliedUndef)
    if declared is not None:
        unknown |= result.free_symbols - set(declared)
    if unknown:
        names = sorted(map(str, unknown))
        twin = any(str(symbol) in names for symbol in declared or ())
        raise ValueError(
            f"{name} uses {', '.join(names)}, which is not declared. It may use "
            + ", ".join(map(str, declared or ()))
            + (". Symbols of one name differ if their assumptions do" if twin else "")
        )
    return result


def jacobian(expressions: Expressions, x: Sequence[sp.Symbol]) -> sp.Matrix:
    """The Jacobian, with all symbols taken as real and the impulses of jumps left out."""
    expressions = sp.Matrix(expressions)
    real = {s: sp.Dummy(real=True) for s in expressions.free_symbols | set(x)}
    expressions = expressions.xreplace(real).replace(sp.Mod, lambda a, b: a - b * sp.floor(a / b))
    if expressions.has(sp.Min, sp.Max):  # Branch by branch, or a guarded root's slope is 0/0.
        guards = {guard: guard.rewrite(sp.Piecewise) for guard in expressions.atoms(sp.Min, sp.Max)}
        expressions = expressions.xreplace(guards).applyfunc(sp.piecewise_fold)
    stairs = {stair: sp.Dummy(real=True) for stair in expressions.atoms(sp.floor, sp.ceiling)}
    result = expressions.xreplace(stairs).jacobian([real[s] for s in x])
    for table in stairs, real:
        result = result.xreplace({dummy: original for original, dummy in table.items()})
    return result.replace(sp.DiracDelta, lambda *_: sp.S.Zero)


def lie_derivative(
    h: Expressions, f: Expressions, x: Symbols, order: int = 1
) -> sp.Expr | sp.Matrix:
    r"""The rate of change of h along the flow of f: :math:`L_f h = (\partial h/\partial x) f`.

    Symbols are taken as real, so ``Abs`` and ``sign`` work however they were declared. The
    derivative of ``sign`` is taken as zero.

    Parameters
    ----------
    h : expression or list of expressions
    f : list of expressions
        One per state.
    x : list of symbols
    order : int, optional
        How many times to apply :math:`L_f`.

    Returns
    -------
    expression, or a column matrix if ``h`` is a list

    Examples
    --------
    >>> angle, speed = sp.symbols("angle speed")
    >>> kc.lie_derivative(angle, [speed, -sp.sin(angle)], [angle, speed], order=2)
    -sin(angle)
    """
    x = symbols("x", x)
    field, result = column("f", f, None, len(x)), column("h", h, None)
    for _ in range(checks.count("order", order, least=0)):
        result = jacobian(result, x) * field
    return result if isinstance(h, Iterable | sp.MatrixBase) else result[0]
