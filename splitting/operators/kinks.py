"""The graph of an operator that acts on each coordinate alone, and is monotone and piecewise linear there."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._arrays import Array, Coefficient
from .batches import concatenated

# (z, step) ↦ the resolvent of a separable operator at a flat z. There may be a step for each coordinate.
FlatResolvent: TypeAlias = Callable[[Array, Any], Array]


class Kink(NamedTuple):
    r"""One jump or ramp in the graph of a piecewise linear operator.

    An `Operator` of your own that acts on each coordinate alone may return a list of these from `kinks`, and
    is then their sum. That lets `ProximalNewton` solve with it. On each coordinate, a kink is

    .. math::

        z \mapsto \operatorname{clip}\left( \frac{z - \text{location}}{\text{softness}},
        \text{least}, \text{most} \right).

    At softness zero it jumps from `least` to `most` at `location`. So the subdifferential of the absolute
    value is `Kink(0, -1, 1)`, the bound z ≤ b is `Kink(b, 0, inf)`, and z ↦ a·z is
    `Kink(0, -inf, inf, softness=1/a)`.

    Parameters
    ----------
    location : float or ndarray
        Where the jump is, or where the line of the ramp crosses zero. An array is flat, with an entry for
        each coordinate; so are those below.
    least : float or ndarray
        The value to the left, which may be minus infinity.
    most : float or ndarray
        The value to the right, which may be infinity.
    softness : float or ndarray, default 0
        The reciprocal of the ramp's slope.

    Examples
    --------
    The slope of the penalty max(0, z) jumps from 0 to 1 at zero.

    >>> import numpy as np
    >>> import splitting as sp
    >>> class PositivePart(sp.Operator):
    ...     rho = 0
    ...
    ...     def resolvent(self, x, step):
    ...         return x - np.clip(x, 0, step)
    ...
    ...     def kinks(self):
    ...         return [sp.Kink(location=0, least=0, most=1)]
    >>> problem = sp.MonotoneInclusion(PositivePart(), sp.Identity().shift([3, -2]))
    >>> sp.solve(problem, sp.ProximalNewton()).x.round(4)
    array([ 2., -2.])
    """

    location: Coefficient
    least: Coefficient
    most: Coefficient
    softness: Coefficient = 0.0

    def scaled(self, factor: Coefficient) -> Kink:
        # factor·T, for a positive factor.
        return Kink(self.location, factor * self.least, factor * self.most, self.softness / factor)

    def in_units(self, unit: Coefficient) -> Kink:
        # w ↦ unit·T(unit·w), for a positive unit.
        return Kink(self.location / unit, unit * self.least, unit * self.most, self.softness / unit**2)

    def interval(self, z: Array) -> tuple[Array, Array]:
        # The least and the greatest value at z. Beyond a bound, both are infinite.
        excess = z - self.location
        low = np.where(excess > 0, self.most, self.least)
        high = np.where(excess < 0, self.least, self.most)
        if not np.any(self.softness):
            return low, high
        is_soft = np.greater(self.softness, 0)
        value = np.clip(excess / np.where(is_soft, self.softness, 1.0), self.least, self.most)
        return np.where(is_soft, value, low), np.where(is_soft, value, high)


FLAT = Kink(0.0, 0.0, 0.0)


def interval(kinks: Sequence[Kink], z: Array) -> tuple[Array, Array]:
    """The least and the greatest value of the sum of the kinks at z."""
    first, *others = kinks or [FLAT]
    low, high = first.interval(z)
    for kink in others:
        least, most = kink.interval(z)
        low = low + least
        high = high + most
    return low, high


def domain(kinks: Sequence[Kink], size: int) -> tuple[Array, Array]:
    """The bounds that the kinks put on z."""
    lower = np.full(size, -math.inf)
    upper = np.full(size, math.inf)
    for kink in kinks:
        is_hard = np.equal(kink.softness, 0)
        lower = np.where(is_hard & np.isinf(kink.least), np.maximum(lower, kink.location), lower)
        upper = np.where(is_hard & np.isinf(kink.most), np.minimum(upper, kink.location), upper)
    return lower, upper


def nearest_location(kinks: Sequence[Kink], z: Array) -> Array:
    """For each coordinate, where the nearest kink that bends is; z itself if there is none."""
    nearest = z
    least_distance = np.full(z.shape, math.inf)
    for kink in kinks:
        distance = np.abs(z - kink.location)
        is_nearer = (distance < least_distance) & np.less(kink.least, kink.most)
        nearest = np.where(is_nearer, kink.location, nearest)
        least_distance = np.where(is_nearer, distance, least_distance)
    return nearest


def kinks_side_by_side(lists: Sequence[Sequence[Kink]], sizes: Array) -> list[Kink]:
    """The kinks on a concatenation of vectors, from those on each."""
    return [
        Kink(*(concatenated(values, sizes).astype(float) for values in zip(*kinks, strict=True)))
        for kinks in zip_longest(*lists, fillvalue=FLAT)
    ]


def resolvent_with(kinks: Sequence[Kink], resolvent: FlatResolvent) -> FlatResolvent:
    """The resolvent of T plus the kinks, from that of a separable, monotone T whose domain meets theirs."""
    for kink in kinks:
        resolvent = partial(_resolve_with_kink, kink, resolvent)
    return resolvent


def _resolve_with_kink(kink: Kink, resolvent: FlatResolvent, z: Array, step: Any) -> Array:
    """The answer is on the kink's rising part, unless even its least or its greatest value leads elsewhere."""
    rising = np.broadcast_to(kink.location, z.shape)
    if np.any(kink.softness):
        share = kink.softness / (kink.softness + step)
        is_soft = np.greater(kink.softness, 0)
        centre = np.where(is_soft, kink.location, 0.0)
        steps = np.broadcast_to(np.where(is_soft, share * step, step), z.shape)
        on_slope = resolvent(share * z + (1 - share) * centre, steps)
        rising = np.where(is_soft, on_slope, rising)
    lowest = _resolve_with_constant(kink.most, resolvent, z, step)
    highest = _resolve_with_constant(kink.least, resolvent, z, step)
    return np.minimum(np.maximum(rising, lowest), highest)


def _resolve_with_constant(value: Coefficient, resolvent: FlatResolvent, z: Array, step: Any) -> Coefficient:
    is_finite = np.isfinite(value)
    if not is_finite.any():
        return -value
    return np.where(is_finite, resolvent(z - step * np.where(is_finite, value, 0.0), step), -value)


def flat(values: Coefficient) -> Coefficient:
    if isinstance(values, np.ndarray):
        return values.reshape(-1)
    return values
