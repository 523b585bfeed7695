"""The course of a solve: when its plan is asked for another stage, and how it ends."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

from ..choice.plan import PREFERENCE, SHORT_WAIT, Plan
from ..operators.conformance import part_that_ignores_its_step, part_that_is_noisy
from ..solvers.iterate import Iterate
from ..solvers.machinery.work import OVERHEAD, evaluation_work
from ..solvers.newton import ProximalNewton
from ..stopping.diagnosis import Finding
from ..stopping.monitor import BLOWN_UP, CONVERGED, Ending
from .answers import Proposer
from .finishing import Finish, finish, is_on_curved_face
from .schedule import Schedule
from .unsolvable import CertificateSearch

# Work that is cheap whatever the solve has cost so far: some tens of milliseconds.
_CHEAP = 5e7
# Another stage is allowed this many times the work done, since estimates run high.
_ALLOWANCE = 2
# A reading below this is close enough to be worth returning early.
_CLOSE = 1e-3
# A run may yet speed up, so it is given up only if its rate puts tol this many times too far away.
_BENEFIT_OF_DOUBT = 4

_ILL_CONDITIONED = Ending(
    "inaccurate",
    "the residual is within tol, but Newton steps do not settle there, so x may be far from a solution. The "
    "problem is too ill-conditioned for double precision; centre the data, or add a ridge.",
)
_IN_ROUNDING = Ending(
    "inaccurate",
    "the residual is within tol, but x is so large that its rounding could hide an imbalance. The problem may "
    "have no solution, or be too ill-conditioned; add a constraint or a ridge, or start nearer.",
)
_DEGENERATE = Ending(
    "inaccurate",
    "Newton steps get no nearer. The solution may be degenerate, or only be approached, or the data too "
    "ill-conditioned. If that residual is small enough, raise tol.",
)
_TOO_SLOW = Ending(
    "inaccurate",
    "at its rate, tol is out of reach. If that residual is small enough, raise tol; to run on, raise max_iter "
    "or name the solver.",
)
_TOO_LARGE = Ending(
    "inaccurate",
    "the iterates grew very large, though a theorem covers the run. Either a declared constant is wrong, or any "
    "solution spans more digits than this method can resolve.",
)
_IGNORES_STEP = (
    "ignores its step, and is no projection, so no residual shows anything. The proximal map of a penalty "
    "must use step·weight in place of the weight."
)
_NOISY = "gave two different values at the same x. Fix its random numbers, or raise tol above its noise."
RAN_OUT = Ending(
    "max_iter", "its iterates ran out. A solver should yield without end, and let solve stop it."
)


class Course:
    """Yields the iterates of a plan's stages in turn, and reviews the run whenever it asks for that.

    Attributes
    ----------
    run
        The method that is running; in the end, the one that found the answer.
    ending
        The verdict, which is set before the iterate that earns it is yielded.
    finish
        The answer and what vouches for it, once one has been judged.
    finding
        The evidence, if the problem has no solution.
    """

    def __init__(self, plan: Plan, force: bool, tol: float, max_iter: int) -> None:
        self.ending: Ending | None = None
        self.finish: Finish | None = None
        self.finding: Finding | None = None
        self.tol = tol
        self.max_iter = max_iter
        self._plan = plan
        self._proposer = Proposer(plan, tol)
        self._certificates = CertificateSearch(plan, tol)
        self.schedule = Schedule(plan, self._proposer, force)
        self.run = self.schedule.running

    def __iter__(self) -> Iterator[Iterate]:
        while True:
            self.run = run = self.schedule.running
            source = None if run is self.schedule.runs[0] else run.method.solver
            for current in run.iterates:
                has_gone_on = False
                if run.needs_review and self.ending is None:
                    run.needs_review = False
                    self._review(current)
                    has_gone_on = self.schedule.running is not run
                current.source = source or current.source
                yield current
                if has_gone_on:
                    break
            else:
                if not run.method.solver.may_give_way:
                    self.ending = RAN_OUT
                elif self.ending is None:
                    self._review_giving_way()
                if self.ending is not None:
                    return

    def conclude(self) -> None:
        """Judge the best point of a solve that has ended without an answer. If that passes, it has converged."""
        assert self.ending is not None
        runs = self.schedule.runs if self.finding is None else [self.run]
        runs = [run for run in runs if run.best.terms]
        if not runs or self.ending in (CONVERGED, _ILL_CONDITIONED):
            return
        self.run = min(runs, key=lambda run: run.answer().residual)
        answer = self.run.answer()
        self.finish = Finish(answer)
        if self.finding is not None or self.ending.status in ("stopped", "interrupted"):
            return
        if answer.residual <= self.tol:
            self._accept(may_go_on=False)
        elif (noisy := part_that_is_noisy(self._plan.problem.terms, answer.x)) is not None:
            self.ending = Ending(self.ending.status, f"{noisy!r} {_NOISY}")

    def abandon(self) -> None:
        """Settle for the best point by the figures on record, for when the terms may not be evaluated again."""
        self.run = min(self.schedule.runs, key=lambda run: run.best.residual)
        self.finish = None

    def close(self) -> None:
        """Let go of the methods' working memory, which would otherwise wait for the garbage collector."""
        for run in self.schedule.runs:
            run.iterates.close()

    # The reviews. Each sets `ending`, goes on to another stage, or lets the run go on.

    def _review(self, current: Iterate) -> None:
        run = self.run
        if current.accuracy == "stuck":
            self._record(self._certificates.solve_for(run.best.x, math.inf))
        elif not run.best.terms:
            # The terms are undefined at x0, which only another start can mend.
            if not self.schedule.go_back(f"{run.name} could not start", self._affordable):
                self.ending = run.ending
        elif run.ending is None:
            self._review_progress(current)
        elif run.answer().residual <= self.tol:
            self._accept(may_go_on=True)
        else:
            self._review_failure(current, run.ending)
        run.refused = None
        if self.ending is CONVERGED and self.finish is not None:
            current.residual = self.finish.answer.residual

    def _accept(self, *, may_go_on: bool) -> None:
        """The run's best answer has passed the judge, which is the only way to `converged` but for a Newton finish."""
        run = self.run
        answer = run.answer()
        faulty = part_that_ignores_its_step(self._plan.problem.terms, answer.x)
        if faulty is not None:
            self.ending = Ending("stalled", f"the resolvent of {faulty!r} {_IGNORES_STEP}")
            return
        self.finish = finish(self._plan, self._proposer, answer, run.method.ops, self._affordable)
        cause = f"Newton steps could not confirm {run.name}'s answer"
        is_lost = self.finish.is_lost_in_rounding(self.tol)
        # Newton's method may have failed earlier, with no time left for its steps now.
        is_untried = (
            self._has_run_newton and self.finish.answer.iterate.accuracy != "exact" and self._plan.is_default
        )
        if not (is_lost or self.finish.is_doubtful or is_untried):
            self.ending = CONVERGED
        elif may_go_on and self.schedule.go_back(cause, PREFERENCE * self._affordable):
            return
        elif is_lost:
            self.ending = _IN_ROUNDING
        elif self.finish.is_close(self.tol) or not self._newton_lacks_digits(self.finish):
            self.ending = CONVERGED
        else:
            self.ending = _ILL_CONDITIONED

    @property
    def _has_run_newton(self) -> bool:
        return any(isinstance(run.method.solver, ProximalNewton) for run in self.schedule.runs if run.count)

    def _newton_lacks_digits(self, finished: Finish) -> bool:
        """On linear pieces it fails for nothing else. A user's function or a curved face may defeat it anyway."""
        answer = finished.answer
        newton = self._plan.newton_so_far
        is_affine = newton is not None and newton.formulation.program.nonlinear is None
        return (
            self._has_run_newton
            and is_affine
            and (finished.is_vague or not is_on_curved_face(self._plan, answer))
        )

    def _review_failure(self, current: Iterate, ending: Ending) -> None:
        run = self.run
        is_covered = not run.method.failures and not any(term.is_opaque for term in self._plan.problem.terms)
        if ending is BLOWN_UP and is_covered:
            run.ending = ending = _TOO_LARGE
        if self._record(self._certificates.look(run, current, self._affordable)):
            return
        if not self.schedule.go_back(f"{run.name} {ending.status}", PREFERENCE * self._affordable):
            self.ending = ending

    def _review_progress(self, current: Iterate) -> None:
        run = self.run
        refused = run.refused
        if self._plan.is_default and refused is not None and refused.residual <= math.sqrt(self.tol):
            finished = finish(self._plan, self._proposer, refused, run.method.ops, self._affordable)
            # Newton steps may lead from a near miss to an answer that the judge accepts.
            if finished.steps and not finished.is_lost_in_rounding(self.tol):
                self.finish, self.ending = finished, CONVERGED
                return
        if self._record(self._certificates.look(run, current, self._spent)):
            return

        steps = run.method.solver.steps_per_iteration
        is_slow = self._plan.is_default and run.monitor.is_out_of_reach(self.tol, self._horizon, steps)
        is_close = min(each.least_reading for each in self.schedule.runs) <= _CLOSE
        allowance = _ALLOWANCE * self._spent
        if is_slow:
            allowance = PREFERENCE * self._spent if is_close else math.inf
        if self.schedule.go_back(
            f"{run.name} had not converged in {run.count} iterations", allowance, current
        ):
            return
        has_had_its_chance = self._spent >= SHORT_WAIT or _BENEFIT_OF_DOUBT * run.count >= self.max_iter
        if is_slow and is_close and has_had_its_chance:
            self.ending = _TOO_SLOW

    def _review_giving_way(self) -> None:
        """The method's iterates have ended: say why, or go on with a later stage."""
        run = self.run
        if run.least_reading <= _CLOSE and run.answer().residual <= self.tol:
            self._accept(may_go_on=True)
            if self.ending is not _ILL_CONDITIONED:
                return
            self.ending = None  # another method may find a point that Newton steps do confirm
        if isinstance(run.method.solver, ProximalNewton) and run.count:
            is_degenerate = self._newton_has_come_near()
            is_close = is_degenerate and run.answer().residual <= _CLOSE
            if not is_close and self._record(self._certificates.solve_for(run.best.x, math.inf)):
                return
            if is_degenerate:
                self.ending = _DEGENERATE
                return
        ended = [each for each in self.schedule.runs if each.ending is not None and each is not run]
        if not ended:
            self.schedule.go_forward(f"{run.name} made no headway")
            return
        self.run = ended[-1]  # this stage took over from it in vain
        self.ending = self.run.ending
        if self.run.best.terms and self.run.answer().residual <= self.tol:
            self._accept(may_go_on=False)

    def _newton_has_come_near(self) -> bool:
        newton = self._plan.newton_so_far
        return newton is not None and bool(newton.formulation.program.blocks) and newton.search.has_come_near

    def _record(self, finding: Finding | None) -> bool:
        """End the solve if there is a finding, and say whether there was."""
        if finding is not None:
            self.finding = finding
            self.ending = Ending("diverged", finding.explanation)
        return finding is not None

    # Work, in matrix entries read.

    @cached_property
    def _step_work(self) -> float:
        return OVERHEAD + evaluation_work(self._plan.problem.terms, self._plan.x0)

    @property
    def _spent(self) -> float:
        return self._step_work * sum(
            run.count * run.method.solver.steps_per_iteration for run in self.schedule.runs
        )

    @property
    def _affordable(self) -> float:
        return _CHEAP + self._spent

    @property
    def _horizon(self) -> float:
        """The last iteration worth waiting for. Against max_iter, a costly one counts as several cheap ones."""
        allowed = self.max_iter * OVERHEAD / (self.run.method.solver.steps_per_iteration * self._step_work)
        if self._spent < PREFERENCE * SHORT_WAIT:
            # A short run may always go on for several times as long again.
            allowed = max(allowed, _BENEFIT_OF_DOUBT * self.run.count)
        return _BENEFIT_OF_DOUBT * max(allowed, self.run.count)
