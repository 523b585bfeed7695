"""When to go from a path to the active set that it suggests."""

from __future__ import annotations

import numpy as np

from .active_set import HARMLESS, NEARLY_EXACT, ActiveSetSolver, Solution
from .paths import PathPoint
from .program import Program
from .systems import NewtonSystem

# The active set is first tried once the gap is this small. The curved faces of blocks show one try later.
FIRST_TRY = 1e-4
# It is tried again after each fall by this factor. While it is still changing, it waits for one such fall more.
_NEXT_TRY = 1e-2
# With a gap this small, the path has nothing more to tell, and a nearly exact solution is accepted.
_FINAL_GAP = 1e-11
# How many guesses at the active set are made from a point of the path, whose next steps will give a better one.
_PATH_GUESSES = 2
# A solution whose error may be this share of x is worth going on from, in case the path shows a sharper one.
_BLURRED = 1e-5


class Crossover:
    """Tries the points of one path, as often as that is likely to pay. If it `has_failed`, it waits for the very end.

    Attributes
    ----------
    best
        The best solution that fell short.
    """

    def __init__(self, program: Program, system: NewtonSystem, *, has_failed: bool = False) -> None:
        self.best: Solution | None = None
        self._program = program
        self._system = system
        is_curved = any(block.has_barrier for block, _ in program.blocks)
        self._due_at = HARMLESS if has_failed else FIRST_TRY * (_NEXT_TRY if is_curved else 1)
        self._last_sides = np.zeros(0)

    def attempt(self, point: PathPoint) -> Solution | None:
        """The exact solution on about this point's active set; None if no attempt is due, or none is found."""
        kinks = self._program.kinks
        # For each row: −1 on the lower slope, 1 on the upper, and 0 between them.
        sides = np.sign(point.y - kinks.least) + np.sign(point.y - kinks.most)
        threshold = self._due_at
        if not np.array_equal(sides, self._last_sides):
            threshold *= _NEXT_TRY
        self._last_sides = sides

        # The gap is blind to infeasibility. Nor can it fall if its scale vanishes too, hence the cap.
        gap = min(point.error, point.remaining / FIRST_TRY**2)
        if gap > threshold:
            return None
        self._due_at = _NEXT_TRY * gap

        tolerance = NEARLY_EXACT if gap <= _FINAL_GAP else HARMLESS
        solver = ActiveSetSolver(self._program, self._system)
        solution = solver.solve(point.x, point.y, _PATH_GUESSES, row_tolerance=tolerance)
        if solution.is_exact and not self._is_blurred(solution):
            return solution
        if self.best is None or solution.error < self.best.error:
            self.best = solution
        return None

    def _is_blurred(self, solution: Solution) -> bool:
        """Whether it is exact only within a block's rounding, which its heaviest row passes on to the others."""
        if solution.correction is None or not solution.y[self._program.is_in_block].any():
            return False
        size = np.abs(solution.x).max()
        return bool(solution.correction.max() > _BLURRED * size > HARMLESS * solution.correction.max())
