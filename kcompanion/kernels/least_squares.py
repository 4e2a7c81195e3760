"""Linear least squares inside a kernel, by orthogonalising the regressors in turn."""

import numpy as np

from .jit import block, routine
from .records import Matrix, Vector, record
from .roots import project_out
from .vectors import add_scaled, dot


@record
class LeastSquares:
    """Room for a problem, and for its factorisation."""

    rows: Matrix  # One for each unknown, then one for the data.
    gains: Matrix
    lengths: Vector  # Squared, of what each regressor adds to those before it.
    solution: Vector

    @classmethod
    def room(cls, unknowns: int, equations: int) -> "LeastSquares":
        return cls(
            rows=np.zeros((unknowns + 1, equations)),
            gains=np.zeros((unknowns, unknowns + 1)),
            lengths=np.zeros(unknowns),
            solution=np.zeros(unknowns),
        )


@block
def solve(fit: LeastSquares, unknowns: int, equations: int) -> bool:
    """Fit the data by the rows above them. Returns whether those are independent.

    A dependent row gets the coefficient 0.
    """
    rows, gains, lengths, solution = fit.rows[: unknowns + 1], fit.gains, fit.lengths, fit.solution
    independent = True
    for j in range(unknowns):
        lengths[j] = 1e-22 * dot(rows[j], rows[j], equations)
    for j in range(unknowns):
        lengths[j] = project_out(rows, j, equations, lengths[j], gains[j])
        independent &= lengths[j] != 0.0
    for j in range(unknowns - 1, -1, -1):
        total = gains[j, unknowns]
        for i in range(j + 1, unknowns):
            total -= gains[j, i] * solution[i]
        solution[j] = total
    return independent


@routine
def add_effects(x: Vector, P: Matrix, effects: Matrix, fit: LeastSquares) -> bool:
    """Add ``solution @ effects`` to x, and its covariance to P, after `solve` on white data.

    Returns False if it depends on a coefficient that the data leave open. Overwrites ``effects``.
    """
    n, gains, lengths = len(x), fit.gains, fit.lengths
    for j in range(len(effects)):
        add_scaled(x, fit.solution[j], effects[j], n)
    for j in range(len(effects)):
        for i in range(j + 1, len(effects)):
            add_scaled(effects[i], -gains[j, i], effects[j], n)
        if lengths[j] == 0.0:
            for a in range(n):  # It must be what the others explain, but for rounding.
                explained = 0.0
                for i in range(j):
                    explained += abs(gains[i, j] * effects[i, a])
                if abs(effects[j, a]) > 1e-8 * explained:
                    return False
            continue
        for a in range(n):
            for b in range(a + 1):
                P[a, b] = P[b, a] = P[a, b] + effects[j, a] * effects[j, b] / lengths[j]
    return True
