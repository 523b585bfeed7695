"""The protocol of an operator: what a subclass defines, and what it gets in return."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Shape, positive, reciprocal
from .arguments import (
    all_yield_precision,
    as_point,
    as_shift,
    common_dtype,
    no_resolvent,
    no_value,
    reject_constraints,
)
from .constants import best_cocoercivity, stated_cocoercivity
from .kinks import Kink
from .linear import LinearMap, as_linear_map
from .structure import Structure
from .subclassing import adopt_former_hooks, count_calls_of_own_methods, reject_constants_as_methods


class Operator(Structure["Operator"]):
    r"""The base class of every term of a problem, and of operators that you write yourself.

    An operator T maps a point x to a value, or to a set of values. A solver uses it in one of two ways. It
    evaluates it, as `op(x)`. Or it takes its resolvent, `op.resolvent(x, step)`, which for a step g is

    .. math::

        J_{gT}(x) = (\mathrm{Id} + gT)^{-1} x, \quad \text{the point } p \text{ with } x \in p + g\,T(p).

    An operator also carries constants that are safe to rely on: `lipschitz`, `rho` and `cocoercivity`. They
    follow it through sums `S + T`, multiples `a * T`, `compose`, `shift`, `inverse` and `yosida`.

    A subclass defines `evaluate`, `resolvent`, or both. It may state any of the constants, as attributes or
    properties, and the abilities `is_separable`, `kinks` and `jacobian`. The defaults claim nothing. Calling
    this constructor is optional.

    Parameters
    ----------
    *parts : Operator
        The operators that T is made of.
    data : iterable of ndarray, default ()
        The arrays that T is made of. With `parts`, they set `dtype`.
    shape : tuple of int, optional
        Overrides `shape`.
    single_valued : bool, optional
        Overrides `is_single_valued`.
    resolvent : bool, optional
        Overrides `has_resolvent`.
    pole : float, optional
        Overrides `weak_monotonicity`.

    Attributes
    ----------
    shape : tuple of int or None
        The shape of x, if the operator's data fix it. Any array of that size is accepted.
    dtype : numpy.dtype or None
        The type of that data, if there is any.

    See Also
    --------
    Map, Resolvent : Make an operator from a function, without a class.
    verify : Look for a counterexample to the constants.

    References
    ----------
    - Bauschke and Combettes (2017). Convex Analysis and Monotone Operator Theory in Hilbert Spaces, second
      edition. Springer.

    Examples
    --------
    Here is the subdifferential of the penalty weight·Σxᵢ on x ≥ 0. Its resolvent lowers each coordinate, and
    stops at zero.

    >>> import numpy as np
    >>> import splitting as sp
    >>> class NonnegativeL1(sp.Operator):
    ...     rho = 0
    ...     is_subdifferential = True
    ...
    ...     def __init__(self, weight):
    ...         self.weight = weight
    ...
    ...     def resolvent(self, x, step):
    ...         return np.maximum(x - step * self.weight, 0)
    >>> problem = sp.MonotoneInclusion(NonnegativeL1(1), sp.LeastSquares(np.eye(2), [3, -2]))
    >>> sp.solve(problem).x.round(4)
    array([2., 0.])
    """

    shape: Shape | None = None
    dtype: np.dtype[Any] | None = None
    # Whether `dtype` is single only so as to leave the precision to other terms.
    yields_precision = False
    algebra: ClassVar[Algebra]
    # Makes NumPy scalars defer to __rmul__.
    __array_ufunc__ = None

    def __init__(
        self,
        *parts: Operator,
        data: Iterable[Any] = (),
        shape: Shape | None = None,
        single_valued: bool | None = None,
        resolvent: bool | None = None,
        pole: float | None = None,
    ) -> None:
        reject_constraints(parts)
        data = list(data)
        own_maps = [M for item in data for M in getattr(item, "leaves", ())]
        maps_of_parts = [M for part in parts for M in part.linear_maps]
        given = {
            "parts": parts,
            "linear_maps": tuple(dict.fromkeys(own_maps + maps_of_parts)),
            "shape": shape,
            "dtype": common_dtype([*parts, *data]),
            "is_single_valued": single_valued,
            "has_resolvent": resolvent,
            "weak_monotonicity": pole,
        }
        if given["dtype"] is not None:
            given["yields_precision"] = all_yield_precision([*parts, *data])
        vars(self).update({name: value for name, value in given.items() if value is not None})

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        reject_constants_as_methods(cls)
        count_calls_of_own_methods(cls)
        adopt_former_hooks(cls)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    # What the operator does.

    def evaluate(self, x: Array) -> Array:
        """Return T(x). Defining this declares that T is locally Lipschitz.

        To use an operator, call `op(x)`, which checks and converts x first.

        Parameters
        ----------
        x : ndarray
            The point, which must be left unchanged.

        Returns
        -------
        ndarray
            The value, as a new array in the shape of x.
        """
        if not self._defines("__call__"):
            raise no_value(self)
        return self(x)

    def resolvent(self, x: ArrayLike, step: Any) -> Array:
        """Return (Id + step·T)⁻¹x, the point p with x ∈ p + step·T(p).

        For T = ∂f, that is the proximal map of step·f: the p that minimises step·f(p) + ½‖p − x‖². For a
        constraint, it is the nearest point that satisfies it.

        Parameters
        ----------
        x : array_like
            The point, which must be left unchanged.
        step : float or ndarray
            A positive step. An operator that separates also takes an array of steps, like x.

        Returns
        -------
        ndarray
            The point p, as a new array in the shape of x.

        Raises
        ------
        TypeError
            If the operator has no resolvent.
        """
        raise no_resolvent(self)

    def __call__(self, x: ArrayLike) -> Array:
        """Check x, and evaluate T there."""
        if not self.is_single_valued:
            raise no_value(self)
        return self.evaluate(as_point(self, x))

    @cached_property
    def is_single_valued(self) -> bool:
        """Whether `op(x)` works."""
        return self._defines("evaluate") or self._defines("__call__")

    @cached_property
    def has_resolvent(self) -> bool:
        """Whether `op.resolvent(x, step)` works."""
        return self._defines("resolvent")

    @cached_property
    def size(self) -> int | None:
        if self.shape is None:
            return None
        return math.prod(self.shape)

    def _defines(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Operator, method)

    # Its constants.

    @cached_property
    def lipschitz(self) -> float:
        """A Lipschitz constant: an L with ‖Tx − Ty‖ ≤ L‖x − y‖. It is infinite if none is known."""
        return reciprocal(stated_cocoercivity(self))

    @cached_property
    def rho(self) -> float:
        """A monotonicity constant: a ρ with ⟨Tx − Ty, x − y⟩ ≥ ρ‖x − y‖².

        T is monotone if ρ ≥ 0, and strongly monotone if ρ > 0. It is minus infinity if none is known.
        """
        if stated_cocoercivity(self) > 0:
            return 0.0
        return -self.lipschitz

    @cached_property
    def cocoercivity(self) -> float:
        """A cocoercivity constant: a β with ⟨Tx − Ty, x − y⟩ ≥ β‖Tx − Ty‖². It is zero if none is known."""
        return best_cocoercivity(self, 0.0)

    @cached_property
    def is_subdifferential(self) -> bool:
        """Whether T is known to be ∂f for some function f, which is convex if `rho` ≥ 0."""
        return False

    @cached_property
    def weak_monotonicity(self) -> float:
        """A w ≥ 0 such that `resolvent` works for step·w < 1. By default it is −ρ, if that is positive."""
        if self.has_resolvent and math.isfinite(self.rho):
            return max(0.0, -self.rho)
        return 0.0

    # Abilities that make it faster to solve with.

    @cached_property
    def is_separable(self) -> bool:
        """Whether T acts on each coordinate alone. If so, `resolvent` must take an array of steps, like x."""
        return self.kinks() is not None

    def block_labels(self) -> Array | None:
        """Say which blocks of coordinates T acts on separately, if it does.

        If so, `resolvent` must take an array of steps, like x, that are equal within each block.

        Returns
        -------
        ndarray or None
            A label for each coordinate, such that T acts on each block of equal labels alone. By default it
            is None.
        """
        return None

    def kinks(self) -> list[Kink] | None:
        """Describe the graph of T, if it is separable, monotone and piecewise linear.

        Returns
        -------
        list of Kink or None
            The kinks that T is the sum of. By default it is None.
        """
        return None

    def jacobian(self, x: Array) -> Any:
        """Return the derivative of T at x, which spares Newton steps their finite differences.

        Parameters
        ----------
        x : ndarray
            The point.

        Returns
        -------
        ndarray or sparse matrix
            The square matrix of the derivative, on the flattened x.
        """
        raise TypeError(f"{self!r} defines no jacobian(self, x).")

    @cached_property
    def has_jacobian(self) -> bool:
        """Whether `op.jacobian(x)` works."""
        return self._defines("jacobian")

    # The algebra, which a subclass inherits.

    def __add__(self, other: Operator) -> Operator:
        if not isinstance(other, Operator):
            return NotImplemented
        return self.algebra.add(self, other)

    def __sub__(self, other: Operator) -> Operator:
        if not isinstance(other, Operator):
            return NotImplemented
        return self + -other

    def __neg__(self) -> Operator:
        return -1.0 * self

    def __mul__(self, factor: float) -> Operator:
        if not isinstance(factor, Real):
            return NotImplemented
        if not math.isfinite(factor):
            raise ValueError(f"The factor of an operator must be finite, but it is {factor}.")
        return self.algebra.scale(self, float(factor))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Operator:
        return self * (1 / divisor)

    def compose(self, K: Any) -> Operator:
        """Return x ↦ KᵀT(Kx), which applies a loss, a penalty or a constraint to Kx.

        For T = ∂f, that is the term for f(Kx).

        Parameters
        ----------
        K : matrix
            A dense or sparse matrix, or a scipy or pylops linear operator. It need not be square.

        Returns
        -------
        Operator
            The composition Kᵀ∘T∘K.

        Examples
        --------
        The point nearest to the origin with x₁ + x₂ ≥ 2:

        >>> import splitting as sp
        >>> constraint = sp.Box(lower=2).compose([[1, 1]])
        >>> sp.solve(sp.MonotoneInclusion(sp.Identity(), constraint)).x.round(4)
        array([1., 1.])
        """
        K = as_linear_map(K, "K")
        if self.size not in (None, K.shape[0]):
            raise ValueError(f"K has {K.shape[0]} rows, but {self!r} acts on {self.size} entries.")
        return self.algebra.compose(self, K)

    def shift(self, b: ArrayLike) -> Operator:
        """Return x ↦ T(x − b), which moves the centre of a penalty or a set to b.

        Parameters
        ----------
        b : float or array_like
            A number, or an array like x.

        Returns
        -------
        Operator
            The shifted operator.
        """
        return self.algebra.translate(self, as_shift(self, b))

    def inverse(self) -> Operator:
        """Return T⁻¹, which maps u to the points x with u ∈ T(x).

        For T = ∂f with f convex, that is the subdifferential of the conjugate of f.

        Returns
        -------
        Operator
            The inverse. It has a resolvent if T has one and is monotone.
        """
        return self.algebra.invert(self)

    def yosida(self, tau: float) -> Operator:
        r"""Return the Yosida regularisation, a single-valued approximation of T.

        .. math::

            T_\tau = (\mathrm{Id} - J_{\tau T}) / \tau.

        For T = ∂f, that is the gradient of the Moreau envelope of f, which is f with its corners rounded.

        Parameters
        ----------
        tau : float
            The positive τ. A smaller one stays closer to T, and is less smooth.

        Returns
        -------
        Operator
            The regularised operator.

        Raises
        ------
        TypeError
            If T has no resolvent.
        ValueError
            If the resolvent is not defined at the step τ.
        """
        return self.algebra.regularise(self, positive(tau, "tau"))


class Algebra(Protocol):
    """What `Operator` asks of the package `algebra`."""

    def add(self, *operators: Operator) -> Operator: ...
    def scale(self, op: Operator, factor: float) -> Operator: ...
    def compose(self, op: Operator, K: LinearMap) -> Operator: ...
    def translate(self, op: Operator, b: Any) -> Operator: ...
    def invert(self, op: Operator) -> Operator: ...
    def regularise(self, op: Operator, tau: float) -> Operator: ...


def require_operator(value: object, name: str) -> Operator:
    if isinstance(value, Operator):
        return value
    if isinstance(value, type) and issubclass(value, Operator):
        raise TypeError(f"{name} must be an operator, not a class; did you mean {value.__name__}(…)?")
    raise TypeError(
        f"{name} must be an operator, not {type(value).__name__}. Wrap a function in Map, a matrix in "
        "Affine, or a pyproximal object in Subdifferential."
    )
