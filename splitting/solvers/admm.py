"""The alternating direction method of multipliers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from .._arrays import Array, Coefficient
from ..assumptions import each_monotone, monotone
from ..conditions import Claim
from ..operators.base import Operator
from ..operators.linear import Combination, Gram, LinearMap
from ..operators.piecewise import is_box
from .base import StepRange
from .iterate import Dual, Iterate, Pair
from .machinery.balanced import Balanced, Variables
from .machinery.iterate import at_set_valued_point
from .machinery.roles import Ops, Role
from .machinery.steps import resolvent_limit
from .scaling.probes import with_even_rows

# The weight, relative to the coupling, of a proximal term that keeps a singular x-update well posed.
_PROXIMITY = 1e-8

_XUpdate: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]


@dataclass(frozen=True, repr=False)
class ADMM(Balanced):
    r"""The alternating direction method of multipliers, for composed terms beside an affine one.

    It solves 0 ∈ Ax + Σ KᵀG(Kx). Each term `G.compose(K)` has a copy z of Kx, and a multiplier y:

    .. math::

        0 &\in Ax^+ + \textstyle\sum K^\top (Kx^+ - z + g y) / g, \\
        z^+ &= J_{gG}(Kx^+ + g y), \\
        y^+ &= y + (Kx^+ - z^+) / g,

    where :math:`J_{gG} = (\mathrm{Id} + gG)^{-1}` is the resolvent. A and each G are monotone, and it
    converges for any g > 0. Where some K is not the identity, A must be affine. The first line is then a
    linear system, with a small proximal term added to keep it well posed.

    With `balance`, constraints `Box.compose(K)` whose rows differ much in length get a penalty for each row,
    as if the rows had one length.

    Parameters
    ----------
    step : float, optional
        The step g, so that 1/g is the penalty. By default it starts from the scale of the problem, and is
        balanced.
    balance : bool, optional
        Whether to adapt the step during the run, so that the primal and the dual variables travel equally
        far. By default it is on if no step is given. The step changes at most 40 times, and the theorem
        applies from the last change.
    start : float, optional
        The first step, in place of the default one, if `step` is not given. A warm start sets it.

    See Also
    --------
    PrimalDual : Needs no linear system.

    References
    ----------
    - Attouch and Soueycatt (2009). Augmented Lagrangian and proximal alternating direction methods of
      multipliers in Hilbert spaces. Applications to games, PDE's and control. Pacific Journal of Optimization
      5.
    - Boţ and Csetnek (2019). ADMM for monotone operators: convergence analysis and rates. Advances in
      Computational Mathematics 45.

    Examples
    --------
    The point nearest to the origin with x₁ + x₂ ≥ 3 and x₁ ≥ 2:

    >>> import splitting as sp
    >>> problem = sp.MonotoneInclusion(sp.Identity(), sp.Box([3, 2]).compose([[1, 1], [1, 0]]))
    >>> sp.solve(problem, sp.ADMM()).x.round(4)
    array([2., 1.])
    """

    roles: ClassVar[Mapping[str, Role]] = {"A": "resolvent", "G": "duals"}
    constant_step_theorem = (
        "proximal ADMM: Attouch and Soueycatt 2009; for monotone operators, Boţ and Csetnek 2019"
    )
    optional_roles = ("A",)

    def assumptions(self, A: Operator, duals: tuple[Dual, ...]) -> Iterator[Claim]:
        yield monotone("A", A)
        yield from each_monotone("G", [dual.G for dual in duals])

    def step_range(self, A: Operator, duals: tuple[Dual, ...]) -> StepRange:
        return StepRange(0, resolvent_limit(*(dual.G for dual in duals)))

    def accepts(self, A: Operator, duals: tuple[Dual, ...]) -> bool:
        return bool(duals) and (A.affine_form() is not None or all(dual.K is None for dual in duals))

    def default_step(self, ops: Ops, x: Array | None) -> float | None:
        step = super().default_step(ops, x)
        if step is None or math.isfinite(self.step_range(*ops).high):
            return step
        _, duals = ops
        return step * _largest_norm(duals) ** 2

    def averagedness(self, *ops: Any) -> float | None:
        return 0.5

    def _penalties(self, duals: tuple[Dual, ...]) -> list[_Penalty]:
        return [_penalty(dual, self.step, by_rows=bool(self.balance)) for dual in duals]

    def state_units(self, A: Operator, duals: tuple[Dual, ...]) -> list[Coefficient]:
        scale = _largest_norm(duals)
        targets = [1 / (scale * penalty.lengths) for penalty in self._penalties(duals)]
        return [math.sqrt(_PROXIMITY), *targets]  # x enters only by the proximal term

    def updates(self, A: Operator, duals: tuple[Dual, ...], x: Array, *targets: Array) -> Iterator[Iterate]:
        return self.fixed_map((A, duals))(x, *targets)

    def fixed_map(self, ops: Ops) -> Callable[..., Iterator[Iterate]]:
        A, duals = ops
        # The x-update holds the factorisation, which must outlive each restart from a new state.
        penalties = self._penalties(duals)
        return partial(self._updates, _x_update(A, penalties, self.step), A, penalties)

    def _updates(
        self, update: _XUpdate, A: Operator, penalties: list[_Penalty], x: Array, *targets: Array
    ) -> Iterator[Iterate]:
        duals = [penalty.dual for penalty in penalties]
        if targets:
            pairs = list(map(_split, penalties, targets))
        else:
            pairs = [(image, 0 * image) for image in (dual.image(x) for dual in duals)]
        step = self.step / _largest_norm(duals) ** 2
        terms = [A, *(dual.term for dual in duals)]
        while True:
            sides = [p.dual.pull_back(z / p.g - y, x) for p, (z, y) in zip(penalties, pairs, strict=True)]
            x, element = update(x, sum(sides[1:], sides[0]))
            images = [dual.image(x) for dual in duals]
            targets = tuple(
                image + p.g * y for p, image, (_, y) in zip(penalties, images, pairs, strict=True)
            )
            pairs = list(map(_split, penalties, targets))
            evidence = [
                dual.pair(z, y, x, image) for dual, (z, y), image in zip(duals, pairs, images, strict=True)
            ]
            yield at_set_valued_point(terms, [Pair(x, element), *evidence], step, (x, *targets))

    def variables(self, iterate: Iterate, A: Operator, duals: tuple[Dual, ...]) -> Variables:
        terms = zip(self._penalties(duals), iterate.pairs[1:], strict=True)
        ys = [penalty.lengths * pair.value for penalty, pair in terms]
        return Variables(_largest_norm(duals) * iterate.x, ys)

    def resume(self, iterate: Iterate, *ops: Any) -> tuple[Array, ...]:
        terms = zip(self._penalties(ops[1]), iterate.pairs[1:], strict=True)
        return iterate.x, *(pair.point + penalty.g * pair.value for penalty, pair in terms)


def _largest_norm(duals: Sequence[Dual]) -> float:
    return max(dual.norm for dual in duals)


class _Penalty(NamedTuple):
    """The penalty 1/g of one dual term, with g = step·lengths², and KᵀK/g as a multiple of MᵀM."""

    dual: Dual
    g: Coefficient
    lengths: Coefficient
    multiple: float
    M: LinearMap | None


def _penalty(dual: Dual, step: float, by_rows: bool) -> _Penalty:
    """One penalty for the whole term; or, with `by_rows`, one for each of its uneven constraints."""
    even = None
    if by_rows and dual.K is not None and dual.K.storage != "free" and is_box(dual.G):
        even = with_even_rows(dual)
    if even is None:
        return _Penalty(dual, step, 1.0, 1 / step, dual.K)
    # K/lengths is to have the norm of K, so that the step keeps its meaning.
    factors, M = even
    growth = dual.norm / M.norm
    lengths = (1 / (growth * factors)).astype(np.finfo(M.dtype).dtype).reshape(dual.G.shape or -1)
    return _Penalty(dual, step * lengths**2, lengths, growth**2 / step, M)


def _split(penalty: _Penalty, target: Array) -> tuple[Array, Array]:
    """The z and y ∈ G(z) with z + gy = target."""
    step = penalty.g
    if isinstance(step, np.ndarray):
        step = 1.0  # a g for each row goes only with a box, whose resolvent is the same at every step
    z = penalty.dual.G.resolvent(target, step)
    return z, (target - z) / penalty.g


def _x_update(A: Operator, penalties: list[_Penalty], g: float) -> _XUpdate:
    """The map from the last x and a right side r to the x with r ∈ Ax + ΣKᵀKx/g, and that element of Ax."""
    copies = sum(penalty.multiple for penalty in penalties if penalty.M is None)
    parts: list[tuple[float, LinearMap]]
    parts = [(penalty.multiple, Gram(penalty.M)) for penalty in penalties if penalty.M is not None]

    def by_resolvent(_: Array, right: Array) -> tuple[Array, Array]:
        x = A.resolvent(right / copies, 1 / copies)
        return x, right - copies * x

    if not parts:
        return by_resolvent
    form = A.affine_form()
    assert form is not None
    if form.matrix is not None:
        parts.append((1.0, form.matrix))
    system = Combination(parts, copies + form.slope)
    weight = _PROXIMITY * _largest_norm([penalty.dual for penalty in penalties]) ** 2 / g

    def by_system(last: Array, right: Array) -> tuple[Array, Array]:
        # Solving for the change in x keeps the rounding of a nearly singular system out of the answer.
        flat = last.reshape(-1)
        defect = right.reshape(-1) - form.offset - system.matvec(flat)
        x = (flat + system.solve(weight, 1.0, defect)).astype(last.dtype).reshape(last.shape)
        return x, A(x)

    return by_system
