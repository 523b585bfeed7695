"""The log-determinant barrier of the positive definite matrices."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, Coefficient
from .rows import RowBlock, SemidefiniteCones, one_line
from .spectral import Spectral, as_squares, diagonals, outer_products


class LogDet(Spectral):
    r"""The negative log-determinant of a matrix, as in the likelihood of a Gaussian model.

    The operator is the subdifferential of

    .. math::

        f(X) = -\log \det X,

    which is finite on the symmetric positive definite matrices. x is a square matrix, or its flattening. The
    resolvent acts on its symmetric part. If x is complex, read Hermitian for symmetric. With `Constant(S)` for a
    sample covariance S, and an `L1` penalty, this is the graphical lasso.

    See Also
    --------
    PSDCone : The constraint that a matrix is positive semidefinite.

    References
    ----------
    - Friedman, Hastie and Tibshirani (2008). Sparse inverse covariance estimation with the graphical lasso.
      Biostatistics 9.

    Examples
    --------
    The minimiser of ⟨S, X⟩ − log det X is the inverse of S.

    >>> import splitting as sp
    >>> S = [[1, -1], [-1, 2]]
    >>> sp.solve(sp.MonotoneInclusion(sp.LogDet(), sp.Constant(S))).x.round(4)
    array([[2., 1.],
           [1., 1.]])
    """

    is_cone = False

    def new_eigenvalues(self, eigenvalues: Array, steps: Coefficient) -> Array:
        # The positive root of p² − λp − step = 0. The roots multiply to −step, and only the larger is free of
        # cancellation.
        half = np.abs(eigenvalues) / 2
        larger = half + np.hypot(half, np.sqrt(steps))
        return np.where(eigenvalues >= 0, larger, steps / larger)

    def row_blocks(self, size: int) -> list[RowBlock]:
        return [SemidefiniteCones(picks=one_line(size), has_barrier=True)]

    def margins_of_lines(self, lines: Array) -> Array:
        # The Newton decrement of an error R is at most Σ|Rᵢⱼ|·√(XᵢᵢXⱼⱼ), and one below 1 proves a minimiser.
        roots = np.sqrt(np.abs(diagonals(as_squares(lines))), dtype=float)
        with np.errstate(divide="ignore"):
            return 1 / (2 * lines.shape[1] * outer_products(roots))
