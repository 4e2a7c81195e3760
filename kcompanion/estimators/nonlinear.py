"""The extended and unscented Kalman filters, in square-root form."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import Indices
from ..kernels.algebra import multiply, wrap
from ..kernels.intrinsics import reshaped
from ..kernels.jit import block, kernel
from ..kernels.records import Function, Mask, Matrix, Vector, record
from ..kernels.roots import triangularize
from ..kernels.vectors import combine, copy
from ..models.discrete import DiscreteModel, as_discrete, equations, flow_time
from ..models.integrate import Flow, advance
from ..models.linear import LinearModel
from .base import Estimator
from .contract import Results, Samples
from .gaussian import Belief, Readout, update
from .linear import Prediction


@record
class Noisy:
    """f or h, with its noise."""

    function: Function
    flow_time: float  # Zero for a map.
    noise: Matrix  # A root of the noise's covariance.
    additive: bool


@record
class Spread:
    """Where the sigma points lie, and the weight that their curvature gets."""

    distance: float
    adjustment: float


@record
class Constants:
    f: Noisy
    h: Noisy
    f_spread: Spread
    h_spread: Spread
    readout: Readout


@record
class Work:
    point: Vector  # The argument of f or h.
    centre: Vector  # Its value at the mean, and for the EKF its Jacobians.
    plus: Vector
    minus: Vector
    no_angles: Mask
    flow: Flow
    ahead: Prediction


@block
def _linearize(
    g: Noisy, x: Vector, root: Matrix, u: Vector, mean: Vector, rows: Matrix, work: Work
) -> None:
    """The mean of g(x), and a root [J · root, noise] of its covariance, to first order."""
    size, n, width = len(mean), len(x), root.shape[1]
    copy(work.point, x, n)  # The identity follows it, for the start of a flow's Jacobian.
    advance(g.function, g.flow_time, work.point, u, work.centre, work.flow)
    copy(mean, work.centre, size)
    multiply(rows, reshaped(work.centre[size:], size, n), root, width)
    by_noise = reshaped(work.centre[size * (1 + n) :], size, len(g.noise))
    for i in range(size):
        if g.additive:
            copy(rows[i, width:], g.noise[i], g.noise.shape[1])
        else:
            combine(rows[i, width:], by_noise[i], g.noise, g.noise.shape[1])


@kernel
def _extended(
    given: Constants, belief: Belief, work: Work, samples: Samples, results: Results
) -> int:
    m, ahead = len(samples.angles), work.ahead
    outputs, filtered, filtered_root = belief.mean[:m], belief.mean[m:], belief.rows[m:]
    for k in range(len(samples.y)):
        if belief.started:  # x ← f(x), P ← F P Fᵀ + Q
            _linearize(given.f, filtered, filtered_root, belief.held, belief.x, ahead.rows, work)
            triangularize(belief.root, ahead.rows, ahead.rows.shape[1], ahead.gains)
        # ŷ = h(x), cov(y) = H P Hᵀ + R
        _linearize(given.h, belief.x, belief.root, samples.u[k], outputs, belief.rows, work)
        if not update(belief, given.readout, samples, results, k):
            return k
    return len(samples.y)


@block
def _sigma_point(g: Noisy, x: Vector, root: Matrix, pair: int, step: float, point: Vector) -> None:
    """The mean, moved along one column of the state's root or of the noise's."""
    n = len(x)
    for i in range(n):
        point[i] = x[i] + (step * root[i, pair] if 0 <= pair < n else 0.0)
    if not g.additive:
        for i in range(len(g.noise)):
            point[n + i] = step * g.noise[i, pair - n] if pair >= n else 0.0


@block
def _unscented_transform(
    g: Noisy,
    spread: Spread,
    angles: Mask,
    x: Vector,
    root: Matrix,
    u: Vector,
    mean: Vector,
    rows: Matrix,
    work: Work,
) -> None:
    """The mean of g(x), and a root of its covariance, from sigma points.

    Each pair of points gives two columns: its slope, and its curvature, which is adjusted so that
    the centre point needs no column and no negative weight.
    """
    n, size, distance = len(x), len(mean), spread.distance
    pairs = n if g.additive else n + g.noise.shape[1]
    for index in range(-1, 2 * pairs):  # The centre, then plus and minus for each pair.
        pair, second = index >> 1, index & 1
        _sigma_point(g, x, root, pair, -distance if second else distance, work.point)
        out = work.centre if index < 0 else work.minus if second else work.plus
        advance(g.function, g.flow_time, work.point, u, out, work.flow)
        if index > 0 and second:
            for i in range(size):
                up, down = work.plus[i] - work.centre[i], work.minus[i] - work.centre[i]
                if angles[i]:
                    up, down = wrap(up), wrap(down)
                rows[i, pair] = (up - down) * (0.5 / distance)
                rows[i, pairs + pair] = (up + down) * (0.5 / distance)
    for i in range(size):
        bend = 0.0
        for pair in range(pairs):
            bend += rows[i, pairs + pair]
        mean[i] = work.centre[i] + bend / distance
        for pair in range(pairs):
            rows[i, pairs + pair] += spread.adjustment * bend
        if g.additive:
            copy(rows[i, 2 * n :], g.noise[i], g.noise.shape[1])


@kernel
def _unscented(
    given: Constants, belief: Belief, work: Work, samples: Samples, results: Results
) -> int:
    m, ahead, root = len(samples.angles), work.ahead, belief.root
    outputs, filtered, filtered_root = belief.mean[:m], belief.mean[m:], belief.rows[m:]
    for k in range(len(samples.y)):
        if belief.started:
            triangularize(root, filtered_root, filtered_root.shape[1], ahead.gains)
            _unscented_transform(
                given.f, given.f_spread, work.no_angles, filtered, root, belief.held,
                belief.x, ahead.rows, work,
            )  # fmt: skip
            triangularize(root, ahead.rows, ahead.rows.shape[1], ahead.gains)
        _unscented_transform(
            given.h, given.h_spread, samples.angles, belief.x, root, samples.u[k],
            outputs, belief.rows, work,
        )  # fmt: skip
        if not update(belief, given.readout, samples, results, k):
            return k
    return len(samples.y)


class _NonlinearKalman(Estimator):
    _has_residual = True

    def _setup(
        self,
        model: DiscreteModel,
        x0: ArrayLike,
        P0: ArrayLike,
        angles: Indices,
        spreads: list[Spread] | None,
    ) -> None:
        n, m, inputs, time = len(model.x), len(model.h), len(model.u), flow_time(model)
        F, H = equations(model)
        if spreads:
            functions = F.value, H.value
        else:
            functions = F.variation if time else F.linearization, H.linearization
        f = Noisy(functions[0], time, F.noise_gain @ checks.root(model.Q), F.additive)
        h = Noisy(functions[1], 0.0, H.noise_gain @ checks.root(model.R), H.additive)

        def columns(g: Noisy, before: int) -> int:
            noises = g.noise.shape[1]
            return before + noises if not spreads else 2 * n + noises * (1 if g.additive else 2)

        root = np.linalg.qr(checks.root(checks.covariance("P0", P0, n)).T).R.T
        belief = Belief.start(checks.vector("x0", x0, n), root, m, inputs, columns(h, n))
        width, longest = belief.rows.shape[1], max(n, m) * (1 + n + len(f.noise) + len(h.noise))
        point = np.zeros(longest)
        point[n : n + n * n : n + 1] = 1.0
        work = Work(
            point, centre=np.zeros(longest), plus=np.zeros(longest), minus=np.zeros(longest),
            no_angles=np.zeros(n, bool),
            flow=Flow.room(n if spreads else n + n * n),
            ahead=Prediction(np.zeros((n, columns(f, width))), np.zeros(n)),
        )  # fmt: skip
        f_spread, h_spread = spreads or [Spread(0.0, 0.0)] * 2
        Estimator.__init__(
            self, Constants(f, h, f_spread, h_spread, Readout(np.arange(n), False)), belief,
            work=work, states=model.x, outputs=m, inputs=inputs, dt=model.dt, angles=angles,
        )  # fmt: skip


class ExtendedKalmanFilter(_NonlinearKalman):
    r"""The extended Kalman filter: a Kalman filter on the model linearised at the estimate.

    .. math:: P \leftarrow F P F^\top + Q, \qquad F = \partial f / \partial x |_{\hat x}

    Parameters
    ----------
    model : DiscreteModel or LinearModel
    x0, P0 : array_like
        The mean and covariance of ``x[0]`` before ``y[0]`` is seen.
    angles : list of int, optional
        The outputs that are angles.

    Examples
    --------
    >>> x = sp.Symbol("x")
    >>> model = kc.DiscreteModel(x=[x], f=[x], h=[x**2], Q=1e-2, R=1e-2)
    >>> kc.ExtendedKalmanFilter(model, x0=1, P0=1).run([4.0] * 20).x[-1].round(3).tolist()
    [2.0]
    """

    _kernel = _extended

    def __init__(
        self,
        model: DiscreteModel | LinearModel,
        x0: ArrayLike,
        P0: ArrayLike,
        *,
        angles: Indices = (),
    ) -> None:
        self._setup(as_discrete(model), x0, P0, angles, None)


class UnscentedKalmanFilter(_NonlinearKalman):
    r"""The unscented Kalman filter, which passes sigma points through the model.

    .. math:: \hat x \pm \alpha \sqrt{n + \kappa}\, (\text{columns of the Cholesky factor of } P)

    The points are drawn afresh for the measurement. Noise that is not additive gets its own.

    Parameters
    ----------
    model : DiscreteModel or LinearModel
    x0, P0 : array_like
        The mean and covariance of ``x[0]`` before ``y[0]`` is seen.
    alpha, beta, kappa : float, optional
        The parameters of the scaled unscented transform.
    angles : list of int, optional
        The outputs that are angles.

    Examples
    --------
    >>> x = sp.Symbol("x")
    >>> model = kc.DiscreteModel(x=[x], f=[x], h=[x**2], Q=1e-2, R=1e-2)
    >>> kc.UnscentedKalmanFilter(model, x0=1, P0=1).run([4.0] * 20).x[-1].round(2).tolist()
    [2.0]
    """

    _kernel = _unscented

    def __init__(
        self,
        model: DiscreteModel | LinearModel,
        x0: ArrayLike,
        P0: ArrayLike,
        *,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
        angles: Indices = (),
    ) -> None:
        model = as_discrete(model)
        alpha, beta = checks.positive("alpha", alpha), checks.positive("beta", beta, or_zero=True)
        kappa = float(checks.vector("kappa", kappa, 1)[0])
        spreads = []
        for function, noise in zip(equations(model), (model.w, model.v)):
            pairs = len(model.x) + (0 if function.additive else len(noise))
            variance = alpha**2 * (pairs + kappa)
            if variance <= 0 or alpha**2 * kappa + beta * pairs < 0:
                raise ValueError(
                    f"kappa={kappa} is too negative for alpha={alpha} and beta={beta}: "
                    "the covariance could become indefinite"
                )
            stretch = math.sqrt((alpha**2 * kappa + beta * pairs) / variance)
            spreads.append(Spread(math.sqrt(variance), (stretch - 1) / pairs))
        self._setup(model, x0, P0, angles, spreads)
