"""The first-order methods that `solve` picks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from .._arrays import Array
from ..conditions import ConditionError
from ..deferral import rho_is_costly
from ..inclusion import MonotoneInclusion
from ..operators.affine import ZERO
from ..operators.base import Operator
from ..solvers.accelerated_primal_dual import AcceleratedPrimalDual, is_compiled_on
from ..solvers.acceleration import Anderson, Halpern
from ..solvers.admm import ADMM
from ..solvers.base import Solver
from ..solvers.davis_yin import DavisYin
from ..solvers.douglas_rachford import DouglasRachford
from ..solvers.extragradient_plus import ExtragradientPlus
from ..solvers.forward_backward import ForwardBackward
from ..solvers.frbs import FRBS
from ..solvers.iterate import Dual
from ..solvers.lifted import Lifted
from ..solvers.primal_dual import PrimalDual
from ..solvers.proximal_point import ProximalPoint
from ..solvers.scaling.equilibrated import Equilibrated, Rescaling, Units
from ..solvers.working_set import WorkingSet
from .assignment import Assignment, Source, rows_beside_cones
from .configured import ConfiguredSolver

# Beyond this length, unless a dense matrix dominates, Anderson's memory costs more time than it saves.
_LONG = 20_000
# Up to this length, a factorisation at each change of step costs less than the iterations that it saves.
_FACTORISED = 1000
# A term whose βL is below this would force steps far shorter than its Lipschitz constant allows.
_BARELY_COCOERCIVE = 0.1


class _Candidate(NamedTuple):
    """A method, why it suits, and whether it may run unproven if no other is covered."""

    configured: ConfiguredSolver
    reason: str
    is_last_resort: bool = False


class Defaults:
    """Picks a first-order method. `configure` fits a solver to the problem in the user's units."""

    def __init__(
        self,
        problem: MonotoneInclusion,
        x: Array,
        units: Units,
        configure: Callable[[Solver], ConfiguredSolver],
    ) -> None:
        self._problem = problem
        self._terms = problem.terms
        self._x = x
        self._units = units
        self._configure = configure

    def working_set(self) -> ConfiguredSolver | None:
        """The working set, if it is likely to be fast. It need not be covered, since it only proposes."""
        # A bilinear game has no curvature for coordinate steps to use.
        if self._problem.weak_minty is not None or self._x.dtype.kind == "c" or is_bilinear_game(self._terms):
            return None
        method = WorkingSet()
        configured = self._configure(method)
        if not configured.ops or configured.is_refused or not method.is_fast_on(configured.ops, self._x):
            return None
        return configured.because("a separable term meets one whose matrix entries are at hand")

    def fallback_of(self, working_set: ConfiguredSolver) -> ConfiguredSolver:
        """A method on all coordinates, with the same A and B: a fast one if it is covered, and otherwise FRBS."""
        A, B = working_set.ops
        step = working_set.solver.step

        def in_roles(solver: Solver, *ops: Any) -> ConfiguredSolver:
            roles = Assignment(ops)
            roles.sources = [*working_set.ops.sources, Source([])][: len(ops)]
            return ConfiguredSolver(self._problem, solver, roles, self._x)

        faster = None
        if step is None and (not rho_is_costly(B) or B.is_subdifferential) and A.rho >= 0 and B.rho >= 0:
            if B.has_resolvent and not B.has_iterative_resolvent:
                faster = in_roles(Anderson(DouglasRachford()), A, (B,))
            elif B.is_subdifferential:
                faster = in_roles(ForwardBackward(momentum=True), A, B)
        if faster is None or faster.failures:
            return in_roles(FRBS(step), A, B, ZERO)
        return faster

    def first_order(self) -> ConfiguredSolver:
        """The first candidate that is covered, else the first that may run unproven."""
        last_resort = None
        for candidate in self._candidates():
            configured = candidate.configured
            if not configured.ops or configured.is_refused:
                continue
            if not configured.failures:
                return configured.because(candidate.reason)
            if last_resort is None and candidate.is_last_resort:
                last_resort = candidate
        if last_resort is None:
            failure = self._configure(PrimalDual()).failures[0]
            raise ConditionError(f"No method can use these terms. {failure}")
        return last_resort.configured.because(last_resort.reason, "no method is proved to cover the problem")

    def _candidates(self) -> Iterator[_Candidate]:
        """The usually fastest first. Each is configured only once those before it have been passed over."""
        terms = self._terms
        is_evaluated = any(term.is_single_valued for term in terms)
        is_game = is_bilinear_game(terms)

        if self._problem.weak_minty is not None:
            reason = "the problem declares a weak Minty constant"
            yield _Candidate(self._configure(ExtragradientPlus()), reason)

        if any(dual.K is not None and dual.K.difference_axes for dual in map(Dual, terms)):
            accelerated = self._configure(AcceleratedPrimalDual())
            if accelerated.ops and is_compiled_on(accelerated.ops, self._x):
                yield _Candidate(accelerated, "a total variation meets a strongly monotone quadratic")

        if self._rescaling.moves_coordinates and any(map(_is_bare_function, terms)):
            reason = "no Lipschitz constant is known in equilibrated units"
            yield _Candidate(self._equilibrated(FRBS("linesearch")), reason)

        whole = self._equilibrated(ProximalPoint())
        if whole.ops and not whole.ops[0].has_iterative_resolvent:
            # Backward steps damp a rotation, so they solve more linear systems that are not monotone than forward ones.
            is_affine = whole.ops[0].affine_form() is not None
            yield _Candidate(whole, "the whole sum has a resolvent", is_last_resort=is_affine)

        if is_evaluated and all(term.is_subdifferential for term in terms):
            reason = "it minimises a smooth function plus one with a resolvent"
            yield _Candidate(self._equilibrated(ForwardBackward(momentum=True)), reason)

        # Rows that are used whole, by their resolvent, would keep a cone from taking the units that it needs.
        has_cones_and_rows = bool(rows_beside_cones(terms))
        needs_duals = has_cones_and_rows and self._rescaling.moves_coordinates
        if not needs_duals and not any(term.has_iterative_resolvent for term in terms):
            # A bilinear game only rotates, which is where Halpern's anchoring does best.
            solver = Halpern(DouglasRachford()) if is_game else self._accelerated(DouglasRachford())
            reason = "every term has a resolvent, so no constant limits the step"
            yield _Candidate(self._equilibrated(solver), reason, is_last_resort=not is_evaluated)

        # Where Newton's method is too costly or has failed, one factorisation is the other cure for stiff rows.
        is_stored = all(M.storage != "free" for term in terms for M in term.linear_maps)
        if has_cones_and_rows and is_stored and self._x.size <= _FACTORISED:
            reason = "it has a cone, and matrices that are cheap to factorise"
            yield _Candidate(self._equilibrated(Anderson(ADMM())), reason)

        yield from self._if_cocoercive(ForwardBackward(), "the evaluated term is cocoercive")
        if not needs_duals:
            reason = "two terms have resolvents, and the evaluated one is cocoercive"
            yield from self._if_cocoercive(DavisYin(), reason)
        reason = "each composed or further term can take a dual variable"
        yield from self._if_cocoercive(PrimalDual(), reason, is_last_resort=not is_evaluated)

        reason = "no Lipschitz constant is known, so the step is found by line search"
        if all(term.lipschitz < math.inf for term in terms if term.is_single_valued):
            reason = "the evaluated term need only be Lipschitz, and a line search finds longer steps than L allows"
        yield _Candidate(self._equilibrated(FRBS("linesearch")), reason, is_last_resort=True)

    def _if_cocoercive(
        self, method: Solver, reason: str, is_last_resort: bool = False
    ) -> Iterator[_Candidate]:
        configured = self._equilibrated(self._accelerated(method))
        roles = zip(configured.ops, method.roles.values(), strict=False)
        evaluated = [op for op, kind in roles if kind == "forward"]
        if all(op.lipschitz == 0 or op.cocoercivity * op.lipschitz >= _BARELY_COCOERCIVE for op in evaluated):
            yield _Candidate(configured, reason, is_last_resort=is_last_resort)

    @cached_property
    def _rescaling(self) -> Rescaling:
        return Rescaling([Dual(term) for term in self._terms], self._x, self._units)

    def _equilibrated(self, solver: Solver) -> ConfiguredSolver:
        """The solver in new units if those are needed, and otherwise in the user's."""
        configured = self._configure(solver)
        if not configured.ops or configured.ops.is_shifted or not self._rescaling.is_needed:
            return configured
        if isinstance(configured.solver, Lifted):
            solver = Lifted(solver)
        return ConfiguredSolver(self._problem, Equilibrated(solver), configured.ops, self._x)

    def _accelerated(self, solver: Solver) -> Solver:
        is_dense = any(M.storage == "dense" for term in self._terms for M in term.spectral_maps)
        if self._x.size > _LONG and not is_dense:
            return solver
        return Anderson(solver)


def is_bilinear_game(terms: Sequence[Operator]) -> bool:
    return any(M.is_coupling for term in terms for M in term.spectral_maps)


def _is_bare_function(term: Operator) -> bool:
    return term.is_single_valued and term.is_opaque and term.composition() is None
