"""The form in which Newton's method sees a problem: a smooth map, rows with a kink each, and blocks of rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array
from ...linalg import matrices
from ...operators.kinks import Kink
from .blocks.base import Block, Frame
from .nonlinear import NonlinearPart
from .poles import Poles
from .turning import TurnedRows

# A row this far from its kink, beside the size of its terms, is not on it whatever its multiplier says.
_CLEAR_OF_KINK = 1e-4
# An equation whose own numbers all but vanish is judged against this share of the largest.
_LEAST_SHARE = 1e-3
# How often a move off the bounds may be quartered: enough to go from any size down to its rounding.
_MOST_RETREATS = 40


class Rows:
    """A matrix K, as its `general` rows followed by its singleton rows.

    Singleton row i has one entry, `coefficient[i]`, in `column[i]`. Such rows are bounds and ℓ1 weights, and
    add nothing to the order of a linear system.
    """

    def __init__(self, general: Any, column: Array, coefficient: Array) -> None:
        self.general = general
        self.column = column
        self.coefficient = coefficient
        self.general_count, self.width = general.shape
        self.count = self.general_count + len(column)
        self._transpose = general.T

    def image(self, x: Array) -> Array:
        """Kx."""
        return np.concatenate([self.general @ x, self.coefficient * x[self.column]])

    def pull_back(self, y: Array) -> Array:
        """Kᵀy."""
        from_general = self._transpose @ y[: self.general_count]
        from_singletons = self.sum_by_column(self.coefficient * y[self.general_count :])
        return from_general + from_singletons

    def sum_by_column(self, values: Array) -> Array:
        """Given a value for each singleton row, their sum in each column."""
        return np.bincount(self.column, values, self.width)

    def matrix(self) -> Any:
        """The whole of K, in compressed rows."""
        from scipy.sparse import csr_array, vstack

        count = len(self.column)
        starts = np.arange(count + 1)
        singletons = csr_array((self.coefficient, self.column, starts), shape=(count, self.width))
        return vstack([csr_array(self.general), singletons], format="csr")

    @cached_property
    def moduli(self) -> Rows:
        """|K|, entry by entry."""
        return Rows(abs(self.general), self.column, np.abs(self.coefficient))

    def scaled(self, rows: Array, columns: Array) -> Rows:
        """diag(rows)·K·diag(columns)."""
        general = matrices.scaled(self.general, rows[: self.general_count], columns)
        coefficient = rows[self.general_count :] * self.coefficient * columns[self.column]
        return Rows(general, self.column, coefficient)


@dataclass(frozen=True, eq=False)
class Program:
    """Find x and y with F(x) + Kᵀy = 0, where F(x) = Hx + c + nonlinear(x) and yᵢ ∈ kinkᵢ((Kx)ᵢ).

    The y are the multipliers. Row i is *at its kink* if (Kx)ᵢ = locationᵢ + softnessᵢ·yᵢ. Otherwise it is
    *on a slope*, and yᵢ is the kink's `least` or `most`.

    The rows of each of the `blocks` are at the given places, and follow that block in place of a kink. They count
    as always at a kink, whose location is their offset.
    """

    H: Any
    c: Array
    K: Rows
    kinks: Kink
    nonlinear: NonlinearPart | None = None
    blocks: Sequence[tuple[Block, Array]] = ()

    @property
    def is_piecewise_linear(self) -> bool:
        return self.nonlinear is None and not self.blocks

    def is_flat_at(self, y: Array) -> bool:
        """Whether it is piecewise linear near a point with these multipliers, since no block acts there."""
        return self.nonlinear is None and not y[self.is_in_block].any()

    @cached_property
    def is_in_block(self) -> Array:
        is_in_block = np.zeros(self.K.count, bool)
        for _, places in self.blocks:
            is_in_block[places] = True
        return is_in_block

    @cached_property
    def turned_rows(self) -> TurnedRows | None:
        """The general rows as the linear systems have them, if some block turns its own."""
        if all(block.is_separable for block, _ in self.blocks):
            return None
        return TurnedRows(self.K.general, self.blocks)

    def value(self, x: Array) -> Array:
        """F(x)."""
        affine = self.H @ x + self.c
        if self.nonlinear is None:
            return affine
        return affine + self.nonlinear(x)

    @property
    def poles(self) -> Poles | None:
        return None if self.nonlinear is None else self.nonlinear.poles

    def with_poles(self, x: Array) -> Program:
        """The program, knowing of any poles that F has near an x at which it is defined."""
        if self.nonlinear is None or not self.nonlinear.is_opaque:
            return self
        poles = Poles.of(self.nonlinear, x, *self.bounds)
        return self if poles is None else replace(self, nonlinear=replace(self.nonlinear, poles=poles))

    def moved(self, x: Array, dx: Array) -> tuple[Array, Array]:
        """Where a step leads, and its direction there. It bends to keep clear of a pole."""
        if self.poles is None:
            return x + dx, dx
        return self.poles.moved(x, dx)

    def is_defined_at(self, x: Array) -> bool:
        """Whether F(x) is finite."""
        return bool(np.isfinite(self.value(x)).all())

    def jacobian(self, x: Array) -> Any:
        """F′(x)."""
        if self.nonlinear is None:
            return self.H
        return matrices.stored(self.H + self.nonlinear.jacobian(x, *self.bounds))

    def excess(self, x: Array, y: Array) -> Array:
        """Kx − location − softness·y: how far each row is past its kink.

        At a solution it is positive only where y is `most`, and negative only where y is `least`.
        """
        return self.K.image(x) - self.kinks.location - self.kinks.softness * y

    def is_between_slopes(self, y: Array) -> Array:
        """Where least < y < most, so that the row must be at its kink."""
        return (self.kinks.least < y) & (y < self.kinks.most)

    def clip_to_slopes(self, y: Array | float) -> Array:
        """The nearest multipliers with least ≤ y ≤ most."""
        return np.clip(y, self.kinks.least, self.kinks.most)

    @cached_property
    def is_hard_singleton(self) -> Array:
        """Which rows have one entry and no softness. At its kink, such a row fixes a coordinate exactly."""
        is_singleton = np.arange(self.K.count) >= self.K.general_count
        return is_singleton & (self.kinks.softness == 0) & ~self.is_in_block

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lower and upper bounds that the singleton rows put on x."""
        K = self.K
        location, least, most, _ = (np.asarray(field)[K.general_count :] for field in self.kinks)
        is_hard = self.is_hard_singleton[K.general_count :]
        limits_row_below = np.isinf(least) & is_hard
        limits_row_above = np.isinf(most) & is_hard
        # A negative coefficient turns a lower limit of the row into an upper bound on x.
        is_lower = np.where(K.coefficient > 0, limits_row_below, limits_row_above)
        is_upper = np.where(K.coefficient > 0, limits_row_above, limits_row_below)
        bound = location / K.coefficient

        lower = np.full(K.width, -np.inf)
        upper = np.full(K.width, np.inf)
        np.maximum.at(lower, K.column[is_lower], bound[is_lower])
        np.minimum.at(upper, K.column[is_upper], bound[is_upper])
        return lower, upper

    def defined_near(self, x: Array) -> Array:
        """x within its bounds, and off them if F is undefined there."""
        x = np.clip(x, *self.bounds)
        if self.is_defined_at(x):
            return x
        return self.interior_point(x, depth=np.abs(x).max() or 1.0)

    def interior_point(self, x: Array, depth: float) -> Array:
        """x moved `depth` clear of its bounds, or less where the box is narrow or F would be undefined."""
        lower, upper = self.bounds
        for _ in range(_MOST_RETREATS):
            margin = np.minimum(depth, (upper - lower) / 4)
            point = np.clip(x, lower + margin, upper - margin)
            if self.is_defined_at(point):
                break
            depth /= 4
        return point

    def onto_corners(self, x: Array, y: Array, steps: Array | None) -> Array:
        """x, with each coordinate that is a row of a block at its resolvent's point, where that is sharper than x.

        So it is in a separable block, and at an exact zero.
        """
        row, column, value = matrices.triplets(self.K.matrix())
        is_lone = np.bincount(row, minlength=self.K.count)[row] == 1
        steps = self.resolvent_steps(x, y) if steps is None else steps
        z = self.excess(x, y)
        is_sharp = np.zeros(self.K.count, bool)
        for block, places in self.blocks:
            step = steps[places[:, :1]]
            z[places], multipliers = block.split(z[places] + step * y[places], step)
            is_sharp[places] = (multipliers != 0) & ((z[places] == 0) | block.is_separable)
        is_moved = is_lone & is_sharp[row]
        x = x.copy()
        x[column[is_moved]] = (z + self.kinks.location)[row[is_moved]] / value[is_moved]
        return x

    def onto_kinks(self, x: Array, is_at_kink: Array) -> Array:
        """x, with each coordinate that a row fixes exactly at that kink, and the others within their bounds."""
        K = self.K
        rows = np.flatnonzero(is_at_kink & self.is_hard_singleton)
        singletons = rows - K.general_count
        x = x.copy()
        x[K.column[singletons]] = np.asarray(self.kinks.location)[rows] / K.coefficient[singletons]
        lower, upper = self.bounds
        return np.minimum(np.maximum(x, lower), upper)

    def determined_multipliers(self, x: Array) -> tuple[Array, Array]:
        """The values of the kinks that are soft or that x is clear of, zero for the others, and which are which."""
        _, least, most, softness = map(np.asarray, self.kinks)
        excess = self.excess(x, np.zeros(self.K.count))
        row_sizes = self.K.moduli.image(np.abs(x))
        is_clear = np.isfinite(most - least) & (np.abs(excess) > _CLEAR_OF_KINK * row_sizes)
        y = np.where(is_clear, np.where(excess > 0, most, least), 0.0)
        is_soft = softness > 0
        y[is_soft] = np.clip(excess[is_soft] / softness[is_soft], least[is_soft], most[is_soft])
        return y, is_soft | is_clear

    def line_sizes(self, sizes: Array) -> Array:
        """The rows' sizes, with those in each line of a block raised to the largest, whose rounding they share."""
        if self.blocks:
            sizes = sizes.copy()
        for _, places in self.blocks:
            sizes[places] = sizes[places].max(axis=1, keepdims=True)
        return sizes

    def split(self, w: Array, step: float) -> tuple[Array, Array]:
        """The `excess` z and the multipliers y that solve the rows, with z + (step + softness)·y = w."""
        y = self.clip_to_slopes(w / (step + self.kinks.softness))
        z = w - (step + self.kinks.softness) * y
        for block, places in self.blocks:
            softness = np.asarray(self.kinks.softness)[places[:, :1]]
            z[places], y[places] = block.split(w[places], step + softness)
        return z, y

    @cached_property
    def _stiffness(self) -> float:
        """In equilibrated units, 1 if any term is quadratic."""
        return float(abs(self.H).max() > 0 or np.any(self.kinks.softness))

    def resolvent_steps(self, x: Array, y: Array, value: Array | None = None) -> Array:
        """For each line of a block, its length over its force: the step at which neither drowns the other."""
        if not self.blocks:
            return np.ones(len(y))
        value = self.value(x) if value is None else value
        lengths = self.K.moduli.image(np.abs(x)) + np.abs(self.kinks.location) + scale_floor(np.abs(x))
        stiffness = (
            self._stiffness * np.abs(x).max()
        )  # forces that vanish at a solution still have this scale
        forces = np.abs(y) + scale_floor(np.abs(np.concatenate([y, value, [_LEAST_SHARE * stiffness]])))
        return self.line_sizes(lengths) / self.line_sizes(forces)

    def onto_graphs(self, x: Array, y: Array, steps: Array) -> tuple[Array, Array]:
        """y and the `excess`, with each block at the pair from its graph that a resolvent finds at these steps.

        Its multipliers are then that pair's, and its excess is how far its rows are from that pair's point.
        """
        excess = self.excess(x, y)
        if self.blocks:
            y = y.copy()
        for block, places in self.blocks:
            step = steps[places[:, :1]]
            point, y[places] = block.split(excess[places] + step * y[places], step)
            excess[places] -= point
        return y, excess

    def tangents(self, points: Array, y: Array, steps: Array) -> list[Frame]:
        """The compliance of each block at a pair from its graph."""
        w = points + steps * y
        return [block.tangent(w[places], steps[places[:, :1]]) for block, places in self.blocks]

    def in_units(self, units: Array, row_factors: Array) -> Program:
        """The program in x/units and y/row_factors."""
        nonlinear = self.nonlinear
        if nonlinear is not None:
            nonlinear = nonlinear.in_units(units)
        return Program(
            H=matrices.scaled(self.H, units, units),
            c=units * self.c,
            K=self.K.scaled(row_factors, units),
            kinks=self.kinks.in_units(1 / row_factors),
            nonlinear=nonlinear,
            blocks=[(block.in_units(row_factors[places]), places) for block, places in self.blocks],
        )


def scale_floor(sizes: Array) -> float:
    """A small share of the largest size, or 1 if all are zero."""
    return (_LEAST_SHARE * sizes.max(initial=0.0)) or 1.0
