"""Any monotone operator with a resolvent. Differences of that give its generalised derivative."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...._arrays import Array, Shape
from ....linalg.shifted import SingularSystem
from ....operators.base import Operator
from ..differences import RELATIVE_MOVE
from .base import Block, Frame, ratios

# A slope of the resolvent this near to 0 or 1 is that, but for the error of the differences.
_SLOPE_ERROR = 30 * RELATIVE_MOVE
# A row nearer to zero than this share of the largest is moved as if it were that large.
_LEAST_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Resolvents(Block):
    """z ↦ weight·G(z/factors)/factors. It has one line, or one for each row if G is separable."""

    G: Operator
    argument_shape: Shape
    weight: float
    factors: Array
    has_barrier = False

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        count, width = self.factors.shape
        return count, width

    @property
    def is_separable(self) -> bool:  # type: ignore[override]
        return self.shape[1] == 1

    @property
    def kind(self) -> object:
        return self

    def split(self, w: Array, step: Any) -> tuple[Array, Array]:
        # Differences are taken in G's own units, so that a point that it leaves alone has no element at all.
        given = w / self.factors
        point = self._resolvent(given, step)
        return np.where(point == given, w, point * self.factors), (given - point) * self.factors / step

    def _resolvent(self, given: Array, step: Any) -> Array:
        shape = self.argument_shape
        steps = self.weight * step / self.factors[:, :1] ** 2
        try:
            point = self.G.resolvent(
                given.reshape(shape), steps.item() if steps.size == 1 else steps.reshape(shape)
            )
        except (ArithmeticError, ValueError) as error:  # as when a linear solve inside it breaks down
            raise SingularSystem from error
        return point.reshape(self.shape)

    def tangent(self, w: Array, step: Any) -> Frame:
        given = w / self.factors
        point = self._resolvent(given, step)
        sizes = np.abs(w) if self.is_separable else np.full(self.shape, np.abs(w).max())
        moves = RELATIVE_MOVE * np.maximum(sizes, _LEAST_SHARE * sizes.max() or 1.0) / self.factors
        moves = (given + moves) - given  # as rounding lets them be
        if self.is_separable:
            return Frame(_compliance((self._resolvent(given + moves, step) - point) / moves, step))

        moved = [self._resolvent(given + move, step) for move in np.diag(moves[0])]
        derivative = (np.concatenate(moved) - point) / moves.T
        if not np.isfinite(derivative).all():
            raise SingularSystem
        slopes, Q = np.linalg.eigh((derivative + derivative.T) / 2)
        return _Rotation(Q, _compliance(slopes[None] * (slopes > _SLOPE_ERROR), step))

    def pull(self, z: Array) -> Array:
        return np.zeros_like(z)

    def rescaled(self, weight: float, reach: float) -> Self:
        return replace(self, weight=weight / reach * self.weight, factors=self.factors / reach)

    def in_units(self, factors: Array) -> Self:
        return replace(self, factors=self.factors * factors)


class _Rotation(Frame):
    """The basis of Q's columns."""

    def __init__(self, Q: Array, compliance: Array) -> None:
        super().__init__(compliance)
        self._Q = Q

    def turn(self, vectors: Array, lines: Any = slice(None)) -> Array:
        return vectors @ self._Q

    def turn_back(self, vectors: Array) -> Array:
        return vectors @ self._Q.T


def _compliance(slopes: Array, step: Any) -> Array:
    """That of the graph, where the resolvent has these slopes."""
    return ratios(step * np.maximum(slopes, 0), (1 - slopes) * (1 - slopes > _SLOPE_ERROR))
