"""From an iterate to the x and the duals that are put before the judge."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Array
from ..choice.assignment import Assignment
from ..choice.duals import duals_of
from ..choice.plan import Plan
from ..operators.base import Operator
from ..operators.conformance import require_defined
from ..solvers.iterate import Iterate
from ..stopping.diagnosis import NOISE_SHARES
from ..stopping.judge import Judge, Verdict

# A residual below this leaves nothing to gain.
EXACT = 1e-12
# Measuring sizes takes several passes over the data, which is costly beyond this many stored entries.
_MANY_ENTRIES = 100_000


class Answer(NamedTuple):
    """A point that has been judged, and the iterate that it came from."""

    x: Array
    verdict: Verdict
    iterate: Iterate

    @property
    def residual(self) -> float:
        return max(self.verdict.residual, self.iterate.least_residual)


class Proposer:
    """Tidies the iterates of one solve, and has them judged. It may guess, since the judge trusts nothing.

    Attributes
    ----------
    is_costly
        Whether the data are large, or a user's function would have to be probed.
    """

    def __init__(self, plan: Plan, tol: float) -> None:
        terms = plan.problem.terms
        self._plan = plan
        self.tol = tol
        for term in terms:
            require_defined(term, plan.x0)
        self.judge = Judge(terms, plan.x0)
        self.is_costly = (
            plan.x0.size + sum(M.cost for term in terms for M in term.linear_maps) > _MANY_ENTRIES
        )
        self._has_curve = any(map(_is_curve, terms))
        self._enough = tol if self.is_costly else min(tol, EXACT)
        self.is_costly |= any(term.is_opaque for term in terms)

    def units(self, iterate: Iterate) -> Array:
        if iterate.units is not None:
            return iterate.units
        return self._plan.units.of_coordinates

    def scales(self, iterate: Iterate, roles: Assignment) -> Array:
        return self.judge.scales(iterate.x, duals_of(self._plan.problem, roles, iterate))

    def answer(self, iterate: Iterate, roles: Assignment, is_vanishing: bool = False) -> Answer:
        """The first version of the iterate that passes, or else the best. A vanishing x may stand for the origin."""
        x = _on_kinks(iterate, roles)
        duals = duals_of(self._plan.problem, roles, iterate)
        best = self._judged(x, duals, iterate)
        # Noise where an answer has zeros is as large as the sums that it makes up, and so fails by far.
        if best.residual <= max(math.sqrt(self.tol), EXACT):
            return best
        for tidy_x, tidy_duals in self._without_noise(x, duals, iterate, is_vanishing):
            tidy = self._judged(tidy_x, tidy_duals, iterate)
            if tidy.residual < best.residual / 2:
                best = tidy
            if best.residual <= self.tol:
                break
        return best

    def _judged(self, x: Array, duals: Sequence[Array | None], iterate: Iterate) -> Answer:
        """A term whose graph is known takes the element at x that best cancels the others."""
        duals = list(duals)
        known = [i for i, term in enumerate(self.judge.terms) if term.graph is not None]
        if known:
            duals[known[-1]] = None
        return Answer(x, self.judge.verdict(x, duals, self._enough), iterate)

    def _without_noise(
        self, x: Array, duals: list[Array | None], iterate: Iterate, is_vanishing: bool
    ) -> Iterator[tuple[Array, list[Array | None]]]:
        """x and the duals with ever more of their small entries set to zero, as seen in like units."""
        units = self.units(iterate)
        x_sizes = np.abs(x) / units
        given = {i: dual for i, dual in enumerate(duals) if dual is not None}
        lengths = {i: self.judge.terms[i].moduli(units.reshape(-1)) for i in given}
        y_sizes = {i: np.abs(dual) * lengths[i].reshape(dual.shape) for i, dual in given.items()}
        largest_y = max((sizes.max() for sizes in y_sizes.values()), default=0.0)
        most_noise = math.sqrt(EPS) if iterate.accuracy == "exact" else 1.0
        shares = [(share, share) for share in NOISE_SHARES if share < most_noise]
        shares.append((shares[-1][0], 1.0))
        if self._has_curve:  # its tiny entries, such as those of an entropy, may be no noise
            shares.insert(1, (0.0, shares[-1][0]))
        if is_vanishing:
            shares += [(1.0, shares[-1][0]), (1.0, 1.0)]

        seen: set[tuple[int, int]] = set()
        for x_share, y_share in shares:
            tidy_x = np.where(x_sizes > x_share * x_sizes.max(), x, 0)
            tidy_duals = {
                i: np.where((sizes > y_share * largest_y) | (sizes == 0), given[i], 0)
                for i, sizes in y_sizes.items()
            }
            counts = (int(np.count_nonzero(tidy_x)), sum(map(np.count_nonzero, tidy_duals.values())))
            if seen and counts not in seen:  # the first share is zero, and changes nothing
                yield tidy_x, [tidy_duals.get(i) for i in range(len(duals))]
            seen.add(counts)
        on_x = [i for i in y_sizes if self.judge.terms[i].composition is None]
        if on_x and not any(term.graph for term in self.judge.terms):
            yield (
                x,
                [None if i == on_x[-1] else dual for i, dual in enumerate(duals)],
            )  # it takes up the noise


def _is_curve(op: Operator) -> bool:
    """Whether the operator is set-valued and acts on each coordinate alone, by a graph that is not made of kinks."""
    return not op.is_single_valued and op.is_separable and op.kinks() is None


def _on_kinks(iterate: Iterate, roles: Assignment) -> Array:
    """x, with the tiny entries, zeros and bounds of the separable terms' own points. The same array if none is new."""
    points = zip(roles.terms, iterate.pairs, strict=True)
    x = next((pair.point for term, pair in points if _is_curve(term.term)), iterate.x)
    for term, pair in zip(roles.terms, iterate.pairs, strict=True):
        if pair.point is x or term.K is not None or term.term.is_single_valued:
            continue
        for kink in term.kinks or ():
            is_at_location = pair.point.reshape(-1) == np.asarray(kink.location, x.dtype)
            is_on_kink = is_at_location & np.less(kink.least, kink.most)
            x = np.where(is_on_kink.reshape(x.shape), pair.point, x)
    if x is iterate.x or np.array_equal(x, iterate.x):
        return iterate.x
    return x
