"""The test that y ∈ G(z), for any G with a resolvent: then z = J_{tG}(z + t·y) at every step t.

Where that fails by a *gap*, the graph of G passes through (z − gap, y + gap/t). So each row has a scale for its
lengths and one for its forces, and at the step length/force one ratio measures the error in both.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._arrays import EPS, TINY, Array, Coefficient, inverses, like
from ..operators.algebra import in_units
from ..operators.batches import Batch
from .terms import TermAt, means, means_by_part, mixed

# Rows that share a step are tested at steps this far apart, so that each meets one near its own.
_STEP_SPACING = 100.0
# A row with no force is tested at so long a step, and one with no length at its inverse.
_ENDLESS_STEP = 1e30
# An answer may fade away along a chain of rows, and data often hold 1e-16 for zero. So a row on which forces act has
# at least this share of the mean length in its matrix.
_LEAST_ROW_SHARE = 1e-3
# A term that is not even weakly monotone, such as ℓ0, has its elements only at short steps.
_NONMONOTONE_SHARE = 1e-4


def rows_of(at_x: TermAt, gross: Array, rounding: float) -> Iterator[Rows]:
    """The set-valued pieces of a term, given the size of the numbers in each coordinate's balance."""
    term = at_x.term
    if not term.set_valued:
        return
    # The change in a multiplier that some coordinate would notice. One with no force at all notices any.
    noticeable = gross
    if term.composition is not None:
        noticeable = inverses(term.moduli(inverses(gross)))
        if not gross.all():
            noticeable[term.moduli(1.0 * (gross == 0)) > 0] = 0.0
    for piece in term.set_valued:
        yield Rows(at_x, piece, noticeable[piece.where], rounding)


class Rows:
    """The rows of one set-valued piece, which may be many alike parts. The arrays are flat.

    Attributes
    ----------
    spread, centre
        |K||x|, and the point from which G measures Kx.
    lengths, forces
        The scales of z = Kx and of y.
    errors
        For each row, the gap over the length.
    prices
        The forces at which gaps count as work. Rows with no force count next to nothing, and all alike.
    multipliers, pushes
        The size of the true element that the test found near y; and the same, but zero where it is only rounding.
    """

    def __init__(self, at_x: TermAt, piece: Batch, noticeable: Array, rounding: float) -> None:
        self._rounding = rounding
        self._term = at_x.term
        self._piece = piece
        precision = np.result_type(at_x.z, at_x.dual, float)
        self._z = at_x.z[piece.where].astype(precision, copy=False)
        self._y = at_x.elements[piece.where].astype(precision, copy=False)
        self.spread = at_x.spread[piece.where]
        centre = piece.op.centre(self._z.reshape(piece.shape))
        self.centre = self._z if centre is None else centre.reshape(-1)
        self._has_centre = centre is not None

        lengths = self.spread + np.abs(self.centre)
        forces = np.maximum(np.abs(self._y), noticeable)
        has_force = forces > 0
        if self._term.composition is not None:
            least = _LEAST_ROW_SHARE * means_by_part(piece, lengths, forces)
            np.maximum(lengths, least, out=lengths, where=has_force)
        self._units, self._in_own_units = _own_units(piece, lengths, forces)
        if self._units is None:
            self.lengths, self.forces = _usable(piece, lengths, forces)
        else:
            lengths, forces = _usable(piece, lengths / self._units, forces * self._units)
            self.lengths, self.forces = lengths * self._units, forces / self._units

        self.errors, element = self._test(self._y, self.lengths)
        self.prices = self.forces
        self.multipliers = np.abs(element)
        self.pushes = self.multipliers * ((self.multipliers > rounding * self.forces) & has_force)
        if not has_force.all():
            self.prices = np.where(has_force, self.forces, TINY * inverses(self.spread + np.abs(self.centre)))
            self.multipliers = np.where(has_force, self.multipliers, self.errors * self.prices)

    @property
    def force_errors(self) -> Array:
        """The errors as forces, beyond rounding."""
        return np.maximum(self.errors - self._rounding, 0.0) * self.forces

    def gaps(self, work: float) -> Array:
        """The gaps at shorter steps, those at which a row's length times its force is no more than this work."""
        gaps = self.errors * self.lengths
        # A shorter step leaves no larger a gap, so a part that is right to rounding needs no second test.
        is_right = self._piece.by_part(np.maximum, self.errors) <= self._rounding
        if is_right.all() or work == 0:
            return gaps
        lengths = np.minimum(self.lengths, work / self.prices)
        return np.where(self._piece.by_entry(is_right), gaps, self._test(self._y, lengths)[0] * lengths)

    @cached_property
    def penalties(self) -> Array:
        """The pushes that could not be twice as large, as those of a constraint could."""
        if not self.pushes.any():
            return self.pushes
        errors_if_doubled = self._test(2 * self._y, self.lengths)[0] * self.forces
        return np.where(errors_if_doubled > self.pushes / 4, self.pushes, 0.0)

    @property
    def anchor(self) -> Array:
        """The size of the centre, which no distant x enters. A flat set has its point nearest to the origin instead."""
        G = self._piece.op
        if self._has_centre or G.is_opaque:
            return np.abs(self.centre)
        return np.abs(G.resolvent(np.zeros(self._piece.shape, self._z.dtype), TINY)).reshape(-1)

    @cached_property
    def distances(self) -> Array:
        """|z − centre|, which no offset enters; zero for a row that is within its error of the centre."""
        distances = np.abs(self._z - self.centre)
        return distances * (distances > 2 * (self.errors + self._rounding) * self.lengths)

    @property
    def barrier_work(self) -> float:
        """The imbalance, as work, below which a barrier proves that there is a solution; infinite for other terms."""
        margins = self._piece.op.barrier_margin(self._z.reshape(self._piece.shape))
        if margins is None:
            return math.inf
        own_errors = (self.errors + EPS) * self.forces
        spare = np.nan_to_num(margins.reshape(-1), posinf=0.0) - own_errors
        return float(np.fmin.reduce(self.totals(spare * np.abs(self._z - self.centre))))

    def totals(self, values: Array) -> Array:
        """For each part of the piece, the sum over its rows."""
        return self._piece.by_part(np.add, values)

    def mean_forces(self) -> Array | float:
        """|K|ᵀ times the mean multiplier, if these rows are composed and not separable."""
        if self._term.composition is None or self._piece.op.is_separable:
            return 0.0
        return self.as_forces(np.full(self._y.size, means(np.abs(self._y), self.lengths)))

    def as_forces(self, sizes: Array) -> Array:
        """|K|ᵀ·sizes, for a size in each of these rows."""
        return self._term.moduli(self._among_all_rows(sizes), adjoint=True)

    def as_coordinates(self, ratios: Array) -> Array | float:
        """The ratios by coordinate, if these rows are coordinates of x."""
        if self._term.composition is not None:
            return 0.0
        return self._among_all_rows(ratios)

    def _among_all_rows(self, values: Array) -> Array:
        if values.size == self._term.size and isinstance(self._piece.where, slice):
            return values
        placed = np.zeros(self._term.size)
        placed[self._piece.where] = values
        return placed

    def _test(self, y: Array, lengths: Array) -> tuple[Array, Array]:
        piece, units = self._in_own_units, self._units
        if units is None:
            return _test(piece, self._z, y, lengths, self.forces)
        errors, element = _test(piece, self._z / units, y * units, lengths / units, self.forces * units)
        return errors, element / units


