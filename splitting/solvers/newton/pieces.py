"""From the description of a term to rows of a program, a piece for each of its blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array, rounding_share
from ...linalg import matrices
from ...operators import rows
from ...operators.kinks import Kink
from .blocks.base import Block
from .blocks.norms import Lengths
from .blocks.resolvents import Resolvents
from .blocks.second_order import SecondOrder
from .blocks.semidefinite import Semidefinite, triangle

# Other solvers' files write "no bound" as 1e20. A bound so far out is left out here, and only checked at the end.
_OUT_OF_REACH = 1e19


@dataclass(frozen=True, eq=False)
class Link:
    """v ↦ v[picks]; or with mirrors, factors·(v[picks] + sign·v[mirrors]), whose rows are orthonormal."""

    picks: Array
    mirrors: Array | None = None
    factors: Any = 1.0
    sign: float = 1.0

    def image(self, v: Array) -> Array:
        if self.mirrors is None:
            return v[self.picks]
        return self.factors * (v[self.picks] + self.sign * v[self.mirrors])

    def pull_back(self, y: Array, size: int) -> Array:
        if self.mirrors is None:
            return np.bincount(self.picks, y, size)
        y = self.factors * y
        return np.bincount(self.picks, y, size) + self.sign * np.bincount(self.mirrors, y, size)

    def rows_of(self, matrix: Any) -> Any:
        """The link times a matrix. A vector of coordinates stands for those rows of the identity."""
        if self.mirrors is None:
            return matrix[self.picks]
        if matrix.ndim == 1:
            matrix = matrices.identity(len(matrix))
        combined = matrix[self.picks] + self.sign * matrix[self.mirrors]
        return matrices.scaled(
            combined, np.broadcast_to(self.factors, len(self.picks)), np.ones(matrix.shape[1])
        )


@dataclass(frozen=True, eq=False)
class Piece:
    """Rows of a program. They are the `link` times those of their description's K.

    Attributes
    ----------
    matrix, kink
        The rows in x, and a kink for each. Those of a `block` have one that holds only their offset.
    """

    link: Link
    matrix: Any
    kink: Kink
    block: Block | None = None

    @cached_property
    def jumps(self) -> tuple[Array, Array]:
        """Where each kink jumps, as a floor and as a ceiling; no limit for a soft one."""
        is_hard = np.equal(self.kink.softness, 0)
        return np.where(is_hard, self.kink.location, -np.inf), np.where(is_hard, self.kink.location, np.inf)


def pieces_of(described: rows.RowBlock, matrix: Any) -> Iterator[Piece]:
    """The pieces of a block whose K, in x, is this matrix."""
    picks = described.picks
    offset = np.broadcast_to(described.offset, picks.shape).astype(float).reshape(-1)
    weights = np.full((len(picks), 1), 1.0) * np.reshape(described.weight, (-1, 1))
    link = Link(picks.reshape(-1))
    match described:
        case _ if picks.size == 0:
            return
        case rows.Kinks():
            location, least, most, _ = table = described.table
            is_out_of_reach = (np.isinf(least) != np.isinf(most)) & (np.abs(location) >= _OUT_OF_REACH)
            for i, bends in enumerate((least < most) & np.isfinite(location) & ~is_out_of_reach):
                yield _piece(Link(picks[bends]), matrix, Kink(*table[:, i, bends]))
        case rows.SecondOrderCones() if picks.shape[1] == 1:
            yield _piece(link, matrix, Kink(offset, -math.inf, 0.0))
        case rows.SecondOrderCones():
            yield _piece(link, matrix, _at(offset), SecondOrder(picks.shape))
        case rows.Norms():
            yield _piece(link, matrix, _at(offset), Lengths(picks.shape, weights))
        case rows.SemidefiniteCones():
            yield from _semidefinite_pieces(picks, offset, weights * described.has_barrier, matrix)
        case rows.Whole():
            factors = np.ones((picks.size, 1) if described.G.is_separable else (1, picks.size))
            block = Resolvents(described.G, described.argument_shape, weights.item(0), factors)
            yield _piece(link, matrix, _at(offset), block)


def _piece(link: Link, matrix: Any, kink: Kink, block: Block | None = None) -> Piece:
    fields = np.empty((4, len(link.picks)))
    for field, values in zip(fields, kink, strict=True):
        field[:] = values
    return Piece(link, link.rows_of(matrix), Kink(*fields), block)


def _at(offset: Array) -> Kink:
    return Kink(offset, -math.inf, math.inf)


def _semidefinite_pieces(picks: Array, offset: Array, weights: Array, matrix: Any) -> Iterator[Piece]:
    """The cone holds the symmetric part. Equations remove the rest, where the rows do not already mirror each other."""
    order = math.isqrt(picks.shape[1])
    lines = triangle(order)
    block = Semidefinite(lines, weights)
    if order == 1:
        yield _piece(Link(picks.reshape(-1)), matrix, _at(offset), block)
        return
    entries = np.arange(picks.size).reshape(-1, order, order)
    upper, lower = (
        entries[:, lines.rows, lines.columns].reshape(-1),
        entries[:, lines.columns, lines.rows].reshape(-1),
    )
    picks = picks.reshape(-1)
    factors = np.tile(lines.factors / 2, len(entries))
    symmetric = _piece(
        Link(picks[upper], picks[lower], factors),
        matrix,
        _at(factors * (offset[upper] + offset[lower])),
        block,
    )
    yield symmetric

    skew = Link(picks[upper], picks[lower], factors, sign=-1.0).rows_of(matrix)
    skew_offset = factors * (offset[upper] - offset[lower])
    rounding = rounding_share(offset)
    differs = (abs(skew) - rounding * abs(symmetric.matrix) > 0).sum(axis=1) > 0
    differs |= np.abs(skew_offset) > rounding * np.abs(symmetric.kink.location)
    if differs.any():
        link = Link(picks[upper[differs]], picks[lower[differs]], factors[differs], sign=-1.0)
        yield _piece(link, matrix, _at(skew_offset[differs]))
