"""Operators that act side by side on the pieces of one vector."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from .._arrays import Array, Coefficient, Layout, Shape, count, power_of_two
from .algebra import in_units
from .algebra.substitutions import takes_any_steps
from .arguments import as_point, validated
from .base import Operator, require_operator
from .constants import best_cocoercivity
from .immutable import Immutable
from .kinks import FLAT, Kink, side_by_side
from .linear import as_linear_map
from .piecewise import PiecewiseAffine, forms_side_by_side, numbered_on
from .rows import RowBlock
from .structure import Composition


class Block(Immutable):
    r"""Several operators side by side, each acting on its own piece of x.

    .. math::

        T(x_1, x_2, \dots) = (T_1 x_1, T_2 x_2, \dots).

    x is the concatenation of the flattened pieces. Use it where parts of the unknown have different penalties
    or constraints. It can be evaluated, or has a resolvent, only if that is true of all its operators.

    Parameters
    ----------
    operators : iterable of Operator
        An operator for each piece, in order.
    sizes : sequence of int or of tuple, optional
        The length or the shape of each piece. They may be left out if every operator knows its own.

    Examples
    --------
    Shrink the first two coordinates by 1, and keep the third between 0 and 1.

    >>> import splitting as sp
    >>> block = sp.Block([sp.L1(1), sp.Box(0, 1)], sizes=[2, 1])
    >>> result = sp.solve(sp.MonotoneInclusion(block, sp.Identity().shift([3, -4, 5])))
    >>> block.split(result.x.round(4))
    (array([ 2., -3.]), array([1.]))
    """

    def __init__(self, operators: Iterable[Operator], sizes: Sequence[int | Shape] | None = None) -> None:
        parts = [require_operator(op, f"operators[{i}]") for i, op in enumerate(operators)]
        if not parts:
            raise ValueError("Block needs at least one operator.")
        self._layout = Layout(_shapes(parts, sizes))
        super().__init__(
            *parts,
            shape=(self._layout.size,),
            single_valued=all(op.is_single_valued for op in parts),
            resolvent=all(op.has_resolvent for op in parts),
        )

    def __repr__(self) -> str:
        return f"Block({list(self.parts)!r})"

    def split(self, x: Array) -> tuple[Array, ...]:
        """Cut x into the pieces that the operators act on.

        Parameters
        ----------
        x : array_like
            The whole vector, such as the `x` of a result.

        Returns
        -------
        tuple of ndarray
            A piece for each operator, in that piece's shape.
        """
        return self._layout.split(as_point(self, x).reshape(-1))

    def evaluate(self, x: Array) -> Array:
        values = [op.evaluate(piece) for op, piece in zip(self.parts, self.split(x), strict=True)]
        return _joined(values, x)

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        steps: Sequence[Any] = [step] * len(self.parts)
        if isinstance(step, np.ndarray):
            steps = self.split(step)
        points = [
            op.resolvent(piece, g) for op, piece, g in zip(self.parts, self.split(x), steps, strict=True)
        ]
        return _joined(points, x)

    @cached_property
    def lipschitz(self) -> float:
        return max(op.lipschitz for op in self.parts)

    @cached_property
    def rho(self) -> float:
        return min(op.rho for op in self.parts)

    @cached_property
    def cocoercivity(self) -> float:
        return best_cocoercivity(self, min(op.cocoercivity for op in self.parts))

    @cached_property
    def weak_monotonicity(self) -> float:
        return max(op.weak_monotonicity for op in self.parts)

    @cached_property
    def is_separable(self) -> bool:
        return all(op.is_separable for op in self.parts)

    def kinks(self) -> list[Kink] | None:
        of_parts = []
        for op in self.parts:
            kinks = op.kinks()
            if kinks is None:
                return None
            of_parts.append(kinks)
        return [side_by_side(kinks, self._sizes) for kinks in zip_longest(*of_parts, fillvalue=FLAT)]

    def row_blocks(self, size: int) -> list[RowBlock]:
        if self.is_single_valued or self.kinks() is not None:
            return super().row_blocks(size)
        pieces = self._layout.split(np.arange(size))
        return [
            block.placed(piece.reshape(-1), size)
            for op, piece in zip(self.parts, pieces, strict=True)
            for block in op.row_blocks(piece.size)
        ]

    def kinked_form(self) -> Composition[Operator] | None:
        forms = [op.kinked_form() for op in self.parts]
        if not any(forms):
            return None
        from scipy.sparse import block_diag, eye_array

        kinked = []
        matrices = []
        for op, form, size in zip(self.parts, forms, self._sizes, strict=True):
            if form is not None:
                kinked.append(form.G)
                matrices.append(form.K.assemble())
            elif op.kinks() is not None:
                kinked.append(op)
                matrices.append(eye_array(size))
            else:
                return None
        rows = as_linear_map(block_diag(matrices), "The rows")
        return Composition(Block(kinked, [matrix.shape[0] for matrix in matrices]), rows)

    def block_labels(self) -> Array | None:
        labelings = []
        for op, size in zip(self.parts, self._sizes, strict=True):
            labels = np.arange(size) if op.is_separable else op.block_labels()
            if labels is None:
                return None
            labelings.append(np.unique(np.ravel(labels), return_inverse=True)[1])
        return numbered_on(labelings)

    def slopes(self, x: Array) -> Array:
        return _joined([op.slopes(piece) for op, piece in zip(self.parts, self.split(x), strict=True)], x)

    def piecewise_affine(self) -> PiecewiseAffine | None:
        if self.is_separable or self.block_labels() is None:
            return super().piecewise_affine()
        forms = [op.piecewise_affine() for op in self.parts]
        known = [form for form in forms if form is not None]
        if len(known) < len(forms):
            return None
        return forms_side_by_side(known, self._sizes)

    @property
    def _sizes(self) -> list[int]:
        return [math.prod(shape) for shape in self._layout.shapes]

    @property
    def block_shapes(self) -> list[Shape]:
        return self._layout.shapes

    def points_of_parts(self, x: Array) -> tuple[Array, ...]:
        return self.split(x)

    def with_parts(self, parts: Sequence[Operator]) -> Operator:
        return Block(parts, self._layout.shapes)

    def merged(self, other: Operator) -> Operator | None:
        if other.block_shapes != self.block_shapes:
            return None
        merged = self.with_parts([S + T for S, T in zip(self.parts, other.parts, strict=True)])
        if not merged.has_resolvent:
            return None
        return merged

    def scaled(self, factor: float) -> Operator | None:
        if factor <= 0:
            return None
        return self.with_parts([factor * op for op in self.parts])

    def translated(self, b: Coefficient) -> Operator | None:
        if np.ndim(b) > 1:
            return None  # b gives x a shape, which a block would lose
        shifts: Sequence[Coefficient] = [b] * len(self.parts)
        if isinstance(b, np.ndarray):
            shifts = self._layout.split(b)
        return self.with_parts([op.shift(shift) for op, shift in zip(self.parts, shifts, strict=True)])

    def in_units(self, units: Array) -> Operator | None:
        parts = [
            in_units(op, units[where]) for op, where in zip(self.parts, self._layout.slices, strict=True)
        ]
        rescaled = [op for op in parts if op is not None]
        if len(rescaled) < len(parts):
            return None
        return Block(rescaled, self._sizes)

    def admissible_units(self, units: Array) -> Array | None:
        if self.is_separable:
            return None
        pieces = []
        for op, where in zip(self.parts, self._layout.slices, strict=True):
            piece = op.admissible_units(units[where])
            if piece is None and takes_any_steps(op):
                piece = power_of_two(units[where])
            if piece is None:
                return None
            pieces.append(piece)
        return np.concatenate(pieces)

    def centre(self, x: Array) -> Array:
        centres = [(op.centre(piece), piece) for op, piece in zip(self.parts, self.split(x), strict=True)]
        return _joined([piece if centre is None else centre for centre, piece in centres], x)

    def barrier_margin(self, x: Array) -> Array | None:
        margins = np.full(x.size, math.inf)
        has_barrier = False
        for op, piece, where in zip(self.parts, self.split(x), self._layout.slices, strict=True):
            margin = op.barrier_margin(piece)
            if margin is not None:
                margins[where] = margin.reshape(-1)
                has_barrier = True
        if not has_barrier:
            return None
        return margins.reshape(x.shape)

    def variation(self, x: Array, spread: Array) -> Array:
        pieces = zip(self.parts, self.split(x), self.split(spread), strict=True)
        return _joined([op.variation(piece, its_spread) for op, piece, its_spread in pieces], x)


def _joined(pieces: list[Array], x: Array) -> Array:
    return np.concatenate(pieces, axis=None).reshape(x.shape)


def _shapes(parts: list[Operator], sizes: Sequence[int | Shape] | None) -> list[Shape]:
    if sizes is None:
        return [_shape(op, None, i) for i, op in enumerate(parts)]
    if len(sizes) != len(parts):
        raise ValueError(f"sizes has {len(sizes)} entries for {len(parts)} operators.")
    return [_shape(op, sizes[i], i) for i, op in enumerate(parts)]


def _shape(op: Operator, size: int | Shape | None, i: int) -> Shape:
    if size is None:
        if op.shape is None:
            raise ValueError(f"Give sizes: {op!r} does not know its own.")
        return op.shape
    shape = tuple(count(n, f"sizes[{i}]") for n in np.atleast_1d(size))
    if op.size not in (None, math.prod(shape)):
        raise ValueError(f"sizes[{i}] is {size}, but {op!r} acts on {op.size} entries.")
    return shape
