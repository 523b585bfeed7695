"""A constraint g(z) ≤ 0 near a point: the polyhedron that touches it there, and the curvature that is left out."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .algebra.composed import Composed
from .base import Operator
from .immutable import Immutable
from .inequalities import Inequalities
from .linear import as_linear_map
from .separable import Box


class Tangent:
    """The rows g(x) + g′(x)(z − x) ≤ 0, whose multipliers at z = x are those of the constraint.

    Attributes
    ----------
    values, matrix
        g(x) and g′(x), with zero wherever they are undefined.
    rows
        The rows, as a composed `Box`. For a convex g they hold wherever the constraint does.
    """

    def __init__(self, inequalities: Inequalities, x: Array) -> None:
        self._inequalities = inequalities
        self._x = x
        values = inequalities.value(x)
        self._is_defined = bool(np.isfinite(values).all())
        self.values = np.nan_to_num(values)
        matrix = inequalities.jacobian(x).copy()
        self._has_slopes = np.isfinite(matrix @ np.ones(x.size))
        entries = matrix if isinstance(matrix, np.ndarray) else matrix.data
        entries[~np.isfinite(entries)] = 0.0
        self.matrix = matrix
        with np.errstate(over="ignore", invalid="ignore"):
            bounds = matrix @ x.reshape(-1) - self.values
        self._is_defined &= bool(np.isfinite(bounds).all())
        self.rows: Operator = Composed(
            Box(upper=np.nan_to_num(bounds)), as_linear_map(matrix, "The jacobian")
        )

    def is_defined_for(self, multipliers: Array) -> bool:
        """Whether g has a value at x, and a slope in each row that pushes."""
        return self._is_defined and bool(self._has_slopes[multipliers.reshape(-1) != 0].all())

    def curvature(self, multipliers: Array) -> Operator:
        """z ↦ (g′(z) − g′(x))ᵀ·multipliers, which vanishes at x."""
        multipliers = multipliers.reshape(-1)
        return _Curvature(self._inequalities, multipliers, self._x, self.matrix.T @ multipliers)


class _Curvature(Immutable):
    is_opaque = True

    def __init__(self, inequalities: Inequalities, multipliers: Array, x: Array, force: Array) -> None:
        super().__init__()
        self._inequalities = inequalities
        self._multipliers = multipliers
        self._x = x
        self._force = force.reshape(x.shape)

    def evaluate(self, z: Array) -> Array:
        if np.array_equal(z, self._x):
            return np.zeros_like(z)
        return (self._inequalities.pull_back(self._multipliers, z) - self._force).astype(z.dtype)
