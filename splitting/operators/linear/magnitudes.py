"""Products with the moduli of a map's entries: the sizes of the numbers that a product adds up."""

from __future__ import annotations

from functools import singledispatch

import numpy as np

from ..._arrays import Array, random_weights
from .base import Adjoint, LinearMap
from .columns import EachColumn
from .differences import Differences
from .stored import Stored
from .structured import Combination, Product, Skew

# The moduli of a dense matrix are taken this many at a time, which stay in the cache.
_CHUNK = 1 << 15
# Those of a sparse matrix take longer to build than to multiply by, so they are kept, up to a few megabytes.
_MOST_KEPT = 1 << 20


@singledispatch
def magnitudes(M: LinearMap, sizes: Array, adjoint: bool = False) -> Array:
    """|M|·sizes, or |M|ᵀ·sizes. Where the entries cannot be read, random products give a lower estimate."""
    product = M.rmatvec if adjoint else M.matvec
    estimates = [np.abs(product(weights * sizes)) for weights in random_weights(sizes.size)]
    return np.max(estimates, axis=0)


@magnitudes.register
def _(M: Stored, sizes: Array, adjoint: bool = False) -> Array:
    if M.storage == "sparse" and M.entries.size <= _MOST_KEPT:
        return M.moduli[adjoint] @ sizes
    entries = M.entries.T if adjoint else M.entries
    if M.storage == "sparse" or entries.size <= _CHUNK:
        return abs(entries) @ sizes
    if entries.flags.c_contiguous:
        return _by_row_chunks(entries, sizes)
    return _by_column_chunks(entries, sizes)


def _by_row_chunks(entries: Array, sizes: Array) -> Array:
    rows, columns = entries.shape
    height = max(_CHUNK // columns, 1)
    return np.concatenate([np.abs(entries[top : top + height]) @ sizes for top in range(0, rows, height)])


def _by_column_chunks(entries: Array, sizes: Array) -> Array:
    """Reads only the columns that meet a nonzero size."""
    width = max(_CHUNK // len(entries), 1)
    support = np.flatnonzero(sizes)
    total = np.zeros(len(entries))
    for start in range(0, len(support), width):
        chunk = support[start : start + width]
        total = total + np.abs(entries[:, chunk]) @ sizes[chunk]
    return total


@magnitudes.register
def _(M: Adjoint, sizes: Array, adjoint: bool = False) -> Array:
    return magnitudes(M.base, sizes, not adjoint)


@magnitudes.register
def _(M: Product, sizes: Array, adjoint: bool = False) -> Array:
    if adjoint:
        return magnitudes(M.right, magnitudes(M.left, sizes, adjoint), adjoint)
    return magnitudes(M.left, magnitudes(M.right, sizes))


@magnitudes.register
def _(M: Combination, sizes: Array, adjoint: bool = False) -> Array:
    total = abs(M.shift) * sizes
    for weight, part in M.parts:
        total = total + abs(weight) * magnitudes(part, sizes, adjoint)
    return total


@magnitudes.register
def _(M: Skew, sizes: Array, adjoint: bool = False) -> Array:
    # |M| is symmetric, so `adjoint` makes no difference.
    n = M.K.shape[1]
    return np.concatenate([magnitudes(M.K, sizes[n:], adjoint=True), magnitudes(M.K, sizes[:n])])


@magnitudes.register
def _(M: Differences, sizes: Array, adjoint: bool = False) -> Array:
    # The sum of two neighbours is their difference plus twice the first.
    weights = 2 / np.abs(M.spacings)
    if adjoint:
        sums = weights @ sizes.reshape(len(weights), -1)
        sums += M.rmatvec(sizes)
    else:
        sums = M.matvec(sizes.astype(float, copy=False))
        for row, weight in zip(sums.reshape(len(weights), -1), weights, strict=True):
            row += weight * sizes
    return np.abs(sums, out=sums)


@magnitudes.register
def _(M: EachColumn, sizes: Array, adjoint: bool = False) -> Array:
    columns = sizes.reshape(-1, M.count).T
    return np.column_stack([magnitudes(M.X, column.copy(), adjoint) for column in columns]).reshape(-1)
