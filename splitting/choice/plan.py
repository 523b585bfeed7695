"""The one plan of a solve: the methods that may run, in order of preference, and when each is due.

1. Newton's method is due once, when the work that the solve can spare covers its estimate. It gives way when its
   steps make no headway.
2. The working set is due at the start, and each time that its fallback has run twice as far. It gives way when its
   rounds make no headway.
3. A general method is due when no other is. It gives way when an earlier stage is due.

A method that the user names is the whole plan, with a general method behind it if it may give way.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple, Protocol

from numpy.typing import ArrayLike

from .._arrays import Array
from ..inclusion import MonotoneInclusion
from ..operators.base import Operator
from ..operators.conformance import require_conformance
from ..solvers.base import Solver
from ..solvers.iterate import Dual, Iterate
from ..solvers.machinery.configuration import Memory
from ..solvers.machinery.work import WORK_PER_SECOND
from ..solvers.newton.formulation import is_expressible
from ..solvers.newton.method import TYPICAL_STEPS, NewtonSolve, ProximalNewton
from ..solvers.scaling.equilibrated import Units
from ..solvers.working_set import WorkingSet
from .assignment import Assignment
from .checking import require_valid
from .configured import ConfiguredSolver, configure
from .defaults import Defaults, is_bilinear_game
from .duals import resumed
from .warm_start import WarmStart

# Work that a user waits for without noticing: a second or two.
SHORT_WAIT = 5e9
# Newton's method is allowed this many times the work done, where others have failed or are likely to be slow.
PREFERENCE = 10
# The working set is tried again once its fallback has taken this many iterations.
_FIRST_TURN = 50


class Moment(NamedTuple):
    """How a solve stands: its best x, the work that it can spare, and how far its running method has come.

    `latest` is that method's last x, or None if it has ended.
    """

    x: Array
    allowance: float = 0.0
    iterations: int = 0
    latest: Array | None = None


class Option(Protocol):
    def offer(self, moment: Moment) -> tuple[ConfiguredSolver, Array] | None:
        """The stage's method and its start, if it is due now."""


class Plan:
    """The stages of one solve, and the set-up that they share.

    Attributes
    ----------
    is_default
        Whether the user left the choice to us.
    spares_calls
        Whether the user's functions are too costly for Newton steps that the solve can do without.
    """

    def __init__(
        self,
        problem: MonotoneInclusion,
        solver: Solver | None,
        x0: ArrayLike | None,
        warm: WarmStart | None,
        memory: Memory,
        *,
        spares_calls: bool = False,
        deadline: float = math.inf,
    ) -> None:
        require_valid(problem, solver)
        self.problem = problem
        self.x0 = problem.starting_point(x0)
        self.is_default = solver is None
        self.spares_calls = spares_calls
        for term in problem.terms:
            require_conformance(term, self.x0)
        if warm is not None:
            warm.require_fit(problem, self.x0)
        self._warm = warm
        self._deadline = deadline
        self._memory = memory
        self.units = Units([Dual(term) for term in problem.terms], self.x0)
        memory.units, memory.newton, memory.patience = self.units, None, 0
        self._defaults = Defaults(problem, self.x0, self.units, self._configure)
        self._solver = solver

    def stages(self) -> list[Option]:
        solver = self._solver
        stages: list[Option] = []
        if isinstance(solver, WorkingSet):
            working_set = _Turns(partial(self._configure, solver), self._memory)
        elif solver is None or (isinstance(solver, ProximalNewton) and self._newton_applies):
            stages.append(_Newton(self, solver))
            working_set = _Turns(self._defaults.working_set, self._memory)
        else:
            return [_Last(partial(self._configure, solver))]
        return [*stages, working_set, _Last(partial(self._general, working_set))]

    def _general(self, working_set: _Turns) -> ConfiguredSolver:
        if working_set.method is None:
            return self._defaults.first_order()
        return self._defaults.fallback_of(working_set.method)

    def _configure(self, solver: Solver) -> ConfiguredSolver:
        if self._warm is not None:
            solver = solver.warmed_by(self._warm.solver, self._warm.step)
        return configure(self.problem, solver, self.x0)

    def start(self, method: ConfiguredSolver, force: bool) -> Iterator[Iterate]:
        """The first method's iterates, unless its conditions rule it out."""
        method.require_allowed(force)
        warm = None
        if self._warm is not None and self._warm.duals and not method.solver.resumes_from_x_alone:
            warm = resumed(self.problem, method.ops, self.x0, self._warm.duals)
        return method.iterates(self.x0, force, warm, self._memory)

    def go_on(self, method: ConfiguredSolver, x: Array) -> Iterator[Iterate]:
        """The iterates of a later method, whose report says if it is not covered."""
        return method.iterates(x, True, None, self._memory)

    @cached_property
    def _newton_applies(self) -> bool:
        return is_expressible(self.problem.terms) and self.x0.dtype.kind != "c"

    @cached_property
    def newton_roles(self) -> Assignment:
        terms = self.problem.terms
        evaluated = tuple(term for term in terms if term.is_single_valued)
        set_valued = tuple(term for term in terms if not term.is_single_valued)
        return Assignment.of(terms, (evaluated, set_valued), list(ProximalNewton.roles.values()))

    @property
    def newton_so_far(self) -> NewtonSolve | None:
        """Newton's method, if it has been set up."""
        return self._memory.newton

    def newton(self, budget: float, steps: int, x: Array) -> NewtonSolve | None:
        """Newton's method, if it applies, that many steps fit in the budget, and one fits in the time that is left.

        It is set up once, at the first x given.
        """
        if not self._newton_applies:
            return None
        memory = self._memory
        if memory.newton is None:
            B, duals = self.newton_roles
            memory.newton = NewtonSolve(B, duals, x)
        if self._deadline < math.inf:
            budget = min(budget, steps * (self._deadline - time.monotonic()) * WORK_PER_SECOND)
        if not memory.newton.is_within(budget, steps):
            return None
        return memory.newton


