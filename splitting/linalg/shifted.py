"""Solvers for the shifted systems behind an affine resolvent."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._arrays import Array

# Takes the right side of a linear system to its solution.
Solve: TypeAlias = Callable[[Array], Array]

# A banded factorisation takes order·bandwidth² operations, and this many take about a minute at worst.
_MOST_BANDED_WORK = 1e11
# An iterative solve aims at this relative residual, since the methods take a resolvent to be exact.
_TARGET_RESIDUAL = 1e-13
# Ill conditioning may keep it from that. With a larger residual than this it is refused.
_USABLE_RESIDUAL = 1e-6


class SingularSystem(ArithmeticError):
    """A Newton step could not be computed."""


class Breakdown(ValueError):
    """A resolvent's linear system could not be solved, as at a step so long that Id is lost in its rounding."""


def has_little_fill(matrix: Any) -> bool:
    """Whether a sparse matrix can be ordered into a band so narrow that its factors stay affordable."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    place = np.argsort(reverse_cuthill_mckee(matrix.tocsr()))
    entries = matrix.tocoo()
    bandwidth = float(np.abs(place[entries.row] - place[entries.col]).max(initial=0))
    return bool(matrix.shape[0] * bandwidth**2 <= _MOST_BANDED_WORK)


def lu_without_pivoting(matrix: Any) -> Any:
    """SuperLU's factors of a matrix in compressed columns, in a symmetric order chosen for little fill.

    It leaves the diagonal only at a pivot that is exactly zero, and raises a RuntimeError if that is no help.
    """
    from scipy.sparse.linalg import splu

    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def direct_solver(matrix: Any, a: float, b: float) -> Solve:
    """Factorise a·Id + b·matrix, dense or sparse."""
    if isinstance(matrix, np.ndarray):
        return _dense_solver(matrix, a, b)
    return _sparse_solver(matrix, a, b)


def _dense_solver(matrix: Array, a: float, b: float) -> Solve:
    from scipy.linalg import LinAlgWarning, lu_factor, lu_solve

    shifted = b * matrix
    shifted[np.diag_indices_from(shifted)] += a
    with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
        lu, pivots = lu_factor(shifted, overwrite_a=True, check_finite=False)
    if not lu.diagonal().all():
        raise _singular_error(a, b)
    return lambda right: lu_solve((lu, pivots), right, check_finite=False)


def _sparse_solver(matrix: Any, a: float, b: float) -> Solve:
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    shifted = a * eye_array(matrix.shape[0]) + b * matrix
    try:
        factors = splu(shifted.tocsc())
    except RuntimeError:
        raise _singular_error(a, b) from None
    if matrix.dtype.kind == "c":
        return factors.solve

    def solve(right: Array) -> Array:
        # SuperLU's real factors refuse a complex right side.
        if np.iscomplexobj(right):
            return factors.solve(right.real) + 1j * factors.solve(right.imag)
        return factors.solve(right)

    return solve


def _singular_error(a: float, b: float) -> Breakdown:
    return Breakdown(f"The resolvent does not exist: {a:g}·Id + {b:g}·M is singular. Use another step.")


def iterative_solver(apply: Callable[[Array], Array], definite: bool) -> Solve:
    """Solve apply(x) = right to near machine precision, always from zero so that equal calls agree.

    The method is conjugate gradients if the map is Hermitian and positive `definite`, and otherwise GCROT.
    """
    from scipy.sparse.linalg import LinearOperator, cg, gcrotmk

    method = cg if definite else gcrotmk

    def solve(right: Array) -> Array:
        right = right.astype(np.result_type(right, float))
        size = float(np.abs(right).max())
        if not 0 < size < np.inf:
            return right
        right = right / size  # so that no inner product overflows or underflows
        system = LinearOperator((right.size, right.size), matvec=apply, dtype=right.dtype)
        x, _ = method(system, right, rtol=_TARGET_RESIDUAL, atol=0.0)
        error = np.linalg.norm(apply(x) - right) / np.linalg.norm(right)
        if not error <= _USABLE_RESIDUAL:
            raise Breakdown(
                f"The linear system of a matrix-free resolvent was solved only to {error:.1e}. "
                "Use a shorter step, or a method that evaluates this term."
            )
        return x * size

    return solve
