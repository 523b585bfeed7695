"""The normal cones of the second-order cone and of the positive semidefinite matrices."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, norm, power_of_two
from .arguments import require_real, validated
from .base import Operator
from .immutable import Immutable
from .rows import RowBlock, SecondOrderCones, SemidefiniteCones, one_line
from .spectral import Spectral


class SecondOrderCone(Immutable):
    r"""The constraint that the first coordinate is at least the length of the others.

    .. math::

        C = \{ x : \|(x_1, x_2, \dots)\|_2 \le x_0 \}.

    The operator is the normal cone of C, on the flattened x, which must be real. Its resolvent projects on C.
    With `shift` and `compose` it states a constraint ‖Ax + b‖ ≤ ⟨c, x⟩ + d.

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

    rho = 0.0
    is_subdifferential = True
    needs_real = True

    def __init__(self) -> None:
        super().__init__()

    @validated
    def resolvent(self, x: Array, step: float) -> Array:
        require_real(self, x)
        if x.size == 0:
            raise ValueError(f"{self!r} needs at least one entry, but x is empty.")
        flat = x.reshape(-1)
        height = float(flat[0])
        radius = norm(flat[1:].astype(float, copy=False))
        if radius <= height:
            return x.copy()
        if radius <= -height:
            return np.zeros_like(x)
        new_height = height / 2 + radius / 2
        point = flat * float(np.divide(new_height, radius))
        point[0] = new_height
        return point.reshape(x.shape)

    def row_blocks(self, size: int) -> list[RowBlock]:
        return [SecondOrderCones(picks=one_line(size))]

    def scaled(self, factor: float) -> Operator | None:
        if factor <= 0:
            return None
        return self

    def admissible_units(self, units: Array) -> Array:
        # Where the units are the lengths of rows, the longest is the one that limits a step.
        return np.full(units.shape, power_of_two(units.max()))

    def in_units(self, units: Array) -> Operator | None:
        if units.min() != units.max():
            return None
        return self


class PSDCone(Spectral):
    r"""The constraint that a matrix is symmetric and positive semidefinite.

    .. math::

        C = \{ X : X = X^\top, \; v^\top X v \ge 0 \text{ for all } v \}.

    The operator is the normal cone of C. x is a real square matrix, or its flattening. The resolvent takes
    the symmetric part of x, and sets the negative eigenvalues to zero.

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

    def new_eigenvalues(self, eigenvalues: Array, step: float) -> Array:
        return np.maximum(eigenvalues, 0)

    def row_blocks(self, size: int) -> list[RowBlock]:
        return [SemidefiniteCones(picks=one_line(size))]

    def scaled(self, factor: float) -> Operator | None:
        if factor <= 0:
            return None
        return self
