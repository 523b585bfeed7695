"""Explicit matrices: dense where they are small or full, and in compressed rows otherwise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array

# Up to this many entries, a dense product is quicker than the call of a sparse one.
_ALWAYS_DENSE = 10_000
# A matrix with at least this share of its entries filled gains nothing from sparse storage.
_DENSE_SHARE = 0.25


class Triplets(NamedTuple):
    """The row, the column and the value of each entry of a matrix."""

    row: Array
    column: Array
    value: Array


def to_dense(matrix: Any) -> Array:
    """A dense or sparse array as a dense one."""
    if isinstance(matrix, np.ndarray):
        return matrix
    return matrix.toarray()


def stored(matrix: Any) -> Any:
    """The matrix in the storage that suits it."""
    from scipy.sparse import csr_array

    size = math.prod(matrix.shape)
    if size <= _ALWAYS_DENSE or is_full(_filled_count(matrix), size):
        return to_dense(matrix)
    return csr_array(matrix)


def is_full(filled_count: int, size: int) -> bool:
    """Whether so many entries out of `size` are best stored densely."""
    return filled_count >= _DENSE_SHARE * size


def _filled_count(matrix: Any) -> int:
    if isinstance(matrix, np.ndarray):
        return int(np.count_nonzero(matrix))
    return matrix.nnz


def zeros(rows: int, columns: int) -> Any:
    """A zero matrix, in the storage that suits it."""
    from scipy.sparse import csr_array

    if rows * columns <= _ALWAYS_DENSE:
        return np.zeros((rows, columns))
    return csr_array((rows, columns))


def identity(order: int) -> Any:
    """The identity, in the storage that suits it."""
    from scipy.sparse import eye_array

    if order**2 <= _ALWAYS_DENSE:
        return np.eye(order)
    return eye_array(order, format="csr")


def padded(matrix: Any, shape: tuple[int, int]) -> Any:
    """The matrix with zeros below it and to its right."""
    if matrix.shape == shape:
        return matrix
    if isinstance(matrix, np.ndarray):
        return np.pad(matrix, [(0, wanted - had) for wanted, had in zip(shape, matrix.shape, strict=True)])
    matrix = matrix.copy()
    matrix.resize(shape)
    return matrix


def stacked(blocks: Sequence[Any], columns: int) -> Any:
    """The blocks one above the other; there may be none."""
    from scipy.sparse import csr_array, vstack

    if not blocks:
        return np.zeros((0, columns))
    if all(isinstance(block, np.ndarray) for block in blocks):
        return stored(np.concatenate(blocks))
    if len(blocks) == 1:
        return stored(blocks[0])
    return stored(vstack([csr_array(block) for block in blocks]))


def triplets(matrix: Any, is_wanted: Array | None = None) -> Triplets:
    """The entries that are not zero, row by row; of some rows only, if those are flagged."""
    if is_wanted is not None:
        wanted = np.flatnonzero(is_wanted)
        row, column, value = triplets(matrix[wanted])
        return Triplets(wanted[row], column, value)
    if isinstance(matrix, np.ndarray):
        # Several times quicker than np.nonzero(matrix).
        is_nonzero = matrix != 0
        rows = np.repeat(np.arange(len(matrix)), np.count_nonzero(is_nonzero, axis=1))
        columns = np.flatnonzero(is_nonzero) - rows * matrix.shape[1]
        return Triplets(rows, columns, matrix[is_nonzero])
    is_nonzero = matrix.data != 0
    return Triplets(stored_rows(matrix)[is_nonzero], matrix.indices[is_nonzero], matrix.data[is_nonzero])


def stored_rows(matrix: Any) -> Array:
    """The row of each stored entry of a matrix in compressed rows."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def scaled(matrix: Any, rows: Array, columns: Array) -> Any:
    """diag(rows)·matrix·diag(columns)."""
    if isinstance(matrix, np.ndarray):
        return rows[:, None] * matrix * columns
    data = np.repeat(rows, np.diff(matrix.indptr)) * matrix.data * columns[matrix.indices]
    return type(matrix)((data, matrix.indices, matrix.indptr), shape=matrix.shape)
