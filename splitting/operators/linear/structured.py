"""Linear maps kept as products and sums of others, so that no large matrix is formed."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import EPS, Array, norm
from .base import DECOMPOSABLE, LinearMap, to_dense
from .spectrum import exact_extremes
from .stored import Stored, as_linear_map


def _storage(*maps: LinearMap) -> str:
    kinds = {M.storage for M in maps}
    return next(kind for kind in ("free", "dense", "sparse") if kind in kinds)


class Product(LinearMap):
    """The matrix `left @ right`, never formed. Accepted wherever a matrix is."""

    def __init__(self, left: Any, right: Any) -> None:
        self.left, self.right = as_linear_map(left, "left"), as_linear_map(right, "right")
        if self.left.shape[1] != self.right.shape[0]:
            raise ValueError(f"left is {self.left} and right is {self.right}, so they cannot be multiplied.")
        super().__init__(
            (self.left.shape[0], self.right.shape[1]),
            np.result_type(self.left.dtype, self.right.dtype),
            _storage(self.left, self.right),
        )

    def matvec(self, x: Array) -> Array:
        return self.left.matvec(self.right.matvec(x))

    def rmatvec(self, y: Array) -> Array:
        return self.right.rmatvec(self.left.rmatvec(y))

    @property
    def cost(self) -> int:
        return self.left.cost + self.right.cost

    @property
    def leaves(self) -> list[LinearMap]:
        return self.left.leaves + self.right.leaves

    def assemble(self) -> Any:
        return super().assemble() if self.storage == "free" else self.left.assemble() @ self.right.assemble()

    def columns(self, index: Array) -> Any:
        return self.left.assemble() @ self.right.columns(index)

    def rows(self, index: Array) -> Any:
        return self.left.rows(index) @ self.right.assemble()

    @property
    def _is_narrow(self) -> bool:
        """Whether the norm is best found from the two small Gram matrices of the factors."""
        return self.storage == "dense" and self.right.shape[0] <= min(DECOMPOSABLE, min(self.shape) // 2)

    @property
    def norm_is_estimated(self) -> bool:
        return not self._is_narrow and super().norm_is_estimated

    @cached_property
    def _squared_singular_range(self) -> tuple[float, float]:
        if not self._is_narrow:
            return super()._squared_singular_range
        L, R = self.left.assemble(), self.right.assemble()
        values, vectors = np.linalg.eigh(to_dense(L.conj().T @ L))
        root, gram = vectors * np.sqrt(np.maximum(values, 0)), to_dense(R @ R.conj().T)
        scale = float(values[-1] * gram.diagonal().real.max())
        return 0.0, exact_extremes(root.conj().T @ gram @ root, 0.0, scale)[1]

    @cached_property
    def _swapped(self) -> Product | None:
        """right @ left, if that is the smaller matrix."""
        return Product(self.right, self.left) if self.right.shape[0] < self.right.shape[1] else None

    @cached_property
    def solves_directly(self) -> bool:
        if self._swapped is not None and self.storage != "free":
            return self._swapped.solves_directly
        # Even to look at a product of sparse factors is too much if it fills in.
        crowded = self.storage == "sparse" and self.left.cost * self.right.cost > 1e7 * self.right.shape[0]
        return (self.is_decomposable or not crowded) and super().solves_directly

    def _factorise(self, a: float, b: float) -> Callable[[Array], Array]:
        if a == 0 or self._swapped is None or not self.solves_directly:
            return super()._factorise(a, b)
        # Woodbury's identity moves the factorisation to the smaller side.
        solve = self._swapped._factorise(a, b)
        return lambda x: (x - b * self.left.matvec(solve(self.right.matvec(x)))) / a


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
    """The orthogonal projector VVᴴ on the orthonormal columns of `basis`. Accepted wherever a matrix is."""

    def __init__(self, basis: Any) -> None:
        V = as_linear_map(basis, "basis")
        y = np.random.default_rng(0).standard_normal(V.shape[1])
        self._defect = norm(V.rmatvec(V.matvec(y)) - y) / norm(y)
        if self._defect > max(V.rounding, 1e-10):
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

    @property
    def gram_floor(self) -> float:
        return max(0.0, 2 - self.norm) ** 2 if self.right.shape[0] == self.shape[0] else 0.0

    @cached_property
    def extremes(self) -> tuple[float, float]:
        return self.gram_floor, self.norm

    @cached_property
    def frame_bound(self) -> float | None:
        return 1.0 if self.gram_floor else None


class Combination(LinearMap):
    """shift·Id + Σ aᵢMᵢ, for square Mᵢ."""

    def __init__(self, parts: Iterable[tuple[float, LinearMap]], shift: float = 0.0) -> None:
        self.parts: list[tuple[float, LinearMap]] = []
        self.shift = shift
        for a, M in parts:
            if isinstance(M, Combination):
                self.parts += [(a * b, N) for b, N in M.parts]
                self.shift += a * M.shift
            else:
                self.parts.append((a, M))
        maps = [M for _, M in self.parts]
        super().__init__(maps[0].shape, np.result_type(*(M.dtype for M in maps)), _storage(*maps))

    def matvec(self, x: Array) -> Array:
        return sum((a * M.matvec(x) for a, M in self.parts), self.shift * x)

    def rmatvec(self, y: Array) -> Array:
        return sum((a * M.rmatvec(y) for a, M in self.parts), self.shift * y)

    def assemble(self) -> Any:
        if self.storage == "sparse":
            from scipy.sparse import eye_array

            return sum(
                (a * M.assemble() for a, M in self.parts), self.shift * eye_array(self.shape[0])
            ).tocsc()
        return sum((a * to_dense(M.assemble()) for a, M in self.parts), self.shift * np.eye(self.shape[0]))

    @property
    def leaves(self) -> list[LinearMap]:
        return [leaf for _, M in self.parts for leaf in M.leaves]

    @property
    def rounding(self) -> float:
        return max(M.rounding for _, M in self.parts)

    @property
    def magnitude(self) -> float:
        x = np.random.default_rng(0).standard_normal(self.shape[0])
        return abs(self.shift) + sum(abs(a) * norm(M.matvec(x)) for a, M in self.parts) / norm(x)

    @property
    def is_gram(self) -> bool:
        return self.shift >= 0 and all(a >= 0 and M.is_gram for a, M in self.parts)

    @cached_property
    def is_symmetric(self) -> bool:
        return all(M.is_symmetric for _, M in self.parts) or super().is_symmetric

    @property
    def _norm_follows_from_part(self) -> bool:
        return len(self.parts) == 1 and (self.shift == 0 or self.is_gram)

    @property
    def norm_is_estimated(self) -> bool:
        return (
            self.parts[0][1].norm_is_estimated if self._norm_follows_from_part else super().norm_is_estimated
        )

    @cached_property
    def norm(self) -> float:
        if self._norm_follows_from_part:
            return abs(self.parts[0][0]) * self.parts[0][1].norm + self.shift
        return super().norm

    @cached_property
    def extremes(self) -> tuple[float, float]:
        if len(self.parts) > 1 and self.is_decomposable:
            return super().extremes
        ranges = [sorted(a * value for value in M.extremes) for a, M in self.parts]
        low, high = (self.shift + sum(ends) for ends in zip(*ranges, strict=True))
        if low < 0 and len(self.parts) > 1:
            whole = self if self.storage != "sparse" else Stored(self.assemble())
            low = max(low, (super().extremes if whole is self else whole.extremes)[0])
        # The parts' margins must not make a sum that is exactly singular look indefinite.
        margins = 2 * self.shape[0] * EPS * sum(max(-least, greatest) for least, greatest in ranges)
        return (0.0 if -margins <= low < 0 else low), high

    @cached_property
    def solves_directly(self) -> bool:
        if len(self.parts) == 1:
            return self.parts[0][1].solves_directly
        return all(M.solves_directly for _, M in self.parts) and super().solves_directly

    def _factorise(self, a: float, b: float) -> Callable[[Array], Array]:
        if len(self.parts) > 1:
            return super()._factorise(a, b)
        weight, M = self.parts[0]
        return M._factorise(a + b * self.shift, b * weight)


class Skew(LinearMap):
    """(x, y) ↦ (Kᴴy, −Kx), the coupling of a bilinear saddle point."""

    def __init__(self, K: LinearMap) -> None:
        super().__init__((sum(K.shape),) * 2, K.dtype, K.storage)
        self.K, self._gram = K, Gram(K)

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
        return whole if self.storage == "sparse" else whole.toarray()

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

    def _factorise(self, a: float, b: float) -> Callable[[Array], Array]:
        if a == 0:
            return super()._factorise(a, b)
        K, n, schur = self.K, self.K.shape[1], self._gram._factorise(a * a, b * b)

        def solve(right: Array) -> Array:
            x = schur(a * right[:n] - b * K.rmatvec(right[n:]))
            return np.concatenate([x, (right[n:] + b * K.matvec(x)) / a])

        return solve
