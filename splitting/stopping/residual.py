"""The judge, for a point from any source."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, as_floats, require_finite
from ..inclusion import MonotoneInclusion
from ..operators.algebra import add
from ..operators.arguments import common_shape
from ..operators.conformance import part_that_ignores_its_step, require_conformance
from .judge import Judge, Verdict


def residual(
    problem: MonotoneInclusion, x: ArrayLike, duals: Sequence[ArrayLike | None] | None = None
) -> float:
    """Measure how far a point is from solving a problem, by the test that `converged` rests on.

    The terms must balance in every coordinate, and each multiplier must belong to its term in every row. Each
    failure is divided by the size of the numbers that were added up to give it, so units make no difference.

    Parameters
    ----------
    problem : MonotoneInclusion
        The inclusion.
    x : array_like
        The point, from `solve` or from anywhere else.
    duals : sequence of array_like or None, optional
        A multiplier for each term, as in `Result.duals`. That of a single-valued term may be None. They may all be
        left out if the set-valued terms together have a resolvent.

    Returns
    -------
    float
        The largest of those ratios. It is infinite if a term is undefined at x.

    Raises
    ------
    ValueError
        If the duals are needed and missing, or if they or x have the wrong size.

    Examples
    --------
    The minimiser of ½‖x − (3, 0.5)‖² + ‖x‖₁ is (2, 0):

    >>> import splitting as sp
    >>> problem = sp.MonotoneInclusion(sp.Identity().shift([3, 0.5]), sp.L1(1))
    >>> print(sp.residual(problem, [2, 0]), round(sp.residual(problem, [2.001, 0]), 3))
    0.0 0.001
    """
    if not isinstance(problem, MonotoneInclusion):
        raise TypeError(f"problem must be a MonotoneInclusion, not {type(problem).__name__}.")
    point = as_floats(x, "x")
    require_finite(point, "x")
    common_shape({"x": np.atleast_1d(point), "the problem": problem})
    point = problem.starting_point(point)
    with np.errstate(all="ignore"):
        for term in problem.terms:
            require_conformance(term, point)
        if part_that_ignores_its_step(problem.terms, point) is not None:
            return math.inf
        if duals is None:
            judge, given = _with_one_unknown_dual(problem, point)
        else:
            judge = Judge(problem.terms, point)
            given = _checked(duals, judge)
        verdict = judge.verdict(point, given)
        tidied, moved = _without_dust(point, verdict)
        if tidied is point:
            return verdict.residual
        return min(verdict.residual, max(judge.verdict(tidied, given).residual, moved))


def _with_one_unknown_dual(problem: MonotoneInclusion, x: Array) -> tuple[Judge, list[Array | None]]:
    """The judge of the problem with its set-valued terms as one, whose element is what the others leave."""
    terms = [term for term in problem.terms if term.is_single_valued]
    set_valued = [term for term in problem.terms if not term.is_single_valued]
    for term in set_valued:
        if term.inequalities() is not None:
            raise ValueError(
                f"The multipliers of {term!r} cannot be found by a resolvent. Pass duals, with an array for each "
                "term as in Result.duals."
            )
    if set_valued:
        terms.append(add(*set_valued))
        if not terms[-1].has_resolvent:
            raise ValueError(
                "The duals cannot be found by one resolvent, since a set-valued term is composed with a matrix or "
                "there are several. Pass duals, with an array for each term as in Result.duals."
            )
    return Judge(terms, x), [None] * len(terms)


def _checked(duals: Sequence[ArrayLike | None], judge: Judge) -> list[Array | None]:
    if len(duals) != len(judge.terms):
        raise ValueError(f"duals has {len(duals)} entries, but the problem has {len(judge.terms)} terms.")
    arrays: list[Array | None] = []
    for i, (dual, term) in enumerate(zip(duals, judge.terms, strict=True)):
        if dual is None and term.is_set_valued:
            raise ValueError(f"duals[{i}] is None, but that term is set-valued, so x does not determine it.")
        if dual is None:
            arrays.append(None)
            continue
        array = as_floats(dual, f"duals[{i}]")
        require_finite(array, f"duals[{i}]")
        if array.size != term.size:
            raise ValueError(f"duals[{i}] has {array.size} entries, but that term needs {term.size}.")
        arrays.append(array)
    return arrays


def _without_dust(x: Array, verdict: Verdict) -> tuple[Array, float]:
    """x with zero in each coordinate that fails by far more than its share of the work, and the largest such share.

    Other solvers leave 1e-12 where an answer has zero, and that is as far from zero as can be, beside its own size.
    """
    work = np.abs(x).reshape(-1) * verdict.scales
    shares = work / work.max()
    failures = verdict.balance
    for each in verdict.rows or ():
        failures = np.maximum(failures, each.as_coordinates(each.errors))
    is_dust = (shares > 0) & (shares < np.minimum(failures, 1.0) ** 2)
    if not is_dust.any():
        return x, 0.0
    return np.where(is_dust.reshape(x.shape), 0, x), float(shares[is_dust].max())
