"""Semidefinite cones and log-determinants, with the scaling of Nesterov and Todd (1997).

A line holds the upper triangle of a symmetric matrix, with √2 times the entries off the diagonal, so that inner
products are those of the matrices. A log-determinant is the cone's own barrier, at a weight that does not fall.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from ...._arrays import Array
from ....linalg.shifted import SingularSystem
from .base import Block, Change, Frame, Slacks, ratios

# Each pass halves the logarithm of what a congruence has yet to even out.
_BALANCING_PASSES = 8
# Up to this order, a sparse matrix is turned no faster than a full one.
_ALWAYS_FULL = 12
# Matrices are turned about so many entries at a time, which stay in the cache.
_CACHED_ENTRIES = 1 << 16


class Triangle:
    """The lines of the symmetric matrices of one order."""

    def __init__(self, order: int) -> None:
        self.order = order
        self.rows, self.columns = np.triu_indices(order)
        self.factors = np.where(self.rows == self.columns, 1.0, math.sqrt(2))
        self._entries = self.rows * order + self.columns
        self.places = np.zeros((order, order), np.intp)
        self.places[self.rows, self.columns] = self.places[self.columns, self.rows] = np.arange(
            len(self.rows)
        )

    def matrices(self, lines: Array) -> Array:
        return (lines / self.factors).take(self.places, axis=1)

    def lines(self, matrices: Array) -> Array:
        return matrices.reshape(len(matrices), -1).take(self._entries, axis=1) * self.factors

    def pairs(self, values: Array) -> tuple[Array, Array]:
        """Given a value for each index of each matrix, those of each entry's row and of its column."""
        return values[:, self.rows], values[:, self.columns]


triangle = cache(Triangle)


class _Minors(NamedTuple):
    """Some matrices of a list, by their places in it, their lines, and their entries at some indices, which are all."""

    members: Array
    lines: Array
    indices: Array
    entries: Array


