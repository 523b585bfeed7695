"""The evaluated term among a few coordinates, in the form that sweeps and Newton steps read."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..._arrays import EPS, Array, norm
from ...linalg.cholesky import Cholesky
from ...linalg.matrices import to_dense
from ..machinery.work import OVERHEAD

# A violation within this many roundings of its terms cannot be improved.
_ROUNDINGS = 10
# A problem counts as solved, goal or no goal, once its violation has fallen to this share.
WELL_SOLVED = 0.1
# Newton's method needs one step on the right pieces, so a few more are all that it gets to find them.
MOST_NEWTON_STEPS = 4
# After each try, it waits longer by this factor.
NEWTON_BACKOFF = 1.5

# A smaller system is solved afresh in less time than it takes to update a factorisation.
_LEAST_FACTORISED = 64

_NO_FACTOR = (np.zeros(0), np.zeros(0, np.intp), np.zeros(0, np.intp))


class Effort(NamedTuple):
    """How far to take a restricted problem: to a violation of `goal`, within a `budget` of work.

    Its steps are shortened by the factor `damping`.
    """

    goal: float
    damping: float
    budget: float


class Outcome(NamedTuple):
    """The point that a restricted problem reached, whether its violation fell well, and the work that it took."""

    x: Array
    is_solved: bool
    work: float


class WatchedRows(NamedTuple):
    """The rows z of the ramps that are at or near a bound. K is their transpose, with a row for each coordinate."""

    K: Array
    z: Array
    gain: Array
    floor: Array
    ceiling: Array


class LocalModel:
    """x ↦ a constant + (H + LR)x − K(gain·overshoot(z)), with z affine in x, and overshoot(z) = z − clip(z).

    Attributes
    ----------
    H
        Dense and stored by columns, or else sparse.
    L, R
        The factors of products that hold fewer entries than those, by rows and by columns; or None.
    scale
        For each coordinate, a positive measure of its curvature.
    is_symmetric
        Whether it is known to be the gradient of a convex quadratic.
    cholesky
        A factorisation within a dense, symmetric H, which Newton steps update; or None.
    columns, factors
        H, and L and R, as the (data, indices, pointers) that a sweep reads.
    """

    def __init__(
        self,
        H: Any,
        scale: Array,
        *,
        L: Any = None,
        R: Any = None,
        rows: WatchedRows | None = None,
        is_symmetric: bool = False,
        cholesky: Cholesky | None = None,
    ) -> None:
        size = len(scale)
        self.H = H
        self.scale = np.where(scale > 0, scale, scale.max(initial=0.0) or 1.0)
        self.L = L
        self.R = R
        self.is_symmetric = is_symmetric
        self.is_sparse = not isinstance(H, np.ndarray)
        self.cholesky = None
        if is_symmetric and not self.is_sparse and size >= _LEAST_FACTORISED:
            self.cholesky = cholesky or Cholesky()
        if rows is None:
            rows = WatchedRows(np.zeros((size, 0)), *np.zeros((4, 0)))
        self.K, self.z, self.gain, self.floor, self.ceiling = rows
        self.factors = (_NO_FACTOR, _NO_FACTOR)
        if R is not None:
            self.factors = (_by_columns(L.T), _by_columns(R))
        self._last_jacobian = H
        self._was_clipped = np.zeros(len(self.z), bool)

    @cached_property
    def columns(self) -> tuple[Array, Array, Array]:
        return _by_columns(self.H)

    @cached_property
    def spaced_columns(self) -> tuple[Array, Array, Array]:
        """`columns`, but a dense one may end before the next starts. So a corner of a buffer needs no copy."""
        H = self.H
        if self.is_sparse or H.flags.forc or H.strides[0] != H.itemsize:
            return self.columns
        starts = np.arange(len(H)) * (H.strides[1] // H.itemsize)
        entries = as_strided(H, (starts[-1] + len(H),), (H.itemsize,))
        return entries, np.zeros(0, np.intp), starts

    @property
    def cost(self) -> int:
        """How many entries a sweep reads. It passes over K twice, and a sparse factor's entry counts as three."""
        factor_entries = sum(data.size + 2 * indices.size for data, indices, _ in self.factors)
        return self.H.size + 2 * self.K.size + factor_entries

    def newton_cost(self, unknowns: int | np.integer) -> float:
        """The work of a Newton step. A factorisation does some ten operations in the time of one entry read."""
        return float(unknowns) ** 3 / 10 + 4 * self.K.size + 2 * OVERHEAD

    def rounding(self, x: Array, value: Array) -> float:
        """The least violation that is worth aiming for near x."""
        return _ROUNDINGS * EPS * (norm(value) + norm(self.scale * x))

    def times(self, move: Array) -> Array:
        """(H + LR)·move."""
        product = self.H @ move
        if self.R is not None:
            product += self.L @ (self.R @ move)
        return product

    def overshoot_value(self, z: Array) -> Array:
        """K(gain·overshoot(z))."""
        overshoot = z - np.minimum(np.maximum(z, self.floor), self.ceiling)
        return self.K @ (self.gain * overshoot)

    def jacobian(self, active: Array, z: Array) -> Array:
        """The derivative at z among the `active` coordinates, as a new dense matrix."""
        if self.is_sparse:
            return self.block(active, active)
        # Few rows cross a bound between calls, so the last derivative is corrected for those alone.
        is_clipped = (z < self.floor) | (z > self.ceiling)
        crossed = np.flatnonzero(is_clipped != self._was_clipped)
        if crossed.size:
            K = self.K[:, crossed]
            gain_changes = np.where(is_clipped[crossed], -self.gain[crossed], self.gain[crossed])
            change = (K * gain_changes) @ K.T
            self._last_jacobian = self._last_jacobian + change.T
            self._was_clipped = is_clipped
        return _dense_block(self._last_jacobian, active, active)

    def block(self, rows: Array, columns: Array) -> Array:
        """These entries of H + LR, as a new dense matrix."""
        if not self.is_sparse:
            return _dense_block(self.H, rows, columns)
        block = self.H[:, columns][rows].toarray()
        if self.R is None:
            return block
        return block + to_dense(self.L[rows] @ self.R[:, columns])


def _dense_block(matrix: Array, rows: Array, columns: Array) -> Array:
    # It is stored by columns, so its transpose is the quicker to index.
    return matrix.T[columns].take(rows, axis=1).T


def _by_columns(matrix: Any) -> tuple[Array, Array, Array]:
    """The data, the row indices and the starts of the columns. Full columns need no indices."""
    if isinstance(matrix, np.ndarray):
        height, width = matrix.shape
        return matrix.reshape(-1, order="F"), np.zeros(0, np.intp), np.arange(width + 1) * height
    return matrix.data, matrix.indices.astype(np.intp), matrix.indptr.astype(np.intp)
