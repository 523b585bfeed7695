"""The problem on the working set, with the other coordinates held still, for a penalty whose graph is known."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._arrays import Array, inner, norm
from ..machinery.extrapolation import anderson_weights
from ..machinery.work import OVERHEAD
from .faces import FaceStep
from .group_penalty import GroupPenalty
from .local import MOST_NEWTON_STEPS, NEWTON_BACKOFF, WELL_SOLVED, Effort, LocalModel, Outcome
from .penalty import SeparablePenalty
from .sweeps import State

# Sweeps are taken in batches of this many, which spreads the cost of a call from Python.
_BATCH = 3
_MOST_BATCHES = 150
# Anderson's extrapolation looks back over this many batches.
_MEMORY = 4
# It is damped by this share of the squared residuals, so that it leaps no farther than rounding can guide it.
_DAMPING = 1e-10
# While the pieces are still changing, Newton's method waits until the sweeps have cost this many times what it will.
_WAIT_ON_CHANGING_PIECES = 6
# On the right pieces it cuts the violation by far more than this, so reaching this share counts as exact.
_EXACT = 1e-6
# A step on a face may cost this many times the sweeps so far, since its factorisation serves the later rounds.
_FACE_STEP_GAIN = 2
# Faces are tried this many at a time, each for at most the work of so many sweeps.
_MOST_FACES = 10
_MOST_SWEEPS_PER_FACE = 200
# Sweeps alone pay for every digit. So they stop at this share of the value, a hundredth of the default tolerance.
_ENOUGH = 1e-10
# The sweeps stop once the violation has risen by the first factor, and their point is dropped at the second.
_RISEN = 3
_BLOWN_UP = 100


class RestrictedProblem:
    """Solved by sweeps until the pieces stop changing, and then by Newton's method on those pieces.

    Its `State` is kept in one vector, so that it can be extrapolated as a whole.
    """

    def __init__(
        self, model: LocalModel, penalty: SeparablePenalty | GroupPenalty, x: Array, value: Array
    ) -> None:
        self._model = model
        self._penalty = penalty
        self._size = len(x)
        r = np.zeros(0)
        if model.R is not None:
            r = np.zeros(model.R.shape[0])
        self._start = np.concatenate([x, value + model.overshoot_value(model.z), model.z, r])
        self._rounding = model.rounding(x, value)
        self._work = 0.0
        self._takes_face_steps = model.cholesky is not None and penalty.labels is None

    def _parts(self, state: Array) -> State:
        k = self._size
        end_of_z = 2 * k + len(self._model.z)
        return State(state[:k], state[k : 2 * k], state[2 * k : end_of_z], state[end_of_z:])

    def solve(self, effort: Effort) -> Outcome:
        """A restricted problem can diverge where the full one does not, for want of coordinates that would
        enter on the way. So it is left early, at the point reached: that is where they show up.
        """
        goal = max(effort.goal, self._rounding)
        scale = self._penalty.sweep_scale(self._model, effort.damping)
        batch_cost = _BATCH * self._model.cost + OVERHEAD
        state = self._start
        first = least = size = norm(self._violation(state)[0])
        if self._model.is_sparse:
            goal = max(goal, min(_ENOUGH * norm(self._parts(state).value), WELL_SOLVED * first))
        recent = [state]
        newton_due = 0.0
        for batches in range(1, _MOST_BATCHES + 1):
            if not goal < size < _RISEN * max(least, WELL_SOLVED * first) or self._work >= effort.budget:
                break
            self._work += batch_cost
            if len(recent) > _MEMORY and size == least:
                trial, changes = self._swept(self._extrapolated(recent), scale)
                reached = norm(self._violation(trial)[0])
                if reached < size:
                    state, size = trial, reached
                recent = [state]
            else:
                state, changes = self._swept(state, scale)
                size = norm(self._violation(state)[0])
                recent = [*recent[-_MEMORY:], state]
            least = min(least, size)

            spent = (batches - newton_due) * batch_cost
            remaining = _remaining_batches(first, size, goal, batches) * batch_cost
            if size > goal and self._is_time_for_newton(state, min(spent, remaining), changes):
                newton_due = NEWTON_BACKOFF * batches
                if self._takes_face_steps:
                    state, size = self._face_steps(state, size, goal, scale)
                    recent = [state]
                    continue
                solution = self._newton(state, max(goal, _EXACT * size))
                if solution is not None:
                    state, size = solution, 0.0
        if not size < _BLOWN_UP * first:
            state = self._start
        return Outcome(state[: self._size], size <= max(goal, WELL_SOLVED * first), self._work)

    def _swept(self, state: Array, scale: Any) -> tuple[Array, int]:
        """The state after a batch of sweeps, and how many coordinates met or left a kink in the last."""
        state = state.copy()
        return state, self._penalty.sweep(self._model, self._parts(state), scale, _BATCH)

    def _extrapolated(self, recent: list[Array]) -> Array:
        """Anderson's estimate of where the recent states are heading."""
        moves = np.diff(recent, axis=0)
        residuals = moves[:, : self._size]
        changes = np.diff(residuals, axis=0)
        weights = anderson_weights(
            changes @ changes.T, changes, residuals[-1], _DAMPING * inner(residuals, residuals)
        )
        if weights is None:
            return recent[-1]
        return recent[-1] - weights @ moves[1:]

    def _violation(self, state: Array) -> tuple[Array, Array]:
        """The least element of the sum, and the subgradient in it."""
        x, value, z, r = self._parts(state)
        if z.size:
            value = value - self._model.overshoot_value(z)
        if r.size:
            value = value + self._model.L @ r
        element = self._penalty.element(x, value)
        return value + element, element

    def _state_at(self, x: Array) -> Array:
        model = self._model
        move = x - self._start[: self._size]
        changes = [move, model.H @ move, move @ model.K]
        if model.R is not None:
            changes.append(model.R @ move)
        state = self._start + np.concatenate(changes)
        state[: self._size] = x  # exactly, so that it stays on its kinks
        return state

    def _is_time_for_newton(self, state: Array, work: float, changes: int) -> bool:
        """Whether a Newton step costs less than this work, which the sweeps have taken and would take again."""
        is_free = self._penalty.is_free(state[: self._size])
        if self._takes_face_steps:
            assert self._model.cholesky is not None
            return work * _FACE_STEP_GAIN >= self._model.cholesky.cost(is_free) + OVERHEAD
        cost = self._model.newton_cost(np.count_nonzero(is_free))
        if changes:
            return work / cost >= _WAIT_ON_CHANGING_PIECES
        return work / cost >= 1

    def _face_steps(self, state: Array, size: float, goal: float, scale: Any) -> tuple[Array, float]:
        """Minimise on the current face, let a sweep find the next, and so on while the objective falls."""
        for _ in range(_MOST_FACES):
            lower = self._face_step(state)
            if lower is None:
                break
            state = lower
            size = norm(self._violation(state)[0])
            if size <= goal:
                break
            self._penalty.sweep(self._model, self._parts(state), scale, 1)
            self._work += self._model.cost + OVERHEAD
            size = norm(self._violation(state)[0])
        return state, size

    def _face_step(self, state: Array) -> Array | None:
        """A state of lower objective, at the least point of a face."""
        penalty = self._penalty
        assert isinstance(penalty, SeparablePenalty)
        x, value, _, _ = self._parts(state)
        violation, element = self._violation(state)
        for one_at_a_time in (False, True):
            step = FaceStep(self._model, penalty, x, violation, element)
            budget = _MOST_SWEEPS_PER_FACE * (self._model.cost + OVERHEAD)
            point = step.minimiser(penalty.is_free(x), one_at_a_time=one_at_a_time, budget=budget)
            self._work += step.work
            if point is None:
                return None
            trial = self._state_at(point)
            mean_value = (value + self._parts(trial).value) / 2
            if mean_value @ (point - x) + penalty.change(x, point) < 0:
                return trial
        return None

    def _newton(self, state: Array, goal: float) -> Array | None:
        """A state within `goal`, by solving on the current pieces and moving to those that result."""
        violation, element = self._violation(state)
        last = math.inf
        for _ in range(MOST_NEWTON_STEPS):
            x, _, z, _ = self._parts(state.copy())
            active = self._penalty.newton_unknowns(x, violation)
            self._work += self._model.newton_cost(len(active))
            penalty = self._penalty.on(active)
            jacobian = self._model.jacobian(active, z)
            penalty.add_curvature(jacobian, x[active])
            try:
                move = np.linalg.solve(jacobian, violation[active])
            except np.linalg.LinAlgError:
                return None
            x[active] = penalty.stop_at_kinks(x[active] - move, element[active])
            state = self._state_at(x)
            violation, element = self._violation(state)
            size = norm(violation)
            if size <= goal:
                return state
            if not size < last:
                break
            last = size
        return None


def _remaining_batches(first: float, size: float, goal: float, batches: int) -> float:
    """How many more batches would reach the goal, at the rate so far."""
    if not 0 < goal < size < first:
        return math.inf
    return batches * math.log(size / goal) / math.log(first / size)
