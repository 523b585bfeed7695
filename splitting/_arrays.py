"""Validation of users' numbers and arrays, and the inner product that the library works in."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import accumulate, pairwise
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._probes import probe_generator

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]
# A Python float stays one, so that it does not widen float32 data.
Coefficient: TypeAlias = float | Array

EPS = float(np.finfo(float).eps)
# Stands for zero where one must divide, or take a step. Its square does not underflow.
TINY = 1e-150
# A computed number may be off by so many roundings of the numbers that it came from.
ROUNDINGS = 16
# One from a long computation in double precision may be off by a few hundred, which is this share.
_LONG_ROUNDING = 1e-13

# Above this size, one inner product checks an array for NaN faster than an array of flags does.
_LARGE_ARRAY = 10_000
# A sum of squares below this may have lost terms to underflow, if they were in single precision.
_LEAST_SAFE_SQUARE = 1e-30


def as_floats(value: object, name: str) -> Array:
    """Return `value` as a float or complex array, copied only if its type must change."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them.")
    try:
        array = np.asarray(value)
        if array.dtype.char in "fdFD":  # single or double precision, real or complex
            return array
        if array.dtype.kind == "c":
            return array.astype(complex)
        if array.dtype.kind in "biufO" and value is not None:  # booleans, integers, other floats, objects
            return array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    raise ValueError(f"{name} must be an array of numbers, not {value!r:.60}.")


def require_finite(array: Array, name: str, *, allow_infinite: bool = False) -> None:
    """Raise a ValueError that locates the first NaN or infinite entry."""
    if array.size > _LARGE_ARRAY and array.flags.forc:
        flat = array.ravel("K")
        if math.isfinite(inner(flat, flat)):
            return
    is_good = ~np.isnan(array) if allow_infinite else np.isfinite(array)
    if is_good.all():
        return
    index = np.argwhere(~is_good)[0].tolist()
    what = "NaN" if np.isnan(array[tuple(index)]) else "an infinite value"
    if array.ndim == 0:
        raise ValueError(f"{name} contains {what}.")
    raise ValueError(f"{name} contains {what} at index {index}.")


def frozen(value: object, name: str, *, allow_infinite: bool = False) -> Array:
    """Return validated data that nobody can change: a copy, unless it is read-only already."""
    array = as_floats(value, name)
    require_finite(array, name, allow_infinite=allow_infinite)
    if not _is_read_only(array):
        array = array.copy(order="K")
        array.flags.writeable = False
    return array


def _is_read_only(array: Array) -> bool:
    """Whether neither the array nor any that it is a view of can be written to."""
    if array.flags.writeable:
        return False
    if array.base is None:
        return True
    return isinstance(array.base, np.ndarray) and not array.base.flags.writeable


def coefficient(value: object, name: str, *, allow_infinite: bool = False) -> Coefficient:
    """Return a real scalar as a float, and real per-coordinate values as a frozen array."""
    array = frozen(value, name, allow_infinite=allow_infinite)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real.")
    if array.ndim == 0:
        return float(array)
    return array


def number(value: object, name: str, *, at_least: float = -math.inf) -> float:
    """Return a real number, which may be infinite but not NaN."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real) or math.isnan(value):
        raise ValueError(f"{name} must be a real number, not {value!r:.60}.")
    if float(value) < at_least:
        raise ValueError(f"{name} must be at least {at_least:g}, but it is {float(value):g}.")
    return float(value)


def positive(value: object, name: str) -> float:
    """Return a finite number above zero."""
    result = number(value, name)
    if not 0 < result < math.inf:
        raise ValueError(f"{name} must be positive and finite, but it is {result:g}.")
    return result


def count(value: object, name: str) -> int:
    """Return a whole number above zero."""
    result = positive(value, name)
    if not result.is_integer():
        raise ValueError(f"{name} must be a whole number, but it is {result:g}.")
    return int(result)


def like(values: Coefficient, x: Array) -> Coefficient:
    """Lay per-coordinate values out in the shape of `x`."""
    if isinstance(values, np.ndarray):
        return values.reshape(x.shape)
    return values


class Layout:
    """Where arrays of the given shapes lie in their concatenation."""

    def __init__(self, shapes: Iterable[Shape]) -> None:
        self.shapes = list(shapes)
        ends = list(accumulate(map(math.prod, self.shapes), initial=0))
        self.slices = [slice(start, end) for start, end in pairwise(ends)]
        self.size = ends[-1]

    def split(self, flat: Array) -> tuple[Array, ...]:
        """The arrays that `flat` is the concatenation of."""
        return tuple(
            flat[where].reshape(shape) for where, shape in zip(self.slices, self.shapes, strict=True)
        )


def inner(x: Array, y: Array) -> float:
    """The real inner product, Re⟨x, y⟩."""
    return float(np.vdot(x, y).real)


def norm(x: Array) -> float:
    """The Euclidean norm, free of the underflow that would pass a tiny residual off as zero."""
    square = float(np.vdot(x, x).real)
    if _LEAST_SAFE_SQUARE < square < math.inf:
        return math.sqrt(square)
    if x.dtype.kind == "c":
        x = np.abs(x)
    sizes = np.abs(x, dtype=float)
    largest = float(sizes.max(initial=0.0))
    if not 0 < largest < math.inf:
        return largest
    return largest * float(np.linalg.norm(sizes / largest))


def reciprocal(value: float) -> float:
    """1/value for a value ≥ 0, with 1/0 = ∞."""
    if value == 0:
        return math.inf
    return 1 / value


def rounding_share(x: Array) -> float:
    """The share of a number like those of x that may be the rounding of a long computation."""
    return max(_LONG_ROUNDING, ROUNDINGS * float(np.finfo(x.dtype).eps))


def inverses(sizes: Array) -> Array:
    """1/size where a size is positive, and zero elsewhere."""
    return np.divide(1.0, sizes, out=np.zeros(sizes.shape), where=sizes > 0)


def times(a: float, b: float) -> float:
    """The product of two bounds, with 0·∞ = 0."""
    if a == 0 or b == 0:
        return 0.0
    return a * b


def power_of_two(values: Array) -> Array:
    """The nearest powers of two, by which a product rounds nothing."""
    return np.exp2(np.round(np.log2(values)))


def random_weights(size: int) -> Array:
    """Three rows of weights of random sign, with moduli between ½ and 1.

    A sum that cancels under one row is unlikely to under the others.
    """
    weights = probe_generator().random((3, size))
    return np.where(weights < 0.5, weights - 1, weights)
