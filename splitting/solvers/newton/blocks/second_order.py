"""Second-order cones, with the scaling of Nesterov and Todd (1997).

A line (head, tail) has the eigenvalues head ± ‖tail‖, and is in the cone if neither is negative.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...._arrays import Array
from ....linalg.shifted import SingularSystem
from .axial import AxialBlock, AxialFrame, dots, polar
from .base import Change, Frame, Slacks, ratios


@dataclass(frozen=True)
class SecondOrder(AxialBlock):
    """The normal cones of so many cones of one dimension, which is at least 2."""

    shape: tuple[int, int]
    axis_count = 2

    def split(self, w: Array, step: Any) -> tuple[Array, Array]:
        eigenvalues, direction = _spectrum(w)
        z = _from_spectrum(np.maximum(eigenvalues, 0), direction)
        y = _from_spectrum(np.minimum(eigenvalues, 0), direction) / step
        return np.where(eigenvalues[1] >= 0, w, z), y

    def tangent(self, w: Array, step: Any) -> Frame:
        eigenvalues, direction = _spectrum(w)
        lengths = np.maximum(eigenvalues, 0)
        forces = (lengths - eigenvalues) / step
        across = ratios(lengths.sum(axis=0), forces.sum(axis=0))
        return AxialFrame(_axes(direction), list(ratios(lengths, forces)), across)

    def completed(self, y: Array) -> Array:
        return np.hstack([np.minimum(y[:, :1], -polar(y[:, 1:])[0]), y[:, 1:]])

    def joined(self, others: Sequence[Self]) -> Self:
        return replace(self, shape=(sum(block.shape[0] for block in [self, *others]), self.shape[1]))

    def slacks(self, z: Array, clearance: float, mu: float) -> Slacks:
        eigenvalues, direction = _spectrum(z)
        eigenvalues = np.maximum(eigenvalues, 0) + clearance
        return ConeSlacks(_from_spectrum(eigenvalues, direction), _from_spectrum(mu / eigenvalues, direction))


class ConeSlacks:
    """A slack s and a multiplier λ = −y inside each cone, and the W with W·λ = W⁻¹·s = v.

    W is η times the hyperbolic rotation that takes (1, 0) to the point w.
    """

    def __init__(self, s: Array, lam: Array) -> None:
        self.degree = len(s)
        self._move_to(s, lam)

    def _move_to(self, s: Array, lam: Array) -> None:
        self._s = s
        self._lam = lam
        s_size, lam_size = _hyperbolic_length(s), _hyperbolic_length(lam)
        if not (s_size * lam_size).min() > 0:
            raise SingularSystem  # rounding has put a point on the boundary
        w = s / s_size + _mirrored(lam / lam_size)
        self._w = w / np.sqrt(2 + 2 * dots(s, lam) / (s_size * lam_size))
        self._eta = np.sqrt(s_size / lam_size)
        self._v = self._eta * _rotated(self._w, lam)
        self._v_size = np.sqrt(s_size * lam_size)

    def put(self, y: Array) -> None:
        y[:] = -self._lam[:, -y.shape[1] :]

    def complementarity(self) -> float:
        return float(np.vdot(self._s, self._lam))

    def frame(self) -> Frame:
        length, direction = polar(self._w[:, 1:])
        stretch = (self._w[:, :1] + length) ** 2
        across = self._eta**2
        return AxialFrame(_axes(direction), [across * stretch, across / stretch], across)

    def aim(self, mu: float, predictor: Change | None, step: float) -> Array:
        products = np.zeros_like(self._s) if predictor is None else -step * _product(*self._scaled(predictor))
        products[:, 0] += mu
        return self._eta * _rotated(self._w, self._over_v(products))

    def change(self, z: Array, dy: Array) -> Change:
        return Change(z - self._s, -dy)

    def fastest_fall(self, change: Change) -> float:
        # The rotation that takes v to the cone's axis leaves the change's least eigenvalue to decide.
        back = _mirrored(self._v / self._v_size)
        relative = np.concatenate([_rotated(back, scaled) / self._v_size for scaled in self._scaled(change)])
        return float((np.sqrt(dots(relative[:, 1:], relative[:, 1:])) - relative[:, :1]).max())

    def complementarity_after(self, change: Change, step: float) -> float:
        return float(np.vdot(self._s + step * change.primal, self._lam + step * change.dual))

    def advance(self, change: Change, step: float) -> None:
        self._move_to(self._s + step * change.primal, self._lam + step * change.dual)

    def _scaled(self, change: Change) -> tuple[Array, Array]:
        """W⁻¹·Δs and W·Δλ."""
        return _rotated(_mirrored(self._w), change.primal) / self._eta, self._eta * _rotated(
            self._w, change.dual
        )

    def _over_v(self, products: Array) -> Array:
        """The u with v∘u = products."""
        v = self._v
        head = dots(_mirrored(v), products) / self._v_size**2
        return np.concatenate([head, (products[:, 1:] - head * v[:, 1:]) / v[:, :1]], axis=1)


def _spectrum(lines: Array) -> tuple[Array, Array]:
    """The larger and the smaller eigenvalues, as two columns in one array, and the directions of the tails."""
    length, direction = polar(lines[:, 1:])
    return np.array([lines[:, :1] + length, lines[:, :1] - length]), direction


def _from_spectrum(eigenvalues: Array, direction: Array) -> Array:
    larger, smaller = eigenvalues / 2
    return np.concatenate([larger + smaller, (larger - smaller) * direction], axis=1)


def _axes(direction: Array) -> list[Array]:
    """The unit eigenvectors."""
    first = np.concatenate([np.ones((len(direction), 1)), direction], axis=1) / math.sqrt(2)
    return [first, _mirrored(first)]


def _hyperbolic_length(lines: Array) -> Array:
    """The geometric mean of the eigenvalues."""
    length = np.sqrt(dots(lines[:, 1:], lines[:, 1:]))
    return np.sqrt(lines[:, :1] - length) * np.sqrt(lines[:, :1] + length)


def _mirrored(lines: Array) -> Array:
    """(head, −tail), which at a hyperbolic length of 1 is the inverse."""
    mirrored = -lines
    mirrored[:, 0] = lines[:, 0]
    return mirrored


def _product(a: Array, b: Array) -> Array:
    """The cone's own product, a∘b."""
    product = a[:, :1] * b + b[:, :1] * a
    product[:, :1] = dots(a, b)
    return product


def _rotated(w: Array, lines: Array) -> Array:
    """The lines under the hyperbolic rotation that takes (1, 0) to w."""
    head = dots(w, lines)
    rotated = lines + (lines[:, :1] + head) / (1 + w[:, :1]) * w
    rotated[:, :1] = head
    return rotated
