"""Each pyproximal class against cvxpy or a brute-force minimiser, or else its refusal."""

import cvxpy as cp
import numpy as np
import pylops
import pyproximal as pp
import pytest

import splitting as sp
from tests.problems import minimise

_rng = np.random.default_rng(1)
A, b, v = _rng.normal(size=(4, 6)), _rng.normal(size=4), np.array([1.5, -0.2, 3.0, 0.9, -2.2, 0.0])
g, Q, op = _rng.normal(size=6), np.linalg.qr(_rng.normal(size=(6, 6)))[0], pylops.MatrixMult(A)
SKEWED = A.T @ A + np.triu(np.ones((6, 6)), 1) - np.tril(np.ones((6, 6)), -1)
PICKS = [pylops.Restriction(6, [4, 0]), pylops.Restriction(6, [1, 2, 3, 5])]
norm, squares = cp.norm2, cp.sum_squares


def grid(x):
    return cp.reshape(x, (2, 3), order="C")


PENALTIES = {
    "L1": (pp.L1(0.7, g=g), lambda x: 0.7 * cp.norm1(x - g)),
    "L2": (pp.L2(b=g, q=v, sigma=2.0, alpha=0.5), lambda x: squares(x - g) + 0.5 * v @ x),
    "L2 with q alone": (pp.L2(q=g), lambda x: squares(x) / 2 + g @ x),
    "L2 explicit": (pp.L2(Op=op, b=b, sigma=3.0), lambda x: 1.5 * squares(A @ x - b)),
    "L2 without b": (pp.L2(Op=op), lambda x: squares(A @ x) / 2),
    "L2 matrix-free": (pp.L2(Op=op * pylops.Identity(6), b=b, niter=1), lambda x: squares(A @ x - b) / 2),
    "Quadratic": (pp.Quadratic(pylops.MatrixMult(SKEWED), g), lambda x: squares(A @ x) / 2 + g @ x),
    "Quadratic matrix-free": (pp.Quadratic(op.H * op, g, niter=1), lambda x: squares(A @ x) / 2 + g @ x),
    "Quadratic linear": (pp.Quadratic(b=g), lambda x: g @ x),
    "Euclidean": (pp.Euclidean(2.0), lambda x: 2 * norm(x)),
    "L21": (pp.L21(2, 1.2), lambda x: 1.2 * cp.sum(cp.norm(grid(x), axis=0))),
    "L21_plus_L1": (pp.L21_plus_L1(1.0, 0.4), lambda x: 0.4 * cp.norm1(x) + 0.6 * norm(x)),
    "Huber": (pp.Huber(1.0), lambda x: cp.sum(cp.huber(x, 1)) / 2),
    "HuberCircular": (pp.HuberCircular(3.5), lambda x: cp.huber(norm(x), 3.5) / 7),
    "Nuclear": (pp.Nuclear((2, 3), 1.5), lambda x: 1.5 * cp.normNuc(grid(x))),
    "SingularValuePenalty": (pp.SingularValuePenalty((2, 3), pp.Euclidean(1.0)), norm),
    "VStack": (
        pp.VStack([pp.L1(), pp.Huber(1.0)], nn=[3, 3]),
        lambda x: cp.norm1(x[:3]) + cp.sum(cp.huber(x[3:])) / 2,
    ),
    "VStack by restriction": (
        pp.VStack([pp.L1(), pp.Euclidean()], restr=PICKS),
        lambda x: cp.norm1(x[[4, 0]]) + norm(x[[1, 2, 3, 5]]),
    ),
    "Orthogonal": (pp.Orthogonal(pp.L1(), pylops.MatrixMult(Q), b=g), lambda x: cp.norm1(Q @ x + g)),
    "scaled and tilted": (2.0 * pp.L1() + g, lambda x: 2 * cp.norm1(x) + g @ x),
    "precomposed": (pp.L1().precomposition(-2.0, g), lambda x: cp.norm1(g - 2 * x)),
}
SETS = {
    "Box": (pp.Box(-1, 1), lambda x: [cp.abs(x) <= 1]),
    "EuclideanBall": (pp.EuclideanBall(g, 1.0), lambda x: [norm(x - g) <= 1]),
    "HalfSpace": (pp.HalfSpace(v, 1.0), lambda x: [v @ x <= 1]),
    "AffineSet": (pp.AffineSet(op, b, niter=1), lambda x: [A @ x == b]),
    "Hankel": (pp.Hankel((2, 3)), lambda x: [x[1] == x[3], x[2] == x[4]]),
    "Simplex": (pp.Simplex(6, 2.0), lambda x: [x >= 0, cp.sum(x) == 2]),
    "Simplex by columns": (
        pp.Simplex(6, 1, dims=(2, 3), axis=0),
        lambda x: [x >= 0, cp.sum(grid(x), axis=0) == 1],
    ),
    "L1Ball": (pp.L1Ball(6, 2.0), lambda x: [cp.norm1(x) <= 2]),
    "NuclearBall": (pp.NuclearBall((2, 3), 2.0), lambda x: [cp.normNuc(grid(x)) <= 2]),
    "conjugate": (pp.L1(0.5).H, lambda x: [cp.abs(x) <= 0.5]),
}
WEAKLY_CONVEX = [
    (pp.SCAD(1.0), 1 / 2.7),
    (pp.Log(0.8, 1.3), 0.8 * 1.3**2 / np.log(2.3)),
    (pp.ETP(0.8, 1.1), 0.8 * 1.1**2 / (1 - np.exp(-1.1))),
    (pp.Geman(0.8, 1.3), 1.6 / 1.3**2),
    (pp.QuadraticEnvelopeCard(2.0), 1),
]


