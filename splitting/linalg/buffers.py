"""Matrices that grow without being copied each time."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array
from .matrices import to_dense

# A buffer that is full grows to this multiple of what is needed. Memory that is never written costs nothing.
_GROWTH_FACTOR = 4
# A buffer starts with room for this many rows, which most working sets never outgrow.
_LEAST_CAPACITY = 512
# A block grows both ways, and its spare room lies between its columns, so it gets less.
_BLOCK_GROWTH = 1.6


class RowBuffer:
    """`rows`, to which more can be appended without copying them each time."""

    def __init__(self, width: int) -> None:
        self._store = np.empty((0, width))
        self.rows = self._store

    def append(self, *side_by_side: Any) -> None:
        added = self.grow(side_by_side[0].shape[0])
        np.concatenate([to_dense(rows) for rows in side_by_side], axis=1, out=added)

    def grow(self, count: int) -> Array:
        """Add so many rows, and return them to be filled in."""
        used, width = self.rows.shape
        needed = used + count
        if needed > len(self._store):
            self._store = np.empty((max(_GROWTH_FACTOR * needed, _LEAST_CAPACITY), width))
            self._store[:used] = self.rows
        self.rows = self._store[:needed]
        return self._store[used:needed]

    def clear(self) -> None:
        self.rows = self._store[:0]


class BlockBuffer:
    """A matrix stored by columns in the corner of `store`, where it can grow without being copied each time."""

    def __init__(self) -> None:
        self.store = np.empty((0, 0), order="F")
        self._block = self.store

    def resize(self, height: int, width: int) -> Array:
        """The block at its new size. The entries that it had stay as they were."""
        if height > self.store.shape[0] or width > self.store.shape[1]:
            # An odd height keeps the entries of a row from competing for the same lines of the cache.
            shape = (int(_BLOCK_GROWTH * height) | 1, int(_BLOCK_GROWTH * width))
            self.store = np.empty(shape, order="F")
            old = self._block[:height, :width]
            self.store[: old.shape[0], : old.shape[1]] = old
        self._block = self.store[:height, :width]
        return self._block
