"""What a factorisation would cost. The unit of work is one matrix entry read by a product."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Array
from ..machinery.work import DENSE_SPEED
from . import matrices
from .program import Rows

# A factorisation is affordable if it takes under a minute or so.
MOST_WORK = 2e11
# The work of forming and equilibrating one entry.
SETUP_PER_ENTRY = 200
# The work of the calls of NumPy in one step, whatever the size.
STEP_OVERHEAD = 1.5e6
# Up to this order a dense factorisation takes less time than setting up a sparse one.
SMALL_ORDER = 130
# Nodes of so low a degree are eliminated first by any good ordering, and cause little fill.
_LOW_DEGREE = 8
# Each round removes about a third of them, and later rounds change the estimate little.
_ELIMINATION_ROUNDS = 4
# Up to this order, and this many entries a row, a sparse factorisation takes less time than its estimate.
_QUICK_ORDER = 1500
_QUICK_ENTRIES_PER_ROW = 20
# A node is dense if its degree exceeds this multiple of √order, as in the AMD ordering.
_DENSE_DEGREE_FACTOR = 10
# The fractional parts of its multiples are spread evenly, and in no monotone order.
_GOLDEN_FRACTION = 0.618034


def dense_cost(K: Rows) -> float:
    """The work of eliminating the m general rows, and factorising with the few that are kept."""
    m = K.general_count
    n = K.width
    factorised_order = n + min(m, n) / 2
    return (m * n**2 + factorised_order**3) / DENSE_SPEED


def elimination_cost(count: int, order: int) -> float:
    """The work of eliminating so many variables from a dense system of this order, with the few that are kept."""
    factorised_order = order + min(count, order) / 2
    return (2 * count * order**2 + factorised_order**3) / DENSE_SPEED


def sparse_cost(jacobian: Any, K: Rows, enough: float) -> float:
    """The operations of a sparse factorisation in an order that is easy to count. The order used does better.

    Finer estimates are skipped once a rough one is below `enough`.
    """
    order = K.width + K.general_count
    curvature = matrices.triplets(jacobian)
    coupling = matrices.triplets(K.general)
    entry_count = len(curvature.value) + len(coupling.value)
    if order <= _QUICK_ORDER and entry_count <= _QUICK_ENTRIES_PER_ROW * order:
        return float(entry_count) * order / DENSE_SPEED

    graph = _adjacency(curvature, coupling, K.width, order)
    rough_cost = _envelope_cost(graph)
    if rough_cost <= enough:
        return rough_cost

    for _ in range(_ELIMINATION_ROUNDS):
        graph = _without_low_degrees(graph)
    cost_of_rounds = order * _LOW_DEGREE**2
    return min(rough_cost, cost_of_rounds + _envelope_cost(graph))


def _adjacency(J: matrices.Triplets, K: matrices.Triplets, n: int, order: int) -> Any:
    """The graph of [J + Jᵀ, Kᵀ; K, 0], where J is n×n."""
    from scipy.sparse import csr_array

    rows = np.concatenate([J.row, J.column, n + K.row, K.column])
    columns = np.concatenate([J.column, J.row, K.column, n + K.row])
    return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(order, order))


def _without_low_degrees(graph: Any) -> Any:
    """The graph after eliminating nodes of low degree, no two of them neighbours."""
    size = graph.shape[0]
    degree = np.diff(graph.indptr)
    # Ties are broken by a scrambled index, so that a long path loses a third of its nodes and not only one.
    tie_breaker, _ = np.modf(np.arange(size) ** 2 * _GOLDEN_FRACTION)
    rank = degree + tie_breaker
    least_neighbour = np.full(size, np.inf)
    np.minimum.at(least_neighbour, matrices.stored_rows(graph), rank[graph.indices])
    is_eliminated = (degree <= _LOW_DEGREE) & (rank <= least_neighbour)

    kept = np.flatnonzero(~is_eliminated)
    kept_rows = graph[kept]
    # Eliminating a node joins all its neighbours to each other.
    links = kept_rows[:, np.flatnonzero(is_eliminated)]
    return kept_rows[:, kept] + links @ links.T


def _envelope_cost(graph: Any) -> float:
    """The operations within the envelope of the reverse Cuthill-McKee order, with the dense nodes last."""
    size = graph.shape[0]
    degree = np.diff(graph.indptr)
    sparse_nodes = np.flatnonzero(degree <= _DENSE_DEGREE_FACTOR * np.sqrt(size))
    dense_count = size - len(sparse_nodes)
    cost = dense_count**3 / 3
    if len(sparse_nodes):
        widths = _front_widths(graph[sparse_nodes][:, sparse_nodes])
        cost += ((widths + dense_count) ** 2).sum()
    return float(cost)


def _front_widths(graph: Any) -> Array:
    """For each pivot of the reverse Cuthill-McKee order, how many later rows have begun by its column."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    first_column = place.copy()
    np.minimum.at(first_column, matrices.stored_rows(graph), place[graph.indices])
    rows_beginning = np.bincount(first_column, minlength=len(place))
    return np.cumsum(rows_beginning - 1.0)
