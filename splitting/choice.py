"""Which methods apply to a problem, and which one to run."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import overload

from numpy.typing import ArrayLike

from ._arrays import Array
from .conditions import ConditionError, Report, Survey
from .inclusion import MonotoneInclusion
from .operators.affine import is_iterative
from .operators.linear import Skew
from .planning import Plan, make_plan
from .solvers.acceleration import Anderson, Halpern
from .solvers.admm import ADMM
from .solvers.base import Solver
from .solvers.davis_yin import DavisYin
from .solvers.douglas_rachford import DouglasRachford
from .solvers.extragradient import Extragradient
from .solvers.extragradient_plus import ExtragradientPlus
from .solvers.forward_backward import ForwardBackward
from .solvers.frbs import FRBS
from .solvers.golden_ratio import GoldenRatio
from .solvers.primal_dual import PrimalDual
from .solvers.proximal_point import ProximalPoint
from .solvers.tseng import Tseng
from .solvers.working_set import WorkingSet

# Beyond this length, unless a dense matrix dominates, Anderson's memory costs more time than it saves.
_LONG = 20_000
_METHODS = (
    *(ProximalPoint, ForwardBackward, DouglasRachford, FRBS, Tseng, Extragradient),
    *(DavisYin, PrimalDual, ADMM, GoldenRatio, ExtragradientPlus, WorkingSet),
)


@overload
def check(problem: MonotoneInclusion, solver: Solver) -> Report: ...
@overload
def check(problem: MonotoneInclusion, solver: None = None) -> Survey: ...
def check(problem: MonotoneInclusion, solver: Solver | None = None) -> Report | Survey:
    """Say whether the solver's theorem covers the problem, without iterating; by default, for every method."""
    _validate(problem, solver)
    if solver is None:
        reports = {method.__name__: check(problem, method()) for method in _METHODS}
        averaged = (DouglasRachford, ForwardBackward, DavisYin, PrimalDual)
        inner = next((method for method in averaged if reports[method.__name__].ok), Tseng)()
        wrapped = {f"{w.__name__}({inner!r})": check(problem, w(inner)) for w in (Anderson, Halpern)}
        return Survey(reports | wrapped)
    x = None if problem.shape is None else problem._start(None)
    return make_plan(problem, solver, x).completed(problem).report._settle()


def choose(problem: MonotoneInclusion, solver: Solver | None, x0: ArrayLike | None) -> tuple[Plan, Array]:
    """The plan for a run, and its start: the first candidate that is covered, else the first that can run."""
    _validate(problem, solver)
    x = problem._start(x0)
    if solver is not None:
        return make_plan(problem, solver, x).completed(problem), x
    fallback = None
    for plan, reason, tolerant in _candidates(problem, x):
        if plan.ops and (not plan.faults or (isinstance(plan.solver, WorkingSet) and not plan.is_refused)):
            return plan.completed(problem, reason), x
        if fallback is None and tolerant and plan.ops and not plan.is_refused:
            fallback = plan, f"{reason}; no method is proved to cover the problem"
    if fallback is None:
        raise ConditionError(
            f"No method can use these terms. {make_plan(problem, PrimalDual(), x).faults[0]}"
        )
    return fallback[0].completed(problem, fallback[1]), x


def _candidates(problem: MonotoneInclusion, x: Array) -> Iterator[tuple[Plan, str, bool]]:
    """Plans, the usually fastest first, with the reason for each and whether to run it even if unproven."""

    def plan(solver: Solver) -> Plan:
        return make_plan(problem, solver, x)

    def accelerated(solver: Solver) -> Solver:
        is_cheap = x.size > _LONG and not any(
            M.storage == "dense" for term in problem.terms for M in term._matrices
        )
        return solver if is_cheap else Anderson(solver)

    if problem.weak_minty is not None:
        yield plan(ExtragradientPlus()), "the problem declares a weak Minty constant", False
    if x.dtype.kind != "c":
        yield (
            plan(WorkingSet()),
            "a separable term meets a piecewise affine one whose entries are at hand",
            True,
        )
    whole = plan(ProximalPoint())
    if whole.ops and not is_iterative(whole.ops[0]):
        yield whole, "the whole sum has a resolvent", False
    evaluated = any(term.is_single_valued for term in problem.terms)
    if evaluated and all(term.is_subdifferential for term in problem.terms):
        yield (
            plan(ForwardBackward(momentum=True)),
            "it minimises a smooth function plus one with a resolvent",
            False,
        )
    if not any(map(is_iterative, problem.terms)):
        reason = "every term has a resolvent, so no constant limits the step"
        # A bilinear game only rotates, which is where Halpern's anchoring does best.
        is_game = any(isinstance(M, Skew) for term in problem.terms for M in term._matrices)
        yield plan((Halpern if is_game else accelerated)(DouglasRachford())), reason, not evaluated
    # A term that is barely cocoercive would force steps far below those that its Lipschitz constant allows.
    for method, reason in (
        (ForwardBackward(), "the evaluated term is cocoercive"),
        (DavisYin(), "two terms have resolvents, and the evaluated one is cocoercive"),
        (PrimalDual(), "each composed or further term can take a dual variable"),
    ):
        candidate = plan(accelerated(method))
        forward = [
            op for op, kind in zip(candidate.ops, method.roles.values(), strict=False) if kind == "forward"
        ]
        if all(op.lipschitz == 0 or op.cocoercivity * op.lipschitz >= 0.1 for op in forward):
            yield candidate, reason, isinstance(method, PrimalDual) and not evaluated
    known = all(term.lipschitz < math.inf for term in problem.terms if term.is_single_valued)
    reason = "the evaluated term need only be Lipschitz, and a line search finds longer steps than L allows"
    unknown = "no Lipschitz constant is known, so the step is found by line search"
    yield plan(FRBS("linesearch")), reason if known else unknown, True


def _validate(problem: object, solver: object) -> None:
    if not isinstance(problem, MonotoneInclusion):
        raise TypeError(f"problem must be a MonotoneInclusion, not {type(problem).__name__}.")
    for term in problem.terms:
        for M in term._linear_maps:
            M.require_unchanged()
    if solver is not None and not isinstance(solver, Solver):
        hint = f"; did you mean {solver.__name__}()?" if isinstance(solver, type) else ", such as FRBS()."
        raise TypeError(f"solver must be an instance of a solver{hint}")
