"""What vouches for an answer beyond its residual, which bounds no error of an ill-conditioned problem."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, ROUNDINGS, Array, inner, norm
from ..choice.assignment import Assignment
from ..choice.plan import Plan
from ..deferral import rho_is_costly
from ..operators.base import Operator
from ..operators.constants import total_rho
from ..operators.rows import Kinks
from ..solvers.machinery.work import evaluation_work
from ..solvers.newton.method import FINISHING_STEPS
from ..stopping.gauge import LEAST_SHARE
from .answers import EXACT, Answer, Proposer

# The work that may go to checking an answer that is exact to all appearances: a few milliseconds.
_NEGLIGIBLE = 8e6
# Newton steps find a curved face only from within this residual, so from farther their failure shows nothing.
_NEAR_CURVED_FACE = 1e-5
# Where only the residual vouches for x, this share of tol's digits must stand clear of rounding.
_SURE_DIGITS = 0.75


class Finish(NamedTuple):
    """An answer, and about how far it may be from a solution.

    Attributes
    ----------
    ground
        What the estimate rests on.
    steps
        If Newton steps changed the answer, what they did.
    is_doubtful
        Whether Newton steps were tried, and found no solution near it.
    """

    answer: Answer
    error_estimate: float | None = None
    ground: str = ""
    steps: str = ""
    is_doubtful: bool = False

    def is_close(self, tol: float) -> bool:
        """Whether the estimate shows half of tol's digits in each coordinate that is not zero."""
        least = np.abs(self.answer.x[self.answer.x != 0]).min(initial=math.inf)
        return self.error_estimate is not None and self.error_estimate <= math.sqrt(tol) * least

    @property
    def is_vague(self) -> bool:
        """Whether there is an estimate, and it does not show even two digits of x."""
        return (
            self.error_estimate is not None and not self.error_estimate <= np.abs(self.answer.x).max() / 100
        )

    def is_lost_in_rounding(self, tol: float) -> bool:
        """Whether x is so large that its rounding could hide an imbalance, and no estimate shows two of its digits."""
        if self.error_estimate is not None and not self.is_vague:
            return False
        return bool(self.answer.verdict.doubt > max(tol, EPS**0.5) ** _SURE_DIGITS)


def finish(plan: Plan, proposer: Proposer, answer: Answer, roles: Assignment, budget: float) -> Finish:
    """Take Newton steps from an answer that has been judged, if they apply and fit in the budget of work."""
    if answer.iterate.accuracy == "exact":
        return _exact(plan, answer, roles)
    half_the_digits = math.sqrt(proposer.tol)
    if not plan.is_default and (bounded := _by_monotonicity(plan, answer, roles)).is_close(proposer.tol):
        return bounded

    if answer.residual <= EXACT and (answer.verdict.rows is None or _is_held_by_groups(plan, answer)):
        budget = _NEGLIGIBLE
    elif answer.residual > _NEAR_CURVED_FACE and is_on_curved_face(plan, answer):
        budget = 0.0
    newton = None
    # Each step evaluates the terms, which may be enough to show that it need not be set up.
    if not plan.spares_calls and FINISHING_STEPS * evaluation_work(plan.problem.terms, answer.x) <= budget:
        newton = plan.newton(budget, FINISHING_STEPS, answer.x)
    if newton is None:
        return _by_monotonicity(plan, answer, roles)

    duals = zip(answer.verdict.duals, plan.problem.terms, strict=True)
    found = newton.finish(answer.x, [dual for dual, term in duals if not term.is_single_valued])
    if found is not None:
        is_vanishing = norm(found[0].x) <= half_the_digits * norm(answer.x)
        exact = proposer.answer(found[0], plan.newton_roles, is_vanishing)
    if found is None or not exact.residual <= proposer.tol:
        return _by_monotonicity(plan, answer, roles)._replace(is_doubtful=True)

    # A method that the user named keeps its own answer, unless half its digits prove wrong.
    move = _relative_move(answer.x, exact.x, proposer.units(exact.iterate))
    if not plan.is_default and move <= half_the_digits:
        return _by_newton_step(answer, exact) or _by_monotonicity(plan, answer, roles)
    noun = "steps" if found[1] > 1 else "step"
    finished = _exact(plan, exact, plan.newton_roles)
    return finished._replace(steps=f"{found[1]} Newton {noun} then moved x by {move:.2g} of its size")


