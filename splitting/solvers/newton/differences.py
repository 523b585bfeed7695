"""The Jacobian of a term that brings none, by forward differences."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays import EPS, Array, random_weights

# The relative length of a forward difference that balances its rounding against its curvature.
RELATIVE_MOVE = EPS**0.5
# Grouping the columns pays only for a Jacobian of at least this order, and with at most this share of each row filled.
_LEAST_ORDER = 100
_MOST_DENSITY = 0.2
# A sparse Jacobian must predict a further difference to this share of its size, which allows for curvature.
_PREDICTION_TOLERANCE = 1e-3
# It may miss by this many roundings of the term's value as well.
_ROUNDINGS = 64


class Differences:
    """Differences one term, time after time.

    Once it has seen a sparse Jacobian, it moves together the coordinates that share no row (Curtis, Powell
    and Reid 1974), for as long as a further difference bears the result out.
    """

    def __init__(self) -> None:
        self._sparsity: Any = None
        self._groups = np.zeros(0, np.intp)

    def jacobian(self, function: Callable[[Array], Array], x: Array, moves: Array) -> Any:
        """The derivative at x: column j is (T(x + movesⱼ·eⱼ) − T(x))/movesⱼ."""
        value = function(x)
        flat = x.reshape(-1)
        moves = (flat + moves) - flat  # as rounding lets them be

        def change(move: Array) -> Array:
            difference = function(x + move.reshape(x.shape)) - value
            return np.where(np.isfinite(difference), difference, 0.0).reshape(-1)

        if self._sparsity is not None:
            J = self._by_groups(change, moves)
            if _predicts_a_change(J, change, moves, value):
                return J.tocsr()
        J = _by_columns(change, moves)
        self._record_sparsity(J)
        return J

    def _by_groups(self, change: Callable[[Array], Array], moves: Array) -> Any:
        """The entries seen so far, from one evaluation for each group of columns."""
        groups = self._groups
        changes = np.array([change(moves * (groups == group)) for group in range(groups.max() + 1)])
        J = self._sparsity.tocoo()
        J.data = changes[groups[J.col], J.row] / moves[J.col]
        return J

    def _record_sparsity(self, J: Array) -> None:
        """Add the entries of J to those seen before, and group the columns anew."""
        from scipy.sparse import csr_array

        if len(J) < _LEAST_ORDER or np.count_nonzero(J, axis=1).max() > _MOST_DENSITY * len(J):
            self._sparsity = None
            return
        sparsity = csr_array(J != 0, dtype=float)
        if self._sparsity is not None:
            sparsity = self._sparsity + sparsity
        self._sparsity = sparsity
        share_a_row = csr_array(sparsity.T @ sparsity)
        self._groups = _greedy_colours(share_a_row)


def _by_columns(change: Callable[[Array], Array], moves: Array) -> Array:
    """The dense Jacobian, from one evaluation for each column."""
    coordinates = np.arange(moves.size)
    columns = [change(move * (coordinates == j)) / move for j, move in enumerate(moves)]
    return np.array(columns).T


def _predicts_a_change(J: Any, change: Callable[[Array], Array], moves: Array, value: Array) -> bool:
    """Whether J accounts for a random move of all coordinates, as it would not if it lacked an entry."""
    move = moves * np.abs(random_weights(moves.size)[0])
    curvature = _PREDICTION_TOLERANCE * (abs(J) @ np.abs(moves))
    rounding = _ROUNDINGS * EPS * np.abs(value).reshape(-1)
    return bool((np.abs(J @ move - change(move)) <= curvature + rounding).all())


def _greedy_colours(graph: Any) -> Array:
    """For each node in turn, the first colour that none of its neighbours has."""
    colours = np.full(graph.shape[0], -1)
    for node in range(len(colours)):
        neighbours = graph.indices[graph.indptr[node] : graph.indptr[node + 1]]
        taken = set(colours[neighbours].tolist())
        colour = 0
        while colour in taken:
            colour += 1
        colours[node] = colour
    return colours
