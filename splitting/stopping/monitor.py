"""Signs that a run will not converge: it blows up, stands still, or has become too slow."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import ROUNDINGS, TINY, norm
from ..solvers.iterate import Iterate
from .gauge import Gauge

# Inspections are this many iterations apart, or an eighth of the run so far if that is more, so that they cost
# little. The number is always even, so that iterates that swing between two points are seen to get nowhere.
_LEAST_INTERVAL = 32
_INTERVALS_PER_RUN = 8
# x and the sum must both have grown by this factor for a run to have blown up.
_BLOWUP = 1e8
# A residual that falls by less than this factor between inspections is making no progress.
_PROGRESS = 0.99
# The rate is judged over this many doublings of the iteration count.
_DOUBLINGS = 3
# Before this many steps the rate says too little of what is to come.
_EARLIEST_FORECAST = 1000


class Ending(NamedTuple):
    """Why a run ended: the result's `status`, and the part of its message that says what to try."""

    status: str
    explanation: str


CONVERGED = Ending("converged", "")
STALLED = Ending(
    "stalled",
    "the iterates no longer change. Either tol is below what rounding allows, the step is too short or too "
    "long, or a resolvent is inexact.",
)
_CAUSES_OF_DIVERGENCE = (
    "The sum may be nonmonotone, the step too long, or a declared constant wrong: see result.report, and "
    "verify."
)

BLOWN_UP = Ending("diverged", f"the iterates blew up. {_CAUSES_OF_DIVERGENCE}")
NOT_FINITE = Ending("diverged", f"the iterates became NaN or infinite. {_CAUSES_OF_DIVERGENCE}")
UNDEFINED = Ending(
    "diverged", "a term gave NaN or infinity at once. Give an x0 at which every term is defined."
)


class DivergenceMonitor:
    """Compares iterates at ever longer intervals.

    Attributes
    ----------
    due
        The next iteration that it wants to see.
    previous
        The iterate of the inspection before the last.
    idle_inspections
        How many inspections in a row have found no progress.
    """

    def __init__(self, gauge: Gauge, first: Iterate) -> None:
        self._gauge = gauge
        self._first_x_norm = norm(first.x)
        self._usual_total_norm = max(norm(gauge.total(first)), gauge.size)
        self._records: list[tuple[int, float]] = []  # the iteration and the best residual of each inspection
        self._latest = first
        self.previous = first
        self.due = _LEAST_INTERVAL
        self.idle_inspections = 0

    def inspect(self, now: Iterate, iteration: int, least: float) -> Ending | None:
        """An ending, if going on is hopeless. `least` is the best residual so far."""
        self.previous = self._latest
        self._latest = now
        interval = max(_LEAST_INTERVAL, iteration // _INTERVALS_PER_RUN)
        self.due += interval - interval % 2

        # Both are measured anew, since the scales may have changed between them.
        if self._gauge.read(now) < _PROGRESS * self._gauge.read(self.previous):
            self.idle_inspections = 0
        else:
            self.idle_inspections += 1
        least /= self._gauge.correction  # a change in that is no change in the run
        has_new_best = not self._records or least < self._records[-1][1]
        self._records.append((iteration, least))

        has_grown = norm(now.x) > _BLOWUP * self._first_x_norm
        if has_grown and norm(self._gauge.total(now)) > _BLOWUP * self._usual_total_norm:
            return BLOWN_UP
        if self.idle_inspections and not has_new_best and _stands_still(self.previous, now):
            return STALLED
        return None

    def is_out_of_reach(self, tol: float, horizon: float, steps_per_iteration: int = 1) -> bool:
        """Whether the residual falls too slowly to reach tol by the iteration `horizon`."""
        if not self._records or steps_per_iteration * self._records[-1][0] < _EARLIEST_FORECAST or tol <= 0:
            return False
        log_counts, log_residuals = np.log2(np.maximum(self._records, TINY)).T
        log_count = log_counts[-1]
        if log_count - log_counts[0] < _DOUBLINGS:
            return False

        # The gain of a doubling of the count is the number of bits by which it lowered the residual.
        last_doublings = log_count - np.arange(_DOUBLINGS, -1, -1)
        gains = -np.diff(np.interp(last_doublings, log_counts, log_residuals))
        gain = max(gains.mean(), gains[-1])
        # Under linear convergence, the fastest that is expected, twice the iterations gain twice the bits.
        earlier_gain = gains[:-1].max()
        speedup = np.clip(gains[-1] / earlier_gain, 1, 2) if earlier_gain > 0 else 2.0

        doublings_left = np.arange(1, math.log2(horizon) - log_count + 1)
        forecast = log_residuals[-1] - gain * np.sum(speedup**doublings_left)
        return bool(forecast > math.log2(tol / self._gauge.correction))


def _stands_still(before: Iterate, now: Iterate) -> bool:
    """Whether x and the rest of the method's state have changed by no more than rounding."""
    arrays = list(zip((before.x, *before.state), (now.x, *now.state), strict=False))
    change = max(norm(new - old) for old, new in arrays)
    size = max(norm(new) for _, new in arrays)
    return change <= ROUNDINGS * float(np.finfo(now.x.dtype).eps) * size
