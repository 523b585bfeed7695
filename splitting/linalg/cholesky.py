"""The Cholesky factor of a principal block of a matrix, updated as coordinates enter and leave the block."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from .._arrays import Array
from .._compilation import compiled
from .buffers import BlockBuffer
from .costs import DENSE_SPEED

# Substitution goes by panels of this many rows, so that most of it is matrix products.
_PANEL = 32
# Coordinates are appended this many at a time, so that what is gathered for them stays in the cache.
_BATCH = 96
# The block may be singular, so this share of its diagonal is added: some thousands of roundings. A step along
# a null direction is then so long that it ends at a kink.
_RIDGE = 1e-12


class Cholesky:
    """An upper triangular U with UᵀU = H[members, members]. H may grow between calls, but not change.

    Attributes
    ----------
    members
        The coordinates of the block, in the order of U.
    """

    def __init__(self) -> None:
        self.members = np.zeros(0, np.intp)
        self._buffer = BlockBuffer()

    @property
    def _rows(self) -> Array:
        """The whole buffer by rows, with U in its corner. What is below the diagonal is never read."""
        return self._buffer.store.T

    def cost(self, is_wanted: Array) -> float:
        """The work of moving to the block of the wanted coordinates, and of one solve there."""
        size = int(np.count_nonzero(is_wanted))
        return min(self._updating_cost(is_wanted), _appending_cost(0, size)) + size**2

    def _updating_cost(self, is_wanted: Array) -> float:
        stays = is_wanted[self.members]
        appending = _appending_cost(int(np.count_nonzero(stays)), int(np.count_nonzero(is_wanted)))
        return _removing_cost(stays) + appending

    def move_to(self, H: Array, is_wanted: Array, firmness: Array) -> bool:
        """Factorise the block of the wanted coordinates, and return False if that fails.

        Those of least `firmness` go last, where they are cheapest to remove.
        """
        if self._updating_cost(is_wanted) > _appending_cost(0, int(np.count_nonzero(is_wanted))):
            self.members = self.members[:0]
        self.keep(is_wanted[self.members])
        is_new = is_wanted.copy()
        is_new[self.members] = False
        new = np.flatnonzero(is_new)
        new = new[np.argsort(-firmness[new])]
        size = len(self.members)
        self._buffer.resize(size, size)  # so that no more than this is copied if the buffer must grow
        self._buffer.resize(size + len(new), size + len(new))
        return all(self._append(H, new[start : start + _BATCH]) for start in range(0, len(new), _BATCH))

    def keep(self, stays: Array) -> float:
        """Remove the members that do not stay, and return the work of that and of one solve."""
        if not stays.all():
            _compiled(_remove)(self._rows, stays)
            self.members = self.members[stays]
        return _removing_cost(stays) + len(self.members) ** 2

    def solve(self, right: Array) -> Array:
        """(UᵀU)⁻¹·right, both in the order of `members`."""
        solution = right.copy()
        _compiled(_substitute_twice)(self._rows, solution)
        return solution

    def _append(self, H: Array, new: Array) -> bool:
        """U gains the columns [W; V], where UᵀW = H[members, new] and VᵀV is the Schur complement."""
        size = len(self.members)
        columns = H.T[new]
        W = np.ascontiguousarray(columns.take(self.members, axis=1).T)
        for start in range(0, size, _PANEL):
            end = min(start + _PANEL, size)
            W[start:end] -= self._rows[:start, start:end].T @ W[:start]
            _compiled(_substitute_panel)(self._rows, W, start, end)
        complement = columns.take(new, axis=1)
        complement[np.diag_indices(len(new))] *= 1 + _RIDGE
        if size:
            complement -= W.T @ W
        try:
            V = np.linalg.cholesky(complement.T).T
        except np.linalg.LinAlgError:
            return False
        total = size + len(new)
        self._rows[:size, size:total] = W
        self._rows[size:total, size:total] = V
        self.members = np.concatenate([self.members, new])
        return True


def _removing_cost(stays: Array) -> float:
    rows_below = float(len(stays)) - np.flatnonzero(~stays)
    return float(rows_below @ rows_below)


def _appending_cost(size: int, total: int) -> float:
    entries_copied = 4 * (total - size) * total
    return (total**3 - size**3) / 3 / DENSE_SPEED + entries_copied


_compiled: Callable[[Callable[..., None]], Callable[..., None]] = cache(compiled)


def _substitute_panel(U: Array, W: Array, start: int, end: int) -> None:
    """Forward substitution with Uᵀ among these rows of W, in place."""
    for i in range(start, end):
        solved = W[i]
        for c in range(solved.size):
            solved[c] /= U[i, i]
        for j in range(i + 1, end):
            row = W[j]
            entry = U[i, j]
            for c in range(row.size):
                row[c] -= entry * solved[c]


def _substitute_twice(U: Array, b: Array) -> None:
    """b ← U⁻¹U⁻ᵀb."""
    size = b.size
    for i in range(size):
        solved = b[i] / U[i, i]
        b[i] = solved
        row = U[i, i + 1 : size]
        rest = b[i + 1 :]
        for j in range(row.size):
            rest[j] -= solved * row[j]
    for i in range(size - 1, -1, -1):
        row = U[i, i + 1 : size]
        rest = b[i + 1 :]
        total = 0.0
        for j in range(row.size):
            total += row[j] * rest[j]
        b[i] = (b[i] - total) / U[i, i]


def _remove(U: Array, stays: Array) -> None:
    """Givens rotations fold each row that leaves into those below it. Then the gaps are closed."""
    size = stays.size
    kept = np.flatnonzero(stays)
    for leaving in range(size):
        if stays[leaving]:
            continue
        for i in kept:
            if i < leaving or U[leaving, i] == 0:
                continue
            length = math.hypot(U[i, i], U[leaving, i])
            cosine = U[i, i] / length
            sine = U[leaving, i] / length
            row = U[i, i:size]
            folded = U[leaving, i:size]
            for j in range(row.size):
                entry = row[j]
                row[j] = cosine * entry + sine * folded[j]
                folded[j] = cosine * folded[j] - sine * entry
    first_gap = int(np.argmin(stays))
    for k in range(kept.size):
        for j in range(max(k, first_gap), kept.size):
            U[k, j] = U[kept[k], kept[j]]
