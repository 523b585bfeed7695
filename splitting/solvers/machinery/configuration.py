"""How a solver is fitted to a problem: its default step, and the conditions of its theorem.

Every solver inherits this. One that adapts its step, or wraps another, overrides parts of it. `ops` is the
tuple of what fills the roles.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, partial
from typing import Any, ClassVar, Self, TypeAlias

from ..._arrays import Array, positive
from ...conditions import Claim, Condition
from ...inclusion import MonotoneInclusion
from . import step_conditions
from .conformance import checked_claims
from .iterate import Iterate
from .roles import Ops, Role, members
from .step_range import StepRange
from .steps import natural_step

State: TypeAlias = tuple[Array, ...]


@dataclass(eq=False)
class Memory:
    """What the stages of a solve share. The working set's `rounds` also serve the next problem of a path."""

    units: Any = None
    newton: Any = None
    rounds: Any = None
    patience: int = 0


@dataclass(frozen=True, repr=False)
class Configuration:
    step: Any = None

    roles: ClassVar[Mapping[str, Role]] = {"A": "resolvent", "B": "forward"}
    optional_roles: ClassVar[tuple[str, ...]] = ()
    theorem: ClassVar[str] = ""
    caution: ClassVar[float] = 0.9
    # What the method takes, in words, where the roles do not say it all.
    needs: ClassVar[str] = ""
    # Whether to try moving ρ·Id from a strongly monotone role to a weakly monotone one.
    may_shift: ClassVar[bool] = True
    # Whether to run on the primal-dual pair if there are more terms than roles.
    may_lift: ClassVar[bool] = False
    # Whether a role of kind "duals" may hold a `Constraint`, whose `Dual` has `inequalities` and no resolvent.
    takes_constraints: ClassVar[bool] = False
    # Whether its iterates end where it makes no headway, so that another method should take over.
    may_give_way: ClassVar[bool] = False
    # How many steps of the method lie between two of its iterates.
    steps_per_iteration: ClassVar[int] = 1
    # Whether a solve runs a copy that holds its `Memory`.
    remembers: ClassVar[bool] = False
    _memory: ClassVar[Memory | None] = None

    # Subclasses name their roles as parameters, which a signature here cannot express.
    assumptions: ClassVar[Callable[..., Iterable[Claim]]]
    step_range: ClassVar[Callable[..., StepRange]]
    iterates: ClassVar[Callable[..., Iterator[Iterate]]]

    def __post_init__(self) -> None:
        self._require_positive("step")

    def _require_positive(self, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            if value is not None:
                object.__setattr__(self, name, positive(value, name))

    def __repr__(self) -> str:
        """The call that makes the solver, without the options that are at their defaults."""
        kind: type = type(self)
        defaults = {field.name: field.default for field in fields(self) if field.repr}
        shown = []
        for name, default in (defaults | _own_parameters(kind)).items():
            value = getattr(self, name, default)
            is_default = value is default or (isinstance(value, int | float | str) and value == default)
            if not is_default:
                shown.append(f"{name}={step_conditions.brief(value)}")
        return f"{kind.__name__}({', '.join(shown)})"

    def with_options(self, **changes: Any) -> Self:
        """A copy with these options changed, which keeps every other attribute but the cached ones."""
        kind: type = type(self)
        kept = {
            k: v for k, v in vars(self).items() if not isinstance(getattr(kind, k, None), cached_property)
        }
        if _own_parameters(kind):
            # What the constructor was given is not known, so it cannot be called again.
            solver = copy(self)
            vars(solver).clear()
            vars(solver).update(changes)
        else:
            solver = replace(self, **changes)
        vars(solver).update(kept | vars(solver))
        return solver

    def with_attributes(self, **attributes: Any) -> Self:
        """A copy with these attributes, which are no options."""
        solver = copy(self)
        vars(solver).update(attributes)
        return solver

    def with_step(self, step: Any) -> Self:
        return self.with_options(step=step)

    def informed_by(self, problem: MonotoneInclusion) -> Self:
        """This solver, with what the problem declares beyond its terms."""
        return self

    def warmed_by(self, earlier: Configuration, last_step: float) -> Self:
        """This solver, with what it can use of the step that an earlier run ended at."""
        return self

    def configured(self, ops: Ops, x: Array | None) -> Self:
        """This solver with its defaults filled in; x is None where only a report is wanted."""
        if self.step is not None:
            return self
        return self.with_options(step=self.default_step(ops, x))

    def default_step(self, ops: Ops, x: Array | None) -> float | None:
        low, high, *_ = step_conditions.stated_range(self, ops)
        step: float | None
        if high < math.inf:
            step = low + self.caution * (high - low)
        else:
            step = natural_step(members(ops), x)
        if step is None and x is not None:
            step = 1.0  # all steps are alike
        if not step or high <= low:
            return None
        return min(step, step_conditions.longest_defined_step(self, ops) / 2)

    def admissible_steps(self, ops: Ops) -> StepRange:
        """The theorem's range, cut to where the resolvents are defined."""
        steps = step_conditions.stated_range(self, ops)
        limit = step_conditions.longest_defined_step(self, ops)
        if steps.high < limit:
            return steps
        return StepRange(steps.low, limit, "−1/ρ", f"ρ = {-1 / limit:.4g}")

    def conditions(self, ops: Ops) -> Iterator[Claim]:
        """All that the theorem asks, of the operators and of the step."""
        yield from checked_claims(self, self.assumptions(*ops))
        yield from step_conditions.of_step(self, ops)

    def step_condition(self, ops: Ops) -> Condition:
        return step_conditions.step_in_range(self, ops)

    def with_step_checks(self, ops: Ops) -> Self:
        """This solver, refusing each step outside its range as a function of k supplies it."""
        if not callable(self.step):
            return self
        steps = self.admissible_steps(ops)
        if steps.high <= 0:
            return self
        return self.with_options(step=step_conditions.checked_schedule(self.step, steps, type(self).__name__))

    # For `Anderson` and `Halpern`.

    @property
    def is_fixed_map(self) -> bool:
        """Whether each iteration is the same function of `Iterate.state`."""
        return self.step is None or isinstance(self.step, float)

    def fixed_map(self, ops: Ops) -> Callable[..., Iterator[Iterate]]:
        """The iterates at the present step, as a function of the state alone."""
        return partial(self.iterates, *ops)

    def in_stages(
        self, ops: Ops, state: State, run: Callable[[Any, State], Iterator[Iterate]]
    ) -> Iterator[Iterate]:
        """The iterates of run(solver, state). A method that changes its step starts that anew each time."""
        return run(self, state)


@cache
def _own_parameters(kind: Any) -> dict[str, Any]:
    """The default of each parameter in which the constructor differs from that of a dataclass."""
    parameters = {name: parameter.default for name, parameter in inspect.signature(kind).parameters.items()}
    names = {field.name for field in fields(kind) if field.init}
    return {name: parameters.get(name) for name in sorted(names ^ parameters.keys())}
