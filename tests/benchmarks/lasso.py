"""The lasso, to an optimality violation of 1e-6·λ. Everyone gets X by columns, as the peers want it."""

from functools import partial

import celer
import numpy as np
import skglm
from scipy import signal, sparse

import splitting as sp
from tests.benchmarks.harness import Row, by_tolerance
from tests.reference import violation

SHAPES = {"dense 500×2000": (500, 2000), "dense 2000×10000": (2000, 10_000), "sparse 10⁴×10⁵": (10**4, 10**5)}


def instance(name, seed=0):
    """Neighbouring columns correlate at 0.6, or else 0.1% of the entries are stored; the noise is a third."""
    (m, n), rng = SHAPES[name], np.random.default_rng(seed)
    if name.startswith("dense"):
        X = np.asfortranarray(signal.lfilter([0.8], [1, -0.6], rng.normal(size=(m, n))))
    else:
        X = sparse.random(m, n, 1e-3, format="csc", random_state=rng, data_rvs=rng.standard_normal)
    w = np.zeros(n)
    w[rng.choice(n, m // 10, replace=False)] = rng.normal(size=m // 10)
    return X, X @ w + np.std(X @ w) / 3 * rng.normal(size=m)


def ours(X, y, weight, tol):
    return sp.solve(sp.MonotoneInclusion(sp.L1(weight), sp.LeastSquares(X, y)), tol=tol).x


def _skglm(X, y, weight, tol):
    alpha = weight / len(y)
    return skglm.Lasso(alpha, fit_intercept=False, tol=tol * alpha, max_iter=1000).fit(X, y).coef_


def _celer(X, y, weight, tol):
    return celer.Lasso(weight / len(y), fit_intercept=False, tol=tol, max_iter=1000).fit(X, y).coef_


def _is_accurate(X, y, weight, w):
    return violation(X.T @ (X @ w - y), w, weight) < 1e-6


def rows():
    for name in SHAPES:
        X, y = instance(name)
        for divisor in (10, 100):
            problem = X, y, np.abs(X.T @ y).max() / divisor
            times = {
                label: by_tolerance(partial(solve, *problem), partial(_is_accurate, *problem), 1e-5)
                for label, solve in (("ours", ours), ("skglm", _skglm), ("celer", _celer))
            }
            peer = min("skglm", "celer", key=times.get)
            yield Row(f"Lasso, {name}, λ_max/{divisor}", times["ours"], peer, times[peer], 1 / 1.5)
