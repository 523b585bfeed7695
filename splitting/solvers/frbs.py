"""Forward-reflected-backward splitting."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, count, repeat
from typing import ClassVar, Self

import numpy as np

from .._arrays import Array, as_floats, norm, positive, reciprocal
from ..assumptions import cocoercive, lipschitz, locally_lipschitz, monotone
from ..conditions import Claim, Condition
from ..deferral import rho_is_costly
from ..operators.affine import ZERO
from ..operators.base import Operator
from .base import Solver, StepRange
from .iterate import Iterate
from .machinery.roles import Ops, Role
from .machinery.step_conditions import STEP_IN_RANGE, StepCondition
from .machinery.steps import balanced_step, longest_adaptive_step

# The line search accepts step·‖Bx⁺ − Bx‖ ≤ δ/2·‖x⁺ − x‖. The theorem needs δ < 1.
_DELTA = 0.98
# It tries this share of the step that the last secant allows, so that most trials pass at once.
_CAUTION = 0.9
# The step grows by at most the first factor in an iteration, and shrinks by at most the second in a trial.
_GROWTH = 1.5
_SHRINKAGE = 0.1
# So many trials cover the range of floating point.
_MOST_TRIALS = 200
# If B is still undefined after this many, the reflection alone is carrying x out of its domain.
_TRIALS_WITH_REFLECTION = 20

# Malitsky and Tam assume monotone terms. Suzuki and Slavakis allow ρ < 0, for given steps and a monotone B alone.
_MONOTONE_SOURCE = "Malitsky and Tam 2020"
_BOTH_SOURCES = f"{_MONOTONE_SOURCE}; for ρ < 0, Suzuki and Slavakis 2025, Theorem 1, with A + B monotone"


@dataclass(frozen=True, repr=False)
class FRBS(Solver):
    r"""Forward-reflected-backward splitting, for games and for penalties that are not convex.

    It solves 0 ∈ Ax + Bx + Cx with one evaluation of B in each step:

    .. math::

        x_{k+1} = J_{g_k A}\big( x_k - g_k (Bx_k + Cx_k) - g_{k-1} (Bx_k - Bx_{k-1}) \big),

    where :math:`J_{gA} = (\mathrm{Id} + gA)^{-1}` is the resolvent. A is maximally ρ-monotone, for ρ of
    either sign; B is L-Lipschitz; and A + B is monotone. It converges for 0 < g < 1/(2L), with 1 + gρ > 0.

    C is used only for a further term, which is β-cocoercive. The step must then be constant, and below
    2/(4L + 1/β).

    The references cover monotone terms, and ρ < 0 for given steps and a monotone B. The other cases are our own
    extension, and the report says so: Malitsky and Tam's proof needs only that A + B is monotone.

    Parameters
    ----------
    step : float, sequence of float, callable or "linesearch", optional
        A constant step; a sequence, whose last entry is repeated; or a function of k = 0, 1, …. With
        "linesearch", each step is shortened until g‖Bx⁺ − Bx‖ ≤ 0.49‖x⁺ − x‖, which needs no L. The default
        is 96% of the limit that L sets, or the line search where no L is known.

    See Also
    --------
    Tseng : Allows twice the step, for two evaluations of B.

    References
    ----------
    - Malitsky and Tam (2020). A forward-backward splitting method for monotone inclusions without
      cocoercivity. SIAM Journal on Optimization 30.
    - Suzuki and Slavakis (2025). Nonconvex regularization for feature selection in reinforcement learning.
      arXiv:2509.15652.

    Examples
    --------
    B is a rotation about (1, 2), which is monotone but not cocoercive.

    >>> import splitting as sp
    >>> problem = sp.MonotoneInclusion(sp.Box(0), sp.Affine([[0, 1], [-1, 0]], [-2, 1]))
    >>> sp.solve(problem, sp.FRBS()).x.round(4)
    array([1., 2.])
    """

    roles: ClassVar[Mapping[str, Role]] = {"A": "resolvent", "B": "forward", "C": "forward"}
    # `configured` narrows this to the case at hand.
    theorem = f"{_BOTH_SOURCES}; any other case with a nonmonotone term is our own extension"
    caution = 0.96
    optional_roles = ("C",)
    may_shift = False
    may_lift = True

    def __post_init__(self) -> None:
        if isinstance(self.step, str):
            if self.step != "linesearch":
                raise ValueError(
                    f'step must be a number, a sequence, a function or "linesearch": {self.step!r}.'
                )
        elif np.ndim(self.step) > 0:
            steps = tuple(positive(step, "Each step") for step in as_floats(self.step, "step").reshape(-1))
            if not steps:
                raise ValueError("step is an empty sequence.")
            object.__setattr__(self, "step", steps)
        elif not callable(self.step):
            super().__post_init__()

    def assumptions(self, A: Operator, B: Operator, C: Operator) -> Iterator[Claim]:
        yield _hypomonotone(A)
        if self.step == "linesearch":
            yield locally_lipschitz("B", B)
        else:
            yield lipschitz("B", B)
        if C is not ZERO:
            yield cocoercive("C", C)
        yield monotone("A + B", A, B)

    def step_range(self, A: Operator, B: Operator, C: Operator) -> StepRange:
        if self.step == "linesearch":
            return StepRange(0, math.inf)
        L = B.lipschitz
        if C is ZERO:
            return StepRange(0, reciprocal(2 * L), "1/(2L)", f"L = {L:.4g}")
        beta = C.cocoercivity
        high = 2 * reciprocal(4 * L + reciprocal(beta))
        return StepRange(0, high, "2/(4L + 1/β)", f"L = {L:.4g}, β = {beta:.4g}")

    def accepts(self, A: Operator, B: Operator, C: Operator) -> bool:
        # The three-term theorem is for a constant step.
        constant = isinstance(self.step, float) or (self.step is None and B.lipschitz < math.inf)
        return C is ZERO or (B is not ZERO and constant)

    def configured(self, ops: Ops, x: Array | None) -> Self:
        if self.step is None and math.isinf(ops[1].lipschitz):
            solver = self.with_options(step="linesearch")
        else:
            solver = super().configured(ops, x)
        if type(self).theorem != FRBS.theorem:
            return solver  # a subclass may cite its own
        return solver.with_attributes(theorem=_source(*ops, has_line_search=solver.step == "linesearch"))

    def step_condition(self, ops: Ops) -> Condition:
        if self.step == "linesearch":
            detail = f"each is shortened until step·‖Bx⁺ − Bx‖ ≤ {_DELTA / 2:g}‖x⁺ − x‖"
            return StepCondition(STEP_IN_RANGE, "holds", detail)
        condition = super().step_condition(ops)
        if condition.verdict == "violated":
            return replace(condition, advice=f'{condition.advice[:-1]}, or pass step="linesearch".')
        return condition

    def _steps(self) -> Iterator[float]:
        if callable(self.step):
            return (positive(self.step(k), f"step({k})") for k in count())
        if isinstance(self.step, tuple):
            return chain(self.step, repeat(self.step[-1]))
        return repeat(self.step)

    def iterates(
        self, A: Operator, B: Operator, C: Operator, x: Array, reflection: Array | None = None
    ) -> Iterator[Iterate]:
        if reflection is None:
            reflection = np.zeros_like(x)
        if self.step == "linesearch":
            return _with_line_search(A, B, x, reflection)
        return _with_steps(A, B, C, x, reflection, self._steps())


def _with_steps(
    A: Operator, B: Operator, C: Operator, x: Array, reflection: Array, steps: Iterator[float]
) -> Iterator[Iterate]:
    forward = B(x)
    extra = C(x)
    for step in steps:
        direction = forward
        if C is not ZERO:
            direction = forward + extra
        shifted = x - step * direction - reflection
        x = A.resolvent(shifted, step)
        previous = forward
        forward = B(x)
        if C is not ZERO:
            extra = C(x)
        reflection = step * (forward - previous)
        yield Iterate(x, ((shifted - x) / step, forward, extra), step, (x, reflection))


def _with_line_search(A: Operator, B: Operator, x: Array, reflection: Array) -> Iterator[Iterate]:
    """The same update, with each step tried from the last secant and shortened until it is safe."""
    forward = B(x)
    zero = np.zeros_like(x)
    step = balanced_step(x, forward)
    longest = longest_adaptive_step(A, x)
    while True:
        for trial in range(_MOST_TRIALS):
            step = max(min(step, longest), sys.float_info.min)  # a noisy B would drive it to zero
            shifted = x - step * forward - reflection
            point = A.resolvent(shifted, step)
            value = B(point)
            move = norm(point - x)
            change = norm(value - forward)
            safe = _DELTA / 2 * move / change if change else math.inf
            if step <= safe or not math.isfinite(norm(forward)):
                break
            step = max(_SHRINKAGE * step, _CAUTION * safe)  # in this order, a NaN is passed over
            if trial == _TRIALS_WITH_REFLECTION and not math.isfinite(change):
                reflection = zero
        reflection = step * (value - forward)
        x, forward = point, value
        yield Iterate(x, ((shifted - x) / step, forward, zero), step, (x, reflection))

        # Where x rests under a long step, a longer one would only overflow in the end.
        if move or step * norm(forward) < norm(x):
            step *= _GROWTH
        step = min(step, _CAUTION * safe)


def _source(A: Operator, B: Operator, C: Operator, *, has_line_search: bool) -> str:
    """Whose theorem covers this case. Where that turns on a costly ρ, the text says what each outcome means."""
    variant = ""
    if has_line_search:
        variant = "a line search"
    elif C is not ZERO:
        variant = "three terms"
    ours = f"{_MONOTONE_SOURCE}; our own extension of their proof"

    if not rho_is_costly(B) and B.rho < 0:
        return f"{ours} to a B that need not be monotone, with A + B monotone"
    if variant and not rho_is_costly(A) and A.rho < 0:
        return f"{ours} to ρ < 0 and {variant}, with A + B monotone"
    is_open = rho_is_costly(B) or rho_is_costly(A)
    if variant and is_open:
        return f"{ours} if A or B is not monotone"
    if variant:
        return _MONOTONE_SOURCE
    if rho_is_costly(B):
        return f"{_BOTH_SOURCES}; our own extension if B is not monotone"
    return _BOTH_SOURCES


def _hypomonotone(A: Operator) -> Claim:
    def settle() -> Condition:
        name = "A is maximally ρ-monotone"
        if math.isfinite(A.rho):
            return Condition(name, "holds", f"ρ = {A.rho:.4g}")
        return Condition(name, "unknown", "no ρ is known", "Declare rho.")

    if rho_is_costly(A):
        return settle
    return settle()
