"""What a factorisation would cost. The unit of work is one matrix entry read by a product."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._arrays import Array
from . import matrices

# A dense factorisation, or a product of matrices, does about this many operations while a product reads one entry.
DENSE_SPEED = 12
# No matrix is formed with more entries than 400 MB hold.
MOST_ENTRIES = 50_000_000
# Up to this order a dense factorisation takes less time than setting up a sparse one.
SMALL_ORDER = 130
# Nodes of low degree are eliminated first by any good ordering. Low is the median, within these bounds.
_LOW_DEGREES = (8, 24)
# They go in rounds, for as long as each leaves less than this share of the nodes.
_GAINFUL_SHARE = 0.85
# Up to this order, and this many entries a row, a sparse factorisation takes less time than its estimate.
_QUICK_ORDER = 1500
_QUICK_ENTRIES_PER_ROW = 20
# A node is dense if its degree exceeds this multiple of √order, as in the AMD ordering.
_DENSE_DEGREE_FACTOR = 10
# The fractional parts of its multiples are spread evenly, and in no monotone order.
_GOLDEN_FRACTION = 0.618034


def dense_cost(m: int, n: int) -> float:
    """The work of eliminating m rows in n variables, and factorising with the few that are kept."""
    factorised_order = n + min(m, n) / 2
    return (m * n**2 + factorised_order**3) / DENSE_SPEED


def elimination_cost(count: int, order: int) -> float:
    """The work of eliminating so many variables from a dense system of this order, with the few that are kept."""
    factorised_order = order + min(count, order) / 2
    return (2 * count * order**2 + factorised_order**3) / DENSE_SPEED


def sparse_cost(jacobian: Any, K: Any, enough: float) -> float:
    """The operations of a sparse factorisation in an order that is easy to count. The order used does better.

    Finer estimates are skipped once a rough one is below `enough`.
    """
    order = sum(K.shape)
    curvature = matrices.triplets(jacobian)
    coupling = matrices.triplets(K)
    entry_count = len(curvature.value) + len(coupling.value)
    if order <= _QUICK_ORDER and entry_count <= _QUICK_ENTRIES_PER_ROW * order:
        return float(entry_count) * order / DENSE_SPEED

    graph = _adjacency(curvature, coupling, K.shape[1], order)
    rough_cost = _envelope_cost(graph)
    if rough_cost <= enough:
        return rough_cost

    size = math.inf
    cost_of_rounds = 0.0
    while enough ** (1 / 3) < graph.shape[0] < _GAINFUL_SHARE * size:
        size = graph.shape[0]
        degree = int(np.clip(np.median(np.diff(graph.indptr)), *_LOW_DEGREES))
        graph = _without_low_degrees(graph, degree)
        cost_of_rounds += (size - graph.shape[0]) * degree**2
    return min(rough_cost, cost_of_rounds + _envelope_cost(graph))


def _adjacency(J: matrices.Triplets, K: matrices.Triplets, n: int, order: int) -> Any:
    """The graph of [J + Jᵀ, Kᵀ; K, 0], where J is n×n."""
    from scipy.sparse import csr_array

    rows = np.concatenate([J.row, J.column, n + K.row, K.column])
    columns = np.concatenate([J.column, J.row, K.column, n + K.row])
    return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(order, order))


def _without_low_degrees(graph: Any, limit: int) -> Any:
    """The graph after eliminating nodes of up to this degree, no two of them neighbours."""
    size = graph.shape[0]
    degree = np.diff(graph.indptr)
    # Ties are broken by a scrambled index, so that a long path loses a third of its nodes and not only one.
    tie_breaker, _ = np.modf(np.arange(size) ** 2 * _GOLDEN_FRACTION)
    rank = degree + tie_breaker
    least_neighbour = np.full(size, np.inf)
    np.minimum.at(least_neighbour, matrices.stored_rows(graph), rank[graph.indices])
    is_eliminated = (degree <= limit) & (rank <= least_neighbour)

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
