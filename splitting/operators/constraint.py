"""Smooth convex inequalities, given by the user's own function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Coefficient, Shape
from .base import Operator
from .immutable import Immutable
from .inequalities import Given, Inequalities, InUnits, OfImage, Shifted
from .linear import LinearMap


class _Constraint(Immutable):
    """The normal cone of the set where some inequalities hold."""

    rho = 0.0
    is_subdifferential = True
    is_opaque = True
    needs_real = True

    def __init__(
        self, inequalities: Inequalities, name: str, data: tuple[Any, ...] = (), shape: Shape | None = None
    ) -> None:
        super().__init__(data=data, shape=shape)
        self._inequalities = inequalities
        self._name = name
        self._data = data

    def __repr__(self) -> str:
        return self._name

    def inequalities(self) -> Inequalities:
        return self._inequalities

    def scaled(self, factor: float) -> Operator | None:
        if factor < 0:
            raise ValueError(f"{self!r} has no negative multiple. For h(x) ≥ 0, give g = −h, with h concave.")
        return self if factor > 0 else None

    def in_units(self, units: Array) -> Operator:
        return _Constraint(InUnits(self._inequalities, units), self._name, self._data, self.shape)

    def translated(self, b: Coefficient) -> Operator:
        if np.iscomplexobj(b):
            raise ValueError(f"{self!r} needs a real x, so its shift must be real.")
        shape = np.shape(b) or self.shape
        return _Constraint(Shifted(self._inequalities, b), f"{self}.shift(…)", (*self._data, b), shape)

    def composed(self, K: LinearMap) -> Operator:
        if K.dtype.kind == "c":
            raise ValueError(f"{self!r} needs a real x, so K must be real.")
        inequalities = OfImage(self._inequalities, K, self.shape)
        return _Constraint(inequalities, f"{self}.compose({K})", (*self._data, K), (K.shape[1],))


class Constraint(_Constraint):
    r"""The constraint g(x) ≤ 0, for a smooth function of your own whose components are convex.

    The operator is the normal cone of that set,

    .. math::

        T(x) = \{ g'(x)^\top \lambda : \lambda \ge 0, \ \lambda_i g_i(x) = 0 \}, \quad g(x) \le 0.

    Its entry of `Result.duals` holds the multipliers λ, one for each value of g. They exist if some x satisfies
    all the constraints, and the nonlinear ones strictly (Slater's condition).

    Wrapping g declares that each component is convex, with a locally Lipschitz gradient. That is trusted; `verify`
    can look for a counterexample. The operator has neither a value nor a resolvent, so it must be a term of its
    own, and not part of a sum or a `Block`.

    Parameters
    ----------
    g : callable
        Takes an array x, and returns a number or an array of p numbers. Outside its domain it may return NaN, but
        it must be defined at the start.
    jacobian : callable, optional
        Takes x, and returns the derivative of shape (p, x.size), dense or sparse; or the gradient, if g returns
        one number. Without it, each derivative takes six calls of g or more for each coordinate.

    See Also
    --------
    Box : Bounds, and with `compose`, linear inequalities and equations.
    SecondOrderCone : A bound on a norm, which is not smooth at zero.

    Examples
    --------
    The point of the unit disc that is nearest to (3, 4). There x − (3, 4) + 2λx = 0, with λ = 2.

    >>> import splitting as sp
    >>> disc = sp.Constraint(lambda x: x @ x - 1, jacobian=lambda x: 2 * x)
    >>> result = sp.solve(sp.MonotoneInclusion(sp.Identity().shift([3, 4]), disc))
    >>> print(result.x.round(4), result.duals[1].round(4))
    [0.6 0.8] [2.]
    """

    def __init__(
        self, g: Callable[[Array], ArrayLike], jacobian: Callable[[Array], Any] | None = None
    ) -> None:
        if not callable(g):
            raise TypeError(f"Constraint takes a function, not {type(g).__name__}.")
        if jacobian is not None and not callable(jacobian):
            raise TypeError(f"jacobian must be a function of x, not {type(jacobian).__name__}.")
        name = f"Constraint({getattr(g, '__name__', type(g).__name__)})"
        super().__init__(Given(g, jacobian, name), name)
