"""The result of a solve that has ended, or was interrupted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..result import Result, Stage
from ..solvers.newton import ProximalNewton
from ..stopping.monitor import CONVERGED, Ending
from .course import Course

_INTERRUPTED = Ending("interrupted", "it was interrupted. Pass this result as warm_start to go on.")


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


def _result(course: Course, history: list[float]) -> Result:
    assert course.ending is not None
    run = course.run
    finish = course.finish
    result = Result(
        x=run.best.x,
        status=course.ending.status,
        residual=run.best.residual,
        iterations=len(history),
        history=np.array(history),
        report=run.method.report,
        solver=run.method.solver,
        message="",
        tol=course.tol,
        last_step=run.best.step,
        stages=tuple(course.schedule.stages()),
    )
    if finish is not None:
        answer = finish.answer
        result = replace(result, x=answer.x, residual=answer.residual, duals=answer.verdict.duals)
        if result.converged:
            result.history[-1] = answer.residual
            result = replace(result, error_estimate=finish.error_estimate)
        if finish.steps:
            result.report.roles["finish"] = finish.steps
            last = Stage(
                "Newton finish", 0, "the answer was near, and Newton steps were cheap", ProximalNewton()
            )
            result = replace(result, stages=(*result.stages, last))
    if course.finding is not None:
        result = replace(result, diagnosis=course.finding.diagnosis, certificate=course.finding.certificate)
    return replace(result, message=_message(course, course.ending, result))


def _message(course: Course, ending: Ending, result: Result) -> str:
    name = course.run.name
    count = f"{result.iterations} {'iteration' if result.iterations == 1 else 'iterations'}"
    finish = course.finish
    if ending is not CONVERGED or finish is None:
        figures = f"residual {result.residual:.2g}, tol {course.tol:.2g}"
        return f"{name} did not converge in {count} ({figures}): {ending.explanation}"
    outcome = "; ".join(filter(None, [f"{name} converged in {count}", finish.steps]))
    vouching = "Only the residual vouches for x."
    if finish.error_estimate is not None:
        vouching = f"By {finish.ground}, x is within about {finish.error_estimate:.1g} of a solution."
    return f"{outcome}, to a residual of {result.residual:.2g}. {vouching}"
