"""The general rows of a program, turned to the bases in which the compliances of its blocks are diagonal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array
from ...linalg import matrices
from ...linalg.costs import SMALL_ORDER
from .blocks.base import INACTIVE, Block, Frame

# Turning a line mixes its rows. Beyond this many rows, that fills more than a border of a row or two costs.
_WIDEST_TURNED = 24


class TurnedRows:
    """A matrix whose pattern stays as the frames change. `blocks` have their rows together, and in order.

    Attributes
    ----------
    entry_count
        How many entries it has.
    """

    def __init__(self, general: Any, blocks: Sequence[tuple[Block, Array]]) -> None:
        self._parts: dict[int, _Turned] = {}
        height, width = general.shape
        self._is_fixed = np.ones(height, bool)
        for i, (block, places) in enumerate(blocks):
            if block.is_separable:
                continue
            rows = slice(places[0, 0], places[-1, -1] + 1)
            entries = _Entries(general[rows], block.shape)
            if block.axis_count and block.shape[1] > _WIDEST_TURNED and sum(general.shape) > SMALL_ORDER:
                self._parts[i] = part = _Bordered(block, entries, rows, height)
                height = part.outputs.stop
            else:
                self._parts[i] = _Turned(block, entries, rows)
                self._is_fixed[rows] = False
        self.shape = height, width
        self._fixed = matrices.triplets(general, self._is_fixed)
        self.entry_count = len(self._fixed.value) + sum(part.entry_count for part in self._parts.values())
        self.is_full = matrices.is_full(self.entry_count, math.prod(self.shape))

    @cached_property
    def _sparse(self) -> tuple[Any, Array]:
        """The pattern in compressed rows, and where each of its entries is among those that `matrix` lists."""
        from scipy.sparse import csr_array

        positions = [
            (self._fixed.row, self._fixed.column),
            *(part.positions() for part in self._parts.values()),
        ]
        rows, columns = (np.concatenate(each, axis=None) for each in zip(*positions, strict=True))
        pattern = csr_array((np.arange(1.0, len(rows) + 1), (rows, columns)), self.shape)
        return pattern, pattern.data.astype(np.intp) - 1

    @property
    def pattern(self) -> Any:
        return self._sparse[0]

    @cached_property
    def _dense(self) -> Array:
        matrix = np.zeros(self.shape, order="F")
        matrix[self._fixed.row, self._fixed.column] = self._fixed.value
        return matrix

    def matrix(self, frames: Sequence[Frame], as_dense: bool) -> Any:
        values = [part.values(frames[i]) for i, part in self._parts.items()]
        if as_dense:
            matrix = self._dense.copy(order="F")
            for part, its_values in zip(self._parts.values(), values, strict=True):
                part.put(its_values, matrix)
            return matrix
        pattern, order = self._sparse
        data = np.concatenate([self._fixed.value, *values], axis=None)[order]
        return type(pattern)((data, pattern.indices, pattern.indptr), self.shape)

    def compliance(self, frames: Sequence[Frame], diagonal: Array) -> Array:
        compliance = self._extended(diagonal)
        for i, part in self._parts.items():
            part.add_compliance(frames[i], compliance)
        return compliance

    def turn(self, frames: Sequence[Frame], vector: Array) -> Array:
        turned = self._extended(vector)
        for i, part in self._parts.items():
            part.turn(frames[i], turned)
        return turned

    def turn_back(self, frames: Sequence[Frame], turned: Array) -> Array:
        vector = turned.copy()
        for i, part in self._parts.items():
            part.turn_back(frames[i], vector)
        return vector[: len(self._is_fixed)]

    def _extended(self, vector: Array) -> Array:
        return np.concatenate([vector, np.zeros(self.shape[0] - len(vector))])


class _Entries:
    """The entries of a block's rows, by *segment*: the part of one column that lies in one line.

    Attributes
    ----------
    lines, columns
        Those of each segment that is not zero.
    segment, row, value
        For each entry: its segment, its row within the block, and its value.
    """

    def __init__(self, matrix: Any, shape: tuple[int, int]) -> None:
        self.shape = shape
        self.row, column, self.value = matrices.triplets(matrix)
        keys, self.segment = np.unique(self.row // shape[1] * matrix.shape[1] + column, return_inverse=True)
        self.lines, self.columns = np.divmod(keys, matrix.shape[1])


class _Turned:
    """A block whose `rows` give way to the turned ones, its `outputs`. Those come in `width` for each line."""

    def __init__(self, block: Block, entries: _Entries, rows: slice) -> None:
        self._block = block
        self._entries = entries
        self._rows = self.outputs = rows
        self._width = entries.shape[1]

    @property
    def entry_count(self) -> int:
        return len(self._entries.lines) * self._width

    def positions(self) -> tuple[Array, Array]:
        """The row and the column of each of the `values`."""
        rows = self.outputs.start + self._width * self._entries.lines[:, None] + np.arange(self._width)
        return rows, self._entries.columns.repeat(self._width)

    def put(self, values: Array, matrix: Array) -> None:
        """Write them in a dense matrix that is stored by columns."""
        by_line = matrix.T[:, self.outputs].reshape(matrix.shape[1], -1, self._width)  # a view
        by_line[self._entries.columns, self._entries.lines] = values

    @cached_property
    def _segments(self) -> Any:
        entries = self._entries
        segments = np.zeros((len(entries.lines), self._width))
        segments[entries.segment, entries.row % self._width] = entries.value
        return self._block.prepared(segments, entries.lines)

    def values(self, frame: Any) -> Array:
        return frame.turn_segments(self._segments)

    def add_compliance(self, frame: Any, compliance: Array) -> None:
        compliance[self._rows] += frame.compliance.reshape(-1)

    def turn(self, frame: Any, vector: Array) -> None:
        vector[self._rows] = frame.turn(self._lines_of(vector)).reshape(-1)

    def turn_back(self, frame: Any, vector: Array) -> None:
        vector[self._rows] = frame.turn_back(self._lines_of(vector)).reshape(-1)

    def _lines_of(self, vector: Array) -> Array:
        return vector[self._rows].reshape(self._entries.shape)


class _Bordered(_Turned):
    """A block of wide lines with axes. Its rows stay, with the compliance across the axes.

    A further row along each axis makes up the difference in stiffness there, which may be negative.
    """

    def __init__(self, block: Block, entries: _Entries, rows: slice, first_output: int) -> None:
        super().__init__(block, entries, rows)
        self._width = block.axis_count
        self.outputs = slice(first_output, first_output + self._width * entries.shape[0])

    def values(self, frame: Any) -> Array:
        entries = self._entries
        values = np.zeros((len(entries.lines), self._width))
        for i, axis in enumerate(frame.axes):
            values[:, i] = np.bincount(
                entries.segment, axis.reshape(-1)[entries.row] * entries.value, len(values)
            )
        return values

    def add_compliance(self, frame: Any, compliance: Array) -> None:
        lines = self._lines_of(compliance)  # a view
        stiffness = np.zeros((len(lines), self._width))
        for i, along in enumerate(frame.along):
            stiffness[:, i : i + 1] = 1 / (along + lines[:, :1]) - 1 / (frame.across + lines[:, :1])
        lines += frame.across
        compliance[self.outputs] = 1 / np.where(stiffness == 0, 1 / INACTIVE, stiffness).reshape(-1)

    def turn(self, frame: Any, vector: Array) -> None:
        outputs = vector[self.outputs].reshape(-1, self._width)  # a view
        for i, axis in enumerate(frame.axes):
            outputs[:, i] = (axis * self._lines_of(vector)).sum(axis=1)

    def turn_back(self, frame: Any, vector: Array) -> None:
        outputs = vector[self.outputs].reshape(-1, self._width)
        for i, axis in enumerate(frame.axes):
            vector[self._rows] += (outputs[:, i : i + 1] * axis).reshape(-1)
