"""An exact real Jordan form, which never needs more than one square root at a time.

Functions are row vectors w of coefficients, and the Lie derivative acts as w ↦ w K.
"""

from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp
from sympy.polys.matrices import DomainMatrix

S = sp.Dummy("s")


class Cycle(NamedTuple):
    """An invariant space w, wK, wK², ... on which factor(K) ** power first vanishes."""

    factor: sp.Poly
    power: int
    rows: DomainMatrix


def _kernel(M: DomainMatrix) -> DomainMatrix:
    return M.transpose().nullspace()


def cycles(K: DomainMatrix) -> Iterator[Cycle]:
    """Split the whole space into cycles, without leaving the field of K's entries."""
    size, domain = K.shape[0], K.domain
    for coefficients, multiplicity in K.charpoly_factor_list():
        degree = len(coefficients) - 1
        factor = sp.Poly.from_list(coefficients, S, domain=domain).monic()
        # Horner's rule. SymPy's eval_poly fails on a zero coefficient in a field of parameters.
        identity = DomainMatrix.eye(size, domain)
        N = identity * coefficients[0]
        for coefficient in coefficients[1:]:
            N = N * K + identity * coefficient
        power, kernels = N, [DomainMatrix.zeros((0, size), domain), _kernel(N)]
        while kernels[-1].shape[0] < degree * multiplicity:
            power = power * N
            kernels.append(_kernel(power))
        for level in range(len(kernels) - 1, 0, -1):
            taken = kernels[level - 1]
            if level + 1 < len(kernels):
                taken = taken.vstack(kernels[level + 1] * N)
            for i in range(kernels[level].shape[0] if multiplicity > 1 else 1):
                rows = [kernels[level][i : i + 1, :]]
                if multiplicity == 1 or taken.vstack(rows[0]).rank() > taken.rank():
                    while len(rows) < degree * level:
                        rows.append(rows[-1] * K)
                    taken = taken.vstack(*rows[:degree])
                    yield Cycle(factor, level, DomainMatrix.vstack(*rows))


def _coefficients(expression: sp.Expr, size: int) -> list[sp.Expr]:
    """Lowest power first, as in a cycle's rows."""
    expression = sp.expand(expression)
    return [expression.coeff(S, power) for power in range(size)]


def chain(cycle: Cycle, root: sp.Expr) -> sp.Matrix:
    """A chain in the cycle's coordinates: L φᵢ = root·φᵢ + φᵢ₊₁, ending in an eigenfunction."""
    others = sp.quo(cycle.factor.as_expr(), S - (symbol := sp.Dummy()), S).subs(symbol, root)
    size = cycle.rows.shape[0]
    links = [others**cycle.power * (S - root) ** i for i in range(cycle.power)]
    return sp.Matrix([_coefficients(link, size) for link in links])


def roots(factor: sp.Poly) -> list[sp.Expr]:
    """All roots of an irreducible factor, exactly."""
    if factor.degree() == 2:
        centre, spread = _quadratic(factor)
        half = sp.I * _square_root(-spread) if _is_complex(spread) else _square_root(spread)
        return [centre + half, centre - half]
    if factor.degree() == 1:
        return [-factor.all_coeffs()[1]]
    if factor.as_expr().free_symbols == {S}:
        return sp.Poly(factor.as_expr(), S, extension=True).all_roots(radicals=False)
    raise ValueError("the eigenvalues have no closed form in the parameters: give them values")


def _quadratic(factor: sp.Poly) -> tuple[sp.Expr, sp.Expr]:
    """The factor as (s − centre)² − spread."""
    _, b, c = factor.all_coeffs()
    return -b / 2, sp.factor(b**2 / 4 - c)


def _square_root(value: sp.Expr) -> sp.Expr:
    """Either square root will do, so √(ω²) may be ω."""
    return sp.powdenest(sp.sqrt(value), force=True)


def _is_complex(spread: sp.Expr) -> bool | None:
    """True or False if the sign of the spread is known for real parameters, else None."""
    real = spread.xreplace({s: sp.Dummy(real=True) for s in spread.free_symbols if not s.is_real})
    return True if real.is_nonpositive else False if real.is_nonnegative else None


def real_blocks(cycle: Cycle) -> Iterator[tuple[sp.Matrix, sp.Matrix, int]]:
    """Blocks (Λ, coordinates in the cycle, rows per eigenvalue) that together span the cycle.

    Without real square roots for its eigenvalues, a cycle keeps its companion matrix.
    """
    factor, power, degree = cycle.factor, cycle.power, cycle.factor.degree()
    is_pair = degree == 2 and _is_complex(_quadratic(factor)[1])
    if degree > 2 or is_pair is None:
        yield sp.Matrix.companion(factor**power).T, sp.eye(degree * power), 0
    elif is_pair:
        sigma, spread = _quadratic(factor)
        omega = _square_root(-spread)
        links = chain(cycle, sigma + sp.I * omega)
        parts = [
            (link.subs(sp.I, 0), -link.applyfunc(lambda e: e.coeff(sp.I)))
            for link in (links[i, :] for i in range(power))
        ]
        rotation = sp.Matrix([[sigma, omega], [-omega, sigma]])  # (15), acting on (Re φ, −Im φ).
        block = sp.diag(*[rotation] * power) + sp.Matrix(
            2 * power, 2 * power, lambda i, j: int(j == i + 2)
        )
        yield block, sp.Matrix.vstack(*[row for pair in parts for row in pair]), 2
    else:
        for root in roots(factor):
            yield sp.Matrix.jordan_block(power, root), chain(cycle, root), 1
