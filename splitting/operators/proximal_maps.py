"""Exact proximal maps on flat vectors, for the pyproximal classes whose own are inexact or wrong."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import Array


def shrink_columns(x: Array, threshold: float) -> Array:
    """Shorten each column of a matrix by `threshold`; a zero column stays zero."""
    if threshold == 0:
        return x.copy()
    # In place, since for an image this is bound by memory: 1 − threshold/max(length, threshold).
    factor = np.einsum("ij,ij->j", x, x.conj()).real
    np.maximum(np.sqrt(factor, out=factor), threshold, out=factor)
    return x * np.subtract(1, np.divide(threshold, factor, out=factor), out=factor)


def onto_simplex(x: Array, radius: float) -> Array:
    """Project each row on {x ≥ 0, Σx = radius}, by sorting."""
    x = x - x.max(axis=-1, keepdims=True)  # leaves the answer alone, and spares it any cancellation
    sums = np.cumsum(np.sort(x, axis=-1)[..., ::-1], axis=-1)
    level = ((sums - radius) / np.arange(1, x.shape[-1] + 1, dtype=x.dtype)).max(axis=-1, keepdims=True)
    return np.maximum(x - level, 0)


def by_modulus(shrink: Callable[[Array], Array], x: Array) -> Array:
    """Apply a map of nonnegative vectors to |x|, keeping the signs or phases."""
    return np.sign(x) * shrink(np.abs(x))


def onto_l1_ball(x: Array, radius: float) -> Array:
    return x.copy() if np.abs(x).sum() <= radius else by_modulus(lambda r: onto_simplex(r, radius), x)


def keep_largest_columns(x: Array, count: int) -> Array:
    """A nearest matrix with at most `count` nonzero columns."""
    result = x.copy()
    result[:, np.argsort(-np.linalg.norm(x, axis=0), kind="stable")[count:]] = 0
    return result


def concave_shrink(size: Array, step: float, slopes: Callable[[Array], tuple[Array, Array]]) -> Array:
    """The r ≥ 0 with r + step·φ′(r) = size, or zero; `slopes` gives φ′, which is convex, and φ″.

    Newton's method descends to it from r = size. The closed forms lose half their digits near the threshold.
    """
    result = np.zeros_like(size)
    moving = size > step * slopes(np.zeros(1))[0]
    target = r = size[moving].astype(float)
    for _ in range(100):
        first, second = slopes(r)
        last, r = r, np.clip(r - (r + step * first - target) / (1 + step * second), 0, r)
        if (last - r <= 4e-16 * target).all():
            break
    result[moving] = r
    return result
