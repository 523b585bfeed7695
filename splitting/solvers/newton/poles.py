"""Coordinates at whose edge F is infinite, as a logarithm is at zero. A step may near that edge, but never pass it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ..._arrays import TINY, Array


class Poles(NamedTuple):
    """The coordinates that have one, and where it is."""

    coordinates: Array
    edges: Array

    @classmethod
    def of(cls, F: Callable[[Array], Array], x: Array, lower: Array, upper: Array) -> Self | None:
        """Try each coordinate at zero or at its nearest bound, from an x at which F is defined."""
        edges = np.clip(0.0, lower, upper)
        for bound in (lower, upper):
            edges = np.where(np.abs(x - bound) < np.abs(x - edges), bound, edges)
        if np.isfinite(F(edges)).all():
            return None
        # Half go at a time, since a pole of their sum or their length stops no single one.
        is_even = np.arange(len(x)) % 2 == 0
        even, odd = (F(np.where(goes, edges, x)) for goes in (is_even, ~is_even))
        coordinates = np.flatnonzero(~np.isfinite(np.where(is_even, even, odd)))
        return cls(coordinates, edges[coordinates]) if len(coordinates) else None

    def in_units(self, units: Array) -> Poles:
        return Poles(self.coordinates, self.edges / units[self.coordinates])

    def depths(self, x: Array) -> Array:
        """How far each of them is above its edge."""
        return x[self.coordinates] - self.edges

    def moved(self, x: Array, dx: Array) -> tuple[Array, Array]:
        """x + dx, but with the logarithm of each depth on a straight line; and the tangent of that curve at its end."""
        depths = self.depths(x)
        factors = np.maximum(np.exp(dx[self.coordinates] / depths), TINY / np.abs(depths))
        moved, tangent = x + dx, dx.copy()
        moved[self.coordinates] = self.edges + depths * factors
        tangent[self.coordinates] *= factors
        return moved, tangent
