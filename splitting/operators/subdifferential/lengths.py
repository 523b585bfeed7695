"""The sum of the lengths of a matrix's columns, which is the norm in isotropic total variation."""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..arguments import validated
from ..base import Operator
from ..immutable import Immutable
from ..rows import Norms, RowBlock
from .proximal_maps import shrink_columns


class Lengths(Immutable):
    """The subdifferential of weight·Σ‖column‖₂, x being read as `rows` rows. Reports show it by `name`."""

    rho = 0.0
    is_subdifferential = True

    def __init__(self, rows: int, weight: float, name: str) -> None:
        super().__init__()
        self._norms = rows, weight
        self._name = name

    def __repr__(self) -> str:
        return self._name

    @validated
    def resolvent(self, x: Array, step: float) -> Array:
        rows, weight = self._norms
        if x.size % rows:
            raise ValueError(f"L21(ndim={rows}) needs a multiple of {rows} entries, but x has {x.size}.")
        return shrink_columns(x.reshape(rows, -1), step * weight).reshape(x.shape)

    def row_blocks(self, size: int) -> list[RowBlock]:
        rows, weight = self._norms
        if weight == 0:
            return []
        return [Norms(picks=np.arange(size).reshape(rows, -1).T, weight=weight)]

    def scaled(self, factor: float) -> Operator | None:
        if factor <= 0:
            return None
        rows, weight = self._norms
        return Lengths(rows, factor * weight, f"{factor:g}·{self._name}")
