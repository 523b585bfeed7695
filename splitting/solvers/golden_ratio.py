"""Malitsky's adaptive golden ratio method."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from .._arrays import Array, norm
from ..assumptions import locally_lipschitz, monotone, subdifferential
from ..conditions import Claim
from ..operators.base import Operator
from .base import Solver, StepRange
from .iterate import Iterate
from .machinery.roles import Ops
from .machinery.steps import balanced_step, longest_adaptive_step

# Malitsky's choice of φ, a little below the golden ratio, which lets the step grow by 1/φ + 1/φ² = 10/9.
_PHI = 1.5
_GROWTH = 1 / _PHI + 1 / _PHI**2
# The first step only measures a secant, so it moves x by this share of its length.
_TRIAL_SHARE = 1e-3


@dataclass(frozen=True, repr=False)
class GoldenRatio(Solver):
    r"""Malitsky's adaptive golden ratio method, which needs no Lipschitz constant and no line search.

    It solves 0 ∈ Ax + Bx for a convex subdifferential A and a monotone, locally Lipschitz B. Each step is
    read from the last two values of B:

    .. math::

        g_k &= \min\left( \frac{10}{9} g_{k-1}, \; \frac{\varphi^2}{4 g_{k-2}}
        \frac{\|x_k - x_{k-1}\|^2}{\|Bx_k - Bx_{k-1}\|^2} \right), \\
        \bar x_k &= \big( (\varphi - 1) x_k + \bar x_{k-1} \big) / \varphi, \\
        x_{k+1} &= J_{g_k A}(\bar x_k - g_k Bx_k),

    where φ = 1.5, and :math:`J_{gA} = (\mathrm{Id} + gA)^{-1}` is the resolvent.

    Parameters
    ----------
    step : float, optional
        Only the first step. By default it is a short one, which serves to measure the slope of B.

    See Also
    --------
    FRBS : Its line search needs no constant either, and allows any monotone A.

    References
    ----------
    - Malitsky (2020). Golden ratio algorithms for variational inequalities. Mathematical Programming 184.

    Examples
    --------
    Solve x³ = 8 over x ≥ 0. The cube has no Lipschitz constant.

    >>> import splitting as sp
    >>> problem = sp.MonotoneInclusion(sp.Box(0), sp.Map(lambda x: x**3 - 8, rho=0))
    >>> sp.solve(problem, sp.GoldenRatio(), x0=[1.0]).x.round(4)
    array([2.])
    """

    theorem = "Malitsky 2020"
    is_fixed_map = False

    def assumptions(self, A: Operator, B: Operator) -> Iterator[Claim]:
        yield monotone("A", A)
        yield subdifferential("A", A)
        yield monotone("B", B)
        yield locally_lipschitz("B", B)

    def step_range(self, A: Operator, B: Operator) -> StepRange:
        return StepRange(0, math.inf)

    def default_step(self, ops: Ops, x: Array | None) -> float | None:
        return None

    def iterates(self, A: Operator, B: Operator, x: Array) -> Iterator[Iterate]:
        forward = B(x)
        average = x
        theta = 1.0
        g = self.step or _TRIAL_SHARE * balanced_step(x, forward)
        longest = longest_adaptive_step(A, x)
        for k in count():
            g = min(g, longest)
            shifted = average - g * forward
            point = A.resolvent(shifted, g)
            value = B(point)
            yield Iterate(point, ((shifted - point) / g, value), g, (point, shifted))

            secant = _inverse_slope(point - x, value - forward)
            if k == 0:
                average = point
                if math.isfinite(secant):
                    g = _PHI / 2 * secant
            previous = g
            g = min(_GROWTH * g, _PHI * theta / 4 * (secant / g) * secant, longest)
            theta = _PHI * g / previous
            x, forward = point, value
            average = ((_PHI - 1) * x + average) / _PHI


def _inverse_slope(move: Array, change: Array) -> float:
    size = norm(change)
    if size == 0:
        return math.inf
    return norm(move) / size
