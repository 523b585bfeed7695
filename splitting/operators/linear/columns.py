"""One matrix applied to each column of another, as for several right-hand sides."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array
from .base import LinearMap


class EachColumn(LinearMap):
    """W ↦ XW for a W of `count` columns, both flattened by rows. That is X ⊗ Id, which is sparse."""

    def __init__(self, X: LinearMap, count: int) -> None:
        storage = "free" if X.storage == "free" else "sparse"
        super().__init__((X.shape[0] * count, X.shape[1] * count), X.dtype, storage)
        self.X = X
        self.count = count
        self.yields_precision = all(leaf.yields_precision for leaf in X.leaves)

    def matvec(self, x: Array) -> Array:
        return self.X.matmat(x.reshape(-1, self.count)).reshape(-1)

    def rmatvec(self, y: Array) -> Array:
        return self.X.matmat(y.reshape(-1, self.count), adjoint=True).reshape(-1)

    @property
    def cost(self) -> int:
        return self.X.cost * self.count

    @property
    def leaves(self) -> list[LinearMap]:
        return [self]

    def is_same(self, other: LinearMap) -> bool:
        return isinstance(other, EachColumn) and other.count == self.count and self.X.is_same(other.X)

    def require_unchanged(self) -> None:
        for M in self.X.leaves:
            M.require_unchanged()

    def assemble(self) -> Any:
        from scipy import sparse

        return sparse.kron(sparse.csc_array(self.X.assemble()), sparse.eye_array(self.count), format="csc")

    def columns(self, index: Array) -> Any:
        from scipy import sparse

        features, targets = np.divmod(index, self.count)
        block = sparse.csc_array(self.X.columns(features))
        rows = block.indices.astype(np.intp) * self.count + np.repeat(targets, np.diff(block.indptr))
        return sparse.csc_array((block.data, rows, block.indptr), shape=(self.shape[0], len(index)))

    @property
    def rounding(self) -> float:
        return self.X.rounding

    @property
    def norm_is_estimated(self) -> bool:
        return self.X.norm_is_estimated

    @cached_property
    def norm(self) -> float:
        return self.X.norm

    @cached_property
    def gram_floor(self) -> float:
        return self.X.gram_floor
