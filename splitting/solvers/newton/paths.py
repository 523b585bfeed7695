"""What the two paths toward a solution, the barrier's and the multipliers', have in common."""

from __future__ import annotations

from typing import NamedTuple

from ..._arrays import Array


class PathPoint(NamedTuple):
    """A point on the way, with a guess at the solution's active set.

    Attributes
    ----------
    y
        The multipliers, put on a slope wherever they seem bound for one.
    remaining
        The share of the way left. For the barrier, the larger of μ and the infeasibility, each beside its first value.
    gap
        The error. For the barrier, the duality gap beside ⟨|x|, |F(x)|⟩ + ⟨|y|, |location|⟩.
    """

    x: Array
    y: Array
    remaining: float
    gap: float

    @property
    def error(self) -> float:
        return max(self.remaining, self.gap)
