"""Methods whose step is free, and so can be balanced as the run goes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

from ..._arrays import Array, norm, rounding_share
from .configuration import Configuration, State
from .iterate import Iterate
from .roles import Ops
from .solver import Solver
from .wrapper import roles_and_state

# The step changes at most this often, so that the theorems for a constant step apply from the last change on.
_MOST_CHANGES = 40
# A first step can be wrong by many orders of magnitude, so the step may move far. But one that has moved by
# this factor is chasing a variable that rests at every step, and rounding is about to ruin the iterates.
_RUNAWAY = 1e12
# A change by less than this factor is not worth a new factorisation.
_WORTHWHILE = 1.5
# No larger ratio of primal to dual travel is believed, since either may rest on a kink for a while.
_GREATEST_IMBALANCE = 16
# Travel is measured over this many iterations and a quarter of the run so far, to average out oscillation.
_LEAST_INTERVAL = 8


class Variables(NamedTuple):
    """The x and the y of an iterate, scaled so that the step is the ratio of their units."""

    primal: Array
    duals: list[Array]


@dataclass(frozen=True, repr=False)
class Balanced(Solver):
    """With `balance`, the default when no step is given, the step moves toward ‖Δx‖/‖Δy‖ at ever longer
    intervals: there the primal variable x and the dual ones y travel equally far. If it runs away instead,
    the run starts again at the first step, and keeps that.
    """

    balance: bool | None = field(default=None, kw_only=True)
    # Where a warm start has the step begin, in place of the default.
    start: float | None = field(default=None, kw_only=True, repr=False)

    # A subclass defines these: the theorem for a constant step, the iterates at a constant step, and
    # variables(iterate, *ops).
    constant_step_theorem: ClassVar[str]
    updates: ClassVar[Callable[..., Iterator[Iterate]]]
    variables: ClassVar[Callable[..., Variables]]

    @property
    def theorem(self) -> str:  # type: ignore[override]
        if not self.balance:
            return self.constant_step_theorem
        return (
            f"{self.constant_step_theorem}; it applies from the last change of step, and the balancing rule is "
            "our own"
        )

    def warmed_by(self, earlier: Configuration, last_step: float) -> Self:
        is_free = self.step is None and self.balance is not False
        if is_free and type(earlier) is type(self) and last_step > 0:
            return self.with_options(start=last_step)
        return self

    def configured(self, ops: Ops, x: Array | None) -> Self:
        is_balanced = self.step is None if self.balance is None else bool(self.balance)
        return super().configured(ops, x).with_options(balance=is_balanced or None)

    def default_step(self, ops: Ops, x: Array | None) -> float | None:
        longest = self.admissible_steps(ops).high / 2
        if self.start and longest:
            return min(self.start, longest)
        return super().default_step(ops, x)

    def fixed_map(self, ops: Ops) -> Callable[..., Iterator[Iterate]]:
        return partial(self.updates, *ops)

    def iterates(self, *arguments: Any) -> Iterator[Iterate]:
        ops, state = roles_and_state(self, arguments)
        return self.in_stages(ops, state, lambda solver, state: solver.updates(*ops, *state))

    def in_stages(
        self, ops: Ops, state: State, run: Callable[[Any, State], Iterator[Iterate]]
    ) -> Iterator[Iterate]:
        if not self.balance:
            return run(self, state)
        return self._balancing(ops, state, run)

    def _balancing(
        self, ops: Ops, start: State, run: Callable[[Any, State], Iterator[Iterate]]
    ) -> Iterator[Iterate]:
        solver = self
        state = start
        longest = (self.admissible_steps(ops).high or math.inf) / 2
        count = due = 0
        now = None
        for _ in range(_MOST_CHANGES):
            for current in run(solver, state):
                yield current
                count += 1
                if count < due:
                    continue
                due = count + _LEAST_INTERVAL + count // 4
                before, now = now, solver.variables(current, *ops)
                if before is None:
                    continue
                step: float = min(solver.step * _imbalance(solver.step, before, now), longest)
                if not 1 / _WORTHWHILE < step / solver.step < _WORTHWHILE:
                    break
            if not 1 / _RUNAWAY < step / self.step < _RUNAWAY:
                yield from run(self, start)
                return
            solver = solver.with_options(step=step)
            state = solver.resume(current, *ops)
        yield from run(solver, state)


def _imbalance(step: float, before: Variables, now: Variables) -> float:
    """The factor that takes the step half way, in logarithm, to balance."""
    primal = norm(now.primal - before.primal)
    dual = step * math.hypot(*(norm(new - old) for new, old in zip(now.duals, before.duals, strict=True)))
    size = norm(now.primal) + step * math.hypot(*map(norm, now.duals))
    noise = rounding_share(now.primal) * size
    if not 0 < noise < primal + dual < math.inf:
        return 1.0
    ratio = (primal + noise) / (dual + noise)
    return math.sqrt(min(max(ratio, 1 / _GREATEST_IMBALANCE), _GREATEST_IMBALANCE))
