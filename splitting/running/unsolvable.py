"""When to look for a certificate that the problem has no solution."""

from __future__ import annotations

import math
from functools import cached_property

from .._arrays import Array
from ..choice.assignment import has_constraint
from ..choice.duals import duals_of
from ..choice.plan import Plan
from ..solvers.iterate import Iterate
from ..solvers.newton.method import TYPICAL_STEPS
from ..stopping.diagnosis import Diagnostician, Finding
from ..stopping.monitor import STALLED
from .run import BACKOFF, Run


class CertificateSearch:
    """Tries the drift of a stuck run at ever longer intervals, and solves for a certificate at most once."""

    def __init__(self, plan: Plan, tol: float) -> None:
        self._plan = plan
        self._tol = tol
        self._due = 0
        self._has_solved = False

    @cached_property
    def _diagnostician(self) -> Diagnostician:
        return Diagnostician(self._plan.problem.terms, self._plan.x0)

    def look(self, run: Run, current: Iterate, budget: float) -> Finding | None:
        """Search if the run has failed, has made no progress in two inspections, or has missed tol by far.

        That is what becomes of terms that fade away together, as a logistic loss does on classes that separate.
        """
        if has_constraint(self._plan.problem.terms):
            return None  # the certificates know only terms with a value or a resolvent
        is_far_off = run.refused is not None and run.refused.residual > math.sqrt(self._tol)
        is_stuck = (run.monitor.idle_inspections > 1 or is_far_off) and run.count >= self._due
        if run.ending is None and not is_stuck:
            return None
        if run.ending is STALLED and run.best.accuracy == "exact":
            return None  # it is solved, only not to tol
        self._due = BACKOFF * run.count
        return self._from_drift(run, current) or self.solve_for(run.best.x, budget)

    def _from_drift(self, run: Run, current: Iterate) -> Finding | None:
        before = run.monitor.previous
        if not math.isfinite(current.residual) or before is current:
            return None
        earlier = duals_of(self._plan.problem, run.method.ops, before)
        later = duals_of(self._plan.problem, run.method.ops, current)
        growth = [new - old for old, new in zip(earlier, later, strict=True) if new is not None]
        return self._diagnostician.from_drift(current.x, current.x - before.x, growth)

    def solve_for(self, x: Array, budget: float) -> Finding | None:
        """Solve two further programs by Newton's method, if one fits in the budget of work."""
        newton = self._plan.newton(budget, TYPICAL_STEPS, x)
        if self._has_solved or newton is None or has_constraint(self._plan.problem.terms):
            return None
        self._has_solved = True
        return self._diagnostician.from_projection(newton, x)
