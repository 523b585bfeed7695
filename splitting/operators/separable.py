"""The ℓ1 norm, the box, and their sum: operators that act on each coordinate alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Coefficient, Shape, coefficient, like
from .arguments import common_shape, validated
from .base import Operator
from .batches import Member, concatenated
from .immutable import Immutable
from .kinks import Kink, flat
from .piecewise import L1OnBox, PiecewiseAffine, lone_penalty


class L1AndBox(Immutable):
    """The subdifferential of Σ weightᵢ·|xᵢ| on the box lower ≤ x ≤ upper."""

    rho = 0.0
    is_subdifferential = True
    is_separable = True

    def __init__(self, weight: Coefficient, lower: Coefficient, upper: Coefficient) -> None:
        shape = common_shape({"weight": weight, "lower": lower, "upper": upper})
        super().__init__(data=[weight, lower, upper], shape=shape)
        self._weight = flat(weight)
        self._lower = flat(lower)
        self._upper = flat(upper)
        if np.any((self._lower > self._upper) | (self._lower == math.inf) | (self._upper == -math.inf)):
            raise ValueError("The box is empty: lower must not exceed upper, nor be +inf, nor upper be -inf.")
        self._penalty = L1OnBox(self._weight, self._lower, self._upper)
        self._is_weighted = self._penalty.is_weighted
        self._is_bounded = self._penalty.is_bounded

    def __repr__(self) -> str:
        norm = f"L1({describe(self._weight)})"
        if not self._is_bounded:
            return norm
        if self._is_weighted:
            return f"({norm} + {self._repr_of_box()})"
        return self._repr_of_box()

    def _repr_of_box(self) -> str:
        return f"Box({describe(self._lower)}, {describe(self._upper)})"

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        if self._is_weighted:
            x = x - clip_modulus(x, step * like(self._weight, x))
        elif not self._is_bounded:
            x = x.copy()
        if not self._is_bounded:
            return x
        if x.dtype.kind == "c":
            raise ValueError(f"{self!r} needs a real x, since complex numbers have no order.")
        return np.minimum(np.maximum(x, like(self._lower, x)), like(self._upper, x))

    def displacement(self, x: Array, step: Any) -> Array:
        if self._is_bounded:
            return super().displacement(x, step)
        return clip_modulus(x, step * like(self._weight, x))

    def kinks(self) -> list[Kink]:
        kinks = []
        if self._is_weighted:
            kinks.append(Kink(0.0, -self._weight, self._weight))
        # Where the bounds meet, one kink holds both, and the other is moved out of reach.
        is_fixed = np.equal(self._lower, self._upper)
        if np.isfinite(self._lower).any():
            kinks.append(Kink(self._lower, -math.inf, np.where(is_fixed, math.inf, 0.0)))
        if (np.isfinite(self._upper) & ~is_fixed).any():
            kinks.append(Kink(np.where(is_fixed, math.inf, self._upper), 0.0, math.inf))
        return kinks

    def piecewise_affine(self) -> PiecewiseAffine:
        return PiecewiseAffine(penalties=(self._penalty,))

    def scaled(self, factor: float) -> Operator | None:
        if factor < 0:
            return None
        return _in_shape(self.shape, factor * self._weight, self._lower, self._upper)

    def in_units(self, units: Array) -> Operator:
        return L1AndBox(self._weight * units, self._lower / units, self._upper / units)

    def merged(self, other: Operator) -> Operator | None:
        if other.is_single_valued or not other.is_separable:
            return None
        penalty = lone_penalty(other)
        if penalty is None:
            return None
        shape = common_shape({"one term": self, "the other": other})
        lower = np.maximum(self._lower, penalty.lower)
        upper = np.minimum(self._upper, penalty.upper)
        if np.any(lower > upper):
            return None  # disjoint boxes are an infeasible problem, not a malformed one
        return _in_shape(shape, self._weight + penalty.weight, lower, upper)

    def as_member(self, shape: Shape) -> Member:
        return Member((L1AndBox, self._is_weighted, self._is_bounded), _side_by_side, self._penalty)

    @property
    def needs_real(self) -> bool:
        return self._is_bounded


class L1(L1AndBox):
    r"""The ℓ1 penalty of the lasso, which sets small coordinates to exactly zero.

    The operator is the subdifferential of the penalty f. Its resolvent at the step g is soft thresholding:

    .. math::

        f(x) = \sum_i w_i |x_i|, \qquad
        J(x)_i = \operatorname{sign}(x_i) \max(|x_i| - g w_i, 0).

    A complex entry shrinks in modulus, and keeps its phase.

    Parameters
    ----------
    weight : float or array_like, default 1
        The nonnegative w: one weight, or one for each coordinate. A zero leaves its coordinate unpenalised.

    See Also
    --------
    GroupL1 : Sets whole groups of coordinates to zero.
    MC : Shrinks large coordinates less.

    References
    ----------
    - Tibshirani (1996). Regression shrinkage and selection via the lasso. Journal of the Royal Statistical
      Society, Series B 58.

    Examples
    --------
    A lasso with orthonormal features shrinks each target by the weight.

    >>> import numpy as np
    >>> import splitting as sp
    >>> loss = sp.LeastSquares(np.eye(3), [3, 0.5, -2])
    >>> sp.solve(sp.MonotoneInclusion(loss, sp.L1(1))).x.round(4)
    array([ 2.,  0., -1.])
    """

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        super().__init__(checked_weight(weight), -math.inf, math.inf)


class Box(L1AndBox):
    r"""The constraint that each coordinate lies between two bounds.

    .. math::

        C = \{ x : \text{lower} \le x \le \text{upper} \}.

    The operator is the normal cone of C: it is zero inside the box, and at a bound it takes whatever outward
    value balances the other terms. Its resolvent clips x to the box.

    `Box(lower, upper).compose(K)` bounds Kx instead, which states linear inequalities. Equal bounds state an
    equality.

    Parameters
    ----------
    lower : float or array_like, default -inf
        One lower bound, or one for each coordinate. Any of them may be minus infinity.
    upper : float or array_like, default inf
        One upper bound, or one for each coordinate. Any of them may be infinity.

    Raises
    ------
    ValueError
        If the box is empty.

    Examples
    --------
    >>> import splitting as sp
    >>> sp.Box(0, 1).resolvent([-2, 0.5, 3], step=1)
    array([0. , 0.5, 1. ])

    The point nearest to the origin with x₁ + 2x₂ = 5:

    >>> line = sp.Box(5, 5).compose([[1, 2]])
    >>> sp.solve(sp.MonotoneInclusion(sp.Identity(), line)).x.round(4)
    array([1., 2.])
    """

    def __init__(self, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf) -> None:
        super().__init__(
            0.0,
            coefficient(lower, "lower", allow_infinite=True),
            coefficient(upper, "upper", allow_infinite=True),
        )

    def __repr__(self) -> str:
        return self._repr_of_box()


def _side_by_side(members: Sequence[Member], sizes: Array) -> L1AndBox:
    weights = [member.weight * member.op.weight for member in members]
    lower = [member.op.lower for member in members]
    upper = [member.op.upper for member in members]
    return L1AndBox(*(concatenated(values, sizes) for values in (weights, lower, upper)))


def _in_shape(shape: Shape | None, *data: Coefficient) -> L1AndBox:
    """The operator with this weight and these bounds, on an x of the given shape."""
    shaped: list[Coefficient] = []
    for values in data:
        if np.ndim(values):
            shaped.append(np.reshape(values, shape or -1))
        else:
            shaped.append(float(values))
    if shape is not None and not any(map(np.ndim, shaped)):
        shaped[0] = np.full(shape, shaped[0])
    return L1AndBox(*shaped)


def clip_modulus(x: Array, radius: Coefficient) -> Array:
    """Id − Soft: each entry, real or complex, cut back to a modulus of at most `radius`."""
    if x.dtype.kind != "c":
        return np.minimum(np.maximum(x, -radius), radius)
    size = np.abs(x)
    return x * np.divide(radius, size, out=np.ones_like(size), where=size > radius)


def describe(values: Coefficient) -> str:
    if isinstance(values, np.ndarray):
        return "…"
    return f"{values:g}"


def checked_weight(weight: ArrayLike) -> Coefficient:
    values = coefficient(weight, "weight")
    if np.any(values < 0):
        raise ValueError(f"weight must not be negative, but it reaches {np.min(values):g}.")
    return values
