"""Solvers for the shifted systems behind an affine resolvent."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays import Array


def has_little_fill(matrix: Any) -> bool:
    """Whether a sparse matrix can be ordered into a band so narrow that its factors stay affordable."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    place, entries = np.argsort(reverse_cuthill_mckee(matrix.tocsr())), matrix.tocoo()
    width = float(np.abs(place[entries.row] - place[entries.col]).max(initial=0))
    return bool(matrix.shape[0] * width**2 <= 1e11)


def direct_solver(matrix: Any, a: float, b: float) -> Callable[[Array], Array]:
    """Factorise a·Id + b·matrix, dense or sparse."""
    singular = ValueError(f"The resolvent does not exist: {a:g}·Id + {b:g}·M is singular. Use another step.")
    if isinstance(matrix, np.ndarray):
        from scipy.linalg import LinAlgWarning, lu_factor, lu_solve

        shifted = b * matrix
        shifted[np.diag_indices_from(shifted)] += a
        with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
            factors = lu_factor(shifted, overwrite_a=True, check_finite=False)
        if not factors[0].diagonal().all():
            raise singular
        return lambda right: lu_solve(factors, right, check_finite=False)

    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    try:
        solve = splu((a * eye_array(matrix.shape[0]) + b * matrix).tocsc()).solve
    except RuntimeError:
        raise singular from None
    if matrix.dtype.kind == "c":
        return solve
    return lambda right: (
        solve(right.real) + 1j * solve(right.imag) if np.iscomplexobj(right) else solve(right)
    )


def iterative_solver(apply: Callable[[Array], Array], definite: bool) -> Callable[[Array], Array]:
    """Solve apply(x) = right to near machine precision, always from zero so that equal calls agree."""
    from scipy.sparse.linalg import LinearOperator, cg, gcrotmk

    def solve(right: Array) -> Array:
        right = right.astype(np.result_type(right, float))
        size = float(np.abs(right).max())
        if not 0 < size < np.inf:
            return right
        system = LinearOperator((right.size, right.size), matvec=apply, dtype=right.dtype)
        x, _ = (cg if definite else gcrotmk)(system, right / size, rtol=1e-13, atol=0.0)
        error = np.linalg.norm(apply(x) - right / size) / np.linalg.norm(right / size)
        if not error <= 1e-6:
            raise ValueError(
                f"The linear system of a matrix-free resolvent was solved only to {error:.1e}. "
                "Use a shorter step, or a method that evaluates this term."
            )
        return x * size

    return solve
