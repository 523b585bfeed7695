"""The minimax concave penalties, which shrink large weights less than ℓ1 does."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, like, positive
from .base import Operator
from .linear import Projector
from .separable import L1, checked_weight, clip_modulus, describe


class MC(Operator):
    """weight·∂Σψ(xᵢ), with ψ(x) = |x| − x²/(2τ) up to |x| = τ and τ/2 beyond (Zhang 2010).

    It is (−weight/τ)-monotone, and its resolvent is firm thresholding.
    """

    def __init__(self, weight: ArrayLike, tau: float) -> None:
        self._weight, self._tau = checked_weight(weight), positive(tau, "tau")
        super().__init__(
            data=[self._weight],
            shape=getattr(self._weight, "shape", None),
            single_valued=False,
            resolvent=True,
            pole=float(np.max(self._weight)) / self._tau,
        )

    def __repr__(self) -> str:
        return f"MC({describe(self._weight)}, {self._tau:g})"

    def _resolve(self, x: Array, step: float) -> Array:
        threshold = step * like(self._weight, x)
        return np.where(
            np.abs(x) < self._tau, (x - clip_modulus(x, threshold)) / (1 - threshold / self._tau), x
        )

    def _rho(self) -> float:
        return -self._pole

    def _is_subdifferential(self) -> bool:
        return True

    def _scaled(self, factor: float) -> Operator:
        return MC(factor * self._weight, self._tau) if factor > 0 else super()._scaled(factor)


def PMC(weight: float, tau: float, basis: Any) -> tuple[Operator, Operator]:
    """The projected MC penalty weight·(‖·‖₁ − (Moreau envelope of ‖·‖₁)∘P), as two terms.

    P projects on the orthonormal columns of `basis`. The penalty acts as MC there and as ℓ1 across
    (Yukawa et al. 2023). It has no closed-form resolvent, hence `MonotoneInclusion(*PMC(...), loss)`.
    """
    return L1(weight), -positive(weight, "weight") * L1(1.0).yosida(tau).compose(Projector(basis))
