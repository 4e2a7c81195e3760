"""Riccati equations of H-infinity filtering, which replace LMIs where the two are equivalent."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import matrix_balance, null_space, orth, schur

from ..core.checks import Array


def solve_riccati(A: Array, S: Array, Q: Array) -> Array | None:
    """The stabilising X ≻ 0 with A X + X Aᵀ + X S X + Q = 0, or None.

    S is indefinite here. SciPy's solver then returns wrong answers where none exists, and costs
    several times more inside a bisection.
    """
    n = len(A)
    # Change the units of the coordinates, by powers of two, to even out the Hamiltonian's entries.
    sizes = np.abs(np.block([[A, Q], [S, A.T]]))
    np.fill_diagonal(sizes, 0.0)
    both = matrix_balance(sizes, permute=False, separate=True)[1][0]
    s = 2 ** np.round(np.log2(both[:n] / both[n:]) / 2)
    A, S, Q = A * s / s[:, None], S * np.outer(s, s), Q / np.outer(s, s)
    balance = np.sqrt((np.abs(Q).max() or 1.0) / (np.abs(S).max() or 1.0))
    hamiltonian = np.block([[A.T, S * balance], [-Q / balance, -A]])
    try:
        T, U, stable = schur(hamiltonian, sort="lhp")
        if stable != n or np.abs(np.diag(T)).min() < 1e-12 * np.abs(hamiltonian).max():
            return None
        X = balance * np.linalg.solve(U[:n, :n].T, U[n:, :n].T)
        if np.abs(X - X.T).max() > 1e-5 * np.abs(X).max():  # Eigenvalues on the imaginary axis.
            return None
        X = (X + X.T) / 2
        np.linalg.cholesky(X)
    except np.linalg.LinAlgError:
        return None
    return X * np.outer(s, s)


def threshold(works: Callable[[float], bool], guess: float, precision: float) -> float:
    """The least positive value that works, if all larger ones do. It may be 0 or infinite."""
    low = high = guess
    if works(guess):
        while works(low := low / 4):
            high = low
            if low < 1e-9 * guess:
                return 0.0
    else:
        while not works(high := high * 4):
            low = high
            if high > 1e12 * guess:
                return np.inf
    while high > low * (1 + precision):
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if works(middle) else (middle, high)
    return float(high)


def optimal_gain(A: Array, C: Array, E: Array) -> float:
    """The infimum over L of ‖E (sI − A + LC)⁻¹‖∞: the optimum of Ye and Tang's (16).

    As L grows, the error in y vanishes. What remains is a regular filtering problem for the
    coordinates that y does not hold, with the rate of change of y as its measurement.
    """
    seen, unseen = orth(C.T), null_space(C)
    if not unseen.size:
        return 0.0
    inner, sensor, weight = unseen.T @ A @ unseen, seen.T @ A @ unseen, E @ unseen

    def works(gain: float) -> bool:
        S = weight.T @ weight / gain**2 - sensor.T @ sensor
        return solve_riccati(inner, S, np.eye(len(inner))) is not None

    return threshold(
        works, float(np.linalg.norm(E, 2) or 1) / float(np.linalg.norm(A, 2) or 1), 1e-7
    )
