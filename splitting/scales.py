"""The scales of a problem, against which its residual is judged.

They are measured near the origin, so that neither a distant start nor a run that heads for infinity can
inflate them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ._arrays import Array, norm
from .operators.affine import ZERO
from .operators.base import Operator
from .solvers.iterate import Dual, Iterate
from .solvers.steps import anchor, draw_in, natural_step

# The solution may be this much larger than anything seen near the origin before rounding bars the way.
_STRETCH = 1e4


class Scales:
    """The scales during one run.

    Attributes:
        force: the size of the terms.
        length: the size of x.
        extent: the same, but not vanishing with x; for a first look, which `length` must confirm.
    """

    def __init__(self, terms: Sequence[Dual], x0: Array, first: Iterate) -> None:
        self._terms = terms
        self._evaluable = [t.term for t in terms if t.term.is_single_valued and t.term is not ZERO]
        self._step = first.step if first.step > 0 else natural_step(terms, x0) or 1.0
        self._lent, self._widest = 0.0, 0.0
        self._force, self._length = self._near_the_origin(x0, first.x)
        self.update(first)

    def step_of(self, iterate: Iterate) -> float:
        return iterate.step if iterate.step > 0 else self._step

    def update(self, iterate: Iterate) -> None:
        """Follow the iterate, within the limits that the origin sets."""
        pairs, size = iterate.pairs, norm(iterate.x)
        force = self._force
        if any(op._is_opaque for op in self._evaluable):
            # A user's function may be astronomically large away from x.
            force = min(force, self._around(iterate.x) or math.inf)
        self.force = max(force, min(max(norm(pair.force) for pair in pairs) / 100, _STRETCH * force))
        points = [
            norm(p.point) / t.norm
            for t, p in zip(self._terms, pairs, strict=True)
            if not t.term.is_single_valued
        ]
        self._widest = max(self._widest, size, *points)
        self.length = min(size, _STRETCH * self._length)
        self.extent = max(self.length, min(self._widest, self._length))

    def _magnitude(self, x: Array, undefined: float = 0.0) -> float:
        """The size of the largest evaluated term at x."""
        sizes = [norm(probe(op, x)) for op in self._evaluable]
        return max(sizes, default=0.0) if math.isfinite(sum(sizes)) else undefined

    def _feasible(self, x: Array) -> Array:
        for term in reversed(self._terms):
            x = draw_in(term, x, self._step)
        return x

    def _near_the_origin(self, x0: Array, x1: Array) -> tuple[float, float]:
        centre, length = anchor(self._terms, x0, self._step)
        at_centre = self._magnitude(centre, undefined=-1.0)
        force, point = max(at_centre, 0.0), centre
        if length:
            # The centre may happen to be a solution, as in a symmetric game.
            point = centre + length / math.sqrt(x0.size) * _signs(x0)
            force = max(force, self._magnitude(self._feasible(point)))
        elif not force:
            # Every term vanishes at the origin, or is undefined there, so the problem has no length of
            # its own. The start lends it one, of at most 1.
            start = x0 if x0.any() else x1
            length = min(norm(start), 1.0)
            shrink = length / (norm(start) or 1.0)
            point, self._lent = shrink * start, length if at_centre == 0 else 0.0
            force = self._magnitude(self._feasible(point)) or shrink * self._magnitude(start)
        if not force and length:
            force = length / (natural_step(self._terms, centre if centre.any() else point) or self._step)
        return force, max(length, self._step * force)

    def _around(self, x: Array) -> float:
        """The size of the evaluated terms at x, or their slope there times the size of x; zero if undefined."""
        nudge = float(np.finfo(x.dtype).eps) ** (1 / 3) * _signs(x) * x
        a, b = self._feasible(x + nudge), self._feasible(x - nudge)
        reach = max(norm(x), self._lent) / (norm(a - b) or math.inf)
        values = [(probe(op, a), probe(op, b)) for op in self._evaluable]
        sizes = [max(norm(u), reach * norm(u - v)) for u, v in values]
        return max(sizes) if math.isfinite(sum(sizes)) else 0.0


def _signs(x: Array) -> Array:
    """A fixed pattern of ±1 that no problem is likely to share."""
    return np.sign(np.cos(2.4 * np.arange(x.size) ** 2.0)).reshape(x.shape).astype(x.dtype)


def probe(op: Operator, x: Array) -> Array:
    """op(x) at a point of our own choosing; NaN if a user's function rejects it."""
    try:
        return op(x)
    except (ArithmeticError, ValueError, AssertionError):
        return np.full_like(x, np.nan)
