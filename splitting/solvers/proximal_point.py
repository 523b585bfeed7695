"""The proximal point method."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from .._arrays import Array
from ..assumptions import monotone
from ..conditions import Claim
from ..operators.affine import is_iterative
from ..operators.base import Operator
from .base import Role, Solver, StepRange, relaxation_below
from .iterate import Iterate


@dataclass(frozen=True, repr=False)
class ProximalPoint(Solver):
    """x⁺ = x + t(J_{gA}x − x), for a monotone sum A whose resolvent is at hand."""

    relaxation: float = 1.0

    roles: ClassVar[Mapping[str, Role]] = {"A": "resolvent"}
    theorem = "Rockafellar 1976; Eckstein and Bertsekas 1992"

    def __post_init__(self) -> None:
        self._require_positive("step", "relaxation")

    def assumptions(self, A: Operator) -> Iterator[Claim]:
        yield monotone("A", A)
        if self.relaxation != 1:
            yield relaxation_below(self.relaxation, 2)

    def step_range(self, A: Operator) -> StepRange:
        return StepRange(0, math.inf)

    def _default_step(self, ops: tuple[Any, ...], x: Array | None) -> float | None:
        # A longer step is always faster, until it makes an inner iteration or the rounding worse.
        (A,) = ops
        exact = A.is_single_valued and not is_iterative(A) and self.relaxation == 1
        step = super()._default_step(ops, x)
        return step and min(step * (1e6 if exact else 30), self._resolvent_limit(ops) / 2)

    def _averaged(self, A: Operator) -> float | None:
        return min(self.relaxation / 2, 1.0)

    def iterates(self, A: Operator, z: Array) -> Iterator[Iterate]:
        g, t = self.step, self.relaxation
        while True:
            x = A.resolvent(z, g)
            element, z = (z - x) / g, x if t == 1 else z + t * (x - z)
            yield Iterate(x, (element,), g, (z,))
