"""Newton systems in which each of two groups of variables meets only the other, as in a matrix game."""

from __future__ import annotations

from typing import Any, NamedTuple, Self

import numpy as np

from .._arrays import Array
from . import costs, matrices
from .matrices import to_dense
from .shifted import Solve

# A variable is eliminated if its pivot is at least this, in equilibrated units. That may cost a step half its
# digits, which the next step mends, since each starts from true residuals.
_SAFE_PIVOT = 1e-7
# At most this many times the other unknowns escape elimination. No more than one each can be independent.
_KEPT_PER_UNKNOWN = 2


class Bipartition(NamedTuple):
    """Off its diagonal, the Jacobian joins only the `loose` variables to the `rest`, which are no more."""

    loose: slice
    rest: slice
    cost: float

    @classmethod
    def of(cls, jacobian: Any, K: Any) -> Self | None:
        """The first variables and the last, if they are such, the rows are few, and eliminating pays."""
        m, n = K.shape
        rows, columns, _ = matrices.triplets(jacobian)
        is_coupling = rows != columns
        split = int(np.maximum(rows, columns).min(where=is_coupling, initial=n))
        if split == n or np.minimum(rows, columns).max(where=is_coupling, initial=0) >= split:
            return None

        fewer, more = sorted([split, n - split])
        order = fewer + m
        if m > fewer or more * order > costs.MOST_ENTRIES:
            return None
        cost = costs.elimination_cost(more, order)
        is_full = matrices.is_full(len(rows), 2 * more * fewer)
        if not is_full and costs.sparse_cost(jacobian, K, enough=cost) < cost:
            return None
        if split == more:
            return cls(slice(0, split), slice(split, n), cost)
        return cls(slice(split, n), slice(0, split), cost)


class BipartiteFactoriser:
    """LU with pivoting, after eliminating the loose variables whose pivots are not small.

    With the rest of x and the multipliers as one block, the matrix is [diag(pivots), upper; lower, core].
    """

    def __init__(self, J: Any, K: Any, parts: Bipartition) -> None:
        loose, rest, _ = parts
        K = to_dense(K)
        m, n = K.shape
        self._loose = loose
        self._others = np.concatenate([np.arange(n)[rest], n + np.arange(m)])
        self._own_pivots = J.diagonal()[loose]
        self._upper = np.hstack([to_dense(J[loose, rest]), K[:, loose].T])
        self._lower = np.vstack([to_dense(J[rest, loose]), K[:, loose]])
        core = np.block([[to_dense(J[rest, rest]), K[:, rest].T], [K[:, rest], np.zeros((m, m))]])
        self._core = np.asfortranarray(core)

    def factorise(self, K: Any, diagonal: Array, compliance: Array) -> Solve:
        from scipy.linalg.lapack import dgetrf, dgetrs

        pivots = self._own_pivots + diagonal[self._loose]
        smallest = np.argsort(pivots)[: _KEPT_PER_UNKNOWN * len(self._others)]
        kept = smallest[pivots[smallest] < _SAFE_PIVOT]
        reciprocals = 1 / pivots
        reciprocals[kept] = 0

        order = len(self._others)
        matrix = np.zeros((order + len(kept),) * 2, order="F")
        # Formed transposed, which is how LAPACK wants it laid out.
        correction = self._upper.T @ (self._lower * reciprocals).T
        np.subtract(self._core, correction.T, out=matrix[:order, :order])
        matrix[:order, order:] = self._lower[:, kept]
        matrix[order:, :order] = self._upper[kept]
        added = np.concatenate([diagonal, -compliance])[self._others]
        matrix[np.diag_indices_from(matrix)] += np.concatenate([added, pivots[kept]])
        # Scaling the rows is what steers the choice of pivots.
        weights = np.maximum(np.abs(matrix.diagonal()), 1.0) ** -0.5
        matrix *= weights[:, None]
        factors, exchanges, _ = dgetrf(matrix, overwrite_a=True)

        def solve(right: Array) -> Array:
            f = right[self._loose]
            reduced = np.concatenate([right[self._others] - self._lower @ (reciprocals * f), f[kept]])
            found, _ = dgetrs(factors, exchanges, weights * reduced)
            loose = reciprocals * (f - self._upper @ found[:order])
            loose[kept] = found[order:]
            solution = np.empty_like(right)
            solution[self._loose] = loose
            solution[self._others] = found[:order]
            return solution

        return solve
