"""The part of `verify` for a constraint g(x) ≤ 0: a chord that lies below g, or a slope that is not its jacobian's."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from .._arrays import EPS, Array
from ..conditions import Condition
from .inequalities import Inequalities, NoValueError
from .linear.base import to_dense

# Gives a random point, and the scale at which it was drawn.
Draw: TypeAlias = Callable[[], tuple[Array, float]]

# A value may be off by this share of the numbers in it, since a user's function can be a long computation.
_ROUNDING = 1e3 * EPS
# A failure counts only if it is this many times the roughness that g shows nearby.
_CLEAR = 100.0
# Irrational, so that a staircase of rounding cannot pass for a straight line.
_GOLDEN = (math.sqrt(5) - 1) / 2
# Beside the scale of a point: the length of a short chord, and the move of a difference.
_SHORT = 0.05
_MOVE = 1e-4
# Roughness is measured over at most this share of a chord, where true curvature shows only its square.
_ROUGHNESS_SPAN = 0.03
# It is measured at these shares of the way, which are too many for rounding to look smooth at all of them.
_ROUGHNESS_PLACES = np.linspace(0.2, 0.8, 7)
# A slope is wrong only beyond this share of its terms, which a jacobian in single precision stays within.
_SLOPE_SLACK = 1e-6
# The Hessians are searched at so many points, if they have no more entries than this, or cost no more calls of g.
_SEARCHES = 3
_MOST_ENTRIES = 4_000_000
_MOST_CALLS = 250_000
_CALLS_PER_COORDINATE = 6


def claims_of(g: Inequalities, draw: Draw, rng: np.random.Generator, samples: int) -> list[Condition]:
    starts = [start for start in (draw() for _ in range(samples)) if np.isfinite(_value(g, start[0])).all()]
    name = "the components of g are convex"
    if not starts:
        advice = "Pass around=, a point in its domain."
        return [Condition(name, "unknown", "it was undefined at every point tried", advice)]
    claims = [_test_convexity(name, g, list(_chords(g, starts, rng)))]
    if g.has_jacobian:
        claims.append(_test_jacobian(g, starts, rng))
    return claims


def _value(g: Inequalities, x: Array) -> Array:
    """g(x), or NaN if g raises an error before it has shown how many values it has."""
    try:
        return g.value(x)
    except NoValueError:
        return np.array([math.nan])


def _chords(
    g: Inequalities, starts: list[tuple[Array, float]], rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Long chords, short ones, and some in the direction of each component's least curvature."""
    for (x, scale), (far, _) in zip(starts, starts[1:] + starts[:1], strict=True):
        yield x, far
        yield x, x + _SHORT * scale * rng.standard_normal(x.shape)
    for x, scale in sorted(starts, key=lambda start: abs(math.log(start[1])))[:_SEARCHES]:
        for direction in _least_curved(g, x, _MOVE * scale):
            for length in (_SHORT * scale, scale):
                yield x - length * direction, x + length * direction


def _least_curved(g: Inequalities, x: Array, move: float) -> list[Array]:
    """For each component whose Hessian seems to have a negative eigenvalue, the eigenvector of the least."""
    calls = x.size if g.has_jacobian else _CALLS_PER_COORDINATE * x.size**2
    if calls > _MOST_CALLS or g.value(x).size * x.size**2 > _MOST_ENTRIES:
        return []
    at_x = to_dense(g.jacobian(x))
    changes = [to_dense(g.jacobian(x + move * unit.reshape(x.shape))) - at_x for unit in np.eye(x.size)]
    hessians = np.nan_to_num(np.stack(changes, axis=1), posinf=0.0, neginf=0.0)
    eigenvalues, vectors = np.linalg.eigh(hessians / 2 + hessians.transpose(0, 2, 1) / 2)
    return [vector.reshape(x.shape) for vector in vectors[eigenvalues[:, 0] < 0, :, 0]]


def _test_convexity(name: str, g: Inequalities, chords: list[tuple[Array, Array]]) -> Condition:
    for x, y in chords:
        excess, sizes = _above_chord(g, x, y, 0.5)
        is_above = excess > _ROUNDING * sizes
        if is_above.any():
            is_above &= excess > _CLEAR * _roughness(g, x, y)
        if is_above.any():
            i = is_above.argmax()
            detail = (
                f"component {i} at the midpoint of a pair is {excess[i]:.4g} above the mean of its two values"
            )
            advice = "State the set by a convex g. If g is convex on a region, see whether .pair lies there."
            return Condition(name, "violated", detail, advice, pair=(x, y))
    return Condition(name, "unknown", f"none rose above its chord in {len(chords)} pairs")


def _above_chord(g: Inequalities, x: Array, y: Array, share: float) -> tuple[Array, Array]:
    """How far g lies above its chord at this share of the way from x to y, and the size of those values."""
    first, middle, last = (g.value(point) for point in (x, x + share * (y - x), y))
    return (middle - first) - share * (last - first), np.abs(first) + np.abs(middle) + np.abs(last)


def _roughness(g: Inequalities, x: Array, y: Array) -> Array:
    """How far g strays from tiny chords along this one. It is infinite where g is too coarse to show even that."""
    # The tiny chords differ in length, or each would cross a staircase of rounding in the same way.
    ends = ((x + share * (y - x), x + share * (1 + _ROUGHNESS_SPAN) * (y - x)) for share in _ROUGHNESS_PLACES)
    strays = np.max([np.abs(_above_chord(g, first, last, _GOLDEN)[0]) for first, last in ends], axis=0)
    return np.where(strays > 0, strays, math.inf)


def _test_jacobian(g: Inequalities, starts: list[tuple[Array, float]], rng: np.random.Generator) -> Condition:
    name = "the jacobian is the derivative of g"
    for x, scale in starts:
        move = _MOVE * scale * rng.standard_normal(x.shape)
        matrix = g.jacobian(x)
        claimed = matrix @ move.reshape(-1)
        value = g.value(x)
        far, near = ([(g.value(x + t * move) - value) / t for t in (r, -r)] for r in (1.0, _GOLDEN))
        found = (near[0] + near[1]) / 2

        doubt = _CLEAR * np.abs(found - (far[0] + far[1]) / 2) + np.abs(near[0] - near[1])
        doubt += _ROUNDING * (np.abs(value) + abs(matrix) @ np.abs(x).reshape(-1))
        doubt += _SLOPE_SLACK * (abs(matrix) @ np.abs(move).reshape(-1))
        is_wrong = np.abs(claimed - found) > doubt
        if is_wrong.any():
            is_wrong &= np.abs(claimed - found) > _CLEAR * _roughness(g, x, x + move)
        is_wrong |= np.isfinite(found) & np.isnan(claimed)
        if is_wrong.any():
            i = is_wrong.argmax()
            detail = (
                f"between a pair, component {i} changes by {found[i]:.4g}, and its row gives {claimed[i]:.4g}"
            )
            return Condition(name, "violated", detail, "Correct it, or leave it out.", pair=(x, x + move))
    return Condition(name, "unknown", f"it agreed with differences at {len(starts)} points")
