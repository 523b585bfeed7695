"""The normal cones of the second-order cone and of the positive semidefinite matrices."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Coefficient, Shape, power_of_two
from .lines import OnLines
from .rows import RowBlock, SecondOrderCones, SemidefiniteCones, one_line
from .spectral import Spectral

# A sum of squares below this may have lost terms to underflow.
_LEAST_SAFE_SQUARE = 1e-280


class SecondOrderCone(OnLines):
    r"""The constraint that the first coordinate is at least the length of the others.

    .. math::

        C = \{ x : \|(x_1, x_2, \dots)\|_2 \le x_0 \}.

    The operator is the normal cone of C, on the flattened x. Its resolvent projects on C. With `shift` and
    `compose` it states a constraint ‖Ax + b‖ ≤ ⟨c, x⟩ + d. If x is complex, x₀ must still be real.

    See Also
    --------
    PSDCone : The cone of positive semidefinite matrices.

    Examples
    --------
    The height 0 and the length 5 meet half way.

    >>> import splitting as sp
    >>> sp.SecondOrderCone().resolvent([0, 3, 4], step=1).round(4)
    array([2.5, 1.5, 2. ])
    """

    def misfit(self, shape: Shape) -> str | None:
        return "needs at least one entry, but x is empty" if 0 in shape else None

    def resolve_lines(self, lines: Array, steps: Coefficient) -> Array:
        heights = lines[:, 0].real.astype(float)
        radii = _lengths(lines[:, 1:])
        new_heights = np.maximum(np.maximum(heights, heights / 2 + radii / 2), 0)
        shares = np.divide(new_heights, radii, out=np.ones(len(lines)), where=radii > new_heights)
        points = lines * shares.astype(lines.real.dtype)[:, None]
        points[:, 0] = new_heights
        return points

    def units_of_lines(self, units: Array) -> Array:
        # Where the units are the lengths of rows, the longest is the one that limits a step.
        return power_of_two(units.max(axis=1, keepdims=True)).repeat(units.shape[1], axis=1)

    def keeps_form_in(self, units: Array) -> bool:
        return bool((units == units[:, :1]).all())

    def row_blocks(self, size: int) -> list[RowBlock]:
        return [SecondOrderCones(picks=one_line(size))]


def _lengths(lines: Array) -> Array:
    """The Euclidean length of each line, at any scale."""
    sizes = np.abs(lines).astype(float, copy=False)
    squares = np.einsum("ij,ij->i", sizes, sizes)
    lengths = np.sqrt(squares)
    is_unsafe = (squares < _LEAST_SAFE_SQUARE) | np.isinf(squares)
    if is_unsafe.any():
        lengths[is_unsafe] = np.hypot.reduce(sizes[is_unsafe], axis=1)
    return lengths


class PSDCone(Spectral):
    r"""The constraint that a matrix is symmetric and positive semidefinite.

    .. math::

        C = \{ X : X = X^\top, \; v^\top X v \ge 0 \text{ for all } v \}.

    The operator is the normal cone of C. x is a square matrix, or its flattening. The resolvent takes the
    symmetric part of x, and sets the negative eigenvalues to zero. If x is complex, read Hermitian for symmetric.

    See Also
    --------
    LogDet : A barrier that keeps a matrix positive definite.

    Examples
    --------
    This matrix has the eigenvalues 3 and −1. The nearest semidefinite one keeps only the first.

    >>> import splitting as sp
    >>> sp.PSDCone().resolvent([[1, 2], [2, 1]], step=1).round(4)
    array([[1.5, 1.5],
           [1.5, 1.5]])
    """

    def new_eigenvalues(self, eigenvalues: Array, steps: Coefficient) -> Array:
        return np.maximum(eigenvalues, 0)

    def row_blocks(self, size: int) -> list[RowBlock]:
        return [SemidefiniteCones(picks=one_line(size))]
