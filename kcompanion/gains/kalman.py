"""The steady-state Kalman gain for a lifted model whose remainder is taken as noise."""

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.assignment import checked
from ..core.errors import InfeasibleError, warn
from ..core.scaling import deviations
from ..lifting.gedmd import Generator
from .certificate import Design, certify, hidden_mode
from .riccati import solve_riccati


def kalman_design(generator: Generator, R: ArrayLike, *, correlation_time: float = 1.0) -> Design:
    r"""A gain that treats the remainder as white noise of its measured covariance.

    .. math:: A X + X A^\top - X C^\top R^{-1} C X + \tau Q = 0, \qquad L = X C^\top R^{-1}

    Unlike Ye and Tang's designs, it does not depend on the units of x or y, and it weighs the
    sensor's noise. It bounds no worst case in advance, but passes the same check, which measures
    its ``rate`` and ``l2_gain``.

    The remainder must stand in for the process noise too. That of `gedmd_from_runs` does. Exact
    rates hold none, so with `gedmd` the gain may be too small: raise τ, or add to ``generator.Q``.

    Parameters
    ----------
    generator : Generator
        With the ``Q`` and ``scale`` that `gedmd` measures.
    R : scalar, diagonal or matrix
        The density of the sensor's noise: its covariance times the sample time. A larger one
        gives a smaller gain. Tune it: with a precise sensor, that value can forget a wrong start
        very slowly.
    correlation_time : float, optional
        τ, which turns the remainder's covariance into a density. It is in the model's unit of
        time, so scale it with that unit. Only its ratio to R matters.

    Raises
    ------
    InfeasibleError
        If y cannot see an unstable mode.

    Warns
    -----
    KcompanionWarning
        If the model has no remainder, so that the gain all but ignores y.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 50)
    >>> generator = kc.gedmd(kc.Monomials(1, 1), x=x, xdot=-x - x**3, y=x)
    >>> kc.kalman_design(generator, R=1e-4).L.round(1).tolist()
    [[14.5]]
    """
    generator = checked("generator", generator, Generator)
    if generator.Q is None or generator.scale is None:
        raise ValueError("generator has no Q and scale, which gedmd measures: give it both")
    R = checks.covariance("R", R, len(generator.C), definite=True)
    tau = checks.positive("correlation_time", correlation_time)
    # A constant function is known, and needs no gain. The others are taken in units of their size.
    free = np.array([bool(e.free_symbols) for e in generator.dictionary.expressions])
    size, sensor, both = generator.scale[free], deviations(R), np.ix_(free, free)
    A = generator.A[both] * size / size[:, None]
    C = generator.C[:, free] * size / sensor[:, None]
    # An exact model has no remainder, and its Kalman gain would ignore y.
    least = 1e-10 * (np.linalg.norm(A, 2) ** 2 or tau**-2) * np.eye(len(A))
    Q = tau * (generator.Q[both] / np.outer(size, size) + least)
    if (np.diag(generator.Q)[free] <= np.diag(least) * size**2).all():
        warn(
            "the model has no remainder, so its Kalman gain all but ignores y. Learn from runs "
            "with gedmd_from_runs, or add the process noise to generator.Q"
        )
    weighted = np.linalg.solve(R / np.outer(sensor, sensor), C)
    try:
        X = solve_riccati(A, -C.T @ weighted, Q)
        if X is None:
            raise InfeasibleError("the Riccati equation has no stabilising solution")
        gain, P = X @ weighted.T, np.linalg.inv(X)
        L = np.zeros(generator.C.T.shape)
        L[free], P = gain * size[:, None] / sensor, (P + P.T) / 2 / np.outer(size, size)
        measured = certify(
            generator.A[both], generator.C[:, free], L[free], P, generator.T[:, free]
        )
    except InfeasibleError as error:
        cause = hidden_mode(generator.A[both], generator.C[:, free], scale=size) or "try a larger R"
        raise InfeasibleError(f"no Kalman design: {error}; {cause}") from None
    return Design(L, P, "kalman", *measured)
