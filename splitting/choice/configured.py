"""From a problem and a solver to the roles, the step and the report."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext
from functools import cached_property

from .._arrays import Array
from ..conditions import Claim, Condition, ConditionError, Report, known_failures
from ..deferral import nothing_deferred, rho_is_costly
from ..inclusion import MonotoneInclusion
from ..operators.affine import ZERO
from ..operators.base import Operator
from ..solvers.base import Solver
from ..solvers.iterate import Dual, Iterate
from ..solvers.lifted import Lifted
from ..solvers.machinery.configuration import Memory
from ..solvers.machinery.conformance import checked_iterates
from ..solvers.machinery.dual import as_dual
from ..solvers.machinery.roles import members
from ..solvers.machinery.step_conditions import StepCondition
from ..solvers.machinery.steps import natural_step
from ..solvers.machinery.wrapper import method_name
from .assignment import Assignment, assignments, has_constraint, shifted

_USE = {"resolvent": "by resolvent", "resolvents": "by resolvent", "forward": "evaluated", "duals": "dual"}
# A refusal describes no more terms than this, to stay readable.
_TERMS_SHOWN = 6


def configure(problem: MonotoneInclusion, solver: Solver, x: Array | None) -> ConfiguredSolver:
    """The solver in the first roles that its theorem covers, or else in those that lack least."""
    solver = solver.informed_by(problem)
    tried = []
    for ops in assignments(problem.terms, solver):
        tried.append(ConfiguredSolver(problem, solver, ops, x))
        if tried[-1].failures_of_operators and solver.may_shift:
            moved = shifted(ops)
            if moved is not None and solver.accepts(*moved):
                tried.append(ConfiguredSolver(problem, solver, moved, x))
        if not tried[-1].failures:
            return tried[-1]
    if tried:
        # A step that is too long must not be excused by roles under which its range is merely unknown.
        return min(tried, key=lambda each: (len(each.failures_of_operators), each.is_refused))
    if solver.may_lift:
        return configure(problem, Lifted(solver), x)
    return ConfiguredSolver(problem, solver, Assignment(), x)


class ConfiguredSolver:
    """A solver with its roles filled and its step set.

    Attributes
    ----------
    ops
        What fills the roles; empty if the terms cannot serve the solver.
    failures
        The theorem's conditions that are known not to hold.
    """

    def __init__(self, problem: MonotoneInclusion, solver: Solver, ops: Assignment, x: Array | None) -> None:
        self._problem = problem
        self.ops = ops
        self.solver = solver
        if not ops:
            self._claims: list[Claim] = [_terms_do_not_fit(problem, solver)]
        else:
            # A shift could mend a costly condition, so it is worth knowing now whether one fails.
            rhos = (op.rho for op in members(ops) if isinstance(op, Operator) and not rho_is_costly(op))
            with nothing_deferred() if solver.may_shift and any(rho > 0 for rho in rhos) else nullcontext():
                self.solver = solver.configured(ops, x)
                self._claims = list(self.solver.conditions(ops))
        self.failures = known_failures(self._claims)

    @property
    def failures_of_operators(self) -> list[Condition]:
        return [condition for condition in self.failures if not isinstance(condition, StepCondition)]

    @property
    def is_refused(self) -> bool:
        return any(condition.blocking for condition in self.failures)

    @cached_property
    def all_claims(self) -> list[Claim]:
        """The theorem's conditions and the problem's own, which have no say in the choice of roles."""
        own = [
            each if isinstance(each, Condition) else each(self.solver) for each in self._problem.conditions
        ]
        return self._claims + own

    @cached_property
    def report(self) -> Report:
        return Report(
            self.all_claims,
            title=repr(self.solver),
            solver=self.solver,
            theorem=self.solver.theorem,
            roles=self._roles_in_words(),
            step_range=self._step_range,
        )

    def because(self, *reasons: str) -> ConfiguredSolver:
        """Record why this method was picked, ahead of the reasons so far."""
        self.report.reason = "; ".join(filter(None, [*reasons, self.report.reason]))
        return self

    def _roles_in_words(self) -> dict[str, str]:
        roles = {}
        for (name, kind), op in zip(self.solver.roles.items(), self.ops, strict=False):
            terms = [as_dual(member).term for member in members([op])]
            names = [repr(term) for term in terms if term is not ZERO]
            if names:
                roles[name] = f"{', '.join(names)}, {_USE[kind]}"
        if self.ops.is_shifted:
            roles["shift"] = "ρ·Id was moved across, to make every term monotone"
        return roles

    def _step_range(self) -> tuple[float, float] | None:
        if not self.ops:
            return None
        with nothing_deferred():
            steps = self.solver.admissible_steps(self.ops)
        if steps.high <= steps.low:
            return None
        return float(steps.low), float(steps.high)

    def require_allowed(self, force: bool) -> list[Condition]:
        """Raise ConditionError if the conditions rule the run out; if it is forced, return those that do."""
        blocking = [condition for condition in known_failures(self.all_claims) if condition.blocking]
        if blocking and not (force and self.ops):
            raise ConditionError(self._refusal(blocking[0]))
        return blocking

    def iterates(self, x: Array, force: bool, warm: Iterate | None, memory: Memory) -> Iterator[Iterate]:
        """Start the method from x, and from the multipliers of `warm` if that is given."""
        blocking = self.require_allowed(force)
        if self.solver.step is None and any(isinstance(condition, StepCondition) for condition in blocking):
            self.solver = self.solver.with_step((natural_step(self.ops.terms, x) or 1.0) / 2)
        solver = self.solver
        if not force:
            solver = solver.with_step_checks(self.ops)
        if solver.remembers:
            solver = solver.with_attributes(_memory=memory)
        state = (x,) if warm is None else solver.resume(warm, *self.ops)
        return checked_iterates(solver, self.ops, solver.iterates(*self.ops, *state))

    def _refusal(self, condition: Condition) -> str:
        name = method_name(self.solver)
        if isinstance(condition, StepCondition) and condition.verdict == "violated":
            return f"{name} needs {condition.detail}. {condition.advice}"
        causes = []
        if condition.verdict == "unknown":
            causes = [failure for failure in self.failures if failure is not condition]
        sentences = [f"{name} cannot be used.", *map(str, causes), str(condition)]
        if condition in self.failures and self.ops and not causes:
            sentences.append("force=True runs it all the same.")
        return " ".join(sentences)


def _terms_do_not_fit(problem: MonotoneInclusion, solver: Solver) -> Condition:
    wanted = solver.needs or ", ".join(f"{name} {_USE[kind]}" for name, kind in solver.roles.items())
    detail = f"it takes {wanted}; " + "; ".join(map(_uses, problem.terms[:_TERMS_SHOWN]))
    advice = "Give the parts of a sum as separate terms, or see check(problem) for the methods that apply."
    if has_constraint(problem.terms) and not solver.takes_constraints:
        detail = "it cannot take a Constraint, which has no value, no resolvent and no Lipschitz constant"
        advice = 'Use ProximalNewton() or FRBS("linesearch"), or leave the solver unset.'
    return Condition("the terms fit the method", "violated", detail, advice)


def _uses(term: Operator) -> str:
    is_possible = {
        "evaluated": term.is_single_valued,
        "used by resolvent": term.has_resolvent,
        "used as a dual term": not Dual(term).is_plain,
    }
    uses = [use for use in is_possible if is_possible[use]]
    if not uses:
        return f"{term!r} offers none of these"
    return f"{term!r} can be {' or '.join(uses)}"
