"""Scales that follow the user's units, so that a computation in them does not depend on those."""

import numpy as np

from .checks import Array


def lengths(M: Array, axis: int) -> Array:
    """Of the rows (axis 1) or the columns (axis 0), with 1 in place of 0, to divide by."""
    size = np.linalg.norm(M, axis=axis)
    return np.where(size > 0, size, 1.0)


def deviations(P: Array) -> Array:
    """The roots of a covariance's diagonal, with 1 in place of 0."""
    variance = np.diagonal(P, 0, -2, -1)
    return np.sqrt(np.where(variance > 0, variance, 1.0))


def natural_scales(A: Array, C: Array, noise: Array | None = None) -> tuple[Array, Array]:
    """Units for the states and outputs, in which the nonzero entries are all as near 1 as can be.

    ``noise`` has the deviation of each output's noise and then each state's, or zero.
    """
    (m, n), links = C.shape, np.abs(np.vstack([C, A - np.diag(np.diag(A))]))
    known = np.zeros(m + n) if noise is None else noise
    # Least squares in the logarithms: each entry links a state to an output or to another state.
    present, logs = np.zeros((2, m + n, m + n))
    present[:, m:], logs[:, m:] = links > 0, np.log(np.where(links > 0, links, 1.0))
    normal = np.diag(present.sum(axis=0) + present.sum(axis=1) + (known > 0)) - present - present.T
    target = logs.sum(axis=1) - logs.sum(axis=0) + np.log(np.where(known > 0, known, 1.0))
    scales = np.exp(np.linalg.lstsq(normal, target, rcond=1e-12)[0])
    return scales[m:], scales[:m]
