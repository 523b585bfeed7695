"""The alternating direction method of multipliers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._arrays import Array
from ..assumptions import _each_monotone, monotone
from ..conditions import Claim
from ..operators.affine import Affine, Scalar
from ..operators.base import Operator
from ..operators.linear import Combination, Gram
from .balanced import Balanced
from .base import Role, StepRange
from .iterate import Dual, Iterate, Pair, centred
from .steps import resolvent_limit

# The weight, relative to the coupling, of a proximal term that keeps a singular x-update well posed.
_PROXIMITY = 1e-8


@dataclass(frozen=True, repr=False)
class ADMM(Balanced):
    """0 ∈ Ax⁺ + ΣKᵀ(Kx⁺ − z + gy)/g, z⁺ = J_{gG}(Kx⁺ + gy), y⁺ = y + (Kx⁺ − z⁺)/g.

    A and each G are monotone, and 1/g is the penalty. Where some K is not the identity, A is affine and the
    first equation is a linear system.
    """

    roles: ClassVar[Mapping[str, Role]] = {"A": "resolvent", "G": "duals"}
    theorem = "Gabay 1983; Eckstein and Bertsekas 1992"
    _optional = ("A",)

    def assumptions(self, A: Operator, duals: tuple[Dual, ...]) -> Iterator[Claim]:
        yield monotone("A", A)
        yield from _each_monotone("G", [dual.G for dual in duals])

    def step_range(self, A: Operator, duals: tuple[Dual, ...]) -> StepRange:
        return StepRange(0, resolvent_limit(*(dual.G for dual in duals)))

    def _accepts(self, A: Operator, duals: tuple[Dual, ...]) -> bool:
        return bool(duals) and (isinstance(A, Affine | Scalar) or all(dual.K is None for dual in duals))

    def _default_step(self, ops: tuple[Any, ...], x: Array | None) -> float | None:
        step = super()._default_step(ops, x)
        if step is None or math.isfinite(self.step_range(*ops).high):
            return step
        return step * max(dual.norm for dual in ops[1]) ** 2

    def _averaged(self, *ops: Any) -> float | None:
        return 0.5

    def _units(self, A: Operator, duals: tuple[Dual, ...]) -> list[float]:
        return [1e-4, *(1 / max(dual.norm for dual in duals) for _ in duals)]  # x enters only by _PROXIMITY

    def updates(self, A: Operator, duals: tuple[Dual, ...], x: Array, *targets: Array) -> Iterator[Iterate]:
        g, update = self.step, _x_update(A, duals, self.step)
        if targets:
            pairs = [_split(dual, target, g) for dual, target in zip(duals, targets, strict=True)]
        else:
            pairs = [(image, 0 * image) for image in (dual.image(x) for dual in duals)]
        scale = max(dual.norm for dual in duals)
        while True:
            pulls = [dual.pull_back(z / g - y, x) for dual, (z, y) in zip(duals, pairs, strict=True)]
            x, element = update(x, sum(pulls[1:], pulls[0]))
            images = [dual.image(x) for dual in duals]
            targets = tuple(image + g * y for image, (_, y) in zip(images, pairs, strict=True))
            pairs = [_split(dual, target, g) for dual, target in zip(duals, targets, strict=True)]
            evidence = [
                dual.pair(z, y, x, image) for dual, (z, y), image in zip(duals, pairs, images, strict=True)
            ]
            yield centred(
                [A, *(d.term for d in duals)], [Pair(x, element), *evidence], g / scale**2, (x, *targets)
            )

    def _variables(self, iterate: Iterate, *ops: Any) -> tuple[Array, list[Array]]:
        return max(dual.norm for dual in ops[1]) * iterate.x, [pair.value for pair in iterate.pairs[1:]]

    def _resumed(self, iterate: Iterate, *ops: Any) -> tuple[Array, ...]:
        return iterate.x, *(pair.point + self.step * pair.value for pair in iterate.pairs[1:])


def _split(dual: Dual, target: Array, g: float) -> tuple[Array, Array]:
    """The z and y ∈ G(z) with z + gy = target."""
    z = dual.G.resolvent(target, g)
    return z, (target - z) / g


def _x_update(
    A: Operator, duals: tuple[Dual, ...], g: float
) -> Callable[[Array, Array], tuple[Array, Array]]:
    """The map from the last x and a right side r to the x with r ∈ Ax + ΣKᵀKx/g, and that element of Ax."""
    copies, grams = (
        sum(d.K is None for d in duals) / g,
        [(1 / g, Gram(d.K)) for d in duals if d.K is not None],
    )

    def by_resolvent(_: Array, right: Array) -> tuple[Array, Array]:
        x = A.resolvent(right / copies, 1 / copies)
        return x, right - copies * x

    if not grams:
        return by_resolvent
    assert isinstance(A, Affine | Scalar)
    system = (
        Combination([*grams, (1.0, A._M)], copies)
        if isinstance(A, Affine)
        else Combination(grams, copies + A._a)
    )
    offset = A._c.reshape(-1) if isinstance(A._c, np.ndarray) else A._c
    weight = _PROXIMITY * max(dual.norm for dual in duals) ** 2 / g

    def by_system(last: Array, right: Array) -> tuple[Array, Array]:
        # Solving for the change in x keeps the rounding of a nearly singular system out of the answer.
        flat = last.reshape(-1)
        defect = right.reshape(-1) - offset - system.matvec(flat)
        x = (flat + system.solve(weight, 1.0, defect)).astype(last.dtype).reshape(last.shape)
        return x, A(x)

    return by_system
