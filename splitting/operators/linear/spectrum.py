"""Safe bounds on the spectrum of a Hermitian map: exact up to rounding, or by Lanczos with a margin."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays import EPS, Array, inner, norm

# The chance, over the random start, that a Lanczos bound is on the wrong side.
_RISK = 1e-8


def exact_extremes(hermitian: Array, rounding: float, scale: float) -> tuple[float, float]:
    """Bound the least and greatest eigenvalue; one within `rounding`·`scale` of zero is zero."""
    if not np.isfinite(hermitian).all():
        return -math.inf, math.inf
    values = np.linalg.eigvalsh(hermitian)
    low, high = float(values[0]), float(values[-1])
    scale = max(scale, -low, high)
    margin = len(values) * EPS * scale
    return (
        0.0 if abs(low) <= rounding * scale else low - margin,
        0.0 if abs(high) <= rounding * scale else high + margin,
    )


def lanczos_extremes(apply: Callable[[Array], Array], size: int, margin: float) -> tuple[float, float]:
    """Bound the extreme eigenvalues to within `margin` times the width of the spectrum.

    After k steps from a random start, an extreme Ritz value misses by more than that with probability
    at most 1.648·√n·exp(−(2k − 1)·√margin) (Kuczyński and Woźniakowski 1992). ARPACK's restarts and
    stopping rule give no such bound, hence this plain recurrence.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    steps = math.ceil((math.log(1.648 * math.sqrt(size) / _RISK) / math.sqrt(margin) + 1) / 2)
    vector = np.random.default_rng(0).standard_normal(size)
    vector /= norm(vector)
    previous, diagonal, couplings = np.zeros(size), [], [0.0]
    for _ in range(steps):
        image = apply(vector) - couplings[-1] * previous
        diagonal.append(inner(vector, image))
        image = image - diagonal[-1] * vector
        couplings.append(norm(image))
        if couplings[-1] <= EPS * max(map(abs, diagonal)):
            break
        previous, vector = vector, image / couplings[-1]
    values = eigvalsh_tridiagonal(np.array(diagonal), np.array(couplings[1:-1]))
    low, high = float(values[0]), float(values[-1])
    slack = (high - low) * margin / (1 - 2 * margin) + size * EPS * max(-low, high)
    return low - slack, high + slack


def gershgorin_extremes(hermitian: Any, rounding: float) -> tuple[float, float]:
    """Bound the extreme eigenvalues of a stored matrix by its Gershgorin discs."""
    centres = hermitian.diagonal().real
    sums = np.asarray(abs(hermitian).sum(axis=1)).ravel()
    radii = sums - np.abs(centres)
    low, high = float((centres - radii).min()), float((centres + radii).max())
    return (0.0 if abs(low) <= rounding * sums.max() else low), high


def exact_cocoercivity(matrix: Array, noise: float) -> float:
    """The greatest β with sym(M) ⪰ β·MᴴM, for a monotone M whose entries are known to within `noise`."""
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    curved = values > 2 * noise
    images = matrix @ vectors
    if not curved.any() or (np.linalg.norm(images[:, ~curved], axis=0) > 4 * noise).any():
        return 0.0
    return float(np.linalg.norm(images[:, curved] / np.sqrt(values[curved] - noise), 2)) ** -2
