"""Steps for where no theorem bounds them: found from the problem itself."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from ..._arrays import Array, norm, reciprocal, rounding_share
from ...deferral import nothing_deferred, rho_is_costly
from ...operators.base import Operator
from .dual import Dual, as_dual

# The steps at which a resolvent is tried: more than the digits of a double on either side of 1.
_TRIAL_STEPS = [10.0**k for k in range(-18, 19)]
# Every fourth trial step is compared with the next. A formula that cancels still holds over a dozen decades or more.
_STRIDE = 4
# Two steps must agree to this share of the move, which is ample for choosing a step to the nearest decade.
_AGREEMENT = 1e-3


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


def balanced_step(point: Array, value: Array) -> float:
    """The step at which an element moves its point by its own length, so that their sum rounds neither away."""
    size = norm(value)
    return (norm(point) or 1.0) / (size if 0 < size < math.inf else 1.0)


def natural_step(terms: Iterable[Operator | Dual], x: Array | None) -> float | None:
    """A step at which the terms move a point by about its own size, so that it scales with the problem.

    None if there is no point to probe, or if the terms are normal cones, to which all steps are alike.
    """
    duals = [as_dual(term) for term in terms]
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
    point = term.G.resolvent(image, min(term.norm**2, 0.5 * reciprocal(term.G.weak_monotonicity)))
    if term.K is None:
        return point
    return x + term.pull_back(point - image, x) / term.norm**2


def _step_that_moves(op: Operator, point: Array) -> float:
    """The step at which op moves the point by about its size; infinite if the step makes no difference."""
    if op.is_single_valued:
        return norm(point) * reciprocal(norm(op(point)))
    steps = [step for step in _TRIAL_STEPS if step * op.weak_monotonicity < 1] or [0.5 / op.weak_monotonicity]
    if op.is_opaque:
        steps = _reliable_steps(op, point, steps)
    projection = op.resolvent(point, steps[0])  # at so short a step, it only moves the point into the domain
    size = max(norm(point), norm(projection))

    def movement(step: float) -> float:
        return norm(_resolvent_or_nan(op, point, step) - projection)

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


def _reliable_steps(op: Operator, point: Array, steps: list[float]) -> list[float]:
    """The first stretch of steps whose results agree with each other, and yet depend on the step.

    A user's formula, such as the textbook root of a quadratic, may cancel at very long or very short steps. It then
    acts as the resolvent of another operator, such as the projection on a point.
    """
    rungs = sorted({*range(0, len(steps), _STRIDE), len(steps) - 1})
    found = {i: _resolvent_or_nan(op, point, steps[i]) for i in rungs}
    stretches = [[0]]
    for shorter, longer in pairwise(rungs):
        if not _leads_back(op, point, found[longer], steps[longer], steps[shorter]):
            stretches.append([])
        stretches[-1].append(longer)
    for stretch in stretches:
        first, last = stretch[0], stretch[-1]
        if norm(found[last] - found[first]) > rounding_share(point) * norm(point):
            return steps[first : last + 1]
    return steps


def _leads_back(op: Operator, point: Array, found: Array, step: float, shorter_step: float) -> bool:
    """Whether the element that `step` found gives the same result at the shorter step, as with any true resolvent."""
    if not np.isfinite(found).all():
        return False
    move = point - found
    again = _resolvent_or_nan(op, found + shorter_step / step * move, shorter_step)
    return norm(again - found) <= _AGREEMENT * norm(move) + rounding_share(point) * norm(point)


def _resolvent_or_nan(op: Operator, point: Array, step: float) -> Array:
    try:
        return op.resolvent(point, step)
    except (ArithmeticError, ValueError):  # a user's linear solve can break down at an extreme step
        return np.full_like(point, np.nan)
