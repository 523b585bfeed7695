"""Cones and the log-determinant, against closed forms, decimal arithmetic, duality gaps and cvxpy."""

import pickle
from decimal import Decimal, localcontext

import cvxpy as cp
import numpy as np
import pytest
from sklearn import datasets

import splitting as sp

OPERATORS = [sp.SecondOrderCone(), sp.PSDCone(), sp.LogDet()]
DATA = {
    "wine": datasets.load_wine(return_X_y=True),
    "cancer": datasets.load_breast_cancer(return_X_y=True),
    "diabetes": datasets.load_diabetes(return_X_y=True, scaled=False),
}
slow_to_fail = pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")


def solve(*terms, **options):
    return sp.solve(sp.MonotoneInclusion(*terms), **options)


@pytest.mark.parametrize("op", OPERATORS, ids=repr)
def test_the_constants_stand_and_shapes_types_and_pickles_are_kept(op):
    assert not sp.verify(op, 9).refuted
    x = np.random.default_rng(0).normal(size=(3, 3))
    expected = op.resolvent(x, 0.5)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(op)).resolvent(x.ravel(), 0.5), expected.ravel())
    single = op.resolvent(x.astype(np.float32), 0.5)
    assert single.dtype == np.float32 and np.allclose(single, expected, atol=1e-6)
    assert np.isnan(op.resolvent(np.full(4, np.nan), 1.0)).all()
    np.testing.assert_allclose(op.resolvent(x + 0j, 0.5), expected, atol=1e-14)


@pytest.mark.parametrize("shape", [(5,), (2, 8), (2, 2, 1), (0,)])
def test_a_matrix_must_be_square(shape):
    with pytest.raises(ValueError, match="square matrix or its flattening"):
        sp.PSDCone().resolvent(np.ones(shape), 1.0)


@pytest.mark.parametrize("scale", [1e-300, 1e-150, 1, 1e150, 1e300])
def test_projections_at_any_scale(scale):
    cone = sp.SecondOrderCone()
    np.testing.assert_allclose(
        cone.resolvent(scale * np.array([1, 3, 4]), 1), scale * np.array([3, 1.8, 2.4])
    )
    assert not cone.resolvent(scale * np.array([-5, 3, 4]), 1).any()
    lopsided = scale * np.array([[1, 3], [1, 1]])
    np.testing.assert_allclose(sp.PSDCone().resolvent(lopsided, 1), np.full((2, 2), 1.5 * scale))


def test_a_start_inside_a_matrix_inequality_does_not_set_the_first_step_by_its_rounding():
    rng = np.random.default_rng(0)
    S = np.cov(rng.normal(size=(4, 9)))
    inequality = sp.PSDCone().shift(-S.ravel()).compose(np.eye(4).reshape(-1, 1))
    result = solve(sp.Constant([1.0]), inequality, solver=sp.ADMM(), max_iter=500, finish=False)
    assert result.converged and result.x[0] == pytest.approx(-np.linalg.eigvalsh(S)[0], rel=1e-6)


@pytest.mark.parametrize("step", [1e-150, 1e-8, 1, 1e150])
def test_the_resolvent_of_log_det_does_not_cancel(step):
    values = [-1e150, -1e8, -1.0, -1e-150, 0.0, 1e-150, 1.0, 1e150]
    with localcontext(prec=700):
        exact = [float((v + (v * v + 4 * Decimal(step)).sqrt()) / 2) for v in map(Decimal, values)]
    np.testing.assert_allclose(sp.LogDet().resolvent(np.diag(values), step), np.diag(exact), rtol=1e-14)


@pytest.mark.parametrize("name", DATA)
def test_the_resolvent_of_log_det_keeps_its_digits_on_a_raw_covariance(name):
    # At so long a step, the resolvent of −step·S is S⁻¹ to rounding.
    S = np.cov(DATA[name][0].T)
    sizes = np.sqrt(np.outer(S.diagonal(), S.diagonal()))
    exact = np.linalg.inv(S / sizes)
    found = sp.LogDet().resolvent(-1e40 * S, 1e40) * sizes
    assert np.abs(found - exact).max() < 1e-9 * np.abs(exact).max()


def duality_gap(S, W, X):
    """Of the graphical lasso, in standardised units."""
    sizes = np.sqrt(np.outer((S + W).diagonal(), (S + W).diagonal()))
    S, W, X = S / sizes, W / sizes, X * sizes
    dual = S + np.where(X != 0, W * np.sign(X), np.clip(np.linalg.inv(X) - S, -W, W))
    log_dets = [2 * np.log(np.linalg.cholesky(M).diagonal()).sum() for M in (X, dual)]
    return (S * X).sum() + (W * np.abs(X)).sum() - sum(log_dets) - len(S)


@pytest.mark.parametrize("on_diagonal", [0, 1])
@pytest.mark.parametrize("name", DATA)
def test_a_graphical_lasso_on_a_raw_covariance(name, on_diagonal):
    S = np.cov(DATA[name][0].T)
    W = np.where(np.eye(len(S)), on_diagonal, 1.0)
    result = solve(sp.LogDet(), sp.Constant(S), sp.L1(W))
    assert result.converged and result.report.ok and (result.x == 0).any()
    assert duality_gap(S, W, result.x) < 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_a_graphical_lasso_has_the_same_answer_in_any_units(seed):
    rng = np.random.default_rng(seed)
    S, d = np.cov(rng.normal(size=(6, 10))), 10 ** rng.uniform(-30, 30, 6)
    X = cp.Variable((6, 6), symmetric=True)
    cp.Problem(cp.Minimize(cp.trace(S @ X) - cp.log_det(X) + 0.1 * cp.sum(cp.abs(X)))).solve("CLARABEL")
    units = np.outer(d, d)
    result = solve(sp.L1(0.1 * units), sp.LogDet(), sp.Constant(S * units))
    assert result.converged and np.allclose(result.x * units, X.value, atol=1e-3)
    assert duality_gap(S, np.full((6, 6), 0.1), result.x * units) < 1e-8


