"""Fold all that is of the window's size into the few matrices that the Koopman FIR filter needs."""

import numpy as np

from ..core import checks
from ..core.checks import Array
from ..kernels.records import Matrix, record
from ..kernels.vectors import LANES
from ..lifting.edmd import LiftedModel


@record
class Fit:
    """A weighted least-squares problem with white errors: window @ whiten ≈ z @ design.

    It is rotated so that only its first few equations depend on z, and ``design`` has only those.
    """

    whiten: Matrix
    design: Matrix


@record
class Folded:
    """Given the first lifted state z, x = direct @ window + remainder @ z, to within ``floor``."""

    start: Fit  # (22), in the state itself.
    refine: Fit  # (18)
    final: Fit  # The same, weighted by Ω of (31b).
    direct: Matrix
    remainder: Matrix
    floor: Matrix


def _stacked(lifted: LiftedModel, horizon: int, noise: Array) -> tuple[Array, Array, Array]:
    """(11) and (14), for the vector (y newest first, then x now).

    Returns its response to the first lifted state, its response to the inputs, and the
    covariance that the noise gives it.
    """
    A, B, C, D, T = lifted.A, lifted.B, lifted.C, lifted.D, lifted.T
    (m, p), n, N = D.shape, len(T), len(A)
    joint = noise @ noise.T
    sensor, cross, process = joint[:m, :m], joint[m:, :m], joint[m:, m:]
    size = horizon * m
    state, drive = np.zeros((size + n, N)), np.zeros((size + n, horizon * p))
    W = np.zeros((size + n, size + n))
    # How the current z depends on the first z and on the inputs, and its covariance with itself
    # and with the outputs so far.
    power, response, P, past = (
        np.eye(N),
        np.zeros((N, horizon * p)),
        np.zeros((N, N)),
        np.zeros((N, size)),
    )
    for age in reversed(range(horizon)):
        now, held = slice(age * m, (age + 1) * m), slice(age * p, (age + 1) * p)
        state[now], drive[now] = C @ power, C @ response
        drive[now, held] = D
        W[now, :size] = C @ past
        W[now, now] = (C @ P @ C.T + sensor) / 2
        past[:, now] = P @ C.T
        if age:
            power, response, P, past = A @ power, A @ response, A @ P @ A.T + process, A @ past
            response[:, held] = B
            past[:, now] += cross
    state[size:], drive[size:] = T @ power, T @ response
    W[size:, :size], W[size:, size:] = T @ past, T @ P @ T.T / 2
    return state, drive, W + W.T


def _whitener(W: Array, scale: Array) -> Array:
    """A matrix S with S W Sᵀ = I. A direction without noise gets a large, finite weight."""
    values, vectors = np.linalg.eigh(W / np.outer(scale, scale))
    return (vectors / np.sqrt(values.clip(1e-14 * max(values[-1], 1.0)))).T / scale


def _problem(whitener: Array, design: Array, to_output: Array) -> Fit:
    """The whitened and rotated problem: window to data, and the design's nonzero rows.

    Both are transposed and padded with zeros, which is the form that `combine` is fastest on.
    """
    design = whitener @ design
    # Rows at the level of rounding carry nothing. Nearby eigenvalues make many of those.
    rotation, sizes, _ = np.linalg.svd(design / np.linalg.norm(design, axis=0).clip(1e-300))
    rank = max(int((sizes > 1e-14 * sizes[0]).sum()), 1)
    parts = rotation.T @ whitener @ to_output, rotation[:, :rank].T @ design
    whiten, design = (np.pad(part, ((0, -len(part) % LANES), (0, 0))).T for part in parts)
    return Fit(whiten, design)


def fold(lifted: LiftedModel, horizon: int, alpha: float, noise: Array) -> Folded:
    state, drive, W = _stacked(lifted, horizon, noise)
    if not np.isfinite(W).all():
        raise ValueError(f"the lifted model overflows within horizon={horizon}: it is unstable")
    m = len(lifted.C)
    size = horizon * m
    C = state[:size]
    spread = state @ lifted.Re @ state.T
    M = W[:size, :size]  # (19b)
    joint = W + alpha * spread  # Ω of (31b), Π of (31a) and Φ, in one matrix.
    # Each channel's scale is that of its noise, but no less than rounding in its signal.
    signal = np.abs(lifted.C) @ (np.abs(lifted.c) + np.sqrt(np.diag(lifted.Re))) + np.abs(
        lifted.C @ lifted.L
    ).sum(axis=1)
    scale = np.tile(np.sqrt(np.diag(M)[:m].clip(0)) + 1e-12 * signal + 1e-150, horizon)
    to_output = np.hstack([np.eye(size), -drive[:size]])  # y′ = Y − D U

    start = _whitener(M + spread[:size, :size], scale)  # (23b)
    start_fit = _problem(start, C @ lifted.L, np.hstack([to_output, -C @ lifted.c[:, None]]))
    final = _whitener(joint[:size, :size], scale)
    explained = joint[size:, :size] @ final.T
    G = explained @ final
    direct = G @ to_output
    direct[:, size:] += drive[size:]
    floor = checks.root(joint[size:, size:] - explained @ explained.T)
    return Folded(
        start=start_fit,
        refine=_problem(_whitener(M, scale), C, to_output),
        final=_problem(final, C, to_output),
        direct=direct,
        remainder=state[size:] - G @ C,
        floor=floor @ floor.T,
    )
