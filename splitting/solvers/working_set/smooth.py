"""Smooth separable losses of stored matrices: their value everywhere, and proximal Newton steps on the set."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array, norm
from ...linalg.costs import MOST_ENTRIES
from ...operators.piecewise import PiecewiseAffine
from ..machinery.work import OVERHEAD
from .hessians import DenseHessian, SparseHessian
from .local import Effort, Outcome
from .losses import Loss, Predictions
from .terms import Term, whole_blocks

# A round takes at most this many steps. Far from the answer, it pays to look for better coordinates instead.
_MOST_STEPS = 8
# Each quadratic model is solved to this share of the violation, below which it is no longer to be trusted.
_FORCING = 0.03
# A step that leaves more than this share of the violation calls for a fresh model.
_SLOW = 0.4
# A round stops at this share of the value, a hundredth of the default tolerance, unless it began near that.
_ENOUGH = 1e-10


class SmoothModel:
    """x ↦ Σ KᵀG(Kx) + shift·x + offset. It has the interface of `Model`."""

    def __init__(self, losses: list[Loss], affine: PiecewiseAffine, size: int) -> None:
        self._losses = losses
        self._predictions = Predictions(losses)
        self._shift = np.broadcast_to(affine.shift, size)
        self._offset = np.broadcast_to(affine.offset, size)
        self.computes_entries = any(loss.K.storage == "dense" for loss in losses)
        self._hessian: DenseHessian | SparseHessian = SparseHessian(losses)
        if self.computes_entries:
            self._hessian = DenseHessian(losses)
        self.index = np.zeros(0, np.intp)
        self.contains = np.zeros(size, bool)
        self.curvature = np.zeros(size)
        self.cost = sum(loss.K.cost for loss in losses)
        self.least_growth = self._hessian.least_growth(size)

    def __call__(self, x: Array) -> Array:
        """The value on all the coordinates. Kx is kept for `solve`."""
        if np.count_nonzero(x) == np.count_nonzero(x[self.index]):
            self._predictions.move_to(x[self.index] @ self._hessian.columns)
        else:
            self._predictions.move_to(np.concatenate([loss.K.matvec(x) for loss in self._losses]))
        return self._predictions.gradient() + (self._shift * x + self._offset)

    def extend(self, new: Array, *, thorough: bool) -> bool:
        """Add coordinates. Returns False if the set would be too large to pay."""
        size = len(self.index) + len(new)
        if size == 0 or (self.computes_entries and size**2 > MOST_ENTRIES):
            return False
        self.index = np.concatenate([self.index, new])
        self.contains[new] = True
        self._hessian.extend(self.index, new)
        return True

    def solve(self, whole_term: Term, whole: Array, whole_value: Array, effort: Effort) -> Outcome:
        """Proximal Newton steps on the set (Lee, Sun and Saunders 2014), from the last point that was evaluated."""
        index = self.index
        term = whole_term.on(index, whole)
        x = whole[index]
        value = whole_value[index]
        optimality = term.optimality(x, value, self.curvature[index])
        size = norm(optimality.violation)
        goal = max(effort.goal, min(_ENOUGH * norm(value), _FORCING * size))
        work = 0.0
        for _ in range(_MOST_STEPS):
            if not size > goal or work >= effort.budget:
                break
            # A coordinate that rests on a kink is left out of this step, and looked at again after it.
            is_moving = whole_blocks(term, optimality.is_free | (optimality.violation != 0))
            step = self._newton_step(
                term, x, value, is_moving, effort._replace(goal=max(goal / 2, _FORCING * size))
            )
            work += step.work
            if not step.is_solved:
                break
            x = step.x
            value = (
                self._hessian.columns @ self._predictions.derivative
                + self._shift[index] * x
                + self._offset[index]
            )
            optimality = term.optimality(x, value, self.curvature[index])
            previous, size = size, norm(optimality.violation)
            if size > max(_SLOW * previous, goal):
                self._hessian.forget()
        whole = whole.copy()
        whole[index] = x
        # The restricted problems are convex, so shorter sweeps would be no cure for a slow one.
        return Outcome(whole, is_solved=True, work=work)

    def _newton_step(self, term: Term, x: Array, value: Array, is_moving: Array, effort: Effort) -> Outcome:
        """Minimise the quadratic model over the moving coordinates, and go as far that way as it holds."""
        shift = self._shift[self.index]
        model, moving, slopes, work = self._hessian.quadratic(is_moving, self._predictions.slopes(), shift)
        self.curvature[self.index[moving]] = model.scale
        outcome = term.on(moving, x).solve(model, x[moving], value[moving], effort)
        target = x.copy()
        target[moving] = outcome.x
        move = target - x
        length = self._predictions.advance(move @ self._hessian.columns, slopes, ridge=shift @ move**2)
        if length < 1:
            target = x + length * move  # a full step is kept exactly, so that it stays on its kinks
        work += outcome.work + 2 * (self._hessian.columns.size + OVERHEAD)
        return Outcome(target, is_solved=length > 0 and bool(move.any()), work=work)
