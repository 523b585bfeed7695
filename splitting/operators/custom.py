"""Operators given by the user's own functions."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, as_floats
from .arguments import validated
from .calls import count_call
from .constants import Constants, best_cocoercivity, declared
from .immutable import Immutable


class _Function(Immutable):
    """A user's function, with the constants that were declared for it."""

    is_opaque = True

    def __init__(
        self, function: Callable[..., ArrayLike], constants: Constants, subdifferential: bool
    ) -> None:
        if not callable(function):
            raise TypeError(f"{type(self).__name__} takes a function, not {type(function).__name__}.")
        self._function = function
        self._constants = constants
        self._subdifferential = bool(subdifferential)
        self._name = f"{type(self).__name__}({getattr(function, '__name__', type(function).__name__)})"

    def __repr__(self) -> str:
        return self._name

    def _call_safely(self, x: Array, *arguments: Any) -> Array:
        """Call the function on a copy of x and copy its result, since it may change or reuse either."""
        count_call()
        value = as_floats(self._function(x.copy(), *arguments), f"The value of {self._name}")
        if value.shape != x.shape:
            if not value.size == x.size == 1:
                raise ValueError(f"{self._name} returned shape {value.shape} for an x of shape {x.shape}.")
            value = value.reshape(x.shape)
        if value.dtype.kind == "c" and x.dtype.kind != "c":
            raise ValueError(f"{self._name} returned complex values for a real x; start from a complex x0.")
        return np.array(value, dtype=x.dtype)

    @cached_property
    def lipschitz(self) -> float:
        return self._constants.lipschitz

    @cached_property
    def rho(self) -> float:
        return self._constants.rho

    @cached_property
    def cocoercivity(self) -> float:
        return best_cocoercivity(self, self._constants.cocoercivity)

    @cached_property
    def is_subdifferential(self) -> bool:
        return self._subdifferential


class Map(_Function):
    """An operator made from a function of your own.

    .. math::

        T(x) = f(x).

    Wrapping f declares that it is locally Lipschitz. Declare whatever else you know of it, since the
    constants decide which methods and steps are safe. All of this is trusted; `verify` can look for a
    counterexample.

    Parameters
    ----------
    f : callable
        Takes an array x, and returns an array of the same shape.
    lipschitz : float, optional
        An L with ‖f(x) − f(y)‖ ≤ L‖x − y‖.
    rho : float, optional
        A ρ with ⟨f(x) − f(y), x − y⟩ ≥ ρ‖x − y‖². Pass 0 to say that f is monotone.
    cocoercivity : float, optional
        A β with ⟨f(x) − f(y), x − y⟩ ≥ β‖f(x) − f(y)‖².
    is_subdifferential : bool, default False
        Whether f is a gradient.
    jacobian : callable, optional
        Takes x, and returns the derivative on the flattened x, dense or sparse. Without it, Newton steps take
        differences of f.

    See Also
    --------
    Resolvent : An operator that is known only by its resolvent.
    Affine : A matrix, whose constants are computed for you.

    Examples
    --------
    Solve x³ + x = 10. The slope is at least 1 everywhere. A function does not tell the size of x, so `x0`
    must.

    >>> import splitting as sp
    >>> cubic = sp.Map(lambda x: x**3 + x - 10, rho=1)
    >>> sp.solve(sp.MonotoneInclusion(cubic), x0=[0.0]).x.round(4)
    array([2.])
    """

    def __init__(
        self,
        f: Callable[[Array], ArrayLike],
        lipschitz: float | None = None,
        rho: float | None = None,
        cocoercivity: float | None = None,
        *,
        is_subdifferential: bool = False,
        jacobian: Callable[[Array], Any] | None = None,
    ) -> None:
        if jacobian is not None and not callable(jacobian):
            raise TypeError(f"jacobian must be a function of x, not {type(jacobian).__name__}.")
        self._derivative = jacobian
        super().__init__(f, declared(lipschitz, rho, cocoercivity), is_subdifferential)

    def evaluate(self, x: Array) -> Array:
        return self._call_safely(x)

    @cached_property
    def has_jacobian(self) -> bool:
        return self._derivative is not None

    def jacobian(self, x: Array) -> Any:
        if self._derivative is None:
            raise TypeError(f"{self._name} was given no jacobian.")
        count_call()
        return as_jacobian(self._derivative(x.copy()), self, x)


class Resolvent(_Function):
    r"""An operator made from a projection, a proximal map or another resolvent of your own.

    Use it for a constraint or a penalty that the library lacks. The operator T is maximally ρ-monotone, and
    is known only through

    .. math::

        j(x, g) = (\mathrm{Id} + gT)^{-1} x.

    For a convex set, j returns the point of the set that is nearest to x, whatever the step g. For a convex
    penalty f, it returns the p that minimises g·f(p) + ½‖p − x‖².

    Parameters
    ----------
    j : callable
        Takes an array x and a positive step, and returns an array in the shape of x. It must be exact.
    rho : float, default 0
        The monotonicity constant ρ of T. Zero is right for any convex set or penalty.
    is_subdifferential : bool, default False
        Whether j is a proximal map or a projection.
    is_separable : bool, default False
        Whether j acts on each coordinate alone, and takes an array of steps as well as one.

    See Also
    --------
    Map : An operator that is evaluated.
    verify : Test that j is the resolvent of one operator at every step.

    Examples
    --------
    The point of the unit ball that is nearest to (3, 4):

    >>> import numpy as np
    >>> import splitting as sp
    >>> ball = sp.Resolvent(lambda x, step: x / max(1, np.linalg.norm(x)), is_subdifferential=True)
    >>> sp.solve(sp.MonotoneInclusion(ball, sp.Identity().shift([3, 4]))).x.round(4)
    array([0.6, 0.8])

    The proximal map of a penalty uses the step. This is that of 2‖x‖₁:

    >>> penalty = sp.Resolvent(lambda x, step: x - np.clip(x, -2 * step, 2 * step))
    >>> sp.solve(sp.MonotoneInclusion(penalty, sp.Identity().shift([3, 4]))).x.round(4)
    array([1., 2.])
    """

    def __init__(
        self,
        j: Callable[[Array, float], ArrayLike],
        rho: float = 0,
        *,
        is_subdifferential: bool = False,
        is_separable: bool = False,
    ) -> None:
        super().__init__(j, declared(None, rho, None), is_subdifferential)
        self._separable = bool(is_separable)

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        return self._call_safely(x, step)

    @cached_property
    def is_separable(self) -> bool:
        return self._separable


def as_jacobian(matrix: Any, op: Any, x: Array) -> Any:
    """What a user returned as the derivative at x, as a dense or sparse matrix of the right shape."""
    if not hasattr(matrix, "tocsc"):
        matrix = np.atleast_2d(as_floats(matrix, f"The jacobian of {op!r}"))
    if matrix.shape != (x.size, x.size):
        raise ValueError(f"The jacobian of {op!r} has shape {matrix.shape}, but x has {x.size} entries.")
    return matrix.astype(float)
