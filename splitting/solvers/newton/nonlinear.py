"""The evaluated terms that are not piecewise linear, and their derivative."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import EPS, ROUNDINGS, Array, Shape, random_weights
from ...linalg import matrices
from ...operators.arguments import probe
from ...operators.base import Operator
from ...operators.linear import Gram, LinearMap
from ...operators.linear.entries import entry_count, explicit
from ...operators.linear.rescaling import diagonal
from .differences import RELATIVE_MOVE, Differences
from .lagrangian import Lagrangian
from .poles import Poles

# A coordinate nearer to zero than this share of the largest is moved as if it were that large.
_LEAST_SHARE = 1e-3
# From this size on, a column of differences for each coordinate costs far more than looking for a diagonal.
_COSTLY_DIFFERENCES = 500


@dataclass(frozen=True, eq=False)
class NonlinearPart:
    """z ↦ units·Σ T(reach·units·z), on flat vectors; NaN where a term is undefined.

    z is x, followed by the multipliers of the `lagrangian`, which is one of the T.
    """

    terms: Sequence[Operator]
    lagrangian: Lagrangian
    shape: Shape
    units: Array
    reach: float = 1.0
    poles: Poles | None = None
    # By the term's index. Each keeps what it has learnt of its term from one Jacobian to the next.
    _differences: dict[int, Differences] = field(default_factory=lambda: defaultdict(Differences))

    def __call__(self, z: Array) -> Array:
        x, multipliers = self._split(z)
        value = sum(probe(term, x).reshape(-1) for term in self.terms)
        if len(multipliers):
            value = np.append(value + self.lagrangian.force(x, multipliers), -self.lagrangian.values(x))
        return self.units * value

    @property
    def is_opaque(self) -> bool:
        return self.lagrangian.count > 0 or any(term.is_opaque for term in self.terms)

    def _split(self, z: Array) -> tuple[Array, Array]:
        given = self.reach * self.units * z
        size = math.prod(self.shape)
        return given[:size].reshape(self.shape), given[size:]

    def in_units(self, units: Array) -> NonlinearPart:
        return replace(self, units=self.units * units, poles=self.poles and self.poles.in_units(units))

    def jacobian(self, z: Array, lower: Array, upper: Array) -> Any:
        """The derivative at z. Differences, where they are needed, stay between the bounds."""
        least_size = _LEAST_SHARE * np.abs(z[: math.prod(self.shape)]).max() or 1.0
        lengths = RELATIVE_MOVE * np.maximum(np.abs(z), least_size)
        if self.poles is not None:
            near = np.maximum(
                RELATIVE_MOVE * np.abs(self.poles.depths(z)), ROUNDINGS * EPS * np.abs(self.poles.edges)
            )
            lengths[self.poles.coordinates] = np.minimum(lengths[self.poles.coordinates], near)
        goes_back = (z + lengths > upper) & (z - lower > upper - z)
        room = np.where(goes_back, z - lower, upper - z)
        lengths = np.where(room > 0, np.minimum(lengths, room), lengths)
        moves = self.reach * self.units * np.where(goes_back, -lengths, lengths)
        x, multipliers = self._split(z)
        moves = moves[: x.size]
        parts = [_derivative(term, x, moves, self._differences[i]) for i, term in enumerate(self.terms)]
        if len(multipliers):
            typical = self.units[: x.size] * (np.abs(z[: x.size]).mean() or 1.0)
            parts.append(self.lagrangian.curvature(x, multipliers, moves, np.abs(x).reshape(-1) + typical))
        total = matrices.stored(sum(parts[1:], parts[0]))
        if len(multipliers):
            total = _bordered(total, self.lagrangian.gradients(x))
        return matrices.scaled(total, self.units, self.reach * self.units)


def _bordered(J: Any, K: Any) -> Any:
    """[J, Kᵀ; −K, 0]."""
    from scipy.sparse import block_array

    if isinstance(J, np.ndarray):
        K = matrices.to_dense(K)
        return np.block([[J, K.T], [-K, np.zeros((len(K), len(K)))]])
    return block_array([[J, K.T], [-K, None]], format="csr")


class _Entrywise(Operator):
    """A function that was seen to act on each coordinate alone. If it does not, Newton's steps are only slower."""

    is_separable = True

    def __init__(self, term: Operator) -> None:
        super().__init__(term, shape=term.shape)

    def evaluate(self, x: Array) -> Array:
        return self.parts[0](x)


def entrywise_if_it_seems(term: Operator, x: Array) -> Operator:
    """The term; marked as separable if differences would be costly, and moving some coordinates changes no others."""
    if differenced_size(term, x.size) < max(x.size, _COSTLY_DIFFERENCES):
        return term
    weights = random_weights(x.size).reshape(-1, *x.shape)
    x = np.where(x == 0, np.abs(weights[0]), x)
    value = probe(term, x)
    for is_moved in weights > 0:
        if not np.array_equal(probe(term, np.where(is_moved, x / 2, x))[~is_moved], value[~is_moved]):
            return term
    return _Entrywise(term)


def differenced_size(term: Operator, size: int) -> int:
    """The order of the matrix that differences must fill for this term."""
    factors = _chain_rule_factors(term)
    if factors is not None:
        G, K = factors
        return differenced_size(G, K.shape[0])
    if term.has_jacobian:
        return 0
    if term.is_separable:
        return 1
    return size


def chained_entries(term: Operator) -> float:
    """About how many entries the chain rule reads and forms for this term."""
    factors = _chain_rule_factors(term)
    if factors is None:
        return 0.0
    return entry_count(Gram(factors[1]))


def _derivative(term: Operator, x: Array, moves: Array, differences: Differences) -> Any:
    """The Jacobian at x: by the chain rule, from the term itself, or by differences of the lengths `moves`."""
    factors = _chain_rule_factors(term)
    if factors is not None:
        G, linear_map = factors
        K = matrices.stored(explicit(linear_map))
        image = (K @ x.reshape(-1)).reshape(G.shape or -1)
        image_moves = abs(K) @ np.abs(moves)
        image_moves = np.where(image_moves > 0, image_moves, RELATIVE_MOVE)
        jacobian_of_G = _derivative(G, image, image_moves, differences)
        return matrices.stored(K.T @ (jacobian_of_G @ K))
    if term.has_jacobian:
        return matrices.stored(term.jacobian(x))
    if term.is_separable:
        moves = (x.reshape(-1) + moves) - x.reshape(-1)  # as rounding lets them be
        slopes = (probe(term, x + moves.reshape(x.shape)) - probe(term, x)).reshape(-1) / moves
        return matrices.stored(diagonal(np.where(np.isfinite(slopes), slopes, 0.0)).entries)
    return matrices.stored(differences.jacobian(partial(probe, term), x, moves))


def _chain_rule_factors(term: Operator) -> tuple[Operator, LinearMap] | None:
    """G and K, if the term is KᵀGK and its derivative is best had from that of G."""
    composition = term.composition()
    if composition is None:
        return None
    G = composition.G
    K = composition.K
    if not np.isfinite(entry_count(K)):
        return None
    has_fewer_differences = K.shape[0] < K.shape[1]
    if G.has_jacobian or has_fewer_differences:
        return G, K
    return None
