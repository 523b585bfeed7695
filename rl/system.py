"""The LSTD system of a batch of samples, Ãw = b̃."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

import splitting as sp

from ._checks import Array, Matrix, matrix, read_only, require_memory, setting, vector

_EPS = float(np.finfo(float).eps)
# Entries of Φ handled at once where Ã is summed over the samples.
_CHUNK = 1 << 20


class System:
    """Ã = Φᵀ(Φ − γΦ′) and b̃ = Φᵀr, with Φ′ zero after a terminal step."""

    def __init__(self, phi: Any, phi_next: Any, reward: Any, gamma: float, terminated: Any = None) -> None:
        self.gamma = setting(gamma, "gamma", 0, 1)
        self.phi, self._next = matrix(phi, "phi"), matrix(phi_next, "phi_next")
        if self._next.shape != self.phi.shape:
            raise ValueError(f"phi_next has shape {self._next.shape}, but phi has shape {self.phi.shape}.")
        if sparse.issparse(self.phi) != sparse.issparse(self._next):
            self._next = sparse.csr_array(self._next) if sparse.issparse(self.phi) else self._next.toarray()
        self.m, self.n = self.phi.shape
        self.reward = vector(reward, "reward", self.m)
        done = np.zeros(self.m) if terminated is None else vector(terminated, "terminated", self.m)
        if not np.isin(done, (0, 1)).all():
            raise ValueError("terminated must hold only True and False, or 1 and 0.")
        self._discounts = self.gamma * (1 - done)
        self.b = self.phi.T @ self.reward

    def difference(self, rows: slice = slice(None)) -> Matrix:
        """Φ − γΦ′, on some rows."""
        if sparse.issparse(self.phi):
            return self.phi[rows] - sparse.diags_array(self._discounts[rows]) @ self._next[rows]
        require_memory(self.phi[rows].size, "The temporal differences of the features")
        result = self._next[rows] * -self._discounts[rows, None]
        result += self.phi[rows]
        return result

    def td_errors(self, w: Array) -> Array:
        return self.reward + self._discounts * (self._next @ w) - self.phi @ w

    @cached_property
    def is_endless(self) -> bool:
        """Whether nothing is discounted and nothing terminates, so that values are infinite or arbitrary."""
        if not ((self._discounts == 1).all() and (abs(self._next).sum(axis=1) > 0).all()):
            return False
        # Centred features cannot express the constant that would grow without end.
        return bool((np.abs(self.phi.sum(axis=0)) > 1e-8 * np.sqrt(self.m) * self.column_norms).any())

    @cached_property
    def formed(self) -> Array:
        """Ã as a dense matrix."""
        require_memory(4 * self.n**2, f"A system of {self.n} features")
        if sparse.issparse(self.phi):
            return (self.phi.T @ self.difference()).toarray()
        rows = max(_CHUNK // self.n, self.n)
        chunks = (slice(start, start + rows) for start in range(0, self.m, rows))
        return sum(
            (self.phi[chunk].T @ self.difference(chunk) for chunk in chunks), np.zeros((self.n, self.n))
        )

    @cached_property
    def operator(self) -> sp.Operator:
        """w ↦ Ãw − b̃. Ã is formed only where it is much smaller than the data."""
        if 4 * self.n**2 <= self.phi.size:
            return sp.Affine(read_only(self.formed), -self.b)
        return sp.Affine(sp.Product(self.phi.T, read_only(self.difference())), -self.b)

    @cached_property
    def column_norms(self) -> Array:
        if sparse.issparse(self.phi):
            return np.sqrt((self.phi * self.phi).sum(axis=0))
        return np.sqrt(np.einsum("ij,ij->j", self.phi, self.phi))

    @property
    def rounding(self) -> float:
        """The relative size below which an eigenvalue of ΦᵀΦ counts as zero."""
        return max(self.m, self.n, 10) * _EPS
