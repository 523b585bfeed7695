"""The function g of a constraint g(x) ≤ 0, and its derivative, as the solvers and the judge use them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, Coefficient, Shape, as_floats, like
from .calls import count_call
from .differentiation import jacobian_by_differences
from .linear import LinearMap


class NoValueError(ValueError):
    """g has raised an error, and has never returned a value, so the fault may be in g and not in x."""


class Inequalities(ABC):
    """The p inequalities g(x) ≤ 0. x has the problem's shape, and all results are in double precision.

    Attributes
    ----------
    has_jacobian
        Whether the user gave the derivative. If not, `jacobian` calls g six times or more for each coordinate.
    """

    has_jacobian: bool

    @abstractmethod
    def value(self, x: Array) -> Array:
        """g(x), flat, with NaN where it is undefined."""

    @abstractmethod
    def jacobian(self, x: Array) -> Any:
        """g′(x), a dense or sparse matrix of shape (p, x.size)."""

    def pull_back(self, multipliers: Array, x: Array) -> Array:
        """g′(x)ᵀ·multipliers, in the shape of x."""
        return (self.jacobian(x).T @ multipliers).reshape(x.shape)


class Given(Inequalities):
    """The user's own functions, with what they return checked."""

    def __init__(self, g: Callable[[Array], Any], jacobian: Callable[[Array], Any] | None, name: str) -> None:
        self.has_jacobian = jacobian is not None
        self._g = g
        self._derivative = jacobian
        self._name = name
        # For each shape of x, the p that g has shown. It cannot be read from a call that raises.
        self._counts: dict[Shape, int] = {}

    def value(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            values = self._call(self._real_copy(x))
        return np.where(np.isfinite(values), values, np.nan)

    def jacobian(self, x: Array) -> Any:
        point = self._real_copy(x)
        with np.errstate(all="ignore"):
            if self._derivative is None:
                return jacobian_by_differences(self._call, point)
            count = self._counts.get(x.shape) or self.value(x).size
            count_call()
            try:
                matrix = self._derivative(point)
            except (ArithmeticError, ValueError):
                if np.isfinite(self.value(x)).all():
                    raise
                return np.full((count, x.size), np.nan)
        return self._as_matrix(matrix, count, x)

    def _real_copy(self, x: Array) -> Array:
        if x.dtype.kind == "c":
            raise ValueError(f"{self._name} needs a real x.")
        return x.astype(float)

    def _call(self, x: Array) -> Array:
        """g(x), as a new flat array. g may change x."""
        count_call()
        shape = x.shape
        try:
            returned = self._g(x)
        except (ArithmeticError, ValueError) as error:
            if shape not in self._counts:
                raise NoValueError(
                    f"{self._name} raised {error!r} at an x of shape {shape}. If that x is outside its domain, "
                    "give an x0 at which it is defined."
                ) from error
            return np.full(self._counts[shape], np.nan)
        values = as_floats(returned, f"The value of {self._name}")
        if values.dtype.kind == "c":
            raise ValueError(f"{self._name} returned complex values, which cannot be compared with zero.")
        if getattr(returned, "dtype", type(returned)) == bool:  # noqa: E721
            raise ValueError(f"{self._name} returned True or False. For a ≤ b, return the number a − b.")
        if values.size == 0:
            raise ValueError(f"{self._name} returned no values.")
        count = self._counts.setdefault(shape, values.size)
        if values.size != count:
            raise ValueError(f"{self._name} returned {count} values at one x, and {values.size} at another.")
        return values.astype(float).reshape(-1)

    def _as_matrix(self, matrix: Any, count: int, x: Array) -> Any:
        name = f"The jacobian of {self._name}"
        is_sparse = hasattr(matrix, "tocsc")
        if not is_sparse:
            matrix = as_floats(matrix, name)
        if matrix.dtype.kind == "c":
            raise ValueError(f"{name} is complex, but it must be real.")
        wanted = (count, x.size)
        if _without_ones(matrix.shape) not in (_without_ones(wanted), _without_ones((count, *x.shape))):
            raise ValueError(
                f"{name} has shape {matrix.shape}, but it must be {wanted}: a row for each value of g, and a "
                "column for each entry of x."
            )
        matrix = matrix.reshape(wanted).astype(float)
        if is_sparse:
            from scipy.sparse import csr_array

            return csr_array(matrix)
        return matrix


def _without_ones(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)


class Shifted(Inequalities):
    """g(x − b)."""

    def __init__(self, inner: Inequalities, b: Coefficient) -> None:
        self.has_jacobian = inner.has_jacobian
        self._inner = inner
        self._b = b

    def value(self, x: Array) -> Array:
        return self._inner.value(self._point(x))

    def jacobian(self, x: Array) -> Any:
        return self._inner.jacobian(self._point(x))

    def _point(self, x: Array) -> Array:
        if np.ndim(self._b) > 1:
            x = x.reshape(np.shape(self._b))
        return x - like(self._b, x)


class OfImage(Inequalities):
    """g(Kx), with Kx in the given shape."""

    def __init__(self, inner: Inequalities, K: LinearMap, shape: Shape | None) -> None:
        self.has_jacobian = inner.has_jacobian
        self._inner = inner
        self._K = K
        self._shape = shape or -1

    def value(self, x: Array) -> Array:
        return self._inner.value(self._image(x))

    def jacobian(self, x: Array) -> Any:
        outer = self._inner.jacobian(self._image(x))
        if self._K.storage != "free":
            return outer @ self._entries
        if hasattr(outer, "toarray"):
            outer = outer.toarray()
        return np.array([self._K.rmatvec(row) for row in outer])

    def pull_back(self, multipliers: Array, x: Array) -> Array:
        force = self._inner.pull_back(multipliers, self._image(x))
        return self._K.rmatvec(force.reshape(-1)).reshape(x.shape)

    @cached_property
    def _entries(self) -> Any:
        return self._K.assemble()

    def _image(self, x: Array) -> Array:
        return self._K.matvec(x.reshape(-1).astype(np.result_type(x, float))).reshape(self._shape)


class InUnits(Inequalities):
    """g(units·x), for flat units."""

    def __init__(self, inner: Inequalities, units: Array) -> None:
        self.has_jacobian = inner.has_jacobian
        self._inner = inner
        self._units = units

    def value(self, x: Array) -> Array:
        return self._inner.value(self._units.reshape(x.shape) * x)

    def jacobian(self, x: Array) -> Any:
        matrix = self._inner.jacobian(self._units.reshape(x.shape) * x) * self._units
        return matrix if isinstance(matrix, np.ndarray) else matrix.tocsr()
