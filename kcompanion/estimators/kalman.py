"""Kalman filters and predictors for linear models, lifted ones included."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import Array, Indices
from ..kernels.jit import kernel
from ..kernels.records import record
from ..lifting.dictionary import lifting
from ..lifting.edmd import LiftedModel, noise_root
from ..models.linear import LinearModel
from .base import Estimator
from .contract import Results, Samples
from .gaussian import Belief, Readout, update
from .linear import Prediction, System, next_mean, next_root, output_mean, output_root


@record
class Constants:
    system: System
    readout: Readout


@kernel
def _kalman(
    given: Constants, belief: Belief, ahead: Prediction, samples: Samples, results: Results
) -> int:
    system = given.system
    for k in range(len(samples.y)):
        if belief.started:
            next_mean(system, belief.mean, belief.held, belief.x)
            next_root(system, belief, ahead)
        output_mean(system, belief.x, samples.u[k], belief.mean)
        output_root(system, belief)
        if not update(belief, given.readout, samples, results, k):
            return k
    return len(samples.y)


class LinearKalman(Estimator):
    """The Kalman recursion on any linear system, showing some ``entries`` of its state."""

    _kernel = _kalman
    _has_residual, _predictor = True, False

    def _setup(
        self,
        system: System,
        entries: ArrayLike,
        x0: Array,
        root: Array,
        *,
        states: int | Sequence[object],
        dt: float | None,
        angles: Indices,
    ) -> None:
        (m, inputs), belief = system.D.shape, system.belief(x0, root)
        readout = Readout(np.asarray(entries), self._predictor)
        Estimator.__init__(
            self, Constants(system, readout), belief, work=system.prediction(),
            states=states, outputs=m, inputs=inputs, dt=dt, angles=angles,
        )  # fmt: skip


class KalmanFilter(LinearKalman):
    r"""The Kalman filter: the best estimate of ``x[k]`` from ``y[0..k]`` for a linear model.

    .. math:: K = P C^\top (C P C^\top + R)^{-1}, \qquad \hat x \leftarrow \hat x + K (y - C \hat x)

    It propagates a square root of P, so Q, R and P0 may all be singular.

    Parameters
    ----------
    model : LinearModel
    x0, P0 : array_like
        The mean and covariance of ``x[0]`` before ``y[0]`` is seen.
    angles : list of int, optional
        The outputs that are angles.

    Examples
    --------
    >>> model = kc.LinearModel(A=[[1, 1], [0, 1]], C=[1, 0], Q=0, R=1e-6)
    >>> kc.KalmanFilter(model, x0=[0, 0], P0=10).run([0, 2, 4]).x[-1].round(3).tolist()
    [4.0, 2.0]
    """

    def __init__(
        self, model: LinearModel, x0: ArrayLike, P0: ArrayLike, *, angles: Indices = ()
    ) -> None:
        checks.instance("model", model, LinearModel)
        n = len(model.A)
        x0, root = checks.vector("x0", x0, n), checks.root(checks.covariance("P0", P0, n))
        self._setup(
            System.of_model(model), range(n), x0, root, states=n, dt=model.dt, angles=angles
        )


class KalmanPredictor(KalmanFilter):
    """The Kalman predictor: the best estimate of ``x[k]`` from ``y[0..k-1]``. Row 0 is ``x0``.

    Parameters
    ----------
    model, x0, P0, angles
        As for `KalmanFilter`.

    Examples
    --------
    >>> model = kc.LinearModel(A=[[1, 1], [0, 1]], C=[1, 0], Q=0, R=1e-6)
    >>> kc.KalmanPredictor(model, x0=[0, 0], P0=10).run([0, 2, 99]).x[-1].round(3).tolist()
    [4.0, 2.0]
    """

    _predictor = True


class KoopmanKalmanFilter(LinearKalman):
    r"""A Kalman filter on a lifted linear model.

    It starts from the lifted guess :math:`\varphi(x_0)` with covariance :math:`L P_0 L^\top`,
    where L is the dictionary's Jacobian at :math:`x_0`. Afterwards it treats the lifted
    coordinates as free, although they are functions of the state.

    Parameters
    ----------
    lifted : LiftedModel
        From `edmd`.
    x0, P0 : array_like
        The mean and covariance of the state itself, not of the lifted state.
    Qv, R : scalar, diagonal or matrix, optional
        As for `KoopmanFIRFilter`.
    angles : list of int, optional
        The outputs that are angles.

    Examples
    --------
    >>> model = kc.LinearModel(A=0.9, C=1, Q=0.1, R=1)
    >>> run = model.simulate(x0=0, steps=2000, seed=0)
    >>> lifted = kc.edmd(kc.Monomials(1, degree=2), [run])
    >>> round(kc.rmse(kc.KoopmanKalmanFilter(lifted, x0=0, P0=1).run(run.y), run), 1)
    0.5
    """

    def __init__(
        self,
        lifted: LiftedModel,
        x0: ArrayLike,
        P0: ArrayLike,
        *,
        Qv: ArrayLike | None = None,
        R: ArrayLike | None = None,
        angles: Indices = (),
    ) -> None:
        checks.instance("lifted", lifted, LiftedModel)
        dictionary = lifted.dictionary
        n, N = len(dictionary.symbols), len(dictionary)
        x0 = checks.vector("x0", x0, n)
        root = np.zeros((N, N))
        root[:, :n] = dictionary.jacobian([x0])[0] @ checks.root(checks.covariance("P0", P0, n))
        system = System.of(lifted.A, lifted.B, lifted.C, lifted.D, noise_root(lifted, Qv, R))
        self._setup(
            system, lifting(dictionary).state_rows, dictionary([x0])[0], root,
            states=dictionary.symbols, dt=lifted.dt, angles=angles,
        )  # fmt: skip
