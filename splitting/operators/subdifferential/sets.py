"""The normal cones of pyproximal's sets, whose resolvents are projections at any step."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Array, frozen, number
from ...linalg.matrices import to_dense
from ..base import Operator
from ..kinks import Kink
from ..linear import as_linear_map
from ..linear.spectrum import DECOMPOSABLE
from ..linear.stored import Selection
from ..rows import Kinks, RowBlock, SecondOrderCones, one_line
from . import proximal_maps as maps
from .proximal import Proximal, nonnegative, own_prox


def centred_ball(f: Any) -> Operator:
    return _Ball(f, nonnegative(f, "radius"))


class _Ball(Proximal):
    """The normal cone of the x with ‖x‖₂ ≤ radius."""

    def __init__(self, f: Any, radius: float) -> None:
        super().__init__(f, partial(_onto_ball, radius))
        self._radius = radius

    def row_blocks(self, size: int) -> list[RowBlock]:
        if not 0 < self._radius < math.inf:
            return super().row_blocks(size)
        head = -self._radius * np.eye(1, size + 1)
        return [SecondOrderCones(picks=one_line(size + 1), offset=head, K=Selection(size + 1, size, -1))]


def _onto_ball(radius: float, x: Array, step: float) -> Array:
    length = np.linalg.norm(x)
    if length > radius:
        return x * (radius / length)
    return x.copy()


class _Flat(Proximal):
    """The normal cone of the x at which each row of matrix·x is at its kink, or on the side that is allowed."""

    def __init__(self, f: Any, projection: Any, matrix: Array, kink: Kink, *, real: bool = False) -> None:
        super().__init__(f, projection, size=matrix.shape[1], real=real)
        self._matrix = matrix
        self._kink = kink

    def row_blocks(self, size: int) -> list[RowBlock]:
        if np.iscomplexobj(self._matrix) or np.iscomplexobj(self._kink.location):
            return super().row_blocks(size)
        K = as_linear_map(self._matrix, "The rows")
        return [Kinks(picks=np.arange(K.shape[0]), kinks=[self._kink], K=K)]

    def centre(self, x: Array) -> None:
        return None


def half_space(f: Any) -> Operator:
    w = frozen(f.w, "w").reshape(-1)
    b = number(np.asarray(f.b).item(), "b")
    if not w.any():
        raise ValueError("w of HalfSpace is zero, so it defines no half-space.")
    return _Flat(f, partial(_onto_half_space, w, b), w[None], Kink(b, 0.0, math.inf), real=True)


def _onto_half_space(w: Array, b: float, x: Array, step: float) -> Array:
    return x - max(w @ x - b, 0.0) / (w @ w) * w


def affine_set(f: Any) -> Operator:
    M = as_linear_map(f.Op, "Op")
    b = frozen(f.b, "b").reshape(-1)
    if M.shape[0] * M.shape[1] > DECOMPOSABLE**2:
        raise ValueError("Subdifferential refuses an AffineSet this large. Use Box(b, b).compose(Op).")
    matrix = to_dense(M.assemble())
    inverse = np.linalg.pinv(matrix, rtol=M.rounding)
    if np.linalg.norm(matrix @ (inverse @ b) - b) > math.sqrt(M.rounding) * np.linalg.norm(b):
        raise ValueError("This AffineSet is empty: Op·x = b has no solution, so the problem is infeasible.")
    return _Flat(f, partial(_onto_affine_set, matrix, inverse, b), matrix, Kink(b, -math.inf, math.inf))


def _onto_affine_set(matrix: Array, inverse: Array, b: Array, x: Array, step: float) -> Array:
    return x - inverse @ (matrix @ x - b)


def simplex(f: Any) -> Operator:
    dims = (f.n,)
    axis = -1
    if f.dims:
        dims = f.dims
        axis = f.axis
    return Simplices(f, nonnegative(f, "radius"), tuple(dims), axis)


class Simplices(Proximal):
    """The normal cone of the arrays x ≥ 0 whose sums along an axis are all `radius`."""

    def __init__(self, f: Any, radius: float, dims: tuple[int, ...], axis: int) -> None:
        super().__init__(f, partial(_onto_simplices, radius, dims, axis), size=math.prod(dims), real=True)
        self._radius = radius
        self._dims = dims
        self._axis = axis

    def row_blocks(self, size: int) -> list[RowBlock]:
        from scipy.sparse import csr_array

        members = np.arange(size).reshape(self._dims).swapaxes(self._axis, -1)
        starts = np.arange(0, size + 1, members.shape[-1])
        sums = csr_array((np.ones(size), members.reshape(-1), starts))
        totals = Kink(self._radius, -math.inf, math.inf)
        return [
            Kinks(picks=np.arange(size), kinks=[Kink(0.0, -math.inf, 0.0)]),
            Kinks(picks=np.arange(sums.shape[0]), kinks=[totals], K=as_linear_map(sums, "The sums")),
        ]


def _onto_simplices(radius: float, dims: tuple[int, ...], axis: int, x: Array, step: float) -> Array:
    return maps.onto_simplex(x.reshape(dims).swapaxes(axis, -1), radius).swapaxes(axis, -1)


def l1_ball(f: Any, size: int | None) -> Operator:
    return Proximal(f, partial(_onto_l1_ball, nonnegative(f, "radius")), size=size)


def _onto_l1_ball(radius: float, x: Array, step: float) -> Array:
    return maps.onto_l1_ball(x, radius)


def hankel(f: Any) -> Operator:
    return Proximal(f, partial(_on_real_and_imaginary, own_prox(f)), size=math.prod(f.dim))


def _on_real_and_imaginary(prox: Callable[[Array, float], Array], x: Array, step: float) -> Array:
    if np.iscomplexobj(x):
        return prox(x.real, step) + 1j * prox(x.imag, step)
    return prox(x, step)


def l0_ball(f: Any) -> Operator:
    rows = getattr(f, "ndim", 1)
    count = int(nonnegative(f, "radius"))
    return Proximal(f, partial(_onto_l0_ball, rows, count), -math.inf)


def _onto_l0_ball(rows: int, count: int, x: Array, step: float) -> Array:
    return maps.keep_largest_columns(x.reshape(rows, -1), count)