def test_a_graphical_lasso_in_single_precision():
    S = np.cov(DATA["wine"][0].T)
    result = solve(sp.LogDet(), sp.Constant(S.astype(np.float32)), sp.L1(0.1))
    assert result.converged and result.x.dtype == np.float32
    assert duality_gap(S, np.full(S.shape, 0.1), result.x.astype(float)) < 1e-6


@pytest.mark.parametrize("scale", [1e-80, 1, 1e80])
def test_log_det_and_a_covariance_give_its_inverse(scale):
    S = np.cov(DATA["wine"][0].T)
    result = solve(3 * sp.LogDet() + sp.Constant(3 * scale * S))
    assert result.converged and np.allclose(scale * result.x, np.linalg.inv(S), rtol=1e-5, atol=0)


@slow_to_fail
def test_a_variable_that_never_varies_is_no_solution_however_small_the_gradient():
    terms = sp.LogDet(), sp.Constant(np.diag([1.0, 0, 2])), sp.L1(1 - np.eye(3))
    assert not solve(*terms, tol=1e-2, max_iter=500).converged


def test_the_nearest_correlation_matrix():
    G = np.random.default_rng(0).uniform(-1, 1, (8, 8))
    X = cp.Variable((8, 8), PSD=True)
    least = cp.Problem(cp.Minimize(cp.sum_squares(X - G)), [cp.diag(X) == 1]).solve("CLARABEL")
    result = solve(sp.Identity() - sp.Constant(G), sp.PSDCone(), sp.Box(np.where(np.eye(8), 1, -1), 1))
    assert result.converged and np.sum((result.x - G) ** 2) == pytest.approx(least, rel=1e-6)


def test_a_linear_matrix_inequality_finds_the_greatest_eigenvalue():
    G = np.cov(np.random.default_rng(0).normal(size=(5, 9)))
    result = solve(sp.Constant([1.0]), sp.PSDCone().shift(G.ravel()).compose(np.eye(5).reshape(-1, 1)))
    assert result.converged and result.x[0] == pytest.approx(np.linalg.eigvalsh(G)[-1], rel=1e-6)


@pytest.mark.parametrize("decades", [0, 6])
@pytest.mark.parametrize("seed", range(4))
def test_a_second_order_cone_program_in_mixed_units(seed, decades):
    rng, sizes = np.random.default_rng(seed), [4, 6, 3]
    inside = np.concatenate([np.eye(size)[0] for size in sizes])
    K, A, x = rng.normal(size=(13, 6)), rng.normal(size=(2, 6)), rng.normal(size=6)
    b, c, v = K @ x - inside, inside @ K, cp.Variable(6)
    slacks = [K[rows] @ v - b[rows] for rows in np.split(np.arange(13), [4, 10])]
    constraints = [A @ v == A @ x, *(cp.SOC(slack[0], slack[1:]) for slack in slacks)]
    least = cp.Problem(cp.Minimize(c @ v), constraints).solve("CLARABEL")

    columns, of_cones, of_A = (10 ** rng.uniform(-decades, decades, n) for n in (6, 3, 2))
    rows = np.repeat(of_cones, sizes)
    cones = sp.Block([sp.SecondOrderCone()] * 3, sizes).shift(rows * b).compose(rows[:, None] * K * columns)
    equations = sp.Box(of_A * (A @ x), of_A * (A @ x)).compose(of_A[:, None] * A * columns)
    result = solve(sp.Constant(c * columns), cones, equations)
    assert result.converged and c * columns @ result.x == pytest.approx(least, rel=1e-6)


@slow_to_fail
def test_least_squares_as_a_cone_program_on_collinear_data_is_not_taken_for_unbounded():
    X, y = DATA["cancer"]
    K = np.block([[1, np.zeros(30)], [np.zeros((len(y), 1)), X]])
    terms = sp.Constant(np.eye(31)[0]), sp.SecondOrderCone().shift(np.append(0, y)).compose(K)
    result = solve(*terms)
    least = np.linalg.norm(X @ np.linalg.lstsq(X, y)[0] - y)
    assert result.converged and result.x[0] == pytest.approx(least, rel=1e-6)
    assert solve(*terms, solver=sp.PrimalDual(), max_iter=1000).diagnosis is None


@slow_to_fail
def test_a_cone_program_with_no_solution_is_diagnosed():
    cone = sp.SecondOrderCone()
    assert solve(cone, sp.Box(upper=[-1, 5, 5]), sp.Constant([1, 0, 0])).diagnosis == "infeasible"
    assert solve(cone, sp.Constant([1, 2, 0])).diagnosis == "unbounded"


def test_a_semidefinite_program_in_mixed_units_finds_the_least_eigenvalue():
    rng = np.random.default_rng(0)
    G, d = np.cov(rng.normal(size=(5, 9))), 10 ** rng.uniform(-5, 5, 5)
    cost = G * np.outer(d, d)
    result = solve(sp.PSDCone(), sp.Constant(cost), sp.Box(1, 1).compose(np.diag(d**2).reshape(1, -1)))
    assert result.converged and np.sum(cost * result.x) == pytest.approx(np.linalg.eigvalsh(G)[0], rel=1e-6)
