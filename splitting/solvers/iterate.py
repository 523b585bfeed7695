"""What a solver yields: a point, and the evidence from which its residual is computed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from ..operators.base import Operator
from ..operators.transforms import Composed


class Pair(NamedTuple):
    """An element `value` ∈ T(`point`), taken at a point other than the iterate's x.

    For a term G.compose(K) it belongs to G; `image` is then Kx, and `pulled_back` is Kᵀ·value.
    """

    point: Array
    value: Array
    image: Array | None = None
    pulled_back: Array | None = None

    @property
    def force(self) -> Array:
        """What the term adds to the sum that should vanish."""
        return self.value if self.pulled_back is None else self.pulled_back


@dataclass(slots=True, eq=False)
class Iterate:
    """One step of a method. NumPy takes it for its `x`.

    Attributes:
        x: the current answer.
        terms: for each role in turn, an element of that operator at x, or a `Pair` taken elsewhere.
        step: the step that was used.
        state: the arguments from which the method would go on, if more than x.
        iteration, residual: filled in by `solve` and `iterate`; the count starts at 1.
    """

    x: Array
    terms: Sequence[Array | Pair]
    step: float = math.nan
    state: tuple[Array, ...] = ()
    iteration: int = 0
    residual: float = math.nan

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.x, dtype=dtype, copy=copy)

    @property
    def pairs(self) -> list[Pair]:
        return [term if isinstance(term, Pair) else Pair(self.x, term) for term in self.terms]


class Dual:
    """A term seen as Kᵀ∘G∘K. For a term that is not composed, K is the identity."""

    def __init__(self, term: Operator, *, split: bool = True) -> None:
        self.term = term
        self._composed = term if split and isinstance(term, Composed) and term._op.has_resolvent else None
        self.G = term if self._composed is None else self._composed._op
        self.K = None if self._composed is None else self._composed._K

    @property
    def norm(self) -> float:
        """A bound on ‖K‖ that can be divided by."""
        return 1.0 if self.K is None else self.K.norm or 1.0

    @cached_property
    def row_norms(self) -> Array:
        """The lengths of K's rows, to within a small factor, from random products."""
        assert self.K is not None
        rng = np.random.default_rng(0)
        sizes = sum(np.abs(self.K.matvec(rng.standard_normal(self.K.shape[1]))) for _ in range(3))
        return np.where(sizes > 0, np.minimum(sizes, self.norm), self.norm)

    def image(self, x: Array) -> Array:
        """Kx."""
        return x if self._composed is None else self._composed._image(x)

    def pull_back(self, y: Array, x: Array) -> Array:
        """Kᵀy, in the shape of x."""
        return y if self._composed is None else self._composed._pull_back(y, x)

    def pair(self, point: Array, value: Array, x: Array, image: Array) -> Pair:
        """The evidence that value ∈ G(point), where point should approach image = Kx."""
        return Pair(point, value) if self.K is None else Pair(point, value, image, self.pull_back(value, x))


def centred(ops: Sequence[Operator], pairs: Sequence[Pair], step: float, state: tuple[Array, ...]) -> Iterate:
    """The iterate at the first set-valued term's point, which alone is exactly feasible, or sparse."""
    lead = 0
    if all(pair.image is None for pair in pairs):
        lead = next((i for i, op in enumerate(ops) if not op.is_single_valued), 0)
    return Iterate(pairs[lead].point, [p.value if i == lead else p for i, p in enumerate(pairs)], step, state)
