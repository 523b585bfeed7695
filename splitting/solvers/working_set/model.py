"""A piecewise affine operator: its value everywhere, and its entries on the working set."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._arrays import Array, norm
from ...linalg.cholesky import Cholesky
from ...linalg.costs import MOST_ENTRIES
from ...linalg.matrices import to_dense
from ...operators.linear import Gram, LinearMap, Product
from ...operators.linear.rescaling import diagonal
from ...operators.piecewise import PiecewiseAffine, Ramp
from .local import Effort, LocalModel, Outcome, WatchedRows
from .submatrix import FACTORED_BEYOND, Submatrix
from .terms import Term

# Concave ramps need not be modelled, so their rows get only this share of the entries that a matrix may have.
_CONCAVE_SHARE = 0.25
# A row within this share of its range from a bound may well cross it during a round.
_NEAR_BOUND = 0.2
# A block with this many entries for each coordinate of x takes a small part of the time of a full product.
_ENTRIES_PER_COORDINATE = 0.5
# Steps on a face need the block and save most of the sweeps, so without groups it is formed for longer.
_FACTORED_BEYOND_WITH_FACES = 3


class Model:
    """A piecewise affine operator, whose entries on the working set are each computed once.

    Its `LocalModel` takes every ramp as unclipped, and corrects that on the watched rows: those at or near a
    bound. Most rows never get there, and so cost nothing.

    Attributes
    ----------
    index
        The coordinates of the working set, in the order in which they entered.
    contains
        For every coordinate, whether it is in the set.
    curvature
        For every coordinate, a measure of it; zero outside the set.
    computes_entries
        Whether a new entry takes a dense inner product, rather than a look-up.
    least_growth
        How many coordinates may always enter in a round, since they cost little beside it.
    cost
        How many entries a product reads.
    """

    _local: LocalModel

    def __init__(self, form: PiecewiseAffine, size: int) -> None:
        self._form = form
        self._is_sparse = not form.ramps and all(M.storage == "sparse" for M in form.maps)
        limit = self._factored_beyond()
        self._matrices = [(a, Submatrix(M, square=True, factored_beyond=limit)) for a, M in form.matrices]
        self._all_ramps = [_WatchedRamp(ramp, size) for ramp in form.ramps]
        self._modelled_ramps = self._all_ramps
        self.index = np.zeros(0, np.intp)
        self.contains = np.zeros(size, bool)
        self.computes_entries = any(isinstance(M, Product) and M.storage == "dense" for M in form.maps)
        self.curvature = np.zeros(size)
        self.cost = sum(M.cost for M in form.maps)
        self.least_growth = int(math.sqrt(_ENTRIES_PER_COORDINATE * size))
        self._forget_linear_part()

    def _factored_beyond(self) -> float:
        form = self._form
        if not self._is_sparse and (len(form.matrices) != 1 or form.ramps):
            return math.inf
        if any(penalty.groups is not None for penalty in form.penalties):
            return FACTORED_BEYOND
        return _FACTORED_BEYOND_WITH_FACES

    def _forget_linear_part(self) -> None:
        self._linear_part: dict[str, Any] = {}
        self._cholesky = Cholesky()

    def adopt(self, form: PiecewiseAffine) -> bool:
        """Become the model of another form, with the set and its blocks, if that has the same matrices."""
        old = self._form
        if len(form.matrices) != len(old.matrices) or len(form.ramps) != len(old.ramps):
            return False
        if not all(map(_are_same, _all_maps(form), _all_maps(old))):
            return False
        self._form = form
        self._matrices = [
            (a, block) for (a, _), (_, block) in zip(form.matrices, self._matrices, strict=True)
        ]
        for watched, ramp in zip(self._all_ramps, form.ramps, strict=True):
            watched.adopt(ramp)
        if _factors(form) != _factors(old) or not np.array_equal(form.shift, old.shift):
            self._forget_linear_part()
        return True

    @property
    def is_affine(self) -> bool:
        """If so, `solve` does not depend on the last evaluation, and a value from elsewhere serves as well."""
        return not self._form.ramps

    def value_on_set(self, x: Array) -> Array:
        """The value of an affine model on the set, at an x that is zero outside it. It takes no full product."""
        total = (self._form.shift * x + self._form.offset)[self.index]
        for a, matrix in self._matrices:
            total += a * matrix.block_times(x[self.index])
        return total

    def __call__(self, x: Array) -> Array:
        """The value on all the coordinates. Each ramp keeps its Kx, from which `extend` chooses rows."""
        is_supported_on_set = np.count_nonzero(x) == np.count_nonzero(x[self.index])
        total = self._form.shift * x + self._form.offset
        if x.any():
            for a, matrix in self._matrices:
                total += a * matrix.times(x, is_supported_on_set)
        for ramp in self._all_ramps:
            total += ramp(x, is_supported_on_set)
        return total

    def extend(self, new: Array, *, thorough: bool) -> bool:
        """Add coordinates, and watch the rows that the last value calls for, or all if `thorough`.

        Returns False if the blocks would be too large to pay.
        """
        size = len(self.index) + len(new)
        new_rows = {ramp: ramp.rows_to_watch(new, thorough) for ramp in self._modelled_ramps}
        row_count = sum(len(ramp.K.rows) + len(rows) for ramp, rows in new_rows.items())
        drops_ramps = self._should_drop_ramps(size, row_count)
        if drops_ramps:
            self._modelled_ramps = []
            row_count = 0
        width = max(size, row_count)
        if self._matrices and all(matrix.block is None for _, matrix in self._matrices):
            width = max(matrix.depth for _, matrix in self._matrices)
        is_too_large = not self._is_sparse and size * width > MOST_ENTRIES
        if size == 0 or is_too_large:
            return False

        self.index = np.concatenate([self.index, new])
        self.contains[new] = True
        is_averaged = bool(self._all_ramps) and not self._modelled_ramps
        for ramp in self._all_ramps:
            ramp.extend(ramp.own_rows(new) if is_averaged else new_rows[ramp], new)
        if new.size or is_averaged or not self._linear_part:
            self._linear_part = self._extended_linear_part(new)
        self._local = LocalModel(
            **self._linear_part,
            rows=self._watched_rows(),
            is_symmetric=self._is_symmetric,
            cholesky=self._cholesky,
        )
        self.curvature[self.index] = self._local.scale
        return True

    def solve(self, term: Term, x: Array, value: Array, effort: Effort) -> Outcome:
        """Solve on the set, from the last point that was evaluated."""
        outcome = term.on(self.index, x).solve(self._local, x[self.index], value[self.index], effort)
        whole = x.copy()
        whole[self.index] = outcome.x
        return outcome._replace(x=whole)

    @property
    def _is_symmetric(self) -> bool:
        form = self._form
        is_gram = all(a >= 0 and M.is_gram for a, M in form.matrices)
        return is_gram and not form.ramps and bool(np.all(form.shift >= 0))

    def _should_drop_ramps(self, size: int, row_count: int) -> bool:
        """Whether the ramps are concave and bend on too many rows, and are better replaced by their mean slope."""
        ramps = self._modelled_ramps
        entries_per_row = max([size, *(ramp.K.depth for ramp in ramps)])
        is_too_large = row_count * entries_per_row > _CONCAVE_SHARE * MOST_ENTRIES
        return is_too_large and all(ramp.gain < 0 for ramp in ramps)

    def _watched_rows(self) -> WatchedRows:
        blocks = [to_dense(ramp.K.block).T for ramp in self._modelled_ramps]
        K = np.ascontiguousarray(np.hstack([np.zeros((len(self.index), 0)), *blocks]))
        tables = [ramp.watched_rows() for ramp in self._modelled_ramps]
        return WatchedRows(K, *np.hstack([np.zeros((4, 0)), *tables]))

    def _extended_linear_part(self, new: Array) -> dict[str, Any]:
        """H, the scale, and for a sparse model L and R."""
        for _, matrix in self._matrices:
            matrix.extend(new, new)
        shift = np.broadcast_to(self._form.shift, self.contains.shape)[self.index]
        scale = np.maximum(shift, 0.0)
        for a, matrix in self._matrices:
            scale = scale + abs(a) * matrix.scale()
        if self._is_sparse:
            return {"scale": scale, **self._sparse_matrices(shift)}
        for a, matrix in self._matrices:
            if matrix.block is None:  # only a lone matrix is kept as dense factors
                L, R = matrix.factors
                return {"scale": scale, "H": diagonal(shift).entries, "L": L if a == 1 else a * L, "R": R}
        blocks = [(a, to_dense(matrix.block)) for a, matrix in self._matrices]
        grams = [(ramp.gain, ramp.gram()) for ramp in self._modelled_ramps]
        if not grams:
            grams = [(ramp.gain, ramp.mean_jacobian()) for ramp in self._all_ramps]
        # A concave ramp may be clipped, and then lends no room for longer steps.
        scale += sum(gain * gram.diagonal() for gain, gram in grams if gain > 0)
        return {"scale": scale, "H": _dense_sum(shift, blocks + grams)}

    def _sparse_matrices(self, shift: Array) -> dict[str, Any]:
        """H from the blocks that are stored, and L and R from those that are kept as factors."""
        from scipy import sparse

        H = sparse.diags_array(shift, format="csc")
        lefts = []
        rights = []
        for a, matrix in self._matrices:
            if matrix.block is None:
                left, right = matrix.factors
                lefts.append(a * left)
                rights.append(right)
            else:
                H = H + a * matrix.block
        if not lefts:
            return {"H": H.tocsc()}
        return {
            "H": H.tocsc(),
            "L": sparse.hstack(lefts, format="csr"),
            "R": sparse.vstack(rights, format="csc"),
        }


def _all_maps(form: PiecewiseAffine) -> list[LinearMap | None]:
    return [*(M for _, M in form.matrices), *(ramp.K for ramp in form.ramps)]


def _are_same(M: LinearMap | None, other: LinearMap | None) -> bool:
    if M is None or other is None:
        return M is other
    return M.is_same(other)


def _factors(form: PiecewiseAffine) -> list[float]:
    return [a for a, _ in form.matrices] + [ramp.gain for ramp in form.ramps]


def _dense_sum(shift: Array, terms: list[tuple[float, Array]]) -> Array:
    """diag(shift) + Σ a·block, stored by columns."""
    if not terms:
        return np.diag(shift).T
    (a, first), *others = terms
    if a == 1 and not others and not shift.any():
        return first  # nothing will change it, so it needs no copy
    total = np.multiply(a, first, order="F")
    for a, block in others:
        total += a * block
    total[np.diag_indices(len(shift))] += shift
    return total


class _WatchedRamp:
    """x ↦ gain·Kᵀclip(Kx, lower, upper). `K` holds the block of the watched rows and the working set's columns."""

    def __init__(self, ramp: Ramp, size: int) -> None:
        self.K = Submatrix(ramp.K, square=False)
        self._map = ramp.K
        self._is_projection = ramp.K is None or ramp.K.is_projection
        self._gram: Submatrix | None = None
        row_count = size
        if ramp.K is not None:
            row_count = ramp.K.shape[0]
            if not self._is_projection:
                self._gram = Submatrix(Gram(ramp.K), square=True)
        self._is_square = row_count == size
        self._x = np.zeros(size)
        self._z = np.zeros(row_count)
        self.adopt(ramp)

    def adopt(self, ramp: Ramp) -> None:
        """Take the gain and the bounds of a ramp with the same K."""
        self.gain = ramp.gain
        self._lower = np.broadcast_to(ramp.lower, self._z.size)
        self._upper = np.broadcast_to(ramp.upper, self._z.size)

    def __call__(self, x: Array, is_supported_on_set: bool) -> Array:
        self._x = x
        z = self._z = self._image(x, is_supported_on_set)
        clipped = np.minimum(np.maximum(z, self._lower), self._upper)
        if self._map is None:
            return self.gain * clipped
        if not self._is_projection:
            return self.gain * self._map.rmatvec(clipped)
        # P·clip(z) = z − P·overshoot(z), and the overshoot is sparse, or none at all.
        if (z == clipped).all():
            return self.gain * z
        return self.gain * (z - self._map.matvec(z - clipped))

    def _image(self, x: Array, is_supported_on_set: bool) -> Array:
        if not x.any():
            return np.zeros_like(self._z)
        return self.K.times(x, is_supported_on_set)

    def extend(self, rows: Array, new: Array) -> None:
        """Watch these rows too, as the coordinates `new` enter."""
        self.K.extend(rows, new)
        if self._gram is not None:
            self._gram.extend(new, new)

    def own_rows(self, new: Array) -> Array:
        """The least that must be watched for `gram` to be known."""
        if self._gram is not None:
            return new[:0]
        return np.setdiff1d(new, self.K.rows)

    def mean_jacobian(self) -> Array:
        """An estimate of KᵀDK on the set, where D marks the rows that are not clipped, that reads no row.

        D is taken as its mean. Along the last x, whose large entries of Kx are the clipped ones, the mean is
        weighted by their squares, which is exact.
        """
        is_inside = (self._z > self._lower) & (self._z < self._upper)
        gram = self.gram()
        if self._map is None:
            return gram * is_inside[self.K.columns]
        share = is_inside.mean()
        x = self._x[self.K.columns]
        image = gram @ x
        square = x @ image
        if not square > 0:
            return share * gram
        share_along_x = norm(self._z[is_inside]) ** 2 / norm(self._z) ** 2
        return share * gram + np.outer((share_along_x - share) / square * image, image)

    def gram(self) -> Array:
        """KᵀK on the working set."""
        if self._gram is not None:
            return to_dense(self._gram.block)
        # A projection is its own Gram matrix, and the rows of the working set are all watched.
        order = np.argsort(self.K.rows)
        rows_of_set = order[np.searchsorted(self.K.rows, self.K.columns, sorter=order)]
        return to_dense(self.K.block).T[:, rows_of_set].T

    def rows_to_watch(self, new: Array, thorough: bool) -> Array:
        """The rows that are not watched yet, and should be once the coordinates `new` have entered."""
        room = np.minimum(self._z - self._lower, self._upper - self._z)
        is_wanted = room <= _NEAR_BOUND * (self._upper - self._lower)
        if thorough or not self._is_square:
            is_wanted[:] = True
        else:
            is_wanted[new] = True  # the entries of Kx that the new coordinates are likeliest to move
        is_wanted[self.K.rows] = False
        return np.flatnonzero(is_wanted)

    def watched_rows(self) -> Array:
        """z, the gain and the two bounds on the watched rows, stacked."""
        rows = self.K.rows
        return np.stack([self._z[rows], np.full(len(rows), self.gain), self._lower[rows], self._upper[rows]])
