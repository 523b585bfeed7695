"""The one description of a term: a sum of blocks of rows, each of a kind that Newton's method knows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._arrays import Array, Coefficient, Shape
from .kinks import Kink
from .linear import LinearMap, Product, as_linear_map


@dataclass(frozen=True, eq=False, kw_only=True)
class RowBlock:
    """x ↦ Mᵀ·weight·G(Mx − offset), where Mx = (Kx)[picks]. A subclass says what G is.

    Attributes
    ----------
    picks
        The rows of Kx that G acts on, none twice. For cones and norms it is a matrix with a line for each of them.
    offset
        A number, or an array like `picks`.
    weight
        A positive number, or one for each line of `picks`.
    K
        None is the identity.
    """

    picks: Array
    offset: Coefficient = 0.0
    weight: Coefficient = 1.0
    K: LinearMap | None = None

    def scaled(self, factor: float) -> Self:
        return replace(self, weight=factor * self.weight)

    def shifted(self, b: Array) -> Self:
        """The block of x − b, for a flat b."""
        image = b if self.K is None else self.K.matvec(b)
        return replace(self, offset=self.offset + image[self.picks])

    def composed(self, K: LinearMap) -> Self:
        """The block of Kx."""
        return replace(self, K=K if self.K is None else Product(self.K, K))

    def shaped(self, shape: Shape) -> Self:
        """The block of an x that comes in this shape."""
        return self

    def placed(self, coordinates: Array, size: int) -> Self:
        """The block of these coordinates of a vector of this size."""
        if self.K is None:
            return replace(self, picks=coordinates[self.picks])
        return self.composed(selection(coordinates, size))


@dataclass(frozen=True, eq=False, kw_only=True)
class Kinks(RowBlock):
    """G is the sum of the kinks, on each row alone."""

    kinks: list[Kink]

    @cached_property
    def table(self) -> Array:
        """The kinks with their offset and weight, as one array indexed by the four fields, the kink and the row."""
        table = np.zeros((4, len(self.kinks), len(self.picks)))
        for i, kink in enumerate(self.kinks):
            for field, values in enumerate(kink):
                table[field, i] = values
        table[0] += self.offset
        table[1:3] *= self.weight
        table[3] /= self.weight
        return table


@dataclass(frozen=True, eq=False, kw_only=True)
class SecondOrderCones(RowBlock):
    """G is the normal cone that keeps the first row of each line at least as large as the length of the others."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SemidefiniteCones(RowBlock):
    """G is the normal cone that keeps each line, read as a square matrix, symmetric and semidefinite.

    With `has_barrier`, it is the subdifferential of −log det.
    """

    has_barrier: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Norms(RowBlock):
    """G is the subdifferential of the Euclidean length of each line."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Whole(RowBlock):
    """G is an operator that is known only by its values, its resolvent or its inequalities."""

    G: Any
    shape: Shape | None = None

    @property
    def argument_shape(self) -> Shape:
        """The shape in which G is given its rows."""
        return self.shape or self.G.shape or self.picks.shape

    def shaped(self, shape: Shape) -> Self:
        if self.shape is not None or self.K is not None:
            return self
        return replace(self, shape=shape)

    def operator(self, size: int) -> Any:
        """The block as an operator on x, which has this size."""
        op = self.weight * self.G
        if op.shape is None and len(self.argument_shape) > 1 and (self.K or self.picks.size < size):
            op = op.shift(np.zeros(self.argument_shape))  # which tells it the shape
        if np.any(self.offset):
            op = op.shift(np.broadcast_to(self.offset, self.picks.shape).reshape(self.argument_shape))
        height = size if self.K is None else self.K.shape[0]
        if not np.array_equal(self.picks, np.arange(height)):
            op = op.compose(selection(self.picks, height))
        if self.K is None:
            return op
        return op.compose(self.K)


def selection(coordinates: Array, size: int) -> LinearMap:
    """The matrix that picks these coordinates of a vector of this size."""
    from scipy.sparse import csr_array

    count = len(coordinates)
    entries = (np.ones(count), coordinates, np.arange(count + 1))
    return as_linear_map(csr_array(entries, shape=(count, size)), "The rows")


def one_line(size: int) -> Array:
    """The picks of one cone or norm on all of x."""
    return np.arange(size)[None]
