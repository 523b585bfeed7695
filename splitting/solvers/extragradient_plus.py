"""Extragradient+, for nonmonotone problems with a weak Minty solution."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from .._arrays import Array, number, reciprocal
from ..assumptions import lipschitz, monotone
from ..conditions import Claim, Condition
from ..operators.base import Operator
from .base import Solver, StepRange, relaxation_below
from .iterate import Iterate
from .tseng import forward_backward_forward

if TYPE_CHECKING:
    from ..inclusion import MonotoneInclusion


@dataclass(frozen=True, repr=False)
class ExtragradientPlus(Solver):
    """x = J_{gA}(z − g·Bz), z⁺ = z + t((x − g·Bx) − (z − g·Bz)), for a monotone A and an L-Lipschitz B.

    `weak_minty` is a κ > −1/(2L) with ⟨v, x − x*⟩ ≥ κ‖v‖² for v ∈ (A + B)x. By default it is the one that
    the problem declares, or else zero, which needs a monotone sum.
    """

    relaxation: float | None = None
    weak_minty: float | None = None

    theorem = "Pethick, Latafat, Patrinos, Fercoq and Cevher 2022"
    caution = 0.95
    _shifts = False  # κ belongs to the sum, but the range of steps to B as given

    def __post_init__(self) -> None:
        self._require_positive("step", "relaxation")
        if self.weak_minty is not None:
            object.__setattr__(self, "weak_minty", number(self.weak_minty, "weak_minty"))

    def _informed(self, problem: MonotoneInclusion) -> Self:
        return replace(self, weak_minty=problem.weak_minty) if self.weak_minty is None else self

    def assumptions(self, A: Operator, B: Operator) -> Iterator[Claim]:
        yield monotone("A", A)
        yield lipschitz("B", B)
        if self.weak_minty is None:
            yield monotone("A + B", A, B)
        else:
            yield Condition(
                "A + B has a weak Minty solution", "holds", f"κ = {self.weak_minty:.4g}, as declared"
            )
        if self.relaxation is not None and self._relaxation_limit > 0:
            yield relaxation_below(self.relaxation, self._relaxation_limit, "1 + 2κ/step")

    def step_range(self, A: Operator, B: Operator) -> StepRange:
        low = max(0.0, -2 * (self.weak_minty or 0.0))
        return StepRange(low, reciprocal(B.lipschitz), "1/L", f"L = {B.lipschitz:.4g}", closed=True)

    @property
    def _relaxation_limit(self) -> float:
        return 1 + 2 * (self.weak_minty or 0.0) / self.step if self.step else 1.0

    def _configured(self, ops: tuple[Any, ...], x: Array | None) -> Self:
        solver = super()._configured(ops, x)
        limit = min(solver._relaxation_limit, 2.0)
        return replace(solver, relaxation=self.relaxation or (limit / 2 if limit > 0 else 0.5))

    def iterates(self, A: Operator, B: Operator, z: Array) -> Iterator[Iterate]:
        return forward_backward_forward(A, B, z, self.step, self.relaxation or 0.5)
