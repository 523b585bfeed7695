"""One method's part in a solve: its iterates, each with the gauge's reading as its residual."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

from .._arrays import TINY, Array, norm
from ..choice.configured import ConfiguredSolver
from ..linalg.shifted import Breakdown
from ..solvers.iterate import Iterate
from ..solvers.machinery.wrapper import method_name
from ..stopping.gauge import Gauge
from ..stopping.monitor import CONVERGED, NOT_FINITE, STALLED, UNDEFINED, DivergenceMonitor, Ending
from .answers import EXACT, Answer, Proposer

# Work that is costly beside an iteration is repeated only once the count of iterations has grown by this factor.
BACKOFF = 4
# After the judge has refused an iterate, it is asked again once the gauge has fallen by at most this factor.
_LARGEST_CORRECTION = 100.0


class Run:
    """Measures the iterates of one method. It can be set aside, and taken up again where it was left.

    Attributes
    ----------
    best, least_reading
        The iterate that the gauge likes best, and its reading.
    ending
        The verdict on the last iterate, if it has earned one.
    refused
        The answer that the judge has just refused, against the gauge.
    needs_review
        Whether there is such a verdict or answer, or the monitor has just looked at the run.
    """

    monitor: DivergenceMonitor

    def __init__(
        self, method: ConfiguredSolver, iterates: Iterator[Iterate], x0: Array, proposer: Proposer
    ) -> None:
        self.method = method
        self.name = method_name(method.solver)
        self.iterates = self._measured(iterates)
        self.count = 0
        self.best = Iterate(x0, (), residual=math.inf)
        self.least_reading = math.inf
        self.ending: Ending | None = None
        self.refused: Answer | None = None
        self.needs_review = False
        self._proposer = proposer
        self._tol = proposer.tol
        self._largest_norm = norm(x0)
        self._answers: list[Answer] = []

    def answer(self) -> Answer:
        """The best of the iterates that have been judged, the gauge's favourite among them."""
        self._judged(self.best)
        return self._answers[0]

    def _judged(self, iterate: Iterate) -> Answer:
        """The iterate as judged. Only the best answer and the latest are kept."""
        answer = next((answer for answer in self._answers if answer.iterate is iterate), None)
        if answer is None:
            answer = self._proposer.answer(iterate, self.method.ops, self._is_vanishing(iterate))
            self._answers = [min([answer, *self._answers], key=lambda each: each.residual), answer]
        return answer

    def _measured(self, iterates: Iterator[Iterate]) -> Generator[Iterate, None, None]:
        first = next(iterates, None)
        if first is None:
            return
        self._gauge = gauge = Gauge(self.method.ops.terms, first, float(self._proposer.judge.constants.max()))
        self.monitor = DivergenceMonitor(gauge, first)
        # Costly scales wait until the run makes no headway without them, if the constants give a size. Others wait
        # for the first review if the method gives way, since it has often ended by then.
        self._wants_scales = not self._proposer.is_costly
        may_wait = self._proposer.is_costly or self.method.solver.may_give_way
        if gauge.with_gaps or not (may_wait and gauge.size):
            self._rescale(first)
        is_seldom = self._proposer.is_costly or first.accuracy != "usual"
        due = BACKOFF**2 if is_seldom and self.method.solver.steps_per_iteration == 1 else BACKOFF
        self._rescale_due = due

        goal = max(self._tol, TINY)
        for current in self._past_breakdown(first, iterates):
            self.count += 1
            current.residual = reading = gauge.read(current)
            is_routine = self.count < due and goal < reading < math.inf
            if not (is_routine and current.accuracy in ("usual", "rough")):
                self._examine(current, is_promising=reading <= goal)
                due = min(self._rescale_due, self.monitor.due)
            elif reading < self.least_reading:
                self.best, self.least_reading = current, reading
            yield current

    def _past_breakdown(self, current: Iterate, iterates: Iterator[Iterate]) -> Iterator[Iterate]:
        """The iterates. If a step has grown too long for a linear solve, the run stalls at the last."""
        yield current
        try:
            for current in iterates:
                yield current
        except Breakdown as breakdown:
            self.ending = Ending("stalled", f"a linear solve broke down. {breakdown}")
            self.needs_review = True
            while True:
                yield replace(current)

    def _examine(self, current: Iterate, is_promising: bool) -> None:
        is_usual = current.accuracy == "usual"
        if not math.isfinite(current.residual):
            if is_usual:
                self.ending = UNDEFINED if self.count == 1 else NOT_FINITE
                self.needs_review = True
            return
        if self.count >= self._rescale_due:
            self._rescale_due *= BACKOFF
            if not is_promising and (self._wants_scales or self.monitor.idle_inspections):
                self._rescale(current)
            is_promising = is_promising or current.residual <= self._tol or self._is_vanishing(current)
        is_due = current.accuracy == "exact" or (is_promising and is_usual)
        residual = self._judge(current) if is_due else current.residual
        if current.residual <= self.least_reading or self.ending is CONVERGED:
            self.best, self.least_reading = current, current.residual
        current.residual = residual
        if self.ending is None and self.count >= self.monitor.due:
            ending = self.monitor.inspect(current, self.count, self.least_reading)
            if is_usual:
                self.ending = ending
                self.needs_review = True
            if self.ending is STALLED:
                self._judged(current)  # the rounding may be in the solver's evidence alone
        self.needs_review |= self.ending is not None or current.accuracy == "stuck"

    def _judge(self, current: Iterate) -> float:
        """The residual by the judge. If it refuses what the gauge would pass, bring the gauge into line."""
        answer = self._judged(current)
        if answer.residual <= self._tol:
            self.ending = CONVERGED
        elif current.accuracy == "exact" and answer.residual <= EXACT:
            self.ending = STALLED
        elif current.residual <= max(self._tol, TINY):
            self.refused = answer
            self.needs_review = True
            least = min(answer.residual, _LARGEST_CORRECTION * (self._tol or EXACT))
            self._rescale(current, answer.verdict.scales, least)
        return answer.residual

    def _rescale(self, current: Iterate, scales: Array | None = None, least: float = 0.0) -> None:
        """Give the gauge new scales, by which this iterate is to read no less than `least`."""
        if scales is None:
            scales = self._proposer.scales(current, self.method.ops)
        self._wants_scales = True
        self._largest_norm = max(self._largest_norm, norm(current.x))
        self._gauge.rescale(current, scales, self._proposer.units(current))
        reading = self._gauge.read(current)
        self._gauge.correction = max(least / reading, 1.0)
        current.residual = self._gauge.correction * reading
        if self.best.terms:
            self.least_reading = self._gauge.read(self.best)

    def _is_vanishing(self, iterate: Iterate) -> bool:
        """Whether x seems bound for the origin, where all its scales would vanish with it."""
        return norm(iterate.x) <= math.sqrt(self._tol) * self._largest_norm
