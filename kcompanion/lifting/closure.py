"""Find a finite space of polynomials that the Lie derivative maps into itself.

Polynomials are taken modulo constants, and all arithmetic is exact.
"""

from collections.abc import Sequence

import sympy as sp
from sympy.polys.matrices import DomainMatrix
from sympy.polys.orderings import grlex
from sympy.polys.rings import PolyElement

MOST_TERMS = 2000


class NoClosureError(ValueError):
    """The search for a finite observer form reached its limit. One may still exist beyond it."""


def rank_of(monomial: tuple[int, ...]) -> tuple[int, ...]:
    """Sort key: x1, x2, x1², x1·x2, ..."""
    return sum(monomial), *(-power for power in monomial)


def polynomials(x: Sequence[sp.Symbol], *groups: Sequence[sp.Expr]) -> list[list[PolyElement]]:
    """The groups of expressions as elements of one ring, over the field of their coefficients."""
    flat = [expression for group in groups for expression in group]
    polys, options = sp.parallel_poly_from_expr(flat, *x, extension=True, field=True)
    if options.domain.is_EX:
        raise ValueError(
            "exact arithmetic cannot mix parameters with roots or functions of them: give the "
            "parameters values, or make each such coefficient a parameter of its own"
        )
    ring = sp.ring(x, options.domain, grlex)[0]
    elements = iter(ring.from_dict(poly.as_dict(native=True)) for poly in polys)
    return [[next(elements) for _ in group] for group in groups]


class Span:
    """A basis in reduced echelon form: each member is the only one with its pivot monomial."""

    def __init__(self, truncate: int | None) -> None:
        self.members: dict[tuple[int, ...], PolyElement] = {}
        self._truncate = truncate

    def trim(self, p: PolyElement) -> PolyElement:
        """Drop the constant term, and the terms above the degree of truncation."""
        top = self._truncate or sp.oo
        return p.ring.from_dict({m: c for m, c in p.items() if 0 < sum(m) <= top})

    def add(self, p: PolyElement) -> PolyElement:
        """Extend the span by p. Returns the part of p that was new."""
        p = self.trim(p)
        for pivot, member in self.members.items():
            if pivot in p:
                p = p - member.mul_ground(p[pivot])
        if p:
            new = min(p, key=rank_of)
            p = p.quo_ground(p[new])
            for pivot, member in self.members.items():
                if new in member:
                    self.members[pivot] = member - p.mul_ground(member[new])
            self.members[new] = p
        return p

    @property
    def basis(self) -> list[PolyElement]:
        return [self.members[pivot] for pivot in sorted(self.members, key=rank_of)]

    def coordinates(self, members: Sequence[PolyElement]) -> DomainMatrix:
        """One row of coefficients for each polynomial, which must lie in the span."""
        pivots, domain = sorted(self.members, key=rank_of), members[0].ring.domain
        rows = [[p.get(pivot, domain.zero) for pivot in pivots] for p in members]
        return DomainMatrix(rows, (len(rows), len(pivots)), domain).to_sparse()


def along(field: Sequence[PolyElement], p: PolyElement) -> PolyElement:
    """The Lie derivative of p."""
    return sum((p.diff(x) * rate for x, rate in zip(p.ring.gens, field)), p.ring.zero)


def close(
    fields: Sequence[Sequence[PolyElement]],
    outputs: Sequence[PolyElement],
    truncate: int | None,
    max_degree: int,
    max_dimension: int,
) -> Span:
    """The smallest span that holds the states and outputs and is closed along the fields."""
    span = Span(truncate)
    waiting = [*outputs[0].ring.gens, *outputs]
    for p in waiting:
        if not (new := span.add(p)):
            continue
        degree = max(map(sum, new))
        if len(span.members) > max_dimension:
            limit = f"max_dimension={max_dimension}"
        elif degree > max_degree and not truncate:
            limit = f"max_degree={max_degree}"
        elif len(new) > MOST_TERMS:
            limit = f"{MOST_TERMS} terms in one function"
        else:
            # Reduced members have ever longer fractions, so go on from p unless it is bulkier.
            waiting += [along(field, min(span.trim(p), new, key=len)) for field in fields]
            continue
        advice = "a lower degree" if truncate else "truncate=DEGREE for an approximate form"
        raise NoClosureError(
            f"no finite closure found: the search passed {limit} with {len(span.members)} "
            f"functions of degree up to {degree}. Raise the limit, or ask for {advice}"
        )
    return span
