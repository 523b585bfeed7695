"""Linear maps kept as products and sums of others, so that no large matrix is formed."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import EPS, Array, norm
from ..._probes import probe_generator
from ...linalg.matrices import to_dense
from ...linalg.shifted import Solve
from .base import DECOMPOSABLE, SMALL, LinearMap
from .spectrum import eigenvalue_bounds, is_resolved
from .stored import as_linear_map

# A product of sparse factors that would have more entries than this is not formed, even to judge its fill.
_MOST_PRODUCT_ENTRIES = 1e7
# A basis may always miss orthonormality by this much, as one from an iterative method does.
_ORTHONORMALITY_TOLERANCE = 1e-10


def _common_storage(*maps: LinearMap) -> str:
    """The storage of a sum or a product of these maps."""
    kinds = {M.storage for M in maps}
    if "free" in kinds:
        return "free"
    if "dense" in kinds:
        return "dense"
    return "sparse"


class Product(LinearMap):
    r"""The product of two matrices, kept as its factors.

    .. math::

        x \mapsto L(Rx).

    It stands for `left @ right` without forming it, which saves memory and time for a large matrix of low
    rank. It is a matrix rather than an operator, and is accepted wherever a matrix is.

    Parameters
    ----------
    left, right : matrix
        The factors L and R: dense, scipy sparse, or scipy or pylops linear operators.

    Raises
    ------
    ValueError
        If `left` has not as many columns as `right` has rows.

    See Also
    --------
    Projector : The product of an orthonormal basis and its transpose.

    Examples
    --------
    A 1000×1000 matrix of ones, held in 2000 numbers:

    >>> import numpy as np
    >>> import splitting as sp
    >>> ones = sp.Product(np.ones((1000, 1)), np.ones((1, 1000)))
    >>> sp.Affine(ones)(np.full(1000, 2.0))[:3]
    array([2000., 2000., 2000.])
    """

    def __init__(self, left: Any, right: Any) -> None:
        self.left = as_linear_map(left, "left")
        self.right = as_linear_map(right, "right")
        if self.left.shape[1] != self.right.shape[0]:
            raise ValueError(f"left is {self.left} and right is {self.right}, so they cannot be multiplied.")
        super().__init__(
            (self.left.shape[0], self.right.shape[1]),
            np.result_type(self.left.dtype, self.right.dtype),
            _common_storage(self.left, self.right),
        )

    def matvec(self, x: Array) -> Array:
        return self.left.matvec(self.right.matvec(x))

    def rmatvec(self, y: Array) -> Array:
        return self.right.rmatvec(self.left.rmatvec(y))

    @property
    def cost(self) -> int:
        return self.left.cost + self.right.cost

    @property
    def magnitude(self) -> float:
        # Kept for programs written against the first release. It was the size of numbers that had cancelled in
        # a sum of matrices, and so zero for a product. `entry_sizes` has taken its place.
        return 0.0

    @property
    def leaves(self) -> list[LinearMap]:
        return self.left.leaves + self.right.leaves

    def is_same(self, other: LinearMap) -> bool:
        if not isinstance(other, Product) or type(other) is not type(self):
            return False
        return self.left.is_same(other.left) and self.right.is_same(other.right)

    def assemble(self) -> Any:
        if self.storage == "free":
            return super().assemble()
        return self.left.assemble() @ self.right.assemble()

    def entry_sizes(self) -> Any:
        if self.storage == "free":
            return super().entry_sizes()
        return self.left.entry_sizes() @ self.right.entry_sizes()

    def columns(self, index: Array) -> Any:
        return self.left.assemble() @ self.right.columns(index)

    def rows(self, index: Array) -> Any:
        return self.left.rows(index) @ self.right.assemble()

    @property
    def inner_size(self) -> int:
        # The dimension that the factors share, which bounds the rank.
        return self.right.shape[0]

    @property
    def _has_low_rank(self) -> bool:
        """Whether the norm is best found from the two small Gram matrices of the factors."""
        return self.storage == "dense" and self.inner_size <= min(DECOMPOSABLE, min(self.shape) // 2)

    @property
    def norm_is_estimated(self) -> bool:
        return not self._has_low_rank and super().norm_is_estimated

    @cached_property
    def squared_singular_range(self) -> tuple[float, float]:
        if not self._has_low_rank:
            return super().squared_singular_range
        # With LᴴL = SSᴴ, the squared norm of LR is the greatest eigenvalue of Sᴴ·RRᴴ·S.
        L = self.left.assemble()
        R = self.right.assemble()
        values, vectors = np.linalg.eigh(to_dense(L.conj().T @ L))
        S = vectors * np.sqrt(np.maximum(values, 0))
        right_gram = to_dense(R @ R.conj().T)
        scale = float(values[-1] * right_gram.diagonal().real.max())
        _, high = eigenvalue_bounds(S.conj().T @ right_gram @ S, scale)
        # Each entry of the Gram matrices is a long sum, with a rounding of its own.
        return 0.0, high * (1 + max(self.shape) * EPS)

    @cached_property
    def gram_floor(self) -> float:
        if self.inner_size < self.shape[1]:
            return 0.0  # the rank is below the number of columns
        return super().gram_floor

    @cached_property
    def _swapped(self) -> Product | None:
        """right @ left, if that is the smaller matrix."""
        if self.inner_size < self.shape[1]:
            return Product(self.right, self.left)
        return None

    @cached_property
    def solves_directly(self) -> bool:
        if self._swapped is not None and self.storage != "free":
            return self._swapped.solves_directly
        if self.storage == "sparse" and not self.is_decomposable:
            expected_entries = self.left.cost * self.right.cost / self.inner_size
            if expected_entries > _MOST_PRODUCT_ENTRIES:
                return False
        return super().solves_directly

    def factorise(self, a: float, b: float) -> Solve:
        if a == 0 or self._swapped is None or not self.solves_directly:
            return super().factorise(a, b)
        # Woodbury's identity moves the factorisation to the smaller side:
        # (a + b·LR)⁻¹ = (Id − b·L(a + b·RL)⁻¹R)/a.
        solve_swapped = self._swapped.factorise(a, b)
        return lambda x: (x - b * self.left.matvec(solve_swapped(self.right.matvec(x)))) / a


class Gram(Product):
    """KᴴK."""

    def __init__(self, K: LinearMap) -> None:
        super().__init__(K.adjoint, K)

    @property
    def is_gram(self) -> bool:
        return True

    @property
    def norm_is_estimated(self) -> bool:
        return self.right.norm_is_estimated

    @cached_property
    def is_symmetric(self) -> bool:
        return True

    @cached_property
    def norm(self) -> float:
        return self.right.norm**2

    @cached_property
    def extremes(self) -> tuple[float, float]:
        return self.right.gram_floor, self.norm


class Projector(Gram):
    r"""The matrix that projects on a subspace, kept as a basis of that subspace.

    .. math::

        P = V V^{\mathsf H}.

    It is a matrix rather than an operator, and is accepted wherever a matrix is.

    Parameters
    ----------
    basis : matrix
        The matrix V, whose orthonormal columns span the subspace.

    Raises
    ------
    ValueError
        If the columns are not orthonormal.

    See Also
    --------
    Product : Any product of two matrices.

    Examples
    --------
    >>> import splitting as sp
    >>> P = sp.Projector([[0.6], [0.8]])
    >>> sp.Affine(P)([5, 0]).round(4)
    array([1.8, 2.4])
    """

    is_projection = True

    def __init__(self, basis: Any) -> None:
        V = as_linear_map(basis, "basis")
        self._defect = _orthonormality_defect(V)
        if self._defect > max(V.rounding, _ORTHONORMALITY_TOLERANCE):
            raise ValueError(
                f"The columns of basis must be orthonormal, but they miss by {self._defect:.1e}."
            )
        super().__init__(V.adjoint)

    @property
    def norm_is_estimated(self) -> bool:
        return False

    @cached_property
    def norm(self) -> float:
        return 1 + self._defect * self.shape[0]

    def entry_sizes(self) -> Any:
        # A computed basis is accurate beside the length of its columns, not entry by entry.
        return _identity(self.shape[0], self.storage)

    @cached_property
    def gram_floor(self) -> float:
        if self.inner_size != self.shape[0]:
            return 0.0
        # A full basis gives the identity, with eigenvalues as far below 1 as `norm` may be above it.
        return max(0.0, 2 - self.norm) ** 2

    @cached_property
    def extremes(self) -> tuple[float, float]:
        return self.gram_floor, self.norm

    @cached_property
    def frame_bound(self) -> float | None:
        if self.gram_floor == 0:
            return None
        return 1.0


def _orthonormality_defect(V: LinearMap) -> float:
    """The root mean square of the singular values of VᴴV − Id: from the entries if cheap, else from a probe."""
    rows, columns = V.shape
    if columns <= min(rows, SMALL) and V.has_cheap_gram:
        return norm(V.smaller_gram() - np.eye(columns)) / math.sqrt(columns)
    y = probe_generator().standard_normal(columns)
    return norm(V.rmatvec(V.matvec(y)) - y) / norm(y)


def _identity(order: int, storage: str) -> Any:
    if storage != "sparse":
        return np.eye(order)
    from scipy.sparse import eye_array

    return eye_array(order, format="csc")


class Combination(LinearMap):
    """shift·Id + Σ aᵢMᵢ, for square Mᵢ."""

    def __init__(self, parts: Iterable[tuple[float, LinearMap]], shift: float = 0.0) -> None:
        self.parts: list[tuple[float, LinearMap]] = []
        self.shift = shift
        for weight, M in parts:
            if isinstance(M, Combination):
                self.parts += [(weight * inner_weight, part) for inner_weight, part in M.parts]
                self.shift += weight * M.shift
            else:
                self.parts.append((weight, M))
        maps = [M for _, M in self.parts]
        dtype = np.result_type(*(M.dtype for M in maps))
        super().__init__(maps[0].shape, dtype, _common_storage(*maps))

    def matvec(self, x: Array) -> Array:
        return sum((weight * M.matvec(x) for weight, M in self.parts), self.shift * x)

    def rmatvec(self, y: Array) -> Array:
        return sum((weight * M.rmatvec(y) for weight, M in self.parts), self.shift * y)

    def assemble(self) -> Any:
        return self._shifted_sum(self.shift, (weight * M.assemble() for weight, M in self.parts))

    def entry_sizes(self) -> Any:
        return self._shifted_sum(abs(self.shift), (abs(weight) * M.entry_sizes() for weight, M in self.parts))

    def _shifted_sum(self, shift: float, matrices: Iterable[Any]) -> Any:
        """shift·Id + Σ matrices, in this map's storage."""
        diagonal = shift * _identity(self.shape[0], self.storage)
        if self.storage == "sparse":
            return sum(matrices, diagonal).tocsc()
        return sum(map(to_dense, matrices), diagonal)

    @property
    def is_readable(self) -> bool:
        return self.storage == "sparse" and all(M.is_readable for _, M in self.parts)

    @property
    def leaves(self) -> list[LinearMap]:
        return [leaf for _, M in self.parts for leaf in M.leaves]

    @property
    def rounding(self) -> float:
        return max(M.rounding for _, M in self.parts)

    @property
    def is_gram(self) -> bool:
        return self.shift >= 0 and all(weight >= 0 and M.is_gram for weight, M in self.parts)

    @cached_property
    def is_symmetric(self) -> bool:
        return all(M.is_symmetric for _, M in self.parts) or super().is_symmetric

    @property
    def _norm_follows_from_part(self) -> bool:
        return len(self.parts) == 1 and (self.shift == 0 or self.is_gram)

    @property
    def norm_is_estimated(self) -> bool:
        if self._norm_follows_from_part:
            _, M = self.parts[0]
            return M.norm_is_estimated
        return super().norm_is_estimated

    @cached_property
    def norm(self) -> float:
        if self._norm_follows_from_part:
            weight, M = self.parts[0]
            return abs(weight) * M.norm + self.shift
        return super().norm

    @cached_property
    def extremes(self) -> tuple[float, float]:
        if len(self.parts) == 1 or not self.is_decomposable:
            return self._extremes_from_parts()
        low, high = self.extremes_of_whole()
        if self.is_gram:
            low = max(low, self.shift)
        return low, high

    def _extremes_from_parts(self) -> tuple[float, float]:
        """Weyl's bounds, the sums of those of the parts; improved from the whole if the lower is negative."""
        order = self.shape[0]
        ranges = [sorted(weight * end for end in M.extremes) for weight, M in self.parts]
        low = self.shift + sum(least for least, _ in ranges)
        high = self.shift + sum(greatest for _, greatest in ranges)
        if low >= 0:
            return low, high

        # The lower ends may cancel exactly, but for rounding.
        noise = 2 * order * EPS * sum(abs(least) for least, _ in ranges)
        if -low <= noise < math.inf:
            return 0.0, high

        # Or the parts' margins may make a singular sum look indefinite. Only the whole can tell.
        size = sum(max(-least, greatest) for least, greatest in ranges)
        shift_opposes_parts = self.shift * (low - self.shift) < 0
        shift_cancels = shift_opposes_parts and not is_resolved(low, size, order, self.rounding)
        if len(self.parts) > 1 or shift_cancels:
            whole_low, _ = self.extremes_of_whole()
            low = max(low, whole_low)
        return low, high

    @cached_property
    def solves_directly(self) -> bool:
        if not all(M.solves_directly for _, M in self.parts):
            return False
        return len(self.parts) == 1 or super().solves_directly

    def factorise(self, a: float, b: float) -> Solve:
        if len(self.parts) > 1:
            return super().factorise(a, b)
        weight, M = self.parts[0]
        return M.factorise(a + b * self.shift, b * weight)


