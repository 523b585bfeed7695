"""The Yosida regularisation, which makes any operator with a resolvent single-valued."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array
from ..arguments import validated
from ..base import Operator
from ..constants import best_cocoercivity
from ..immutable import Immutable
from ..kinks import Kink
from ..piecewise import PiecewiseAffine, Ramp, is_box, lone_penalty
from .names import bracketed


def regularise(op: Operator, tau: float) -> Operator:
    if not op.has_resolvent:
        raise TypeError(f"yosida needs a resolvent, and {op!r} has none in closed form.")
    if tau * op.weak_monotonicity >= 1:
        raise ValueError(f"yosida needs tau < {1 / op.weak_monotonicity:g} for {op!r}, but tau = {tau:g}.")
    return Yosida(op, tau)


class Yosida(Immutable):
    """(Id − J_{τT})/τ, whose resolvent is x + g/(g + τ)·(J_{(g + τ)T}x − x)."""

    def __init__(self, op: Operator, tau: float) -> None:
        super().__init__(op, shape=op.shape)
        self._op = op
        self._tau = tau

    def __repr__(self) -> str:
        return f"{bracketed(self._op)}.yosida({self._tau:g})"

    def evaluate(self, x: Array) -> Array:
        move = self._op.displacement(x, self._tau)
        if not self._may_lose_its_move or not (is_lost := (move == 0) & (x != 0)).any():
            return move / self._tau
        # Far out, rounding swallows a norm's move, but not that of a much longer step. A true zero stays one.
        long_step = self._tau / float(np.finfo(x.dtype).eps)
        return np.where(is_lost, self._op.displacement(x, long_step) / long_step, move / self._tau)

    @cached_property
    def _may_lose_its_move(self) -> bool:
        op = self._op
        return not (op.is_opaque or op.spectral_maps or op.weak_monotonicity or is_box(op))

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        return x - step / (step + self._tau) * self._op.displacement(x, step + self._tau)

    @cached_property
    def lipschitz(self) -> float:
        return max(1 / self._tau, -self.rho)

    @cached_property
    def rho(self) -> float:
        rho = self._op.rho
        if 1 + self._tau * rho > 0:
            return rho / (1 + self._tau * rho)
        return -math.inf

    @cached_property
    def cocoercivity(self) -> float:
        if self._op.rho >= 0:
            return best_cocoercivity(self, self._tau)
        return best_cocoercivity(self, 0.0)

    @cached_property
    def weak_monotonicity(self) -> float:
        inner = self._op.weak_monotonicity
        return inner / (1 - self._tau * inner)

    @cached_property
    def is_separable(self) -> bool:
        return self._op.is_separable

    def kinks(self) -> list[Kink] | None:
        kinks = self._op.kinks()
        if kinks is None:
            return None
        # Softening each kink is the same as softening their sum only where no two act at once.
        if len(kinks) > 1 and not is_box(self._op):
            return None
        return [kink._replace(softness=kink.softness + self._tau) for kink in kinks]

    def piecewise_affine(self) -> PiecewiseAffine | None:
        penalty = lone_penalty(self._op)
        if penalty is None:
            return None
        gain = 1 / self._tau
        if not penalty.is_bounded:
            radius = self._tau * penalty.weight
            return PiecewiseAffine(ramps=(Ramp(gain, None, -radius, radius),))
        if not penalty.is_weighted:
            return PiecewiseAffine(shift=gain, ramps=(Ramp(-gain, None, penalty.lower, penalty.upper),))
        return None

    def possible_jump(self) -> Operator | None:
        # A resolvent need not be continuous, unless some ρ is known.
        if self._op.affine_form() is not None or self.lipschitz < math.inf:
            return None
        return self
