"""Complex operators restricted to a real x.

The restriction of T is x ↦ Re T(x). For T = ∂f that is the subdifferential of f on the real vectors. It is
EᵀTE for the embedding E of the real vectors in the complex ones, so every constant of T holds for it too.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, Shape
from .algebra import compose, in_units
from .arguments import validated
from .base import Operator
from .batches import Batch
from .immutable import Immutable
from .linear.real import stacked
from .linear.stored import Selection
from .real_rows import real_blocks
from .rows import RowBlock


def restricted(op: Operator) -> Operator:
    """x ↦ Re op(x), for a real x. It can be evaluated, or be a dual term, wherever `op` can."""
    if not op.is_complex:
        return op
    closed_form = op.real_part()
    if closed_form is not None:
        return closed_form
    composition = op.composition()
    if composition is not None:
        K = composition.K
        if K.dtype.kind != "c":
            return compose(restricted(composition.G), K)
        return compose(OnStacked(composition.G, K.shape[0]), stacked(K))
    if op.batches is not None and not all(_keeps_its_use(op, restricted(part)) for part in op.joined_parts):
        return _embedded(op)  # as below, but with no pass over thousands of parts
    by_parts = op.with_parts([restricted(part) for part in op.parts])
    if by_parts is None or not _keeps_its_use(op, by_parts):
        return _embedded(op)
    return by_parts


def _keeps_its_use(op: Operator, restriction: Operator) -> bool:
    return not op.has_resolvent or restriction.has_resolvent or restriction.is_single_valued


def _embedded(op: Operator) -> Operator:
    """EᵀTE, with Ex = (x, 0), which lets a dual variable use the resolvent of the complex T."""
    if op.size is None:
        raise ValueError(
            f"{op!r} is complex, and cannot be restricted to a real x without knowing its shape."
        )
    return compose(OnStacked(op, op.size), Selection(2 * op.size, op.size))


class OnStacked(Immutable):
    """An operator on complex vectors of the given size, acting on their stacked real and imaginary parts.

    With `in_pairs`, each real part is followed by its imaginary one, which keeps the parts of a batch in one piece.
    """

    is_complex = False

    def __init__(self, op: Operator, shape: int | Shape, *, in_pairs: bool = False) -> None:
        self._shape = (op.shape or (shape,)) if isinstance(shape, int) else shape
        size = math.prod(self._shape)
        super().__init__(op, shape=(2 * size,), single_valued=op.is_single_valued, resolvent=op.has_resolvent)
        self._op = op
        self._in_pairs = in_pairs
        if op.dtype is not None:
            vars(self)["dtype"] = np.finfo(op.dtype).dtype

    def __repr__(self) -> str:
        return f"({self._op!r} on real and imaginary parts)"

    def _halves(self, x: Array) -> Array:
        """The real and the imaginary parts, as two rows."""
        return x.reshape(-1, 2).T if self._in_pairs else x.reshape(2, -1)

    def _of_halves(self, real: Array, imaginary: Array) -> Array:
        return np.stack([real.reshape(-1), imaginary.reshape(-1)], axis=int(self._in_pairs)).reshape(-1)

    def _joined(self, x: Array) -> Array:
        real, imaginary = self._halves(x)
        return (real + 1j * imaginary).reshape(self._shape)

    def _parted(self, z: Array, x: Array) -> Array:
        return self._of_halves(z.real, z.imag).reshape(x.shape)

    def evaluate(self, x: Array) -> Array:
        return self._parted(self._op.evaluate(self._joined(x)), x)

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        if isinstance(step, np.ndarray):
            step = self._halves(step)[0]
        return self._parted(self._op.resolvent(self._joined(x), step), x)

    @property
    def takes_step_per_part(self) -> bool:
        return self._op.takes_step_per_part or self._op.is_separable

    @cached_property
    def lipschitz(self) -> float:
        return self._op.lipschitz

    @cached_property
    def rho(self) -> float:
        return self._op.rho

    @cached_property
    def cocoercivity(self) -> float:
        return self._op.cocoercivity

    @cached_property
    def weak_monotonicity(self) -> float:
        return self._op.weak_monotonicity

    def points_of_parts(self, x: Array) -> list[Array]:
        return [self._joined(x)]

    @cached_property
    def batches(self) -> list[Batch] | None:
        if self._op.batches is None:
            return None
        pairs = self._halves(np.arange(self.size or 0)).T
        return [
            Batch(
                OnStacked(op, shape, in_pairs=True),
                pairs[where].reshape(-1),
                (2 * math.prod(shape),),
                None if sizes is None else 2 * sizes,
            )
            for op, where, shape, sizes in self._op.batches
        ]

    def row_blocks(self, size: int) -> list[RowBlock]:
        if self.is_single_valued or self.needs_real:
            return super().row_blocks(size)
        coordinates = np.arange(size)
        if self.batches is not None:
            return [
                block.placed(coordinates[where], size)
                for op, where, *_ in self.batches
                for block in op.row_blocks(op.size)
            ]
        blocks = real_blocks(self._op.row_blocks(size // 2), self._halves(coordinates))
        return super().row_blocks(size) if blocks is None else blocks

    def admissible_units(self, units: Array) -> Array | None:
        # The head of a cone and the diagonal of a matrix, which set the units, are real.
        admissible = self._op.admissible_units(self._halves(units)[0])
        return None if admissible is None else self._of_halves(admissible, admissible)

    def in_units(self, units: Array) -> Operator | None:
        real, imaginary = self._halves(units)
        if self.is_single_valued or not np.array_equal(real, imaginary):
            return None
        rescaled = in_units(self._op, real)
        return None if rescaled is None else OnStacked(rescaled, self._shape, in_pairs=self._in_pairs)

    def centre(self, x: Array) -> Array | None:
        centre = self._op.centre(self._joined(x))
        return None if centre is None else self._parted(centre, x)

    def barrier_margin(self, x: Array) -> Array | None:
        margin = self._op.barrier_margin(self._joined(x))
        return None if margin is None else self._of_halves(margin / 2, margin / 2).reshape(x.shape)
