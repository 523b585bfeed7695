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

# A second difference balances its rounding against its curvature at a move this many times that of a first one.
_SECOND_MOVE = EPS**-0.2


class Lagrangian:
    """The constraints of a problem, of which there may be none.

    Attributes
    ----------
    count
        How many multipliers they have.
    entry_count, calls
        About how many entries their Jacobian has, and how many calls of the user's functions it takes.
    """

    def __init__(self, constraints: Sequence[Inequalities], x: Array) -> None:
        self._constraints = constraints
        self._layout = Layout(g.value(x).shape for g in constraints)
        self.split = self._layout.split
        self.count = self._layout.size
        self.entry_count = (x.size + self.count) ** 2 if constraints else 0
        self.calls = sum(x.size if g.has_jacobian else x.size**2 // 2 for g in constraints)
        self._differences: dict[int, Differences] = defaultdict(Differences)

    def force(self, x: Array, multipliers: Array) -> Array:
        """g′(x)ᵀλ, flat."""
        pairs = zip(self._constraints, self.split(multipliers), strict=True)
        return np.sum([g.pull_back(lam, x) for g, lam in pairs], axis=0).reshape(-1)

    def values(self, x: Array) -> Array:
        """g(x)."""
        return np.concatenate([g.value(x) for g in self._constraints])

    def gradients(self, x: Array) -> Any:
        """g′(x)."""
        return matrices.stacked([g.jacobian(x) for g in self._constraints], x.size)

    def curvature(self, x: Array, multipliers: Array, moves: Array) -> Any:
        """Σ λᵢ∇²gᵢ(x) for the λᵢ > 0, by differences of these lengths."""
        total = matrices.zeros(x.size, x.size)
        for i, (g, lam) in enumerate(
            zip(self._constraints, self.split(np.maximum(multipliers, 0)), strict=True)
        ):
            if not lam.any():
                continue
            if g.has_jacobian:
                hessian = self._differences[i].jacobian(partial(g.pull_back, lam), x, moves)
            else:
                hessian = _second_differences(g.value, lam, x, _SECOND_MOVE * moves)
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
