"""Operators that act side by side on the pieces of one vector."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._arrays import Array, Coefficient, Layout, Shape, count, power_of_two
from .algebra import in_units
from .algebra.names import bracketed
from .algebra.substitutions import takes_any_steps
from .arguments import as_point, reject_constraints, validated
from .base import Operator, require_operator
from .batches import Batch
from .constants import best_cocoercivity
from .grouping import batches_of
from .immutable import Immutable
from .kinks import Kink, kinks_side_by_side
from .piecewise import PiecewiseAffine, forms_side_by_side, numbered_on
from .rows import RowBlock

# A longer list of parts would swamp a report, so those that are alike are counted instead.
_MOST_SHOWN = 8
_WHOLE_NUMBER = int | np.integer


class Block(Immutable):
    r"""Several operators side by side, each acting on its own piece of x.

    .. math::

        T(x_1, x_2, \dots) = (T_1 x_1, T_2 x_2, \dots).

    x is the concatenation of the flattened pieces. Use it where parts of the unknown have different penalties
    or constraints. It can be evaluated, or has a resolvent, only if that is true of all its operators.

    Cones of one kind and size are computed together, as one array, and so are boxes and ℓ1 penalties. That holds in
    any order, and if they are shifted or scaled.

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
        reject_constraints(parts)
        shapes = _shapes(parts, sizes)
        self._assemble(batches_of(parts, shapes), shapes, data={id(op): op for op in parts}.values())
        vars(self)["parts"] = tuple(parts)

    def _assemble(self, batches: list[Batch], shapes: list[Shape], data: Iterable[Any]) -> None:
        """The `data` set the type, since a batch may hold as an array what its parts hold as plain numbers."""
        self._batches = batches
        self._shapes = shapes
        ops = self.joined_parts
        super().__init__(
            data=data,
            shape=(sum(math.prod(batch.shape) for batch in batches),),
            single_valued=all(op.is_single_valued for op in ops),
            resolvent=all(op.has_resolvent for op in ops),
        )
        vars(self)["linear_maps"] = tuple(dict.fromkeys(M for op in ops for M in op.linear_maps))

    def _changed(self, change: Callable[[Operator, Any], Operator | None], by: Any) -> Block | None:
        """The block of change(part, by), where an array is cut into a piece for each part; None if one is None."""
        batches = [batch._replace(op=change(batch.op, _own(by, batch))) for batch in self._batches]
        if any(batch.op is None for batch in batches):
            return None
        unjoined = [batch.op for batch in batches if batch.sizes is None]
        make_parts = partial(self._changed_parts, change, by)
        return _ChangedBlock(batches, self._shapes, [self, by, *unjoined], make_parts)

    def _changed_parts(self, change: Callable[[Operator, Any], Any], by: Any) -> tuple[Operator, ...]:
        pieces = self._layout.split(by) if isinstance(by, np.ndarray) else [by] * len(self.parts)
        return tuple(map(change, self.parts, pieces))

    @property
    def joined_parts(self) -> list[Operator]:
        return [batch.op for batch in self._batches]

    @property
    def batches(self) -> list[Batch]:
        return self._batches

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._shapes)

    def __repr__(self) -> str:
        if len(self._shapes) <= _MOST_SHOWN:
            return f"Block({list(self.parts)!r})"
        names = [_name(batch) for batch in self._batches[:_MOST_SHOWN]]
        if len(self._batches) > _MOST_SHOWN:
            names.append("…")
        return f"Block([{', '.join(names)}])"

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

    def _pieces(self, x: Array) -> list[tuple[Operator, Array]]:
        """Each batch's operator, with its piece of x."""
        flat = as_point(self, x).reshape(-1)
        return [(batch.op, batch.of(flat)) for batch in self._batches]

    def _gathered(self, pieces: Sequence[Array], x: Array) -> Array:
        """The vector like x that has this piece for each batch."""
        own_dtype = np.result_type(x, self.dtype or x)
        pairs = list(zip(self._batches, pieces, strict=True))
        dtypes = {piece.dtype if batch.sizes is None else own_dtype for batch, piece in pairs}
        whole = np.empty(x.size, np.result_type(*dtypes))
        for batch, piece in pairs:
            whole[batch.where] = piece.reshape(-1)
        return whole.reshape(x.shape)

    def evaluate(self, x: Array) -> Array:
        return self._gathered([op.evaluate(piece) for op, piece in self._pieces(x)], x)

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        flat = x.reshape(-1)
        return self._gathered([b.op.resolvent(b.of(flat), _own(step, b)) for b in self._batches], x)

    @cached_property
    def lipschitz(self) -> float:
        return max(op.lipschitz for op in self.joined_parts)

    @cached_property
    def rho(self) -> float:
        return min(op.rho for op in self.joined_parts)

    @cached_property
    def cocoercivity(self) -> float:
        return best_cocoercivity(self, min(op.cocoercivity for op in self.joined_parts))

    @cached_property
    def weak_monotonicity(self) -> float:
        return max(op.weak_monotonicity for op in self.joined_parts)

    @cached_property
    def is_separable(self) -> bool:
        return all(op.is_separable for op in self.joined_parts)

    def kinks(self) -> list[Kink] | None:
        of_batches = []
        for op in self.joined_parts:
            kinks = op.kinks()
            if kinks is None:
                return None
            of_batches.append(kinks)
        sizes = np.array([math.prod(batch.shape) for batch in self._batches])
        rank = np.empty(sizes.sum(), int)
        rank[np.concatenate(self._coordinates)] = np.arange(rank.size)
        return [
            Kink(*(np.take(field, rank) for field in kink)) for kink in kinks_side_by_side(of_batches, sizes)
        ]

    @cached_property
    def _coordinates(self) -> list[Array]:
        """Those of each batch."""
        every = np.arange(self.size or 0)
        return [every[batch.where] for batch in self._batches]

    def row_blocks(self, size: int) -> list[RowBlock]:
        if self.kinks() is not None:
            return super().row_blocks(size)
        return [
            block.shaped(batch.shape).placed(coordinates, size)
            for batch, coordinates in zip(self._batches, self._coordinates, strict=True)
            for block in batch.op.row_blocks(coordinates.size)
        ]

    def block_labels(self) -> Array | None:
        if not all(op.is_separable or op.block_labels() is not None for op in self.joined_parts):
            return None
        labelings = []
        for op, size in zip(self.parts, self._sizes, strict=True):
            labels: Any = np.arange(size) if op.is_separable else op.block_labels()
            labelings.append(np.unique(np.ravel(labels), return_inverse=True)[1])
        return numbered_on(labelings)

    def slopes(self, x: Array) -> Array:
        return self._gathered([op.slopes(piece) for op, piece in self._pieces(x)], x)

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
        return [math.prod(shape) for shape in self._shapes]

    @property
    def block_shapes(self) -> list[Shape]:
        return self._shapes

    def points_of_parts(self, x: Array) -> list[Array]:
        return [piece for _, piece in self._pieces(x)]

    def with_parts(self, parts: Sequence[Operator]) -> Operator:
        return Block(parts, self._shapes)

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
        return self._changed(Operator.__mul__, factor)

    def translated(self, b: Coefficient) -> Operator | None:
        if np.ndim(b) > 1:
            return None  # b gives x a shape, which a block would lose
        return self._changed(Operator.shift, b)

    def in_units(self, units: Array) -> Operator | None:
        return self._changed(_in_units, units)

    def admissible_units(self, units: Array) -> Array | None:
        if self.is_separable:
            return None
        admissible = np.empty_like(units)
        for op, where, *_ in self._batches:
            piece = op.admissible_units(units[where])
            if piece is None and takes_any_steps(op):
                piece = power_of_two(units[where])
            if piece is None:
                return None
            admissible[where] = piece
        return admissible

    def centre(self, x: Array) -> Array:
        centres = [(op.centre(piece), piece) for op, piece in self._pieces(x)]
        return self._gathered([piece if centre is None else centre for centre, piece in centres], x)

    def barrier_margin(self, x: Array) -> Array | None:
        margins = np.full(x.size, math.inf)
        has_barrier = False
        for batch, (op, piece) in zip(self._batches, self._pieces(x), strict=True):
            margin = op.barrier_margin(piece)
            if margin is not None:
                margins[batch.where] = margin.reshape(-1)
                has_barrier = True
        if not has_barrier:
            return None
        return margins.reshape(x.shape)

    def variation(self, x: Array, spread: Array) -> Array:
        pieces = zip(self._pieces(x), self.points_of_parts(spread), strict=True)
        return self._gathered([op.variation(piece, its_spread) for (op, piece), its_spread in pieces], x)


