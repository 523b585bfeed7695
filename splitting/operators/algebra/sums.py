"""Sums of operators, and the two kinds of sum that keep a resolvent."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array, Coefficient, like, reciprocal
from ..arguments import common_shape, validated
from ..base import Operator
from ..constants import best_cocoercivity, total_rho
from ..immutable import Immutable
from ..kinks import Kink, flat, resolvent_with
from ..linear import Combination
from ..piecewise import PiecewiseAffine, piecewise_sum
from ..structure import AffineForm, Minorant
from .substitutions import in_units, translate


class Sum(Immutable):
    """T₁ + T₂ + …"""

    is_sum = True

    def __init__(self, *parts: Operator) -> None:
        super().__init__(
            *parts,
            shape=common_shape({str(i): part for i, part in enumerate(parts)}),
            single_valued=all(part.is_single_valued for part in parts),
        )

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts)).replace("+ -", "− ")

    def evaluate(self, x: Array) -> Array:
        first, *others = self.parts
        return sum((part.evaluate(x) for part in others), first.evaluate(x))

    @cached_property
    def lipschitz(self) -> float:
        return sum(part.lipschitz for part in self.parts)

    @cached_property
    def rho(self) -> float:
        # One term can curve up just where another curves down, which adding the constants would miss.
        matrices, shift = self.minorant()
        if matrices and math.isfinite(shift):
            return Combination(matrices, shift).extremes[0]
        return shift

    @cached_property
    def cocoercivity(self) -> float:
        beta = reciprocal(sum(reciprocal(part.cocoercivity) for part in self.parts))
        return best_cocoercivity(self, beta)

    @cached_property
    def is_separable(self) -> bool:
        return all(part.is_separable for part in self.parts)

    def block_labels(self) -> Array | None:
        others = [part for part in self.parts if not part.is_separable]
        if len(others) != 1:
            return None
        return others[0].block_labels()

    def kinks(self) -> list[Kink] | None:
        total: list[Kink] = []
        for part in self.parts:
            kinks = part.kinks()
            if kinks is None:
                return None
            total += kinks
        return total

    def summands(self) -> list[Operator]:
        return [summand for part in self.parts for summand in part.summands()]

    def with_parts(self, parts: Sequence[Operator]) -> Operator:
        return self.algebra.add(*parts)

    def piecewise_affine(self) -> PiecewiseAffine | None:
        return piecewise_sum(self.parts)

    def in_units(self, units: Array) -> Operator | None:
        parts = [in_units(part, units) for part in self.parts]
        rescaled = [part for part in parts if part is not None]
        if len(rescaled) < len(parts):
            return None
        return self.with_parts(rescaled)

    def translated(self, b: Coefficient) -> Operator:
        return self.with_parts([translate(part, b) for part in self.parts])

    def slopes(self, x: Array) -> Array:
        return np.sum([part.slopes(x) for part in self.parts], axis=0)

    def minorant(self) -> Minorant:
        minorants = [part.minorant() for part in self.parts]
        matrices = [entry for minorant in minorants for entry in minorant.matrices]
        return Minorant(matrices, total_rho(minorant.shift for minorant in minorants))

    def variation(self, x: Array, spread: Array) -> Array:
        return np.sum([part.variation(x, spread) for part in self.parts], axis=0)


class PlusScalar(Sum):
    """T + a·Id + c, whose resolvent is J_{gT/(1 + ga)}((x − gc)/(1 + ga))."""

    def __init__(self, op: Operator, shift: Operator, form: AffineForm) -> None:
        super().__init__(op, shift)
        self._op = op
        self._shift = shift
        self._a = form.slope
        self._c = form.offset

    @cached_property
    def has_resolvent(self) -> bool:
        return self._op.has_resolvent

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        point = x - step * like(self._c, x)
        point *= 1 / (1 + step * self._a)
        return self._op.resolvent(point, step / (1 + step * self._a))

    @cached_property
    def lipschitz(self) -> float:
        L = self._op.lipschitz
        a = self._a
        if a >= 0 or math.isinf(L):
            return L + abs(a)
        rho = self._op.rho
        if self._op.is_subdifferential:
            return max(abs(L + a), abs(rho + a))  # the curvature lies between ρ and L
        return math.sqrt((L + a) ** 2 - 2 * a * max(0.0, L - rho))

    @cached_property
    def rho(self) -> float:
        return total_rho([self._op.rho, self._a])

    @cached_property
    def weak_monotonicity(self) -> float:
        return max(0.0, self._op.weak_monotonicity - self._a)

    def admissible_units(self, units: Array) -> Array | None:
        return self._op.admissible_units(units)

    def barrier_margin(self, x: Array) -> Array | None:
        if self._a > 0:
            return None  # a strongly monotone sum has a zero anyway
        return self._op.barrier_margin(x)

    @property
    def is_invertible(self) -> bool:
        return self.has_resolvent and self._a > self._op.weak_monotonicity and self.rho > 0

    def preimage(self, u: Array) -> Array:
        return self._op.resolvent(self._shift.preimage(u), 1 / self._a)


class SeparableSum(Sum):
    """T + K, for a separable, monotone T, and a K with kinks whose domain meets that of T."""

    def __init__(self, op: Operator, kinked: Operator) -> None:
        super().__init__(op, kinked)
        self._op = op
        self._kinks = kinked.kinks() or []

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        if x.dtype.kind == "c":
            raise ValueError(f"{self!r} has a resolvent only for a real x; give its parts as separate terms.")

        def of_first(z: Array, steps: Any) -> Array:
            return self._op.resolvent(z.reshape(x.shape), like(steps, x)).reshape(-1)

        point = resolvent_with(self._kinks, of_first)(x.reshape(-1), flat(step))
        return point.astype(x.dtype, copy=False).reshape(x.shape)

    def barrier_margin(self, x: Array) -> Array | None:
        return self._op.barrier_margin(x)

    def centre(self, x: Array) -> Array | None:
        first, second = (part.centre(x) for part in self.parts)
        if first is None or second is None:
            return second
        return np.where(np.abs(x - first) < np.abs(x - second), first, second)

    def piecewise_affine(self) -> PiecewiseAffine | None:
        # Read off the kinks, so that the two penalties become one.
        return Operator.piecewise_affine(self)
