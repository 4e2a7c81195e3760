"""Linear time-invariant models."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.assignment import Checked, checked
from ..core.checks import Array, Seed
from ..core.data import Trajectory
from . import display, simulation


class StateSpace(Protocol):
    """What python-control's and SciPy's state-space objects have in common."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float | None


class LinearModel(Checked):
    r"""A linear model in discrete time.

    .. math:: x_{k+1} = A x_k + B u_k + G w_k, \qquad y_k = C x_k + D u_k + v_k

    Parameters
    ----------
    A : array_like, (states, states)
    C : array_like, (outputs, states)
    Q, R : scalar, diagonal or matrix
        The covariances of w and v.
    B : array_like, (states, inputs), optional
    G : array_like, (states, noises), optional
        The identity by default.
    D : array_like, (outputs, inputs), optional
    dt : float, optional
        The sample time. If it is given, estimators check a log's times against it.

    Examples
    --------
    >>> model = kc.LinearModel(A=0.5, B=1, C=1, Q=0, R=0)
    >>> model.simulate(x0=0, u=[1, 0, 0]).x.ravel().tolist()
    [0.0, 1.0, 0.5]
    """

    def __init__(
        self,
        A: ArrayLike,
        C: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        B: ArrayLike | None = None,
        G: ArrayLike | None = None,
        *,
        D: ArrayLike | None = None,
        dt: float | None = None,
    ) -> None:
        n = len(checks.matrix("A", A))
        self.A = checks.matrix("A", A, n, n)
        self.C = checks.matrix("C", C, columns=n)
        self.B = np.zeros((n, 0)) if B is None else checks.matrix("B", B, rows=n)
        self.G = np.eye(n) if G is None else checks.matrix("G", G, rows=n)
        shape = len(self.C), self.B.shape[1]
        self.D = np.zeros(shape) if D is None else checks.matrix("D", D, *shape)
        self.Q = checks.covariance("Q", Q, self.G.shape[1])
        self.R = checks.covariance("R", R, len(self.C))
        self.dt = None if dt is None else checks.positive("dt", dt)

    def _arguments(self) -> dict[str, object]:
        """A D of zeros is the default, which fits any number of inputs and outputs."""
        return super()._arguments() | ({} if self.D.any() else {"D": None})

    def __repr__(self) -> str:
        sizes = map(display.counted, (len(self.A), *self.D.shape), ("state", "output", "input"))
        return f"LinearModel({', '.join(sizes)}, dt={self.dt})"

    def _repr_latex_(self) -> str:
        A, C, G, Q, R = map(display.numbers, (self.A, self.C, self.G, self.Q, self.R))
        B, D = (f" + {display.numbers(M)} u_k" if M.any() else "" for M in (self.B, self.D))
        G = "" if np.array_equal(self.G, np.eye(len(self.A))) else G
        return display.aligned(
            ("x_{k+1}", f"{A} x_k{B} + {G} w_k"), ("y_k", f"{C} x_k{D} + v_k"), ("Q", Q), ("R", R)
        )

    @classmethod
    def from_statespace(
        cls,
        system: StateSpace,
        *,
        Q: ArrayLike,
        R: ArrayLike,
        G: ArrayLike | None = None,
        dt: float | None = None,
    ) -> "LinearModel":
        """Make a model from a state-space object of python-control or ``scipy.signal``.

        A continuous ``system`` needs ``dt`` and is sampled with a zero-order hold. ``Q``, ``R``
        and ``G`` always describe the discrete model.
        """
        if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
            raise ValueError(f"system must be in state-space form, got {type(system).__name__}")
        A, B, C, D = system.A, system.B, system.C, system.D
        if not system.dt:
            from scipy.signal import cont2discrete

            if dt is None:
                raise ValueError("system is in continuous time: give the sample time dt")
            A, B, C, D, _ = cont2discrete((A, B, C, D), checks.positive("dt", dt))
        elif system.dt is not True:
            if dt is not None and not np.isclose(dt, system.dt, atol=0):
                raise ValueError(f"dt is {dt}, but system is already sampled at {system.dt}")
            dt = system.dt
        return cls(A, C, Q, R, B, G, D=D, dt=dt)

    def simulate(
        self,
        x0: ArrayLike,
        u: ArrayLike | None = None,
        *,
        steps: int | None = None,
        seed: Seed = None,
    ) -> Trajectory:
        """Run from ``x0``, for the rows of ``u`` or for ``steps``, with noise from ``seed``."""
        model = checked("model", self, LinearModel)
        u = simulation.input_rows(u, model.B.shape[1], steps)
        w, v = simulation.draw_noise(seed, len(u), model.Q, model.R)
        start = checks.vector("x0", x0, len(model.A))
        x = simulation.propagate_linear(model.A, start, u @ model.B.T + w @ model.G.T)
        with np.errstate(over="ignore", invalid="ignore"):
            y = x @ model.C.T + u @ model.D.T + v
        return simulation.trajectory(
            x, y, u, np.arange(len(u)) * (model.dt or 1), np.hstack([w, v])
        )
