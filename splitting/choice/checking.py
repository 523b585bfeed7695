"""Whether a theorem covers a method on a problem."""

from __future__ import annotations

from typing import overload

from ..conditions import Condition, Report, Survey
from ..deferral import nothing_deferred
from ..inclusion import MonotoneInclusion
from ..operators.conformance import require_conformance as require_conforming_operator
from ..solvers.accelerated_primal_dual import AcceleratedPrimalDual
from ..solvers.acceleration import Anderson, Halpern
from ..solvers.admm import ADMM
from ..solvers.base import Solver
from ..solvers.davis_yin import DavisYin
from ..solvers.douglas_rachford import DouglasRachford
from ..solvers.extragradient import Extragradient
from ..solvers.extragradient_plus import ExtragradientPlus
from ..solvers.forward_backward import ForwardBackward
from ..solvers.frbs import FRBS
from ..solvers.golden_ratio import GoldenRatio
from ..solvers.machinery.conformance import require_conformance
from ..solvers.newton import ProximalNewton
from ..solvers.primal_dual import PrimalDual
from ..solvers.proximal_point import ProximalPoint
from ..solvers.tseng import Tseng
from ..solvers.working_set import WorkingSet
from .configured import configure

_METHODS = (
    *(ProximalPoint, ForwardBackward, DouglasRachford, FRBS, Tseng, Extragradient),
    *(DavisYin, PrimalDual, ADMM, GoldenRatio, ExtragradientPlus, WorkingSet, ProximalNewton),
    AcceleratedPrimalDual,
)
_AVERAGED = (DouglasRachford, ForwardBackward, DavisYin, PrimalDual)


@overload
def check(problem: MonotoneInclusion, solver: Solver) -> Report: ...
@overload
def check(problem: MonotoneInclusion, solver: None = None) -> Survey: ...
def check(problem: MonotoneInclusion, solver: Solver | None = None) -> Report | Survey:
    """Say whether a convergence theorem covers a problem, without iterating.

    Each method converges under conditions on the operators and on its step. This gives each term a role in
    the method, and tests those conditions against the constants of the terms.

    Parameters
    ----------
    problem : MonotoneInclusion
        The problem.
    solver : Solver, optional
        The method, such as `FRBS()`. By default every method is checked.

    Returns
    -------
    Report, or mapping of str to Report
        The report of the solver. Without a solver, the report of each method by its name; that mapping prints
        as a table, and its `ok` says whether some method is covered.

    See Also
    --------
    verify : Test the constants that you declared, which this function trusts.

    Examples
    --------
    A rotation with the Lipschitz constant L = 4 admits steps of FRBS below 1/(2L). It is not cocoercive, so
    forward-backward splitting is ruled out.

    >>> import splitting as sp
    >>> problem = sp.MonotoneInclusion(sp.Box(0), sp.Affine([[0, 4], [-4, 0]], [-1, 1]))
    >>> report = sp.check(problem, sp.FRBS())
    >>> print(report.ok, round(report.step_range[1], 4))
    True 0.125
    >>> sp.check(problem)["ForwardBackward"].ok
    False
    """
    require_valid(problem, solver)
    x = None if problem.shape is None else problem.starting_point()
    for term in problem.terms:
        require_conforming_operator(term, x)
    if solver is None:
        return _survey(problem)
    configured = configure(problem, solver, x)
    if not all(isinstance(claim, Condition) for claim in configured.all_claims):
        # Knowing the costly constants too, other roles or another step may be chosen.
        with nothing_deferred():
            configured = configure(problem, solver, x)
    configured.report.settle()
    return configured.report


def _survey(problem: MonotoneInclusion) -> Survey:
    reports = {method.__name__: check(problem, method()) for method in _METHODS}
    covered = [method for method in _AVERAGED if reports[method.__name__].ok]
    inner = (*covered, Tseng)[0]()
    for wrapper in (Anderson, Halpern):
        reports[f"{wrapper.__name__}({inner!r})"] = check(problem, wrapper(inner))
    return Survey(reports)


def require_valid(problem: object, solver: object) -> None:
    if not isinstance(problem, MonotoneInclusion):
        raise TypeError(f"problem must be a MonotoneInclusion, not {type(problem).__name__}.")
    for term in problem.terms:
        for M in term.linear_maps:
            M.require_unchanged()
    if isinstance(solver, Solver):
        require_conformance(solver)
    elif isinstance(solver, type):
        raise TypeError(f"solver must be an instance of a solver; did you mean {solver.__name__}()?")
    elif solver is not None:
        raise TypeError("solver must be an instance of a solver, such as FRBS().")
