"""The problem on the working set, with the other coordinates held still."""

from __future__ import annotations

import math

import numpy as np

from ..._arrays import EPS, Array, norm
from .kinks import Kinks
from .model import Model

_BATCHES, _BATCH, _NEWTON_STEPS = 100, 4, 4
# Work is counted in matrix entries read; this is about what a few calls of NumPy take.
_OVERHEAD = 2e5


class Restricted:
    """Solved by sweeps until the pieces stop changing, and then, being affine, by one linear system."""

    def __init__(self, model: Model, kinks: Kinks, x: Array, total: Array) -> None:
        """`total` is the model's value at x, the last that it computed."""
        self._model, self._kinks, self._whole = model, kinks.on(model.index), x
        self._origin, self.work = x[model.index], 0.0
        self._force = total[model.index] + model.overshoot_force(model.z)
        self._rounding = 10 * EPS * (norm(total[model.index]) + norm(model.scale * self._origin))

    def solve(self, goal: float, damping: float, budget: float) -> tuple[Array, bool]:
        """Return the whole x, and whether the violation fell well. `work` counts what was spent of `budget`.

        A restricted problem can diverge where the full one does not, for want of coordinates that would
        enter on the way. So it is left early, at the point reached: that is where they show up.
        """
        from .sweeps import sweep

        model, goal = self._model, max(goal, self._rounding)
        x, force, z = self._origin.copy(), self._force.copy(), model.z.copy()
        least = start = size = norm(self._violation(x, force, z)[0])
        scale, hinges = damping * model.scale, (model.gain, model.floor, model.ceiling)
        cost, swept, due = _BATCH * (model.columns[0].size + 2 * model.K.size) + _OVERHEAD, 0, 0.0
        while goal < size < 3 * max(least, 0.1 * start) and swept < _BATCHES and self.work < budget:
            changes = sweep(x, force, model.columns, scale, tuple(self._kinks), model.K, z, hinges, _BATCH)
            swept, self.work = swept + 1, self.work + cost
            size = norm(self._violation(x, force, z)[0])
            least = min(least, size)
            # Newton's method waits until the sweeps have cost as much as it will, and longer each time.
            paid = (swept - due) * cost / self._newton_cost(int(self._kinks.is_free(x).sum()))
            if size > goal and paid >= (1 if changes == 0 else 6):
                due = 1.5 * swept
                if (found := self._newton(x, max(goal, 1e-6 * size))) is not None:
                    x, size = found, 0.0
        whole = self._whole.copy()
        whole[model.index] = x if size < 100 * start else self._origin
        return whole, size <= max(goal, 0.1 * start)

    def _newton_cost(self, k: int) -> float:
        return float(k) ** 3 / 10 + 4 * self._model.K.size + 2 * _OVERHEAD

    def _violation(self, x: Array, force: Array, z: Array) -> tuple[Array, Array]:
        total = force - self._model.overshoot_force(z)
        element = self._kinks.element(x, total)
        return total + element, element

    def _violation_at(self, x: Array) -> tuple[Array, Array, Array]:
        move = x - self._origin
        z = self._model.z + move @ self._model.K
        return *self._violation(x, self._force + self._model.H @ move, z), z

    def _newton(self, x: Array, goal: float) -> Array | None:
        """A point within `goal`, by solving on the current pieces and moving to those that result."""
        violation, element, z = self._violation_at(x)
        last = math.inf
        for _ in range(_NEWTON_STEPS):
            active = np.flatnonzero(self._kinks.is_free(x) | (violation != 0))
            self.work += self._newton_cost(len(active))
            try:
                move = np.linalg.solve(self._model.jacobian(active, z), violation[active])
            except np.linalg.LinAlgError:
                return None
            x = x.copy()
            x[active] = self._kinks.on(active).stop_at_kinks(x[active] - move, element[active])
            violation, element, z = self._violation_at(x)
            if (size := norm(violation)) <= goal:
                return x
            if not size < last:
                break
            last = size
        return None
