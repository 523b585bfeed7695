"""Multiples of an operator."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array, Shape
from ..affine import ZERO, Scalar
from ..arguments import validated
from ..base import Operator
from ..batches import Member
from ..constants import best_cocoercivity
from ..immutable import Immutable
from ..kinks import Kink
from ..piecewise import PiecewiseAffine
from ..rows import RowBlock
from ..structure import Minorant
from .substitutions import in_units


def scale(op: Operator, factor: float) -> Operator:
    """factor·op."""
    if factor == 1:
        return op
    closed_form = op.scaled(factor)
    if closed_form is not None:
        return closed_form
    if factor != 0:
        return Scaled(op, factor)
    if not op.is_single_valued:
        raise ValueError(f"0·{op!r} is ambiguous, since the operator may restrict x. Leave the term out.")
    if op.shape is None:
        return ZERO
    return Scalar(0.0, np.zeros(op.shape, op.dtype))


class Scaled(Immutable):
    """a·T, for a ≠ 0."""

    def __init__(self, op: Operator, a: float) -> None:
        super().__init__(
            op, shape=op.shape, single_valued=op.is_single_valued, resolvent=op.has_resolvent and a > 0
        )
        self._op = op
        self._a = a

    def __repr__(self) -> str:
        if self._op.is_sum:
            return f"{self._a:g}·({self._op!r})"
        return f"{self._a:g}·{self._op!r}"

    def evaluate(self, x: Array) -> Array:
        return self._a * self._op.evaluate(x)

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        return self._op.resolvent(x, self._a * step)

    @cached_property
    def lipschitz(self) -> float:
        return abs(self._a) * self._op.lipschitz

    @cached_property
    def rho(self) -> float:
        if self._a < 0:
            return self._a * self._op.lipschitz
        return self._a * self._op.rho

    @cached_property
    def cocoercivity(self) -> float:
        if self._a < 0:
            return best_cocoercivity(self, 0.0)
        return best_cocoercivity(self, self._op.cocoercivity / self._a)

    @cached_property
    def is_subdifferential(self) -> bool:
        return self._op.is_subdifferential and (self._a > 0 or self.is_single_valued)

    @cached_property
    def weak_monotonicity(self) -> float:
        return abs(self._a) * self._op.weak_monotonicity

    @cached_property
    def is_separable(self) -> bool:
        return self._op.is_separable

    def block_labels(self) -> Array | None:
        return self._op.block_labels()

    @property
    def takes_step_per_part(self) -> bool:
        return self._op.takes_step_per_part

    def as_member(self, shape: Shape) -> Member | None:
        member = self._op.as_member(shape)
        if member is None or self._a < 0:
            return None
        return member._replace(weight=self._a * member.weight)

    def kinks(self) -> list[Kink] | None:
        kinks = self._op.kinks()
        if kinks is None or self._a < 0:
            return None
        return [kink.scaled(self._a) for kink in kinks]

    def row_blocks(self, size: int) -> list[RowBlock]:
        if self._a < 0:
            return super().row_blocks(size)
        return [block.scaled(self._a) for block in self._op.row_blocks(size)]

    @cached_property
    def has_jacobian(self) -> bool:
        return self._op.has_jacobian

    def jacobian(self, x: Array) -> Any:
        return self._a * self._op.jacobian(x)

    def summands(self) -> list[Operator]:
        summands = self._op.summands()
        if len(summands) == 1:
            return [self]
        return [self._a * op for op in summands]

    def with_parts(self, parts: Sequence[Operator]) -> Operator:
        return self._a * parts[0]

    def piecewise_affine(self) -> PiecewiseAffine | None:
        form = self._op.piecewise_affine()
        if form is None:
            return None
        return form.scaled(self._a)

    def scaled(self, factor: float) -> Operator:
        return (factor * self._a) * self._op

    def in_units(self, units: Array) -> Operator | None:
        rescaled = in_units(self._op, units)
        if rescaled is None:
            return None
        return self._a * rescaled

    def admissible_units(self, units: Array) -> Array | None:
        return self._op.admissible_units(units)

    def centre(self, x: Array) -> Array | None:
        return self._op.centre(x)

    def barrier_margin(self, x: Array) -> Array | None:
        margin = self._op.barrier_margin(x)
        if margin is None:
            return None
        return abs(self._a) * margin

    def minorant(self) -> Minorant:
        if self._a < 0:
            return super().minorant()
        matrices, shift = self._op.minorant()
        return Minorant([(self._a * a, M) for a, M in matrices], self._a * shift)

    def slopes(self, x: Array) -> Array:
        return self._a * self._op.slopes(x)

    def variation(self, x: Array, spread: Array) -> Array:
        return abs(self._a) * self._op.variation(x, spread)
