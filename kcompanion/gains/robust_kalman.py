"""The two Riccati equations of Xie, Soh and de Souza's robust Kalman predictor."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are, solve_discrete_lyapunov

from ..core import checks
from ..core.checks import Array
from ..core.errors import InfeasibleError
from ..models.linear import LinearModel
from .stationary import model_scales, spectral_radius, state_covariance


class WorstCase(NamedTuple):
    """A model without uncertainty whose Kalman predictor bounds the error for all of it."""

    A: Array
    C: Array
    noise: Array  # A root of cov(output noise, state noise).
    bound: Array
    epsilon: float


def _worst_case(model: LinearModel, H: Array, E: Array, epsilon: float) -> WorstCase | None:
    s, r = model_scales(model)  # The equations are solved in these units.
    A, C, m, both = model.A * s / s[:, None], model.C * s / r[:, None], len(r), np.append(r, s)
    known = block_diag(checks.root(model.R), model.G @ checks.root(model.Q))
    noise, E = np.hstack([known, H / np.sqrt(epsilon)]) / both[:, None], E * s
    B, identity, cost = noise[m:], np.eye(noise.shape[1]), epsilon * E.T @ E
    try:
        P = solve_discrete_are(A, B, cost, -identity)
        slack = np.linalg.cholesky(identity - B.T @ P @ B)
        noise = np.linalg.solve(slack, noise.T).T
        push = np.linalg.solve(slack, B.T @ P @ A)  # The worst noise, as feedback on the state.
        residual = A.T @ P @ A + push.T @ push + cost - P
        A, C = A + noise[m:] @ push, C + noise[:m] @ push
        if np.abs(residual).max() > 1e-8 * np.abs(P).max() or spectral_radius(A) >= 1:
            return None
        joint = noise @ noise.T
        bound = solve_discrete_are(A.T, C.T, joint[m:, m:], joint[:m, :m], s=joint[m:, :m])
        # At a tiny ε the solver loses its digits, and a search would prefer its false low bounds.
        innovation, cross = C @ bound @ C.T + joint[:m, :m], A @ bound @ C.T + joint[m:, :m]
        K = np.linalg.lstsq(innovation, cross.T)[0].T
        left = noise[m:] - K @ noise[:m]
        achieved = solve_discrete_lyapunov(A - K @ C, left @ left.T)
        if np.abs(achieved - bound).max() > 1e-6 * np.abs(bound).max() + 1e-14:
            return None
    except (np.linalg.LinAlgError, ValueError):
        return None
    A, C = A / s * s[:, None], C / s * r[:, None]
    return WorstCase(A, C, noise * both[:, None], achieved * np.outer(s, s), epsilon)


def worst_case(model: LinearModel, H: Array, E: Array, epsilon: float | None) -> WorstCase:
    """The design for [ΔC; ΔA] = H F E with ‖F‖ ≤ 1. By default ε makes the bound least."""
    from scipy.optimize import minimize_scalar

    radius = spectral_radius(model.A)
    if radius >= 1:
        raise InfeasibleError(f"no variance bound exists: A has spectral radius {radius:.6g}")
    if epsilon is not None:
        if design := _worst_case(model, H, E, epsilon):
            return design
        best = worst_case(model, H, E, None).epsilon
        raise InfeasibleError(f"epsilon={epsilon:g} gives no variance bound; {best:.3g} does")

    def cost(exponent: float) -> float:
        design = _worst_case(model, H, E, 10**exponent)
        return float(np.log(np.trace(design.bound) + 1e-300)) if design else 1e3

    Sigma = state_covariance(model)
    top = -np.log10(np.linalg.norm(E @ Sigma @ E.T, 2) or 1.0)  # No larger ε can be feasible.
    best = min(top - np.arange(0.25, 7.5, 0.25), key=cost)  # Below that, rounding decides.
    refined = minimize_scalar(cost, bounds=(best - 0.25, best + 0.25), method="bounded").x
    if design := _worst_case(model, H, E, 10 ** min(best, refined, key=cost)):
        return design
    raise InfeasibleError(
        "no variance bound exists: the uncertain system is not quadratically stable. "
        f"A has spectral radius {radius:.4g}, and the uncertainty can move A by as much as "
        f"{np.linalg.norm(H[len(model.C) :], 2) * np.linalg.norm(E, 2):.3g}"
    )
