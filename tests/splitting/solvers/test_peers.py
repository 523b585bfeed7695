"""Iterates against pyproximal's, and answers against cvxpy's."""

from itertools import islice

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest
from pyproximal.optimization.primal import ADMM, DouglasRachfordSplitting, ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual

import splitting as sp
from tests.problems import lasso, minimise, opaque

# pyproximal rounds steps to single precision, which leaves a power of two alone.
STEP = 2.0**-7


def ours(problem, solver, steps=15):
    return list(islice(sp.iterate(problem, solver), steps))[-1]


@pytest.fixture
def shared(rng):
    X, y, weight, _ = lasso(rng)
    return pp.L2(Op=pylops.MatrixMult(X), b=y), pp.L1(weight), np.zeros(12)


def test_forward_backward_takes_pyproximals_iterates(shared):
    loss, penalty, x0 = shared
    current = ours(
        sp.MonotoneInclusion(sp.Subdifferential(penalty), sp.Subdifferential(loss)), sp.ForwardBackward(STEP)
    )
    np.testing.assert_allclose(current.x, ProximalGradient(loss, penalty, x0, tau=STEP, niter=15), atol=1e-12)


def test_douglas_rachford_takes_pyproximals_iterates(shared):
    loss, penalty, x0 = shared
    problem = sp.MonotoneInclusion(sp.Subdifferential(penalty), sp.Subdifferential(loss))
    expected, _ = DouglasRachfordSplitting(loss, penalty, x0, tau=STEP, eta=1.5, niter=15)
    np.testing.assert_allclose(ours(problem, sp.DouglasRachford(STEP, 1.5)).x, expected, atol=1e-12)


def test_admm_takes_pyproximals_iterates(shared):
    loss, penalty, x0 = shared
    problem = sp.MonotoneInclusion(sp.Subdifferential(loss), sp.Subdifferential(penalty))
    _, expected = ADMM(loss, penalty, x0, tau=STEP, niter=15)
    np.testing.assert_allclose(ours(problem, sp.ADMM(STEP)).x, expected, atol=1e-12)


def test_primal_dual_takes_pyproximals_iterates(rng):
    loss, penalty, D = pp.L2(b=rng.normal(size=20)), pp.L1(0.3), pylops.FirstDerivative(20, kind="forward")
    problem = sp.MonotoneInclusion(sp.Subdifferential(loss), sp.Subdifferential(penalty).compose(D))
    expected = PrimalDual(loss, penalty, D, np.zeros(20), tau=0.25, mu=0.5, niter=15, gfirst=False)
    np.testing.assert_allclose(ours(problem, sp.PrimalDual(0.25, 0.5)).x, expected, atol=1e-12)


COMPOSITE = [
    None,
    sp.PrimalDual(),
    sp.ADMM(),
    sp.FRBS(),
    sp.Tseng(),
    sp.Anderson(sp.ADMM()),
    sp.Halpern(sp.PrimalDual()),
]


@pytest.mark.parametrize("solver", COMPOSITE, ids=repr)
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_several_composed_terms_agree_with_cvxpy(rng, solver, scale):
    X, y, D, C = (
        rng.normal(size=(15, 6)),
        rng.normal(size=15),
        np.diff(np.eye(6), axis=0),
        rng.normal(size=(2, 6)),
    )
    terms = (sp.LeastSquares(X, y), sp.L1(0.5).compose(D), sp.Box(upper=-0.2).compose(C), sp.Box(-0.25, 0.25))
    expected = minimise(
        6,
        lambda x: cp.sum_squares(X @ x - y) / 2 + 0.5 * cp.norm1(D @ x),
        lambda x: [C @ x <= -0.2, cp.abs(x) <= 0.25],
    )
    result = sp.solve(sp.MonotoneInclusion(*(scale * term for term in terms)), solver)
    assert result.report.ok
    np.testing.assert_allclose(result.x, expected, atol=1e-6)


