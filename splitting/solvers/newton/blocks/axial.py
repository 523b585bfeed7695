"""The compliance of a round set: one value along each of an axis or two, and another across them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...._arrays import Array
from .base import Block, Frame


class AxialFrame(Frame):
    """Its basis comes from reflections, which take the axes of each line to the first coordinates.

    Attributes
    ----------
    axes, along
        For each axis, its unit vector in each line, and the compliance along it. The axes are orthogonal.
    across
        The compliance in every other direction, as a column.
    """

    def __init__(self, axes: list[Array], along: list[Array], across: Array) -> None:
        self.axes = axes
        self.along = along
        self.across = across

    @cached_property
    def compliance(self) -> Array:  # type: ignore[override]
        others = self.axes[0].shape[1] - len(self.axes)
        return np.concatenate([*self.along, self.across.repeat(others, axis=1)], axis=1)

    @cached_property
    def _mirrors(self) -> list[Array]:
        """Householder's vectors, of length √2."""
        mirrors: list[Array] = []
        for i, axis in enumerate(self.axes):
            normal = _reflected(axis, mirrors).copy()
            normal[:, i] += np.copysign(1.0, normal[:, i])
            mirrors.append(normal / np.sqrt(np.abs(normal[:, i : i + 1])))
        return mirrors

    def turn(self, vectors: Array, lines: Any = slice(None)) -> Array:
        return _reflected(vectors, [mirror[lines] for mirror in self._mirrors])

    def turn_back(self, vectors: Array) -> Array:
        return _reflected(vectors, self._mirrors[::-1])


class AxialBlock(Block):
    """A block whose frames are axial."""

    def even_frame(self, compliance: float) -> Frame:
        column = np.full((self.shape[0], 1), compliance)
        axes = [np.broadcast_to(axis, self.shape) for axis in np.eye(self.axis_count, self.shape[1])]
        return AxialFrame(axes, [column] * self.axis_count, column)


def _reflected(vectors: Array, mirrors: list[Array]) -> Array:
    for mirror in mirrors:
        vectors = vectors - dots(vectors, mirror) * mirror
    return vectors


def dots(a: Array, b: Array) -> Array:
    """The inner product of each pair of lines, as a column."""
    return np.einsum("ij,ij->i", a, b)[:, None]


def polar(vectors: Array) -> tuple[Array, Array]:
    """The length of each line, as a column, and its direction. A line of zeros points along its first coordinate."""
    lengths = np.sqrt(dots(vectors, vectors))
    directions = vectors / np.where(lengths > 0, lengths, 1.0)
    directions[:, :1] += lengths == 0
    return lengths, directions
