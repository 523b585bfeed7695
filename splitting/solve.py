"""The one loop that runs every method."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import count as counting
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import count, number
from .choice.checking import require_valid
from .choice.plan import Plan
from .choice.warm_start import WarmStart
from .conditions import Condition, ConvergenceWarning, UnprovenWarning, known_failures
from .inclusion import MonotoneInclusion
from .operators.calls import counting_calls
from .operators.linear.recall import Recall
from .result import Result
from .running.course import RAN_OUT, Course
from .running.outcome import conclude, conclude_early, keep_best, keep_finished
from .running.progress import Progress, shown
from .solvers.base import Solver
from .solvers.iterate import Iterate
from .solvers.machinery.configuration import Memory
from .solvers.machinery.step_conditions import Monitored
from .stopping.monitor import Ending

Value = TypeVar("Value")

_TOL = 1e-8
_MAX_ITER = 100_000
# The least tolerance in single precision: about a hundred roundings.
_SINGLE_TOL = 1e-5

_STOPPED = Ending("stopped", "the callback stopped it.")
_OUT_OF_ITERATIONS = Ending(
    "max_iter",
    "it reached max_iter. Raise max_iter or tol, give an x0 of about the answer's size, or try another method.",
)
_OUT_OF_TIME = Ending("time_limit", "it reached time_limit. Pass this result as warm_start to go on.")


class _Settings(NamedTuple):
    """The options that hold for each solve of a path."""

    solver: Solver | None
    tol: float = _TOL
    max_iter: int = _MAX_ITER
    force: bool = False
    callback: Callable[[Iterate], object] | None = None
    time_limit: float | None = None
    finish: bool = True

    def checked(self) -> _Settings:
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function, not {type(self.callback).__name__}.")
        if not isinstance(self.finish, bool | np.bool_):
            raise TypeError(f"finish must be True or False, not {self.finish!r}.")
        checked = self._replace(
            tol=number(self.tol, "tol", at_least=0), max_iter=count(self.max_iter, "max_iter")
        )
        if self.time_limit is None:
            return checked
        return checked._replace(time_limit=number(self.time_limit, "time_limit", at_least=0))


def solve(
    problem: MonotoneInclusion,
    solver: Solver | None = None,
    *,
    x0: ArrayLike | None = None,
    tol: float = _TOL,
    max_iter: int = _MAX_ITER,
    force: bool = False,
    callback: Callable[[Iterate], object] | None = None,
    progress: bool | None = None,
    warm_start: Result | None = None,
    time_limit: float | None = None,
    finish: bool = True,
) -> Result:
    """Find an x at which the problem's terms sum to zero.

    The run has converged when the `residual` of x and its duals is at most `tol`: in every coordinate, the terms
    balance to that share of the numbers that were added up.

    Parameters
    ----------
    problem : MonotoneInclusion
        The inclusion.
    solver : Solver, optional
        The method. By default one is picked, and `result.report.reason` says why.
    x0 : array_like, optional
        The start, by default zero. It is needed if no term knows the size of x.
    tol : float, default 1e-8
        The residual that counts as converged, in each coordinate and each row at its own scale. In single precision
        it is at least 1e-5.
    max_iter : int, default 100000
        The most iterations to take.
    force : bool, default False
        Run even if the step or the method is ruled out.
    callback : callable, optional
        Called with each `Iterate`. Returning True stops the run.
    progress : bool, optional
        Whether to show a progress bar on standard error. By default one appears after a few seconds on a terminal.
    warm_start : Result, optional
        A result whose x, duals and step to start from. The problem's data may have changed.
    time_limit : float, optional
        In seconds. It is checked after each iteration, and Newton's method is passed over if one of its steps
        would outlast it.
    finish : bool, default True
        Whether to check and polish the answer by Newton steps, where they are cheap. Pass False if a function of
        yours is costly: it is then not differenced unless the problem needs that.

    Returns
    -------
    Result
        The answer `x`, the `status`, the `duals`, and the `report` on the method's conditions.

    Raises
    ------
    ConditionError
        If the step or the method is ruled out, and `force` is not set.
    KeyboardInterrupt
        On Ctrl-C. The exception's `result` holds the best point so far, or None if the run had not begun.

    Warns
    -----
    ConvergenceWarning
        If the run ends without converging.
    UnprovenWarning
        If no theorem is known to cover the run.

    See Also
    --------
    check : Ask whether a theorem covers a method, without running it.
    solve_path : Solve a family of problems.

    Examples
    --------
    Minimise ½‖x − (3, 0.5)‖² + ‖x‖₁, which moves each entry toward zero by 1:

    >>> import splitting as sp
    >>> problem = sp.MonotoneInclusion(sp.Identity().shift([3, 0.5]), sp.L1(1))
    >>> result = sp.solve(problem)
    >>> print(result.status, result.x.round(6))
    converged [2. 0.]
    """
    warm = _warm_start(warm_start, x0)
    settings = _Settings(solver, tol, max_iter, force, callback, time_limit, finish).checked()
    with shown(progress) as watched:
        return _solve(problem, x0, warm, Memory(), settings, watched)


def solve_path(
    make: Callable[[Value], MonotoneInclusion],
    values: Iterable[Value],
    *,
    solver: Solver | None = None,
    x0: ArrayLike | None = None,
    tol: float = _TOL,
    max_iter: int = _MAX_ITER,
    force: bool = False,
    callback: Callable[[Iterate], object] | None = None,
    progress: bool | None = None,
    warm_start: Result | None = None,
    time_limit: float | None = None,
    finish: bool = True,
) -> list[Result]:
    """Solve a problem for each of several values, reusing the work of the last.

    Each solve starts from the last answer. What was computed from a matrix is kept for as long as the matrix is
    unchanged.

    Parameters
    ----------
    make : callable
        Builds the problem for a value. It may change anything, even the size.
    values : iterable
        Best in an order in which neighbours have similar answers, such as a penalty's weight falling.
    solver, tol, max_iter, force, callback, time_limit, finish
        As in `solve`. They hold for each value apart.
    x0, warm_start
        As in `solve`, for the first value.
    progress : bool, optional
        As in `solve`, with one bar for the whole path.

    Returns
    -------
    list of Result
        One for each value. A value that fails gives its warning and its result, and the path goes on.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C. The exception's `results` holds those that were finished, and its `result` is as in `solve`.

    References
    ----------
    - Friedman, Hastie and Tibshirani (2010). Regularization paths for generalized linear models via coordinate
      descent. Journal of Statistical Software 33(1).

    Examples
    --------
    >>> import splitting as sp
    >>> loss = sp.Identity().shift([3, 1.5])
    >>> for result in sp.solve_path(lambda weight: sp.MonotoneInclusion(loss, sp.L1(weight)), [4, 2, 1]):
    ...     print(result.x.round(6))
    [0. 0.]
    [1. 0.]
    [2.  0.5]
    """
    if not callable(make):
        raise TypeError(f"make must be a function from a value to a problem, not {type(make).__name__}.")
    warm = _warm_start(warm_start, x0)
    settings = _Settings(solver, tol, max_iter, force, callback, time_limit, finish).checked()
    recall = Recall()
    memory = Memory()
    results: list[Result] = []
    with shown(progress) as watched:
        try:
            for value in values:
                watched.restart(f"problem {len(results) + 1}: ")
                with recall.next_problem():
                    problem = make(value)
                require_valid(problem, solver)
                if results:
                    x0 = None
                    warm = _next_start(problem, results[-1])
                results.append(_solve(problem, x0, warm, memory, settings, watched))
        except KeyboardInterrupt as interrupt:
            keep_finished(interrupt, results)
            raise
    return results


def _warm_start(result: Result | None, x0: ArrayLike | None) -> WarmStart | None:
    if result is None:
        return None
    return WarmStart.of(result, x0)


def _next_start(problem: MonotoneInclusion, last: Result) -> WarmStart | None:
    warm = WarmStart.of(last, None)
    if last.status == "diverged":
        warm = warm._replace(x=np.zeros_like(last.x), step=math.nan)  # its x may be on the way to infinity
    return warm.adapted(problem)


def _solve(
    problem: MonotoneInclusion,
    x0: ArrayLike | None,
    warm: WarmStart | None,
    memory: Memory,
    settings: _Settings,
    progress: Progress,
) -> Result:
    deadline = math.inf
    if settings.time_limit is not None:
        deadline = time.monotonic() + settings.time_limit
    with counting_calls() as tally:
        try:
            course = _start(problem, x0, warm, memory, settings, deadline)
            has_warned = _warn_if_unproven(known_failures(course.run.method.all_claims), stacklevel=4)
        except KeyboardInterrupt as interrupt:
            keep_best(interrupt, None)
            raise

        history: list[float] = []
        progress.follow(course, history)
        with closing(course), np.errstate(all="ignore"):
            try:
                _run(course, history, settings.callback, deadline)
                result = replace(conclude(course, history), evaluations=tally.calls)
            except KeyboardInterrupt as interrupt:
                keep_best(interrupt, replace(conclude_early(course, history), evaluations=tally.calls))
                raise

    if result.status not in ("converged", "stopped"):
        if not has_warned:
            _warn_if_unproven(known_failures(result.report.conditions), stacklevel=4)
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    return result


def _run(
    course: Course,
    history: list[float],
    callback: Callable[[Iterate], object] | None,
    deadline: float,
) -> None:
    """The loop. It leaves the verdict in `course.ending`."""
    for k, current in enumerate(course, 1):
        current.iteration = k
        history.append(current.residual)
        is_stopped = callback is not None and _is_true(callback(current))
        if course.ending is not None:
            return
        is_out_of_iterations = k == course.max_iter
        if is_stopped or is_out_of_iterations or time.monotonic() >= deadline:
            course.ending = _early_ending(is_stopped, is_out_of_iterations)
            return


def iterate(
    problem: MonotoneInclusion,
    solver: Solver | None = None,
    x0: ArrayLike | None = None,
    *,
    force: bool = False,
) -> Iterator[Iterate]:
    """Yield the iterates that `solve` would take, one at a time and without end.

    Parameters
    ----------
    problem : MonotoneInclusion
        The inclusion.
    solver : Solver, optional
        The method. By default one is picked.
    x0 : array_like, optional
        The start, by default zero.
    force : bool, default False
        Run even if the step or the method is ruled out.

    Yields
    ------
    Iterate
        The point `x`, with its `iteration` and its `residual`. When to stop is for the caller to say.

    Raises
    ------
    ConditionError
        If the step or the method is ruled out, and `force` is not set.

    Examples
    --------
    Gradient descent on ½(x − 8)² with a step of ½ halves the error each time:

    >>> from itertools import islice
    >>> import splitting as sp
    >>> problem = sp.MonotoneInclusion(sp.Map(lambda x: x - 8, cocoercivity=1))
    >>> for current in islice(sp.iterate(problem, sp.ForwardBackward(step=0.5), x0=[0.0]), 3):
    ...     print(current.iteration, current.x)
    1 [4.]
    2 [6.]
    3 [7.]
    """
    course = _start(problem, x0, None, Memory(), _Settings(solver, force=force), math.inf)
    _warn_if_unproven(known_failures(course.run.method.all_claims), stacklevel=3)
    return _without_end(course)


def _without_end(course: Course) -> Iterator[Iterate]:
    iterates = iter(course)
    for k in counting(1):
        with np.errstate(all="ignore"):
            current = next(iterates, None)
        if current is None and course.ending is RAN_OUT:
            return
        if current is None:
            # The method has run out of steps, and its answer stands.
            current = replace(course.run.best)
        current.iteration = k
        yield current


def _start(
    problem: MonotoneInclusion,
    x0: ArrayLike | None,
    warm: WarmStart | None,
    memory: Memory,
    settings: _Settings,
    deadline: float,
) -> Course:
    if warm is not None:
        x0 = warm.x
    tol = settings.tol
    with np.errstate(all="ignore"):
        plan = Plan(
            problem, settings.solver, x0, warm, memory, spares_calls=not settings.finish, deadline=deadline
        )
        if np.finfo(plan.x0.dtype).bits == 32 and tol > 0:
            tol = max(tol, _SINGLE_TOL)
        return Course(plan, settings.force, tol, settings.max_iter)


def _is_true(value: object) -> bool:
    """Only True itself stops a run, so that a callback may return whatever its last call did."""
    return value is True or value is np.True_


def _early_ending(is_stopped: bool, is_out_of_iterations: bool) -> Ending:
    if is_stopped:
        return _STOPPED
    if is_out_of_iterations:
        return _OUT_OF_ITERATIONS
    return _OUT_OF_TIME


def _warn_if_unproven(failures: Sequence[Condition], stacklevel: int) -> bool:
    """Warn of the conditions that do not hold, and return whether the user now knows of any."""
    if any(condition.blocking for condition in failures):
        return True  # the run was forced, so its user needs no telling
    doubts = [condition for condition in failures if not isinstance(condition, Monitored)]
    if doubts:
        message = "No theorem is known to cover this run; its residual alone will vouch for the answer. "
        warnings.warn(message + " ".join(map(str, doubts)), UnprovenWarning, stacklevel=stacklevel)
    return bool(doubts)
