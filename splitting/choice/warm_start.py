"""Taking up a solve from an earlier result."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..inclusion import MonotoneInclusion
from ..result import Result
from ..solvers.base import Solver
from .duals import dual_size


class WarmStart(NamedTuple):
    """What a result has to offer a new solve. `duals` is empty if it has none that are finite."""

    x: Array
    duals: tuple[Array, ...]
    solver: Solver
    step: float

    @classmethod
    def of(cls, result: object, x0: object) -> WarmStart:
        if not isinstance(result, Result):
            raise TypeError(f"warm_start must be a Result, not {type(result).__name__}. A point goes in x0.")
        if x0 is not None:
            raise ValueError("Give x0 or warm_start, not both: warm_start brings its own x.")
        duals = result.duals
        # The multipliers of a run that diverged are on their way to infinity.
        if result.status == "diverged" or not all(np.isfinite(dual).all() for dual in duals):
            duals = ()
        return cls(result.x, duals, result.solver, result.last_step)

    def adapted(self, problem: MonotoneInclusion) -> WarmStart | None:
        """As much of this as suits a problem that may have other sizes, terms or types of number."""
        x = self.x
        if problem.shape is not None:
            origin = problem.starting_point()
            if origin.size != x.size or (x.dtype.kind == "c" and origin.dtype.kind != "c"):
                return None
            if origin.ndim > 1:
                x = x.reshape(origin.shape)
        fits = [dual.size for dual in self.duals] == [dual_size(term, x) for term in problem.terms]
        return self._replace(x=x, duals=self.duals if fits else ())

    def require_fit(self, problem: MonotoneInclusion, x: Array) -> None:
        """Raise a ValueError unless the duals have the sizes that the problem's terms call for."""
        given = [dual.size for dual in self.duals]
        wanted = [dual_size(term, x) for term in problem.terms]
        if given and given != wanted:
            raise ValueError(
                f"warm_start has duals of sizes {given}, but this problem's terms need {wanted}. Give the "
                "same terms in the same order, or pass x0=result.x."
            )
