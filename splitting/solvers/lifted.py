"""A two-operator method run on the primal-dual pair, for dual terms beside one that is only Lipschitz."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, ClassVar, Self

import numpy as np

from .._arrays import Array, Coefficient, Layout, norm
from ..assumptions import each_monotone, lipschitz, locally_lipschitz, monotone
from ..conditions import Claim
from ..operators.affine import ZERO
from ..operators.base import Operator
from ..operators.linear import as_linear_map
from ..operators.tangent import Tangent
from .machinery.dual import Dual
from .machinery.iterate import Iterate, Pair
from .machinery.roles import Ops, Role
from .machinery.step_range import StepRange
from .machinery.steps import natural_step
from .machinery.wrapper import Wrapper

# With a constraint the scales are measured anew after each of these stages. The theorem covers the endless last one.
_STAGES = (*(2**k for k in range(2, 20) for _ in range(2)), None)
# A coupling of this much over the step takes only a third of what the line search allows, and so hardly shortens it.
_FREE_COUPLING = 0.15


@dataclass(frozen=True, repr=False)
class Lifted(Wrapper):
    """Solves 0 ∈ (Ax, G⁻¹y) + (Bx + Kᵀy, −Kx), whose second part is monotone and (L + ‖K‖)-Lipschitz.

    Each K is first scaled to the norm `weight`, and its G inversely, so that x and y move alike.

    A constraint g(x) ≤ 0 puts y ≥ 0 in the first part, and (g′(x)ᵀy, −g(x)) in the second. That is the saddle
    operator of ⟨y, g(x)⟩, so it is monotone for y ≥ 0. It is only locally Lipschitz, and needs a line search.
    """

    weight: float = field(default=1.0, repr=False)

    roles: ClassVar[Mapping[str, Role]] = {"A": "resolvent", "B": "forward", "G": "duals"}
    optional_roles = ("A",)
    only_restates = True

    @property
    def theorem(self) -> str:  # type: ignore[override]
        main_source = self.solver.theorem.split(";")[0]
        return f"{main_source}, on the primal-dual pair (Briceño-Arias and Combettes 2011)"

    @property
    def takes_constraints(self) -> bool:  # type: ignore[override]
        """Whether the solver searches for its steps when it knows no Lipschitz constant."""
        unknown = (ZERO, _Forward(None, math.inf), ZERO)[: len(self.solver.roles)]
        return bool(self.solver.configured(unknown, None).step == "linesearch")

    def assumptions(self, A: Operator, B: Operator, duals: tuple[Dual, ...]) -> Iterator[Claim]:
        yield monotone("A", A)
        yield monotone("B", B)
        if self.step == "linesearch":
            yield locally_lipschitz("B", B)
        else:
            yield lipschitz("B", B)
        yield from each_monotone("G", [dual.G for dual in duals])

    def accepts(self, *ops: Any) -> bool:
        return True

    def conditions(self, ops: Ops) -> Iterator[Claim]:
        yield from self.assumptions(*ops)
        yield self.solver.step_condition(self._inner_ops(ops, self.weight))

    def admissible_steps(self, ops: Ops) -> StepRange:
        return self.solver.admissible_steps(self._inner_ops(ops, self.weight))

    def configured(self, ops: Ops, x: Array | None) -> Self:
        A, B, duals = ops
        with_resolvents = [dual for dual in duals if dual.inequalities is None]
        weight = 1 / (natural_step([A, B, *with_resolvents], x) or 1.0)
        return self.with_options(
            weight=weight, solver=self.solver.configured(self._inner_ops(ops, weight), None)
        )

    def with_step_checks(self, ops: Ops) -> Self:
        return self.with_options(solver=self.solver.with_step_checks(self._inner_ops(ops, self.weight)))

    def _inner_ops(self, ops: Ops, weight: float, pair: _Pair | None = None) -> Ops:
        """The operators on the pair. Without a `_Pair`, only their constants work."""
        A, B, duals = ops
        L = math.inf if _has_constraint(duals) else B.lipschitz + weight * math.sqrt(len(duals))
        return (_Backward(pair, -A.weak_monotonicity), _Forward(pair, L), ZERO)[: len(self.solver.roles)]

    def resume(self, iterate: Iterate, *ops: Any) -> tuple[Array, ...]:
        return iterate.x, *(pair.value for pair in iterate.pairs[2:])

    def iterates(
        self, A: Operator, B: Operator, duals: tuple[Dual, ...], x: Array, *ys: Array
    ) -> Iterator[Iterate]:
        if not ys:
            ys = tuple(np.zeros_like(dual.image(x)) for dual in duals)
        weight = self.weight
        for length in _STAGES if _has_constraint(duals) else (None,):
            reach = norm(x) or norm(B(x)) / weight or 1.0
            pair = _Pair(A, B, duals, [_scale(dual, x, weight, reach) for dual in duals], x, ys)
            inner = self.solver.iterates(*self._inner_ops((A, B, duals), self.weight, pair), pair.start)
            first = last = pair.as_iterate(next(inner))
            yield first
            for last in map(pair.as_iterate, islice(inner, length)):
                yield last
            x, ys = last.x, tuple(each.value for each in last.pairs[2:])
            weight = _next_weight(weight, duals, first, last)


class _Backward(Operator):
    def __init__(self, pair: Any, rho: float) -> None:
        self._pair = pair
        self.rho = rho

    def resolvent(self, x: Any, step: float) -> Array:
        return self._pair.backward(x, step).astype(x.dtype, copy=False)


class _Forward(Operator):
    def __init__(self, pair: Any, lipschitz: float) -> None:
        self._pair = pair
        self.lipschitz = lipschitz

    def evaluate(self, x: Array) -> Array:
        return self._pair.forward(x).astype(x.dtype, copy=False)


class _Pair:
    """The two parts of the lifted problem, on the concatenation of x and each y over its scale."""

    def __init__(
        self,
        A: Operator,
        B: Operator,
        duals: tuple[Dual, ...],
        scales: list[Coefficient],
        x: Array,
        ys: tuple[Array, ...],
    ) -> None:
        self._A = A
        self._B = B
        self._terms = list(zip(duals, scales, strict=True))
        self._layout = Layout(piece.shape for piece in (x, *ys))
        self.start = np.concatenate([x, *(y / w for y, w in zip(ys, scales, strict=True))], axis=None)
        # The latest point and its Kᵀy, since a derivative by differences is too costly to take twice.
        self._latest: tuple[Array, list[Array]] | None = None

    def backward(self, z: Array, g: float) -> Array:
        x, *ys = self._layout.split(z)
        ys = [_dual_resolvent(dual, w, y, g) for (dual, w), y in zip(self._terms, ys, strict=True)]
        return np.concatenate([self._A.resolvent(x, g), *ys], axis=None)

    def forward(self, z: Array) -> Array:
        x = self._layout.split(z)[0]
        primal = sum(self._forces(z), self._B(x))
        return np.concatenate([primal, *(-w * dual.image(x) for dual, w in self._terms)], axis=None)

    def _forces(self, z: Array) -> list[Array]:
        if self._latest is None or not np.array_equal(z, self._latest[0]):
            x, *ys = self._layout.split(z)
            forces = [dual.pull_back(w * y, x) for (dual, w), y in zip(self._terms, ys, strict=True)]
            self._latest = z.copy(), forces
        return self._latest[1]

    def as_iterate(self, inner: Iterate) -> Iterate:
        backward, forward, *_ = inner.pairs
        x, *ys = self._layout.split(inner.x)
        element, *points = self._layout.split(backward.value)
        total, *images = self._layout.split(forward.value)
        forces = self._forces(inner.x)
        pairs = []
        for (dual, w), point, y, image, force in zip(self._terms, points, ys, images, forces, strict=True):
            if dual.is_plain:
                pairs.append(Pair(point / w, w * y))
            else:
                pairs.append(Pair(point / w, w * y, -image / w, force))
        return Iterate(x, (element, total - sum(forces), *pairs), inner.step, inner.state)


def _has_constraint(duals: tuple[Dual, ...]) -> bool:
    return any(dual.inequalities is not None for dual in duals)


def _dual_resolvent(dual: Dual, w: Coefficient, y: Array, g: float) -> Array:
    """The resolvent of the scaled G⁻¹, by Moreau's identity."""
    if dual.inequalities is not None:
        return np.maximum(y, 0)
    return y - g * w * dual.G.resolvent(y / (g * w), 1 / (g * w * w))


