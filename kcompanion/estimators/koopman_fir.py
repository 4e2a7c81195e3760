"""The Koopman FIR filter of Pan, Huang and Liu. Equation numbers are theirs.

A window takes three weighted least-squares fits of its first state: the linear start (22), the
Gauss-Newton steps (20), and the one that gives the gain (30). `folding` prepares all three, so
that here each is a few small products. A missing sample becomes one more unknown in each fit,
which is the same as deleting its row.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import Indices
from ..kernels.algebra import add_product, all_finite
from ..kernels.intrinsics import call
from ..kernels.jit import block, kernel, routine
from ..kernels.least_squares import LeastSquares, add_effects, solve
from ..kernels.records import Function, Integers, Matrix, Vector, record
from ..kernels.vectors import LANES, add_scaled, combine, copy, fill
from ..lifting.dictionary import lifting
from ..lifting.edmd import LiftedModel, noise_root
from .base import Estimator
from .contract import Results, Samples, not_valid
from .folding import Fit, Folded, fold
from .window import Window, check_horizon, slide


@record
class Constants:
    horizon: int
    iterations: int
    lift: Function
    identity: Matrix  # The slopes and value at zero of the state itself, as `lift` would give.
    folded: Folded


@record
class Work:
    window: Vector  # y with zero in its gaps, then u, then a 1 that carries the offsets.
    gaps: Integers  # Where they are,
    missing: int  # and how many.
    data: Vector  # The window, whitened for the current fit,
    equations: int  # and how many of its entries matter.
    first: Vector  # The estimate of the window's first state.
    lifted: Matrix  # The dictionary's slopes there, by each state, and last its value.
    fit: LeastSquares  # The unknowns are the missing samples, then a step of the first state.
    effects: Matrix  # Of each unknown on the estimate.


@block
def _gather(window: Window, work: Work) -> None:
    size = len(window.y)
    copy(work.window, window.y, size)
    copy(work.window[size:], window.u, len(window.u))
    work.missing = 0
    if not all_finite(window.y):
        for i in range(size):
            if math.isnan(window.y[i]):
                work.window[i], work.gaps[work.missing] = 0.0, i
                work.missing += 1


@routine
def _whiten(fit: Fit, work: Work) -> None:
    """Without gaps, the equations that do not depend on the state can be left out."""
    work.equations = fit.whiten.shape[1] if work.missing else fit.design.shape[1]
    combine(work.data, work.window[: len(fit.whiten)], fit.whiten, work.equations)


@routine
def _regress(fit: Fit, tangent: Matrix, work: Work) -> bool:
    """Fit the data by the gaps and by a step along ``tangent``. Returns whether that is unique."""
    rows, g, equations, rank = work.fit.rows, work.missing, work.equations, fit.design.shape[1]
    for j in range(g):
        for i in range(equations):
            rows[j, i] = -fit.whiten[work.gaps[j], i]
    for j in range(len(tangent)):
        combine(rows[g + j], tangent[j], fit.design, rank)
        fill(rows[g + j, rank:], 0.0, equations - rank)
    unknowns = g + len(work.first)
    for i in range(equations):  # The residual (19a).
        rows[unknowns, i] = work.data[i] - rows[unknowns, i]
    return solve(work.fit, unknowns, equations)


@block
def _first_state(given: Constants, work: Work) -> bool:
    """Solve (18): the linear start (22), then Gauss-Newton steps (20)."""
    folded, first, step = given.folded, work.first, work.fit.solution[work.missing :]
    _whiten(folded.start, work)
    if not _regress(folded.start, given.identity, work):
        return False
    copy(first, step, len(first))
    _whiten(folded.refine, work)
    for _ in range(given.iterations):
        call(given.lift, first, first, work.lifted)  # (21b)
        if not _regress(folded.refine, work.lifted, work):
            return False
        add_scaled(first, 1.0, step, len(first))
    return True


@block
def _apply_gain(given: Constants, work: Work, x: Vector, P: Matrix) -> bool:
    """The estimate (29) and its covariance (27).

    The gain (30a) is a direct part, plus a fit along the tangent that makes it unbiased, (25).
    """
    folded, effects, n, g = given.folded, work.effects, len(x), work.missing
    call(given.lift, work.first, work.first, work.lifted)  # (24)
    _whiten(folded.final, work)
    if not _regress(folded.final, work.lifted, work):
        return False
    fill(x, 0.0, n)
    add_product(x, folded.direct, work.window)
    add_product(x, folded.remainder, work.lifted[n])  # (30b)
    for i in range(n):
        copy(P[i], folded.floor[i], n)
        fill(effects[g + i], 0.0, n)
        add_product(effects[g + i], folded.remainder, work.lifted[i])
        for j in range(g):
            effects[j, i] = folded.direct[i, work.gaps[j]]
    return add_effects(x, P, effects[: g + n], work.fit)


@kernel
def _koopman_fir(
    given: Constants, window: Window, work: Work, samples: Samples, results: Results
) -> int:
    for k in range(len(samples.y)):
        x, P = results.x[k], results.P[k]
        slide(window, samples.y[k], samples.u[k], samples.angles)
        _gather(window, work)
        enough = window.seen >= given.horizon and len(window.y) - work.missing >= len(x)
        if not (enough and _first_state(given, work) and _apply_gain(given, work, x, P)):
            not_valid(results, k)
        elif not all_finite(x):
            return k
    return len(samples.y)


class KoopmanFIRFilter(Estimator):
    r"""The Koopman FIR filter: the state from the last ``horizon`` samples and nothing else.

    It fits the window's first state by Gauss-Newton, then applies the gain of least variance
    among those that are unbiased along the dictionary's tangent there:

    .. math:: \hat x_k = \Lambda_k Y + \mu_k, \qquad (T \bar A - \Lambda_k C_\ell) L = 0 .

    It needs no initial guess, and forgets a fault after ``horizon`` samples. The first
    ``horizon - 1`` rows are not valid. A window with gaps is solved exactly from the samples
    that it has, or is not valid if they are too few. See :doc:`/book/chapters/pan`.

    Parameters
    ----------
    lifted : LiftedModel
        From `edmd`.
    horizon : int
        Samples in the window. Times the number of outputs, at most 2,000.
    alpha : float, optional
        The share, from 0 to 1, of the global linearisation error that the local one is
        assumed to keep.
    iterations : int, optional
        Gauss-Newton steps.
    Qv : scalar, diagonal or matrix, optional
        Replaces the covariance of the known noise ``v`` of the training data.
    R : scalar, diagonal or matrix, optional
        Adds sensor noise that the training data lacked.
    angles : list of int, optional
        The outputs that are angles. They are unwrapped from their first sample on.

    Examples
    --------
    >>> model = kc.LinearModel(A=0.9, C=1, Q=0.1, R=1)
    >>> run = model.simulate(x0=0, steps=2000, seed=0)
    >>> lifted = kc.edmd(kc.Monomials(1, degree=2), [run])
    >>> kc.KoopmanFIRFilter(lifted, horizon=20).run(run.y)
    Estimate(2000 rows of x1; 1981 valid)
    """

    _kernel = _koopman_fir

    def __init__(
        self,
        lifted: LiftedModel,
        horizon: int,
        alpha: float = 0.1,
        iterations: int = 1,
        Qv: ArrayLike | None = None,
        R: ArrayLike | None = None,
        *,
        angles: Indices = (),
    ) -> None:
        checks.instance("lifted", lifted, LiftedModel)
        (m, inputs), states = lifted.D.shape, lifted.dictionary.symbols
        self.horizon = check_horizon(horizon, m)
        if checks.positive("alpha", alpha, or_zero=True) > 1:
            raise ValueError(f"alpha must lie between 0 and 1, got {alpha}")
        if horizon * m < len(states):
            raise ValueError(
                f"horizon={horizon} is too short: {len(states)} states from {m} output(s) "
                f"need at least {math.ceil(len(states) / m)}"
            )
        iterations = checks.count("iterations", iterations, least=0)
        with np.errstate(over="ignore", invalid="ignore"):
            folded = fold(lifted, self.horizon, alpha, noise_root(lifted, Qv, R))
        n, size, lift = len(states), self.horizon * m, lifting(lifted.dictionary).linearization
        work = Work(
            window=np.ones(self.horizon * (m + inputs) + 1), gaps=np.zeros(size, int), missing=0,
            data=np.zeros(size + LANES), equations=0, first=np.zeros(n),
            lifted=np.zeros((n + 1, len(lifted.A))), fit=LeastSquares.room(size, size + LANES),
            effects=np.zeros((size, n)),
        )  # fmt: skip
        super().__init__(
            Constants(self.horizon, iterations, lift, np.eye(n + 1, n), folded),
            Window.empty(self.horizon, m, inputs), work=work,
            states=states, outputs=m, inputs=inputs, dt=lifted.dt, angles=angles,
        )  # fmt: skip
