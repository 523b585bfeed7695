"""A dual term in the form that the compiled passes take."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from ..._arrays import Array
from ..._compilation import is_compiler_off
from ...operators.linear.base import Axis
from ...operators.rows import Norms, RowBlock
from ..iterate import Dual, Pair


class Variation:
    """weight·Σ‖(∇x)ᵢ‖₂, where ∇ stacks the forward differences along some axes.

    Attributes
    ----------
    inside, strides, slopes
        The axes, as `kernels` takes them.
    """

    def __init__(self, weight: float, axes: Sequence[Axis], x: Array) -> None:
        self.weight = weight
        self.longest_stride = max(axis.stride for axis in axes)
        self.strides = tuple(np.uint64(axis.stride) for axis in axes)
        self.slopes = tuple(1 / axis.spacing for axis in axes)
        self.inside = np.ones((len(axes), x.size), np.uint8)
        for row, axis in zip(self.inside, axes, strict=True):
            axis.last_points(row)[:] = 0

    @classmethod
    def of(cls, dual: Dual, x: Array) -> Self | None:
        """The term in this form, if it has it, x is real and the passes can be compiled."""
        if dual.K is None or not dual.K.difference_axes or x.dtype.kind == "c":
            return None
        axes = dual.K.difference_axes
        weight = _weight_of_columns(dual.G.row_blocks(dual.K.shape[0]), len(axes), x.size)
        if weight is None:
            return None
        if is_compiler_off():  # NumPy's steps are then far faster than these loops
            return None
        return cls(weight, axes, x)

    def dual_update(self, d: Array, sigma: float, t: float, x: Array, reach: float = 2.0) -> Pair:
        """The pair from G's graph at z = J_{G/σ}(d + reach·Kx); d moves, in place, by t(Kx − z)."""
        from .kernels import dual_update

        # One large block is reused by the allocator, where several would be mapped and cleared each time.
        image, z, y = np.empty((3, *self.inside.shape), x.dtype)
        pulled_back = np.empty(x.size, x.dtype)
        numbers = np.array([reach, self.weight / sigma, sigma, t], x.dtype)
        grid = self.inside, self.strides, tuple(map(x.dtype.type, self.slopes))
        dual_update(x.ravel(), d.reshape(image.shape), *grid, numbers, image, z, y, pulled_back)
        return Pair(z.reshape(-1), y.reshape(-1), image.reshape(-1), pulled_back.reshape(x.shape))


def _weight_of_columns(blocks: Sequence[RowBlock], rows: int, columns: int) -> float | None:
    """The w, if the blocks are w·Σ‖column‖₂ for a matrix of this shape."""
    match blocks:
        case [Norms(K=None, offset=float(0), weight=float(weight), picks=picks)]:
            # No row is picked twice, so picks that are all there and rise are in their natural order.
            order = picks.T.reshape(-1)
            if picks.shape == (columns, rows) and (order[:-1] < order[1:]).all():
                return weight
    return None
