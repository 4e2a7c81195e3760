"""Whether a linear model has a stationary state, and that state's covariance."""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from ..core.checks import Array
from ..core.scaling import natural_scales
from ..models.linear import LinearModel


def spectral_radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def model_scales(model: LinearModel) -> tuple[Array, Array]:
    """Natural units for the states and for the outputs."""
    variances = np.append(np.diag(model.R), np.diag(model.G @ model.Q @ model.G.T))
    return natural_scales(model.A, model.C, np.sqrt(variances.clip(0)))


def state_covariance(model: LinearModel) -> Array:
    """Σ = A Σ Aᵀ + G Q Gᵀ, for a stable A."""
    s = model_scales(model)[0]
    G = model.G / s[:, None]
    return solve_discrete_lyapunov(model.A * s / s[:, None], G @ model.Q @ G.T) * np.outer(s, s)
