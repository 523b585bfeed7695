"""The rounds of the working set: measure the violation everywhere, let the worst coordinates in, solve there."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, norm
from ...operators.base import Operator
from ...operators.linear.stored import keeping_products
from ...operators.piecewise import PiecewiseAffine
from ..iterate import Iterate, Pair
from ..machinery.configuration import Memory
from ..machinery.work import OVERHEAD
from .local import Effort
from .model import Model
from .reading import Reading
from .smooth import SmoothModel
from .terms import Optimality, Term, whole_blocks

# A round makes progress if it brings the least violation down to this share.
_PROGRESS = 0.9
# After this many rounds without progress, the working set hands over to the full iteration.
_PATIENCE = 12
# A restricted problem is solved to this share of the violation, since the next round will change it.
_GOAL = 0.1
# Each restricted problem that is left unsolved shortens the steps by this factor.
_DAMPING = 1.2
# After more than this many, every row of every ramp is watched.
_FAILURES_BEFORE_THOROUGH = 3
# At least this many coordinates may enter in a round, so that a small support takes few rounds.
_LEAST_GROWTH = 30
# Where entries must be computed, at a cost that is quadratic, a set beyond this size grows by a third at most.
_CHEAP_GROWTH = 150


class _Kept(NamedTuple):
    """What the rounds leave for the next problem of a path: their model, its last value, and the penalty's blocks."""

    model: Model | SmoothModel
    value: Array
    labels: Array | None


class Rounds:
    """Working-set rounds on 0 ∈ Ax + Bx. Only a round that sets a new least violation is yielded."""

    def __init__(self, reading: Reading, B: Operator, x: Array, memory: Memory) -> None:
        self._reading = reading
        self._B = B
        self._memory = memory
        self._kept: _Kept | None = memory.rounds
        memory.rounds = None
        self._term = reading.term(x.real)
        # The part of A that has joined B in the model.
        self._affine_part = Model(reading.of_a or PiecewiseAffine(), x.size)

    def run(self, start: Array, iterations: int) -> Iterator[Iterate]:
        """Go on until as much work as so many full iterations has brought no progress."""
        if start.dtype.kind == "c":
            return  # a complex x has no kinks to sit on, and is left to the full iteration
        term = self._term
        x = term.starting_point(start.reshape(-1).astype(float))
        model, x, is_settled = self._resumed(x, iterations)
        began_settled = is_settled
        budget = iterations * (model.cost + OVERHEAD)
        least = least_yielded = math.inf
        idle_rounds = failures = 0
        work = 0.0
        while True:
            x = x.astype(start.dtype).astype(float)
            forward = None
            with keeping_products():  # the judge will ask for the last
                if is_settled and self._can_evaluate_b(model, start):
                    forward = self._B(x.reshape(start.shape))
                    value = forward.reshape(-1) + self._affine_part(x)
                else:
                    value = model(x)
            if not math.isfinite(norm(value)):
                return
            optimality = term.optimality(x, value, model.curvature)
            size = norm(optimality.violation)
            if not math.isfinite(size):
                return
            self._memory.rounds = _Kept(model, value, term.labels)
            if size < least_yielded:
                least_yielded = size
                yield self._iterate(optimality, value, forward, start)

            if size < _PROGRESS * least:
                least = size
                idle_rounds = 0
                work = 0.0
            else:
                idle_rounds += 1
            if idle_rounds >= _PATIENCE or work >= budget:
                return

            new, left_out = worst_violators(term, model, optimality)
            if not model.extend(new, thorough=failures > _FAILURES_BEFORE_THOROUGH):
                return
            # There is no point in solving far beyond the violation that is still outside the set.
            goal = min(_GOAL * size, max(left_out, _GOAL * norm(optimality.violation[new])))
            if began_settled and left_out == 0:
                goal = 0.0  # the screening missed these few, and they are unlikely to bring in others
            outcome = model.solve(term, x, value, Effort(goal, _DAMPING**failures, budget - work))
            x = outcome.x
            work += outcome.work
            is_settled = left_out == 0 and outcome.is_solved
            if not outcome.is_solved:
                failures += 1

    def _resumed(self, x: Array, iterations: int) -> tuple[Model | SmoothModel, Array, bool]:
        """The model and the point to begin with, and whether that point is likely to be the answer."""
        kept = self._kept
        if kept is None or not self._can_adopt(kept, x):
            return self._reading.model(x.size), x, False
        model = kept.model
        assert isinstance(model, Model)
        if not model.is_affine or x[~model.contains].any():
            return model, x, False

        # Outside the set the last value stands in for the new one. It is a guess, so this round yields nothing.
        term = self._term
        value = kept.value.copy()
        value[model.index] = model.value_on_set(x)
        new, _ = worst_violators(term, model, term.optimality(x, value, model.curvature))
        if not model.extend(new, thorough=False):
            return self._reading.model(x.size), x, False
        value[model.index] = model.value_on_set(x)
        outcome = model.solve(term, x, value, Effort(0.0, 1.0, iterations * (model.cost + OVERHEAD)))
        return model, outcome.x, outcome.is_solved

    def _can_adopt(self, kept: _Kept, x: Array) -> bool:
        model = kept.model
        if self._reading.losses or not isinstance(model, Model) or model.contains.size != x.size:
            return False
        if not np.array_equal(np.asarray(kept.labels), np.asarray(self._term.labels)):
            return False  # the set is made of whole blocks
        return model.index.size > 0 and model.adopt(self._reading.form)

    def _can_evaluate_b(self, model: Model | SmoothModel, start: Array) -> bool:
        """Whether B's own value can take the place of the model's. Then it need not be computed again as proof."""
        is_affine = isinstance(model, Model) and model.is_affine
        return is_affine and self._reading.of_a is not None and start.dtype == float

    def _iterate(self, optimality: Optimality, value: Array, of_b: Array | None, start: Array) -> Iterate:
        share_of_a = self._affine_part(optimality.point)
        arrays = (optimality.point, optimality.element + share_of_a, value - share_of_a)
        point, backward, forward = (array.astype(start.dtype).reshape(start.shape) for array in arrays)
        if of_b is not None:
            return Iterate(point, (backward, of_b), step=optimality.step)
        # As a Pair, the model's value is replaced by B's own before it can count as converged.
        return Iterate(point, (backward, Pair(point, forward)), step=optimality.step)


def worst_violators(term: Term, model: Model | SmoothModel, optimality: Optimality) -> tuple[Array, float]:
    """The coordinates to let in, which include the whole support, and the size of the violation left out."""
    violation = optimality.violation
    is_outside = ~model.contains
    quota = support = int(np.count_nonzero(optimality.is_free))
    if model.computes_entries:
        quota = min(support, max(_CHEAP_GROWTH, support // 3))
    quota = max(quota, _LEAST_GROWTH, model.least_growth)
    sizes = np.abs(violation)
    if term.labels is not None:
        sizes = np.sqrt(np.bincount(term.labels, sizes**2))[term.labels]
    candidates = np.flatnonzero(is_outside & ~optimality.is_free & (sizes != 0))
    is_new = is_outside & optimality.is_free
    if len(candidates) > quota:
        is_new[candidates[np.argpartition(-sizes[candidates], quota)[:quota]]] = True
    else:
        is_new[candidates] = True
    is_new = whole_blocks(term, is_new) & is_outside
    return np.flatnonzero(is_new), norm(violation[candidates[~is_new[candidates]]])
