"""Constraints g(x) ≤ 0, as the map (x, λ) ↦ (g′(x)ᵀλ, −g(x)). For a convex g it is monotone where λ ≥ 0."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..._arrays import EPS, Array, Layout
from ...linalg import matrices
from ...operators.inequalities import Inequalities
from .differences import Differences

# The relative length of a second difference that balances its rounding against its curvature.
_SECOND_MOVE = EPS ** (1 / 3)
# Gradients by differences are right to about this share.
_NOISE_OF_DIFFERENCES = 1e-11


class Lagrangian:
    """The constraints of a problem, of which there may be none.

    Attributes
    ----------
    count
        How many multipliers they have.
    entry_count, calls
        About how many entries their Jacobian has, and how many calls of the user's functions it takes.
    noise
        The share of error in their force, beyond rounding.
    """

    def __init__(self, constraints: Sequence[Inequalities], x: Array) -> None:
        self._constraints = constraints
        self._layout = Layout(g.value(x).shape for g in constraints)
        self.split = self._layout.split
        self.count = self._layout.size
        self.entry_count = (x.size + self.count) ** 2 if constraints else 0
        self.calls = sum(x.size if g.has_jacobian else x.size**2 // 2 for g in constraints)
        self.noise = 0.0 if all(g.has_jacobian for g in constraints) else _NOISE_OF_DIFFERENCES
        self._latest: tuple[bytes, Any] = b"", None
        self._differences: dict[int, Differences] = defaultdict(Differences)

    def force(self, x: Array, multipliers: Array) -> Array:
        """g′(x)ᵀλ, flat."""
        return multipliers @ self.gradients(x)

    def values(self, x: Array) -> Array:
        """g(x)."""
        return np.concatenate([g.value(x) for g in self._constraints])

    def gradients(self, x: Array) -> Any:
        """g′(x). A step asks for it several times at one point."""
        if self._latest[0] != x.tobytes():
            self._latest = x.tobytes(), matrices.stacked([g.jacobian(x) for g in self._constraints], x.size)
        return self._latest[1]

    def likely_multipliers(self, x: Array, force: Array) -> Array:
        """Those with which each constraint would share in balancing this force at its boundary, in any units.

        They are positive, since at zero the curvature of a constraint would not show.
        """
        values = self.values(x)
        slopes = abs(self.gradients(x))
        if isinstance(slopes, np.ndarray):  # inside a curved boundary, the slope has yet to grow
            moves = _SECOND_MOVE * np.where(x == 0, 1.0, np.abs(x)).reshape(-1)
            steps = np.diag(moves).reshape(-1, *x.shape)
            bends = np.array([self.values(x + step) + self.values(x - step) - 2 * values for step in steps]).T
            growth = np.sqrt(2 * np.maximum(-values[:, None], 0) * np.maximum(bends, 0)) / moves
            slopes = slopes + np.nan_to_num(growth)
        row, column, slope = matrices.triplets(slopes)
        ratios = np.log(np.abs(force[column]) / slope)
        row, ratios = row[np.isfinite(ratios)], ratios[np.isfinite(ratios)]
        return np.exp(
            np.bincount(row, ratios, self.count) / np.maximum(np.bincount(row, minlength=self.count), 1)
        )

    def curvature(self, x: Array, multipliers: Array, moves: Array, sizes: Array) -> Any:
        """Σ λᵢ∇²gᵢ(x) for the λᵢ > 0, by differences of g′ of these lengths, or second ones of g on these sizes."""
        total = matrices.zeros(x.size, x.size)
        for i, (g, lam) in enumerate(
            zip(self._constraints, self.split(np.maximum(multipliers, 0)), strict=True)
        ):
            if not lam.any():
                continue
            if g.has_jacobian:
                hessian = self._differences[i].jacobian(partial(g.pull_back, lam), x, moves)
            else:
                hessian = _second_differences(g.value, lam, x, np.copysign(_SECOND_MOVE * sizes, moves))
            total = matrices.stored(total + matrices.stored((hessian + hessian.T) / 2))
        return total


def _second_differences(g: Callable[[Array], Array], lam: Array, x: Array, moves: Array) -> Array:
    """The Hessian of ⟨λ, g⟩, with zero where g is undefined or rounding explains the difference."""
    steps = np.diag(moves).reshape(-1, *x.shape)
    centre = g(x)
    singles = [g(x + step) - centre for step in steps]
    hessian = np.zeros((x.size, x.size))
    for i, j in combinations_with_replacement(range(x.size), 2):
        hessian[i, j] = hessian[j, i] = lam @ (g(x + steps[i] + steps[j]) - centre - singles[i] - singles[j])
    is_sound = np.abs(hessian) > 4 * EPS * (lam @ np.abs(centre))
    return np.where(is_sound, hessian, 0.0) / np.outer(moves, moves)
