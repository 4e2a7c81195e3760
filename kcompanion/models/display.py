"""Models as text and as mathematics."""

from collections.abc import Iterable

import sympy as sp

from ..core.checks import Array

LARGEST = 12  # Rows or columns of a matrix of numbers that is written out.


def listed(items: Iterable[object]) -> str:
    return f"[{', '.join(map(str, items))}]"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def column(items: Iterable[sp.Expr]) -> str:
    return sp.latex(sp.Matrix(list(items)))


def numbers(M: Array) -> str:
    if max(M.shape) > LARGEST:
        return rf"[{len(M)} \times {M.shape[1]}]"
    return sp.latex(sp.Matrix(M).evalf(4) if M.size > 1 else sp.Float(M.item(), 4))


def aligned(*equations: tuple[str, str]) -> str:
    """Equations, each given as its two sides, in the form that a notebook shows."""
    lines = r" \\ ".join(f"{left} &= {right}" for left, right in equations)
    return rf"$\displaystyle \begin{{aligned}} {lines} \end{{aligned}}$"
