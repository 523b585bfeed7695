"""Cones and barriers, whose formulas take a matrix with a line for each of many copies."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, Coefficient, Shape
from .arguments import validated
from .base import Operator
from .batches import Member
from .immutable import Immutable
from .rows import RowBlock


class OnLines(Immutable):
    """∂f for a convex f that is not separable. A subclass gives its formulas, each for many lines at once."""

    rho = 0.0
    is_subdifferential = True
    # Whether f is an indicator, which neither a weight nor a step changes.
    is_cone = True

    def __init__(self) -> None:
        super().__init__()

    def misfit(self, shape: Shape) -> str | None:
        # Why x cannot have this shape, if it cannot.
        raise NotImplementedError

    def resolve_lines(self, lines: Array, steps: Coefficient) -> Array:
        # The steps are one number, or a column.
        raise NotImplementedError

    def units_of_lines(self, units: Array) -> Array:
        # The admissible units nearest to these.
        raise NotImplementedError

    def margins_of_lines(self, lines: Array) -> Array | None:
        return None

    def keeps_form_in(self, units: Array) -> bool:
        # Balancing may have multiplied admissible units by a common factor, which changes f by a constant at most.
        relative = units / units[:, :1]
        return np.array_equal(relative, self.units_of_lines(relative))

    def _as_line(self, x: Array) -> Array:
        misfit = self.misfit(x.shape)
        if misfit is not None:
            raise ValueError(f"{self!r} {misfit}.")
        return x.reshape(1, -1)

    @validated
    def resolvent(self, x: Array, step: float) -> Array:
        return self.resolve_lines(self._as_line(x), step).reshape(x.shape)

    def scaled(self, factor: float) -> Operator | None:
        return self if self.is_cone and factor > 0 else None

    def admissible_units(self, units: Array) -> Array:
        return self.units_of_lines(self._as_line(units)).reshape(-1)

    def in_units(self, units: Array) -> Operator | None:
        return self if self.keeps_form_in(self._as_line(units)) else None

    def barrier_margin(self, x: Array) -> Array | None:
        margins = self.margins_of_lines(self._as_line(x))
        return None if margins is None else margins.reshape(x.shape)

    def as_member(self, shape: Shape) -> Member | None:
        if self.misfit(shape) is not None:
            return None
        return Member((type(self).__name__, math.prod(shape)), Copies, self)


class Copies(Immutable):
    """Weighted copies of one cone or barrier, on consecutive pieces of one size."""

    rho = 0.0
    is_subdifferential = True
    takes_step_per_part = True

    def __init__(self, members: Sequence[Member], sizes: Array) -> None:
        super().__init__(shape=(int(sizes.sum()),))
        self._op: OnLines = members[0].op
        self._weights = np.array([member.weight for member in members])[:, None]

    def __repr__(self) -> str:
        return repr(self._op)

    def _as_lines(self, x: Array) -> Array:
        return x.reshape(len(self._weights), -1)

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        if isinstance(step, np.ndarray):
            step = self._as_lines(step)[:, :1]
        return self._op.resolve_lines(self._as_lines(x), self._weights * step).reshape(x.shape)

    def row_blocks(self, size: int) -> list[RowBlock]:
        picks = self._as_lines(np.arange(size))
        (block,) = self._op.row_blocks(picks.shape[1])
        if self._op.is_cone:
            return [replace(block, picks=picks)]
        return [replace(block, picks=picks, weight=self._weights.reshape(-1))]

    def scaled(self, factor: float) -> Operator | None:
        return self if self._op.is_cone and factor > 0 else None

    def admissible_units(self, units: Array) -> Array:
        return self._op.units_of_lines(self._as_lines(units)).reshape(-1)

    def in_units(self, units: Array) -> Operator | None:
        return self if self._op.keeps_form_in(self._as_lines(units)) else None

    def barrier_margin(self, x: Array) -> Array | None:
        margins = self._op.margins_of_lines(self._as_lines(x))
        return None if margins is None else (self._weights * margins).reshape(x.shape)
