"""Signs that a run will not converge: it blows up, stands still, or drifts along a ray without end."""

from __future__ import annotations

import math

import numpy as np

from ._arrays import Array, inner, norm
from .residual import Gauge
from .scales import probe
from .solvers.iterate import Iterate
from .solvers.steps import natural_step, own_step

# How many times farther than the run has come, a ray is followed before it counts as endless.
_HORIZON = 1e5


class Watch:
    """Compares iterates at ever longer intervals; `due` is the next iteration that it wants to see."""

    def __init__(self, gauge: Gauge, first: Iterate) -> None:
        self._gauge, self._last, self._best = gauge, first, math.inf
        self.due = 32

    def inspect(self, now: Iterate, best: float) -> tuple[str, str] | None:
        """A status and its explanation, if going on is hopeless."""
        before, self._last = self._last, now
        improved, self._best = best < self._best, best
        self.due += 2 * max(16, now.iteration // 16)
        self._gauge.scales.update(now)
        if now.residual < 0.99 * before.residual:
            return None
        if not improved and _stands_still(before, now):
            return "stalled", (
                "the iterates no longer change. Either tol is below what rounding allows, the step is too "
                "short or too long, or a resolvent is inexact."
            )
        if self._is_infeasible(before, now):
            return (
                "diverged",
                "the problem looks infeasible: the terms' domains stay apart. Check the constraints.",
            )
        if self._is_unbounded(before, now):
            return "diverged", (
                "the problem looks unbounded, with no solution: x drifts along a ray on which the terms "
                "never balance. Add a constraint, a penalty or a ridge."
            )
        return None

    def _is_unbounded(self, before: Iterate, now: Iterate) -> bool:
        """Whether the sum, far along the drift of x, still pushes onward as it does here."""
        terms, pairs, drift = self._gauge.terms, now.pairs, now.x - before.x
        total = sum((pair.force for pair in pairs[1:]), pairs[0].force)
        push = -inner(total, drift)
        if not push > 0.1 * norm(total) * norm(drift):
            return False
        reach = max(norm(drift), norm(now.x), norm(total) * (natural_step(terms, now.x) or 0.0))
        ray = reach / norm(drift) * drift.astype(np.result_type(drift, float))
        far = self._least_sum(now.x + _HORIZON * ray, now)
        # In a monotone problem, every solution is then at least _HORIZON/2000 times `reach` away.
        if not (push / 2 < -inner(far, drift) < 2 * push and norm(far) < 1e3 * norm(total)):
            return False
        # Much farther out, the error in the direction meets a force across it; a wall would push back along it.
        farthest = self._least_sum(now.x + _HORIZON**2.4 * ray, now)
        return inner(farthest, drift) <= 1e-3 * norm(farthest) * norm(drift)

    def _least_sum(self, x: Array, near: Iterate) -> Array:
        """An element of the sum at x, made small by letting each set-valued term answer the others in turn."""
        terms = self._gauge.terms
        values = [
            probe(term.term, x) if term.term.is_single_valued else pair.value
            for term, pair in zip(terms, near.pairs, strict=True)
        ]
        forces = [
            v if t.term.is_single_valued else t.pull_back(v, x) for t, v in zip(terms, values, strict=True)
        ]
        total = sum(forces[1:], forces[0])
        sets = [(i, term) for i, term in enumerate(terms) if not term.term.is_single_valued]
        for i, term in sets * (10 if len(sets) > 1 else 1):
            step = own_step(term, self._gauge.scales.step_of(near))
            shifted = term.image(x) + step * (values[i] - term.image(total) / term.norm**2)
            value = (shifted - term.G.resolvent(shifted, step)) / step
            total, values[i] = total + term.pull_back(value - values[i], x), value
        return total

    def _is_infeasible(self, before: Iterate, now: Iterate) -> bool:
        """Whether the multipliers grow in directions that cancel, and that separate the domains."""
        entries = zip(self._gauge.terms, before.pairs, now.pairs, strict=True)
        sets = [(term, old, new) for term, old, new in entries if not term.term.is_single_valued]
        if len(sets) < 2:
            return False
        growth = [new.force - old.force for _, old, new in sets]
        size = max(map(norm, growth))
        if not norm(sum(growth[1:], growth[0])) < 1e-3 * size:
            return False
        reach = (
            _HORIZON * max(size, self._gauge.scales.force, *(norm(new.force) for _, _, new in sets)) / size
        )
        near = far = 0.0
        for term, old, new in sets:
            direction, image = new.value - old.value, term.image(now.x)
            step = own_step(term, self._gauge.scales.step_of(now))
            support = term.G.resolvent(new.point + step * (new.value + reach * direction), step)
            near += inner(direction, new.point - image)
            far += inner(direction, support - image)
        noise = 1e3 * float(np.finfo(now.x.dtype).eps) * size * self._gauge.scales.extent
        return far < near / 2 < -noise


def _stands_still(before: Iterate, now: Iterate) -> bool:
    rounding = 16 * float(np.finfo(now.x.dtype).eps)
    states = zip((before.x, *before.state), (now.x, *now.state), strict=False)
    changes, sizes = zip(*((norm(new - old), norm(new)) for old, new in states), strict=True)
    return max(changes) <= rounding * max(sizes)
