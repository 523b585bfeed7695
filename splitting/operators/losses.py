"""Losses of predictions z, as in `Logistic(y).compose(X)`. Each row may have a weight."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Coefficient, coefficient, like, positive
from .arguments import validated
from .immutable import Immutable
from .kinks import Kink, flat
from .linear.rescaling import diagonal
from .observations import checked_counts, checked_labels, checked_weights
from .roots import exponential_resolvent, logistic_resolvent
from .rows import Kinks, RowBlock, SemidefiniteCones

# For each type of float, exp of ± this is well inside its range, with room for a weight and a matrix entry.
_GREATEST_EXPONENT = {"d": 640, "f": 70}
# A prediction that a count is only this share of is no fit to it, and may be running off.
_FADED = 1e-2


class _Loss(Immutable):
    """∂Σ weightᵢ·ℓ(zᵢ, yᵢ), for a convex ℓ."""

    rho = 0.0
    is_subdifferential = True
    is_separable = True
    needs_real = True

    def __init__(
        self, y: Coefficient, weights: Coefficient, *, is_smooth: bool, has_labels: bool = False
    ) -> None:
        shaped = [values.shape for values in (y, weights) if isinstance(values, np.ndarray)]
        data = [weights] if has_labels else [y, weights]  # labels have no say in the precision
        super().__init__(data=data, shape=next(iter(shaped), None), single_valued=is_smooth)
        self._y = flat(y)
        self._weights = flat(weights)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.size} rows)"

    def _rows(self, z: Array) -> tuple[Any, Any]:
        """y and the weights, in the shape of z."""
        if z.dtype.kind == "c":
            raise ValueError(f"{self!r} needs real predictions.")
        return like(self._y, z), like(self._weights, z)

    def _like(self, z: Array, values: Array) -> Array:
        return values.astype(np.result_type(z, self.dtype or z), copy=False)

    @cached_property
    def has_jacobian(self) -> bool:
        return self.is_single_valued

    def jacobian(self, x: Array) -> Any:
        return diagonal(self.slopes(x).reshape(-1).astype(float)).entries

    def variation(self, x: Array, spread: Array) -> Array:
        # Where an exponential has faded as far as it may, the value is held still.
        is_moving = self._exponent(x) > -_GREATEST_EXPONENT[x.dtype.char]
        return np.nan_to_num(self.slopes(x) * spread, posinf=0.0) * is_moving

    def _exponent(self, x: Array) -> Coefficient:
        """The argument of the exponential in the slope, if there is one."""
        return 0.0


class Logistic(_Loss):
    r"""The loss of logistic regression, for labels of two classes.

    The operator is the gradient of

    .. math::

        f(z) = \sum_i w_i \log(1 + e^{-y_i z_i}),

    where z holds the predicted log-odds and the labels are ±1. For a linear model z = Xx, write
    `Logistic(y).compose(X)`.

    Parameters
    ----------
    y : array_like
        The labels: −1 and 1, or 0 and 1.
    weights : float or array_like, optional
        The nonnegative w, one for each row. By default they are 1.

    See Also
    --------
    Hinge : The loss of a support-vector machine.

    Examples
    --------
    With an intercept alone, three successes and one failure give odds of 3.

    >>> import numpy as np
    >>> import splitting as sp
    >>> loss = sp.Logistic([1, 1, 1, 0]).compose(np.ones((4, 1)))
    >>> np.exp(sp.solve(sp.MonotoneInclusion(loss)).x).round(4)
    array([3.])
    """

    def __init__(self, y: ArrayLike, weights: ArrayLike | None = None) -> None:
        labels = checked_labels(y)
        super().__init__(labels, checked_weights(weights, labels), is_smooth=True, has_labels=True)

    def evaluate(self, x: Array) -> Array:
        y, weights = self._rows(x)
        return -(weights * y) / (1 + _bounded_exp(y * x))

    def slopes(self, x: Array) -> Array:
        _, weights = self._rows(x)
        odds = _bounded_exp(self._exponent(x))
        return weights * odds / (1 + odds) ** 2

    def _exponent(self, x: Array) -> Array:
        return -np.abs(x)

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        y, weights = self._rows(x)
        return self._like(x, y * logistic_resolvent(y * x, step * weights))

    @cached_property
    def lipschitz(self) -> float:
        return float(np.max(self._weights)) / 4


class Poisson(_Loss):
    r"""The loss of Poisson regression, for counts.

    With the log link, z is the logarithm of the predicted mean, and the operator is the gradient of

    .. math::

        f(z) = \sum_i w_i (e^{z_i} - y_i z_i).

    With the identity link, z is the mean itself, and the operator is the subdifferential of

    .. math::

        f(z) = \sum_i w_i (z_i - y_i \log z_i), \qquad z \ge 0.

    That restricts z, and so is used by its resolvent. For a linear model z = Xx, write
    `Poisson(y).compose(X)`.

    Parameters
    ----------
    y : array_like
        The counts, which must not be negative.
    link : {"log", "identity"}, default "log"
        How z relates to the mean.
    weights : float or array_like, optional
        The nonnegative w, one for each row. By default they are 1.

    Examples
    --------
    With an intercept alone, the fitted mean is that of the counts.

    >>> import numpy as np
    >>> import splitting as sp
    >>> loss = sp.Poisson([1, 2, 6]).compose(np.ones((3, 1)))
    >>> np.exp(sp.solve(sp.MonotoneInclusion(loss)).x).round(4)
    array([3.])
    """

    def __init__(self, y: ArrayLike, link: str = "log", weights: ArrayLike | None = None) -> None:
        if not isinstance(link, str) or link not in ("log", "identity"):
            raise ValueError(f'link must be "log" or "identity", not {link!r:.60}.')
        counts = checked_counts(y)
        super().__init__(counts, checked_weights(weights, counts), is_smooth=link == "log")

    def evaluate(self, x: Array) -> Array:
        y, weights = self._rows(x)
        return weights * (self._mean(x) - y)

    def slopes(self, x: Array) -> Array:
        _, weights = self._rows(x)
        return weights * self._mean(x)

    def _exponent(self, x: Array) -> Array:
        return x

    def barrier_margin(self, x: Array) -> Array | None:
        # With the identity link the slope is 1 − y/x, so a cost of −1 leaves a barrier that fades as x runs off.
        y, weights = self._rows(x)
        is_fading = (weights * y > 0) & (y < _FADED * x)
        if self.is_single_valued or not is_fading.any():
            return None
        least = np.min(np.broadcast_to(weights * y, x.shape)[is_fading])
        return np.where(is_fading, least / (2 * np.count_nonzero(is_fading) * x), math.inf)

    def row_blocks(self, size: int) -> list[RowBlock]:
        if self.is_single_valued:
            return super().row_blocks(size)
        # weight·(z − y·log z) is a cost on z ≥ 0, and the log-determinant of a matrix of order one.
        weights = np.broadcast_to(self._weights, size).astype(float)
        strengths = weights * self._y
        is_bare = (weights > 0) & (strengths == 0)
        cost = Kink(0.0, np.where(is_bare, -math.inf, weights), weights)
        counted = np.flatnonzero(strengths)
        barriers = SemidefiniteCones(picks=counted[:, None], weight=strengths[counted], has_barrier=True)
        return [Kinks(picks=np.arange(size), kinks=[cost]), barriers]

    def _mean(self, x: Array) -> Array:
        """exp(x), but never zero; and 1 in a row without weight, which must not overflow."""
        _, weights = self._rows(x)
        exponent = np.maximum(x, -_GREATEST_EXPONENT[x.dtype.char])
        if isinstance(weights, np.ndarray):
            exponent = np.where(weights > 0, exponent, 0)
        with np.errstate(over="ignore"):
            return np.exp(exponent)

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        y, weights = self._rows(x)
        reach = np.multiply(step, weights, dtype=float)
        if self.is_single_valued:
            return self._like(x, exponential_resolvent(x, reach, y))
        # The positive root of p² − bp − reach·y, in whichever form has no cancellation.
        b = x - reach
        root = np.sqrt(reach) * np.sqrt(y, dtype=float)
        larger = np.abs(b) / 2 + np.hypot(b / 2, root)
        smaller = root * np.divide(root, larger, out=np.zeros(x.shape), where=larger > 0)
        point = np.where(b > 0, larger, smaller)
        return self._like(x, np.where(reach > 0, point, x))


class Hinge(_Loss):
    r"""The loss of a support-vector machine, for labels of two classes.

    The operator is the subdifferential of

    .. math::

        f(z) = \sum_i w_i \max(0, 1 - y_i z_i),

    where z holds the predicted scores and the labels are ±1. The loss has a corner, so it is used by its
    resolvent. For a linear model z = Xx, write `Hinge(y).compose(X)`.

    Parameters
    ----------
    y : array_like
        The labels: −1 and 1, or 0 and 1.
    weights : float or array_like, optional
        The nonnegative w, one for each row. By default they are 1.

    See Also
    --------
    Logistic : A smooth loss for the same labels.

    References
    ----------
    - Cortes and Vapnik (1995). Support-vector networks. Machine Learning 20.

    Examples
    --------
    Two points lie at 2 and −2. The least coefficient that gives each a margin of 1 is ½.

    >>> import splitting as sp
    >>> loss = sp.Hinge([1, -1]).compose([[2], [-2]])
    >>> sp.solve(sp.MonotoneInclusion(loss, sp.Identity())).x.round(4)
    array([0.5])
    """

    def __init__(self, y: ArrayLike, weights: ArrayLike | None = None) -> None:
        labels = checked_labels(y)
        super().__init__(labels, checked_weights(weights, labels), is_smooth=False, has_labels=True)

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        y, weights = self._rows(x)
        margin = y * x
        return y * np.maximum(margin, np.minimum(margin + step * weights, 1))

    def kinks(self) -> list[Kink]:
        y = np.asarray(self._y, float)
        slope = -y * self._weights
        return [Kink(y, np.minimum(slope, 0.0), np.maximum(slope, 0.0))]


class Huber(_Loss):
    r"""A loss that is quadratic for small errors and linear for large ones, so that outliers count less.

    The operator is the gradient of

    .. math::

        f(z) = \sum_i w_i \, h(z_i), \qquad
        h(t) = \begin{cases}
        t^2 / 2 & \text{if } |t| \le \delta, \\
        \delta (|t| - \delta / 2) & \text{otherwise,}
        \end{cases}

    where z holds the errors. For a regression, write `Huber(delta).shift(y).compose(X)`.

    Parameters
    ----------
    delta : float, default 1
        The positive δ, the size of error at which the loss turns linear.
    weights : float or array_like, optional
        The nonnegative w, one for each row. By default they are 1.

    See Also
    --------
    LeastSquares : The loss that is quadratic everywhere.

    References
    ----------
    - Huber (1964). Robust estimation of a location parameter. Annals of Mathematical Statistics 35.

    Examples
    --------
    The mean of these four numbers is 25.75. Here the outlier pulls with a force of only δ = 1.5, which the
    other three balance at a distance of ½.

    >>> import numpy as np
    >>> import splitting as sp
    >>> loss = sp.Huber(1.5).shift([1, 1, 1, 100]).compose(np.ones((4, 1)))
    >>> sp.solve(sp.MonotoneInclusion(loss)).x.round(4)
    array([1.5])
    """

    def __init__(self, delta: float = 1.0, weights: ArrayLike | None = None) -> None:
        self._delta = positive(delta, "delta")
        if weights is not None:
            weights = coefficient(weights, "weights")
        super().__init__(0.0, checked_weights(weights, weights), is_smooth=True)

    def __repr__(self) -> str:
        return f"Huber({self._delta:g})"

    def evaluate(self, x: Array) -> Array:
        _, weights = self._rows(x)
        return weights * np.clip(x, -self._delta, self._delta)

    def slopes(self, x: Array) -> Array:
        _, weights = self._rows(x)
        return weights * (np.abs(x) <= self._delta).astype(x.dtype)

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        _, weights = self._rows(x)
        reach = step * weights
        inside = x / (1 + reach)
        return self._like(
            x, np.where(np.abs(inside) <= self._delta, inside, x - np.sign(x) * reach * self._delta)
        )

    @cached_property
    def lipschitz(self) -> float:
        return float(np.max(self._weights))

    def kinks(self) -> list[Kink]:
        bound = self._delta * self._weights
        return [Kink(0.0, -bound, bound, softness=1 / np.where(bound > 0, self._weights, 1.0))]


def _bounded_exp(x: Array) -> Array:
    """exp(x), but never zero or infinite. A slope that underflowed to zero would pass for a solution."""
    limit = _GREATEST_EXPONENT[x.dtype.char]
    return np.exp(np.minimum(np.maximum(x, -limit), limit))
