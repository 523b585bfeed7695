"""The negative entropy of nonnegative weights."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array
from .arguments import require_real, validated
from .immutable import Immutable


class Entropy(Immutable):
    r"""The negative entropy, which keeps x positive and spreads it out.

    The operator is the subdifferential of

    .. math::

        f(x) = \sum_i x_i \log x_i - x_i, \qquad x \ge 0,

    which is log x where x is positive. It restricts x, and so is used by its resolvent. With `Constant(-log(q))`
    it is the Kullback-Leibler divergence from q, up to a constant. With a cost and given sums of the rows and
    columns, it is entropic optimal transport.

    See Also
    --------
    Poisson : With the identity link, the divergence in its other argument.

    Examples
    --------
    The probabilities that minimise an expected cost c plus f are proportional to exp(−c).

    >>> import numpy as np
    >>> import splitting as sp
    >>> cost = sp.Constant(np.log([1, 2, 2]))
    >>> total = sp.Box(1, 1).compose(np.ones((1, 3)))
    >>> sp.solve(sp.MonotoneInclusion(sp.Entropy(), cost, total)).x.round(4)
    array([0.5 , 0.25, 0.25])
    """

    rho = 0.0
    is_subdifferential = True
    is_separable = True
    needs_real = True

    def __init__(self) -> None:
        super().__init__()

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        from scipy.special import wrightomega

        require_real(self, x)
        # With p = step·ω, the equation p + step·log p = x is ω + log ω = x/step − log step.
        step = np.asarray(step, float)
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            ratio = x.astype(float) / step
            omega = wrightomega(ratio - np.log(step))
            # A small ω may underflow where p does not, and it carries the rounding of log step.
            point = np.where(omega < 1, np.exp(ratio - omega), step * omega)
        return np.where(np.isposinf(ratio), x, point).astype(x.dtype, copy=False)
