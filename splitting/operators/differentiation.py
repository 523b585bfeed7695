"""The derivative of a function with convex components, by differences, to about ten digits in any units.

Each column is the slope of a polynomial through seven points, whose last two terms estimate its error. The move
starts at a share of the coordinate. It is shortened while curvature spoils some entry, and then lengthened while
rounding does. Each entry keeps its best estimate, so the rows may have unlike scales.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, TINY, Array, Coefficient

# The points, as multiples of the move. Their ratios are irrational, so that rounding cannot pass for a straight line.
_ONE_SIDED = np.sqrt([1.0, 2.6, 5.8, 10.1, 15.0, 21.0])
_CENTRAL = np.outer(_ONE_SIDED[:3], [1, -1]).reshape(-1)
# An entry is settled at this relative error, which leaves two digits to spare at the default tol.
_ACCURACY = 1e-10
# With an error above this, an estimate is too poor to show whether the next is worse.
_UNRESOLVED = 1e-2
# The first move, as a share of the coordinate. It settles a logarithm or a modest power at once.
_FIRST_SHARE = 1e-3
# The last terms count this many times, so that the error at a corner covers the whole of its jump.
_SAFETY = 8.0
# The least factor between two moves. Rounding changes by that factor, and curvature by its fourth power.
_RUNG = 8.0
# So many moves in each direction cover the range of floating point upward, and fifty decades downward.
_MOST_RUNGS = 64
# A value that is the same this many times the size of x away does not depend on the coordinate, in any likely units.
_FAR = 1e20


class _Estimate(NamedTuple):
    """Each array has a row for each value of g, and a column for each coordinate that was moved.

    Attributes
    ----------
    slopes
        Zero where the error could explain the whole slope.
    errors
        Relative to the slope and its change over the move; 1 where nothing was learnt.
    is_rounding
        Whether rounding explains the error, so that a shorter move cannot help.
    is_silent
        Whether the value did not change at all.
    """

    slopes: Array
    errors: Array
    is_rounding: Array
    is_silent: Array


def jacobian_by_differences(g: Callable[[Array], Array], x: Array) -> Array:
    """g takes an array that it may change, and returns a flat one. An entry is NaN where it cannot be found."""
    search = _Search(g, x)
    search.shorten()
    search.lengthen()
    return search.slopes


class _Search:
    """The best estimate so far of each entry of g′(x)."""

    def __init__(self, g: Callable[[Array], Array], x: Array) -> None:
        self._g = g
        self._x = x
        self._flat = x.reshape(-1)
        self._value = g(x.copy())
        self._is_defined = np.isfinite(self._value)
        sizes = np.abs(self._flat)
        largest = sizes.max() or 1.0
        self._far = _FAR * max(largest, 1.0)
        self._moves = _FIRST_SHARE * np.where(sizes > 0, np.maximum(sizes, EPS * largest + TINY), largest)

        nodes, changes = self._sample(np.arange(x.size), self._moves)
        # The numbers within g are at least as large as its value, and as its changes over the whole of x.
        secants = np.nan_to_num(np.abs(changes / nodes[:, None]), posinf=0.0).min(axis=0)
        self._rounding = EPS * (np.abs(self._value) + secants @ (sizes / self._moves))
        self._first = _estimate(nodes, changes, self._moves, self._rounding)
        self.slopes = self._first.slopes.copy()
        self._errors = np.where(self._is_defined[:, None], self._first.errors, 0.0)

    def shorten(self) -> None:
        moves = self._moves.copy()
        is_going = (self._errors > _ACCURACY) & ~self._first.is_rounding
        for _ in range(_MOST_RUNGS):
            columns = np.flatnonzero(is_going.any(axis=0))
            if not columns.size:
                return
            moves[columns] /= _RUNG
            best = self._errors[:, columns]
            new = self._try(columns, moves[columns], is_going[:, columns])
            # Seen from afar a bend is a corner, whose error stays the same until the move is within it.
            is_no_worse = (new.errors < 2 * best) | (best > _UNRESOLVED)
            is_going[:, columns] &= is_no_worse & ~new.is_rounding & (new.errors > _ACCURACY)

    def lengthen(self) -> None:
        moves = self._moves.copy()
        latest = self._first.errors.copy()
        # One estimate may look good by chance, so an entry stops only at its second failure to do better.
        failures = np.zeros(latest.shape, int)
        is_going = (self._errors > _ACCURACY) & ~self._independent()
        for _ in range(_MOST_RUNGS):
            columns = np.flatnonzero(is_going.any(axis=0))
            if not columns.size:
                return
            before = latest[:, columns]
            # Halfway, in digits, to the move at which rounding would be small enough.
            least = np.where(is_going[:, columns], before, 1.0).min(axis=0)
            factors = np.maximum(np.sqrt(least / _ACCURACY), _RUNG)
            moves[columns] *= factors
            # The rounding that a shorter move showed is still there, even if this one hides it.
            new = self._try(columns, moves[columns], is_going[:, columns], least_errors=before / factors)
            is_emerging = new.is_silent | (new.is_rounding & (before > _UNRESOLVED))
            failures[:, columns] += ~is_emerging & (new.errors > before / 2)
            latest[:, columns] = new.errors
            is_going &= (failures < 2) & (self._errors > _ACCURACY)

    def _independent(self) -> Array:
        """The entries whose value is the same nearby and far to one side. Being convex, it is flat in between."""
        is_flat = np.zeros_like(self._first.is_silent)
        for j in np.flatnonzero(self._first.is_silent.any(axis=0)).tolist():
            is_flat[:, j] = self._at(j, self._far) == self._value
            if (self._first.is_silent[:, j] & ~is_flat[:, j]).any():
                is_flat[:, j] |= self._at(j, -self._far) == self._value
        return is_flat & self._first.is_silent

    def _try(
        self, columns: Array, moves: Array, is_wanted: Array, least_errors: Coefficient = 0.0
    ) -> _Estimate:
        new = _estimate(*self._sample(columns, moves), moves, self._rounding)
        new = new._replace(errors=np.maximum(new.errors, least_errors))
        slopes, errors = self.slopes[:, columns], self._errors[:, columns]
        is_better = is_wanted & ((new.errors < errors) | np.isnan(slopes))
        self.slopes[:, columns] = np.where(is_better, new.slopes, slopes)
        self._errors[:, columns] = np.where(is_better, new.errors, errors)
        return new

    def _sample(self, columns: Array, moves: Array) -> tuple[Array, Array]:
        """The nodes, as multiples of each move, and the changes in g there. At an edge they lie to one side."""
        offsets, changes = self._changes(columns, np.outer(_CENTRAL, moves))
        is_inside = np.asarray(np.isfinite(changes[:, self._is_defined]).all(axis=1))
        sides = is_inside[::2].all(axis=0) - 1.0 * is_inside[1::2].all(axis=0)
        at_edge = np.flatnonzero(sides)
        if at_edge.size:
            inward = np.outer(_ONE_SIDED, (sides * moves)[at_edge])
            offsets[:, at_edge], changes[:, :, at_edge] = self._changes(columns[at_edge], inward)
        return offsets / moves, changes

    def _changes(self, columns: Array, offsets: Array) -> tuple[Array, Array]:
        """The offsets as floating point can make them, and the changes by node, value and column."""
        start = self._flat[columns]
        offsets = (start + offsets) - start
        values = np.array([[self._at(j, t) for j, t in zip(columns, row, strict=True)] for row in offsets])
        return offsets, (values - self._value).transpose(0, 2, 1)

    def _at(self, j: int, offset: float) -> Array:
        point = self._flat.copy()
        point[j] += offset
        return self._g(point.reshape(self._x.shape))


def _estimate(nodes: Array, changes: Array, moves: Array, rounding: Array) -> _Estimate:
    """Extrapolate the secants to a move of zero, by Newton's divided differences."""
    t = nodes[:, None]
    terms = changes / t
    for k in range(1, len(t)):
        terms[k:] = (terms[k:] - terms[k - 1 : -1]) / (t[k:] - t[:-k])
    terms[1:] *= np.cumprod(-t[:-1], axis=0)
    slopes = terms.sum(axis=0)

    largest = np.abs(changes).max(axis=0)
    irregular = _SAFETY * np.abs(terms[-2:]).sum(axis=0)
    noise = rounding[:, None]
    error = irregular + noise + EPS * largest
    # Where the slope vanishes its change gives a scale, but a long move must not excuse its own error.
    bend = np.minimum(np.abs(terms[1]), noise / EPS)
    is_silent = largest == 0
    errors = np.where(is_silent, 1.0, error / (np.abs(slopes) + bend + error))
    slopes = np.where(np.isfinite(error), np.where(np.abs(slopes) <= error, 0.0, slopes / moves), np.nan)
    # A move that is lost in the rounding of x cannot be shortened.
    is_lost = (np.diff(np.sort(nodes, axis=0), axis=0) == 0).any(axis=0)
    is_rounding = (error <= 2 * _SAFETY * noise) | is_lost
    return _Estimate(slopes, np.nan_to_num(errors, nan=1.0), is_rounding, is_silent)
