"""A piecewise affine operator: its value everywhere, and its entries on the working set."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Array
from ...operators.linear import Gram, Product, Projector
from ...operators.linear.base import to_dense
from ...operators.piecewise import Hinge, Piecewise
from .submatrix import Submatrix

# The most entries that a dense block may have: 400 MB.
_ENTRIES = 50_000_000


class Model:
    """On the coordinates `index`, the operator is a constant + (H + LR)x − Kᵀ(gain·overshoot(z)), with z affine in x.

    H takes every hinge as unclipped, and the overshoot, z − clip(z), corrects that on the watched rows: those
    at or near a bound. Most rows never get there, and so cost nothing. L and R are the factors of sparse
    products, if the operator is made of sparse matrices alone.
    """

    def __init__(self, form: Piecewise, size: int) -> None:
        self._form = form
        self.index, self.contains = np.zeros(0, np.intp), np.zeros(size, bool)
        self._is_sparse = not form.hinges and all(M.storage == "sparse" for M in form.maps)
        self._matrices = [(a, Submatrix(M, square=True, factored=self._is_sparse)) for a, M in form.matrices]
        self._hinges = self._all_hinges = [_WatchedHinge(hinge, size) for hinge in form.hinges]
        self.computes_entries = any(isinstance(M, Product) and M.storage == "dense" for M in form.maps)
        self.L: Any = None
        self.R: Any = None
        self.factors = ((np.zeros(0), np.zeros(0, np.intp), np.zeros(0, np.intp)),) * 2

    def __call__(self, x: Array) -> Array:
        supported = np.count_nonzero(x) == np.count_nonzero(x[self.index])
        total = self._form.shift * x + self._form.offset
        if x.any():
            for a, matrix in self._matrices:
                total += a * matrix.times(x, supported)
        for hinge in self._all_hinges:
            total += hinge(x, supported and bool(self._hinges))
        return total

    def extend(self, new: Array, *, thorough: bool) -> bool:
        """Add coordinates, and watch the rows that the last value calls for, or all if `thorough`.

        Returns False if the blocks would be too large to pay.
        """
        k = len(self.index) + len(new)
        rows = [hinge.unwatched(new, thorough) for hinge in self._hinges]
        watched = sum(len(more) + len(hinge.K.rows) for more, hinge in zip(rows, self._hinges, strict=True))
        depth = max([k, *(hinge.K.depth for hinge in self._hinges)])
        lets_go = watched * depth > _ENTRIES / 4 and all(hinge.gain < 0 for hinge in self._hinges)
        if lets_go:
            # A concave hinge that bends on too many rows is held at its value through each round instead.
            self._hinges, rows, watched = [], [], 0
        if k == 0 or (not self._is_sparse and k * max(k, watched) > _ENTRIES):
            return False
        self.index = np.concatenate([self.index, new])
        self.contains[new] = True
        for hinge, more in zip(self._hinges, rows, strict=True):
            hinge.K.extend(more, new)
        if new.size or lets_go:
            self._extend_linear_part(new)
        # One row of K for each coordinate, so that a sweep reads it in order.
        self.K = np.hstack([np.zeros((k, 0)), *(to_dense(hinge.K.block).T for hinge in self._hinges)])
        self.K = np.ascontiguousarray(self.K)
        self.z, self.gain, self.floor, self.ceiling = np.hstack(
            [np.zeros((4, 0)), *(hinge.watched() for hinge in self._hinges)]
        )
        self._derivative, self._clipped = self.H, np.zeros(len(self.z), bool)
        return True

    def _extend_linear_part(self, new: Array) -> None:
        k, shift = len(self.index), self._form.shift
        for _, part in self._matrices:
            part.extend(new, new)
        scale = sum((abs(a) * part.scale() for a, part in self._matrices), np.full(k, max(shift, 0.0)))
        self.H: Any
        if self._is_sparse:
            self._assemble_sparse(k, shift)
        else:
            scale += self._assemble_dense(new, k, shift)
        self.scale = np.where(scale > 0, scale, scale.max() or 1.0)

    def _assemble_dense(self, new: Array, k: int, shift: float) -> Array | float:
        """Set H, and return the curvature that the hinges add."""
        blocks = [(a, to_dense(part.block)) for a, part in self._matrices]
        (a, first), *rest = terms = blocks + [(hinge.gain, hinge.gram(new)) for hinge in self._hinges]
        self.H = (
            np.asfortranarray(first) if a == 1 and not (rest or shift) else np.multiply(a, first, order="F")
        )
        for a, block in rest:
            self.H += a * block
        self.H[np.diag_indices(k)] += shift
        self.columns = (self.H.reshape(-1, order="F"), np.zeros(0, np.intp), np.arange(k + 1) * k)
        # A concave hinge may be clipped, and then lends no room for longer steps.
        return sum(a * block.diagonal() for a, block in terms[len(blocks) :] if a > 0)

    def _assemble_sparse(self, k: int, shift: float) -> None:
        from scipy import sparse

        stored = (a * part.block for a, part in self._matrices if part.block is not None)
        self.H = sum(stored, shift * sparse.eye_array(k, format="csc")).tocsc()
        self.columns = _compressed(self.H)
        if products := [(a, *part.factors) for a, part in self._matrices if part.block is None]:
            self.L = sparse.hstack([a * L for a, L, _ in products], format="csr")
            self.R = sparse.vstack([R for _, _, R in products], format="csc")
            self.factors = (_compressed(self.L), _compressed(self.R))

    @property
    def cost(self) -> int:
        """How many entries a sweep reads."""
        return self.columns[0].size + 2 * self.K.size + sum(3 * factor[0].size for factor in self.factors)

    def overshoot_force(self, z: Array) -> Array:
        """Kᵀ(gain·overshoot(z))."""
        return self.K @ (self.gain * (z - np.minimum(np.maximum(z, self.floor), self.ceiling)))

    def jacobian(self, active: Array, z: Array) -> Array:
        """The derivative at z among the `active` positions of the set."""
        if self._is_sparse:
            product = 0 if self.R is None else (self.L[active] @ self.R[:, active]).toarray()
            return self.H[:, active][active].toarray() + product
        # Few rows cross a bound between calls, so the last derivative is corrected for those alone.
        clipped = (z < self.floor) | (z > self.ceiling)
        if (crossed := np.flatnonzero(clipped != self._clipped)).size:
            K = self.K[:, crossed]
            change = (K * np.where(clipped[crossed], -self.gain[crossed], self.gain[crossed])) @ K.T
            self._derivative, self._clipped = self._derivative + change.T, clipped
        return self._derivative.T[active].take(active, axis=1).T


def _compressed(matrix: Any) -> tuple[Array, Array, Array]:
    return matrix.data, matrix.indices.astype(np.intp), matrix.indptr.astype(np.intp)


class _WatchedHinge:
    def __init__(self, hinge: Hinge, size: int) -> None:
        self.gain, self._map = hinge.gain, hinge.K
        rows = size if hinge.K is None else hinge.K.shape[0]
        self._lower, self._upper = np.broadcast_to(hinge.lower, rows), np.broadcast_to(hinge.upper, rows)
        self._is_projection = hinge.K is None or isinstance(hinge.K, Projector)
        self.K = Submatrix(hinge.K, square=False)
        self._gram = None if hinge.K is None or self._is_projection else Submatrix(Gram(hinge.K), square=True)
        self._z, self._is_square = np.zeros(rows), rows == size

    def __call__(self, x: Array, supported: bool) -> Array:
        z = self._z = self.K.times(x, supported) if x.any() else np.zeros_like(self._z)
        clipped = np.minimum(np.maximum(z, self._lower), self._upper)
        if self._map is None:
            return self.gain * clipped
        if not self._is_projection:
            return self.gain * self._map.rmatvec(clipped)
        # P·clip(z) = z − P·overshoot(z), and the overshoot is sparse.
        return self.gain * (z - self._map.matvec(z - clipped) if (z != clipped).any() else z)

    def gram(self, new: Array) -> Array:
        """KᵀK on the working set, to which `new` has just been added."""
        if self._gram is not None:
            self._gram.extend(new, new)
            return to_dense(self._gram.block)
        # A projection is its own Gram matrix, and the rows of the working set are all watched.
        order = np.argsort(self.K.rows)
        return (
            to_dense(self.K.block).T[:, order[np.searchsorted(self.K.rows, self.K.columns, sorter=order)]].T
        )

    def unwatched(self, new: Array, thorough: bool) -> Array:
        """The rows to start watching."""
        room = np.minimum(self._z - self._lower, self._upper - self._z)
        near = room <= 0.2 * (self._upper - self._lower)
        if thorough or not self._is_square:
            near[:] = True
        else:
            near[new] = True  # the entries of Kx that the new coordinates are likeliest to move
        near[self.K.rows] = False
        return np.flatnonzero(near)

    def watched(self) -> Array:
        """z, the gain and the bounds on the watched rows."""
        rows = self.K.rows
        return np.stack([self._z[rows], np.full(len(rows), self.gain), self._lower[rows], self._upper[rows]])
