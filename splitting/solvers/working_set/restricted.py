"""The problem on the working set, with the other coordinates held still."""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import EPS, Array, norm
from .kinks import Kinks
from .model import Model
from .sweeps import compiled_sweep, sweep

_BATCHES, _BATCH, _NEWTON_STEPS, _MEMORY = 150, 3, 4, 4
# Work is counted in matrix entries read; this is about what a few calls of NumPy take.
OVERHEAD = 2e5


class Restricted:
    """Solved by sweeps until the pieces stop changing, and then, being affine, by one linear system.

    Its state is one vector, affine in x: x itself, then the `force`, `z` and `r` that a sweep updates.
    """

    def __init__(self, model: Model, kinks: Kinks, x: Array, total: Array) -> None:
        """`total` is the model's value at x, the last that it computed."""
        self._model, self._kinks, self._whole, self.work = model, kinks.on(model.index), x, 0.0
        self._k, origin = len(model.index), x[model.index]
        r = np.zeros(0 if model.R is None else model.R.shape[0])
        self._start = np.concatenate(
            [origin, total[model.index] + model.overshoot_force(model.z), model.z, r]
        )
        self._rounding = 10 * EPS * (norm(total[model.index]) + norm(model.scale * origin))

    def _split(self, state: Array) -> tuple[Array, Array, Array, Array]:
        k, end = self._k, 2 * self._k + len(self._model.z)
        return state[:k], state[k : 2 * k], state[2 * k : end], state[end:]

    def solve(self, goal: float, damping: float, budget: float) -> tuple[Array, bool]:
        """Return the whole x, and whether the violation fell well. `work` counts what was spent of `budget`.

        A restricted problem can diverge where the full one does not, for want of coordinates that would
        enter on the way. So it is left early, at the point reached: that is where they show up.
        """
        goal, scale, state = max(goal, self._rounding), damping * self._model.scale, self._start
        least = start = size = norm(self._violation(state)[0])
        recent, swept, due, cost = [state], 0, 0.0, _BATCH * self._model.cost + OVERHEAD
        while goal < size < 3 * max(least, 0.1 * start) and swept < _BATCHES and self.work < budget:
            leaps = len(recent) > _MEMORY and size == least
            following, changes = self._swept(self._extrapolated(recent) if leaps else state, scale)
            swept, self.work, reached = swept + 1, self.work + cost, norm(self._violation(following)[0])
            if not leaps or reached < size:
                state, size, least = following, reached, min(least, reached)
            recent = [state] if leaps else [*recent[-_MEMORY:], state]
            # Newton's method waits until the sweeps have cost as much as it will, and longer each time.
            paid = (
                (swept - due)
                * cost
                / self._newton_cost(np.count_nonzero(self._kinks.is_free(state[: self._k])))
            )
            if size > goal and paid >= (1 if changes == 0 else 6):
                due = 1.5 * swept
                if (found := self._newton(state, max(goal, 1e-6 * size))) is not None:
                    state, size = found, 0.0
        whole = self._whole.copy()
        whole[self._model.index] = (state if size < 100 * start else self._start)[: self._k]
        return whole, size <= max(goal, 0.1 * start)

    def _swept(self, state: Array, scale: Array) -> tuple[Array, int]:
        # A tiny problem is done in Python before the compiler would have loaded.
        run = sweep if self._whole.size <= 8 and len(self._model.z) <= 8 else compiled_sweep()
        model, state = self._model, state.copy()
        x, force, z, r = self._split(state)
        hinges = (model.gain, model.floor, model.ceiling)
        return state, run(
            x, force, model.columns, model.factors, r, scale, tuple(self._kinks), model.K, z, hinges, _BATCH
        )

    def _extrapolated(self, recent: list[Array]) -> Array:
        """Anderson's estimate of where the recent states are heading."""
        moves = np.diff(recent, axis=0)
        gram = moves[:, : self._k] @ moves[:, : self._k].T
        if not 0 < gram.trace() < math.inf:
            return recent[-1]
        weights = np.linalg.solve(gram / gram.trace() + 1e-10 * np.eye(_MEMORY), np.ones(_MEMORY))
        # As a correction to the last state, so that large weights do not magnify its rounding.
        return recent[-1] - np.cumsum(weights / weights.sum())[:-1] @ moves[1:]

    def _violation(self, state: Array) -> tuple[Array, Array]:
        x, total, z, r = self._split(state)
        if z.size:
            total = total - self._model.overshoot_force(z)
        if r.size:
            total = total + self._model.L @ r
        element = self._kinks.element(x, total)
        return total + element, element

    def _state_at(self, x: Array) -> Array:
        model, move = self._model, x - self._start[: self._k]
        state = self._start + np.concatenate(
            [move, model.H @ move, move @ model.K, [] if model.R is None else model.R @ move]
        )
        state[: self._k] = x  # exactly, so that it stays on its kinks
        return state

    def _newton_cost(self, k: int | np.integer) -> float:
        return float(k) ** 3 / 10 + 4 * self._model.K.size + 2 * OVERHEAD

    def _newton(self, state: Array, goal: float) -> Array | None:
        """A state within `goal`, by solving on the current pieces and moving to those that result."""
        (violation, element), last = self._violation(state), math.inf
        for _ in range(_NEWTON_STEPS):
            x, _, z, _ = self._split(state.copy())
            active = np.flatnonzero(self._kinks.is_free(x) | (violation != 0))
            self.work += self._newton_cost(len(active))
            try:
                move = np.linalg.solve(self._model.jacobian(active, z), violation[active])
            except np.linalg.LinAlgError:
                return None
            x[active] = self._kinks.on(active).stop_at_kinks(x[active] - move, element[active])
            state = self._state_at(x)
            violation, element = self._violation(state)
            if (size := norm(violation)) <= goal:
                return state
            if not size < last:
                break
            last = size
        return None
