"""The search for a program's solution: along the central path until its active set shows, then on that set."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..machinery.iterate import Accuracy
from .active_set import HARMLESS, NEARLY_EXACT, ActiveSetSolver, Solution
from .barrier import Barrier, PathPoint
from .equilibration import equilibrate
from .program import Program
from .systems import NewtonSystem, SingularSystem

# A path that starts too near the kinks jams against them, so it is tried again from farther in.
_CLEARANCES = (3.0, 1e4)
# A path is given up after this many steps that do not halve what remains.
_PATIENCE = 12
# It ends once what remains is about the square of the precision.
_END_OF_PATH = 1e-30
# A path that runs off this far may have no end, which is worth finding out before going on.
_SUSPECT_GROWTH = 1e4
# The active set is first tried once the gap is this small.
_FIRST_TRY = 1e-4
# It is tried again after each fall by this factor. While it is still changing, it waits for one such fall more.
_NEXT_TRY = 1e-2
# With a gap this small, the path has nothing more to tell, and a nearly exact solution is accepted.
_FINAL_GAP = 1e-11
# How many guesses at the active set are made from a point of the path, whose next steps will give a better one.
_PATH_GUESSES = 2
# The same from a caller's point, where the alternative is a whole path.
_WARM_GUESSES = 10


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
    """Works on `program`, which is the given one in x/`units` and y/`row_factors`."""

    def __init__(self, program: Program, x: Array, *, equilibrated: bool = False) -> None:
        x = np.clip(x, *program.bounds)
        if equilibrated:
            self.units = np.ones(program.K.width)
            self.row_factors = np.ones(program.K.count)
        else:
            self.units, self.row_factors = equilibrate(program, x, program.jacobian(x))
        self.program = program.in_units(self.units, self.row_factors)
        self._given = program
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
        if not solution.is_exact:
            return None
        return self._exact_point(solution)._replace(steps=solver.steps)

    def from_scratch(self) -> Iterator[Point]:
        """Points along the path, and exact ones when they are found. It ends if it makes no headway.

        The last point of a path is repeated as "stuck". The best solution that fell short, if there is one,
        follows as "exact" with its `error`.
        """
        for clearance in _CLEARANCES:
            last = None
            inexact = []
            with suppress(SingularSystem):
                path = Barrier(self.program, self._system, self._start, clearance)
                for last, solution in self._follow(path):
                    if solution is not None:
                        inexact.append(solution)
                    yield last
            if last is not None:
                yield Point(last.x, last.y, "stuck")
            if inexact:
                best = min(inexact, key=lambda solution: solution.error)
                yield self._exact_point(best)._replace(error=best.error)

    def _follow(self, path: Barrier) -> Iterator[tuple[Point, Solution | None]]:
        """Each point of the path, and the best solution on its active set if that was tried and fell short."""
        crossover = _Crossover(self.program, self._system)
        has_run_off = False
        for point in _while_gaining(path):
            solution = crossover.attempt(point)
            reached: PathPoint | Solution = point
            if solution is not None and solution.is_exact:
                reached = solution
            if not has_run_off and path.growth(reached.x, reached.y) > _SUSPECT_GROWTH:
                has_run_off = True
                yield self._point(reached.x, reached.y, "stuck"), None
            if isinstance(reached, Solution):
                yield self._exact_point(reached), None
            else:
                yield self._point(point.x, point.y, "rough"), solution

    def _exact_point(self, solution: Solution) -> Point:
        point = self._point(solution.x, solution.y, "exact")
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


class _Crossover:
    """Goes from points of one path to the active set that they suggest, as often as that is likely to pay."""

    def __init__(self, program: Program, system: NewtonSystem) -> None:
        self._program = program
        self._system = system
        self._due_at = _FIRST_TRY
        self._last_sides = np.zeros(0)

    def attempt(self, point: PathPoint) -> Solution | None:
        """The best solution on about this point's active set; None if no attempt is due."""
        kinks = self._program.kinks
        # For each row: −1 on the lower slope, 1 on the upper, and 0 between them.
        sides = np.sign(point.y - kinks.least) + np.sign(point.y - kinks.most)
        threshold = self._due_at
        if not np.array_equal(sides, self._last_sides):
            threshold *= _NEXT_TRY
        self._last_sides = sides

        # The gap is blind to infeasibility. Nor can it fall if its scale vanishes too, hence the cap.
        gap = max(point.gap, point.remaining)
        gap = min(gap, point.remaining / _FIRST_TRY**2)
        if gap > threshold:
            return None
        self._due_at = _NEXT_TRY * gap

        tolerance = HARMLESS
        if gap <= _FINAL_GAP:
            tolerance = NEARLY_EXACT
        solver = ActiveSetSolver(self._program, self._system)
        return solver.solve(point.x, point.y, _PATH_GUESSES, row_tolerance=tolerance)


def _while_gaining(path: Barrier) -> Iterator[PathPoint]:
    """The points of a path, until it overflows, stalls or comes to its end."""
    last_halved = math.inf
    stalled_steps = 0
    for point in path:
        if not math.isfinite(point.remaining + point.gap):
            return
        yield point
        if point.remaining < last_halved / 2:
            last_halved = point.remaining
            stalled_steps = 0
        else:
            stalled_steps += 1
        if stalled_steps >= _PATIENCE or point.remaining <= _END_OF_PATH:
            return
