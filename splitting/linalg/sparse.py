"""Saddle-point systems by sparse LDLᵀ or LU."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array
from . import matrices
from .shifted import SingularSystem, Solve, lu_without_pivoting

# Iterative refinement of a sparse solve stops at this relative residual.
_REFINED_RESIDUAL = 1e-11
# Sound factors get there in so many steps.
_MOST_REFINEMENTS = 3
# Factors without pivoting are given up if they leave a larger relative residual than this.
_USABLE_RESIDUAL = 1e-6
# In equilibrated units, factors without pivoting are stable once the product of two pivots is well above rounding.
_FLOORS = (1e-8, 1e-7, 1e-6)


class SparseFactoriser:
    """Factors in an order that is chosen once for little fill; where that is unstable, LU with pivoting.

    Pivoting can fill many times as much. One that `may_regularise` first keeps the diagonal clear of zero instead,
    and leaves it to refinement, or to the next step, to make up the difference.
    """

    def __init__(self, J: Any, K: Any, *, may_regularise: bool = False) -> None:
        from scipy.sparse import csc_array

        curvature = matrices.triplets(J)
        self._is_symmetric = _is_symmetric(*curvature)
        self._K = K
        matrix = _saddle_point_matrix(curvature, matrices.triplets(K), *K.shape)
        self._matrix = matrix

        # Only the diagonal and K change between factorisations, so places in `matrix.data` are found once.
        order = matrix.shape[0]
        rows = matrix.indices
        columns = matrices.stored_rows(matrix)  # of its transpose, since it is stored by columns
        self._diagonal_places = np.flatnonzero(rows == columns)
        self._constant_diagonal = matrix.data[self._diagonal_places]

        upper = np.flatnonzero(rows <= columns)
        starts = np.searchsorted(columns[upper], np.arange(order + 1))
        self._upper_places = upper
        self._upper_triangle = csc_array((matrix.data[upper], rows[upper], starts), matrix.shape)
        self._ldl: Any = None
        self._floors = [0.0, *_FLOORS] if may_regularise else [0.0]
        self._signs = np.where(np.arange(order) < K.shape[1], 1.0, -1.0)

    @cached_property
    def _places_of_rows(self) -> tuple[Array, Array]:
        """Where the entries of Kᵀ and of K stand in the matrix, in the order in which K stores them."""
        n = self._K.shape[1]
        rows = self._matrix.indices
        columns = matrices.stored_rows(self._matrix)
        of_transpose = np.flatnonzero((rows < n) & (columns >= n))
        by_column = np.flatnonzero((rows >= n) & (columns < n))
        return of_transpose, by_column[np.argsort(rows[by_column], kind="stable")]

    def factorise(self, K: Any, diagonal: Array, compliance: Array) -> Solve:
        if K is not self._K:
            for places in self._places_of_rows:
                self._matrix.data[places] = K.data
            self._K = K
        added = np.concatenate([diagonal, -compliance])
        self._matrix.data[self._diagonal_places] = self._constant_diagonal + added
        self._added = added
        self._factorise_without_pivoting()
        return self._refined_solve

    def _factorise_without_pivoting(self) -> None:
        is_small = np.abs(self._added) < self._floors[0]
        self._shift = np.where(is_small, self._signs * self._floors[0] - self._added, 0.0)
        matrix = self._matrix
        if is_small.any():
            matrix = matrix.copy()
            matrix.data[self._diagonal_places] += self._shift
        self._is_pivoted = False
        try:
            self._solve = (
                self._updated_ldl(matrix).solve if self._is_symmetric else lu_without_pivoting(matrix).solve
            )
        except RuntimeError:
            self._factorise_more_safely()

    def _factorise_more_safely(self) -> None:
        if len(self._floors) > 1:
            del self._floors[0]
            self._factorise_without_pivoting()
        else:
            self._factorise_with_pivoting()

    def _updated_ldl(self, matrix: Any) -> Any:
        """LDLᵀ of the matrix, in the order that the first one chose."""
        import qdldl

        self._upper_triangle.data[:] = matrix.data[self._upper_places]
        if self._ldl is None:
            self._ldl = qdldl.Solver(self._upper_triangle, upper=True)
        else:
            self._ldl.update(self._upper_triangle, upper=True)
        return self._ldl

    def _factorise_with_pivoting(self) -> None:
        from scipy.sparse.linalg import splu

        try:
            self._solve = splu(self._matrix).solve
        except RuntimeError:
            raise SingularSystem from None
        self._is_pivoted = True

    def _refined_solve(self, right: Array) -> Array:
        """Solve with iterative refinement, and again more safely if the factors prove too poor."""
        size = np.abs(right).max()
        solution = correction = self._solve(right)
        for _ in range(_MOST_REFINEMENTS):
            residual = right - self._matrix @ solution
            error = np.abs(residual - self._shift * correction).max()  # that of the factors alone
            if np.abs(residual).max() <= _REFINED_RESIDUAL * size:
                break
            correction = self._solve(residual)
            solution = solution + correction
        if error <= _USABLE_RESIDUAL * size or self._is_pivoted or self._floors == [_FLOORS[-1]]:
            return solution
        self._factorise_more_safely()
        return self._refined_solve(right)


def _saddle_point_matrix(J: matrices.Triplets, K: matrices.Triplets, m: int, n: int) -> Any:
    """[J, Kᵀ; K, 0] for an m×n K, in compressed columns, with the whole diagonal stored."""
    from scipy.sparse import csc_array

    order = n + m
    diagonal = np.arange(order)
    rows = np.concatenate([J.row, n + K.row, K.column, diagonal])
    columns = np.concatenate([J.column, K.column, n + K.row, diagonal])
    values = np.concatenate([J.value, K.value, K.value, np.zeros(order)])
    return csc_array((values, (rows, columns)), shape=(order, order))


def _is_symmetric(rows: Array, columns: Array, values: Array) -> bool:
    """Whether the entries mirror each other, closely enough for refinement to make up the difference."""
    by_row = np.lexsort((columns, rows))
    by_column = np.lexsort((rows, columns))
    if not np.array_equal(rows[by_row], columns[by_column]):
        return False
    if not np.array_equal(columns[by_row], rows[by_column]):
        return False
    asymmetry = np.abs(values[by_row] - values[by_column])
    return bool((asymmetry <= _REFINED_RESIDUAL * np.abs(values[by_row])).all())
