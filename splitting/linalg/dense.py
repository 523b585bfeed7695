"""Saddle-point systems by dense LU."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from .costs import SMALL_ORDER
from .shifted import Solve

# A row with at least this compliance can be eliminated without squaring a large number.
_SAFE_COMPLIANCE = 1e-4
# At most this many rows for each variable escape elimination. No more than one each can be independent.
_KEPT_ROWS_PER_VARIABLE = 2


class DenseFactoriser:
    """LU with pivoting, after eliminating the compliant rows of a system that is not small."""

    def __init__(self, J: Array, is_soft: Array) -> None:
        self._J = J
        self._is_soft = is_soft

    def factorise(self, K: Array, diagonal: Array, compliance: Array) -> Solve:
        m, n = K.shape
        reference = self._reference_compliance(diagonal, compliance)
        if m + n <= SMALL_ORDER:
            return _dense_lu(self._J, K, diagonal, compliance, reference)

        is_kept = np.zeros(m, bool)
        is_kept[np.argsort(compliance)[: _KEPT_ROWS_PER_VARIABLE * n]] = True
        is_kept &= compliance < _SAFE_COMPLIANCE * reference
        is_kept |= compliance < 0
        is_eliminated = ~is_kept
        # The eliminated rows add WᵀW to J, where W = K/√compliance.
        root_weights = 1 / np.sqrt(compliance[is_eliminated])
        W = root_weights[:, None] * K[is_eliminated]
        solve_kept = _dense_lu(self._J + W.T @ W, K[is_kept], diagonal, compliance[is_kept], reference)

        def solve(right: Array) -> Array:
            f, g = right[:n], right[n:]
            weighted_g = root_weights * g[is_eliminated]
            solution = solve_kept(np.concatenate([f + weighted_g @ W, g[is_kept]]))
            dx = solution[:n]
            dy = np.empty(m)
            dy[is_kept] = solution[n:]
            dy[is_eliminated] = root_weights * (W @ dx - weighted_g)
            return np.concatenate([dx, dy])

        return solve

    def _reference_compliance(self, diagonal: Array, compliance: Array) -> float:
        """The compliance of the heaviest soft row that heavier ones leave no freedom to; at most 1.

        In a weighted least-squares problem, the rows that are heavier must be pivoted on like constraints, and
        the others eliminated (Björck's scaling of the augmented system).
        """
        free_variables = (diagonal < 1).sum()
        constraints = (compliance[~self._is_soft] < _SAFE_COMPLIANCE).sum()
        degrees_of_freedom = max(int(free_variables - constraints), 0)
        heaviest_first = np.sort(compliance[self._is_soft])
        return float(heaviest_first[degrees_of_freedom:].min(initial=1.0))


def _dense_lu(J: Array, K: Array, diagonal: Array, compliance: Array, reference: float) -> Solve:
    """Factorise [J + diagonal, Kᵀ; K, −compliance], pivoting on rows less compliant than `reference`."""
    from scipy.linalg.lapack import dgetrf, dgetrs

    m, n = K.shape
    matrix = np.zeros((n + m, n + m), order="F")
    matrix[:n, :n] = J
    matrix[n:, :n] = K
    matrix[:n, n:] = K.T
    matrix_diagonal = matrix.reshape(-1, order="F")[:: n + m + 1]  # a view
    matrix_diagonal += np.concatenate([diagonal, -compliance])

    # Scaling the rows is what steers the choice of pivots.
    variable_scales = np.maximum(matrix_diagonal[:n], 1 / reference)
    row_scales = np.maximum(np.abs(compliance), reference)
    weights = np.concatenate([variable_scales, row_scales]) ** -0.5
    matrix *= weights[:, None]
    factors, pivots, _ = dgetrf(matrix, overwrite_a=True)
    return lambda right: dgetrs(factors, pivots, weights * right)[0]
