"""The one meaning of `converged`: how far x and a multiplier y for each term are from solving 0 ∈ Σ KᵀG(Kx).

Two things must hold. The terms *balance*, Σ Kᵀy = 0, in every coordinate. And each y *belongs* to G(Kx), in every
row. Each failure is divided by the size of the numbers that are added up there: Oettli and Prager's backward error.

Large numbers that cancel would excuse too much, so the failures must also be small as `work`.

A constraint g(x) ≤ 0 is judged by its tangent rows at x. Its curvature counts among the sizes, as a smooth term's does.

The judge is given the problem and the point, and nothing of the run that found it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from .._arrays import Array, Coefficient, rounding_share
from ..operators.base import Operator
from ..operators.tangent import Tangent
from .membership import Rows, rows_of
from .terms import DOUBTFUL_SHARE, Forces, Term, TermAt, means
from .work import failures_as_work

# Rounding is no excuse beyond this share of the problem's own constants. There x is too large to show anything.
_MOST_DOUBT = 1e-2


class Verdict(NamedTuple):
    """The judge's figure, and what it measured on the way. The arrays are flat.

    Attributes
    ----------
    duals
        The multipliers that were judged, with those of the single-valued terms filled in.
    scales, balance
        What the imbalance of each coordinate was divided by, and that ratio.
    rows
        The tests of the set-valued terms. None if the residual is only a bound, against scales that are too small.
    doubt
        The failures, rounding included, beside the problem's constants.
    """

    residual: float
    duals: tuple[Array, ...]
    scales: Array
    balance: Array
    rows: list[Rows] | None = None
    doubt: float = 0.0


class Judge:
    """Judges points of one problem, each with the shape and type of x.

    Attributes
    ----------
    terms
        A constraint is among them as its tangent rows at the latest x.
    """

    def __init__(self, operators: Sequence[Operator], x: Array) -> None:
        self._inequalities = {i: g for i, op in enumerate(operators) if (g := op.inequalities()) is not None}
        self._touched = x.copy() if self._inequalities else x
        self._tangents = {i: Tangent(g, x) for i, g in self._inequalities.items()}
        self.terms = [
            Term(self._tangents[i].rows if i in self._tangents else op, x) for i, op in enumerate(operators)
        ]
        self._rounding = rounding_share(x)

    def verdict(self, x: Array, duals: Sequence[Array | None], enough: float = 0.0) -> Verdict:
        """A dual may be None for any single-valued term, and for one other that then takes what is left.

        If a bound on the residual that takes no pass over the data is no more than `enough`, it is given instead.
        """
        terms = self._at(x, duals)
        judged = tuple(term.dual for term in terms[: len(duals)])
        if not all(tangent.is_defined_for(judged[i]) for i, tangent in self._tangents.items()):
            return Verdict(math.inf, judged, np.zeros(x.size), np.full(x.size, math.inf))
        bound = self._bound(terms)
        if bound is not None and bound.residual <= enough:
            return bound

        forces = Forces(terms)
        rows = [each for term in terms for each in rows_of(term, forces.gross, self._rounding)]
        # Multipliers may fade away along a chain of cones. Where they alone act, their mean sets a floor.
        fading: Coefficient = 0.0
        if not forces.smooth.all():
            fading = DOUBTFUL_SHARE * sum(each.mean_forces() for each in rows) * (forces.smooth == 0)
        balance = self._backward_errors(forces, fading)
        # Where an answer fades away, as in the tail of a wave, no coordinate need be right to its own tiny size.
        sizes = np.abs(x).reshape(-1)
        least = DOUBTFUL_SHARE * float(means(sizes, forces.gross))
        if balance.any() and sizes[balance.argmax()] < least:
            balance = np.minimum(balance, self._backward_errors(Forces(terms, least)))
            is_beyond_rounding = forces.imbalance > self._rounding * forces.gross
            sizes = np.where(is_beyond_rounding, np.maximum(sizes, least), sizes)
        residual = max([float(balance.max()), *(float(each.errors.max()) for each in rows)])
        doubt = 0.0
        if math.isfinite(residual):
            offsets = reduce(np.add, (term.offsets for term in self.terms))
            error, doubt = failures_as_work(sizes, forces, rows, self.constants, offsets)
            residual = min(max(residual, error, doubt if doubt > _MOST_DOUBT else 0.0), 1.0)
        return Verdict(residual, judged, forces.scales, balance, rows, doubt)

    def scales(self, x: Array, duals: Sequence[Array | None]) -> Array:
        """The `scales` of the verdict, without its tests."""
        return Forces(self._at(x, duals)).scales

    @cached_property
    def constants(self) -> Array:
        """The size of the single-valued terms at the origin, where they are defined there."""
        return reduce(np.add, (term.constants for term in self.terms))

    def _at(self, x: Array, duals: Sequence[Array | None]) -> list[TermAt]:
        """The problem's terms at x, and then the curvature of each constraint that pushes."""
        self._touch(x)
        terms = [TermAt(term, x, dual) for term, dual in zip(self.terms, duals, strict=True)]
        for term, at_x, dual in zip(self.terms, terms, duals, strict=True):
            if term.is_set_valued and dual is None:
                at_x.take_force(-sum((other.force for other in terms if other is not at_x), 0 * at_x.force))
        for i, tangent in self._tangents.items():
            if terms[i].dual.any():
                terms.append(TermAt(Term(tangent.curvature(terms[i].dual), x), x, None))
        return terms

    def _touch(self, x: Array) -> None:
        """Move the tangents to x."""
        if not self._tangents or np.array_equal(x, self._touched):
            return
        for i, inequalities in self._inequalities.items():
            self._tangents[i] = Tangent(inequalities, x)
            self.terms[i] = Term(self._tangents[i].rows, x)
        self._touched = x.copy()

    def _bound(self, terms: list[TermAt]) -> Verdict | None:
        """The imbalance beside a lone element that was read off its graph, which is the least that a scale can be."""
        set_valued = [term for term in terms if term.term.is_set_valued]
        if len(set_valued) != 1 or not set_valued[0].is_on_graph:
            return None
        scales = np.abs(set_valued[0].force)
        imbalance = np.abs(sum(term.force for term in terms))
        balance = np.where(imbalance == 0, 0.0, imbalance / scales)
        return Verdict(float(balance.max()), tuple(term.dual for term in terms), scales, balance)

    def _backward_errors(self, forces: Forces, floor: Coefficient = 0.0) -> Array:
        """Each imbalance over its scale. The part of it that rounding explains is only over the gross size."""
        imbalance = forces.imbalance
        gross = forces.gross + floor
        beyond_rounding = np.maximum(imbalance - self._rounding * gross, 0.0)
        errors = np.maximum(imbalance / gross, beyond_rounding / (forces.scales + floor))
        errors[np.isnan(errors)] = math.inf
        errors[imbalance == 0] = 0.0
        return errors
