"""What every linear map offers: products, safe spectral bounds and shifted solves."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import EPS, Array, norm
from ..._probes import probe_generator
from ...linalg import shifted
from ...linalg.matrices import to_dense
from ...linalg.shifted import Solve
from . import spectrum
from .spectrum import DECOMPOSABLE, hermitian_part

# The largest order at which the norm of a sparse or matrix-free map comes from a dense decomposition. It is
# below DECOMPOSABLE because the products are cheap enough to favour Lanczos.
SMALL = 600
# Up to this order a sparse matrix is read as a dense one, which costs less than scipy's bookkeeping.
_TINY = 100
# So many multiplications take about a millisecond: MMᴴ is formed, rather than probed, if it needs no more.
_CHEAP_PRODUCT = 10**7
# One random product may be small in some row by chance; the greatest of this many is not.
_PROBES = 4
# A sum of n products is allowed this many times n·eps, which covers the few operations that made each entry.
_ROUNDINGS_PER_TERM = 4
# The margin of a Lanczos bound on the squared norm. It shortens a step by only 1%, and takes few products.
_NORM_MARGIN = 0.02
# A squared norm below this may have lost digits to underflow.
_LEAST_SAFE_SQUARE = 1e-290
# MMᴴy must match νy to this many roundings, since a resolvent that relies on it is taken to be exact.
_FRAME_ROUNDINGS = 64
# The largest order at which a dense matrix is factorised. LU costs far less than an eigendecomposition.
_FACTORISABLE = 2 * DECOMPOSABLE


def widened(matrix: Any) -> Any:
    """The matrix in double precision, in which all constants are computed."""
    return matrix.astype(np.result_type(matrix.dtype, float), copy=False)


class Axis(NamedTuple):
    """An axis of `length` points that are `spacing` apart, and `stride` apart in the flat array."""

    length: int
    stride: int
    spacing: float

    def last_points(self, flat: Array) -> Array:
        """A view of the entries at the end of this axis."""
        return flat.reshape(-1, self.length, self.stride)[:, -1]


class LinearMap:
    """A matrix known by its products with flat vectors.

    `storage` is "dense" or "sparse" where the entries can be read, and "free" where they cannot. A subclass
    defines `matvec` and `rmatvec`. All else has a default built on those, to override where structure helps.
    """

    # For a leaf: whether `dtype` is single only so as to leave the precision to the rest of the problem.
    yields_precision = False
    # Whether it is, by construction, the coupling of a bilinear saddle point; or an orthogonal projection.
    is_coupling = False
    is_projection = False

    def __init__(self, shape: tuple[int, int], dtype: np.dtype[Any], storage: str) -> None:
        self.shape = shape
        self.dtype = dtype
        self.storage = storage
        self._solvers: dict[tuple[float, float], Solve] = {}

    def __repr__(self) -> str:
        return f"{self.shape[0]}×{self.shape[1]}"

    def __getstate__(self) -> dict[str, Any]:
        """Everything but the factorisations, and the entries that were assembled for them."""
        state = {**vars(self), "_solvers": {}}
        state.pop("_entries", None)
        return state

    def matvec(self, x: Array) -> Array:
        """Mx."""
        raise NotImplementedError

    def rmatvec(self, y: Array) -> Array:
        """Mᴴy."""
        raise NotImplementedError

    def matmat(self, W: Array, *, adjoint: bool = False) -> Array:
        """MW, or MᴴW."""
        product = self.rmatvec if adjoint else self.matvec
        return np.column_stack([product(column.copy()) for column in W.T])

    def assemble(self) -> Any:
        """The entries in double precision, as a dense or sparse array."""
        width = self.shape[1]
        unit_vectors = (np.eye(1, width, j)[0] for j in range(width))
        return np.column_stack([self.matvec(unit) for unit in unit_vectors])

    def columns(self, index: Array) -> Any:
        """M[:, index], as a dense or sparse array."""
        return self.assemble()[:, index]

    def rows(self, index: Array) -> Any:
        """M[index], as a dense or sparse array."""
        return self.assemble()[index]

    def block(self, rows: Array, columns: Array) -> Any:
        """The entries where these rows and columns meet."""
        return self.rows(rows)[:, columns]

    @cached_property
    def adjoint(self) -> LinearMap:
        """Mᴴ."""
        return Adjoint(self)

    @property
    def rounding(self) -> float:
        """The relative size below which a property of this matrix is taken for rounding error."""
        order = max(self.shape)
        in_arithmetic = _ROUNDINGS_PER_TERM * order * EPS
        if self.storage == "free":
            return in_arithmetic
        # n·eps would be too generous for entries in single precision, where it reaches 1e-3.
        in_entries = 2 * math.sqrt(order) * float(np.finfo(self.dtype).eps)
        return max(in_arithmetic, in_entries)

    @property
    def cost(self) -> int:
        """How many entries a product reads."""
        return self.shape[0] * self.shape[1]

    @property
    def leaves(self) -> list[LinearMap]:
        """The users' maps that this one is made of."""
        return [self]

    def is_same(self, other: LinearMap) -> bool:
        """Whether both are made of the very same maps in the same way. No entry is read."""
        return other is self

    def require_unchanged(self) -> None:
        """Raise a ValueError if a sample of borrowed entries shows that their owner has changed them."""

    def entry_sizes(self) -> Any:
        """For each entry, the size of the numbers that it was formed from, which cancellation can hide."""
        return abs(self.assemble())

    @property
    def is_readable(self) -> bool:
        """Whether `assemble` is cheap at any order."""
        return False

    @property
    def has_cheap_gram(self) -> bool:
        """Whether the smaller of MᴴM and MMᴴ can be formed in no time to speak of."""
        return self.is_readable and min(self.shape) * self.cost <= _CHEAP_PRODUCT

    @property
    def norm_is_estimated(self) -> bool:
        """Whether `norm` comes from the Lanczos method, with its margin, rather than from a decomposition."""
        rows, columns = self.shape
        if self.storage == "free":
            return columns > SMALL or rows * columns > DECOMPOSABLE**2
        if self.storage == "dense":
            return min(rows, columns) > DECOMPOSABLE
        return min(rows, columns) > SMALL

    @property
    def is_decomposable(self) -> bool:
        """Whether a dense eigendecomposition is affordable."""
        return max(self.shape) <= DECOMPOSABLE

    @property
    def is_gram(self) -> bool:
        """Whether the map is Hermitian and positive semidefinite by construction."""
        return False

    @property
    def difference_axes(self) -> list[Axis]:
        """The axes, if the map stacks an array's forward differences along them; otherwise none."""
        return []

    @property
    def _is_wide(self) -> bool:
        return self.shape[0] < self.shape[1]

    def smaller_gram(self) -> Array:
        """MᴴM, or MMᴴ if M is wide, as a dense array."""
        M = self.assemble()
        if self._is_wide:
            return to_dense(M @ M.conj().T)
        return to_dense(M.conj().T @ M)

    def _smaller_gram_product(self, x: Array) -> Array:
        if self._is_wide:
            return self.matvec(self.rmatvec(x))
        return self.rmatvec(self.matvec(x))

    @cached_property
    def squared_singular_range(self) -> tuple[float, float]:
        """Bounds on the least and greatest eigenvalue of `smaller_gram`."""
        if self.norm_is_estimated:
            return spectrum.lanczos_extremes(self._smaller_gram_product, min(self.shape), _NORM_MARGIN)
        return spectrum.eigenvalue_bounds(self.smaller_gram())

    @cached_property
    def norm(self) -> float:
        """An upper bound on the spectral norm."""
        with np.errstate(over="ignore", invalid="ignore"):
            _, square = self.squared_singular_range
        if _LEAST_SAFE_SQUARE < square < math.inf or self.storage == "free":
            return math.sqrt(square)
        # The square has left the range of floating point; the Frobenius norm has not.
        M = self.assemble()
        if isinstance(M, np.ndarray):
            return norm(M)
        return norm(M.data)

    @cached_property
    def gram_floor(self) -> float:
        """A lower bound on the least eigenvalue of MᴴM."""
        if self._is_wide:
            return 0.0
        low, high = self.squared_singular_range
        if self.norm_is_estimated or math.isinf(low):
            return max(0.0, low)
        if spectrum.is_resolved(low, high, self.shape[1], self.rounding):
            return max(0.0, low)

        # The eigenvalue is lost in the rounding of the largest, perhaps only for the units of the columns.
        gram = self.smaller_gram()
        squared_lengths = gram.diagonal().real
        if not squared_lengths.all():
            return 0.0
        low, _ = spectrum.exact_extremes(gram, self.rounding, high, lambda: squared_lengths)
        return max(0.0, low)

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """Bounds on the least and greatest eigenvalue of (M + Mᴴ)/2."""
        return self.extremes_of_whole(assemble_sparse=self.is_readable)

    def extremes_of_whole(self, *, assemble_sparse: bool = True) -> tuple[float, float]:
        """`extremes`, with no regard to the parts. With `assemble_sparse`, a sparse map is read at any order."""
        order = self.shape[0]
        is_sparse = self.storage == "sparse" and order > _TINY
        can_assemble = self.is_decomposable or (is_sparse and assemble_sparse)
        if not can_assemble:
            return spectrum.lanczos_extremes(self._hermitian_product, order, spectrum.LANCZOS_MARGIN)

        M = self.assemble()
        sizes = self.entry_sizes()
        if is_sparse:
            return spectrum.sparse_extremes(hermitian_part(M), spectrum.equilibrate(sizes), self.rounding)
        sizes = to_dense(sizes)
        scales = partial(spectrum.equilibrate, sizes)
        return spectrum.exact_extremes(hermitian_part(to_dense(M)), self.rounding, float(sizes.max()), scales)

    def _hermitian_product(self, x: Array) -> Array:
        return (self.matvec(x) + self.rmatvec(x)) / 2

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether M = Mᴴ up to the rounding of each row; random vectors decide for a map too large to read."""
        order = self.shape[0]
        if order <= _TINY:
            return spectrum.is_hermitian(to_dense(self.assemble()), self.entry_sizes, self.rounding)
        if order <= SMALL or self.is_readable:
            return spectrum.is_hermitian(self.assemble(), self.entry_sizes, self.rounding)
        probes = probe_generator().standard_normal((_PROBES, order))
        images = [self.matvec(x) for x in probes]
        row_sizes = np.abs(images).max(axis=0)
        asymmetry = np.abs(images[0] - self.rmatvec(probes[0]))
        return bool((asymmetry <= self.rounding * row_sizes).all())

    @cached_property
    def frame_bound(self) -> float | None:
        """The ν > 0 with MMᴴ = ν·Id, if there is one.

        One random vector rules out nearly every matrix. The entries confirm the rest, where that is cheap.
        """
        rows, columns = self.shape
        if rows > columns:
            return None
        y = probe_generator().standard_normal(rows)
        x = self.rmatvec(y)
        nu = (norm(x) / norm(y)) ** 2
        if nu == 0:
            return None
        tolerance = min(self.rounding, _FRAME_ROUNDINGS * float(np.finfo(widened(x).dtype).eps))
        if not norm(self.matvec(x) - nu * y) <= tolerance * nu * norm(y):
            return None
        if rows <= SMALL and self.has_cheap_gram:
            defect = np.abs(self.smaller_gram() - nu * np.eye(rows)).max()
            if defect > self.rounding * nu:
                return None
        return nu

    @cached_property
    def _entries(self) -> Any:
        """`assemble`, kept for the factorisations that follow each change of step."""
        return self.assemble()

    @cached_property
    def solves_directly(self) -> bool:
        """Whether `solve` factorises rather than iterates."""
        if self.storage == "free":
            return self.shape[0] <= SMALL
        if self.storage == "sparse" and not self.is_decomposable:
            return shifted.has_little_fill(self._entries)
        return self.shape[0] <= _FACTORISABLE

    def solve(self, a: float, b: float, right: Array) -> Array:
        """Solve (a·Id + b·M)x = right, keeping the latest two factorisations."""
        solver = self._solvers.get((a, b))
        if solver is None:
            solver = self.factorise(a, b)
            # A new dictionary, since another thread may be reading the old one.
            latest = list(self._solvers.items())[-1:]
            self._solvers = dict([*latest, ((a, b), solver)])
        return solver(right)

    def factorise(self, a: float, b: float) -> Solve:
        """A new solver for a·Id + b·M."""
        if self.solves_directly:
            return shifted.direct_solver(self._entries, a, b)
        is_definite = self.is_gram and a >= 0 and b > 0
        return shifted.iterative_solver(lambda x: a * x + b * self.matvec(x), is_definite)


class Adjoint(LinearMap):
    """The conjugate transpose of `base`."""

    def __init__(self, base: LinearMap) -> None:
        super().__init__(base.shape[::-1], base.dtype, base.storage)
        self.base = base
        self.adjoint = base

    def matvec(self, x: Array) -> Array:
        return self.base.rmatvec(x)

    def rmatvec(self, y: Array) -> Array:
        return self.base.matvec(y)

    @property
    def cost(self) -> int:
        return self.base.cost

    @property
    def leaves(self) -> list[LinearMap]:
        return self.base.leaves

    def assemble(self) -> Any:
        return self.base.assemble().conj().T

    def entry_sizes(self) -> Any:
        return self.base.entry_sizes().T

    @property
    def is_readable(self) -> bool:
        return self.base.is_readable

    def columns(self, index: Array) -> Any:
        return self.base.rows(index).conj().T

    def rows(self, index: Array) -> Any:
        return self.base.columns(index).conj().T
