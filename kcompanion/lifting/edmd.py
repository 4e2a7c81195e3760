"""Extended dynamic mode decomposition: equations (6)-(10) of Pan, Huang and Liu."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from ..core import checks
from ..core.checks import Array
from ..core.data import Trajectory
from ..models.simulation import input_rows, propagate_linear
from .dictionary import Dictionary, lifting
from .regression import Regression, chunks

Episodes = Trajectory | Iterable[Trajectory]


@dataclass(eq=False, repr=False)
class LiftedModel:
    r"""A linear model of the lifted state :math:`z = \varphi(x)`, as `edmd` returns it.

    .. math::
        z_{k+1} &= A z_k + B u_k + E v_k + \delta^x_k \\
        y_k &= C z_k + D u_k + F v_k + \delta^y_k \\
        z_k &= L x_k + c + \varepsilon_k

    Attributes
    ----------
    dictionary : Dictionary
    A, B, E, C, D, F, L, c : ndarray
        The fitted coefficients. Without inputs or known noise, theirs have no columns.
    Qv, Rx, Ry, Re : ndarray
        The covariances of :math:`v`, :math:`\delta^x`, :math:`\delta^y` and :math:`\varepsilon`.
    dt : float or None
        The sample time of the training data, if they had one other than 1.
    """

    dictionary: Dictionary
    A: Array
    B: Array
    E: Array
    C: Array
    D: Array
    F: Array
    L: Array
    c: Array
    Qv: Array
    Rx: Array
    Ry: Array
    Re: Array
    dt: float | None = None

    def __repr__(self) -> str:
        (m, inputs), n = self.D.shape, len(self.dictionary.symbols)
        return f"LiftedModel({n} states in {len(self.A)} functions, {inputs} in, {m} out)"

    @property
    def T(self) -> Array:
        """The matrix that reads the state back: x = T z."""
        return lifting(self.dictionary).T

    def predict(
        self, x0: ArrayLike, u: ArrayLike | None = None, *, steps: int | None = None
    ) -> Array:
        """The states that the linear model foresees from ``x0``, under ``u`` or for ``steps``."""
        u = input_rows(u, self.B.shape[1], steps)
        z0 = self.dictionary([checks.vector("x0", x0, len(self.T))])[0]
        return propagate_linear(self.A, z0, u @ self.B.T)[:, lifting(self.dictionary).state_rows]


def noise_root(lifted: LiftedModel, Qv: ArrayLike | None, R: ArrayLike | None) -> Array:
    """A root of the joint covariance of all that disturbs (y, next z)."""
    if Qv is not None and not lifted.Qv.size:
        raise ValueError("Qv was given, but the training data had no noise v: use R instead")
    Qv = lifted.Qv if Qv is None else checks.covariance("Qv", Qv, len(lifted.Qv))
    Ry = lifted.Ry + checks.covariance("R", 0.0 if R is None else R, len(lifted.C))
    known = np.vstack([lifted.F, lifted.E]) @ checks.root(Qv)
    return np.hstack([known, block_diag(checks.root(Ry), checks.root(lifted.Rx))])


def each(episodes: Episodes) -> Iterable[Trajectory]:
    """The runs, whether one was given or several."""
    many = isinstance(episodes, Iterable) and not isinstance(episodes, np.ndarray)
    return cast(Iterable[Trajectory], episodes if many else [episodes])


def _widths(episode: Trajectory) -> dict[str, int]:
    parts = {name: getattr(episode, name) for name in "xuvy"}
    return {name: 0 if part is None else part.shape[1] for name, part in parts.items()}


def _factor(
    name: str, dictionary: Dictionary, episodes: Episodes, widths: dict[str, int], dt: float | None
) -> tuple[Regression, dict[str, int], float | None]:
    """One pass over the episodes, which may come from a generator."""
    data = None
    for index, episode in enumerate(each(episodes)):
        where = f"{name}[{index}]"
        checks.instance(where, episode, Trajectory)
        widths = widths or _widths(episode) | {"x": len(dictionary.symbols)}
        for part, width in _widths(episode).items():
            if width != widths[part]:
                raise ValueError(f"{where}.{part} must have {widths[part]} channel(s), got {width}")
        N = len(dictionary)
        data = data or Regression(z=N, u=widths["u"], v=widths["v"], y=widths["y"], next=N)
        for rows in chunks(len(episode) - 1):
            if episode.t is not None:
                steps = np.diff(episode.t[rows.start : rows.stop + 1])
                dt = dt or float(np.median(steps))
                checks.evenly_spaced(steps, dt, rows.start + 1, f"{where}.t")
            x = episode.x[rows.start : rows.stop + 1]
            z = lifting(dictionary).values(x)
            blocks = {part: getattr(episode, part)[rows] for part in "uvy" if widths[part]}
            blocks |= {"z": z[:-1], "next": z[1:]}
            if np.isnan(x).any() or np.isnan(blocks["y"]).any():
                whole = ~np.isnan(np.hstack([x[:-1], x[1:], blocks["y"]])).any(axis=1)
                blocks = {part: block[whole] for part, block in blocks.items()}
            data.add(**blocks)
    if data is None or data.samples < 2:
        raise ValueError(f"{name} must hold at least two complete steps")
    return data, widths, dt


def edmd(
    dictionary: Dictionary, episodes: Episodes, validation: Episodes | None = None
) -> LiftedModel:
    r"""Learn a linear model of the lifted state from runs in which the state is known.

    .. math:: \min_{A, B, E} \sum_k \| \varphi(x_{k+1}) - A \varphi(x_k) - B u_k - E v_k \|^2

    and likewise for the output. The data pass through a QR factorisation in chunks, so memory
    does not grow with them. Badly scaled states and dependent functions are allowed.

    Parameters
    ----------
    dictionary : Dictionary
    episodes : Trajectory, or an iterable of them
        Runs of any lengths with ``x`` and ``y``, and with ``u`` and ``v`` in all or in none.
        A step with a NaN in its ``x`` or ``y`` is left out. Unwrap angles first.
    validation : Trajectory, or an iterable of them, optional
        Separate runs on which to measure the covariances of the model's errors. Without them
        the training runs are used, which flatters the model.

    Examples
    --------
    >>> x = sp.Symbol("x")
    >>> logistic = kc.DiscreteModel(x=[x], f=[3.9 * x * (1 - x)], h=[x], Q=0, R=0)
    >>> lifted = kc.edmd(kc.Monomials(1, degree=2), logistic.simulate(x0=0.3, steps=100))
    >>> lifted.A[0].round(6).tolist()
    [3.9, -3.9]
    """
    checks.instance("dictionary", dictionary, Dictionary)
    data, widths, dt = _factor("episodes", dictionary, episodes, {}, None)
    unknowns = len(dictionary) + widths["u"] + widths["v"]
    if data.samples < unknowns:
        raise ValueError(f"episodes hold {data.samples} complete steps; the fit needs {unknowns}")
    A, B, E = data.fit(data.columns("next"), "z", "u", "v")  # (8a)
    C, D, F = data.fit(data.columns("y"), "z", "u", "v")  # (8b)
    rows = lifting(dictionary).state_rows
    centred = data.columns("z")[1:]
    scale = np.linalg.norm(centred[:, rows], axis=0).clip(1e-300)
    L = np.linalg.lstsq(centred[:, rows] / scale, centred, rcond=1e-12)[0].T / scale  # (8c)
    mean = data.columns("z")[0] / data.columns("one")[0]

    test = (
        data if validation is None else _factor("validation", dictionary, validation, widths, dt)[0]
    )
    regressors, z = test.columns("z", "u", "v"), test.columns("z")
    return LiftedModel(
        dictionary, A, B, E, C, D, F, L,
        c=mean - L @ mean[rows],
        Qv=data.covariance(data.columns("v")),
        Rx=test.covariance(test.columns("next") - regressors @ np.hstack([A, B, E]).T),  # (10a)
        Ry=test.covariance(test.columns("y") - regressors @ np.hstack([C, D, F]).T),
        Re=test.covariance(z - z[:, rows] @ L.T),  # (10b)
        dt=None if dt == 1 else dt,  # A step of 1 is a sample count, and says nothing of seconds.
    )  # fmt: skip
