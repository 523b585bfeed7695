"""Users' matrices: dense, scipy sparse, and scipy or pylops linear operators."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array, as_floats, frozen, norm, require_finite
from . import spectrum
from .base import LinearMap, widened
from .differences import Differences
from .recall import recalled, watch_matrix

# A larger dense matrix is borrowed: a copy would double the memory, and can take longer than the solve.
_MOST_COPIED = 500_000
# With more entries than this, a dense product is bound by memory, and it pays to look for zeros to skip.
_LARGE = 100_000
# Picking out the columns that meet nonzeros of x pays if they are fewer than one in so many.
_SPARSITY_FOR_CONTIGUOUS_COLUMNS = 4
_SPARSITY_FOR_STRIDED_COLUMNS = 32
# A diagonal block must have more rows and columns than this to be worth a product of its own.
_LEAST_BLOCK = 50
# About so many entries of a large matrix are watched for changes. A prime spreads them over rows and columns.
_SAMPLE_SIZE = 1009

_IS_KEEPING = ContextVar("is_keeping", default=False)


@contextmanager
def keeping_products() -> Iterator[None]:
    """Within this, a large matrix keeps its last products, for a caller who knows that they will be asked for again."""
    token = _IS_KEEPING.set(True)
    try:
        yield
    finally:
        _IS_KEEPING.reset(token)


def as_linear_map(matrix: Any, name: str) -> LinearMap:
    """Validate `matrix` and wrap it, with `name` in any error."""
    if isinstance(matrix, LinearMap):
        return matrix
    if _is_plain_pylops_matrix(matrix):
        matrix = matrix.A
    if hasattr(matrix, "matvec"):
        wrapped = MatrixFree(matrix, name)
        return Differences.matching(matrix, wrapped) or wrapped
    if not hasattr(matrix, "tocsc"):
        matrix = as_floats(matrix, name)
    return recalled(
        "matrix", matrix, lambda: _stored(matrix, name), lambda stored: watch_matrix(matrix, stored.entries)
    )


def _stored(matrix: Any, name: str) -> Stored:
    entries = _validated_entries(matrix, name)
    if entries.ndim != 2 or 0 in entries.shape:
        message = f"{name} must be a matrix with at least one entry, but its shape is {entries.shape}."
        if entries.ndim == 1 and entries.size:
            message += f" For one row, give [{name}]; for one column, {name}[:, None]."
        raise ValueError(message)
    return Stored(entries)


def _validated_entries(matrix: Any, name: str) -> Any:
    """Finite floating-point entries: a copy, or the user's own array if it is large and contiguous."""
    if hasattr(matrix, "tocsc"):
        return _sparse_copy(matrix, name)
    if matrix.size > _MOST_COPIED and matrix.flags.forc:
        require_finite(matrix, name)
        return matrix
    return frozen(matrix, name)


def _is_plain_pylops_matrix(matrix: Any) -> bool:
    # Derived pylops operators, such as conj() and toreal(), keep a stale `A`.
    pylops = sys.modules.get("pylops")
    return pylops is not None and type(matrix) is pylops.MatrixMult and matrix.A.shape == matrix.shape


def _sparse_copy(matrix: Any, name: str) -> Any:
    from scipy.sparse import csc_array

    if matrix.ndim != 2:
        return matrix  # for the caller to refuse
    entries = csc_array(matrix, copy=True)
    entries.data = as_floats(entries.data, name)
    entries.sum_duplicates()
    require_finite(entries.data, f"The stored data of {name}")
    return entries


def _diagonal_blocks(M: Array) -> list[tuple[slice, slice]]:
    """The rows and columns of large dense blocks outside which M is zero; products then skip those zeros."""
    height, width = M.shape
    blocks = []
    top = left = 0
    while M[top, -1] == 0 and M[-1, left] == 0:
        # The block's first row and column show its extent, if it is dense.
        bottom = height - _trailing_zeros(M[:, left])
        right = width - _trailing_zeros(M[top])
        is_large = bottom - top > _LEAST_BLOCK and right - left > _LEAST_BLOCK
        if not is_large or bottom == height or right == width:
            break
        if M[top:bottom, right:].any() or M[bottom:, left:right].any():
            break
        blocks.append((slice(top, bottom), slice(left, right)))
        top, left = bottom, right
    blocks.append((slice(top, None), slice(left, None)))
    return blocks


