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
from ...linalg import costs
from ...operators.base import Operator
from ..base import Solver, StepRange
from ..iterate import Dual, Iterate, Pair
from ..machinery import work
from ..machinery.roles import Ops, Role
from .formulation import Formulation, is_expressible
from .search import Point, Search
from .systems import backend

# The steps that a solve from scratch takes, as a rule, and a finish from a point that is nearly right.
TYPICAL_STEPS = 20
FINISHING_STEPS = 3
# A factorisation is affordable if it takes under a minute or so.
_MOST_WORK = 2e11
# The work of forming and equilibrating one entry.
_SETUP_PER_ENTRY = 200
# The work of the calls of NumPy in one step, whatever the size.
_STEP_OVERHEAD = 1.5e6
# The work of turning one entry of a block's rows.
_TURNING_PER_ENTRY = 30


@dataclass(frozen=True, repr=False)
class ProximalNewton(Solver):
    r"""Newton's method with a barrier, for programs with bounds, cones and norms, and for constrained equilibria.

    It takes proximal point steps on x and the multipliers y together, each by Newton's method, to solve

    .. math::

        0 = Bx + \sum_i K_i^\top y_i, \qquad y_i \in G_i(K_i x).

    B is monotone and locally Lipschitz, and need be neither symmetric nor affine. Each G is monotone and has a
    resolvent, or the term is a `Constraint`. The data are real.

    The steps follow a barrier's central path until they show which rows, cones and norms act, and then solve that
    pattern to rounding. A term that has no barrier, such as a `Resolvent` of your own, gets semismooth steps in the
    proximal method of multipliers, with differences of its resolvent for a derivative. If the steps make no headway,
    or a factorisation would not fit, a first-order method takes over, and the result names it. The guarantee of
    convergence rests on that fallback.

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
    - Nesterov and Todd (1997). Self-scaled barriers and interior-point methods for convex programming. Mathematics
      of Operations Research 22.
    - Qi and Sun (1993). A nonsmooth version of Newton's method. Mathematical Programming 58.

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
    needs = (
        "real data, terms that can be evaluated, and monotone ones that have a resolvent or are a Constraint"
    )
    optional_roles = ("G",)
    may_shift = False
    takes_constraints = True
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

    def __init__(self, B: Operator, duals: Sequence[Dual], x: Array, by_resolvents: bool = False) -> None:
        self.B = B
        self.duals = duals
        self._x = x
        self.formulation = Formulation(B, duals, x, by_resolvents)

    @cached_property
    def safest(self) -> NewtonSolve:
        """The same with smooth losses taken by their resolvents, if there are any and that fits; otherwise this one."""
        if not self.formulation.has_losses:
            return self
        other = NewtonSolve(self.B, self.duals, self._x, by_resolvents=True)
        return other if other.is_within(math.inf, 1) else self

    def is_within(self, budget: float, steps: int) -> bool:
        """Whether that many steps fit in memory and in the budget of work. Nothing is formed in vain."""
        entries = self.formulation.entry_count
        if self._x.dtype.kind == "c" or entries > costs.MOST_ENTRIES:
            return False
        differencing = self.formulation.evaluation_count * work.evaluation_work([self.B], self._x)
        per_step = _STEP_OVERHEAD + differencing
        budget -= _SETUP_PER_ENTRY * entries + steps * per_step
        allowed = min(budget / steps, _MOST_WORK)
        return self._cost_of_grid < allowed and self._factorisation_cost <= allowed

    @property
    def _cost_of_grid(self) -> float:
        """Less than a factorisation costs if a term takes differences, whose band is a cross-section of the grid."""
        grids = (
            [axis.length for axis in dual.K.difference_axes] for dual in self.duals if dual.K is not None
        )
        bands = (math.prod(lengths) / max(lengths) for lengths in grids if lengths)
        return self._x.size * max(bands, default=0.0) ** 2 / 2

    @cached_property
    def _factorisation_cost(self) -> float:
        program = self.formulation.program
        if program.K.width + program.K.general_count <= costs.SMALL_ORDER:
            return costs.dense_cost(program.K.general_count, program.K.width)
        entries = 0 if program.turned_rows is None else program.turned_rows.entry_count
        if entries > costs.MOST_ENTRIES:
            return math.inf
        return backend(self._jacobian, program, _STEP_OVERHEAD).cost + _TURNING_PER_ENTRY * entries

    @cached_property
    def _start(self) -> Array:
        start = self._nearer_start()
        lagrangian = self.formulation.lagrangian
        if lagrangian.count:
            force = self.formulation.program.value(start)[: self._x.size]
            start[self._x.size :] = lagrangian.likely_multipliers(self.formulation.x(start), force)
        return start

    def _nearer_start(self) -> Array:
        """Where to linearise. A distant x0 must not spoil that, so it is the origin unless x0 seems nearer."""
        program = self.formulation.program
        origin = np.zeros(program.K.width)
        if program.nonlinear is None:
            return origin
        given = program.defined_near(self.formulation.unknown(self._x))
        origin = program.defined_near(origin)
        if not (self.B.rho >= 0 and program.is_defined_at(origin)):
            return given
        # Along the line between them, F must still push on at the middle, and have let up by the end.
        first, middle, last = (
            program.value(x) @ (origin - given) for x in (origin, (origin + given) / 2, given)
        )
        return given if middle > first / 10 > 0 and abs(last) < middle / 2 else origin

    @cached_property
    def _jacobian(self) -> Any:
        return self.formulation.program.jacobian(self._start)

    @cached_property
    def search(self) -> Search:
        return Search(self.formulation.program, self._start)

    def finish(self, x: Array, values: Sequence[Array]) -> tuple[Iterate, int] | None:
        """The exact solution near x and these multipliers, and how many steps it took; None if none is found."""
        flat = self.formulation.unknown(x, values)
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
        if self.safest is not self:
            yield from self.safest.iterates(x, None)

    def _iterate(self, point: Point) -> Iterate:
        exact = self.formulation.x(point.x)
        x = exact.astype(self._x.dtype, copy=False)
        pairs = [
            _narrowed(pair, x.dtype)
            for pair in self.formulation.pairs(point.x, point.y, point.accuracy in ("rough", "stuck"))
        ]
        units = self.formulation.x(self.search.units)
        iterate = Iterate(x, (self.B(x), *pairs), units=units, accuracy=point.accuracy)
        iterate.least_residual = point.error
        if point.distance is not None:
            iterate.error_estimate = point.distance + float(np.abs(x - exact).max())
        return iterate


def _narrowed(pair: Pair, dtype: np.dtype[Any]) -> Pair:
    return Pair(*(array.astype(dtype, copy=False) for array in pair if array is not None))
