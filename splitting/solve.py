"""The one loop that runs every method."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, count, number
from .choice import choose
from .conditions import Condition, ConvergenceWarning, UnprovenWarning
from .inclusion import MonotoneInclusion
from .planning import Plan
from .residual import Gauge
from .result import Result
from .solvers.base import Monitored, Solver
from .solvers.iterate import Iterate
from .watch import Watch

# The least tolerance in single precision.
_SINGLE_TOL = 1e-5
# A residual this many times its first value, or the problem's scale, is divergence.
_BLOWUP = 1e8


def solve(
    problem: MonotoneInclusion,
    solver: Solver | None = None,
    *,
    x0: ArrayLike | None = None,
    tol: float = 1e-8,
    max_iter: int = 100_000,
    force: bool = False,
    callback: Callable[[Iterate], object] | None = None,
    progress: bool = False,
) -> Result:
    """Find a zero of the problem's sum.

    Args:
        problem: the inclusion.
        solver: the method; by default one is picked, and `result.report.reason` says why.
        x0: the start; by default zero.
        tol: the residual, relative to the problem's scale, that counts as converged.
        max_iter: the most iterations to take.
        force: run even if the step or the method is ruled out.
        callback: called with each `Iterate`; returning True stops the run.
        progress: show a progress bar on standard error.

    Raises:
        ConditionError: the step or the method is ruled out, and `force` is not set.
    """
    tol, max_iter = number(tol, "tol", at_least=0), count(max_iter, "max_iter")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, not {type(callback).__name__}.")
    plan, x, iterates, warned = _start(problem, solver, x0, force)
    if np.finfo(x.dtype).bits == 32 and tol:
        tol = max(tol, _SINGLE_TOL)
    with _display(progress, plan, tol, max_iter) as show, np.errstate(all="ignore"):
        result = _run(plan, x, iterates, tol, max_iter, callback, show)
    if result.status not in ("converged", "stopped"):
        if not warned:
            _warn_unproven(plan.report.conditions)
        warnings.warn(result.message, ConvergenceWarning, stacklevel=2)
    return result


def iterate(
    problem: MonotoneInclusion,
    solver: Solver | None = None,
    x0: ArrayLike | None = None,
    *,
    force: bool = False,
) -> Iterator[Iterate]:
    """Yield the iterates that `solve` would take, one at a time and without end."""
    plan, x, iterates, _ = _start(problem, solver, x0, force)

    def measured() -> Iterator[Iterate]:
        first = next(iterates)
        with np.errstate(all="ignore"):
            gauge = Gauge(plan.terms, x, first)
        for k, current in enumerate(chain([first], iterates), 1):
            current.iteration, current.residual = k, gauge.residual(current)
            yield current

    return measured()


def _start(
    problem: MonotoneInclusion, solver: Solver | None, x0: ArrayLike | None, force: bool
) -> tuple[Plan, Array, Iterator[Iterate], bool]:
    plan, x = choose(problem, solver, x0)
    iterates = plan.iterates(x, force)
    return plan, x, iterates, _warn_unproven(plan.report._settled, stacklevel=4)


def _warn_unproven(conditions: list[Condition] | tuple[Condition, ...], stacklevel: int = 3) -> bool:
    if any(c.blocking for c in conditions):
        return True  # the run was forced, so its user needs no telling
    doubts = [c for c in conditions if not (c.holds or isinstance(c, Monitored))]
    if doubts:
        message = "No theorem is known to cover this run; its residual alone will vouch for the answer. "
        warnings.warn(message + " ".join(map(str, doubts)), UnprovenWarning, stacklevel=stacklevel)
    return bool(doubts)


def _display(
    progress: bool, plan: Plan, tol: float, max_iter: int
) -> AbstractContextManager[Callable[[Iterate], None] | None]:
    if not progress:
        return nullcontext()
    from .progress import progress_bar

    return progress_bar(type(plan.solver).__name__, tol, max_iter)


def _run(
    plan: Plan,
    x0: Array,
    iterates: Iterator[Iterate],
    tol: float,
    max_iter: int,
    callback: Callable[[Iterate], object] | None,
    show: Callable[[Iterate], None] | None,
) -> Result:
    best = next(iterates)
    gauge, evaluated = Gauge(plan.terms, x0, best), plan.evaluated
    best.residual = gauge.residual(best)
    watch, ceiling = Watch(gauge, best), _BLOWUP * max(best.residual, 1.0)
    history: list[float] = []
    least = math.inf  # in absolute terms, since the scale may move
    status, why = "max_iter", "it reached max_iter. Raise max_iter or tol, or try another method."
    for k, current in zip(range(1, max_iter + 1), chain([best], iterates), strict=False):
        residual = gauge.residual(current)
        if residual <= tol:
            residual = gauge.confirm(current, tol, evaluated)
        current.iteration, current.residual = k, residual
        history.append(residual)
        if (size := residual * (gauge.scales.force or 1.0)) < least or residual <= tol:
            best, least = current, size
        if show is not None:
            show(current)
        stop = callback(current) if callback is not None else None
        if residual <= tol:
            status = "converged"
        elif stop is True or stop is np.True_:
            status, why = "stopped", "the callback stopped it."
        elif not residual < ceiling:
            status, why = "diverged", _blowup(k, residual)
        elif k == watch.due and (ending := watch.inspect(current, least)):
            status, why = ending
        else:
            continue
        break
    return _conclude(plan, x0, best, gauge, tol, history, status, why)


def _blowup(k: int, residual: float) -> str:
    if k == 1 and not math.isfinite(residual):
        return "a term gave NaN or infinity at once. Give an x0 at which every term is defined."
    return (
        f"the iterates {'blew up' if math.isfinite(residual) else 'became NaN or infinite'}. The sum may be "
        "nonmonotone, the step too long, or a declared constant wrong: see result.report, and verify."
    )


def _conclude(
    plan: Plan,
    x0: Array,
    best: Iterate,
    gauge: Gauge,
    tol: float,
    history: list[float],
    status: str,
    why: str,
) -> Result:
    x, residual = best.x, best.residual
    if not math.isfinite(residual):
        x, residual = x0, math.inf
    elif status != "converged":
        residual = gauge.confirm(best, tol, plan.evaluated)
        x = best.x  # which that may have moved to the origin
    name, k = type(plan.solver).__name__, len(history)
    message = f"{name} converged in {k} iterations, to a residual of {residual:.2g}."
    if status != "converged":
        message = f"{name} did not converge in {k} iterations (residual {residual:.2g}, tol {tol:.2g}): {why}"
    return Result(x, status, residual, k, np.array(history), plan.report, plan.solver, message, tol)
