"""The subdifferentials of pyproximal's penalties: of groups, of singular values, and concave ones."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import Array, positive
from ..._probes import probe_generator
from ..base import Operator
from ..rows import Norms, RowBlock, one_line
from ..separable import L1
from . import proximal_maps as maps
from .lengths import Lengths
from .proximal import Proximal, nonnegative, own_prox

# Symmetry is probed at points of these sizes, since a threshold shows only near its own.
_PROBE_SIZES = (1e-4, 1.0, 1e4)
# A symmetric penalty does the same arithmetic in another order, and so agrees with itself to this share.
_SYMMETRY = 1e-10


def euclidean_norm(f: Any, weight: float) -> Operator:
    return _Length(f, weight)


class _Length(Proximal):
    """The subdifferential of weight·‖x‖₂."""

    def __init__(self, f: Any, weight: float) -> None:
        super().__init__(f, partial(_shrink_whole, weight))
        self._weight = weight

    def row_blocks(self, size: int) -> list[RowBlock]:
        if self._weight == 0:
            return []
        return [Norms(picks=one_line(size), weight=self._weight)]


def _shrink_whole(weight: float, x: Array, step: float) -> Array:
    return maps.shrink_columns(x[:, None], step * weight)


def group_norm(f: Any) -> Operator:
    """The sum of the lengths of the columns, x being read as `ndim` rows."""
    return Lengths(f.ndim, nonnegative(f, "sigma"), name="Subdifferential(L21)")


def sparse_group(f: Any) -> Operator:
    weight = nonnegative(f, "sigma")
    share = nonnegative(f, "rho")
    if share > 1:
        raise ValueError(f"rho of L21_plus_L1 must be at most 1, but it is {share:g}.")
    return Proximal(f, partial(_in_turn, L1(weight * share), euclidean_norm(f, weight * (1 - share))))


def _in_turn(first: Operator, second: Operator, x: Array, step: float) -> Array:
    return second.resolvent(first.resolvent(x, step), step)


def spectral(f: Any, shape: tuple[int, int], penalty: Operator) -> Operator:
    """A penalty of the singular values. It inherits ρ if the penalty ignores signs and order."""
    rho = -math.inf
    if _is_symmetric(penalty, min(shape)):
        rho = penalty.rho
    return Proximal(f, partial(_on_singular_values, penalty, shape), rho, math.prod(shape))


def _is_symmetric(penalty: Operator, size: int) -> bool:
    step = 0.5 / max(penalty.weak_monotonicity, 1.0)
    if penalty.resolvent(np.zeros(size), step).any():
        return False
    rng = probe_generator()
    orders = (rng.permutation(size), np.roll(np.arange(size), 1))
    signs = -((-1.0) ** np.arange(size))
    for scale in _PROBE_SIZES:
        x = scale * rng.standard_normal(size)
        for order in orders:
            expected = signs * penalty.resolvent(x, step)[order]
            if not np.allclose(penalty.resolvent(signs * x[order], step), expected, rtol=_SYMMETRY, atol=0):
                return False
    return True


def _on_singular_values(penalty: Operator, shape: tuple[int, int], x: Array, step: float) -> Array:
    if not np.isfinite(x).all():
        return x  # a run that has blown up should end as diverged, not in an error of LAPACK's
    U, values, Vh = np.linalg.svd(x.reshape(shape), full_matrices=False)
    return (U * penalty.resolvent(values, step)) @ Vh


def nuclear(f: Any) -> Operator:
    weights = np.ravel(f.sigma)[: min(f.dim)]
    if (weights == weights[0]).all():
        return spectral(f, f.dim, L1(float(weights[0])))
    return spectral(f, f.dim, L1(weights))


def _concave(f: Any, slopes: Callable[[Array], tuple[Array, Array]]) -> Operator:
    """Σ φ(|xᵢ|), for a φ that curves most at zero. `slopes` gives φ′ and φ″."""
    prox = partial(_on_moduli, partial(maps.concave_shrink, slopes=slopes))
    _, curvature_at_zero = slopes(np.zeros(1))
    return Proximal(f, prox, rho=float(curvature_at_zero[0]))


def _on_moduli(prox: Callable[[Array, float], Array], x: Array, step: float) -> Array:
    return maps.by_modulus(lambda size: prox(size, step), x)


def log(f: Any) -> Operator:
    g = positive(f.gamma, "gamma of Log")
    return _concave(f, partial(_log_slopes, f.sigma * g / math.log1p(g), g))


def _log_slopes(k: float, g: float, r: Array) -> tuple[Array, Array]:
    return k / (1 + g * r), -k * g / (1 + g * r) ** 2


def etp(f: Any) -> Operator:
    return _concave(f, partial(_etp_slopes, -f.sigma * f.gamma / math.expm1(-f.gamma), f.gamma))


def _etp_slopes(k: float, g: float, r: Array) -> tuple[Array, Array]:
    return k * np.exp(-g * r), -k * g * np.exp(-g * r)


def geman(f: Any) -> Operator:
    return _concave(f, partial(_geman_slopes, f.sigma * f.gamma, f.gamma))


def _geman_slopes(k: float, g: float, r: Array) -> tuple[Array, Array]:
    return k / (r + g) ** 2, -2 * k / (r + g) ** 3


def elementwise(f: Any, rho: float) -> Operator:
    return Proximal(f, partial(_on_moduli, own_prox(f)), rho)


def l0(f: Any) -> Operator:
    return Proximal(f, partial(_hard_threshold, nonnegative(f, "sigma")), -math.inf)


def _hard_threshold(sigma: float, x: Array, step: float) -> Array:
    return np.where(np.abs(x) > math.sqrt(2 * step * sigma), x, 0)
