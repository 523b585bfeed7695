"""The one meaning of convergence: how far an iterate's evidence is from proving 0 ∈ Σ Tᵢx.

The residual is the larger of ‖Σuᵢ‖/force and maxᵢ ‖xᵢ − x‖/length, for pairs (xᵢ, uᵢ) from the graphs of
the terms. `force` and `length` are measured near the origin, so that neither a distant start nor a run
that heads for infinity can inflate them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ._arrays import Array, norm, reciprocal
from .operators.affine import ZERO
from .operators.base import Operator
from .solvers.iterate import Dual, Iterate, Pair
from .solvers.steps import anchor, draw_in, natural_step, own_step

# The solution may be this much larger than anything seen near the origin before rounding bars the way.
_STRETCH = 1e4


class Gauge:
    """Measures the iterates of one run."""

    def __init__(self, terms: Sequence[Dual], x0: Array, first: Iterate) -> None:
        if len(first.terms) != len(terms):
            raise ValueError(
                f"An iterate has {len(first.terms)} terms, but the solver has {len(terms)} roles."
            )
        self.terms = terms
        self._live = [(i, not t.term.is_single_valued) for i, t in enumerate(terms) if t.term is not ZERO]
        self._evaluable = [t.term for t in terms if t.term.is_single_valued and t.term is not ZERO]
        self._eps = float(np.finfo(x0.dtype).eps)
        self._step = first.step if first.step > 0 else natural_step(terms, x0) or 1.0
        self._signs = np.sign(np.cos(np.arange(x0.size) ** 2.0 * 2.4)).reshape(x0.shape).astype(x0.dtype)
        self._is_homogeneous = False
        self._base_force, self._base_length = self._base_scales(x0, first.x)
        self._local_force, self._widest = self._base_force, 0.0
        self.rescale(first)

    def step_of(self, iterate: Iterate) -> float:
        return iterate.step if iterate.step > 0 else self._step

    def _magnitude(self, x: Array, undefined: float = 0.0) -> float:
        """The size of the largest evaluated term at x."""
        sizes = [norm(probe(op, x)) for op in self._evaluable]
        return max(sizes, default=0.0) if math.isfinite(sum(sizes)) else undefined

    def _feasible(self, x: Array) -> Array:
        for term in reversed(self.terms):
            x = draw_in(term, x, self._step)
        return x

    def _base_scales(self, x0: Array, x1: Array) -> tuple[float, float]:
        centre, length = anchor(self.terms, x0, self._step)
        at_centre = self._magnitude(centre, undefined=-1.0)
        force = max(at_centre, 0.0)
        if length:
            # The centre may happen to be a solution, as in a symmetric game.
            point = centre + length / math.sqrt(x0.size) * self._signs
            force = max(force, self._magnitude(self._feasible(point)))
        elif not force:
            # Every term vanishes at the origin, or is undefined there, so the problem has no length of
            # its own. The start lends it one, of at most 1.
            start = x0 if x0.any() else x1
            length = min(norm(start), 1.0)
            point = start * (length / norm(start)) if length else start
            self._is_homogeneous = at_centre == 0
            force = self._magnitude(self._feasible(point)) or self._magnitude(start) * length / (
                norm(start) or 1
            )
        if not force and length:
            force = length / (natural_step(self.terms, centre if centre.any() else point) or self._step)
        return force, max(length, self._step * force)

    def rescale(self, iterate: Iterate) -> None:
        """Let the scales follow the terms and the point, where these dwarf what the origin showed."""
        if not self._is_homogeneous and any(op._is_opaque for op in self._evaluable):
            # A user's function may blow up near the origin; its size around x is then the fairer scale.
            nearby = self._magnitude(self._feasible(iterate.x * (1 + self._signs / 2)))
            self._local_force = min(self._base_force, 2 * nearby or math.inf)
        pairs = iterate.pairs
        largest = max((norm(pairs[i].force) for i, _ in self._live), default=0.0)
        self.force = max(self._local_force, min(largest / 100, _STRETCH * self._local_force))
        if any(set_valued and isinstance(iterate.terms[i], Pair) for i, set_valued in self._live):
            points = [norm(pairs[i].point) / self.terms[i].norm for i, set_valued in self._live if set_valued]
            self._widest = max(self._widest, norm(iterate.x), *points)
        base = self._base_length
        self.length = max(min(self._widest, base), min(norm(iterate.x), _STRETCH * base))

    def residual(self, iterate: Iterate) -> float:
        """The residual by the solver's own evidence."""
        total, gap = None, 0.0
        for i, set_valued in self._live:
            term = iterate.terms[i]
            if isinstance(term, Pair):
                if set_valued:
                    target = iterate.x if term.image is None else term.image
                    gap = max(gap, norm(term.point - target) / self.terms[i].norm)
                term = term.force
            total = term if total is None else total + term
        size = 0.0 if total is None else norm(total)
        return max(_ratio(size, self.force), _ratio(gap, max(self.length, min(gap, self._base_length))))

    def confirm(self, iterate: Iterate, tol: float, evaluated: Sequence[bool]) -> float:
        """The residual with the evidence checked, so that no short step or inexact resolvent can fake it.

        A term that can be evaluated is, at x itself, unless `evaluated` says that the solver did so.
        """
        x = iterate.x
        terms = [
            t.term(x) if t.term.is_single_valued and (isinstance(u, Pair) or not fresh) else u
            for t, u, fresh in zip(self.terms, iterate.terms, evaluated, strict=True)
        ]
        checked = Iterate(x, terms, iterate.step)
        self.rescale(checked)
        pairs = checked.pairs
        doubt = sum(
            self._doubt(self.terms[i], pairs[i], iterate, tol) for i, set_valued in self._live if set_valued
        )
        return self.residual(checked) + _ratio(doubt, self.force)

    def _doubt(self, term: Dual, pair: Pair, iterate: Iterate, tol: float) -> float:
        """How far the value is from G(point), by a second resolvent at a step that rounding cannot hide."""
        visible = 8 * self._eps * norm(pair.point) / term.norm * reciprocal(max(tol, self._eps) * self.force)
        step = self.step_of(iterate) / 2
        step = own_step(term, max(step, visible) if math.isfinite(visible) else step)
        shifted = pair.point + step * pair.value
        miss = norm(term.G.resolvent(shifted, step) - pair.point) - 4 * self._eps * norm(shifted)
        return max(miss, 0.0) * term.norm / step


def probe(op: Operator, x: Array) -> Array:
    """op(x) at a point of our own choosing; NaN if a user's function rejects it."""
    try:
        return op(x)
    except (ArithmeticError, ValueError, AssertionError):
        return np.full_like(x, np.nan)


def _ratio(size: float, scale: float) -> float:
    return size / scale if scale else size and math.inf
