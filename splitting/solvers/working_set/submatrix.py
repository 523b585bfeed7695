"""A growing block of a linear map, each entry of which is computed once."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._arrays import Array
from ...linalg.buffers import BlockBuffer, RowBuffer
from ...operators.linear import Gram, LinearMap, Product

# A sweep reads a dense factor twice, the second time from the cache. So a block is no longer worth forming once
# it has this many times the entries of its factor.
FACTORED_BEYOND = 1.25


class Submatrix:
    """`block` = M[rows, columns], dense or sparse as M is. An M of None stands for the identity.

    `square` promises that the rows and the columns will be the same. If `factored_beyond` is finite, a product is
    kept as its two `factors` instead, and `block` is None: a sparse one always, and a dense one once the block
    would have that many times the entries of a factor.
    """

    def __init__(self, M: LinearMap | None, *, square: bool, factored_beyond: float = math.inf) -> None:
        self.rows = np.zeros(0, np.intp)
        self.columns = np.zeros(0, np.intp)
        self.block: Any = np.zeros((0, 0))
        self._buffer = BlockBuffer()
        self._M = M
        self._is_factored = factored_beyond < math.inf and isinstance(M, Product)
        self._factored_beyond = factored_beyond
        self._is_symmetric = square and isinstance(M, Gram)
        # What `scale` has computed for the coordinates that it has seen.
        self._length_products = np.zeros(0)
        self._skew_squares = np.zeros(0)

        # For a dense product, the chosen rows of its left factor and columns of its right one are kept.
        self._dense_product: Product | None = None
        if isinstance(M, Product) and M.storage == "dense":
            self._dense_product = M
            self._right_columns = RowBuffer(M.inner_size)
            self._left_rows = self._right_columns
            if not self._is_symmetric:
                self._left_rows = RowBuffer(M.inner_size)

    @property
    def depth(self) -> int:
        """The entries kept for each row beside those of the block."""
        if self._dense_product is None:
            return 0
        return self._dense_product.inner_size

    def extend(self, rows: Array, columns: Array) -> None:
        """Append these rows and columns of M to the block."""
        if rows.size == 0 and columns.size == 0:
            return
        self.rows = np.concatenate([self.rows, rows])
        self.columns = np.concatenate([self.columns, columns])
        M = self._M
        if M is None:
            self.block = (self.rows[:, None] == self.columns).astype(float)
        elif self._dense_product is not None:
            self._extend_dense_product(self._dense_product, rows, columns)
        elif isinstance(M, Product):
            self._cut_factors(M)
        elif M.storage == "sparse":
            self.block = M.rows(self.rows)[:, self.columns]
        else:
            self._extend_dense(M, rows, columns)

    def _enlarge_block(self) -> tuple[int, int]:
        """Make room for the new rows and columns, and return how many there were before."""
        height, width = self.block.shape
        self.block = self._buffer.resize(len(self.rows), len(self.columns))
        return height, width

    def _extend_dense(self, M: LinearMap, rows: Array, columns: Array) -> None:
        height, width = self._enlarge_block()
        self.block[:height, width:] = M.block(self.rows[:height], columns)
        self.block[height:] = M.block(rows, self.columns)

    def _extend_dense_product(self, M: Product, rows: Array, columns: Array) -> None:
        self._right_columns.append(M.right.columns(columns).T)
        if not self._is_symmetric:
            self._left_rows.append(M.left.rows(rows))
        L = self._left_rows.rows
        R = self._right_columns.rows
        if self._is_factored and self._is_symmetric and len(R) > self._factored_beyond * self.depth:
            self.factors = (L, R.T)
            self.block = None
            return

        # The block is LRᵀ. Each part is formed as (RLᵀ)ᵀ, which has the block's own order in memory.
        height, width = self._enlarge_block()
        self.block[:height, width:] = (R[width:] @ L[:height].T).T
        self.block[height:, width:] = (R[width:] @ L[height:].T).T
        if self._is_symmetric:
            self.block[height:, :width] = self.block[:height, width:].T
        else:
            self.block[height:, :width] = (R[:width] @ L[height:].T).T

    def _cut_factors(self, M: Product) -> None:
        """Cut both factors of a sparse product afresh."""
        right = M.right.columns(self.columns)
        left = right.T if self._is_symmetric else M.left.rows(self.rows)
        self.factors = (left, right)
        if self._is_factored:
            self.block = None
        else:
            self.block = left @ right

    def scale(self) -> Array:
        """For a square block, a measure of each coordinate's curvature that is at least the diagonal.

        For a product LR, it is the length of row j of L times that of column j of R.
        """
        if self._is_symmetric and self.block is not None:
            return self.block.diagonal()
        if self._dense_product is not None:
            return self._dense_product_scale()
        if isinstance(self._M, Product):
            L, R = self.factors
            return np.sqrt((L * L).sum(axis=1) * (R * R).sum(axis=0))
        # A symmetric block needs its diagonal alone; a skew part calls for shorter steps.
        return np.abs(self.block.diagonal()) + self._skew_row_lengths()

    def _dense_product_scale(self) -> Array:
        known = len(self._length_products)
        L = self._left_rows.rows[known:]
        R = self._right_columns.rows[known:]
        new = np.sqrt(np.einsum("ij,ij->i", L, L) * np.einsum("ij,ij->i", R, R))
        self._length_products = np.append(self._length_products, new)
        return self._length_products

    def _skew_row_lengths(self) -> Array:
        """The length of each row of (block − blockᵀ)/2, of which only the new columns are read."""
        known = len(self._skew_squares)
        squares = (self.block[:, known:] - self.block[known:].T) ** 2 / 4
        of_old_rows = self._skew_squares + squares[:known].sum(axis=1)
        of_new_rows = squares.sum(axis=0)
        self._skew_squares = np.append(of_old_rows, of_new_rows)
        return np.sqrt(self._skew_squares)

    def block_times(self, x: Array) -> Array:
        """block·x."""
        if self.block is None:
            left, right = self.factors
            return left @ (right @ x)
        return self.block @ x

    def times(self, x: Array, supported: bool) -> Array:
        """The whole product Mx. If x is `supported` on the columns, those at hand serve."""
        M = self._M
        if M is None:
            return x
        if supported and isinstance(M, Product):
            if self._dense_product is not None:
                return M.left.matvec(x[self.columns] @ self._right_columns.rows)
            if self._is_factored and self.columns.size:
                _, right = self.factors
                return M.left.matvec(right @ x[self.columns])
        return M.matvec(x)
