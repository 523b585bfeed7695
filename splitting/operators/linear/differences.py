"""pylops' forward differences, whose norm is known and whose products need not copy the image thrice."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._probes import probe_generator
from .base import Axis, LinearMap

# pylops may compute the differences in single precision.
_AGREEMENT = 2e-6
# Lifts the formula for the norm above its own rounding, so that it is an upper bound.
_NORM_MARGIN = 1e-14


class Differences(LinearMap):
    """The forward differences (xᵢ₊₁ − xᵢ)/spacing of an array along some axes, stacked.

    The last difference along each axis is zero. `spacings` gives the spacing of each axis that is differenced.
    """

    yields_precision = True

    def __init__(self, dims: tuple[int, ...], spacings: dict[int, float]) -> None:
        size = math.prod(dims)
        super().__init__((len(spacings) * size, size), np.dtype("f"), "free")
        self.spacings = np.array(list(spacings.values()))
        self._axes = []
        for axis, spacing in spacings.items():
            stride = math.prod(dims[axis + 1 :])
            self._axes.append(Axis(dims[axis], stride, spacing))

    @classmethod
    def matching(cls, operator: Any, wrapped: LinearMap) -> Differences | None:
        """The equal of a pylops Gradient or FirstDerivative, if a random product bears that out."""
        name = type(operator).__name__
        if name not in ("Gradient", "FirstDerivative") or getattr(operator, "kind", None) != "forward":
            return None
        dims = tuple(map(int, operator.dims))
        axes = list(range(len(dims)))
        if name == "FirstDerivative":
            axes = [operator.axis % len(dims)]
        spacings = map(float, np.ravel(operator.sampling))
        candidate = cls(dims, dict(zip(axes, spacings, strict=False)))
        if not _agree(candidate, wrapped):
            return None
        return candidate

    def matvec(self, x: Array) -> Array:
        result = np.empty((len(self._axes), x.size), x.dtype)
        for row, axis in zip(result, self._axes, strict=True):
            # One pass over the flat array, which is wrong only where it wraps around an edge.
            np.subtract(x[axis.stride :], x[: -axis.stride], out=row[: -axis.stride])
            axis.last_points(row)[:] = 0
            if axis.spacing != 1:
                row /= axis.spacing
        return result.reshape(-1)

    def rmatvec(self, y: Array) -> Array:
        result = np.zeros(self.shape[1], y.dtype)
        for row, axis in zip(y.reshape(len(self._axes), -1), self._axes, strict=True):
            if axis.spacing != 1 or axis.last_points(row).any():
                row = row / axis.spacing  # a copy, which the usual case is spared
                axis.last_points(row)[:] = 0
            result -= row
            result[axis.stride :] += row[: -axis.stride]
        return result

    def sparse_matrix(self) -> Any:
        """The entries in compressed rows: Id ⊗ D ⊗ Id for each axis, where D differences one line."""
        from scipy.sparse import diags_array, eye_array, kron, vstack

        blocks = []
        for length, stride, spacing in self._axes:
            above = np.full(length - 1, 1 / spacing)
            D = diags_array([np.append(-above, 0.0), above], offsets=[0, 1])
            outer_size = self.shape[1] // (length * stride)
            blocks.append(kron(eye_array(outer_size), kron(D, eye_array(stride))))
        return vstack(blocks, format="csr")

    @property
    def difference_axes(self) -> list[Axis]:
        return self._axes

    @property
    def norm_is_estimated(self) -> bool:
        return False

    @cached_property
    def gram_floor(self) -> float:
        return 0.0

    @cached_property
    def squared_singular_range(self) -> tuple[float, float]:
        """Along one axis the norm is 2·cos(π/(2·length))/spacing, and the squares add up."""
        norms = [2 * math.cos(math.pi / (2 * axis.length)) / axis.spacing for axis in self._axes]
        return 0.0, sum(norm**2 for norm in norms) * (1 + _NORM_MARGIN)


def _agree(differences: Differences, other: LinearMap) -> bool:
    """Whether the two maps have the same shape, type and product with a random vector."""
    if differences.shape != other.shape or differences.dtype != other.dtype:
        return False
    x = probe_generator().random(other.shape[1])
    errors = np.abs(differences.matvec(x) - other.matvec(x))
    # Each axis is judged in its own unit, in which the differences are at most 1.
    units = np.abs(differences.spacings)
    axis_errors = errors.reshape(len(units), -1).max(axis=1)
    return bool((axis_errors * units <= _AGREEMENT).all())
