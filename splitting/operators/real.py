"""Complex operators restricted to a real x.

The restriction of T is x ↦ Re T(x). For T = ∂f that is the subdifferential of f on the real vectors. It is
EᵀTE for the embedding E of the real vectors in the complex ones, so every constant of T holds for it too.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._arrays import Array
from .affine import stacked_parts
from .algebra import compose
from .arguments import validated
from .base import Operator
from .immutable import Immutable
from .linear.real import stacked
from .linear.stored import Selection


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
    by_parts = op.with_parts([restricted(part) for part in op.parts])
    if by_parts is None:
        return _embedded(op)
    loses_its_use = op.has_resolvent and not (by_parts.has_resolvent or by_parts.is_single_valued)
    if loses_its_use:
        return _embedded(op)
    return by_parts


def _embedded(op: Operator) -> Operator:
    """EᵀTE, with Ex = (x, 0), which lets a dual variable use the resolvent of the complex T."""
    if op.size is None:
        raise ValueError(
            f"{op!r} is complex, and cannot be restricted to a real x without knowing its shape."
        )
    return compose(OnStacked(op, op.size), Selection(2 * op.size, op.size))


class OnStacked(Immutable):
    """An operator on complex vectors of the given size, acting on their stacked real and imaginary parts."""

    is_complex = False

    def __init__(self, op: Operator, size: int) -> None:
        super().__init__(op, shape=(2 * size,), single_valued=op.is_single_valued, resolvent=op.has_resolvent)
        self._op = op
        if op.dtype is not None:
            vars(self)["dtype"] = np.finfo(op.dtype).dtype

    def __repr__(self) -> str:
        return f"({self._op!r} on real and imaginary parts)"

    def _joined(self, x: Array) -> Array:
        real, imaginary = x.reshape(2, -1)
        return (real + 1j * imaginary).reshape(self._op.shape or -1)

    def evaluate(self, x: Array) -> Array:
        return stacked_parts(self._op.evaluate(self._joined(x))).reshape(x.shape)

    @validated
    def resolvent(self, x: Array, step: float) -> Array:
        return stacked_parts(self._op.resolvent(self._joined(x), step)).reshape(x.shape)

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
