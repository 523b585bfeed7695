"""The search for a program's solution: along a path until its active set shows, and then on that set.

The barrier's path is the quicker. That of the multipliers takes any block, and gets on where a solution is degenerate.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._arrays import TINY, Array
from ...linalg.shifted import SingularSystem
from ..machinery.iterate import Accuracy
from .active_set import HARMLESS, ActiveSetSolver, Solution
from .barrier import Barrier
from .crossover import FIRST_TRY, Crossover
from .equilibration import equilibrate
from .multipliers import Multipliers
from .paths import PathPoint
from .program import Program, scale_floor
from .systems import NewtonSystem

# A path that starts too near the kinks jams against them, so it is tried again from farther in.
_CLEARANCES = (3.0, 1e4)
# A path that runs off this far may have no end, which is worth finding out before going on.
_SUSPECT_GROWTH = 1e4
# One that has run off this far has left its data in the rounding of x.
_MOST_GROWTH = 1e13
# An x that has shrunk to this share of what it was, and of its unit, is taken to be bound for zero.
_VANISHED = 1e-11
# How many guesses at the active set are made from a caller's point, where the alternative is a whole path.
_WARM_GUESSES = 10
# At this error the multipliers' points may pass as they are, without an exact solution.
_NEAR = 1e-7
# But a small error proves little while a round still moves x by more than this share.
_SETTLED = 1e-3
# From there the multipliers gain a digit within so many steps, or none at all.
_STEPS_WHEN_NEAR = 20
# Their first weight after the barrier: about the root of its error, which is how far it may be from the solution.
_WARM_WEIGHT = 1e-4


class Point(NamedTuple):
    """x and y in the units of the program as given, the steps that led there, and any error left.

    `distance` is about how far an exact x is from the solution, in its farthest coordinate, if that is known.
    """

    x: Array
    y: Array
    accuracy: Accuracy
    steps: int = 1
    error: float = 0.0
    distance: float | None = None


class Search:
    """Works on `program`, which is the given one in x/`units` and y/`row_factors`.

    Attributes
    ----------
    has_come_near
        Whether the multipliers have reached a small error, which no other path would improve on.
    """

    def __init__(self, program: Program, x: Array, *, equilibrated: bool = False) -> None:
        x = np.clip(x, *program.bounds)
        if equilibrated:
            self.units = np.ones(program.K.width)
            self.row_factors = np.ones(program.K.count)
        else:
            program = program.with_poles(x)
            self.units, self.row_factors = equilibrate(program, x, program.jacobian(x))
        self.program = program.in_units(self.units, self.row_factors)
        self._given = program
        self.has_come_near = False
        self._largest = 0.0
        self._ceiling = math.inf
        self._start = x / self.units
        self._system = NewtonSystem(self.program.H, self.program)

    def from_nearby(self, x: Array, y: Array) -> Point | None:
        """The solution with about the active set of x and y, if there is one."""
        given = self._given
        # A multiplier on a slope must stay exactly on it in the new units.
        scaled_y = np.where(y <= given.kinks.least, self.program.kinks.least, y / self.row_factors)
        scaled_y = np.where(y >= given.kinks.most, self.program.kinks.most, scaled_y)
        # Beside a heavy equation a multiplier may be all rounding, but an exact zero or bound still tells.
        held = given.is_hard_singleton & (given.excess(x, y) == 0)
        solver = ActiveSetSolver(self.program, self._system)
        solution = solver.solve(x / self.units, scaled_y, _WARM_GUESSES, held=held)
        # With no estimate, x may only have come to rest against a block, by a force below that block's rounding.
        is_unsure = solution.correction is None and solution.y[given.is_in_block].any()
        if not solution.is_exact or is_unsure:
            return None
        return self._exact_point(solution)._replace(steps=solver.steps)

    def from_scratch(self) -> Iterator[Point]:
        """Points along the paths, and exact ones when they are found. It ends if it makes no headway.

        The last point of a path that fails is repeated as "stuck". Solutions that fall short come as "exact", with
        their `error`.
        """
        program = self.program
        clearances = list(_CLEARANCES) if self._is_idle_at(self._start) else []
        if clearances and program.poles is None:  # the barrier's straight steps would crawl toward a pole
            yield from self._along_barrier(clearances.pop(0))
        if not program.is_piecewise_linear and not self.has_come_near:
            y = program.clip_to_slopes(np.zeros(program.K.count))
            yield from self._along_multipliers(self._start, y, 1.0, is_warm=False)
        for clearance in clearances:
            if not self.has_come_near:
                yield from self._along_barrier(clearance)

    def _is_idle_at(self, x: Array) -> bool:
        """Whether the blocks with no barrier have no force there. The barrier leaves them out, and may be right to."""
        program = self.program
        z = program.excess(x, np.zeros(program.K.count))
        z = z + (_VANISHED * np.abs(z) + math.sqrt(TINY))  # at its very centre even a norm has none
        with suppress(SingularSystem):
            return not any(
                block.split(z[places], 1.0)[1].any()
                for block, places in program.blocks
                if not block.has_barrier
            )
        return False

    def _along_barrier(self, clearance: float) -> Iterator[Point]:
        """The central path; and if there are blocks, the multipliers' from the best point that it got to."""
        crossover = Crossover(self.program, self._system)
        last = nearest = None
        with suppress(SingularSystem):
            path = Barrier(self.program, self._system, self._start, clearance)
            x_size, y_size = path.first_sizes
            limits = _SUSPECT_GROWTH * np.array(path.first_sizes)
            self._ceiling = min(self._ceiling, _MOST_GROWTH * max(path.first_sizes))
            for last in path:
                if self.program.blocks and np.abs(last.x).max() > _SUSPECT_GROWTH**2 * x_size / clearance:
                    break  # a barrier pushes x along any ray of solutions, where the multipliers leave it be
                yield from self._visit(self._snapped(last), crossover, limits)
                if nearest is None or last.error < nearest.error:
                    nearest = last
        if not self.program.blocks or nearest is None or nearest.error > FIRST_TRY:
            yield from self._in_the_end(last, crossover)
        elif self._is_idle_at(nearest.x):
            # By the end x may have drifted off, or either may have vanished. At the start their sizes were guesses.
            drift = scale_floor(np.abs(nearest.x)) / scale_floor(np.abs(nearest.y)) * y_size / x_size
            step = x_size / y_size * math.sqrt(np.clip(drift, 1 / _SUSPECT_GROWTH, _SUSPECT_GROWTH))
            yield from self._along_multipliers(nearest.x, nearest.y, step, is_warm=True)

    def _along_multipliers(self, x: Array, y: Array, step: float, *, is_warm: bool) -> Iterator[Point]:
        """The rounds from x and y. Where curved faces defeat the active set, their own points may have to do."""
        crossover = Crossover(self.program, self._system, has_failed=is_warm)
        last = limits = best = None
        due, steps_left = _NEAR, math.inf
        with suppress(SingularSystem):
            for last in Multipliers(self.program, self._system, x, y, step, _WARM_WEIGHT if is_warm else 1.0):
                last = self._snapped(last)
                if limits is None and math.isfinite(last.error):
                    limits = np.full(2, _SUSPECT_GROWTH * _sizes(last).max())
                yield from self._visit(last, crossover, limits)
                if last.error <= due:
                    due, steps_left = last.error / 10, _STEPS_WHEN_NEAR
                if last.error <= _NEAR and not self.program.is_flat_at(last.y):
                    self.has_come_near = True
                    move = np.abs(last.x - x).max() / (np.abs(x).max() or 1.0)
                    near = Solution(last.x, last.y, last.error if move <= _SETTLED else move, is_exact=False)
                    if is_warm:  # the active set has had its chances
                        yield self._exact_point(near)
                    elif best is None or near.error < best.error:
                        best = near
                if math.isfinite(last.error):
                    x = last.x
                steps_left -= 1
                if steps_left < 0:
                    break
        yield from self._in_the_end(last, crossover)
        if best is not None:
            yield self._exact_point(best)

    def _snapped(self, point: PathPoint) -> PathPoint:
        """The point, or the origin if x is vanishing into the tips of cones. Its size would then be no scale at all."""
        if not self.program.blocks:
            return point
        size = np.abs(point.x).max()
        self._largest = max(self._largest, min(size, 1.0))
        return point._replace(x=np.zeros_like(point.x)) if size < _VANISHED * self._largest else point

    def _visit(self, point: PathPoint, crossover: Crossover, limits: Array | None) -> Iterator[Point]:
        """The point, or the solution that it leads to. The first to pass the limits also comes as "stuck"."""
        solution = crossover.attempt(point)
        reached = solution or point
        if np.abs(reached.x).max() > self._ceiling:
            raise SingularSystem  # so far out, rows that contradict each other agree to rounding
        if limits is not None and (_sizes(reached) > limits).any():
            limits[:] = math.inf
            yield self._point(reached.x, reached.y, "stuck")
        if solution is not None:
            yield self._exact_point(solution)
        else:
            yield self._point(point.x, point.y, "rough")

    def _in_the_end(self, last: PathPoint | None, crossover: Crossover) -> Iterator[Point]:
        # The search for a certificate differences F many times more, which a nearly exact solution makes needless.
        best = crossover.best
        is_solved = self.program.nonlinear is not None and best is not None and best.error <= HARMLESS
        if last is not None and not (self.has_come_near or is_solved):
            yield self._point(last.x, last.y, "stuck")
        if best is not None:
            yield self._exact_point(best)

    def _exact_point(self, solution: Solution) -> Point:
        x = solution.x
        if self.program.blocks:
            with suppress(SingularSystem):
                x = self.program.onto_corners(x, solution.y, solution.steps)
        point = self._point(x, solution.y, "exact")
        if not solution.is_exact:
            return point._replace(error=solution.error)
        if solution.correction is None:
            return point
        return point._replace(distance=float((self.units * solution.correction).max()))

    def _point(self, x: Array, y: Array, accuracy: Accuracy) -> Point:
        """Back in the given units, where rounding must not take x off its kinks nor y off its slopes."""
        given = self._given
        is_at_kink = self.program.is_between_slopes(y)
        slope = np.where(y <= self.program.kinks.least, given.kinks.least, given.kinks.most)
        y = np.where(is_at_kink, self.row_factors * y, slope)
        x = given.onto_kinks(self.units * x, is_at_kink & (accuracy == "exact"))
        return Point(x, y, accuracy)


def _sizes(point: PathPoint | Solution) -> Array:
    return np.array([np.abs(point.x).max(), np.abs(point.y).max(initial=0.0)])