def _trailing_zeros(vector: Array) -> int:
    """How many zeros follow the last nonzero entry; none if there is no such entry."""
    return int(np.argmax(vector[::-1] != 0))


def _is_sparse_enough(x: Array, matrix: Array) -> bool:
    """Whether the product is quicker with only the columns that meet nonzeros of x."""
    if matrix.flags.f_contiguous:
        return bool(np.count_nonzero(x) * _SPARSITY_FOR_CONTIGUOUS_COLUMNS < x.size)
    return bool(np.count_nonzero(x) * _SPARSITY_FOR_STRIDED_COLUMNS < x.size)


class Stored(LinearMap):
    """A dense array, or a sparse one in compressed columns."""

    def __init__(self, entries: Any) -> None:
        storage = "dense" if isinstance(entries, np.ndarray) else "sparse"
        super().__init__(entries.shape, entries.dtype, storage)
        self.entries = entries
        self._transpose = entries.T
        self._is_large = storage == "dense" and entries.size > _LARGE
        # The argument and the result of a product, and of one by the adjoint.
        self._kept: dict[bool, tuple[Array, Array]] = {}
        self._blocks = []
        if self._is_large:
            self._blocks = _diagonal_blocks(entries)
            self._first_sample = self._sample().copy()
        self._transposed_blocks = [(columns, rows) for rows, columns in self._blocks]

    def __reduce__(self) -> tuple[Any, ...]:
        # The transpose is a view, which a pickle would store as a second copy.
        self.require_unchanged()
        return Stored, (self.entries,)

    @cached_property
    def moduli(self) -> tuple[Any, Any]:
        """|entries| and its transpose, kept."""
        moduli = abs(self.entries)
        return moduli, moduli.T

    def _sample(self) -> Array:
        odd_stride = (self.entries.size // _SAMPLE_SIZE) | 1
        return self.entries.ravel("K")[::odd_stride]

    def require_unchanged(self) -> None:
        self._kept = {}
        if self._is_large and not np.array_equal(self._first_sample, self._sample()):
            raise ValueError(
                f"The {self} matrix was changed after its operator was built. Build the operator again."
            )

    def matvec(self, x: Array) -> Array:
        if (
            self.storage == "sparse"
        ):  # a dense one may be borrowed and change, and can skip the zeros of x instead
            return self._kept_product(self.entries.dot, x, is_adjoint=False)
        return self._product(self.entries, self._blocks, x)

    def rmatvec(self, y: Array) -> Array:
        return self._kept_product(self._adjoint_product, y, is_adjoint=True)

    def matmat(self, W: Array, *, adjoint: bool = False) -> Array:
        return (self._transpose @ W.conj()).conj() if adjoint else self.entries @ W

    def _kept_product(self, product: Callable[[Array], Array], x: Array, is_adjoint: bool) -> Array:
        kept = self._kept.get(is_adjoint)
        if kept is not None and kept[0].dtype == x.dtype and np.array_equal(kept[0], x):
            return kept[1].copy()
        result = product(x)
        if _IS_KEEPING.get() and self.cost > _LARGE:
            self._kept[is_adjoint] = x.copy(), result.copy()
        return result

    def _adjoint_product(self, y: Array) -> Array:
        if self.dtype.kind == "c":
            return self._product(self._transpose, self._transposed_blocks, y.conj()).conj()
        return self._product(self._transpose, self._transposed_blocks, y)

    def _product(self, matrix: Any, blocks: list[tuple[slice, slice]], x: Array) -> Array:
        """matrix @ x. A large one skips the zeros of x, or else those outside its diagonal `blocks`."""
        if self._is_large and _is_sparse_enough(x, matrix):
            support = np.flatnonzero(x)
            return matrix[:, support].dot(x[support])
        if len(blocks) > 1:
            return np.concatenate([matrix[rows, columns] @ x[columns] for rows, columns in blocks])
        return matrix.dot(x)

    @property
    def cost(self) -> int:
        return int(self.entries.size)

    @property
    def is_readable(self) -> bool:
        return True

    def assemble(self) -> Any:
        self.require_unchanged()  # a report may ask for constants long after the solve
        return widened(self.entries)

    def columns(self, index: Array) -> Any:
        return widened(self.entries[:, index])

    def rows(self, index: Array) -> Any:
        return widened(self.entries[index])

    def block(self, rows: Array, columns: Array) -> Any:
        return widened(self.entries[rows[:, None], columns])

    @cached_property
    def norm(self) -> float:
        bound = super().norm
        if not self.norm_is_estimated:
            return bound
        # ‖M‖² ≤ ‖M‖₁·‖M‖∞, which has no margin and is often tight for a structured matrix.
        sizes = abs(self.assemble())
        return min(bound, math.sqrt(sizes.sum(axis=0).max() * sizes.sum(axis=1).max()))

    @cached_property
    def frame_bound(self) -> float | None:
        if self._is_large and self.shape[0] > 1:
            # Two rows rule out nearly every matrix, without a pass over it.
            first, second = widened(self.entries[:2])
            if abs(np.vdot(first, second)) > self.rounding * norm(first) * norm(second):
                return None
        return super().frame_bound

    @cached_property
    def extremes(self) -> tuple[float, float]:
        low, high = super().extremes
        if self.is_decomposable or self.storage == "sparse":
            return low, high
        # Lanczos cannot tell a singular matrix from an indefinite one; Gershgorin's discs often can.
        hermitian = spectrum.hermitian_part(self.assemble())
        floor, ceiling = spectrum.gershgorin_extremes(hermitian, self.rounding)
        return max(low, floor), min(high, ceiling)


class Selection(Stored):
    """The matrix of this shape with ones on one diagonal, which picks out coordinates or pads them with zeros."""

    yields_precision = True

    def __init__(self, rows: int, columns: int, first_column: int = 0) -> None:
        from scipy.sparse import eye_array

        super().__init__(eye_array(rows, columns, k=first_column, format="csc", dtype=np.float32))


class MatrixFree(LinearMap):
    """A scipy or pylops linear operator."""

    def __init__(self, operator: Any, name: str) -> None:
        self._operator = operator
        self._name = name
        label = np.dtype(getattr(operator, "dtype", float))
        self._is_complex = label.kind == "c"
        rows, columns = map(int, operator.shape)
        # The operator's dtype is only a label, so one product shows what it really returns.
        image = self.matvec(np.ones(columns))
        require_finite(image, f"The product of {name} with a vector of ones")
        dtype = np.dtype(np.complex64 if image.dtype.kind == "c" else np.float32)
        is_single = label in (np.float32, np.complex64)
        wraps_matrix = hasattr(getattr(operator, "A", None), "astype")  # as from scipy's aslinearoperator
        if wraps_matrix and not is_single:
            dtype = np.result_type(dtype, float)
        # Double is the default label, which does not show that the operator holds any data.
        self.yields_precision = not (is_single or wraps_matrix)
        super().__init__((rows, columns), dtype, "free")

    def matvec(self, x: Array) -> Array:
        return self._apply(self._operator.matvec, x)

    def rmatvec(self, y: Array) -> Array:
        try:
            return self._apply(self._operator.rmatvec, y)
        except NotImplementedError:
            raise ValueError(f"{self._name} needs an adjoint here: give the operator an rmatvec.") from None

    def _apply(self, product: Callable[[Array], Any], x: Array) -> Array:
        # pylops writes into arrays of the operator's type or the input's, and either can drop imaginary parts.
        has_complex_input = x.dtype.kind == "c"
        if has_complex_input and not self._is_complex:
            return self._apply(product, x.real.copy()) + 1j * self._apply(product, x.imag.copy())
        if self._is_complex and not has_complex_input:
            x = x + 0j
        return np.asarray(product(x)).reshape(-1)
