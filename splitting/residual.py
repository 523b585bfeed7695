"""The one meaning of convergence: how far an iterate's evidence is from proving 0 ∈ Σ Tᵢx.

The residual is the larger of ‖Σuᵢ‖/force and maxᵢ ‖xᵢ − x‖/length, for pairs (xᵢ, uᵢ) from the graphs of
the terms.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ._arrays import Array, norm, reciprocal
from .operators.affine import ZERO
from .scales import Scales
from .solvers.iterate import Dual, Iterate, Pair
from .solvers.steps import own_step


class Gauge:
    """Measures the iterates of one run."""

    def __init__(self, terms: Sequence[Dual], x0: Array, first: Iterate) -> None:
        if len(first.terms) != len(terms):
            raise ValueError(
                f"An iterate has {len(first.terms)} terms, but the solver has {len(terms)} roles."
            )
        self.terms, self.scales = terms, Scales(terms, x0, first)
        self._live = [(i, not t.term.is_single_valued) for i, t in enumerate(terms) if t.term is not ZERO]
        self._sets = [i for i, set_valued in self._live if set_valued]
        self._eps = float(np.finfo(x0.dtype).eps)

    def residual(self, iterate: Iterate) -> float:
        """The residual by the solver's own evidence, which is cheap enough for every iteration."""
        size, gap = self._sizes(iterate)
        return max(_ratio(size, self.scales.force), gap and gap / max(self.scales.extent, gap))

    def _sizes(self, iterate: Iterate) -> tuple[float, float]:
        total, gap = None, 0.0
        for i, set_valued in self._live:
            term = iterate.terms[i]
            if isinstance(term, Pair):
                if set_valued:
                    gap = max(gap, norm(_gap(term, iterate.x)) / self.terms[i].norm)
                term = term.force
            total = term if total is None else total + term
        return 0.0 if total is None else norm(total), gap

    def confirm(self, iterate: Iterate, tol: float, evaluated: Sequence[bool]) -> float:
        """The residual with the evidence checked, so that no short step or inexact resolvent can fake it.

        A term that can be evaluated is, at x itself, unless `evaluated` says that the solver did so. If x is
        on its way to the origin and the origin passes, the iterate is moved there.
        """
        x, scales = iterate.x, self.scales
        terms = [
            t.term(x) if t.term.is_single_valued and (isinstance(u, Pair) or not fresh) else u
            for t, u, fresh in zip(self.terms, iterate.terms, evaluated, strict=True)
        ]
        checked = Iterate(x, terms, iterate.step)
        scales.update(checked)
        (size, gap), pairs = self._sizes(checked), checked.pairs
        for i in self._sets:
            size += self._doubt(self.terms[i], pairs[i], scales.step_of(iterate), tol)
            if self.terms[i].K is not None:
                # One large row of K must not hide a gap in the others.
                gap = max(gap, float((np.abs(_gap(pairs[i], x)).reshape(-1) / self.terms[i].row_norms).max()))
        residual = max(_ratio(size, scales.force), gap and gap / max(scales.length, gap))
        # Points that all shrink to zero never agree relative to their size.
        is_vanishing = residual > tol and gap > 0 and norm(x) <= math.sqrt(tol) * scales.extent
        if is_vanishing and (at_origin := self._at_origin(checked)) <= tol:
            iterate.x, residual = np.zeros_like(x), at_origin
        return residual

    def _at_origin(self, iterate: Iterate) -> float:
        """The residual at zero, where no rounding limits how short a step may pick out the graph's elements."""
        zero = np.zeros_like(iterate.x)
        total = zero
        for term, pair in zip(self.terms, iterate.pairs, strict=True):
            if term.term.is_single_valued:
                total = total + term.term(zero)
            else:
                step = own_step(term, self._eps**2 * self.scales.step_of(iterate))
                total = total + term.pull_back(
                    pair.value - term.G.resolvent(step * pair.value, step) / step, zero
                )
        return _ratio(norm(total), self.scales.force)

    def _doubt(self, term: Dual, pair: Pair, step: float, tol: float) -> float:
        """How far the value is from G(point), by a second resolvent at a step that rounding cannot hide."""
        visible = (
            8 * self._eps * norm(pair.point) / term.norm * reciprocal(max(tol, self._eps) * self.scales.force)
        )
        step = own_step(term, max(step / 2, visible if math.isfinite(visible) else 0.0))
        shifted = pair.point + step * pair.value
        miss = norm(term.G.resolvent(shifted, step) - pair.point) - 4 * self._eps * norm(shifted)
        return max(miss, 0.0) * term.norm / step


def _gap(pair: Pair, x: Array) -> Array:
    return pair.point - (x if pair.image is None else pair.image)


def _ratio(size: float, scale: float) -> float:
    return size / scale if scale else size and math.inf