def _test(piece: Batch, z: Array, y: Array, lengths: Array, forces: Array) -> tuple[Array, Array]:
    """Each row's largest gap over its length, or over step·force at a longer step; and the element found there."""
    G, _, shape, _ = piece
    own_steps = lengths / forces
    if G.rho == -math.inf:
        own_steps *= _NONMONOTONE_SHARE
    if G.weak_monotonicity:
        own_steps = np.minimum(own_steps, 0.5 / G.weak_monotonicity)
    errors = np.zeros(z.size)
    element = y
    try:
        for step in _steps(piece, own_steps):
            gaps = z - G.resolvent((z + step * y).reshape(shape), like(step, z.reshape(shape))).reshape(-1)
            scales = np.maximum(own_steps, step)
            scales *= forces
            np.maximum(errors, np.divide(np.abs(gaps), scales, out=scales), out=errors)
            gaps /= step
            gaps += y
            np.copyto(gaps, element, where=~(own_steps < _STEP_SPACING * step))
            element = gaps
    except (ArithmeticError, ValueError):  # a scale has overflowed, or a user's linear solve has broken down
        errors[:] = math.inf
    errors[np.isnan(errors)] = math.inf
    return errors, element


def _steps(piece: Batch, own_steps: Array) -> Iterator[Coefficient]:
    """Each row's own step, if all can be taken at once; otherwise a few that come near a part's, longest first."""
    if piece.op.is_separable:
        yield own_steps
        return
    longest = piece.by_part(np.maximum, own_steps)
    last_rungs = np.round(np.log(longest / piece.by_part(np.minimum, own_steps)) / math.log(_STEP_SPACING))
    for rung in range(int(last_rungs.max()) + 1):
        steps = longest / _STEP_SPACING ** np.minimum(rung, last_rungs)
        yield steps.item() if piece.sizes is None else piece.by_entry(steps)


def _own_units(piece: Batch, lengths: Array, forces: Array) -> tuple[Array | None, Batch]:
    """Units that bring each part's steps together, as a cone admits, and the piece in them; or None and the piece."""
    G = piece.op
    if G.is_separable or G.admissible_units(np.ones(lengths.size)) is None:
        return None, piece
    steps = np.divide(*_usable(piece, lengths, forces))
    units = G.admissible_units(np.sqrt(steps / piece.by_entry(piece.by_part(np.maximum, steps))))
    rescaled = None if units is None or (units == 1).all() else in_units(G, units)
    if rescaled is None or not rescaled.has_resolvent:
        return None, piece
    return units, piece._replace(op=rescaled)


def _usable(piece: Batch, lengths: Array, forces: Array) -> tuple[Array, Array]:
    """Positive scales for the rows."""
    lengths, forces = mixed(piece, lengths, forces), mixed(piece, forces, lengths)
    if lengths.all() and forces.all():
        return lengths, forces
    lengths = np.where(lengths > 0, lengths, forces / _ENDLESS_STEP)
    forces = np.where(forces > 0, forces, lengths / _ENDLESS_STEP)
    return np.maximum(lengths, TINY), np.maximum(forces, TINY)
