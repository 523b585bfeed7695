"""The check of a solver's step, and of its relaxation, against its theorem."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import positive
from ...assumptions import norm_is_estimated
from ...conditions import Claim, Condition, ConditionError
from ...deferral import nothing_deferred, rho_is_costly
from .dual import as_dual
from .roles import Ops, members
from .step_range import EDGE, StepRange
from .steps import resolvent_limit

STEP_IN_RANGE = "the step is in range"


class StepCondition(Condition):
    """A condition on the step rather than on the operators."""


class Monitored(StepCondition):
    """A condition that cannot be settled beforehand, and is enforced during the run."""


def stated_range(solver: Any, ops: Ops) -> StepRange:
    steps = solver.step_range(*ops)
    if not isinstance(steps, tuple | list):
        name = type(solver).__name__
        raise TypeError(f"{name}.step_range must return StepRange(low, high), but it returned {steps!r:.60}.")
    return StepRange(*steps)


def longest_defined_step(solver: Any, ops: Ops) -> float:
    """The step below which the resolvents of the roles "resolvent" and "resolvents" are defined."""
    return resolvent_limit(*_in_roles(solver, ops, "resolvent", "resolvents"))


def _in_roles(solver: Any, ops: Ops, *kinds: str) -> list[Any]:
    return members(op for kind, op in zip(solver.roles.values(), ops, strict=True) if kind in kinds)


def of_step(solver: Any, ops: Ops) -> Iterator[Claim]:
    """The step is in range, and the resolvents are defined at it."""
    checks = [partial(solver.step_condition, ops)]
    if isinstance(solver.step, float | tuple) and longest_defined_step(solver, ops) < math.inf:
        checks.append(partial(_resolvent_is_defined, solver, ops))
    resolved = _in_roles(solver, ops, "resolvent", "resolvents", "duals")
    is_provisional = any(rho_is_costly(as_dual(op).G) for op in resolved)
    for check in checks:
        condition = check()
        # A ρ that is not yet known can only shorten the range, so a failure stands but a pass must wait.
        if condition.holds and is_provisional:
            yield partial(_checked_in_full, check)
        else:
            yield condition


def _checked_in_full(check: Callable[[], Condition]) -> Condition:
    """A condition on the step, once every ρ is known. It comes too late to stop the run."""
    with nothing_deferred():
        return replace(check(), blocking=False)


def _resolvent_is_defined(solver: Any, ops: Ops) -> Condition:
    limit = longest_defined_step(solver, ops)
    longest = np.max(solver.step)
    return StepCondition(
        "the resolvent is defined",
        "holds" if longest < limit * (1 - EDGE) else "violated",
        f"1 + step·ρ > 0: it is {1 - longest / limit:.4g} at ρ = {-1 / limit:.4g}",
        f"Use a step below {limit:.4g}.",
    )


def step_in_range(solver: Any, ops: Ops) -> Condition:
    condition = partial(StepCondition, STEP_IN_RANGE)
    steps = solver.admissible_steps(ops)
    if steps.high <= 0 and solver.step is None:
        advice = "Give a step to run without a guarantee."
        return condition("unknown", "the constants give no range", advice, blocking=True)
    if steps.high <= 0:
        return condition("unknown", "the constants give no range", blocking=False)
    if steps.high <= steps.low:
        return condition("violated", f"{steps}, which no step satisfies")
    if solver.step is None:
        return condition("holds", f"{steps}; it is set from x0")

    terms = (as_dual(op).term for op in members(ops))
    is_estimated = math.isfinite(steps.high) and any(map(norm_is_estimated, terms))
    if callable(solver.step):
        detail = f"{steps}; each step is checked as it is used"
        return Monitored(STEP_IN_RANGE, "unknown", detail, estimated=is_estimated)
    outside = [step for step in np.ravel(solver.step) if not steps.admits(step)]
    if not outside:
        return condition("holds", f"{steps}, and step = {brief(solver.step)}", estimated=is_estimated)

    advice = "Leave step unset."
    default = solver.with_options(step=None).default_step(ops, None)
    if default:
        advice = f"Leave step unset to use {default:.4g}."
    return condition("violated", f"{steps}, but step = {outside[0]:.6g}", advice, estimated=is_estimated)


def checked_schedule(schedule: Callable[[int], float], steps: StepRange, name: str) -> Callable[[int], float]:
    def checked(k: int) -> float:
        step = positive(schedule(k), f"step({k})")
        if not steps.admits(step):
            raise ConditionError(f"{name} needs {steps}, but step({k}) = {step:.6g}.")
        return step

    return checked


def relaxation_below(relaxation: float, limit: float, rule: str = "") -> Condition:
    """The condition relaxation < limit."""
    condition = partial(StepCondition, "the relaxation is in range")
    bound = f"{limit:.4g}"
    if rule:
        bound = f"{rule} = {bound}"
    if relaxation < limit * (1 - EDGE):
        return condition("holds", f"relaxation < {bound}, and relaxation = {relaxation:.6g}")
    detail = f"relaxation < {bound}, but relaxation = {relaxation:.6g}"
    return condition("violated", detail, "Leave relaxation unset.")


def brief(value: Any) -> str:
    """A step, or another option of a solver, in few characters."""
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, tuple) and value and all(isinstance(entry, float) for entry in value):
        return f"[{min(value):.4g} … {max(value):.4g}]"
    return getattr(value, "__name__", repr(value))
