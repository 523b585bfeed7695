"""Operators on Hermitian matrices that act on the eigenvalues, and that a congruence leaves as they are."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Array, Coefficient, Shape, power_of_two
from .lines import OnLines

# Rows that differ in size by more than this would lose over four digits of the small eigenvalues to the large.
_GRADED = 1e4
# Up to this order, LAPACK's divide and conquer, which NumPy calls, is the QR algorithm.
_LARGEST_BY_QR = 25


class Spectral(OnLines):
    """∂f, for a convex f of the eigenvalues with f(DXD) = f(X) + a constant for each positive diagonal D.

    f is infinite on matrices that are not Hermitian, so every skew-Hermitian matrix may be added to a value.
    """

    def new_eigenvalues(self, eigenvalues: Array, steps: Coefficient) -> Array:
        # The resolvent of diagonal matrices, with a line for each. No entry may be negative.
        raise NotImplementedError

    def misfit(self, shape: Shape) -> str | None:
        order = math.isqrt(math.prod(shape))
        if order == 0 or shape not in ((order, order), (order**2,)):
            return f"acts on a square matrix or its flattening, but x has shape {shape}"
        return None

    def resolve_lines(self, lines: Array, steps: Coefficient) -> Array:
        # A run that blows up should end as diverged, not in LAPACK.
        is_finite = np.isfinite(lines).all(axis=1, keepdims=True)
        precise = np.where(is_finite, lines, 0).astype(np.result_type(lines, float), copy=False)
        squares = _hermitian_parts(as_squares(precise))
        eigenvalues, vectors = _eigenpairs(squares)
        new_eigenvalues = self.new_eigenvalues(eigenvalues, steps)
        # As a Gram matrix, each entry of the result is accurate beside its diagonal.
        factors = vectors * np.sqrt(new_eigenvalues)[:, None]
        points = _hermitian_parts(factors @ _adjoints(factors))
        # A matrix that stays must do so exactly, or its rounding would pass for a distance to the cone.
        stays = (new_eigenvalues == eigenvalues).all(axis=1)
        points[stays] = squares[stays]
        return np.where(is_finite, points.reshape(lines.shape), np.nan).astype(lines.dtype, copy=False)

    def units_of_lines(self, units: Array) -> Array:
        return outer_products(power_of_two(np.sqrt(diagonals(as_squares(units)))))


def as_squares(lines: Array) -> Array:
    order = math.isqrt(lines.shape[1])
    return lines.reshape(-1, order, order)


def diagonals(squares: Array) -> Array:
    return squares.diagonal(axis1=1, axis2=2)


def outer_products(vectors: Array) -> Array:
    """The flattened vvᵀ for each line v."""
    return (vectors[:, :, None] * vectors[:, None]).reshape(len(vectors), -1)


def _adjoints(squares: Array) -> Array:
    return squares.conj().swapaxes(1, 2)


def _hermitian_parts(squares: Array) -> Array:
    halves = squares / 2
    return halves + _adjoints(halves)


def _eigenpairs(squares: Array) -> tuple[Array, Array]:
    """Of Hermitian matrices. With the large rows first, the QR algorithm keeps the small eigenvalues' digits."""
    sizes = np.abs(diagonals(squares))
    is_graded = sizes.max(axis=1) / _GRADED > sizes.min(axis=1)
    if not is_graded.any():
        return np.linalg.eigh(squares)
    order = np.argsort(-sizes, axis=1, kind="stable")
    each = np.arange(len(squares))[:, None]
    squares = squares[each[:, None], order[:, :, None], order[:, None]]
    if sizes.shape[1] <= _LARGEST_BY_QR:
        eigenvalues, vectors = np.linalg.eigh(squares)
    else:
        from scipy.linalg import eigh

        drivers = np.where(is_graded, "ev", "evd")
        pairs = [eigh(M, driver=how, check_finite=False) for M, how in zip(squares, drivers, strict=True)]
        eigenvalues, vectors = map(np.array, zip(*pairs, strict=True))
    return eigenvalues, vectors[each, np.argsort(order, axis=1)]