@dataclass(frozen=True, eq=False)
class Semidefinite(Block):
    """The subdifferential of −weight·log det on each line. The weights are a column; at zero it is the cone."""

    triangle: Triangle
    weights: Array

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return len(self.weights), len(self.triangle.rows)

    @property
    def is_separable(self) -> bool:  # type: ignore[override]
        return self.triangle.order == 1

    @property
    def least_product(self) -> float:  # type: ignore[override]
        return float(self.weights.mean())

    def split(self, w: Array, step: Any) -> tuple[Array, Array]:
        lengths, forces, Q = self._spectra(w, step)
        z, y = (self.triangle.lines(_from_spectrum(values, Q)) for values in (lengths, -forces))
        return np.where(forces.any(axis=1, keepdims=True), z, w), y

    def tangent(self, w: Array, step: Any) -> Frame:
        lengths, forces, Q = self._spectra(w, step)
        compliance = ratios(np.add(*self.triangle.pairs(lengths)), np.add(*self.triangle.pairs(forces)))
        return _Congruence(self.triangle, Q, compliance)

    def even_frame(self, compliance: float) -> Frame:
        identities = np.tile(np.eye(self.triangle.order), (self.shape[0], 1, 1))
        return _Congruence(self.triangle, identities, np.full(self.shape, compliance))

    def _spectra(self, w: Array, step: Any) -> tuple[Array, Array, Array]:
        """The eigenvalues of z and of −y, whose products are the weight, and the eigenvectors that they share."""
        eigenvalues, Q = _eigenpairs(self.triangle.matrices(w))
        half = np.abs(eigenvalues) / 2
        larger = half + np.hypot(half, np.sqrt(step * self.weights))
        smaller = step * self.weights / np.where(larger > 0, larger, 1.0)
        is_positive = eigenvalues > 0
        return np.where(is_positive, larger, smaller), np.where(is_positive, smaller, larger) / step, Q

    def joined(self, others: Sequence[Self]) -> Self:
        return replace(self, weights=np.concatenate([block.weights for block in [self, *others]]))

    def admissible_factors(self, factors: Array) -> Array:
        # A congruence by a diagonal matrix, found by the method of Ruiz.
        sizes = (1 / factors).take(self.triangle.places, axis=1)
        diagonal = np.einsum("ijj->ij", sizes)
        d = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
        for _ in range(_BALANCING_PASSES):
            largest = d * (sizes * d[:, None]).max(axis=2)
            d = d / np.sqrt(np.where(largest > 0, largest, 1.0))
        return np.multiply(*self.triangle.pairs(d))

    def prepared(self, vectors: Array, lines: Array) -> list[_Minors]:
        # The matrices of a program are mostly sparse, and only the rows and columns that hold an entry need turning.
        order = self.triangle.order
        is_used = (vectors != 0).take(self.triangle.places, axis=1).any(axis=2)
        sizes = np.full(len(vectors), order)
        if order > _ALWAYS_FULL:
            sizes = np.minimum(2 ** np.ceil(np.log2(is_used.sum(axis=1))).astype(int), order)
        groups = []
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            for members in np.array_split(
                alike, min(len(alike), 1 + len(alike) * order**2 // _CACHED_ENTRIES)
            ):
                indices = np.argsort(~is_used[members], axis=1, kind="stable")[:, :size]
                places = self.triangle.places[indices[:, :, None], indices[:, None]]
                entries = vectors[members[:, None, None], places] / self.triangle.factors[places]
                groups.append(_Minors(members, lines[members, None], indices, entries))
        return groups

    def rescaled(self, weight: float, reach: float) -> Self:
        return replace(self, weights=weight / reach * self.weights)

    def slacks(self, z: Array, clearance: float, mu: float) -> Slacks:
        eigenvalues, Q = _eigenpairs(self.triangle.matrices(z))
        eigenvalues = np.maximum(eigenvalues, 0) + clearance
        return _MatrixSlacks(
            self, _from_spectrum(eigenvalues, Q), _from_spectrum((mu + self.weights) / eigenvalues, Q)
        )


class _Congruence(Frame):
    """The basis in which a matrix X is QᵀXQ."""

    def __init__(self, triangle: Triangle, Q: Array, compliance: Array) -> None:
        super().__init__(compliance)
        self._triangle = triangle
        self._Q = Q

    def turn(self, vectors: Array, lines: Any = slice(None)) -> Array:
        Q = self._Q[lines]
        return self._triangle.lines(Q.mT @ self._triangle.matrices(vectors) @ Q)

    def turn_segments(self, segments: list[_Minors]) -> Array:
        turned = np.empty((sum(len(group.members) for group in segments), len(self._triangle.rows)))
        for members, lines, indices, entries in segments:
            rows = self._Q[lines, indices]
            turned[members] = self._triangle.lines(rows.mT @ (entries @ rows))
        return turned

    def turn_back(self, vectors: Array) -> Array:
        return self._triangle.lines(self._Q @ self._triangle.matrices(vectors) @ self._Q.mT)


class _MatrixSlacks:
    """Definite matrices S and Λ = −Y, and the R with R⁻¹·S·R⁻ᵀ = Rᵀ·Λ·R = diag(v). The compliance is X ↦ RRᵀ·X·RRᵀ."""

    def __init__(self, block: Semidefinite, S: Array, Lam: Array) -> None:
        self._triangle = block.triangle
        self._weights = block.weights
        self._identity = np.eye(block.triangle.order)
        self.degree = len(S) * block.triangle.order
        self._move_to(S, Lam)

    def _move_to(self, S: Array, Lam: Array) -> None:
        self._S = S
        self._Lam = Lam
        try:
            S_factor, Lam_factor = np.linalg.cholesky([S, Lam])
            U, self._v, Vt = np.linalg.svd(Lam_factor.mT @ S_factor)
        except np.linalg.LinAlgError:
            raise SingularSystem from None  # rounding has put a point on the boundary
        roots = np.sqrt(self._v[:, None])
        self._R = S_factor @ Vt.mT / roots
        self._scalings = np.array([Lam_factor @ U / roots, self._R])  # R⁻ᵀ and R
        self._last: tuple[Change | None, Array] = None, S

    def put(self, y: Array) -> None:
        y[:] = -self._triangle.lines(self._Lam)

    def complementarity(self) -> float:
        return float(np.abs(self._v**2 - self._weights).sum())

    def frame(self) -> Frame:
        Q, singular_values, _ = np.linalg.svd(self._R)
        return _Congruence(self._triangle, Q, np.multiply(*self._triangle.pairs(singular_values**2)))

    def aim(self, mu: float, predictor: Change | None, step: float) -> Array:
        products = (mu + self._weights[:, None]) * self._identity
        if predictor is not None:
            second_order = np.matmul(*self._scaled(predictor))
            products = products - step / 2 * (second_order + second_order.mT)
        over_v = 2 * products / (self._v[:, None] + self._v[:, :, None])
        return self._triangle.lines(self._R @ over_v @ self._R.mT)

    def change(self, z: Array, dy: Array) -> Change:
        return Change(self._triangle.matrices(z) - self._S, self._triangle.matrices(-dy))

    def fastest_fall(self, change: Change) -> float:
        roots = np.sqrt(self._v)
        relative = self._scaled(change) / (roots[:, None] * roots[:, :, None])
        if not np.isfinite(relative).all():
            raise SingularSystem
        return float(-np.linalg.eigvalsh(relative).min())

    def complementarity_after(self, change: Change, step: float) -> float:
        traces = np.einsum("ijk,ijk->i", self._S + step * change.primal, self._Lam + step * change.dual)
        return float(np.abs(traces - self._triangle.order * self._weights[:, 0]).sum())

    def advance(self, change: Change, step: float) -> None:
        self._move_to(self._S + step * change.primal, self._Lam + step * change.dual)

    def _scaled(self, change: Change) -> Array:
        """R⁻¹·ΔS·R⁻ᵀ and Rᵀ·ΔΛ·R."""
        if self._last[0] is not change:
            self._last = change, self._scalings.mT @ np.array(change) @ self._scalings
        return self._last[1]


def _eigenpairs(matrices: Array) -> tuple[Array, Array]:
    if not np.isfinite(matrices).all():
        raise SingularSystem
    return np.linalg.eigh(matrices)


def _from_spectrum(eigenvalues: Array, Q: Array) -> Array:
    return (Q * eigenvalues[:, None]) @ Q.mT