@pytest.mark.parametrize("name", [*PENALTIES, *SETS])
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_convex_class_has_its_exact_proximal_map(name):
    f, description = (PENALTIES | SETS)[name]
    if name in SETS:
        expected = minimise(6, lambda x: squares(x - v), description)
    else:
        expected = minimise(6, lambda x: description(x) + squares(x - v) / 2)
    operator, point = sp.Subdifferential(f), v.copy()
    np.testing.assert_allclose(operator.resolvent(point, 1.0), expected, atol=2e-5)
    np.testing.assert_array_equal(point, v)
    assert operator.rho >= 0
    assert operator.is_subdifferential
    assert not sp.verify(operator, 6, samples=30).refuted


def brute_force(penalty, step, points):
    candidates = np.linspace(-4, 4, 80_001)
    return candidates[np.argmin(step * penalty(candidates) + (candidates - points[:, None]) ** 2 / 2, axis=1)]


@pytest.mark.parametrize(("f", "weakness"), WEAKLY_CONVEX, ids=lambda f: type(f).__name__)
@pytest.mark.parametrize("share", [1e-6, 0.3, 0.95])
def test_a_weakly_convex_class_has_its_rho_and_its_proximal_map(f, weakness, share):
    operator, points = sp.Subdifferential(f), np.linspace(-3.9, 3.9, 27)
    assert operator.rho == pytest.approx(-weakness)
    step = share / weakness
    np.testing.assert_allclose(
        operator.resolvent(points, step), brute_force(f.elementwise, step, points), atol=2e-4
    )


def test_hard_thresholds_are_true_minimisers_and_have_no_rho():
    l0 = sp.Subdifferential(pp.L0(0.5))
    np.testing.assert_allclose(
        l0.resolvent(v, 1), brute_force(lambda x: 0.5 * (np.abs(x) > 1e-9), 1, v), atol=1e-4
    )
    assert not sp.Subdifferential(pp.L0Ball(0)).resolvent(v, 1).any()
    np.testing.assert_array_equal(
        sp.Subdifferential(pp.L10Ball(2, 1)).resolvent([2, 3, 2, 0], 1), [0, 3, 0, 0]
    )
    for f in (pp.L0(), pp.L0Ball(2), pp.RelaxedMumfordShah(), pp.Nuclear((2, 3), np.array([1.0, 2.0]))):
        assert sp.Subdifferential(f).rho == -np.inf
    with pytest.raises(ValueError, match="L0 is known"):
        sp.Subdifferential(pp.L0(), rho=0)


def test_integers_zero_groups_columns_and_complex_numbers():
    np.testing.assert_allclose(
        sp.Subdifferential(pp.SCAD(1)).resolvent(np.array([1, 3]), 0.5), [0.5, 2.840909], 1e-6
    )
    for f in (pp.L21(2, 0.0), pp.L21(2), pp.Euclidean(0.0), pp.L21_plus_L1(1.0, 1.0), pp.EuclideanBall(0, 0)):
        np.testing.assert_array_equal(sp.Subdifferential(f).resolvent(np.zeros(4), 1), 0)
    np.testing.assert_allclose(
        sp.Subdifferential(pp.L2(b=g)).resolvent(v[:, None], 1), ((v + g) / 2)[:, None]
    )
    np.testing.assert_allclose(sp.Subdifferential(pp.L1().H).resolvent([3 + 4j], 1), [0.6 + 0.8j])


def test_a_matrix_free_l2_is_accurate_and_repeatable(rng):
    X, y, x = rng.normal(size=(80, 50)), rng.normal(size=80), rng.normal(size=50)
    operator = sp.Subdifferential(pp.L2(Op=pylops.MatrixMult(X) * pylops.Identity(50), b=y))
    np.testing.assert_allclose(operator.resolvent(x, 1), np.linalg.solve(np.eye(50) + X.T @ X, x + X.T @ y))
    np.testing.assert_array_equal(operator.resolvent(x, 1), operator.resolvent(x, 1))


@pytest.mark.parametrize(
    "f",
    [
        pp.TV((6,)),
        pp.Log1(1.0),
        pp.Sum([pp.L1(), pp.Box()]),
        pp.Intersection(2, 3, 1.0),
        pp.GenericIntersectionProx([np.abs]),
        pp.L2Convolve(np.ones(2), v),
        pp.L1(lambda k: 1 / (k + 1)),
    ],
    ids=lambda f: type(f).__name__,
)
def test_an_untrustworthy_class_is_refused_by_name(f):
    with pytest.raises(ValueError, match=type(f).__name__):
        sp.Subdifferential(f)


def test_an_unknown_class_has_only_the_rho_that_is_declared():
    class Mine(pp.L1):
        pass

    assert sp.Subdifferential(Mine()).rho == -np.inf
    problem = sp.MonotoneInclusion(sp.Subdifferential(Mine(), rho=0), sp.Affine(np.eye(2), [-3, 0.5]))
    np.testing.assert_allclose(sp.solve(problem).x, [2, 0], atol=1e-7)
