"""What a solver yields: a point, and the evidence from which its residual is computed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from ..._arrays import Array
from ...operators.base import Operator

Accuracy: TypeAlias = Literal["usual", "rough", "stuck", "exact"]


class Pair(NamedTuple):
    r"""A value of an operator, with the point at which it was taken.

    .. math::

        \text{value} \in T(\text{point}).

    A solver puts one among the `terms` of an `Iterate` where it knows an element of a term only at a point
    other than the iterate's x. The residual then also counts the gap between the two points.

    Parameters
    ----------
    point : ndarray
        The point.
    value : ndarray
        An element of the operator there. For a term `G.compose(K)`, both belong to G.
    image : ndarray, optional
        For a term `G.compose(K)`, the product Kx, which `point` should approach.
    pulled_back : ndarray, optional
        For a term `G.compose(K)`, the product Kᵀ·value.

    See Also
    --------
    Dual.pair : Builds the pair of a composed term.

    Examples
    --------
    Every resolvent gives a pair. Here it shows that the absolute value has the slope 1 at the point 2.5.

    >>> import numpy as np
    >>> import splitting as sp
    >>> z, step = np.array([3.0]), 0.5
    >>> point = sp.L1().resolvent(z, step)
    >>> pair = sp.Pair(point, (z - point) / step)
    >>> print(pair.point, pair.contribution)
    [2.5] [1.]
    """

    point: Array
    value: Array
    image: Array | None = None
    pulled_back: Array | None = None

    @property
    def contribution(self) -> Array:
        """What the term adds to the sum that should vanish: `pulled_back` if there is one, else `value`."""
        if self.pulled_back is None:
            return self.value
        return self.pulled_back

    @property
    def force(self) -> Array:
        """Another name for `contribution`."""
        return self.contribution


@dataclass(slots=True, eq=False)
class Iterate:
    """One step of a method: the current point, and the evidence for its residual.

    `iterate` yields these, and a callback of `solve` receives them. A `Solver` of your own builds one at each
    step, from `x` and `terms` at least. Each parameter is also an attribute, and NumPy takes an iterate for
    its `x`.

    Parameters
    ----------
    x : ndarray
        The current answer.
    terms : sequence of ndarray or Pair
        For each role in turn, an element of that operator at x, or a `Pair` taken elsewhere. At a solution
        they add up to zero.
    step : float, default nan
        The step that was used.
    state : tuple of ndarray, default ()
        The arguments from which the method would go on, if they are more than x.
    iteration : int, default 0
        The count, which starts at 1. `solve` and `iterate` fill it in.
    residual : float, default nan
        How far x is from satisfying the inclusion. `solve` and `iterate` fill it in.
    units : ndarray, optional
        The units in which the method sees the coordinates, if it has rescaled them.
    accuracy : {"usual", "rough", "stuck", "exact"}, default "usual"
        It is "rough" if the method will yet do much better, so that the iterate must not end the run; "stuck"
        if it is rough and the method is making no headway; and "exact" if it is right to rounding.
    least_residual : float, default 0
        An error that the method has found by finer means, and that the residual must not hide.
    source : Solver, optional
        The method that took this step, if the solve has gone on from its first.
    error_estimate : float, optional
        For an "exact" iterate, about how far x may be from a solution, in its farthest coordinate.

    See Also
    --------
    iterate : Take the steps one at a time.

    Examples
    --------
    Each step of length ½ on the map x ↦ x − 8 halves the distance to 8.

    >>> from itertools import islice
    >>> import splitting as sp
    >>> problem = sp.MonotoneInclusion(sp.Box(0), sp.Affine([[1]], [-8]))
    >>> for current in islice(sp.iterate(problem, sp.ForwardBackward(step=0.5)), 3):
    ...     print(current.iteration, current.x)
    1 [4.]
    2 [6.]
    3 [7.]
    """

    x: Array
    terms: Sequence[Array | Pair]
    step: float = math.nan
    state: tuple[Array, ...] = ()
    iteration: int = 0
    residual: float = math.nan
    _: KW_ONLY
    units: Array | None = None
    accuracy: Accuracy = "usual"
    least_residual: float = 0.0
    source: Any = None
    error_estimate: float | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.x, dtype=dtype, copy=copy)

    @property
    def pairs(self) -> list[Pair]:
        return [term if isinstance(term, Pair) else Pair(self.x, term) for term in self.terms]


def at_set_valued_point(
    ops: Sequence[Operator], pairs: Sequence[Pair], step: float, state: tuple[Array, ...]
) -> Iterate:
    """The iterate at the first set-valued term's point, which alone is exactly feasible, or sparse."""
    lead = 0
    if all(pair.image is None for pair in pairs):
        lead = next((i for i, op in enumerate(ops) if not op.is_single_valued), 0)
    terms: list[Array | Pair] = list(pairs)
    terms[lead] = pairs[lead].value
    return Iterate(pairs[lead].point, terms, step, state)
