"""The steps at which a user's resolvent keeps its digits.

The textbook root of a quadratic cancels at very long or very short steps. The formula then acts as the resolvent of
another operator, such as the projection on a point, and a run at such a step would converge to the wrong answer.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..._arrays import Array, norm, rounding_share
from ...operators.base import Operator

# Every fourth trial step is compared with the next. A formula that cancels still holds over a dozen decades or more.
_STRIDE = 4
# Two steps must agree to this share of the move, which is ample for choosing a step to the nearest decade.
_AGREEMENT = 1e-3


def reliable_steps(op: Operator, point: Array, steps: list[float]) -> list[float]:
    """The first stretch of steps whose results agree with each other, and yet depend on the step."""
    rungs = sorted({*range(0, len(steps), _STRIDE), len(steps) - 1})
    found = {i: _resolvent_or_nan(op, point, steps[i]) for i in rungs}
    stretches = [[0]]
    for shorter, longer in pairwise(rungs):
        if not _leads_back(op, point, found[longer], steps[longer], steps[shorter]):
            stretches.append([])
        stretches[-1].append(longer)
    for stretch in stretches:
        first = stretch[0]
        last = stretch[-1]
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