class Skew(LinearMap):
    """(x, y) ↦ (Kᴴy, −Kx), the coupling of a bilinear saddle point."""

    is_coupling = True

    def __init__(self, K: LinearMap) -> None:
        order = sum(K.shape)
        super().__init__((order, order), K.dtype, K.storage)
        self.K = K
        self._gram = Gram(K)

    def matvec(self, x: Array) -> Array:
        n = self.K.shape[1]
        return np.concatenate([self.K.rmatvec(x[n:]), -self.K.matvec(x[:n])])

    def rmatvec(self, y: Array) -> Array:
        return -self.matvec(y)

    @property
    def leaves(self) -> list[LinearMap]:
        return self.K.leaves

    def assemble(self) -> Any:
        from scipy.sparse import block_array

        K = self.K.assemble()
        whole = block_array([[None, K.conj().T], [-K, None]], format="csc")
        if self.storage == "sparse":
            return whole
        return whole.toarray()

    @property
    def norm_is_estimated(self) -> bool:
        return self.K.norm_is_estimated

    @cached_property
    def norm(self) -> float:
        return self.K.norm

    @cached_property
    def extremes(self) -> tuple[float, float]:
        return 0.0, 0.0

    @cached_property
    def solves_directly(self) -> bool:
        return self._gram.solves_directly

    def factorise(self, a: float, b: float) -> Solve:
        if a == 0:
            return super().factorise(a, b)
        # Eliminating y from a·x + b·Kᴴy = f and a·y − b·Kx = g leaves (a² + b²·KᴴK)x = a·f − b·Kᴴg.
        K = self.K
        n = K.shape[1]
        solve_schur = self._gram.factorise(a * a, b * b)

        def solve(right: Array) -> Array:
            f, g = right[:n], right[n:]
            x = solve_schur(a * f - b * K.rmatvec(g))
            y = (g + b * K.matvec(x)) / a
            return np.concatenate([x, y])

        return solve
