"""The choice of μ and q from the data."""

from __future__ import annotations

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

import splitting as sp

from .._checks import Array
from ..system import System
from .lstd import least_squares

# The share of the kept features that may be noise. Estimation, unlike testing, does best with a high one.
_FALSE_SHARE = 0.5
_ROUNDS = 8
# The most features for which an unpenalised fit is cheap enough to be a pilot.
_SOLVABLE = 2500


def choose(
    system: System, mu: float | None, q: int | None, lasso: Callable[[float], sp.Result]
) -> tuple[float, int]:
    """Fill in μ and q, from pilot fits with the plain ℓ1 penalty.

    μ is the level that an irrelevant feature's correlation with the TD errors seldom reaches, and q is the
    number of features that the pilot keeps there.
    """
    if mu is not None:
        return mu, int(np.count_nonzero(lasso(mu).x)) if q is None else q
    # The TD errors of a shrunken fit overstate the noise. Ample samples allow an unpenalised one.
    is_ample = system.n <= _SOLVABLE and (system.m >= 2 * system.n or (system.phi != 0).sum() <= system.m)
    sigma = _noise(system, least_squares(system, 0.0) if is_ample else np.zeros(system.n))
    if system.is_endless:
        sigma, is_ample = 0.0, True  # a large penalty would hide that there is no value to find
    mu, kept = _threshold(system, sigma, 0, is_ample), 0
    for _ in range(_ROUNDS):
        if not (pilot := lasso(mu)).converged:
            break
        kept, last = int(np.count_nonzero(pilot.x)), mu
        mu = _threshold(system, sigma if is_ample else _noise(system, pilot.x), kept, is_ample)
        if abs(mu - last) <= 0.05 * last:
            break
    return mu, kept if q is None else q


def _noise(system: System, w: Array) -> float:
    """σ, from the TD errors and the degrees of freedom that the fit leaves."""
    freedom = max(system.m - np.count_nonzero(w), system.m / 4)
    return float(np.linalg.norm(system.td_errors(w))) / math.sqrt(freedom)


def _threshold(system: System, sigma: float, kept: int, is_ample: bool) -> float:
    """z·σ·(median column norm), with z the Benjamini-Hochberg threshold for keeping so many features."""
    norms = system.column_norms[system.column_norms > 0]
    if not norms.size:
        return 0.0
    share = max(kept, 1) / norms.size
    # Where most features matter and the samples can determine them all, a penalty would only add bias.
    z = 0.0 if is_ample and kept > 2 / 3 * norms.size else NormalDist().inv_cdf(1 - _FALSE_SHARE * share / 2)
    # At zero the penalty would no longer pick among exact fits.
    return max(z * sigma * float(np.median(norms)), 1e-7 * float(np.abs(system.b).max()))
