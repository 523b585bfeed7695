"""An operator after a change of variables: a translation, or new units for the coordinates."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array, Coefficient, Shape, frozen, like
from ..arguments import validated
from ..base import Operator
from ..batches import Member
from ..constants import best_cocoercivity
from ..immutable import Immutable
from ..kinks import Kink
from ..rows import RowBlock
from .names import bracketed


def in_units(op: Operator, units: Array) -> Operator | None:
    """z ↦ units·op(units·z), for flat and positive units; None if that could be put to no use."""
    closed_form = op.in_units(units)
    if closed_form is not None:
        return closed_form
    if op.is_single_valued or takes_any_steps(op):
        return InUnits(op, units)
    return None


def translate(op: Operator, b: Coefficient) -> Operator:
    """x ↦ op(x − b)."""
    closed_form = op.translated(b)
    if closed_form is not None:
        return closed_form
    return Translated(op, 1.0, -b, shape=getattr(b, "shape", None))


def takes_any_steps(op: Operator) -> bool:
    """Whether the resolvent takes a step of any length for each coordinate."""
    return op.has_resolvent and op.is_separable and op.rho >= 0


class InUnits(Immutable):
    """z ↦ units·T(units·z). Of the constants, only monotonicity is known to survive."""

    def __init__(self, op: Operator, units: Array) -> None:
        super().__init__(
            op, shape=op.shape, single_valued=op.is_single_valued, resolvent=not op.is_single_valued
        )
        self._op = op
        self._units = units

    def evaluate(self, x: Array) -> Array:
        units = self._units.reshape(x.shape)
        return units * self._op.evaluate(units * x)

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        units = self._units.reshape(x.shape)
        steps = np.maximum(
            step * units**2, np.finfo(units.dtype).tiny
        )  # a saturated loss gives extreme units
        return self._op.resolvent(units * x, steps) / units

    @cached_property
    def rho(self) -> float:
        if self._op.rho >= 0:
            return 0.0
        return -math.inf

    @cached_property
    def is_separable(self) -> bool:
        return self._op.is_separable

    def kinks(self) -> list[Kink] | None:
        kinks = self._op.kinks()
        if kinks is None:
            return None
        return [kink.in_units(self._units) for kink in kinks]


class Translated(Immutable):
    """x ↦ a·T(a·x + b), which for T = ∂f is the subdifferential of f(a·x + b)."""

    def __init__(self, op: Operator, a: float, b: Any, shape: Shape | None = None) -> None:
        shift: Any = frozen(b, "The shift")
        if shift.ndim:
            shift = shift.reshape(-1)
            shape = shape or shift.shape
        else:
            shift = shift.item()
            shape = op.shape
        super().__init__(
            op, data=[shift], shape=shape, single_valued=op.is_single_valued, resolvent=op.has_resolvent
        )
        self._op = op
        self._a = a
        self._b = shift

    def __repr__(self) -> str:
        if self._a == 1:
            return f"{bracketed(self._op)}.shift(…)"
        return f"{self._op!r}, translated"

    def _substituted(self, x: Array) -> Array:
        return self._a * x + like(self._b, x)

    def evaluate(self, x: Array) -> Array:
        return self._a * self._op.evaluate(self._substituted(x))

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        point = self._op.resolvent(self._substituted(x), self._a**2 * step)
        return (point - like(self._b, x)) / self._a

    @cached_property
    def lipschitz(self) -> float:
        return self._a**2 * self._op.lipschitz

    @cached_property
    def rho(self) -> float:
        return self._a**2 * self._op.rho

    @cached_property
    def weak_monotonicity(self) -> float:
        return self._a * self._a * self._op.weak_monotonicity

    @cached_property
    def cocoercivity(self) -> float:
        return best_cocoercivity(self, self._op.cocoercivity / self._a**2)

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
        if member is None or self._a != 1:
            return None
        return member._replace(shift=member.shift - self._b)

    @cached_property
    def has_jacobian(self) -> bool:
        return self._op.has_jacobian

    def jacobian(self, x: Array) -> Any:
        return self._a**2 * self._op.jacobian(self._substituted(x))

    def slopes(self, x: Array) -> Array:
        return self._a**2 * self._op.slopes(self._substituted(x))

    def variation(self, x: Array, spread: Array) -> Array:
        return self._a**2 * self._op.variation(self._substituted(x), spread)

    @property
    def is_complex(self) -> bool:
        return super().is_complex or bool(np.iscomplexobj(self._b))

    def kinks(self) -> list[Kink] | None:
        kinks = self._op.kinks()
        if kinks is None or self._a <= 0 or np.iscomplexobj(self._b):
            return None
        return [kink._replace(location=kink.location - self._b).in_units(self._a) for kink in kinks]

    def row_blocks(self, size: int) -> list[RowBlock]:
        if self._a != 1:
            return super().row_blocks(size)
        b = np.full(size, -self._b, dtype=np.result_type(self._b, float))
        return [block.shifted(b) for block in self._op.row_blocks(size)]

    def admissible_units(self, units: Array) -> Array | None:
        return self._op.admissible_units(units)

    def centre(self, x: Array) -> Array:
        centre = self._op.centre(self._substituted(x))
        if centre is None:
            centre = np.zeros_like(x)  # the shift is the user's own word for it
        return (centre - like(self._b, x)) / self._a

    def barrier_margin(self, x: Array) -> Array | None:
        margin = self._op.barrier_margin(self._substituted(x))
        if margin is None:
            return None
        return abs(self._a) * margin.reshape(x.shape)

    def points_of_parts(self, x: Array) -> list[Array]:
        return [self._substituted(x)]

    def in_units(self, units: Array) -> Operator | None:
        rescaled = in_units(self._op, units)
        if rescaled is None:
            return None
        return Translated(rescaled, self._a, self._b / units, self.shape)
