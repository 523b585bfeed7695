"""Alike parts of a block as one operator, so that thousands of them cost a few array operations."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Coefficient, Shape


class Member(NamedTuple):
    """An operator as x ↦ weight·op(x − shift), where `op` can join the others of its `family`.

    Attributes
    ----------
    join
        From some members and their sizes, the operator that is each weight·op side by side.
    op
        The operator, or as much of it as `join` reads.
    shift
        A number, or a flat array.
    """

    family: Hashable
    join: Callable[[Sequence[Member], Array], Any]
    op: Any
    weight: float = 1.0
    shift: Coefficient = 0.0


class Batch(NamedTuple):
    """An operator, with the entries of a flat vector that it acts on, and the shape in which it takes them.

    Attributes
    ----------
    sizes
        If it was joined from several parts, the size of each. Their entries follow one another in `where`.
    """

    op: Any
    where: slice | Array
    shape: Shape
    sizes: Array | None = None

    def of(self, flat: Array) -> Array:
        return flat[self.where].reshape(self.shape)

    def within(self, outer: slice | Array) -> Batch:
        """The same batch, where the vector that it was cut from is these entries of a longer one."""
        if not isinstance(outer, slice):
            return self._replace(where=outer[self.where])
        if not isinstance(self.where, slice):
            return self._replace(where=outer.start + self.where)
        return self._replace(where=slice(outer.start + self.where.start, outer.start + self.where.stop))

    def by_part(self, reduction: np.ufunc, values: Array) -> Array:
        """For each part, the sum, the largest or the least of its own flat values."""
        if self.sizes is None:
            return reduction.reduce(values, keepdims=True)
        return reduction.reduceat(values, self.sizes.cumsum() - self.sizes)

    def by_entry(self, values: Array) -> Array:
        """A value for each part, as an array that broadcasts to its entries."""
        if self.sizes is None:
            return values
        return values.repeat(self.sizes)


def concatenated(values: Sequence[Coefficient], sizes: Array) -> Array:
    """One flat array, from a number or a flat array for each part."""
    if not any(isinstance(value, np.ndarray) for value in values):
        return np.array(values).repeat(sizes)
    return np.concatenate(list(map(np.full, sizes, values)))
