"""Units for the coordinates of x, estimated from products alone, in which the terms treat them alike."""

from __future__ import annotations

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from ..._arrays import Array
from ...operators.arguments import probe
from ...operators.base import Operator
from ...operators.linear import LinearMap
from ...operators.linear.rescaling import rescaled
from ..machinery.dual import Dual

# Coordinates whose stiffness differs by less than this are left as they are: estimates are that rough, and
# a problem in like units loses more by rescaling than it gains.
_TOLERATED_SPREAD = 100.0
# Once rescaling has begun, it goes on to this spread.
_FINAL_SPREAD = 4.0
# Each pass about halves the logarithm of the spread, so these bring even 1e100 down to that.
_MOST_PASSES = 8
# A saturated loss suggests units beyond this or its inverse, whose squares would overflow.
_LARGEST_UNIT = 1e120
# Rows are measured more exactly, and rescaling them costs the theorem nothing.
_TOLERATED_ROW_SPREAD = 10.0

# Kept for as long as the term is, since a solver asks for them at each change of its step.
_EVEN_ROWS: WeakKeyDictionary[Dual, tuple[Array, LinearMap] | None] = WeakKeyDictionary()


def estimate_units(terms: Sequence[Dual], x: Array) -> Array:
    """Sinkhorn's balancing of the moduli of the terms' derivatives at x. The units are all 1 if it is needless."""
    units = np.ones(x.shape)
    allowed_spread = _TOLERATED_SPREAD
    has_cones = any(has_own_units(term, x) for term in terms)
    if has_cones:
        allowed_spread = _FINAL_SPREAD  # no Newton steps will make up for what is left
    for _ in range(_MOST_PASSES):
        stiffness = _stiffness(terms, x, units)
        is_coupled = stiffness > 0
        if not is_coupled.any() or stiffness.max() <= allowed_spread * stiffness[is_coupled].min():
            break
        units[is_coupled] /= np.sqrt(_normalised(stiffness)[is_coupled])
        allowed_spread = _FINAL_SPREAD
    if has_cones:
        units = _admissible(terms, x, units, is_coupled)
    elif not is_coupled.all():
        # Nothing ties these coordinates to the others, so their own costs are all that gives them a unit.
        costs = units * sum(np.abs(probe(term.term, x)) for term in terms if term.term.is_single_valued)
        has_only_a_cost = ~is_coupled & (costs > 0) & np.isfinite(costs)
        units[has_only_a_cost] /= _normalised(costs)[has_only_a_cost]
    is_plausible = ((units > 1 / _LARGEST_UNIT) & (units < _LARGEST_UNIT)).all()
    return units if is_plausible else np.ones(x.shape)


def estimate_row_factors(term: Dual, units: Array, *, beside_cones: bool = False) -> Array:
    """Factors that give the rows of a composed term one length; 1 if that is needless or impossible.

    A cone's rows get a length near 1, and so do those `beside_cones`, so that one penalty suits them all.
    """
    if term.K is None or term.term.is_single_valued:
        return np.ones(())
    row_units = own_units(term, units)
    if row_units is not None:
        return 1 / row_units
    if term.kinks is None:
        return np.ones(())
    lengths = term.image_sizes(units)
    if beside_cones:
        return 1 / np.where(lengths > 0, lengths, 1.0)
    lengths = _normalised(lengths)
    lengths = np.where(lengths > 0, lengths, 1.0)
    if lengths.max() > _TOLERATED_ROW_SPREAD * lengths.min():
        return 1 / lengths
    return np.ones(())


def with_even_rows(term: Dual) -> tuple[Array, LinearMap] | None:
    """The factors of a composed term's rows in the user's units, and K times them; None if they are even already."""
    if term not in _EVEN_ROWS:
        assert term.K is not None
        factors = estimate_row_factors(term, np.ones(term.K.shape[1])).reshape(-1)
        _EVEN_ROWS[term] = None if factors.size == 1 else (factors, rescaled(term.K, factors, None))
    return _EVEN_ROWS[term]


def has_own_units(term: Dual, x: Array) -> bool:
    """Whether the term is set-valued, and not separable, but admits some changes of units, as a cone does."""
    size = x.size
    if term.K is not None:
        size = term.K.shape[0]
    return not term.term.is_single_valued and _admitted(term.G, np.broadcast_to(1.0, size)) is not None


def own_units(term: Dual, units: Array) -> Array | None:
    """The admissible units of a set-valued term's own point, given those of x; None if it has none."""
    if not has_own_units(term, units):
        return None
    if term.K is None:
        return _admitted(term.G, units)
    lengths = term.image_sizes(units)
    # A row of zeros takes the unit of the shortest row, and so has no say in that of its cone.
    shortest = min(lengths[lengths > 0], default=1.0)
    return _admitted(term.G, np.maximum(lengths, shortest))


def _admitted(op: Operator, units: Array) -> Array | None:
    """The operator's admissible units, in the shape of these."""
    admissible = op.admissible_units(units.reshape(-1))
    if admissible is None:
        return None
    return admissible.reshape(units.shape)


def _admissible(terms: Sequence[Dual], x: Array, units: Array, is_coupled: Array) -> Array:
    """The nearest units that the terms on x itself admit, once each coordinate that nothing ties has its own."""
    sizes = _sizes_of_their_own(terms, x)
    has_size = ~is_coupled & (sizes > 0) & np.isfinite(sizes)
    if is_coupled.any():
        sizes = _normalised(np.where(has_size, sizes, 0.0))
    units = np.where(has_size, sizes, units)
    for term in terms:
        admissible = own_units(term, units)
        if term.K is None and admissible is not None:
            units = admissible
    return units


def _sizes_of_their_own(terms: Sequence[Dual], x: Array) -> Array:
    """For each coordinate, the value that it is fixed at, or else the change that would cost one."""
    costs = np.zeros(x.size)
    fixed = np.zeros(x.size)
    for summand in (summand for term in terms for summand in term.term.summands()):
        if summand.is_single_valued:
            costs += np.abs(probe(summand, x)).reshape(-1)
            continue
        for location, least, most, _ in summand.kinks() or ():
            costs += np.nan_to_num(np.abs(most), posinf=0.0)
            fixed += np.where(np.isinf(least) & np.isinf(most), np.abs(location), 0.0)
    return np.where(fixed > 0, fixed, 1 / np.where(costs > 0, costs, np.inf)).reshape(x.shape)


def _stiffness(terms: Sequence[Dual], x: Array, units: Array) -> Array:
    """For each coordinate, the sum of its entries in the scaled derivatives and in the normalised rows."""
    curvature = np.zeros(x.shape)
    coupling = np.zeros(x.shape)
    for term in terms:
        if term.term.is_single_valued:
            curvature += term.term.variation(x, units)
        elif term.K is not None:
            row_lengths = own_units(term, units)
            if row_lengths is None:
                row_lengths = term.image_sizes(units)
            row_factors = 1 / np.where(row_lengths > 0, row_lengths, np.inf)
            coupling += term.pulled_back_sizes(row_factors, x)
    return _normalised(units * curvature) + _normalised(units * coupling)


def _normalised(sizes: Array) -> Array:
    """The sizes over the geometric mean of those that are positive and finite."""
    usable = sizes[(sizes > 0) & np.isfinite(sizes)]
    if not usable.size:
        return np.zeros_like(sizes)
    return sizes / np.exp(np.log(usable).mean())
