"""Blocks of rows on a complex vector, as blocks on its real and imaginary parts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import singledispatch

import numpy as np

from .._arrays import Array
from .kinks import Kink
from .linear import as_linear_map
from .rows import Kinks, Norms, RowBlock, SecondOrderCones, SemidefiniteCones


def real_blocks(blocks: Sequence[RowBlock], halves: Array) -> list[RowBlock] | None:
    """None if some block has no real form. `halves` has the places of the real parts over the imaginary ones."""
    found = []
    for block in blocks:
        offset = np.broadcast_to(block.offset, block.picks.shape)
        real = None
        if block.K is None:
            real = _real(block, halves[:, block.picks], np.array([offset.real, offset.imag]), halves.size)
        if real is None:
            return None
        found += real
    return found


@singledispatch
def _real(block: RowBlock, picks: Array, offsets: Array, size: int) -> list[RowBlock] | None:
    """`picks` and `offsets` have a first axis for the real and the imaginary parts, of a vector of this size."""
    return None


@_real.register
def _(block: Norms, picks: Array, offsets: Array, size: int) -> list[RowBlock] | None:
    return [replace(block, picks=np.hstack(list(picks)), offset=np.hstack(list(offsets)))]


@_real.register
def _(block: Kinks, picks: Array, offsets: Array, size: int) -> list[RowBlock] | None:
    """The kink of an absolute value stands for a modulus, which is the length of the two parts."""
    norms: list[RowBlock] = []
    for location, least, most, softness in block.kinks:
        if np.any(softness) or not np.isfinite(most).all() or np.any(least != -most):
            return None
        weights = np.broadcast_to(block.weight * most, block.picks.shape)
        centres = np.column_stack([offsets[0] + location, offsets[1]])
        used = weights > 0
        if used.any():
            norms.append(Norms(picks=picks.T[used], offset=centres[used], weight=weights[used]))
    return norms


@_real.register
def _(block: SecondOrderCones, picks: Array, offsets: Array, size: int) -> list[RowBlock] | None:
    """The imaginary parts join the tail, but for that of the head, which must vanish."""
    cones = replace(
        block, picks=np.hstack([picks[0], picks[1, :, 1:]]), offset=np.hstack([offsets[0], offsets[1, :, 1:]])
    )
    heads = Kinks(picks=picks[1, :, 0], offset=offsets[1, :, 0], kinks=[Kink(0.0, -math.inf, math.inf)])
    return [cones, heads]


@_real.register
def _(block: SemidefiniteCones, picks: Array, offsets: Array, size: int) -> list[RowBlock] | None:
    """A + iB is Hermitian where [[A, −B], [B, A]] is symmetric, and that has each of its eigenvalues twice."""
    from scipy.sparse import csr_array

    columns = _doubled(picks)
    signs = _doubled(np.ones(picks.shape), corner=-1)
    entries = (signs.reshape(-1), columns.reshape(-1), np.arange(columns.size + 1))
    K = as_linear_map(csr_array(entries, shape=(columns.size, size)), "The rows")
    lines = np.arange(columns.size).reshape(columns.shape)
    return [replace(block, picks=lines, offset=signs * _doubled(offsets), weight=block.weight / 2, K=K)]


def _doubled(halves: Array, corner: int = 1) -> Array:
    """[[A, corner·B], [B, A]] as a line, for each line A of the first half and B of the second."""
    _, count, width = halves.shape
    A, B = halves.reshape(2, count, math.isqrt(width), -1)
    return np.block([[A, corner * B], [B, A]]).reshape(count, -1)
