"""The separable term, coordinate by coordinate: where it bends, and what it can balance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...operators.separable import Separable


class Kinks(NamedTuple):
    """Σ weightᵢ·|xᵢ| on lower ≤ x ≤ upper."""

    weight: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, term: Separable, x: Array) -> Kinks:
        # Rounded as x is, so that a single-precision x can sit exactly on a bound.
        data = (np.ravel(values).astype(x.dtype) for values in (term._weight, term._lower, term._upper))
        return cls(*(np.broadcast_to(values, x.size).astype(float) for values in data))

    def on(self, index: Array) -> Kinks:
        return Kinks(self.weight[index], self.lower[index], self.upper[index])

    def project(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def is_free(self, x: Array) -> Array:
        """Where the term is smooth at x."""
        return (x > self.lower) & (x < self.upper) & ((x != 0) | (self.weight == 0))

    def element(self, x: Array, force: Array) -> Array:
        """The subgradient at x that comes nearest to cancelling `force`."""
        least = np.where(x <= self.lower, -np.inf, np.where(x > 0, self.weight, -self.weight))
        most = np.where(x >= self.upper, np.inf, np.where(x < 0, -self.weight, self.weight))
        return np.minimum(np.maximum(-force, least), most)

    def stop_at_kinks(self, x: Array, element: Array) -> Array:
        """x, cut back to the piece on which the subgradient is `element`."""
        return self.project(np.where(x * element < 0, 0.0, x))
