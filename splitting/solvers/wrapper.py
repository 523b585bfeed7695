"""A solver built around another, whose roles, step and theorem it takes over."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

from .base import Solver

if TYPE_CHECKING:
    from ..inclusion import MonotoneInclusion


@dataclass(frozen=True, repr=False)
class Wrapper(Solver):
    step: Any = field(init=False, default=None, repr=False)
    solver: Solver = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if not isinstance(self.solver, Solver):
            raise TypeError(f"{type(self).__name__} wraps a solver, such as FRBS(), not {self.solver!r}.")
        object.__setattr__(self, "step", self.solver.step)

    def __repr__(self) -> str:
        return super().__repr__().replace("solver=", "", 1)

    def _with_step(self, step: Any) -> Self:
        return replace(self, solver=self.solver._with_step(step))

    def _informed(self, problem: MonotoneInclusion) -> Self:
        return replace(self, solver=self.solver._informed(problem))
