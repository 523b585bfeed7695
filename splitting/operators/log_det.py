"""The log-determinant barrier of the positive definite matrices."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array
from .rows import RowBlock, SemidefiniteCones, one_line
from .spectral import Spectral


class LogDet(Spectral):
    r"""The negative log-determinant of a matrix, as in the likelihood of a Gaussian model.

    The operator is the subdifferential of

    .. math::

        f(X) = -\log \det X,

    which is finite on the symmetric positive definite matrices. x is a real square matrix, or its flattening.
    The resolvent acts on its symmetric part. With `Constant(S)` for a sample covariance S, and an `L1`
    penalty, this is the graphical lasso.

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

    def new_eigenvalues(self, eigenvalues: Array, step: float) -> Array:
        # The positive root of p² − λp − step = 0. The roots multiply to −step, and only the larger is free of
        # cancellation.
        half = np.abs(eigenvalues) / 2
        larger = half + np.hypot(half, math.sqrt(step))
        return np.where(eigenvalues >= 0, larger, step / larger)

    def row_blocks(self, size: int) -> list[RowBlock]:
        return [SemidefiniteCones(picks=one_line(size), has_barrier=True)]

    def barrier_margin(self, x: Array) -> Array:
        # The Newton decrement of an error R is at most Σ|Rᵢⱼ|·√(XᵢᵢXⱼⱼ), and one below 1 proves a minimiser.
        roots = np.sqrt(np.abs(self.as_square(x).diagonal()), dtype=float)
        with np.errstate(divide="ignore"):
            return 1 / (2 * x.size * np.outer(roots, roots).reshape(x.shape))
