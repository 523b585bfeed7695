"""The quadratic model KᵀDK + diag(shift) of smooth losses on the working set, for the slopes D."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ...linalg.buffers import RowBuffer
from ...linalg.costs import DENSE_SPEED
from ...operators.linear.rescaling import diagonal
from .local import LocalModel
from .losses import Loss
from .submatrix import FACTORED_BEYOND

# A dense model is kept while the slopes have changed by less than this share, on average. A step with it then
# cuts the violation by about that factor, for a small part of the cost of a new one.
_STALE = 0.15
# A round of sparse steps reads each column of the set about this many times.
_COLUMNS_PER_ENTRANT = 100


class Quadratic(NamedTuple):
    """A model on the coordinates `moving` of the set, the slopes that it has, and the work of forming it."""

    model: LocalModel
    moving: Array
    slopes: Array
    work: float


class DenseHessian:
    """Keeps the last model, and borders it with the coordinates that have begun to move since.

    Attributes
    ----------
    columns
        The set's columns of every K, side by side and transposed.
    """

    def __init__(self, losses: list[Loss]) -> None:
        self._losses = losses
        self._buffer = RowBuffer(sum(loss.K.shape[0] for loss in losses))
        self.columns: Any = self._buffer.rows
        self._weighted = RowBuffer(self.columns.shape[1])
        self._last: Quadratic | None = None

    def extend(self, index: Array, new: Array) -> None:
        if new.size:
            self._buffer.append(*(loss.K.columns(new).T for loss in self._losses))
            self.columns = self._buffer.rows

    def forget(self) -> None:
        self._last = None

    def quadratic(self, is_moving: Array, slopes: Array, shift: Array) -> Quadratic:
        last = self._last
        if last is None or np.abs(slopes - last.slopes).sum() > _STALE * slopes.sum():
            self._weighted.clear()
            last = Quadratic(LocalModel(np.zeros((0, 0)), np.zeros(0)), np.zeros(0, np.intp), slopes, 0.0)
        is_new = is_moving.copy()
        is_new[last.moving] = False
        self._last = last._replace(work=0.0)
        if is_new.any():
            self._last = self._bordered(last, np.flatnonzero(is_new), shift)
        return self._last

    def _bordered(self, last: Quadratic, new: Array, shift: Array) -> Quadratic:
        known = len(last.moving)
        added = self._weighted.grow(len(new))
        np.take(self.columns, new, axis=0, out=added, mode="clip")  # with any other mode, NumPy makes a copy
        added *= np.sqrt(last.slopes)
        moving = np.append(last.moving, new)
        weighted = self._weighted.rows
        if len(moving) > FACTORED_BEYOND * weighted.shape[1]:
            scale = np.einsum("ij,ij->i", weighted, weighted) + shift[moving]
            model = LocalModel(
                diagonal(shift[moving]).entries, scale, L=weighted, R=weighted.T, is_symmetric=True
            )
            return Quadratic(model, moving, last.slopes, added.size)
        H = np.empty((known + len(new),) * 2, order="F")
        H[:known, :known] = last.model.H
        H[known:, known:] = added @ added.T + np.diag(shift[new])
        H[known:, :known] = added @ weighted[:known].T
        H[:known, known:] = H[known:, :known].T
        model = LocalModel(H, H.diagonal(), is_symmetric=True)
        work = added.size * (1 + len(H) / DENSE_SPEED)
        return Quadratic(model, moving, last.slopes, work)

    def least_growth(self, size: int) -> int:
        """So many coordinates cost a step about a tenth of what a pass over all `size` columns does."""
        return int(math.sqrt(size * DENSE_SPEED / 10))


class SparseHessian:
    """Keeps the model as its two factors, which cost no more to form than to use. See `DenseHessian`."""

    def __init__(self, losses: list[Loss]) -> None:
        self._losses = losses
        self.columns: Any = np.zeros((0, sum(loss.K.shape[0] for loss in losses)))

    def extend(self, index: Array, new: Array) -> None:
        from scipy import sparse

        self.columns, *others = (loss.K.columns(index).T for loss in self._losses)
        if others:
            self.columns = sparse.hstack([self.columns, *others], format="csr")

    def forget(self) -> None:
        """Nothing is kept."""

    def quadratic(self, is_moving: Array, slopes: Array, shift: Array) -> Quadratic:
        from scipy import sparse

        moving = np.flatnonzero(is_moving)
        columns = self.columns[moving]
        L = sparse.csr_array(
            (columns.data * slopes[columns.indices], columns.indices, columns.indptr), columns.shape
        )
        owners = np.repeat(np.arange(len(moving)), np.diff(columns.indptr))
        scale = np.bincount(owners, columns.data * L.data, len(moving)) + shift[moving]
        model = LocalModel(diagonal(shift[moving]).entries, scale, L=L, R=columns.T, is_symmetric=True)
        return Quadratic(model, moving, slopes, columns.size)

    def least_growth(self, size: int) -> int:
        """So many coordinates cost a few steps about what a pass over all `size` columns does."""
        return size // _COLUMNS_PER_ENTRANT
