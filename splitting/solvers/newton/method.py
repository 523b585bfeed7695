"""The proximal Newton method as a solver: its conditions, its cost and its iterates."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ..._arrays import Array
from ...assumptions import each_monotone, locally_lipschitz, monotone
from ...conditions import Claim
from ...operators.base import Operator
from ..base import Solver, StepRange
from ..iterate import Dual, Iterate, Pair
from ..machinery import work
from ..machinery.roles import Ops, Role
from . import costs
from .bipartite import Bipartition
from .formulation import Formulation, is_expressible
from .search import Point, Search

# The steps that a solve from scratch takes, as a rule, and a finish from a point that is nearly right.
TYPICAL_STEPS = 20
FINISHING_STEPS = 3


@dataclass(frozen=True, repr=False)
class ProximalNewton(Solver):
    r"""Newton's method with a barrier, for linear and quadratic programs and for constrained equilibria.

    It takes proximal point steps on x and the multipliers y together, each by Newton's method, to solve

    .. math::

        0 = Bx + \sum_i K_i^\top y_i, \qquad y_i \in G_i(K_i x).

    B is monotone and locally Lipschitz, and need be neither symmetric nor affine. Each G is separable and
    piecewise linear: a box, an ℓ1 norm, or a sum, multiple, shift or block of those; or it is a simplex. The
    data are real.

    The steps follow a barrier's central path until they show which rows are at their kinks, and then solve
    that pattern to rounding. If they make no headway, or a factorisation would not fit, a first-order method
    takes over, and the result names it. The guarantee of convergence rests on that fallback.

    Parameters
    ----------
    step : None
        It must be left unset, since the method sets a step for each coordinate as it goes.

    See Also
    --------
    PrimalDual : Takes the same composed terms without a factorisation.

    References
    ----------
    - Rockafellar (1976). Monotone operators and the proximal point algorithm. SIAM Journal on Control and
      Optimization 14.
    - Pougkakiotis and Gondzio (2021). An interior point-proximal method of multipliers for convex quadratic
      programming. Computational Optimization and Applications 78.

    Examples
    --------
    Maximise 5x₁ + 4x₂ over x ≥ 0, with x₁ + 2x₂ ≤ 14 and 3x₁ + x₂ ≤ 12.

    >>> import splitting as sp
    >>> limits = sp.Box(upper=[14, 12]).compose([[1, 2], [3, 1]])
    >>> problem = sp.MonotoneInclusion(sp.Constant([-5, -4]), limits, sp.Box(0))
    >>> sp.solve(problem, sp.ProximalNewton()).x.round(4)
    array([2., 6.])
    """

    roles: ClassVar[Mapping[str, Role]] = {"B": "forward", "G": "duals"}
    theorem = (
        "Rockafellar 1976, with barrier Newton steps as in Pougkakiotis and Gondzio 2021. The safeguard is "
        "ours: where those steps fail, a first-order method under these conditions takes over"
    )
    needs = "real data, terms that can be evaluated, and simplices, boxes or ℓ1 terms, which may be composed"
    optional_roles = ("G",)
    may_shift = False
    may_give_way = True
    remembers = True
    is_fixed_map = False

    def __post_init__(self) -> None:
        if self.step is not None:
            raise ValueError("ProximalNewton takes no step: it sets one for each coordinate as it goes.")

    def assumptions(self, B: Operator, duals: tuple[Dual, ...]) -> Iterator[Claim]:
        yield monotone("B", B)
        yield locally_lipschitz("B", B)
        yield from each_monotone("G", [dual.G for dual in duals])

    def step_range(self, B: Operator, duals: tuple[Dual, ...]) -> StepRange:
        return StepRange(0, math.inf)

    def accepts(self, B: Operator, duals: tuple[Dual, ...]) -> bool:
        sets = [dual.term for dual in duals]
        return is_expressible([B, *sets]) and not any(term.is_single_valued for term in sets)

    def admissible_steps(self, ops: Ops) -> StepRange:
        return self.step_range(*ops)

    def configured(self, ops: Ops, x: Array | None) -> Self:
        return self

    def conditions(self, ops: Ops) -> Iterator[Claim]:
        return self.assumptions(*ops)

    def resume(self, iterate: Iterate, *ops: Any) -> tuple[Array, ...]:
        return iterate.x, *(pair.value for pair in iterate.pairs[1:])

    def iterates(self, B: Operator, duals: tuple[Dual, ...], x: Array, *values: Array) -> Iterator[Iterate]:
        newton = self._memory.newton if self._memory else None
        if newton is None or newton.B is not B or newton.duals is not duals:
            newton = NewtonSolve(B, duals, x)
        return newton.iterates(x, values or None)


class NewtonSolve:
    """One problem under Newton's method, whose set-up serves the estimate of its cost, its steps and its diagnosis."""

    def __init__(self, B: Operator, duals: Sequence[Dual], x: Array) -> None:
        self.B = B
        self.duals = duals
        self._x = x
        self.formulation = Formulation(B, duals, x.shape)

    def is_within(self, budget: float, steps: int) -> bool:
        """Whether that many steps fit in memory and in the budget of work. Nothing is formed in vain."""
        entries = self.formulation.entry_count
        if self._x.dtype.kind == "c" or entries > work.MOST_ENTRIES:
            return False
        differencing = self.formulation.evaluation_count * work.evaluation_work([self.B], self._x)
        per_step = costs.STEP_OVERHEAD + differencing
        budget -= costs.SETUP_PER_ENTRY * entries + steps * per_step
        return budget > 0 and self._factorisation_cost <= min(budget / steps, costs.MOST_WORK)

    @cached_property
    def _factorisation_cost(self) -> float:
        program = self.formulation.program
        if program.K.width + program.K.general_count <= costs.SMALL_ORDER:
            return costs.dense_cost(program.K)
        parts = Bipartition.of(self._jacobian, program)
        if parts is not None:
            return parts.cost
        return min(
            costs.dense_cost(program.K), costs.sparse_cost(self._jacobian, program.K, costs.STEP_OVERHEAD)
        )

    @cached_property
    def _start(self) -> Array:
        """Where to linearise. An affine problem starts at the origin, which a distant x0 cannot spoil."""
        program = self.formulation.program
        if program.nonlinear is None:
            return np.zeros(self._x.size)
        return program.defined_near(self._x.reshape(-1).astype(float))

    @cached_property
    def _jacobian(self) -> Any:
        return self.formulation.program.jacobian(self._start)

    @cached_property
    def search(self) -> Search:
        return Search(self.formulation.program, self._start)

    def finish(self, x: Array, values: Sequence[Array]) -> tuple[Iterate, int] | None:
        """The exact solution near x and these multipliers, and how many steps it took; None if none is found."""
        flat = x.reshape(-1).astype(float)
        point = self.search.from_nearby(flat, self.formulation.multipliers(flat, values))
        if point is None:
            return None
        return self._iterate(point), point.steps

    def iterates(self, x: Array, values: Sequence[Array] | None) -> Iterator[Iterate]:
        """The iterates, from a warm start if multipliers are given. They end when Newton's method gives up."""
        if not self.is_within(math.inf, 1):
            return
        if values is not None:
            finished = self.finish(x, values)
            if finished is not None:
                yield finished[0]
        yield from map(self._iterate, self.search.from_scratch())

    def _iterate(self, point: Point) -> Iterate:
        exact = point.x.reshape(self._x.shape)
        x = exact.astype(self._x.dtype, copy=False)
        pairs = [_narrowed(pair, x.dtype) for pair in self.formulation.pairs(exact, point.y)]
        units = self.search.units.reshape(x.shape)
        iterate = Iterate(x, (self.B(x), *pairs), units=units, accuracy=point.accuracy)
        iterate.least_residual = point.error
        if point.distance is not None:
            iterate.error_estimate = point.distance + float(np.abs(x - exact).max())
        return iterate


def _narrowed(pair: Pair, dtype: np.dtype[Any]) -> Pair:
    return Pair(*(array.astype(dtype, copy=False) for array in pair if array is not None))
