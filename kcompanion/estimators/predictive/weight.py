"""Find the predictive filter's weight from the covariance constraint."""

import warnings
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks, times
from ...core.checks import Array, Indices
from ...core.data import DivergenceError, Estimate, Trajectory, unpack
from ...core.errors import InfeasibleError, KcompanionWarning, warn
from ...models.continuous import ContinuousModel
from ...models.expansion import Effects
from ..stepper import default_step
from .filter import PredictiveFilter
from .lookahead import look_ahead, loop_doubts


def _lag(residual: Array) -> list[str]:
    if (bias := np.abs(np.nanmean(residual, axis=0)).max()) <= 1:
        return []
    return [
        f"at this weight the estimate lags y by {bias:.3g} noise deviations. The model error has a "
        "steady part: add it to the model, or use a smaller W"
    ]


def _jitter(estimate: Estimate, start: int, hold: bool) -> list[str]:
    """Words for states that change from one sample to the next by as much as they do at all."""
    x = estimate.x[start:]
    spread = x.std(axis=0)
    ringing = (np.diff(x, axis=0).std(axis=0) > spread) & (spread > 1e-12 * np.abs(x).max(axis=0))
    if not ringing.any():
        return []
    return [
        f"at this weight the filter rings: the estimate of {estimate.names[ringing.argmax()]} is "
        "mostly noise from one sample to the next. The covariance constraint tunes only the "
        f"outputs. Try {'hold=False, or ' * hold}a larger W at some cost in the outputs' accuracy"
    ]


