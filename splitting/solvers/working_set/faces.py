"""The active-set step of a convex quadratic with an ℓ1 norm on a box: minimise on a face, leaving it at kinks."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..machinery.work import OVERHEAD
from .local import LocalModel
from .penalty import SeparablePenalty


class FaceStep:
    """From x, with the penalty held to the linear piece on which its subgradient is `element`.

    Attributes
    ----------
    work
        What its searches have taken.
    """

    def __init__(
        self, model: LocalModel, penalty: SeparablePenalty, x: Array, violation: Array, element: Array
    ) -> None:
        assert model.cholesky is not None
        self._cholesky = model.cholesky
        self._model = model
        self._penalty = penalty
        self._x = x
        self._violation = violation
        self._element = element
        self.work = 0.0

    def minimiser(self, is_moving: Array, *, one_at_a_time: bool, budget: float) -> Array | None:
        """The least point of a smaller face, found by fixing coordinates at the kinks that they would cross.

        Fixing them all at once takes few solves, but the objective may rise. Stopping at the first kink each
        time, as Lawson and Hanson do, makes it fall. None means that the block could not be factorised.
        """
        cholesky = self._cholesky
        x = self._x.copy()
        self.work += cholesky.cost(is_moving) + OVERHEAD
        if not cholesky.move_to(self._model.H, is_moving, firmness=np.abs(x) * np.sqrt(self._model.scale)):
            return None
        gradient = self._violation.copy()
        while cholesky.members.size and self.work < budget:
            members = cholesky.members
            step = -cholesky.solve(gradient[members])
            target = x[members] + step
            stopped = self._penalty.on(members).stop_at_kinks(target, self._element[members])
            crosses = stopped != target
            if not crosses.any():
                x[members] = target
                break
            to_kinks = (stopped - x[members])[crosses]
            if one_at_a_time:
                lengths = np.clip(to_kinks / step[crosses], 0.0, 1.0)
                length = lengths.min()
                x[members] += length * step
                gradient *= 1 - length
                crosses[crosses] = lengths == length
            else:
                gradient += self._model.H[:, members[crosses]] @ to_kinks
            x[members[crosses]] = stopped[crosses]
            self.work += cholesky.keep(~crosses) + OVERHEAD
        return self._penalty.stop_at_kinks(x, self._element * is_moving)
