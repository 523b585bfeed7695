"""The choice of μ and q from the data."""

from __future__ import annotations

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

import splitting as sp

from ..system import System

# The share of the kept features that may be noise. Estimation, unlike testing, does best with a high one.
_FALSE_SHARE = 0.5
_ROUNDS = 8


def choose(
    system: System, mu: float | None, q: int | None, lasso: Callable[[float], sp.Result]
) -> tuple[float, int]:
    """Fill in μ and q, from pilot fits with the plain ℓ1 penalty.

    μ is the level that an irrelevant feature's correlation with the TD errors seldom reaches, and q is the
    number of features that the pilot keeps there.
    """
    if mu is not None:
        return mu, int(np.count_nonzero(lasso(mu).x)) if q is None else q
    w = np.zeros(system.n)
    mu = _noise_level(system, w)
    for _ in range(_ROUNDS):
        if not (pilot := lasso(mu)).converged:
            break
        w, last = pilot.x, mu
        mu = _noise_level(system, w)
        if abs(mu - last) <= 0.05 * last:
            break
    return mu, int(np.count_nonzero(w)) if q is None else q


def _noise_level(system: System, w: np.ndarray) -> float:
    """z·σ·(median column norm), with z the Benjamini-Hochberg threshold for the features that w keeps."""
    norms = system.column_norms[system.column_norms > 0]
    if not norms.size:
        return 0.0
    kept = int(np.count_nonzero(w))
    z = NormalDist().inv_cdf(1 - _FALSE_SHARE * max(kept, 1) / (2 * norms.size))
    sigma = float(np.linalg.norm(system.td_errors(w))) / math.sqrt(max(system.m - kept, system.m / 4))
    # Noiseless data drive σ to zero, where the penalty would no longer pick among exact fits.
    return max(z * sigma * float(np.median(norms)), 1e-6 * float(np.abs(system.b).max()))
