"""The check that every observer gain passes before it is returned, whatever solved for it."""

from dataclasses import dataclass

import numpy as np

from ..core.checks import Array
from ..core.errors import InfeasibleError
from ..core.scaling import deviations, natural_scales


@dataclass(eq=False, frozen=True, repr=False)
class Design:
    r"""An observer gain that has passed its check.

    Attributes
    ----------
    L : ndarray, (lifted states, outputs)
    P : ndarray
        The matrix of the Lyapunov function :math:`e^\top P e`.
    method : str
    rate : float
        The decay rate of the slowest mode of A - LC.
    l2_gain : float
        The measured :math:`H_\infty` norm from the remainder to the weighted error. For
        `lipschitz_design` the weight is the Lipschitz bound, and the norm is below 1.
    optimal_gain : float or None
        From `l2_design`: the infimum of ``l2_gain`` over all gains.
    alpha : float or None
        From `decay_rate_design`: the guaranteed decay rate.
    lipschitz, epsilon : float, ndarray or None
        From `lipschitz_design`: the bound used, and the ε at which Raghavan's iteration stopped.
    """

    L: Array
    P: Array
    method: str
    rate: float
    l2_gain: float
    optimal_gain: float | None = None
    alpha: float | None = None
    lipschitz: float | Array | None = None
    epsilon: float | None = None

    def __repr__(self) -> str:
        size = "L: {} x {}".format(*np.shape(self.L))
        return f"Design({self.method}, {size}, rate={self.rate:.3g}, l2_gain={self.l2_gain:.3g})"


def decay_rate(A: Array) -> float:
    return float(-np.linalg.eigvals(A).real.max())


def hinf_norm(A: Array, E: Array) -> float:
    """The peak over ω of ‖E (iωI − A)⁻¹‖ for a stable A, by Bruinsma and Steinbuch's iteration."""
    identity = np.eye(len(A))

    def peak(frequencies: Array) -> float:
        shifted = 1j * frequencies[:, None, None] * identity - A.T
        responses = np.linalg.solve(shifted, np.broadcast_to(E.T, (len(shifted), *E.T.shape)))
        return float(np.linalg.norm(responses, 2, axis=(1, 2)).max())

    best = peak(np.unique(np.append(np.abs(np.linalg.eigvals(A).imag), 0.0)))
    while best > 0:
        # The response crosses this level at the Hamiltonian's imaginary eigenvalues. Trying
        # every eigenvalue's frequency avoids deciding which are exactly imaginary.
        level = best * (1 + 1e-8)
        hamiltonian = np.block([[A, identity / level], [-E.T @ E / level, -A.T]])
        crossings = np.unique(np.append(np.abs(np.linalg.eigvals(hamiltonian).imag), 0.0))
        higher = peak(np.append((crossings[1:] + crossings[:-1]) / 2, 0.0))
        if higher <= level:
            break
        best = higher
    return best


def certify(
    A: Array, C: Array, L: Array, P: Array, E: Array, *, bound: float = np.inf, rate: float = 0.0
) -> tuple[float, float]:
    """Check P ≻ 0, that A − LC decays faster than ``rate``, and ‖E (sI − A + LC)⁻¹‖ < ``bound``.

    Returns the decay rate and the norm that were measured.
    """
    refusal = "the solver's answer fails its check: "
    if not (np.isfinite(L).all() and np.isfinite(P).all()):
        raise InfeasibleError(refusal + "it is not finite")
    size = deviations(P)  # So that no unit hides a small eigenvalue.
    if (least := np.linalg.eigvalsh((P + P.T) / 2 / np.outer(size, size))[0]) <= 0:
        raise InfeasibleError(refusal + f"P has the eigenvalue {least:.3g}")
    if (achieved := decay_rate(A - L @ C)) <= rate:
        raise InfeasibleError(
            refusal + f"A - LC has a mode at {-achieved:.3g}, not below {-rate:.3g}"
        )
    if (norm := hinf_norm(A - L @ C, E)) >= bound:
        raise InfeasibleError(refusal + f"the H-infinity norm is {norm:.6g}, not below {bound:.6g}")
    return achieved, norm


def faintest_mode(
    A: Array, C: Array, rate: float = 0.0, scale: Array | None = None
) -> tuple[complex, float] | None:
    """Of the modes slower than ``rate``, the one that y sees least, and how well: 0 to 1.

    That is judged with each coordinate in units of its ``scale``.
    """
    scale = natural_scales(A, C)[0] if scale is None else scale
    A, C = A * scale / scale[:, None], C * scale
    seen = C / np.linalg.norm(C, axis=1, keepdims=True).clip(1e-300)
    size, modes = np.linalg.norm(A, 2) or 1.0, np.linalg.eigvals(A)
    slow = modes[modes.real >= -rate - 1e-12 * size]
    sights = [
        np.linalg.svdvals(np.vstack([(A - s * np.eye(len(A))) / size, seen]))[-1] for s in slow
    ]
    return (complex(slow[np.argmin(sights)]), float(min(sights))) if sights else None


def hidden_mode(
    A: Array, C: Array, rate: float = 0.0, faint: float = 1e-4, scale: Array | None = None
) -> str:
    """Words for a slow mode that y cannot see, or nothing if there is none."""
    mode, sight = faintest_mode(A, C, rate, scale) or (0j, 1.0)
    if sight > faint:
        return ""
    value = f"{mode.real:.3g}" + (f" ± {abs(mode.imag):.3g}j" if mode.imag else "")
    kind = "unstable mode" if mode.real >= 0 else "mode"
    return f"y cannot see the {kind} at {value} (its distance from unobservable is {sight:.1g})"
