"""Least-squares temporal difference learning."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, lsmr

import splitting as sp

from .._checks import Array, dense, require_memory, setting
from ..system import System
from .base import ValueEstimator

_TOL = 1e-6
# The largest system that sparse features are made dense for.
_DENSE = 2500


@dataclass(frozen=True, eq=False)
class DirectResult:
    """The outcome of a linear solve; `residual` is ‖Ãw − b̃‖/‖b̃‖."""

    x: Array
    residual: float

    @property
    def converged(self) -> bool:
        return self.residual <= _TOL

    @property
    def message(self) -> str:
        if self.converged:
            return f"LSTD solved its linear system, to a residual of {self.residual:.2g}."
        return (
            f"LSTD's system has no solution: the least-squares weights leave a residual of {self.residual:.2g}. "
            "Add a ridge, lower gamma, or mark the terminal steps."
        )


class LSTD(ValueEstimator):
    """Solves (Ã + ridge·I)w = b̃; where that is singular, by the pseudoinverse."""

    def __init__(self, gamma: float, ridge: float = 0) -> None:
        self.gamma, self.ridge = gamma, ridge

    def _solve(self, system: System) -> DirectResult:
        ridge = self.ridge_ = setting(self.ridge, "ridge")
        w = least_squares(system, ridge)
        defect = np.linalg.norm(system.phi.T @ system.td_errors(w) - ridge * w)
        result = DirectResult(w, float(defect and defect / np.linalg.norm(system.b)))
        if not result.converged:
            warnings.warn(result.message, sp.ConvergenceWarning, stacklevel=3)
        return result


def least_squares(system: System, ridge: float) -> Array:
    """(Ã + ridge·I)⁺b̃."""
    if sparse.issparse(system.phi) and min(system.m, system.n) > _DENSE:
        return _iterative(system, ridge)
    if system.m < system.n:
        return _wide(system, ridge)
    return _square(system.formed + ridge * np.eye(system.n), system.b)


def _iterative(system: System, ridge: float) -> Array:
    """From zero, LSMR tends to the pseudoinverse's solution, and keeps the features sparse."""
    phi, D = system.phi, system.difference()
    A = LinearOperator(
        (system.n, system.n),
        lambda w: phi.T @ (D @ w) + ridge * w,
        lambda v: D.T @ (phi @ v) + ridge * v,
        dtype=float,
    )
    return lsmr(A, system.b, atol=1e-13, btol=1e-13, conlim=0, maxiter=20 * system.n)[0]


def _square(A: Array, b: Array) -> Array:
    # Equilibration keeps features in very different units from looking like a rank deficiency.
    scale = np.sqrt(np.abs(A.diagonal()))
    if scale.all() and (factors := _factorised(A / scale / scale[:, None])):
        return linalg.lu_solve(factors, b / scale) / scale
    return np.linalg.lstsq(A, b, rcond=None)[0]


def _factorised(A: Array) -> tuple[Array, Array] | None:
    """The LU factors, unless A is singular or nearly so."""
    lu, pivots, singular = linalg.lapack.dgetrf(A)
    return None if singular or linalg.lapack.dgecon(lu, np.linalg.norm(A, 1))[0] < 1e-12 else (lu, pivots)


def _wide(system: System, ridge: float) -> Array:
    """The same solution from m×m matrices, with Ã = ΦᵀD."""
    require_memory(6 * system.m**2, f"A system of {system.m} samples")
    phi, D, r = system.phi, system.difference(), system.reward
    if ridge:
        return phi.T @ _square(dense(D @ phi.T) + ridge * np.eye(system.m), r)
    features, differences = dense(phi @ phi.T), dense(D @ D.T)
    if _factorised(features) and (factors := _factorised(differences)):
        return D.T @ linalg.lu_solve(factors, r)  # every TD error can be made zero
    # Ã = Q₁(R₁R₂ᵀ)Q₂ᵀ, with orthonormal Q₁ and Q₂ = DᵀU₂/s₂.
    (s1, U1), (s2, U2) = (_roots(gram, system.rounding) for gram in (features, differences))
    core = np.linalg.lstsq((U1 * s1).T @ (U2 * s2), (U1 * s1).T @ r, rcond=None)[0]
    return D.T @ (U2 @ (core / s2))


def _roots(gram: Array, rounding: float) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(gram)
    kept = values > rounding * values[-1]
    return np.sqrt(values[kept]), vectors[:, kept]
