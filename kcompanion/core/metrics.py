"""Scores for estimates, and tests for residuals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks
from .checks import Array, Indices
from .data import Estimate, Trajectory, true_states
from .errors import warn
from .scaling import deviations


def wrapped(angles: Array) -> Array:
    """Less the nearest whole number of turns."""
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))


def _errors(
    estimate: Estimate | ArrayLike, truth: Trajectory | ArrayLike, angles: Indices
) -> Array:
    x = (
        estimate.x
        if isinstance(estimate, Estimate)
        else checks.series("estimate", estimate, gaps=True)
    )
    errors, turning = x - true_states(truth, x), checks.mask("angles", angles, x.shape[1], "state")
    errors[:, turning] = wrapped(errors[:, turning])
    if isinstance(estimate, Estimate) and isinstance(truth, Trajectory) and truth.t is not None:
        _check_times(estimate.t, truth.t)
    return errors


def _check_times(t: Array, true: Array) -> None:
    """Times that start at zero may be a default, and those far apart may be on two clocks."""
    if len(t) > 1 and t[0] != 0 and t[0] < true[-1] and true[0] < t[-1]:
        steps = np.diff(true)
        apart = np.abs(t - true) > steps[steps > 0].min(initial=t[-1] - t[0] or np.inf) / 2
        if apart.any():
            warn(
                f"the estimate and the truth have different times in {apart.sum()} row(s), but "
                f"are compared by row: row {apart.argmax()} is at {t[apart][0]} and at "
                f"{true[apart][0]}. Take the same rows of both"
            )


def _scored_rows(errors: Array, start: int, stop: int | None) -> NDArray[np.intp]:
    rows = np.arange(len(errors))[start:stop]
    rows = rows[~np.isnan(errors[rows]).any(axis=1)]
    if not rows.size:
        raise ValueError(f"no valid row to score between start={start} and stop={stop}")
    return rows


def rmse(
    estimate: Estimate | ArrayLike,
    truth: Trajectory | ArrayLike,
    *,
    start: int = 0,
    stop: int | None = None,
    states: Indices | None = None,
    angles: Indices = (),
) -> float:
    r"""The root mean square of the error's length, :math:`\sqrt{\text{mean}_k \|e_k\|^2}`.

    Rows that are not valid are left out. To compare estimators fairly, give them one ``start``.

    Parameters
    ----------
    estimate : Estimate or array_like, (T, states)
    truth : Trajectory or array_like, (T, states)
    start, stop : int, optional
        Score the rows ``start:stop``.
    states : int or list of int, optional
        Score these states only. A length adds states in their own units, so score them one by
        one where those differ.
    angles : int or list of int, optional
        The states that are angles in radians: an error of 2π in those is none.

    Examples
    --------
    >>> kc.rmse([[3, 4], [3, 4]], [[0, 0], [0, 0]])
    5.0
    """
    errors = _errors(estimate, truth, angles)
    if states is not None:
        errors = errors[:, np.atleast_1d(states)]
    return float(np.sqrt(np.mean(np.sum(errors[_scored_rows(errors, start, stop)] ** 2, axis=1))))


def nees(
    estimate: Estimate,
    truth: Trajectory | ArrayLike,
    *,
    start: int = 0,
    stop: int | None = None,
    angles: Indices = (),
) -> float:
    r"""The mean of :math:`e_k^\top P_k^{-1} e_k`: the number of states, if ``P`` is honest.

    It is infinite if a state errs whose variance is zero.

    Parameters
    ----------
    estimate : Estimate
    truth : Trajectory or array_like, (T, states)
    start, stop : int, optional
        Score the valid rows among ``start:stop``.
    angles : int or list of int, optional
        The states that are angles in radians: an error of 2π in those is none.

    Examples
    --------
    >>> model = kc.LinearModel(A=0.9, C=1, Q=1, R=1)
    >>> run = model.simulate(x0=0, steps=5000, seed=0)
    >>> round(kc.nees(kc.KalmanFilter(model, x0=0, P0=0).run(run.y), run), 1)
    1.0
    """
    checks.instance("estimate", estimate, Estimate)
    if estimate.P is None:
        raise ValueError("estimate has no covariance P, which the NEES needs")
    errors = _errors(estimate, truth, angles)
    rows = _scored_rows(errors, start, stop)
    P, errors, size = estimate.P[rows], errors[rows], np.abs(estimate.x[rows]).max(axis=0)
    certain = np.diagonal(P, 0, 1, 2) <= (1e-15 * size) ** 2
    if (certain & (np.abs(errors) > 1e-9 * size)).any():
        return np.inf
    scale = np.where(certain, np.inf, deviations(P))  # Correlations have no units.
    values, vectors = np.linalg.eigh(P / scale[:, :, None] / scale[:, None, :])
    along = np.einsum("ki,kij->kj", errors / scale, vectors)
    return float(np.sum(along**2 / values.clip(1e-15)) / len(rows))


def recovery_time(
    estimate: Estimate | ArrayLike,
    truth: Trajectory | ArrayLike,
    *,
    threshold: float,
    start: int = 0,
    angles: Indices = (),
) -> float:
    """The samples from ``start`` until the error's length stays below ``threshold`` for good.

    It is infinite if the error is not below the threshold in the last row. A row that is not
    valid counts as not below it, and one whose truth is not known is passed over.

    Parameters
    ----------
    estimate : Estimate or array_like, (T, states)
    truth : Trajectory or array_like, (T, states)
    threshold : float
    start : int, optional
    angles : int or list of int, optional
        The states that are angles in radians: an error of 2π in those is none.

    Examples
    --------
    >>> kc.recovery_time([9, 5, 0.5, 2, 0.1, 0.1], [0] * 6, threshold=1)
    4.0
    """
    errors = _errors(estimate, truth, angles)
    known = ~np.isnan(true_states(truth, errors)[start:]).any(axis=1)
    if not known.any():
        raise ValueError(f"start={start} is past the last row whose truth is known")
    rows = np.flatnonzero(known)
    above = rows[~(np.linalg.norm(errors[start:][known], axis=1) < threshold)]
    return np.inf if rows[-1] in above else float(above.max(initial=-1) + 1)


class Whiteness(NamedTuple):
    """The result of `whiteness`."""

    correlation: Array  #: The autocorrelation at lags 1, 2, ..., as (lags, channels).
    bound: Array  #: Per channel, the band that holds 95% of a white sequence's correlations.
    outside: Array  #: Per channel, the share of lags outside the band.
    white: bool  #: Whether chance explains the correlations of every channel.


def _autocorrelation(e: Array, lags: int) -> Array:
    e = e / np.abs(e).max(axis=0).clip(np.finfo(float).tiny)
    power = np.sum(e * e, axis=0).clip(np.finfo(float).tiny)
    return np.array([np.sum(e[k:] * e[:-k], axis=0) for k in range(1, lags + 1)]) / power


def _huge(e: Array) -> NDArray[np.bool_]:
    """The cells far above four in five of their channel. For Gaussian noise that is 6.4σ."""
    size = np.abs(e)
    usual = [np.quantile(c[c > 0], 0.8, method="lower") if (c > 0).any() else 0 for c in size.T]
    return size / 5 > usual


def whiteness(residual: ArrayLike, lags: int = 20) -> Whiteness:
    r"""Test a residual for whiteness: equations (15)-(17) of Crassidis and Markley.

    Each autocorrelation of white noise lies within :math:`1.96/\sqrt N` with probability 0.95.
    One lag in twenty falls outside by chance, so ``white`` judges them together: it is False
    when :math:`N \sum \rho^2` passes the 99th percentile of its :math:`\chi^2` distribution
    (Box and Pierce's test). As in (15), the mean is not removed: a biased residual is not white.

    A few huge residuals, as after a vague prior, shrink every correlation. So the rest must pass
    the test too, and a warning says so if only they fail it.

    Parameters
    ----------
    residual : array_like, (T, channels)
        NaN cells are left out, so a lag counts the samples that a channel has.
    lags : int, optional

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=1000)
    >>> kc.whiteness(noise).white, kc.whiteness(noise.cumsum()).white
    (True, False)
    """
    from scipy.special import chdtri

    e = checks.series("residual", residual, gaps=True)
    samples = (~np.isnan(e)).sum(axis=0)
    if samples.min() <= checks.count("lags", lags):
        raise ValueError(f"residual needs more than lags={lags} samples, got {samples.min()}")
    closed_up = np.argsort(np.isnan(e), axis=0, kind="stable")
    huge = _huge(e)
    correlation, of_rest = (
        _autocorrelation(np.nan_to_num(np.take_along_axis(part, closed_up, axis=0)), lags)
        for part in (e, np.where(huge, 0.0, e))
    )
    white, rest_white = (
        samples * np.sum(rho**2, axis=0) < chdtri(lags, 0.01) for rho in (correlation, of_rest)
    )
    if white.all() and not rest_white.all():
        rows = np.flatnonzero(huge[:, ~rest_white].any(axis=1))
        warn(
            f"{len(rows)} huge residual(s), first in row {rows[0]}, swamp the correlations. The "
            "rest are not white. Leave out the start-up, or set outliers to NaN"
        )
    bound, white = 1.96 / np.sqrt(samples), (white & rest_white).all()
    return Whiteness(correlation, bound, (np.abs(correlation) > bound).mean(axis=0), bool(white))


def running_covariance(residual: ArrayLike) -> Array:
    r"""The covariance of the first ``k + 1`` rows, for every ``k``: Crassidis and Markley's (18).

    The last entry is the left side of their covariance constraint (14),
    :math:`\frac1N \sum_k (e_k - \bar e)(e_k - \bar e)^\top \approx R`.

    Parameters
    ----------
    residual : array_like, (T, channels)
        A row with a NaN is passed over.

    Returns
    -------
    ndarray, (T, channels, channels)

    Examples
    --------
    >>> kc.running_covariance([1, 3, 5]).ravel().round(3).tolist()
    [0.0, 1.0, 2.667]
    """
    e = checks.series("residual", residual, gaps=True)
    whole = ~np.isnan(e).any(axis=1, keepdims=True)
    if not whole.any():
        raise ValueError("residual has a NaN in every row: take its channels one at a time")
    e = np.where(whole, e - e[whole.argmax()], 0.0)
    seen = whole.cumsum(axis=0).clip(1)
    mean = e.cumsum(axis=0) / seen
    # Summing the increments of (18a) gives every step of the recursion at once.
    change = np.where(whole, e - np.vstack([mean[:1], mean[:-1]]), 0.0)
    increments = np.einsum("ki,kj->kij", change * (seen - 1) / seen, change)
    return increments.cumsum(axis=0) / seen[:, :, None]