@overload
def tune_weight(
    model: ContinuousModel,
    y: Trajectory | ArrayLike,
    u: ArrayLike | None = ...,
    *,
    G: Effects,
    x0: ArrayLike,
    dt: float | None = ...,
    t: ArrayLike | None = ...,
    shape: float = ...,
    start: int | None = ...,
    hold: bool = ...,
    angles: Indices = ...,
) -> float: ...
@overload
def tune_weight(
    model: ContinuousModel,
    y: Trajectory | ArrayLike,
    u: ArrayLike | None = ...,
    *,
    G: Effects,
    x0: ArrayLike,
    dt: float | None = ...,
    t: ArrayLike | None = ...,
    shape: ArrayLike,
    start: int | None = ...,
    hold: bool = ...,
    angles: Indices = ...,
) -> float | Array: ...
def tune_weight(
    model: ContinuousModel,
    y: Trajectory | ArrayLike,
    u: ArrayLike | None = None,
    *,
    G: Effects,
    x0: ArrayLike,
    dt: float | None = None,
    t: ArrayLike | None = None,
    shape: ArrayLike = 1.0,
    start: int | None = None,
    hold: bool = True,
    angles: Indices = (),
) -> float | Array:
    r"""The weight W at which the predictive filter's residual is as large as the sensor noise.

    This is the covariance constraint (14), :math:`\operatorname{cov}(y - \hat y) \approx R`,
    met on average over the channels. The search raises :math:`W = w \cdot \text{shape}` from
    a value that follows the noise, and stops at the first w that meets it. The constraint sees only
    the outputs, so another weight may give a far better d or hidden state.

    Parameters
    ----------
    model, G, x0, dt, hold, angles
        As for `PredictiveFilter`.
    y, u, t
        The log, as for ``run``.
    shape : scalar, diagonal or matrix, optional
        The relative weights of the components of d.
    start : int, optional
        Rows to leave out while the filter settles. By default, the first tenth.

    Returns
    -------
    float or ndarray
        W, in the form in which ``shape`` was given.

    Raises
    ------
    InfeasibleError
        If no weight meets the constraint. The message gives the range of variances reached.

    Warns
    -----
    KcompanionWarning
        If the filter rings or is unstable at that weight, since (14) looks at the outputs only. Or
        if the residual's mean, which (14) leaves out, is larger than the sensor's deviation.

    Examples
    --------
    >>> x = sp.Symbol("x")
    >>> model = kc.ContinuousModel(x=[x], f=[0], h=[x], R=0.01)
    >>> y = np.sin(np.arange(2000) / 20) + np.random.default_rng(0).normal(0, 0.1, 2000)
    >>> W = kc.tune_weight(model, y, G=[1], x0=0, dt=0.05)
    >>> residual = kc.PredictiveFilter(model, G=[1], W=W, x0=0, dt=0.05).run(y).residual
    >>> residual[200:].var().round(4).item()
    0.01
    """
    from scipy.optimize import brentq

    shape = checks.finite("shape", shape)
    y, u, t = unpack(y, u, t)
    probe = PredictiveFilter(model, G, shape, x0, dt, hold=hold, angles=angles)
    R = checks.covariance("R", model.R, len(model.h))
    doubts = times.index_doubts(y, u, t)
    y, x0 = checks.series("y", y, len(model.h), gaps=True), checks.vector("x0", x0, len(model.x))
    u = checks.inputs(u, len(model.u), len(y))
    start = len(y) // 10 if start is None else checks.count("start", start, least=0)
    if (~np.isnan(y[start:])).sum(axis=0).min() < 10:
        raise ValueError(f"y needs at least 10 samples of every channel from row {start} on")
    moments = None if t is None else np.unique(times.increasing(t))
    step = default_step(dt, True) if moments is None else float(np.median(np.diff(moments)))

    def run(exponent: float) -> Estimate:
        estimator = PredictiveFilter(
            model, G, 10**exponent * shape, x0, dt, hold=hold, angles=angles
        )
        with warnings.catch_warnings():  # Most trials are meant to be poor.
            warnings.simplefilter("ignore", KcompanionWarning)
            return estimator.run(y, u, t=t)

    def residual(estimate: Estimate) -> Array:
        """In units of the sensor's deviation."""
        assert estimate.residual is not None
        return estimate.residual[start:] / np.sqrt(np.diag(R))

    def loop(exponent: float, x: Array) -> list[str]:
        rows, W = len(x), 10**exponent * probe.W
        quiet = u[start : start + 1].repeat(rows, axis=0), np.zeros((rows, len(W)))
        return loop_doubts(ahead.poles(x, *quiet, np.full(rows, step), R, W, hold), hold)

    def excess(exponent: float) -> float:
        """The logarithm of residual variance over noise variance."""
        try:
            with np.errstate(over="ignore", divide="ignore"):
                ratio = np.nanvar(residual(run(exponent)), axis=0).mean()
                return float(np.clip(np.log10(ratio), -100, 100))
        except DivergenceError:
            return 100.0

    # At this weight the penalty on d and the pull of one measurement are equal.
    ahead = look_ahead(model, G)
    LS = ahead.typical(x0, step)
    pulls = np.einsum("kij,kij->j", LS, np.linalg.solve(R, LS)) / len(LS)
    weighed = np.diag(probe.W) > 0
    if not pulls[weighed].any():
        raise ValueError("there is no weight to tune: shape is zero, or G vanishes around x0")
    pull = np.mean(pulls[weighed] / np.diag(probe.W)[weighed])
    exponents = np.log10(pull) + np.arange(-4, 12.1, 0.25)
    seen = [excess(exponents[0])]
    for low, high in zip(exponents, exponents[1:]):
        seen.append(excess(high))
        if seen[-2] < 0 <= seen[-1]:
            root = brentq(excess, low, high, xtol=1e-6)
            if abs(excess(root)) < 0.01:  # A jump past an instability is not a root.
                found = run(root)
                doubts += loop(root, found.x[start :: len(y) // 10]) or _jitter(found, start, hold)
                warn(*doubts, *_lag(residual(found)))
                W = 10**root * shape
                return float(W) if W.ndim == 0 else W
    cause = "The variance jumps past R where the filter turns unstable"
    if max(seen) < 0:
        cause = "R is probably too large, or the model needs no correction"
    elif min(seen) > 0:
        cause = "R is probably too small, or the filter lags y at every stable weight"
    if all("unstable" in "".join(loop(exponent, x0[None])) for exponent in exponents[:25:4]):
        cause = "At every weight that follows y, " + loop(exponents[16], x0[None])[0]
    raise InfeasibleError(
        "no weight meets the covariance constraint: the residual variance runs from "
        f"{10 ** min(seen):.3g} to {10 ** max(seen):.3g} times R. {cause}"
    )
