"""Steps for where no theorem bounds them: found from the problem itself."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence

import numpy as np

from ..._arrays import Array, norm, reciprocal, rounding_share
from ...deferral import nothing_deferred, rho_is_costly
from ...operators.base import Operator
from .dual import Dual
from .reliability import reliable_steps

# The steps at which a resolvent is tried: more than the digits of a double on either side of 1.
_TRIAL_STEPS = [10.0**k for k in range(-18, 19)]


def resolvent_limit(*ops: Operator) -> float:
    """The step below which every resolvent is defined: 1 + step·ρ > 0.

    A costly ρ is left out, so no condition may be said to hold on this alone.
    """
    rhos = [op.rho for op in ops if not rho_is_costly(op)]
    weak_monotonicities = [op.weak_monotonicity for op in ops]
    weak_monotonicities += [-rho for rho in rhos if math.isfinite(rho)]
    return reciprocal(max([0.0, *weak_monotonicities]))


def longest_adaptive_step(A: Operator, x: Array) -> float:
    """Half the true limit of A's resolvent, and clear of overflow. Even a costly ρ is cheaper than a solve a step."""
    with nothing_deferred():
        return min(resolvent_limit(A) / 2, float(np.finfo(x.dtype).max) ** 0.5)


def resolvent_step(term: Dual, step: float) -> float:
    """The step in G's space that matches `step` in that of x, cut to half the limit of G's resolvent."""
    return min(step * term.norm**2, 0.5 * reciprocal(term.G.weak_monotonicity))


def balanced_step(point: Array, value: Array) -> float:
    """The step at which a point and an element there weigh alike, so that their sum rounds neither away."""
    return (norm(point) or 1.0) / (norm(value) or 1.0)


def first_step(x: Array, forward: Array) -> float:
    """A trial step for an adaptive method: one that moves x by its own length."""
    size = norm(forward)
    if 0 < size < math.inf:
        return (norm(x) or 1.0) / size
    return 1.0


def natural_step(terms: Iterable[Operator | Dual], x: Array | None) -> float | None:
    """A step at which the terms move a point by about its own size, so that it scales with the problem.

    None if there is no point to probe, or if the terms are normal cones, to which all steps are alike.
    """
    duals = [_as_dual(term) for term in terms]
    constants = [dual.term.lipschitz for dual in duals if dual.term.is_single_valued]
    lipschitz = sum(constant for constant in constants if constant < math.inf)
    if lipschitz:
        return 1 / lipschitz
    if x is None:
        return None
    with np.errstate(all="ignore"):
        point = _nonzero_point(duals, x)
        steps = [_step_that_moves(dual.G, dual.image(point)) / dual.norm**2 for dual in duals]
    return min((step for step in steps if 0 < step < math.inf), default=None)


def _as_dual(term: Operator | Dual) -> Dual:
    if isinstance(term, Dual):
        return term
    return Dual(term, split=False)


def _nonzero_point(terms: Sequence[Dual], x: Array) -> Array:
    """A point with a size to measure moves by: x, or else the origin moved into the domains, or else any."""
    if x.any():
        return x
    point = np.zeros_like(x)
    for term in reversed(terms):
        if not term.term.is_single_valued:
            point = _toward_domain(term, point)
    if point.any():
        return point
    return np.cos(np.arange(x.size)).reshape(x.shape).astype(x.dtype)


def _toward_domain(term: Dual, x: Array) -> Array:
    """Move x into, or for a composed term toward, the domain of a set-valued term."""
    image = term.image(x)
    point = term.G.resolvent(image, resolvent_step(term, 1.0))
    if term.K is None:
        return point
    return x + term.pull_back(point - image, x) / term.norm**2


def _step_that_moves(op: Operator, point: Array) -> float:
    """The step at which op moves the point by about its size; infinite if the step makes no difference."""
    if op.is_single_valued:
        return norm(point) * reciprocal(norm(op(point)))
    steps = _trial_steps(op.weak_monotonicity)
    if op.is_opaque:
        steps = reliable_steps(op, point, steps)
    projection = op.resolvent(point, steps[0])  # at so short a step, it only moves the point into the domain
    size = max(norm(point), norm(projection))

    def movement(step: float) -> float:
        try:
            return norm(op.resolvent(point, step) - projection)
        except (ArithmeticError, ValueError):
            return math.inf  # a user's linear solve can break down at an extreme step

    # If the term has a zero, the movement levels off at the distance to it, and hardly grows over the last
    # tenth of the steps. That of a linear function never does, and the point's size must serve instead.
    distance = movement(steps[-1])
    has_levelled_off = distance < 2 * movement(steps[len(steps) * 9 // 10])
    if not has_levelled_off:
        distance = min(size, distance)
    goal = distance / 2
    if goal <= rounding_share(point) * size:
        return math.inf
    first_to_reach_goal = bisect_left(steps, goal, key=movement)
    return steps[min(first_to_reach_goal, len(steps) - 1)]


def _trial_steps(weak_monotonicity: float) -> list[float]:
    """The trial steps at which a resolvent is defined; half its limit if that is shorter than them all."""
    steps = [step for step in _TRIAL_STEPS if step * weak_monotonicity < 1]
    if not steps:
        return [0.5 / weak_monotonicity]
    return steps
