"""What Newton's method asks of a block of rows.

A block relates its rows z to their multipliers y by y ∈ G(z). Near a point, that relation is linear: Δz = C·Δy.
The matrix C is the *compliance*. It is near zero for a constraint that acts, and huge for a row that does not.
A block's arrays have a line for each of its cones or norms.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ...._arrays import TINY, Array, Coefficient

# A row with so large a compliance has a multiplier that cannot move.
INACTIVE = 1e100


class Frame:
    """A compliance, as its diagonal in an orthonormal basis for each line. Here that basis is the given one."""

    def __init__(self, compliance: Array) -> None:
        self.compliance = compliance

    def turn(self, vectors: Array, lines: Any = slice(None)) -> Array:
        """The coordinates in the basis, of vectors that belong to these lines."""
        return vectors

    def turn_segments(self, segments: Any) -> Array:
        """The same, for what the block has `prepared`."""
        return self.turn(*segments)

    def turn_back(self, vectors: Array) -> Array:
        return vectors


class Change(NamedTuple):
    """A direction for the slacks of a block, and for their multipliers."""

    primal: Array
    dual: Array


class Slacks(Protocol):
    """A block on the central path: slacks and multipliers inside their cones, whose products are all near μ.

    Attributes
    ----------
    degree
        How many such products there are.
    """

    degree: int

    def put(self, y: Array) -> None:
        """Write the multipliers in y."""

    def complementarity(self) -> float:
        """The sum of the products, which is the duality gap at a feasible point."""

    def frame(self) -> Frame: ...

    def aim(self, mu: float, predictor: Change | None, step: float) -> Array:
        """Aim the products at μ, allowing for so much of the predictor. Return r, with z + Δz = C·Δy + r."""

    def change(self, z: Array, dy: Array) -> Change:
        """The direction that takes the rows to z, and adds dy to their multipliers."""

    def fastest_fall(self, change: Change) -> float:
        """The reciprocal of the step at which the first slack or multiplier meets its boundary."""

    def complementarity_after(self, change: Change, step: float) -> float: ...

    def advance(self, change: Change, step: float) -> None: ...


class Block:
    """The base of the kinds of block. `shape` is the number of lines, and the number of rows in each.

    Attributes
    ----------
    is_separable
        Whether each row stands alone, so that its frames turn nothing.
    axis_count
        If its frames are axial, how many axes they have.
    has_barrier
        Whether it has `slacks`.
    steepest
        A bound on the multipliers of each line, or zero if none is known.
    least_product
        About what the product of a row and its multiplier is at a solution.
    """

    shape: tuple[int, int]
    is_separable = False
    axis_count = 0
    has_barrier = True
    steepest: Coefficient = 0.0
    least_product = 0.0

    def split(self, w: Array, step: Any) -> tuple[Array, Array]:
        """The point z and the element y ∈ G(z) with z + step·y = w. There may be a step for each line."""
        raise NotImplementedError

    def tangent(self, w: Array, step: Any) -> Frame:
        """The compliance of G's graph at that pair. Where the graph has a corner, it is that of one side."""
        raise NotImplementedError

    def even_frame(self, compliance: float) -> Frame:
        """A compliance that is the same in every direction."""
        return Frame(np.full(self.shape, compliance))

    def onto_domain(self, z: Array) -> Array:
        """The nearest point in the closure of G's domain."""
        return self.split(z, TINY)[0]

    def pull(self, z: Array) -> Array:
        """The move to the nearest point at which G could vanish, or next to it. A first estimate aims for that."""
        return self.onto_domain(z) - z

    def completed(self, y: Array) -> Array:
        """The multipliers with any that no variable sees, and that least squares has left at zero, filled in."""
        return y

    @property
    def kind(self) -> object:
        """Blocks of the same kind may be `joined`."""
        return type(self), self.shape[1]

    def joined(self, others: Sequence[Self]) -> Self:
        """The block with the lines of the others after its own."""
        raise NotImplementedError

    def admissible_factors(self, factors: Array) -> Array:
        """Factors for the rows that keep the block's kind, and are at most about these. An infinite one is free."""
        least = factors.min(axis=1, keepdims=True)
        return np.broadcast_to(np.where(np.isfinite(least), least, 1.0), self.shape)

    def in_units(self, factors: Array) -> Self:
        """The block in factors·z and y/factors."""
        return self

    def prepared(self, vectors: Array, lines: Array) -> Any:
        """Vectors that belong to these lines, in the form in which its frames turn them fastest, time after time."""
        return vectors, lines

    def rescaled(self, weight: float, reach: float) -> Self:
        """The block of z ↦ weight·G(reach·z). A cone is its own."""
        return self

    def slacks(self, z: Array, clearance: float, mu: float) -> Slacks:
        """A point of the central path at μ, with slacks about `clearance` inside those nearest to z."""
        raise NotImplementedError


def ratios(lengths: Array, forces: Array) -> Array:
    """Lengths over forces, as compliances. Where both vanish, a row is taken not to act."""
    return np.minimum(
        np.divide(lengths, forces, out=np.full(lengths.shape, INACTIVE), where=forces > 0), INACTIVE
    )