class _ChangedBlock(Block):
    """A shifted or rescaled block. It computes with its batches, so its parts wait until they are asked for."""

    def __init__(
        self,
        batches: list[Batch],
        shapes: list[Shape],
        data: Iterable[Any],
        make_parts: Callable[[], tuple[Operator, ...]],
    ) -> None:
        self._assemble(batches, shapes, data)
        self._make_parts = make_parts
        del vars(self)["parts"]

    @cached_property
    def parts(self) -> tuple[Operator, ...]:  # type: ignore[override]
        return self._make_parts()


def _own(values: Any, batch: Batch) -> Any:
    """The batch's piece of an array, or a number as it is."""
    if isinstance(values, np.ndarray):
        return batch.of(values.reshape(-1))
    return values


def _in_units(op: Operator, units: Array) -> Operator | None:
    return in_units(op, units.reshape(-1))


def _name(batch: Batch) -> str:
    if batch.sizes is None:
        return repr(batch.op)
    return f"{len(batch.sizes)} × {bracketed(batch.op)}"


def _shapes(parts: list[Operator], sizes: Sequence[int | Shape] | None) -> list[Shape]:
    if sizes is None:
        return [_shape(op, None, i) for i, op in enumerate(parts)]
    if len(sizes) != len(parts):
        raise ValueError(f"sizes has {len(sizes)} entries for {len(parts)} operators.")
    return [_shape(op, size, i) for i, (op, size) in enumerate(zip(parts, sizes, strict=True))]


def _shape(op: Operator, size: int | Shape | None, i: int) -> Shape:
    if size is None:
        if op.shape is None:
            raise ValueError(f"Give sizes: {op!r} does not know its own.")
        return op.shape
    if isinstance(size, _WHOLE_NUMBER) and size > 0:
        shape: Shape = (int(size),)
    else:
        shape = tuple(count(n, f"sizes[{i}]") for n in np.atleast_1d(size))
    if op.size not in (None, math.prod(shape)):
        raise ValueError(f"sizes[{i}] is {size}, but {op!r} acts on {op.size} entries.")
    return shape
