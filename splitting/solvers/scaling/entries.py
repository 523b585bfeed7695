"""The scaling of a matrix whose entries are at hand."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._arrays import Array
from ...linalg.matrices import Triplets

# Conjugate gradients stop once no row or column is off by more than this, in mean logarithm.
_LOG_TOLERANCE = 0.02
# Or after this many steps: Ruiz's method makes up for a rough fit.
_MOST_STEPS = 200
# Each pass of Ruiz's method halves the logarithm of what is left.
_RUIZ_PASSES = 6
# Data this far below the others are taken for the rounding of a zero, and have no say in the units.
NEGLIGIBLE = 1e-10


def scale_entries(entries: Triplets, order: int, constants: Sequence[Array] = ()) -> tuple[Triplets, Array]:
    """The entries that are not negligible once scaled, and the symmetric scaling that they call for.

    The least-squares fit of Curtis and Reid (1972) to the logarithms of the entries gives the same scaled
    matrix whatever the user's units were. The method of Ruiz (2001) then brings the largest entry of each row
    and column to 1. Each of the `constants` has a size for every row, and is scaled with them.
    """
    factors = _ruiz(entries, _fit(entries, order, constants))
    is_significant = _scaled_values(entries, factors) > NEGLIGIBLE
    if is_significant.all():
        return entries, factors
    entries = Triplets(*(field[is_significant] for field in entries))
    return entries, _ruiz(entries, _fit(entries, order, constants))


def _fit(entries: Triplets, order: int, constants: Sequence[Array]) -> Array:
    """Along a chain of rows, the fit's factors can grow at every link. Then the constants are fitted too."""
    factors = _curtis_reid(entries, order)
    spread = _spread(constants, factors)
    if spread * NEGLIGIBLE < 1:
        return factors
    vectors, rows = np.nonzero(constants)
    anchors = Triplets(rows, order + vectors, np.asarray(constants)[vectors, rows])
    anchored = _curtis_reid(Triplets(*map(np.append, entries, anchors)), order + len(constants))[:order]
    return anchored if _spread(constants, anchored) < math.sqrt(spread) else factors


def _spread(constants: Sequence[Array], factors: Array) -> float:
    """The greatest ratio of two scaled constants in one vector."""
    scaled = [(sizes * factors)[sizes > 0] for sizes in constants if (sizes > 0).any()]
    return max((sizes.max() / sizes.min() for sizes in scaled), default=1.0)


def _curtis_reid(entries: Triplets, order: int) -> Array:
    """exp(p), for the p that minimises Σ (log(value) + p[row] + p[column])².

    The normal equations are solved by conjugate gradients, preconditioned by the counts of entries.
    """
    row, column, value = entries

    def row_and_column_sums(values: Array) -> Array:
        return np.add(np.bincount(row, values, order), np.bincount(column, values, order), dtype=float)

    counts = row_and_column_sums(np.ones(len(value)))
    counts[counts == 0] = 1.0
    p = np.zeros(order)
    residual = -row_and_column_sums(np.log(value))
    preconditioned = residual / counts
    direction = preconditioned
    square = residual @ preconditioned
    for _ in range(_MOST_STEPS):
        if not np.abs(preconditioned).max() > _LOG_TOLERANCE:
            break
        image = row_and_column_sums(direction[row] + direction[column])
        step = square / (direction @ image)
        p += step * direction
        residual -= step * image
        preconditioned = residual / counts
        previous_square = square
        square = residual @ preconditioned
        direction = preconditioned + square / previous_square * direction
    return np.exp(p)


def _ruiz(entries: Triplets, factors: Array) -> Array:
    """Divide each factor, a few times over, by the root of the largest scaled entry in its row and column."""
    for _ in range(_RUIZ_PASSES):
        values = _scaled_values(entries, factors)
        largest = np.zeros(len(factors))
        np.maximum.at(largest, entries.row, values)
        np.maximum.at(largest, entries.column, values)
        factors = factors / np.sqrt(np.where(largest > 0, largest, 1.0))
    return factors


def _scaled_values(entries: Triplets, factors: Array) -> Array:
    return entries.value * factors[entries.row] * factors[entries.column]
