"""Resolvents against cvxpy or a closed form, and the handling of users' data."""

import cvxpy as cp
import numpy as np
import pylops
import pytest
from scipy import linalg, sparse

import splitting as sp
from tests.problems import minimise

ROW = np.array([[3.0, 4.0, 0.0, 1.0]])
X, Y = np.arange(8.0).reshape(2, 4), np.array([1.0, -2.0])
CLOSED_FORMS = {
    "l1": (sp.L1([0, 1, 2, 0.5]), lambda x: np.array([0, 1, 2, 0.5]) @ cp.abs(x), None),
    "l1 in a box": (
        2 * sp.L1(0.3) + sp.Box(0.2, 1),
        lambda x: 0.6 * cp.norm1(x),
        lambda x: [x >= 0.2, x <= 1],
    ),
    "elastic net": (sp.L1(1) + 2 * sp.Identity(), lambda x: cp.norm1(x) + cp.sum_squares(x), None),
    "huber": (sp.L1(1).yosida(0.8), lambda x: cp.sum(cp.huber(x, 0.8)) / 1.6, None),
    "conjugate": (sp.L1(0.7).inverse(), lambda x: 0, lambda x: [cp.abs(x) <= 0.7]),
    "slab": (sp.Box(-1, 1).compose(ROW), lambda x: 0, lambda x: [cp.abs(ROW @ x) <= 1]),
    "wide": (sp.LeastSquares(X, Y), lambda x: cp.sum_squares(X @ x - Y) / 2, None),
    "sparse": (sp.LeastSquares(sparse.csr_array(X), Y), lambda x: cp.sum_squares(X @ x - Y) / 2, None),
    "block": (sp.Block([sp.L1(1), sp.Box(0)], [3, 1]), lambda x: cp.norm1(x[:3]), lambda x: [x[3] >= 0]),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_resolvent_is_the_proximal_map(name):
    op, f, constraints = CLOSED_FORMS[name]
    v = np.array([2.0, -0.3, 1.1, -1.7])
    expected = minimise(4, lambda x: 0.7 * f(x) + cp.sum_squares(x - v) / 2, constraints or (lambda x: []))
    np.testing.assert_allclose(op.resolvent(v, 0.7), expected, atol=1e-6)
    assert op.is_subdifferential


@pytest.mark.parametrize("op", [sp.MC(2, 3), 2 * (sp.L1(1) - sp.L1(1).yosida(3))], ids=repr)
def test_the_mc_resolvent_is_the_brute_force_minimiser(op):
    grid, v = np.linspace(-5, 5, 100_001), np.array([0.5, -2.0, 2.9, 4.0])
    penalty = 2 * np.where(np.abs(grid) <= 3, np.abs(grid) - grid**2 / 6, 1.5)
    expected = grid[np.argmin(0.6 * penalty + (grid - v[:, None]) ** 2 / 2, axis=1)]
    np.testing.assert_allclose(op.resolvent(v, 0.6), expected, atol=1e-4)
    assert op.rho == pytest.approx(-2 / 3)
    with pytest.raises(ValueError, match=r"step < 1\.5"):
        op.resolvent(v, 1.5)


def test_a_large_matrix_free_resolvent_is_accurate(rng):
    d, v = rng.random(3000), rng.normal(size=3000)
    for op, diagonal in (
        (sp.Affine(pylops.Diagonal(d)), d),
        (sp.LeastSquares(pylops.Diagonal(d), 0 * d), d * d),
    ):
        np.testing.assert_allclose(op.resolvent(v, 5), v / (1 + 5 * diagonal), atol=1e-10)


def test_an_inverse_can_be_evaluated_where_it_is_single_valued():
    np.testing.assert_allclose(sp.Affine([[0, 2], [-1, 0]], [1, 1]).inverse()([5, 0]), [1, 2])
    np.testing.assert_allclose((sp.L1(1) + 2 * sp.Identity()).inverse()([5, 0.5]), [2, 0])


def test_a_zero_weight_leaves_zero_alone():
    np.testing.assert_array_equal(sp.L1(0).resolvent([0, 2], 1), [0, 2])
    np.testing.assert_array_equal(sp.L1([0, 1]).resolvent([0j, 2j], 1), [0, 1j])


def test_operators_are_immutable_and_keep_their_own_data():
    M = np.eye(2)
    op = sp.Affine(M)
    M[0, 0] = 5
    np.testing.assert_array_equal(op([1, 1]), [1, 1])
    with pytest.raises(AttributeError, match="immutable"):
        op.lipschitz = 0.1


def test_a_function_that_reuses_or_changes_arrays_does_no_harm():
    buffer = np.zeros(2)

    def careless(x):
        x -= 3
        buffer[:] = x
        return buffer

    result = sp.solve(sp.MonotoneInclusion(sp.L1(1), sp.Map(careless, 1, 1)), sp.FRBS(), x0=np.zeros(2))
    np.testing.assert_allclose(result.x, 2, atol=1e-7)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sp.Affine([[1, np.nan], [0, 1]]), r"M contains NaN at index \[0, 1\]"),
        (lambda: sp.Affine(sparse.csr_array([[np.inf]])), "M contains an infinite value"),
        (lambda: sp.Affine(pylops.Diagonal(np.array([1, np.nan]))), "M .* contains NaN"),
        (lambda: sp.Affine(np.ones((2, 3))), "M must be square"),
        (lambda: sp.Affine(np.eye(2), [1, 2, 3]), "c has 3 entries"),
        (lambda: sp.LeastSquares(np.eye(2), [1, np.nan]), "y contains NaN"),
        (lambda: sp.LeastSquares(np.eye(2), [1, 2, 3]), "y has 3 entries"),
        (lambda: sp.L1(-1), "weight must not be negative"),
        (lambda: sp.L1("a"), "weight must be an array of numbers"),
        (lambda: sp.Box(1, 0), "empty"),
        (lambda: sp.Box(np.nan, 0), "lower contains NaN"),
        (lambda: sp.L1([1, 2]) + sp.Affine(np.eye(3)), "Shapes do not match"),
        (lambda: sp.L1([1, 2]).compose(np.eye(3)), "K has 3 rows"),
        (lambda: sp.L1(1).yosida(0), "tau must be positive"),
        (lambda: sp.L1(1).resolvent([1], -1), "step must be positive"),
        (lambda: sp.Affine(np.eye(2))([1, 2, 3]), "x has 3 entries"),
        (lambda: sp.Map(np.sin, lipschitz=1, rho=2), "above its Lipschitz constant"),
        (lambda: sp.Map(lambda x: x[:1])([1, 2]), r"returned shape \(1,\)"),
        (lambda: sp.Projector([[1.0], [1.0]]), "orthonormal"),
        (lambda: sp.Block([sp.L1([1, 2])], [3]), r"sizes\[0\]"),
        (lambda: sp.Affine(-np.eye(2)).resolvent([1, 1], 1), "singular"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_missing_ability_is_explained():
    with pytest.raises(TypeError, match="set-valued"):
        sp.L1(1)([1.0])
    with pytest.raises(TypeError, match="no resolvent"):
        (sp.L1(1) + sp.Affine(np.ones((2, 2)))).resolvent([1, 1], 1)


@pytest.mark.parametrize(
    "K",
    [
        pylops.Gradient((4, 5, 3), sampling=(1, 0.5, 2), kind="forward"),
        pylops.Gradient((4, 5), kind="backward"),
        pylops.FirstDerivative((4, 5), axis=0, sampling=0.1, kind="forward", edge=True),
        pylops.FirstDerivative(7, kind="forward"),
    ],
)
def test_differences_have_the_values_and_the_norm_of_their_matrix(rng, K):
    M = K.todense()
    x, y = rng.normal(size=M.shape[1]), rng.normal(size=len(M))
    op = sp.LeastSquares(K, y)
    np.testing.assert_allclose(op(x), M.T @ (M @ x - y), atol=1e-10)
    assert op.lipschitz == pytest.approx(np.linalg.norm(M, 2) ** 2)


def test_a_change_to_a_borrowed_matrix_is_noticed(rng):
    X = rng.normal(size=(600, 1000))
    problem = sp.MonotoneInclusion(sp.L1(1), 2 * sp.LeastSquares(X, np.ones(600)))
    X *= 2
    with pytest.raises(ValueError, match="was changed"):
        sp.solve(problem)
    with pytest.raises(ValueError, match="was changed"):
        _ = problem.terms[1].lipschitz


@pytest.mark.parametrize("stray", [0.0, 1.0])
def test_a_block_diagonal_matrix_has_the_products_of_any_other(rng, stray):
    X = linalg.block_diag(*(rng.normal(size=shape) for shape in ((100, 200), (150, 60), (90, 120))))
    X[120, 5], x, y = stray, rng.normal(size=380), rng.normal(size=340)
    np.testing.assert_allclose(sp.LeastSquares(X, y)(x), X.T @ (X @ x - y), atol=1e-9)
