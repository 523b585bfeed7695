"""A sum of the lengths of groups, beside an ℓ1 norm and sign constraints: its subgradients and its curvature."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._compilation import compiled
from .group_sweeps import diagonal_blocks, group_sweep
from .local import LocalModel
from .penalty import SeparablePenalty
from .sweeps import State

_compiled = cache(compiled)


class GroupPenalty:
    """Σ weight_g·‖x_g‖ plus a separable penalty whose bounds are zero or infinite.

    Attributes
    ----------
    labels
        The group of each coordinate, counted from zero.
    """

    def __init__(self, separable: SeparablePenalty, labels: Array, weights: Array) -> None:
        self._separable = separable
        self.labels = labels
        self._weights = weights
        self._weight_of_each = weights[labels]

    def on(self, index: Array) -> GroupPenalty:
        """The penalty on these coordinates, which must hold all that is not zero in their groups."""
        groups, labels = np.unique(self.labels[index], return_inverse=True)
        return GroupPenalty(self._separable.on(index), labels, self._weights[groups])

    def _lengths(self, x: Array) -> Array:
        """For each coordinate, the length of its group."""
        return np.sqrt(np.bincount(self.labels, x * x))[self.labels]

    @property
    def is_absent(self) -> Array:
        return self._separable.is_absent & (self._weight_of_each == 0)

    def project(self, x: Array) -> Array:
        return self._separable.project(x)

    def is_free(self, x: Array) -> Array:
        return self._separable.is_free(x) & ((self._lengths(x) > 0) | (self._weight_of_each == 0))

    def element(self, x: Array, value: Array) -> Array:
        """The subgradient at x that comes nearest to cancelling `value`."""
        weight = self._weight_of_each
        lengths = self._lengths(x)
        is_zero = lengths == 0
        element = weight * x / np.where(is_zero, 1.0, lengths)
        element += self._separable.element(x, value + element)
        # A group at zero takes up what remains, as far as its weight allows.
        remainder = value + element
        excess = self._lengths(remainder)
        is_held = is_zero & (excess <= weight)
        share = np.divide(weight, excess, out=np.zeros(x.size), where=is_zero & ~is_held)
        return np.where(is_held, -value, element - share * remainder)

    @cached_property
    def _members(self) -> tuple[Array, Array]:
        """The coordinates in the order of their groups, and where each group starts among them."""
        return np.argsort(self.labels, kind="stable"), np.append(0, np.cumsum(np.bincount(self.labels)))

    def sweep_scale(self, model: LocalModel, damping: float) -> tuple[Array, Array]:
        """A diagonal that is at least the model's matrix within each group, and those blocks of the matrix."""
        depth = 0
        if model.R is not None:
            depth = model.R.shape[0]
        run = self._machine_code(diagonal_blocks)
        scale, blocks = run(model.columns, model.factors, depth, model.scale, self._members)
        return damping * scale, blocks

    def sweep(self, model: LocalModel, state: State, scale: tuple[Array, Array], rounds: int) -> int:
        separable = self._separable
        penalty = (separable.weight, separable.lower, separable.upper, self._weights)
        run = self._machine_code(group_sweep)
        x, value, _, r = state
        return run(x, value, model.columns, model.factors, r, *scale, penalty, self._members, rounds)

    def _machine_code(self, function: Callable[..., Any]) -> Callable[..., Any]:
        if self._separable.is_tiny:
            return function
        return _compiled(function)

    def newton_unknowns(self, x: Array, violation: Array) -> Array:
        # A group has no derivative at zero, so only a sweep can bring it in.
        is_smooth = (self._lengths(x) > 0) | (self._weight_of_each == 0)
        return np.flatnonzero(is_smooth & (self._separable.is_free(x) | (violation != 0)))

    def add_curvature(self, jacobian: Array, x: Array) -> None:
        """Add weight·(Id − uuᵀ)/‖x_g‖ to the block of each group, where u = x_g/‖x_g‖."""
        lengths = self._lengths(x)
        lengths[lengths == 0] = math.inf
        bend = self._weight_of_each / lengths
        direction = x / lengths
        rows, columns = np.nonzero(self.labels[:, None] == self.labels)
        jacobian[rows, columns] += bend[rows] * ((rows == columns) - direction[rows] * direction[columns])

    def stop_at_kinks(self, x: Array, element: Array) -> Array:
        """x, but zero in each group that has passed through the origin, and in each entry that has changed sign."""
        has_passed = (np.bincount(self.labels, x * element) < 0)[self.labels]
        has_kink = self._separable.weight > 0
        return self.project(np.where(has_passed | (has_kink & (x * element < 0)), 0.0, x))