def _scale(dual: Dual, x: Array, weight: float, reach: float) -> Coefficient:
    """What brings K to the norm `weight`. A constraint has a factor for each row, by its slope within reach of x."""
    if dual.inequalities is None:
        return weight / dual.norm
    tangent = Tangent(dual.inequalities, x)
    # A slope vanishes where g is least, so the value over the reach stands in for that at the boundary.
    slopes = np.maximum(np.sqrt((tangent.matrix**2).sum(axis=1)), np.abs(tangent.values) / reach)
    factors = 1 / np.where(slopes > 0, slopes, 1.0)
    even_rows = as_linear_map(tangent.matrix * factors[:, None], "The jacobian")
    return (weight * factors / max(even_rows.norm, 1.0)).astype(x.dtype)


def _next_weight(weight: float, duals: tuple[Dual, ...], first: Iterate, last: Iterate) -> float:
    """Halfway, in digits, to the change in force per move of x between two iterates; or what the step has room for."""
    distance = norm(last.x - first.x)
    if not distance > np.finfo(last.x.dtype).eps ** 0.5 * norm(last.x):
        return weight
    terms = zip(duals, first.pairs[2:], last.pairs[2:], strict=True)
    changes = [dual.pull_back(new.value - old.value, last.x) for dual, old, new in terms]
    balanced = math.sqrt(weight * norm(np.sum(changes, axis=0)) / distance)
    new_weight = max(balanced, _FREE_COUPLING / last.step)
    return new_weight if math.isfinite(new_weight) else weight
