"""Rows with a kink each, on the central path.

Each finite slope of a kink is an inequality on its multiplier: y ≥ least, or y ≤ most. Its *dual slack* is the
distance from y to that slope, and its *primal slack* is the row's distance from the kink on that side.
"""

from __future__ import annotations

import numpy as np

from ...._arrays import Array
from ....operators.kinks import Kink
from .base import Change, Frame


class KinkSlacks:
    """The slacks of all the rows of a program. A row with no finite slope has none.

    Attributes
    ----------
    has_slacks, is_one_sided
        Which rows have a finite slope, and which have only one and so are inequalities.
    """

    def __init__(self, kinks: Kink) -> None:
        _, least, most, _ = map(np.asarray, kinks)
        self._count = len(least)
        # Inequality k says that sign[k]·(y[row[k]] − slope[k]) ≥ 0.
        below = np.flatnonzero(np.isfinite(least))
        above = np.flatnonzero(np.isfinite(most))
        self._row = np.concatenate([below, above])
        self._sign = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        self._slope = np.concatenate([least[below], most[above]])
        self.degree = len(self._row)
        self.is_one_sided = np.isfinite(least) != np.isfinite(most)
        self.has_slacks = np.isfinite(least) | np.isfinite(most)
        self._is_two_sided = ~self.is_one_sided[self._row]
        self._half_width = ((most - least) / 2)[self._row]

    def is_satisfied(self, excess: Array) -> Array:
        """Which rows are inequalities that hold with room to spare."""
        return self.is_one_sided & (self._sum_by_row(self._sign * excess[self._row]) < 0)

    def violations(self, excess: Array) -> Array:
        """For each inequality, how far its row is from the kink on the other side."""
        return np.maximum(self._sign * excess[self._row], 0.0)

    def distances(self, excess: Array) -> Array:
        """For each inequality, how far its row is from the kink on that side."""
        return np.maximum(-self._sign * excess[self._row], 0.0)

    def work(self, excess: Array) -> float:
        """The sum of the products that the rows with two slopes would have, with their multipliers midway."""
        return float(self._half_width[self._is_two_sided] @ self.distances(excess)[self._is_two_sided])

    def start(self, excess: Array, clearance: float, mu: float, is_exact: Array | None) -> None:
        """Go to the central path at μ, about `clearance` inside. Inequalities that are exact keep their distance."""
        distance = self.distances(excess)
        primal = distance + np.where(self._is_two_sided, mu / self._half_width, clearance)
        if is_exact is not None:
            primal = np.where(is_exact[self._row] & ~self._is_two_sided & (distance > 0), distance, primal)
        self._primal = primal
        self._dual = np.where(self._is_two_sided, self._half_width, mu / primal)

    def put(self, y: Array) -> None:
        """Set the multipliers of the rows that have slacks."""
        y[self._row] = self._slope + self._sign * self._dual

    def on_slopes(self, y: Array, predictor: Change, start: Change) -> Array:
        """y, put on a slope wherever the predictor shrinks the dual slack by the larger factor (Tapia's indicator)."""
        is_on_slope = predictor.dual / start.dual < predictor.primal / start.primal
        y = y.copy()
        y[self._row[is_on_slope]] = self._slope[is_on_slope]
        return y

    @property
    def state(self) -> Change:
        return Change(self._primal, self._dual)

    def complementarity(self) -> float:
        return float(self._dual @ self._primal)

    def frame(self) -> Frame:
        return Frame(self._sum_by_row(self._primal / self._dual))

    def aim(self, mu: float, predictor: Change | None, step: float) -> Array:
        products = mu if predictor is None else mu - step * predictor.dual * predictor.primal
        self._aimed = products / self._dual
        return -self._sum_by_row(self._sign * self._aimed)

    def change(self, z: Array, dy: Array) -> Change:
        dual = self._sign * dy[self._row]
        return Change(self._aimed - self._primal - self._primal / self._dual * dual, dual)

    def fastest_fall(self, change: Change) -> float:
        dual_rate = (change.dual / self._dual).min(initial=0.0)
        primal_rate = (change.primal / self._primal).min(initial=0.0)
        return -min(dual_rate, primal_rate)

    def complementarity_after(self, change: Change, step: float) -> float:
        return float((self._dual + step * change.dual) @ (self._primal + step * change.primal))

    def advance(self, change: Change, step: float) -> None:
        self._dual = self._dual + step * change.dual
        self._primal = self._primal + step * change.primal

    def _sum_by_row(self, values: Array) -> Array:
        """Given a value for each inequality, their sum in each row."""
        return np.bincount(self._row, values, self._count)
