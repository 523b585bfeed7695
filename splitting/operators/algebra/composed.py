"""Composition with a linear map."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..._arrays import Array, Coefficient, reciprocal, times
from ..arguments import validated
from ..base import Operator
from ..constants import best_cocoercivity
from ..immutable import Immutable
from ..linear import Gram, LinearMap, Product
from ..linear.magnitudes import magnitudes
from ..linear.rescaling import rescaled
from ..piecewise import PiecewiseAffine
from ..structure import Composition, Minorant
from .names import bracketed


def compose(op: Operator, K: LinearMap) -> Operator:
    """Kᵀ∘op∘K."""
    closed_form = op.composed(K)
    if closed_form is not None:
        return closed_form
    return Composed(op, K)


class Composed(Immutable):
    """Kᵀ∘G∘K. It has a resolvent where KKᵀ = ν·Id: x + Kᵀ(J_{gνG}(Kx) − Kx)/ν."""

    def __init__(self, G: Operator, K: LinearMap) -> None:
        nu = 0.0
        if G.has_resolvent and K.frame_bound is not None:
            nu = K.frame_bound
        super().__init__(G, data=[K], shape=(K.shape[1],), single_valued=G.is_single_valued, resolvent=nu > 0)
        self._G = G
        self._K = K
        self._nu = nu
        self._composition = Composition(G, K)

    def __repr__(self) -> str:
        return f"{bracketed(self._G)}.compose({self._K})"

    def evaluate(self, x: Array) -> Array:
        image = self._composition.image(x)
        return self._composition.pull_back(self._G.evaluate(image), x)

    @validated
    def resolvent(self, x: Array, step: float) -> Array:
        image = self._composition.image(x)
        move = self._G.resolvent(image, step * self._nu) - image
        return x + self._composition.pull_back(move, x) / self._nu

    @cached_property
    def lipschitz(self) -> float:
        if math.isinf(self._G.lipschitz):
            return math.inf
        return self._G.lipschitz * self._K.norm**2

    @cached_property
    def rho(self) -> float:
        rho = self._G.rho
        if rho > 0:
            return times(rho, self._K.gram_floor)
        if rho < 0:
            return times(rho, self._K.norm**2)
        return rho

    @cached_property
    def cocoercivity(self) -> float:
        beta = self._G.cocoercivity
        if beta > 0:
            beta *= reciprocal(self._K.norm**2)
        return best_cocoercivity(self, beta)

    @cached_property
    def weak_monotonicity(self) -> float:
        return self._nu * self._G.weak_monotonicity

    def composition(self) -> Composition[Operator]:
        return self._composition

    def points_of_parts(self, x: Array) -> list[Array]:
        return [self._composition.image(x)]

    def piecewise_affine(self) -> PiecewiseAffine | None:
        form = self._G.piecewise_affine()
        if form is None:
            return None
        return form.composed(self._K)

    def scaled(self, factor: float) -> Operator:
        return compose(factor * self._G, self._K)

    def composed(self, K: LinearMap) -> Operator:
        return compose(self._G, Product(self._K, K))

    def in_units(self, units: Array) -> Operator:
        return Composed(self._G, rescaled(self._K, None, units))

    def translated(self, b: Coefficient) -> Operator:
        shift = np.broadcast_to(np.ravel(b), self._K.shape[1])
        return compose(self._G.shift(self._K.matvec(shift.copy())), self._K)

    def centre(self, x: Array) -> None:
        return None  # that of G is a point of the rows

    def minorant(self) -> Minorant:
        rho = self._G.rho
        if rho == 0 or math.isinf(rho):
            return Minorant([], rho)
        return Minorant([(rho, Gram(self._K))], 0.0)

    def variation(self, x: Array, spread: Array) -> Array:
        image = self._composition.image(x)
        spread_of_image = magnitudes(self._K, spread.reshape(-1)).reshape(image.shape)
        inner = self._G.variation(image, spread_of_image)
        return magnitudes(self._K, inner.reshape(-1), adjoint=True).reshape(x.shape)

    @cached_property
    def spectral_maps(self) -> tuple[LinearMap, ...]:
        return (self._K, *self._G.spectral_maps)
