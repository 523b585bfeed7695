"""The one interface to the factorisations of [J + diagonal, Kᵀ; K, −compliance], and the choice among them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from .._arrays import Array
from . import costs, matrices
from .bipartite import BipartiteFactoriser, Bipartition
from .dense import DenseFactoriser
from .shifted import Solve
from .sparse import SparseFactoriser


class Factoriser(Protocol):
    """Made for one J, and for a K whose entries may change if its pattern stays."""

    def factorise(self, K: Any, diagonal: Array, compliance: Array) -> Solve: ...


class Backend(NamedTuple):
    """A way to factorise: its work, whether it takes K as a dense array, and how to set it up."""

    cost: float
    is_dense: bool
    make: Callable[[], Factoriser]


def dense_backend(J: Any, is_soft: Array) -> Backend:
    """Dense LU. The rows that are soft are those of a least-squares term, and not of constraints."""
    cost = costs.dense_cost(len(is_soft), J.shape[0])
    return Backend(cost, True, lambda: DenseFactoriser(matrices.to_dense(J), is_soft))


def cheapest_backend(
    J: Any, K: Any, is_soft: Array, enough: float, *, may_regularise: bool = False
) -> Backend:
    """Its cost is not estimated finely once it is below `enough`.

    K may change only if it `may_regularise`, and must then be in compressed rows, sorted, and with no stored zero.
    """
    dense = dense_backend(J, is_soft)
    if sum(K.shape) <= costs.SMALL_ORDER:
        return dense
    parts = None if may_regularise or is_soft.any() else Bipartition.of(J, K)
    if parts is not None:
        return Backend(parts.cost, False, lambda: BipartiteFactoriser(J, K, parts))
    fits = math.prod(K.shape) <= costs.MOST_ENTRIES
    cost = costs.sparse_cost(J, K, enough=min(dense.cost, enough))
    if fits and dense.cost <= cost:
        return dense
    return Backend(cost, False, lambda: SparseFactoriser(J, K, may_regularise=may_regularise))
