"""A matrix game and a complementarity problem, against a plain extragradient loop and cvxpy."""

from functools import partial

import cvxpy as cp
import numpy as np
import pyproximal
from scipy.sparse.linalg import svds

import splitting as sp
from tests.benchmarks.harness import Row, by_iterations, by_tolerance, seconds


def _extragradient(M, field, project, z, iterations, callback):
    step = 0.95 / svds(M, 1, tol=1e-2, return_singular_vectors=False, random_state=0)[0]
    for _ in range(iterations):
        z = project(z - step * field(project(z - step * field(z))))
        if callback:
            callback(z)


def _against_the_loop(work, solve, is_accurate, *loop):
    variants = {"step 0.95/L": partial(_extragradient, *loop)}
    theirs, setting = by_iterations(variants, is_accurate, 10**6)
    return Row(work, by_tolerance(solve, is_accurate, 1e-4), f"NumPy extragradient ({setting})", theirs, 5)


def _beside(row, peer, run, is_accurate):
    answers = []
    theirs = seconds(lambda: answers.append(run()))
    return Row(
        row.work, row.ours, peer + ("" if is_accurate(answers[0]) else " (short of the accuracy)"), theirs
    )


def _onto_simplices(z):
    rows = z.reshape(2, -1)
    levels = (np.cumsum(np.sort(rows)[:, ::-1], axis=1) - 1) / np.arange(1, rows.shape[1] + 1)
    return np.maximum(rows - levels.max(axis=1, keepdims=True), 0).ravel()


def game_rows(n=500, seed=0):
    """Standard normal payoffs, to a duality gap of 1e-6."""
    K = np.random.default_rng(seed).normal(size=(n, n))

    def is_accurate(z):
        x, y = _onto_simplices(z).reshape(2, -1)
        return (K @ x).max() - (y @ K).min() < 1e-6

    def solve(tol):
        return sp.solve(sp.saddle_point(K, pyproximal.Simplex(n, 1), pyproximal.Simplex(n, 1)), tol=tol).x

    def field(z):
        return np.concatenate([z[n:] @ K, -(K @ z[:n])])

    def linear_program():
        x, value = cp.Variable(n, nonneg=True), cp.Variable()
        beaten = K @ x <= value
        cp.Problem(cp.Minimize(value), [beaten, cp.sum(x) == 1]).solve()
        return np.concatenate([x.value, beaten.dual_value])

    work = f"Matrix game, {n}×{n}"
    yield (
        row := _against_the_loop(work, solve, is_accurate, K, field, _onto_simplices, np.full(2 * n, 1 / n))
    )
    yield _beside(row, "cvxpy, as a linear program", linear_program, is_accurate)


def complementarity_instance(n=2000, seed=0):
    """M is a skew matrix plus a tenth of a singular Gram matrix: monotone, but not strongly."""
    rng = np.random.default_rng(seed)
    G, B = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, n // 2)) / np.sqrt(n)
    return G - G.T + 0.1 * B @ B.T, rng.normal(size=n), B


def complementarity_rows():
    """To max |min(x, Mx + q)| < 1e-6."""
    M, q, B = complementarity_instance()

    def is_accurate(x):
        return np.abs(np.minimum(x, M @ x + q)).max() < 1e-6

    def solve(tol):
        return sp.solve(sp.complementarity(M, q), tol=tol).x

    def quadratic_program():
        x = cp.Variable(len(q), nonneg=True)
        cp.Problem(cp.Minimize(0.1 * cp.sum_squares(B.T @ x) + q @ x), [M @ x + q >= 0]).solve(
            solver="CLARABEL", time_limit=30
        )
        return x.value

    loop = M, lambda x: M @ x + q, lambda x: np.maximum(x, 0), np.zeros(len(q))
    yield (row := _against_the_loop(f"Complementarity, n = {len(q)}", solve, is_accurate, *loop))
    yield _beside(row, "cvxpy, as a quadratic program, stopped after 30 s", quadratic_program, is_accurate)
