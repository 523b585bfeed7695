"""A problem, and the verdict on a result. Everything is judged in the twin's units, where data are about 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tests.sums.reference import Reference, cached, objective
from tests.sums.terms import Frame

VERDICTS = (
    "right",
    "false converged",
    "false diagnosis",
    "wrong dual",
    "raised",
    "unfinished",
    "no reference",
)

# A hundred times the library's default tolerance, relative to the size of a row at the answer.
FEASIBILITY = 1e-6
# Ten times more, since a violation moves the objective by a multiplier times as much.
OPTIMALITY = 1e-5
DUALITY = 1e-5
# The share of a distant x or of an offset that is excused: a few hundred roundings, and no more.
ROUNDING = 1e-13
# A ray of unit length is level if its slope is within this of zero, which is the error of `Term.slope`.
LEVEL = 1e-5
# It moves a strictly convex term if it does so at this rate, which is far above a certificate's error.
BEND = 1e-4
# Beyond this, e^−|v| is so small that cvxpy cannot tell a minimum from an infimum that is not attained.
SATURATED = 12


def largest(*arrays):
    """The largest entry, or 1, which is the size of the twin's data."""
    return max(1.0, *(np.abs(array).max() for array in arrays))


@dataclass
class Case:
    """Solve it by `solve(case.problem, x0=case.x0)`, and give the result to `verdict`."""

    seed: int
    problem: object
    x0: np.ndarray | None  # None is a zero start, where the terms tell the size of x
    traits: list
    terms: list
    frame: Frame
    anchor: np.ndarray  # a feasible point of the twin, if there is one
    planted: str | None  # the diagnosis that is true by construction
    cache: str | None = None  # a folder for the references

    def describe(self):
        return f"n = {self.anchor.size}: " + " + ".join(term.name for term in self.terms)

    @cached_property
    def reference(self):
        if self.planted:
            return Reference(self.planted)
        first = cached(self.terms, "CLARABEL", self.seed, self.cache)
        return self.second_opinion if first.status == "unsure" else first

    @cached_property
    def second_opinion(self):
        return cached(self.terms, "SCS", self.seed, self.cache)

    @property
    def x(self):
        """The reference's answer in the user's units, flattened, or None. There may be others."""
        return None if self.reference.z is None else self.frame.to_user(self.reference.z)

    def verdict(self, result):
        """One of VERDICTS."""
        return self.judge(result)[0]

    def judge(self, result):
        """The verdict, and its grounds in words."""
        with np.errstate(all="ignore"):
            if result.converged:
                return self.judge_answer(self.frame.to_twin(result.x), result.duals)
            if result.diagnosis == "infeasible":
                if self.planted == "infeasible":
                    return "right", "made infeasible"
                return "false diagnosis", "the anchor is feasible"
            if result.diagnosis == "unbounded":
                return self.judge_unbounded(np.ravel(result.certificate) / self.frame.units)
        return "unfinished", f"residual {result.residual:.1e}"

    def judge_answer(self, z, duals):
        status = self.reference.status
        if self.planted:
            return "false converged", f"it is {status}"
        if not np.isfinite(z).all():
            return "false converged", "x is not finite"
        if not (violation := self.violation(z)) <= FEASIBILITY:
            return "false converged", f"violation {violation:.1e}"
        if status == "unsure":
            return "no reference", "both solvers are unsure"
        if status == "unbounded":
            if self.second_opinion.status == "solved":
                return "no reference", "the solvers disagree"
            return "false converged", "it is unbounded"
        if not (excess := self.excess(z, self.reference.z)) <= OPTIMALITY:
            if self.second_opinion.status == "solved" and self.excess(z, self.second_opinion.z) <= OPTIMALITY:
                return "no reference", "the solvers disagree"
            return "false converged", f"excess {excess:.1e}"
        return self.judge_duals(z, duals)

    def judge_duals(self, z, duals):
        if [np.size(dual) for dual in duals] != [len(term.matrix) for term in self.terms]:
            return "wrong dual", f"sizes {[np.size(dual) for dual in duals]}"
        pairs = [(term, term.dual_to_twin(y, self.frame)) for term, y in zip(self.terms, duals, strict=True)]
        forces = sum(np.abs(term.matrix.T) @ np.abs(y) for term, y in pairs)
        imbalance = np.abs(sum(term.matrix.T @ y for term, y in pairs)).max() / largest(forces)
        if not imbalance <= DUALITY:
            return "wrong dual", f"imbalance {imbalance:.1e}"
        for index, (term, y) in enumerate(pairs):
            size = largest(y, self.row_size(term))
            misfit = (np.abs(term.atom.misfit(term.argument(z), y)).max() - self.rounding(term, z)) / size
            if not misfit <= DUALITY:
                return "wrong dual", f"misfit {misfit:.1e} in term {index}"
        return "right", "x and the duals hold"

    def judge_unbounded(self, ray):
        """The diagnosis is true if there is no minimiser; but an infeasible problem must also have a ray."""
        if self.planted == "unbounded" or self.never_balances(ray):
            return "right", "there is a ray"
        status = self.reference.status
        if status == "unbounded":
            return "right", "it is unbounded"
        if status == "infeasible":
            return "false diagnosis", "it is infeasible, and the certificate is no ray"
        if status == "unsure" or self.is_saturated() or self.second_opinion.status == "unbounded":
            return "no reference", "the certificate is no ray, but the infimum may not be attained"
        return "false diagnosis", "it has a minimiser"

    def never_balances(self, ray):
        """Whether the objective falls for ever along the ray: at a slope, or ever more slowly."""
        ray = ray / np.abs(ray).max()
        if not np.isfinite(ray).all():
            return False
        slope = sum(term.slope(ray) for term in self.terms)
        return slope < -LEVEL or (slope <= LEVEL and any(term.bend(ray) > BEND for term in self.terms))

    def is_saturated(self):
        return any(
            largest(term.atom.curved * term.argument(self.reference.z)) > SATURATED for term in self.terms
        )

    def row_size(self, term):
        """The natural size of a term's argument. The judged x has no say in it, so cannot excuse itself."""
        z = self.anchor if self.reference.z is None else self.reference.z
        return largest(np.abs(term.matrix) @ np.abs(z), term.b)

    def rounding(self, term, z):
        return ROUNDING * (np.abs(term.matrix) @ (np.abs(z) + np.abs(self.frame.offset))).max()

    def violation(self, z):
        return max((term.violation(z) - self.rounding(term, z)) / self.row_size(term) for term in self.terms)

    def excess(self, z, best):
        """How far the objective at z is above that at the best point, relative to the terms' values there."""
        size = largest(sum(abs(term.value(best)) for term in self.terms))
        rounding = sum(self.rounding(term, z) for term in self.terms)
        return (objective(self.terms, z) - objective(self.terms, best) - rounding) / size
