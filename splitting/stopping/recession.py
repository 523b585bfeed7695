"""Bounds on a block of rows from afar: its slope along a direction, and how far its domain reaches along one.

Each is an array of numbers to be added up, so that the caller sees what cancels. An infinite one is no bound.
"""

from __future__ import annotations

import math

import numpy as np

from .._arrays import TINY, Array, inner, norm, rounding_share
from ..operators import rows
from ..operators.arguments import probe
from ..operators.base import Operator
from ..operators.linear.magnitudes import magnitudes

# A term with no known graph is probed this many times farther out than the run has come, where the run's own
# numbers still show through the rounding. A function is also probed at the root and the square of that.
FAR = 1e11
# A logarithm rises this many times as much again, before it overflows, as it did from the root of that distance.
_FURTHER_RISES = 56
# The entries of a set may be in any units, so each must keep to it within this share of its own size.
_OFF_SET = 1e-9

_NO_BOUND = np.array(math.inf)


def slopes_of_rows(block: rows.RowBlock, d: Array) -> Array:
    """The greatest ⟨u, d⟩ over the elements u of a block with a known graph, at any point."""
    image, sizes = _image_without_rounding(block, d)
    if isinstance(block, rows.Kinks):
        location, least, most, _ = block.table
        counts = (image != 0) & np.isfinite(location)
        return np.where(counts, np.where(image > 0, most, least), 0.0) * image
    if isinstance(block, rows.Norms):
        return block.weight * np.linalg.norm(image, axis=1)
    return np.zeros(0) if _eigenvalues(block, image, sizes).min(initial=0.0) >= -_OFF_SET else _NO_BOUND


def falls_for_ever(block: rows.RowBlock, d: Array) -> bool:
    """Whether it is a barrier that d leads away from. Its slope then tends to zero, but is always less."""
    if not (isinstance(block, rows.SemidefiniteCones) and block.has_barrier):
        return False
    return bool(_eigenvalues(block, *_image_without_rounding(block, d)).max(initial=0.0) > _OFF_SET**0.5)


def _image_without_rounding(block: rows.RowBlock, d: Array) -> tuple[Array, Array]:
    """The block's rows of d, with zero in each that cancels, and their sizes. Rounding would meet infinite slopes."""
    image = d
    sizes = np.abs(d)
    if block.K is not None:
        image = block.K.matvec(d)
        sizes = magnitudes(block.K, sizes)
    return np.where(np.abs(image) <= rounding_share(sizes) * sizes, 0.0, image)[block.picks], sizes[
        block.picks
    ]


def _eigenvalues(cones: rows.RowBlock, lines: Array, sizes: Array) -> Array:
    """Those of each line, in units of its sizes. A matrix also has minus its asymmetry among them."""
    if isinstance(cones, rows.SecondOrderCones):
        least = lines[:, 0] - np.linalg.norm(lines[:, 1:], axis=1)
        return least / np.maximum(sizes.max(axis=1), TINY)
    order = math.isqrt(lines.shape[1])
    roots = np.sqrt(np.maximum(sizes[:, :: order + 1], TINY))
    matrices = np.nan_to_num(lines.reshape(-1, order, order) / (roots[:, None] * roots[:, :, None]))
    return np.append(np.linalg.eigvalsh(matrices), -np.abs(matrices - matrices.mT).max(initial=0.0))


def slope_by_probes(block: rows.Whole, start: Array, x: Array, reach: float, d: Array) -> Array:
    """The greatest ⟨u, d⟩ along the ray from x, which for a monotone G bounds it at every point. The arrays are flat.

    That fails if G grows in proportion to the distance, as a rotation does at right angles to the ray. It
    fails too if G is declared monotone and seen not to be between the start and the probes, as across a pole.
    """
    op = block.weight * block.G
    start, x, d = _rows_at(block, start), _rows_at(block, x), _rows_along(block, d)
    points = [start, x, *(x + FAR**power * reach * d for power in (0.5, 1, 2))]
    at_start, *values = (probe(op, point) for point in points)
    if norm(values[-1]) > FAR**0.75 * norm(values[-2]):  # more than any root of the distance would gain
        return _NO_BOUND
    for point, value in zip(points[1:], values, strict=True):
        sizes = inner(np.abs(value) + np.abs(at_start), np.abs(point - start))
        if op.rho >= 0 and inner(value - at_start, point - start) < -_OFF_SET * sizes:
            return _NO_BOUND
    return np.max([inner(value, d) for value in values])