@pytest.mark.parametrize("solver", [*COMPOSITE, sp.DouglasRachford()], ids=repr)
def test_any_number_of_resolvents_agree_with_cvxpy(rng, solver):
    W, v = rng.normal(size=(12, 4)), 3 * rng.normal(size=4)
    sets = [sp.Subdifferential(pp.HalfSpace(w, 1.0)) for w in W]
    problem = sp.MonotoneInclusion(
        *sets, sp.Subdifferential(pp.Euclidean(0.5)), sp.Subdifferential(pp.L2(b=v))
    )
    expected = minimise(4, lambda x: cp.sum_squares(x - v) / 2 + 0.5 * cp.norm2(x), lambda x: [W @ x <= 1])
    np.testing.assert_allclose(sp.solve(problem, solver).x, expected, atol=1e-5)


@pytest.mark.parametrize("solver", [None, sp.Anderson(sp.PrimalDual()), sp.ADMM()], ids=repr)
def test_a_lone_composed_term_with_a_singular_k_reaches_the_least_value(rng, solver):
    X, y = rng.normal(size=(12, 3))[:, [0, 1, 2, 2]], rng.normal(size=12)
    x = sp.solve(sp.MonotoneInclusion(sp.Subdifferential(pp.L1(g=y)).compose(X)), solver).x
    best = minimise(4, lambda x: cp.norm1(X @ x - y))
    assert np.abs(X @ x - y).sum() == pytest.approx(np.abs(X @ best - y).sum(), abs=1e-6)


def test_a_composed_term_beside_a_rotation_runs_on_the_primal_dual_pair(rng):
    G, K, x = rng.normal(size=(4, 4)), rng.normal(size=(3, 4)), rng.normal(size=4)
    M = G - G.T + 1e-2 * np.eye(4)
    field = opaque(M, -M @ x - K.T @ np.sign(K @ x), lipschitz=np.linalg.norm(M, 2), rho=0)
    problem = sp.MonotoneInclusion(field, sp.L1(1).compose(K))
    assert not sp.check(problem, sp.PrimalDual()).ok
    result = sp.solve(problem)
    assert result.report.ok
    np.testing.assert_allclose(result.x, x, atol=1e-6)


@pytest.mark.parametrize("solver", COMPOSITE, ids=repr)
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_a_composed_term_keeps_the_shape_and_type_of_an_image(rng, solver, dtype):
    image = (
        rng.normal(size=(3, 4)) + (1j if dtype == np.complex128 else 0) * rng.normal(size=(3, 4))
    ).astype(dtype)
    D = pylops.FirstDerivative((3, 4), axis=1, kind="forward", dtype=dtype)
    loss = sp.Affine(np.eye(12, dtype=np.float32), -image)
    x = sp.solve(sp.MonotoneInclusion(loss, sp.L1(10).compose(D)), solver).x
    assert x.dtype == dtype
    np.testing.assert_allclose(x, np.tile(image.mean(axis=1, keepdims=True), 4), atol=1e-3)


def test_peaceman_rachford_needs_strong_monotonicity():
    def problem(curvature):
        return sp.MonotoneInclusion(sp.L1(1), sp.Affine(np.diag([1, curvature]), [-3, 0.5]))

    assert not sp.check(problem(0), sp.DouglasRachford(1, 2)).ok
    np.testing.assert_allclose(sp.solve(problem(0.1), sp.DouglasRachford(1, 2)).x, [2, 0], atol=1e-7)


def test_acceleration_saves_iterations_on_an_ill_conditioned_problem():
    problem = sp.MonotoneInclusion(sp.Box(), sp.Affine(np.diag(np.geomspace(1e-3, 1, 20)), np.ones(20)))
    plain = sp.solve(problem, sp.ForwardBackward()).iterations
    for solver in (sp.ForwardBackward(momentum=True), sp.Anderson(sp.ForwardBackward())):
        assert sp.solve(problem, solver).iterations < plain / 10
    turn = sp.MonotoneInclusion(sp.Box(), sp.Affine([[0, 0.02], [-0.02, 0]], [1, 1]))
    slow = sp.DouglasRachford(1.0)
    assert sp.solve(turn, sp.Halpern(slow)).iterations < sp.solve(turn, slow).iterations / 10
