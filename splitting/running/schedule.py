"""Going through a plan: which stage runs now, which are set aside, and what has run so far."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ..choice.plan import Moment, Option, Plan
from ..result import Stage
from ..solvers.iterate import Iterate
from .answers import Proposer
from .run import Run


class _Turn(NamedTuple):
    """A stretch of one run, which began at the count `first`."""

    run: Run
    option: Option
    reason: str
    first: int


class Schedule:
    """Starts the first stage that is due, and goes on to others when asked.

    Attributes
    ----------
    runs
        Every run so far, once each.
    """

    def __init__(self, plan: Plan, proposer: Proposer, force: bool) -> None:
        self.runs: list[Run] = []
        self._plan = plan
        self._proposer = proposer
        self._force = force
        self._options = plan.stages()
        self._turns: list[_Turn] = []
        self._set_aside: dict[Option, Run] = {}
        self._go_on(self._options, "", Moment(plan.x0))

    @property
    def running(self) -> Run:
        return self._turns[-1].run

    def go_back(self, cause: str, allowance: float, latest: Iterate | None = None) -> bool:
        """Go on with a preferred stage, if one is due. The run is set aside at its `latest` iterate, or has ended."""
        run, option, _, _ = self._turns[-1]
        moment = Moment(run.best.x, allowance, run.count, None if latest is None else latest.x)
        has_gone_on = self._go_on(self._options[: self._options.index(option)], cause, moment)
        if has_gone_on and latest is not None:
            self._set_aside[option] = run
        return has_gone_on

    def go_forward(self, cause: str) -> None:
        """Go on with a later stage, since the running one has given way. The last stage never does."""
        later = self._options[self._options.index(self._turns[-1].option) + 1 :]
        self._go_on(later, cause, Moment(self._plan.x0))

    def _go_on(self, options: Sequence[Option], cause: str, moment: Moment) -> bool:
        for option in options:
            reason = cause
            run = self._set_aside.pop(option, None)
            if run is None:
                offer = option.offer(moment)
                if offer is None:
                    continue
                method, x = offer
                if all(turn.option is not option for turn in self._turns):
                    reason = method.because(cause).report.reason or "it was named"
                iterates = self._plan.go_on(method, x) if self.runs else self._plan.start(method, self._force)
                run = Run(method, iterates, x, self._proposer)
                self.runs.append(run)
            self._turns.append(_Turn(run, option, reason, run.count))
            return True
        return False

    def stages(self) -> list[Stage]:
        stages = []
        counts = {run: run.count for run in self.runs}
        for run, _, reason, first in reversed(self._turns):
            stages.append(Stage(run.name, counts[run] - first, reason, run.method.solver))
            counts[run] = first
        return stages[::-1]