def slope_by_resolvent(block: rows.Whole, x: Array, reach: float, d: Array, others: float) -> Array:
    """The greatest ⟨u, d⟩ for the elements u far along the ray. One that still rises is taken to go on so.

    `others` is the size of the other terms' slopes.
    """
    G = block.weight * block.G
    z, along = _rows_at(block, x), _rows_along(block, d)
    if not along.any():
        return np.zeros(0)
    if G.rho < 0 or not 0 < others < math.inf:
        return _NO_BOUND
    sizes = _image_without_rounding(block, d)[1].reshape(z.shape)
    allowed = _OFF_SET * (FAR * reach * sizes + np.abs(z)) + 2 * _distances_to_domain(G, z).max()
    if not (_distances_to_domain(G, z + FAR * reach * along) <= allowed).all():
        return _NO_BOUND
    force = others / norm(sizes)
    far = _slope_near(G, z, FAR * reach, along, force)
    if not (G.is_separable and np.isfinite(far).all()):
        return far
    nearer = _slope_near(G, z, FAR**0.5 * reach, along, force)
    return np.append(far, np.maximum(_FURTHER_RISES * (far.flat[0] - nearer.flat[0]), 0.0))


def _slope_near(G: Operator, z: Array, reach: float, d: Array, force: float) -> Array:
    # An element as large as the other terms moves the point by little of its length, yet beyond rounding. But it
    # may move a small entry far. So the work of that move is added to the bound, and the change at a shorter step.
    far = z + reach * d
    long_step = FAR**-0.5 * (norm(far) or 1.0) / force
    short_step = long_step * FAR**-0.25
    if not TINY < short_step < 1 / TINY:
        return _NO_BOUND
    elements = [(far - G.resolvent(far, t)) / t for t in (long_step, short_step)]
    rough, fine = (inner(element, d) for element in elements)
    return np.array([max(rough, fine), abs(fine - rough), short_step * norm(elements[1]) ** 2 / reach])


def _distances_to_domain(G: Operator, z: Array) -> Array:
    """At a vanishing step, a resolvent only moves a point into its domain."""
    return np.abs(G.resolvent(z, TINY) - z)


def _rows_at(block: rows.Whole, x: Array) -> Array:
    image = x if block.K is None else block.K.matvec(x)
    return (image[block.picks] - block.offset).reshape(block.argument_shape)


def _rows_along(block: rows.Whole, d: Array) -> Array:
    return _image_without_rounding(block, d)[0].reshape(block.argument_shape)


def bounded_part(block: rows.RowBlock, v: Array) -> tuple[Array, Array]:
    """What a block with a known graph can take of its multipliers v, and the greatest ⟨that, z⟩ on its domain."""
    if isinstance(block, rows.Kinks):
        location, least, most, softness = block.table
        uppers = np.where(np.isinf(most) & (softness == 0), location, math.inf).min(axis=0, initial=math.inf)
        lowers = np.where(np.isinf(least) & (softness == 0), location, -math.inf).max(
            axis=0, initial=-math.inf
        )
        bounds = np.where(v > 0, uppers, lowers)
        taken = np.where(np.isfinite(bounds), v, 0.0)
        return taken, np.where(taken == 0, 0.0, bounds) * taken
    if isinstance(block, rows.Norms):
        return np.zeros_like(v), np.zeros(0)
    lines = -v
    if isinstance(block, rows.SemidefiniteCones):  # any skew matrix may be added
        order = math.isqrt(v.shape[1])
        lines = (lines + lines.reshape(-1, order, order).mT.reshape(v.shape)) / 2
    is_polar = _eigenvalues(block, lines, np.abs(lines)).min(initial=0.0) >= -_OFF_SET / 100
    return v, (v * block.offset if is_polar else _NO_BOUND)


def support_by_resolvent(G: Operator, z: Array, v: Array) -> Array:
    """The greatest ⟨v, ·⟩ over the domain of G. z is a point that a run has reached."""
    if not v.any():
        return np.zeros(0)
    if G.rho < 0:
        return _NO_BOUND
    # A resolvent from far out along v lands where the domain ends. If it has no end, a resolvent from less far
    # lands elsewhere. A small difference is added to the bound.
    step = 1.0 if G.is_opaque else TINY  # a user's formula may cancel at so short a step
    length = max(norm(z), norm(G.resolvent(z, step))) or 1.0
    near, far = (G.resolvent(z + reach * length / norm(v) * v, step) for reach in (FAR**0.5, FAR))
    gain = abs(inner(v, far - near))
    if gain > _OFF_SET * FAR * length * norm(v):
        return _NO_BOUND
    centre = G.centre(z)
    offset = (
        0.0 if centre is None else inner(np.abs(v), np.abs(centre))
    )  # it cancels, but its rounding counts
    return np.array([inner(v, far), gain, offset, -offset])
