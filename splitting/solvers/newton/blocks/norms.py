"""Euclidean norms, as of groups and of an image's gradients. Each multiplier lies in a ball."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...._arrays import Array
from .axial import AxialBlock, AxialFrame, dots, polar
from .base import INACTIVE, Change, Frame, Slacks
from .second_order import ConeSlacks


@dataclass(frozen=True, eq=False)
class Lengths(AxialBlock):
    """The subdifferential of weight·‖z‖₂ on each line. The positive weights are a column."""

    shape: tuple[int, int]
    weights: Array
    axis_count = 1

    @property
    def steepest(self) -> Array:  # type: ignore[override]
        return self.weights

    def split(self, w: Array, step: Any) -> tuple[Array, Array]:
        length, direction = polar(w)
        kept = np.maximum(length - step * self.weights, 0)
        return kept * direction, np.where(kept > 0, self.weights * direction, w / step)

    def tangent(self, w: Array, step: Any) -> Frame:
        length, direction = polar(w)
        kept = np.maximum(length - step * self.weights, 0)
        return AxialFrame([direction], [INACTIVE * (kept > 0)], kept / self.weights)

    def onto_domain(self, z: Array) -> Array:
        return z

    def pull(self, z: Array) -> Array:
        return -z

    def joined(self, others: Sequence[Self]) -> Self:
        weights = np.concatenate([block.weights for block in [self, *others]])
        return replace(self, shape=(len(weights), self.shape[1]), weights=weights)

    def in_units(self, factors: Array) -> Self:
        return replace(self, weights=self.weights / factors[:, :1])

    def rescaled(self, weight: float, reach: float) -> Self:
        return replace(self, weights=weight * self.weights)

    def slacks(self, z: Array, clearance: float, mu: float) -> Slacks:
        # The multiplier is at the centre of its ball, and the head bounds the length with room to spare.
        head = 2 * np.sqrt(dots(z, z)) + mu / self.weights
        return _BallSlacks(np.hstack([head, z]), np.hstack([self.weights, np.zeros(self.shape)]))


class _BallSlacks(ConeSlacks):
    """Those of a second-order cone, whose multiplier has the weight as a fixed head, and whose slack has a free one."""

    def frame(self) -> Frame:
        length, direction = polar(self._w[:, 1:])
        across = self._eta**2
        return AxialFrame([direction], [across * (1 + 2 * length**2)], across)

    def aim(self, mu: float, predictor: Change | None, step: float) -> Array:
        self._aimed = super().aim(mu, predictor, step)
        return self._aimed[:, 1:]

    def change(self, z: Array, dy: Array) -> Change:
        # The head follows from the equation along the stiffest axis, where the errors of dy are not magnified.
        length, direction = polar(self._w[:, 1:])
        stiffest = (self._eta / (self._w[:, :1] + length)) ** 2
        head = self._aimed[:, :1] + dots(direction, z - self._aimed[:, 1:] - stiffest * dy)
        return Change(np.hstack([head, z]) - self._s, np.hstack([np.zeros_like(head), -dy]))
