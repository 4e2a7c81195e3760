"""Ye and Tang's observer designs for a lifted model with a sector-bounded remainder."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_continuous_lyapunov

from ..core import checks
from ..core.assignment import checked
from ..core.checks import Array
from ..core.errors import InfeasibleError, warn
from ..lifting.dictionary import Dictionary
from ..lifting.gedmd import Generator, gedmd
from . import riccati
from .certificate import Design, certify, decay_rate, hidden_mode, hinf_norm

METHODS = ("riccati", "lmi")
MARGINS = (0.01, 0.02, 0.05, 0.1, 0.2)
MODERATE = 10.0  # The size of LC, in units of A, that the default margin aims to stay under.
UNITS = "(16) depends on the units of x: try a larger margin, states of size 1, or kalman_design"


def _check(generator: Generator, method: str) -> tuple[Array, Array]:
    generator = checked("generator", generator, Generator)
    checks.choice("method", method, METHODS)
    return generator.A, generator.C


def _state_decays(generator: Generator, alpha: float) -> bool:
    """Whether z decays at the rate α under every remainder in the sector.

    This is all that strict (14) asks: A + αI is then stable, so some L serves the error too.
    """
    identity = np.eye(len(generator.A))
    shifted = generator.A + alpha * identity
    return decay_rate(shifted) > 0 and generator.sector_bound * hinf_norm(shifted, identity) < 1


def largest_decay_rate(generator: Generator, *, method: str = "riccati") -> float:
    r"""The supremum of the rates α for which the LMI (14) is feasible. Zero if there is none.

    (14) holds exactly when :math:`A + \alpha I` is stable and
    :math:`c_r \|(sI - A - \alpha I)^{-1}\|_\infty < 1`, so the output plays no part. The
    norms depend on the units of x. `kalman_design` does not.

    Parameters
    ----------
    generator : Generator
    method : {"riccati", "lmi"}, optional
        Bisect on that condition, or on the LMI itself, which is slower and less sharp.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 20)
    >>> generator = kc.gedmd(kc.Monomials(1, 1), x=x, xdot=-3 * x, y=x, sector_bound=0.5)
    >>> round(kc.largest_decay_rate(generator), 6)
    2.5
    """
    A, C = _check(generator, method)
    low, high = 0.0, decay_rate(A)
    for _ in range(32 if method == "riccati" else 16) if high > 0 else ():
        alpha = (low + high) / 2
        if method == "riccati":
            works = _state_decays(generator, alpha)
        else:
            from . import lmi

            works = lmi.decay_is_feasible(A, C, generator.sector_bound, alpha)
        low, high = (alpha, high) if works else (low, alpha)
    return low


def _no_decay(generator: Generator, alpha: float) -> InfeasibleError:
    if (rate := decay_rate(generator.A)) <= 0:
        cause = f"A has a mode with real part {-rate:.3g}, and (14) needs a stable A; use l2_design"
    elif largest := largest_decay_rate(generator):
        cause = f"the largest feasible alpha is {largest:.6g}"
    else:
        cause = f"the sector bound {generator.sector_bound:.3g} admits no alpha; use l2_design"
    return InfeasibleError(f"no design for alpha={alpha:g}: {cause}")


def _decay_by_riccati(generator: Generator, alpha: float) -> tuple[Array, Array] | None:
    C, identity = generator.C, np.eye(len(generator.A))
    shifted, sector = generator.A + alpha * identity, generator.sector_bound
    X = riccati.solve_riccati(shifted, -C.T @ C, identity)
    if X is None:
        return None
    L = X @ C.T
    Pe = solve_continuous_lyapunov((shifted - L @ C).T, -identity)
    # The state's block of (14) leaves this share of λ = 1 to the error's block.
    share = 1 - (sector * hinf_norm(shifted, identity)) ** 2
    return L, (Pe + Pe.T) / 4 * share / np.linalg.norm(Pe, 2) ** 2


def decay_rate_design(generator: Generator, alpha: float, *, method: str = "riccati") -> Design:
    r"""A gain under which the error decays as :math:`e^{-\alpha t}`, by Ye and Tang's (14).

    (14) leaves L free. The Riccati route takes the Kalman gain of :math:`(A + \alpha I, C)` with
    unit weights. The LMI route takes the smallest solution that keeps half the best margin.
    Both depend on the units of x and y, as (14) does. `kalman_design` does not.

    Parameters
    ----------
    generator : Generator
    alpha : float
    method : {"riccati", "lmi"}, optional

    Raises
    ------
    InfeasibleError
        With the largest feasible α, or the reason that there is none.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 20)
    >>> generator = kc.gedmd(kc.Monomials(1, 1), x=x, xdot=-3 * x, y=x, sector_bound=0.5)
    >>> kc.decay_rate_design(generator, alpha=2).L.round(3).tolist()
    [[0.414]]
    """
    A, C = _check(generator, method)
    alpha = checks.positive("alpha", alpha)
    if not _state_decays(generator, alpha):
        raise _no_decay(generator, alpha)
    if method == "riccati":
        solution = _decay_by_riccati(generator, alpha)
    else:
        from . import lmi

        solution = lmi.decay(A, C, generator.sector_bound, alpha)
    if solution is None:
        raise InfeasibleError(
            f"the {method} route cannot resolve alpha={alpha:g}, so near the largest feasible "
            f"alpha, {largest_decay_rate(generator):.6g}"
        )
    measured = certify(A, C, *solution, generator.T, rate=alpha)
    return Design(*solution, method, *measured, alpha=alpha)


def _central_filter(
    A: Array, C: Array, E: Array, gain: float, method: str, share: float = 1e-4
) -> tuple[Array, Array] | None:
    """L = κ P⁻¹ Cᵀ and P, at twice the least trust κ in y that achieves ``gain``.

    κ is at least this ``share`` of what makes LC about as large as A.
    """
    least = share * (np.linalg.norm(A, 2) or 1.0) ** 2 / (np.linalg.norm(C, 2) ** 2 or 1.0)
    if method == "lmi":
        from . import lmi

        trust = max(2 * lmi.least_trust(A, C, E, gain), least)
        P = lmi.largest_storage(A, C, E, gain, trust) if np.isfinite(trust) else None
        return None if P is None else (trust * np.linalg.lstsq(P, C.T, rcond=0)[0], P)

    def solve(trust: float) -> Array | None:
        return riccati.solve_riccati(A, E.T @ E / gain**2 - trust * C.T @ C, np.eye(len(A)))

    trust = max(2 * riccati.threshold(lambda k: solve(k) is not None, 1e3 * least, 1e-4), least)
    X = solve(trust) if np.isfinite(trust) else None
    return None if X is None else (trust * X @ C.T, np.linalg.inv(X))


def _ignores_y(A: Array, C: Array, L: Array) -> bool:
    """Whether some output's error is corrected at under half the system's own fastest rate."""
    rates = np.sort(np.abs(np.linalg.eigvals(C @ L)))
    return bool(rates[-np.linalg.matrix_rank(C)] < np.abs(np.linalg.eigvals(A)).max() / 2)


def l2_design(
    generator: Generator,
    *,
    margin: float | None = None,
    weight: ArrayLike | None = None,
    method: str = "riccati",
    max_gain: float = 1e3,
) -> Design:
    r"""A gain that keeps the remainder's effect on the error small, by Ye and Tang's (16).

    .. math:: \int \|x - \hat x\|^2 \,dt \le g^2 \int \|r\|^2 \,dt + e_0^\top P e_0

    The infimum of g, ``optimal_gain``, may need an infinite L. So the design gives up ``margin`` of
    it, and takes the central :math:`H_\infty` filter that trusts y twice as much as it must.
    Both routes follow this rule. Where the infimum is not attained, the LMI route stops up to
    about 1% above it. If what y cannot correct sets the infimum, it asks for almost no gain. The
    design then takes a moderate one, with :math:`\|LC\|` about :math:`10 \|A\|`.

    (16) weighs the remainders of all functions alike, so the gain depends on the units of x.
    Scale the states to about 1, or use `kalman_design`, which does not depend on them.

    Parameters
    ----------
    generator : Generator
    margin : float, optional
        The share by which ``l2_gain`` may exceed the optimum. A larger one gives a smaller L.
        By default, the first of 1, 2, 5 and 10% that keeps :math:`\|LC\| \le 10 \|A\|`, or
        else 20%.
    weight : array_like, (rows, functions), optional
        The combinations of the lifted error that count. By default, the state. The identity
        gives (16) as printed.
    method : {"riccati", "lmi"}, optional
    max_gain : float, optional
        Refuse a gain with :math:`\|LC\|` above this many times :math:`\|A\|`.

    Raises
    ------
    InfeasibleError
        With the cause, which is usually an unstable mode that y cannot see.

    Examples
    --------
    >>> x = np.random.default_rng(0).uniform(-1, 1, (50, 2))
    >>> generator = kc.gedmd(kc.Monomials(2, 1), x=x, xdot=x @ [[0, -1], [1, 0]], y=x[:, 0])
    >>> round(kc.l2_design(generator).optimal_gain, 4)
    1.0
    """
    A, C = _check(generator, method)
    margins = MARGINS if margin is None else (checks.positive("margin", margin),)
    max_gain = checks.positive("max_gain", max_gain)
    E = generator.T if weight is None else checks.matrix("weight", weight, columns=len(A))
    if method == "riccati":
        optimum = riccati.optimal_gain(A, C, E)
    else:
        from . import lmi

        optimum = lmi.optimal_gain(A, C, E)
    speed = np.linalg.norm(A, 2) or 1.0
    natural = np.linalg.norm(E, 2) / speed
    found = None
    for share in margins if np.isfinite(optimum) else ():
        # If y holds all that counts, the infimum is zero. Aim ten times faster than the system.
        target = optimum * (1 + share) if optimum > 0.01 * natural else 0.1 * natural
        found = _central_filter(A, C, E, target, method)
        if found and _ignores_y(A, C, found[0]):  # More trust in y never breaks the bound.
            trust = min(MODERATE, max_gain) ** 2 * 0.8
            found = _central_filter(A, C, E, target, method, trust) or found
        if found and np.linalg.norm(found[0] @ C, 2) <= min(MODERATE, max_gain) * speed:
            break
    try:
        if found is None:
            raise InfeasibleError(f"the {method} route found no gain that makes A - LC stable")
        L, P = found
        if (size := np.linalg.norm(L @ C, 2) / speed) > max_gain:
            raise InfeasibleError(f"LC would be {size:.2g} times A, over max_gain={max_gain:g}")
        measured = certify(A, C, L, P, E, bound=target * (1 + 1e-4))
    except InfeasibleError as error:
        cause = hidden_mode(A, C, scale=generator.scale) or UNITS
        raise InfeasibleError(f"no L2 design: {error}; {cause}") from None
    return Design(L, (P + P.T) / 2 * target**2, method, *measured, optimal_gain=optimum)


def synthesize_observer(
    dictionary: Dictionary,
    x: ArrayLike,
    xdot: ArrayLike,
    y: ArrayLike,
    *,
    alpha: float | None = None,
    sector_bound: float | None = None,
    method: str = "riccati",
) -> tuple[Generator, Design]:
    """Ye and Tang's Algorithm 1: `gedmd`, then (14) if A is stable and (16) if it is not.

    Both depend on the units of x. `kalman_design` does not.

    Parameters
    ----------
    dictionary, x, xdot, y, sector_bound
        As for `gedmd`.
    alpha : float, optional
        The decay rate to guarantee, which only a stable A allows. By default, nine tenths of
        the largest. If the sector bound admits none, the design is by (16), with a warning.
    method : {"riccati", "lmi"}, optional

    Returns
    -------
    generator, design
        The first two arguments of `LinearObserver`.

    Examples
    --------
    >>> x = np.linspace(-1, 1, 20)
    >>> generator, design = kc.synthesize_observer(kc.Monomials(1, 1), x=x, xdot=-3 * x, y=x)
    >>> round(design.alpha, 3)
    2.7
    """
    generator = gedmd(dictionary, x, xdot, y, sector_bound=sector_bound)
    if alpha is None:
        if decay_rate(generator.A) <= 1e-9 * np.linalg.norm(generator.A, 2):
            return generator, l2_design(generator, method=method)
        alpha = 0.9 * largest_decay_rate(generator)
        if not alpha:
            warn(
                f"A is stable, but the sector bound {generator.sector_bound:.3g} admits no decay "
                "rate. This is the design of l2_design instead, which bounds the error but does "
                "not make it vanish. For a rate, sample a smaller region or use a richer dictionary"
            )
            return generator, l2_design(generator, method=method)
    return generator, decay_rate_design(generator, alpha, method=method)
