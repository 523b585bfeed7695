"""LSTD under the projected minimax concave penalty."""

from __future__ import annotations

import warnings

import numpy as np

import splitting as sp

from .._checks import Array, whole
from ..problem import Penalty, inclusion
from ..system import System
from .base import ValueEstimator
from .tuning import choose_mu, dimensions, is_debiased

# The ridges tried in turn, relative to the mean diagonal entry of ΦᵀΦ.
_RIDGES = (0.0, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
# Iterations after which a ridge is a better bet than waiting. If the library chose μ, it waits only for
# as many as read _BRIEF entries of Φ, which is about a second.
_PATIENT, _BRIEF = 5000, 2e8


class PMCLSTD(ValueEstimator):
    """Sparse policy evaluation (Suzuki and Slavakis 2025); `pmc_lstd` states the equations.

    Args:
        gamma: the discount.
        mu, q: the penalty's weight, and the dimension in which it is debiased; by default, from the data.
        tau: by default the smallest that (C-1) allows.
        ridge: added to Ã's diagonal. By default there is none unless the fit fails without.
        solver: by default the working set; `splitting.FRBS()` is the paper's Algorithm 1.
        tol, max_iter: as in `splitting.solve`.

    Attributes:
        mu_, q_, tau_, ridge_: the values that were used.
    """

    def __init__(
        self,
        gamma: float,
        mu: float | None = None,
        q: int | None = None,
        tau: float | None = None,
        ridge: float | None = None,
        solver: sp.Solver | None = None,
        tol: float = 1e-8,
        max_iter: int = 100_000,
    ) -> None:
        self.gamma, self.mu, self.q, self.tau, self.ridge = gamma, mu, q, tau, ridge
        self.solver, self.tol, self.max_iter = solver, tol, max_iter

    def _solve(self, system: System) -> sp.Result:
        whole(self.max_iter, "max_iter", 1)

        def lasso(mu: float) -> sp.Result:
            return self._ladder(system, Penalty(system, mu, 0, None), pilot=True)[0]

        if self.mu is None:
            mu, pilot = choose_mu(system, lasso)
        else:
            mu, pilot = self.mu, lasso(self.mu).x if self.q is None else np.zeros(0)
        for q in dimensions(system, pilot) if self.q is None else [self.q]:
            penalty = Penalty(system, mu, q, self.tau)
            result, self.ridge_ = self._ladder(system, penalty, pilot=False)
            if self.q is None and (system.is_endless or (result.converged and is_debiased(pilot, result.x))):
                break
        self.mu_, self.q_, self.tau_ = penalty.mu, penalty.q, penalty.tau
        if not result.converged:
            advice = "A larger mu or ridge, or a smaller q, makes the problem easier."
            if system.is_endless:
                advice = "With gamma = 1 and no terminal step, the values are not finite; lower gamma."
            warnings.warn(f"{result.message} {advice}", sp.ConvergenceWarning, stacklevel=3)
        return result

    def _ladder(self, system: System, penalty: Penalty, *, pilot: bool) -> tuple[sp.Result, float]:
        """The first fit that converges as the ridge rises, or else the first of all."""
        unit = float(np.mean(system.column_norms**2))
        ridges = [unit * ridge for ridge in _RIDGES] if self.ridge is None else [self.ridge]
        solver, tol = (None, max(self.tol, 1e-8)) if pilot else (self.solver, self.tol)
        patience = self.max_iter
        if solver is None and (pilot or self.ridge is None):
            brief = max(60, min(int(_BRIEF / system.phi.size), _PATIENT)) if system.phi.size else _PATIENT
            patience = brief if pilot or self.mu is None else _PATIENT
        attempts = []
        for ridge in ridges:
            result = self._quietly(system, penalty, ridge, solver, tol, patience)
            if result.converged and (self.mu is not None or _is_plausible(system, result.x)):
                return result, ridge
            attempts.append((result, ridge))
            # A ridge would make up a value where there is none, or hide that max_iter is too small.
            if system.is_endless or (result.iterations == self.max_iter and not _is_failing(result)):
                break
        return attempts[0]

    def _quietly(
        self,
        system: System,
        penalty: Penalty,
        ridge: float,
        solver: sp.Solver | None,
        tol: float,
        patience: int,
    ) -> sp.Result:
        """Solve with no warning: an unproven guarantee is this method's usual state, and the report shows it."""
        problem = inclusion(system, penalty, ridge, recast=isinstance(solver, sp.FRBS))
        give_up = None if patience >= self.max_iter else lambda current: current.iteration >= patience
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sp.UnprovenWarning)
            warnings.simplefilter("ignore", sp.ConvergenceWarning)
            return sp.solve(problem, solver, tol=tol, max_iter=self.max_iter, callback=give_up)


def _is_plausible(system: System, w: Array) -> bool:
    """Whether the values are near what the rewards could add up to; far fixed points are spurious."""
    return bool((1 - system.gamma) * np.abs(system.phi @ w).mean() <= np.abs(system.reward).max() * 1.5)


def _is_failing(result: sp.Result) -> bool:
    """Whether the run had stopped making progress well before its end."""
    return int(np.argmin(result.history)) < result.iterations // 2 - 10
