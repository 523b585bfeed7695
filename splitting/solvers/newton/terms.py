"""One term KᵀG(Kx) among the rows of a program: its pieces, and the way between its element and their multipliers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._arrays import EPS, ROUNDINGS, Array
from ...linalg import matrices
from ...operators import rows
from ...operators.base import Operator
from ...operators.linear import LinearMap, Product
from ...operators.linear.entries import entry_count, explicit
from ..iterate import Dual, Pair
from ..machinery.steps import balanced_step
from .pieces import Piece, pieces_of

# A row of a projected point is at its kink if it is this near, beside the size of its terms.
_AT_KINK = math.sqrt(EPS)


class TermRows:
    """`blocks` describe G. Those that `is_evaluated` picks are left to the program's smooth part."""

    def __init__(self, dual: Dual, blocks: Sequence[rows.RowBlock], x: Array, by_resolvents: bool) -> None:
        self._dual = dual
        self._width = x.size
        self._height = x.size if dual.K is None else dual.K.shape[0]
        self._evaluated: list[Operator] = []
        self._blocks = []
        for block in blocks:
            if is_evaluated(block, by_resolvents):
                assert isinstance(block, rows.Whole)
                self._evaluated.append(block.operator(self._height))
            else:
                self._blocks.append(block)

    @classmethod
    def of(cls, dual: Dual, x: Array, by_resolvents: bool) -> Self:
        shape = x.shape if dual.K is None else dual.G.shape or (dual.K.shape[0],)
        return cls(
            dual, [block.shaped(shape) for block in dual.G.row_blocks(math.prod(shape))], x, by_resolvents
        )

    def evaluated_in_x(self) -> list[Operator]:
        K = self._dual.K
        return [op if K is None else op.compose(K) for op in self._evaluated]

    @property
    def entry_count(self) -> float:
        maps = {id(block.K): self._map(block) for block in self._blocks}
        differenced = sum(block.picks.size**2 for block in self._differenced if not block.G.is_separable)
        # Turning a matrix of the unknown fills a row for each entry of its triangle.
        on_x = [
            block
            for block in self._blocks
            if isinstance(block, rows.SemidefiniteCones) and not self._map(block)
        ]
        turned = sum(block.picks.size * block.picks.shape[1] / 2 for block in on_x)
        return sum(entry_count(M) for M in maps.values() if M is not None) + differenced + turned

    @property
    def evaluation_count(self) -> int:
        return sum(1 if block.G.is_separable else block.picks.size for block in self._differenced)

    @property
    def _differenced(self) -> list[rows.Whole]:
        return [block for block in self._blocks if isinstance(block, rows.Whole)]

    def _map(self, block: rows.RowBlock) -> LinearMap | None:
        """The block's K, in x."""
        if block.K is None or self._dual.K is None:
            return block.K or self._dual.K
        return Product(block.K, self._dual.K)

    def _matrix(self, block: rows.RowBlock) -> Any:
        """Its entries. Those of a product that are only rounding are zero, or a huge x could put them to use."""
        if block.K is None or self._dual.K is None:
            return _entries(self._map(block), self._width)
        left, right = _entries(block.K, 0), _entries(self._dual.K, 0)
        product = left @ right
        return matrices.stored(product * (abs(product) > ROUNDINGS * EPS * (abs(left) @ abs(right))))

    @cached_property
    def _described_pieces(self) -> list[tuple[rows.RowBlock, Piece]]:
        entries: dict[int, Any] = {}
        for block in self._blocks:
            if id(block.K) not in entries:
                entries[id(block.K)] = self._matrix(block)
        return [(block, piece) for block in self._blocks for piece in pieces_of(block, entries[id(block.K)])]

    @property
    def pieces(self) -> list[Piece]:
        return [piece for _, piece in self._described_pieces]

    @cached_property
    def _constant(self) -> Array:
        """The part of G's value that comes from kinks which never bend."""
        total = np.zeros(self._height)
        for block in self._blocks:
            if isinstance(block, rows.Kinks):
                _, least, most, _ = block.table
                values = np.where(least == most, least, 0.0).sum(axis=0)
                if values.any():
                    total += self._pulled_back(
                        block, np.bincount(block.picks, values, self._height_of(block))
                    )
        return total

    @property
    def offset(self) -> Array | float:
        """Kᵀ times that constant."""
        if not self._constant.any():
            return 0.0
        return self._constant if self._dual.K is None else self._dual.K.rmatvec(self._constant)

    def _height_of(self, block: rows.RowBlock) -> int:
        return self._height if block.K is None else block.K.shape[0]

    def _pulled_back(self, block: rows.RowBlock, values: Array) -> Array:
        return values if block.K is None else block.K.rmatvec(values)

    def value(self, y: Array, places: Sequence[Array]) -> Array:
        """What the multipliers of the pieces, at these places in y, add up to."""
        total = np.zeros(self._height)
        for (block, piece), its_places in zip(self._described_pieces, places, strict=True):
            total += self._pulled_back(block, piece.link.pull_back(y[its_places], self._height_of(block)))
        return total

    def _smooth_value(self, image: Array) -> Array:
        return sum([op(image).reshape(-1) for op in self._evaluated], self._constant)

    def pair(self, x: Array, value: Array, y: Array, places: Sequence[Array], is_rough: bool) -> Pair:
        """The pair from G's graph that is nearest to Kx and this value of the pieces."""
        dual = self._dual
        image = point = dual.image(x)
        value = (value + self._smooth_value(image)).reshape(image.shape)
        if dual.kinks is not None:
            point = image.flatten()
            for piece, its_places in zip(self.pieces, places, strict=True):
                _hold_to_kinks(point, piece, y[its_places])
        elif is_rough and 0 < (step := balanced_step(image, value)) < math.inf:
            point = dual.G.resolvent(image + step * value, step)
            value = value + (image - point) / step
        return dual.pair(point.reshape(image.shape), value, x, image)

    def share(self, x: Array, value: Array, y: Array, is_open: Array, places: Sequence[Array]) -> None:
        """Set the pieces' open multipliers in y, so that with the others they add up to about this element of G."""
        image = self._dual.image(x)
        remainder = value.reshape(-1) - self._smooth_value(image) - self.value(y, places)
        if any(block.K is not None for block in self._blocks):
            self._share_by_least_squares(image, value.reshape(image.shape), remainder, y, is_open, places)
            return
        for piece, its_places in zip(self.pieces, places, strict=True):  # each in turn takes what it can
            taken = (
                np.clip(piece.link.image(remainder), piece.kink.least, piece.kink.most) * is_open[its_places]
            )
            y[its_places] += taken
            remainder = remainder - piece.link.pull_back(taken, self._height)

    def _share_by_least_squares(
        self, image: Array, value: Array, remainder: Array, y: Array, is_open: Array, places: Sequence[Array]
    ) -> None:
        """Only the rows that act take a share: those of blocks, and those that a resolvent leaves at their kinks."""
        from scipy.sparse.linalg import lsqr

        step = balanced_step(image, value)
        point = self._dual.G.resolvent(image + step * value, step).reshape(-1)
        acting_rows = []
        acting_places = []
        for (block, piece), its_places in zip(self._described_pieces, places, strict=True):
            M = piece.link.rows_of(
                matrices.identity(self._height) if block.K is None else _entries(block.K, 0)
            )
            is_at_kink = np.abs(M @ point - piece.kink.location) <= _AT_KINK * (abs(M) @ np.abs(point))
            acts = np.flatnonzero(is_open[its_places] & (is_at_kink | (piece.block is not None)))
            acting_rows.append(M[acts])
            acting_places.append(its_places[acts])
        M = matrices.stacked(acting_rows, self._height)
        if M.shape[0]:
            y[np.concatenate(acting_places)], *_ = lsqr(M.T, remainder, atol=EPS, btol=EPS)
        for piece, its_places in zip(self.pieces, places, strict=True):
            y[its_places] = np.clip(y[its_places], piece.kink.least, piece.kink.most)
            if piece.block is not None:
                y[its_places] = piece.block.completed(y[its_places].reshape(piece.block.shape)).reshape(-1)


def is_evaluated(block: rows.RowBlock, by_resolvents: bool) -> bool:
    """Whether it belongs to the smooth part. A loss that is not affine may instead be taken by its resolvent."""
    if not (isinstance(block, rows.Whole) and block.G.is_single_valued):
        return False
    return not (
        by_resolvents and block.G.has_resolvent and block.G.affine_form() is None and block.G.rho >= 0
    )


def _entries(K: LinearMap | None, width: int) -> Any:
    """The entries of K; for the identity, the coordinate that each row picks."""
    if K is None:
        return np.arange(width)
    return matrices.stored(explicit(K))


def _hold_to_kinks(point: Array, piece: Piece, y: Array) -> None:
    """A jump takes a value above its least only from its location on, and one below its most only up to it."""
    floors, ceilings = piece.jumps
    rows = point[piece.link.picks]
    np.maximum(rows, floors, out=rows, where=y > piece.kink.least)
    np.minimum(rows, ceilings, out=rows, where=y < piece.kink.most)
    point[piece.link.picks] = rows
