"""Covariances as square roots.

Every filter here stores a covariance P as rows: P[i, j] is the dot product of rows i and j.
Conditioning on a measurement, refactoring and least squares are then all one operation,
`project_out`, and no covariance can lose symmetry or become indefinite.
"""

import math

from .jit import block
from .records import Matrix, Vector
from .vectors import add_scaled, dot


@block
def project_out(rows: Matrix, pivot: int, width: int, floor: float, gains: Vector) -> float:
    """Subtract ``gains[i]`` times the pivot row from each later row, to make them orthogonal.

    Returns the pivot's squared length, or 0 (with zero gains) if that is not above ``floor``.
    """
    length = dot(rows[pivot], rows[pivot], width)
    negligible = length <= floor + 1e-290
    inverse = 0.0 if negligible else 1.0 / length
    for i in range(pivot + 1, len(rows)):
        gains[i] = inverse * dot(rows[i], rows[pivot], width)
        add_scaled(rows[i], -gains[i], rows[pivot], width)
    return 0.0 if negligible else length


@block
def triangularize(root: Matrix, rows: Matrix, width: int, gains: Vector) -> None:
    """Write the Cholesky factor of ``rows @ rows.T`` into ``root``. Overwrites ``rows``."""
    for j in range(len(rows)):
        root[j, j] = math.sqrt(project_out(rows, j, width, 0.0, gains))
        for i in range(j + 1, len(rows)):
            root[i, j] = gains[i] * root[j, j]
            root[j, i] = 0.0


@block
def condition(rows: Matrix, width: int, y: Vector, gains: Matrix, variances: Vector) -> None:
    """Condition a Gaussian vector on those of its first entries that are not NaN in ``y``.

    This is the Kalman update of the covariance in Joseph's form, one channel at a time. ``rows``
    is a root of the joint covariance of (outputs, everything else). Each channel leaves its gain
    and its innovation's variance, which is zero if it told nothing new.
    """
    variances[0] = 0.0
    for i in range(1, len(y)):  # Rounding left by the earlier channels is not information.
        variances[i] = 1e-26 * dot(rows[i], rows[i], width)
    for i in range(len(y)):
        if math.isnan(y[i]):
            variances[i] = 0.0
        else:
            variances[i] = project_out(rows, i, width, variances[i], gains[i])


@block
def correct(mean: Vector, gains: Matrix, variances: Vector) -> None:
    """Move a mean, or a derivative of one, by the gains that `condition` left.

    Its first entries hold "predicted minus measured". Each then holds what is left of that after
    the channels before it: the innovation whose variance `condition` gave.
    """
    for i in range(len(variances)):
        if variances[i] != 0.0:
            add_scaled(mean[i + 1 :], -mean[i], gains[i, i + 1 :], len(mean) - i - 1)