def _exact(plan: Plan, answer: Answer, roles: Assignment) -> Finish:
    """Newton's own answer. On a curved face, the rounding of the largest rows may have blurred the others."""
    finished = _by_newton_step(answer, answer) or _by_monotonicity(plan, answer, roles)
    is_blurred = answer.iterate.least_residual > EXACT or (finished.is_vague and answer.x.any())
    return finished._replace(is_doubtful=bool(is_blurred and is_on_curved_face(plan, answer)))


def _is_held_by_groups(plan: Plan, answer: Answer) -> bool:
    """Whether the one set-valued term is a norm of groups, with a force in every coordinate, as in a group lasso."""
    duals = zip(plan.problem.terms, answer.verdict.duals, strict=True)
    held = [
        term.block_labels() is not None and dual.all() for term, dual in duals if not term.is_single_valued
    ]
    return held == [True]


def is_on_curved_face(plan: Plan, answer: Answer) -> bool:
    """Whether a set-valued term pushes that is not piecewise linear."""
    duals = zip(plan.problem.terms, answer.verdict.duals, strict=True)
    pushing = (term for term, dual in duals if not term.is_single_valued and dual.any())
    return any(not isinstance(block, Kinks) for term in pushing for block in term.row_blocks(answer.x.size))


def _by_newton_step(answer: Answer, exact: Answer) -> Finish | None:
    """The distance to an iterate whose own error its method has estimated, if it has."""
    estimate = exact.iterate.error_estimate
    if estimate is None:
        return None
    return Finish(answer, estimate + float(np.abs(answer.x - exact.iterate.x).max()), "a Newton step")


def _by_monotonicity(plan: Plan, answer: Answer, roles: Assignment) -> Finish:
    """For a ρ-monotone sum, ρ·error² ≤ ‖imbalance‖·error + the work of the gaps."""
    rho = total_rho(map(_cheap_rho, plan.problem.terms))
    if not rho > 0:
        return Finish(answer)
    _, _, scales, balance, rows, _ = answer.verdict
    imbalance = (balance + ROUNDINGS * np.finfo(answer.x.dtype).eps) * scales
    imbalance = imbalance + sum(each.as_forces(each.errors * each.forces) for each in rows or ())
    estimate = norm(imbalance) / rho + math.sqrt(_work_of_gaps(answer, roles) / rho)
    return Finish(answer, estimate, "strong monotonicity")


def _cheap_rho(term: Operator) -> float:
    """A ρ for the term that takes no eigenvalue of a large matrix."""
    if not rho_is_costly(term):
        return term.rho
    composition = term.composition()
    if composition is not None and _cheap_rho(composition.G) >= 0:
        return 0.0
    return -math.inf


def _work_of_gaps(answer: Answer, roles: Assignment) -> float:
    """Σ |u − u*||z − Kx| over the solver's pairs (z, u), where an element u* at the solution is taken to be like u."""
    work = 0.0
    for term, pair in zip(roles.terms, answer.iterate.pairs, strict=True):
        if not term.term.is_single_valued:
            work += 2 * inner(np.abs(pair.value), np.abs(pair.point - term.image(answer.x)))
    return work


def _relative_move(x: Array, moved: Array, units: Array) -> float:
    """The largest change in a coordinate, over its size."""
    sizes = np.maximum(np.abs(x), np.abs(moved))
    sizes = sizes + LEAST_SHARE * (sizes / units).max() * units
    return float((np.abs(moved - x) / np.where(sizes > 0, sizes, 1.0)).max())