class _Last:
    """The method that is due when no other is."""

    def __init__(self, choose: Callable[[], ConfiguredSolver]) -> None:
        self._choose = choose

    def offer(self, moment: Moment) -> tuple[ConfiguredSolver, Array]:
        return self._choose(), moment.x


class _Turns:
    """The working set. It can fail from one point and succeed from the next, so it takes turns with its fallback."""

    def __init__(self, choose: Callable[[], ConfiguredSolver | None], memory: Memory) -> None:
        self._choose = choose
        self._memory = memory
        self._due = 0

    @cached_property
    def method(self) -> ConfiguredSolver | None:
        return self._choose()

    def offer(self, moment: Moment) -> tuple[ConfiguredSolver, Array] | None:
        if self.method is None or self._due > moment.iterations:
            return None
        start = moment.latest if self._due else moment.x
        if self._due:
            self._memory.patience = self._due  # as much as the fallback has had
            self._memory.rounds = None  # what the rounds built has failed
        self._due = max(2 * self._due, _FIRST_TURN)
        return None if start is None else (self.method, start)


class _Newton:
    """Newton's method. If the user named it, only time and memory stand in its way."""

    def __init__(self, plan: Plan, named: ProximalNewton | None) -> None:
        self._plan = plan
        self._named = named
        self._has_run = False
        terms = plan.problem.terms
        self._has_kinked_rows = any(map(_has_stiff_rows, terms))
        self._has_blocks = any(not term.is_single_valued and Dual(term).kinks is None for term in terms)
        # Why first-order methods would be slow, if that is known beforehand.
        self._stiffness = ""
        if self._has_kinked_rows:
            self._stiffness = "a term is composed with a matrix"
        elif is_bilinear_game(terms) and self._has_blocks:
            self._stiffness = "it is a bilinear game on a set that is no box"

    def offer(self, moment: Moment) -> tuple[ConfiguredSolver, Array] | None:
        if self._has_run or not self._is_due(moment):
            return None
        self._has_run = True
        plan = self._plan
        method = ConfiguredSolver(plan.problem, self._named or ProximalNewton(), plan.newton_roles, plan.x0)
        if self._named is None:
            method.because(self._stiffness, "Newton steps are affordable")
        return method, moment.x

    def _is_due(self, moment: Moment) -> bool:
        plan = self._plan
        if self._named is not None:
            return plan.newton(math.inf, TYPICAL_STEPS, moment.x) is not None
        budget = moment.allowance
        if self._stiffness:
            budget = max(SHORT_WAIT, PREFERENCE * budget)
        elif self._has_blocks:
            budget = min(budget, SHORT_WAIT)  # a large image or matrix is better left to a first-order method
        if budget == 0 or plan.problem.weak_minty is not None:
            return False
        newton = plan.newton(budget, TYPICAL_STEPS, moment.x)
        if newton is None or (self._has_kinked_rows and moment.iterations == 0):
            return newton is not None
        if plan.spares_calls and newton.formulation.evaluation_count and moment.latest is not None:
            return False
        # The path can lead astray unless the sum is monotone, or is a user's function that may be.
        return (
            newton.B.is_opaque
            or newton.B.rho >= 0
            or (not newton.duals and newton.B.affine_form() is not None)
        )


def _has_stiff_rows(term: Operator) -> bool:
    """Whether it is a constraint, or set-valued and composed. An image's differences suit first-order methods."""
    composition = term.composition()
    if term.is_single_valued or composition is None:
        return term.inequalities() is not None
    return len(composition.K.difference_axes) < 2
