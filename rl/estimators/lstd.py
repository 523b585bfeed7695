"""Least-squares temporal difference learning."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import linalg

import splitting as sp

from .._checks import Array, dense, setting
from ..system import System
from .base import ValueEstimator

_TOL = 1e-6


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
        if system.m < system.n:
            w = _wide(system, ridge)
        else:
            w = _square(system.formed() + ridge * np.eye(system.n), system.b)
        defect = np.linalg.norm(system.phi.T @ system.td_errors(w) - ridge * w)
        result = DirectResult(w, float(defect and defect / np.linalg.norm(system.b)))
        if not result.converged:
            warnings.warn(result.message, sp.ConvergenceWarning, stacklevel=3)
        return result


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
