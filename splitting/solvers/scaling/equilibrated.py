"""A first-order method run in units that make the coordinates and the rows alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._arrays import Array, power_of_two
from ...conditions import Claim, known_failures
from ...operators.algebra import in_units
from ...operators.algebra.composed import Composed
from ...operators.algebra.substitutions import takes_any_steps
from ...operators.base import Operator
from ...operators.linear.rescaling import rescaled
from ..machinery.dual import Dual, as_dual
from ..machinery.iterate import Iterate, Pair
from ..machinery.roles import Ops, members, regrouped
from ..machinery.solver import Solver
from ..machinery.step_conditions import STEP_IN_RANGE, StepCondition
from ..machinery.step_range import StepRange
from ..machinery.wrapper import Wrapper, roles_and_state
from .probes import estimate_row_factors, estimate_units, has_own_units


class Units:
    """The one estimate of a solve's units, which is made when it is first needed."""

    def __init__(self, terms: Sequence[Dual], x: Array) -> None:
        self._terms = terms
        self._x = x

    @cached_property
    def of_coordinates(self) -> Array:
        return estimate_units(self._terms, self._x)


class Rescaling:
    """x = units·z, and each row of a composed term times its factor. All are powers of two, which round nothing."""

    def __init__(self, terms: Sequence[Dual], x: Array, estimate: Units) -> None:
        units = np.ones(x.shape)
        if all(_allows_new_units(term, x) for term in terms):
            units = estimate.of_coordinates
        self.units = _power_of_two(units, x)
        has_cones = any(has_own_units(term, x) for term in terms)
        row_factors = (estimate_row_factors(term, self.units, beside_cones=has_cones) for term in terms)
        self._factors = [_power_of_two(factors, x) for factors in row_factors]
        self.moves_coordinates = bool((self.units != 1).any())
        self.is_needed = self.moves_coordinates or any((factors != 1).any() for factors in self._factors)

    def of_roles(self, ops: Ops) -> Ops | None:
        """The operators of a solver's roles in the new units, if they can all serve there as they do here."""
        rescaled_members: list[Operator | Dual | None] = []
        for member, factors in zip(members(ops), self._factors, strict=True):
            if isinstance(member, Dual):
                rescaled_members.append(self._of_dual(member, factors))
            else:
                rescaled_members.append(self._of_operator(member))
        if any(member is None for member in rescaled_members):
            return None
        return regrouped(rescaled_members, ops)

    def _in_units(self, op: Operator) -> Operator | None:
        if not self.moves_coordinates:
            return op
        return in_units(op, self.units.reshape(-1))

    def _of_operator(self, op: Operator) -> Operator | None:
        scaled = self._in_units(op)
        if scaled is None or (op.has_resolvent and not scaled.has_resolvent):
            return None
        return scaled

    def _of_dual(self, original: Dual, factors: Array) -> Dual | None:
        scaled = self._in_units(original.term)
        if scaled is None:
            return None
        dual = Dual(scaled)
        if not dual.G.has_resolvent and dual.inequalities is None:
            return None
        if dual.K is None or (factors == 1).all():
            return dual
        G = in_units(dual.G, 1 / factors.reshape(-1))
        if G is None or not G.has_resolvent:
            return None
        return Dual(Composed(G, rescaled(dual.K, factors.reshape(-1), None)))

    def to_new_units(self, iterate: Iterate) -> Iterate:
        return _converted(iterate, 1 / self.units, self._factors)

    def to_users_units(self, iterates: Iterator[Iterate]) -> Iterator[Iterate]:
        factors = [1 / factors for factors in self._factors]
        return (_converted(iterate, self.units, factors) for iterate in iterates)


def _allows_new_units(term: Dual, x: Array) -> bool:
    """A term that acts on x itself keeps its resolvent only if it is separable, or has admissible units."""
    if term.term.is_single_valued or term.K is not None or term.inequalities is not None:
        return True
    return term.kinks is not None or takes_any_steps(term.G) or has_own_units(term, x)


def _converted(iterate: Iterate, units: Array, row_factors: Sequence[Array]) -> Iterate:
    """The iterate with x multiplied by the units, and each Kx by its factors. Multipliers change inversely."""
    terms: list[Array | Pair] = []
    for term, rows in zip(iterate.terms, row_factors, strict=True):
        if not isinstance(term, Pair):
            terms.append(term / units)
        elif term.image is None or term.pulled_back is None:
            terms.append(Pair(units * term.point, term.value / units))
        else:
            terms.append(
                Pair(rows * term.point, term.value / rows, rows * term.image, term.pulled_back / units)
            )
    return Iterate(units * iterate.x, terms, iterate.step, iterate.state)


def _power_of_two(factors: Array, x: Array) -> Array:
    return power_of_two(factors).astype(x.real.dtype)


@dataclass(frozen=True, repr=False)
class Equilibrated(Wrapper):
    """Runs the solver on the rescaled terms, with its default step there. Iterates are in the user's units."""

    is_fixed_map = False
    may_shift = False
    only_restates = True
    remembers = True

    @property
    def theorem(self) -> str:  # type: ignore[override]
        return f"{self.solver.theorem}; after a diagonal change of units, which keeps each term monotone"

    def admissible_steps(self, ops: Ops) -> StepRange:
        return StepRange(0, 0)  # none can be given in the user's units

    def configured(self, ops: Ops, x: Array | None) -> Self:
        return self

    def conditions(self, ops: Ops) -> Iterator[Claim]:
        for claim in self.solver.configured(ops, None).conditions(ops):
            if isinstance(claim, StepCondition) and claim.holds and claim.name == STEP_IN_RANGE:
                claim = StepCondition(
                    claim.name, "holds", "it is set in the new units, within the range there"
                )
            yield claim

    def resume(self, iterate: Iterate, *ops: Any) -> tuple[Any, ...]:
        return iterate.x, iterate

    def iterates(self, *arguments: Any) -> Iterator[Iterate]:
        ops, (x, *warm) = roles_and_state(self, arguments)
        terms = [as_dual(member) for member in members(ops)]
        rescaling = Rescaling(terms, x, self._memory.units if self._memory else Units(terms, x))
        scaled = rescaling.of_roles(ops)
        if scaled is not None:
            z = x / rescaling.units
            solver = self.solver.configured(scaled, z)
            # The constants that the theorem needs may not be known in the new units.
            failures = _count_failures(solver, scaled)
            if not failures or failures <= _count_failures(self, ops):
                iterates = _started(solver, scaled, z, *map(rescaling.to_new_units, warm))
                return rescaling.to_users_units(iterates)
        return _started(self.solver.configured(ops, x), ops, x, *warm)


def _started(solver: Solver, ops: Ops, x: Array, warm: Iterate | None = None) -> Iterator[Iterate]:
    if warm is None:
        return solver.iterates(*ops, x)
    return solver.iterates(*ops, *solver.resume(warm, *ops))


def _count_failures(solver: Solver, ops: Ops) -> int:
    return len(known_failures(solver.conditions(ops)))
