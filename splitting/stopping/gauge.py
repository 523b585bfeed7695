"""A figure that is cheap enough for every iterate. It steers a run and says when to ask the judge, but ends nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._arrays import TINY, Array
from ..operators.affine import ZERO
from ..operators.tangent import Tangent
from ..solvers.iterate import Dual, Iterate, Pair

# No scale is less than this share of the largest, in like units, since the noise in a zero is tidied away later.
LEAST_SHARE = 1e-4
# Long vectors are measured this many entries at a time, which stay in the cache.
_CHUNK = 1 << 14


class Gauge:
    """The largest entry of Σ Kᵀu, and of each z − Kx, by the solver's own pairs (z, u) and the latest scales.

    Until it is given scales, every coordinate has that of the largest multiplier, or else `size`, which is that of
    the constants. Each reading is multiplied by `correction`.
    """

    def __init__(self, terms: Sequence[Dual], first: Iterate, size: float) -> None:
        self.size = size
        self.correction = 1.0
        self._terms = terms
        self._nonzero = [i for i, term in enumerate(terms) if term.term is not ZERO]
        set_valued = [i for i in self._nonzero if not terms[i].term.is_single_valued]
        self.with_gaps = [i for i in set_valued if isinstance(first.terms[i], Pair)]
        largest = max((float(np.abs(first.pairs[i].contribution).max()) for i in set_valued), default=0.0)
        self._weights = np.full(first.x.shape, 1 / max(largest or size, LEAST_SHARE * size, TINY))
        self._row_weights: dict[int, Array] = {}

    def read(self, iterate: Iterate) -> float:
        largest = _weighted_max(self._weights, self.total(iterate)) or TINY  # so that a correction tells
        for i, weights in self._row_weights.items():
            pair = iterate.terms[i]
            if isinstance(pair, Pair):
                image = iterate.x if pair.image is None else pair.image
                largest = max(largest, _weighted_max(weights, pair.point, image))
        return self.correction * largest

    def total(self, iterate: Iterate) -> Array:
        """Σ Kᵀu, the sum that should vanish."""
        total = None  # starting from zeros would cost an addition at every iteration
        for i in self._nonzero:
            contribution = iterate.terms[i]
            if isinstance(contribution, Pair):
                contribution = contribution.contribution
            total = contribution if total is None else total + contribution
        return np.zeros_like(iterate.x) if total is None else total

    def rescale(self, iterate: Iterate, scales: Array, units: Array) -> None:
        """Take the judge's scales of the coordinates, and measure those of the rows."""
        self.correction = 1.0
        self._weights = 1 / _with_floor(scales.reshape(units.shape), 1 / units)
        sizes = _with_floor(np.abs(iterate.x), units)
        for i in self.with_gaps:
            term = self._terms[i]
            if term.inequalities is not None:
                term = Dual(Tangent(term.inequalities, iterate.x).rows)
            self._row_weights[i] = 1 / (term.image_sizes(sizes) + np.abs(iterate.pairs[i].point) + TINY)


def _with_floor(sizes: Array, units: Array) -> Array:
    return np.maximum(sizes, LEAST_SHARE * float((sizes / units).max()) * units.astype(float) + TINY)


def _weighted_max(weights: Array, values: Array, target: Array | None = None) -> float:
    """The largest entry of weights·|values − target|; infinite if there is a NaN."""
    if values.size > _CHUNK:
        arrays = [array.reshape(-1) for array in (weights, values, target) if array is not None]
        starts = range(0, values.size, _CHUNK)
        return max(_weighted_max(*(array[start : start + _CHUNK] for array in arrays)) for start in starts)
    if target is not None:
        values = values - target
    sizes = np.abs(values * weights)
    largest = sizes.item(sizes.argmax())  # several times quicker than sizes.max() on a short vector
    return math.inf if math.isnan(largest) else largest
