"""The result of a solve that has ended, or was interrupted.

Ctrl-C leaves its result on the exception. That stays a plain KeyboardInterrupt, which ends a program as any other does.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..result import Result, Stage
from ..solvers.newton import ProximalNewton
from ..stopping.monitor import CONVERGED, Ending
from .course import Course

_INTERRUPTED = Ending("interrupted", "it was interrupted. Pass this result as warm_start to go on.")
_BEST = "splitting.solve kept its best point as this exception's `result`. At a prompt, that is sys.last_value.result."
_FINISHED = "splitting.solve_path kept the results that it had finished as this exception's `results`."


def conclude(course: Course, history: list[float]) -> Result:
    course.conclude()
    return _result(course, history)


def conclude_early(course: Course, history: list[float]) -> Result:
    """The best point so far, after Ctrl-C."""
    if course.ending is None:
        course.ending = _INTERRUPTED
    try:
        return conclude(course, history)
    except (KeyboardInterrupt, Exception):
        # Judging the point evaluates the terms. The user will not wait for that, or the interrupt has broken one.
        course.ending = _INTERRUPTED
        course.abandon()
        return _result(course, history)


def keep_best(interrupt: KeyboardInterrupt, result: Result | None) -> None:
    """Attach a result. It takes the place of one from a solve within a term, which is for another problem."""
    vars(interrupt)["result"] = result
    notes = getattr(interrupt, "__notes__", [])
    if _BEST in notes:
        notes.remove(_BEST)
    if result is not None:
        interrupt.add_note(_BEST)


def keep_finished(interrupt: KeyboardInterrupt, results: list[Result]) -> None:
    """Attach the results of a path so far."""
    vars(interrupt).setdefault("result", None)
    vars(interrupt)["results"] = results
    interrupt.add_note(_FINISHED)


def _result(course: Course, history: list[float]) -> Result:
    assert course.ending is not None
    run, finish = course.run, course.finish
    stages = course.schedule.stages()
    found: dict[str, Any] = {"x": run.best.x, "residual": run.best.residual}
    if finish is not None:
        found.update(x=finish.answer.x, residual=finish.answer.residual, duals=finish.answer.verdict.duals)
        if course.ending is CONVERGED:
            history[-1] = finish.answer.residual
            found.update(error_estimate=finish.error_estimate)
        if finish.steps:
            run.method.report.roles["finish"] = finish.steps
            reason = "the answer was near, and Newton steps were cheap"
            stages.append(Stage("Newton finish", 0, reason, ProximalNewton()))
    if course.finding is not None:
        found.update(diagnosis=course.finding.diagnosis, certificate=course.finding.certificate)
    return Result(
        status=course.ending.status,
        iterations=len(history),
        history=np.array(history),
        report=run.method.report,
        solver=run.method.solver,
        message=_message(course, course.ending, len(history), found["residual"]),
        tol=course.tol,
        last_step=run.best.step,
        stages=tuple(stages),
        **found,
    )


def _message(course: Course, ending: Ending, iterations: int, residual: float) -> str:
    name = course.run.name
    count = f"{iterations} {'iteration' if iterations == 1 else 'iterations'}"
    finish = course.finish
    if ending is not CONVERGED or finish is None:
        figures = f"residual {residual:.2g}, tol {course.tol:.2g}"
        return f"{name} did not converge in {count} ({figures}): {ending.explanation}"
    outcome = "; ".join(filter(None, [f"{name} converged in {count}", finish.steps]))
    vouching = "Only the residual vouches for x."
    if finish.error_estimate is not None:
        vouching = f"By {finish.ground}, x is within about {finish.error_estimate:.1g} of a solution."
    return f"{outcome}, to a residual of {residual:.2g}. {vouching}"
