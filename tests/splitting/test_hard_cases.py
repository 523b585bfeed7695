"""Problems whose scaling or shape could fool the stopping test, or defeat the default method."""

import numpy as np
import pylops
import pytest
from scipy.optimize import nnls

import splitting as sp
from tests.reference import violation

NOTHING, ROWS = np.zeros((2, 2)), np.array([[1.0, 1.0], [1.0, 3.0]])


@pytest.mark.parametrize("solver", [None, sp.PrimalDual(), sp.ADMM()], ids=repr)
@pytest.mark.parametrize(("ridge", "size"), [(0, 1e-9), (0, 1), (0, 1e9), (1e-9, 1)])
def test_a_nearly_linear_objective_does_not_loosen_the_constraints(solver, ridge, size):
    objective = sp.Affine(ridge * np.eye(2), [-1, -2])
    problem = sp.MonotoneInclusion(objective, sp.Box(0), sp.Box(upper=[size, 2 * size]).compose(ROWS))
    np.testing.assert_allclose(sp.solve(problem, solver).x, size / 2, rtol=1e-6)


def test_nor_does_it_hide_infeasibility():
    problem = sp.MonotoneInclusion(
        sp.Affine(1e-9 * np.eye(2), [1, 2]), sp.Box(0), sp.Box(upper=-1).compose([[1, 1]])
    )
    with pytest.warns(sp.ConvergenceWarning, match="infeasible"):
        sp.solve(problem)


@pytest.mark.parametrize("solver", [None, sp.PrimalDual(), sp.ADMM(), sp.FRBS()], ids=repr)
def test_several_set_valued_terms_can_agree_on_the_origin(solver):
    problem = sp.MonotoneInclusion(sp.Affine(np.eye(2), [1, -2]), sp.Box(-1, 1), sp.L1(9).compose(ROWS))
    np.testing.assert_allclose(sp.solve(problem, solver, x0=[1, 1]).x, 0, atol=1e-9)


def test_a_large_row_does_not_hide_a_violated_one():
    problem = sp.MonotoneInclusion(sp.Affine(np.eye(2), [-1, 0]), sp.Box([0, 1]).compose(np.diag([1e9, 1])))
    with pytest.warns(sp.ConvergenceWarning):
        assert not sp.solve(problem, sp.PrimalDual(), max_iter=300).converged


@pytest.mark.parametrize("solver", [None, sp.GoldenRatio()], ids=repr)
@pytest.mark.parametrize(
    ("f", "start", "answer"),
    [
        (lambda x: np.sinh(x - 100), 90, 100),
        (lambda x: np.sinh(x - 50), 0, 50),
        (lambda x: np.sinh(50 * x), 1, 0),
        (lambda x: (x - 1e4) ** 3 + (x - 1e4), 9990, 1e4),
        (lambda x: x**3 + x - 2, 1e9, 1),
        (lambda x: np.exp(x) - 2, 50, np.log(2)),
    ],
)
def test_a_steep_function_is_followed_all_the_way(solver, f, start, answer):
    assert sp.solve(sp.MonotoneInclusion(sp.Map(f, rho=0)), solver, x0=[start]).x == pytest.approx(
        answer, 1e-7, 1e-7
    )


def test_a_far_wall_is_not_taken_for_an_endless_ray():
    box = sp.MonotoneInclusion(sp.Affine(NOTHING, [1, -1]), sp.Box(-1e7, 1e7))
    np.testing.assert_allclose(sp.solve(box).x, [-1e7, 1e7])
    with pytest.warns(sp.ConvergenceWarning, match="max_iter"):
        sp.solve(box, sp.FRBS(1.0), max_iter=200)


def test_a_real_pylops_operator_acts_on_complex_vectors():
    D, y = pylops.FirstDerivative(6, kind="forward"), np.arange(6) ** 2 * (1 + 1j)
    x = sp.solve(sp.MonotoneInclusion(sp.L1(0), sp.LeastSquares(D, np.zeros(6)), sp.Affine(np.eye(6), -y))).x
    np.testing.assert_allclose(x, np.linalg.solve(np.eye(6) + D.todense().T @ D.todense(), y), atol=1e-6)


@pytest.mark.parametrize("weight", [1e-2, 1e-4])
def test_a_lasso_that_nearly_interpolates(rng, weight):
    X, y = rng.normal(size=(30, 100)), rng.normal(size=30)
    x = sp.solve(sp.MonotoneInclusion(sp.L1(weight), sp.LeastSquares(X, y))).x
    assert weight * violation(X.T @ (X @ x - y), x, weight) < 1e-6


def test_an_ill_conditioned_nonnegative_least_squares_problem(rng):
    X = np.exp(-((np.linspace(0, 1, 60)[:, None] - np.linspace(0, 1, 30)) ** 2) / 0.02)
    y = X @ np.maximum(rng.normal(size=30), 0) + 0.01 * rng.normal(size=60)
    x = sp.solve(sp.MonotoneInclusion(sp.Box(0), sp.LeastSquares(X, y))).x
    assert np.linalg.norm(X @ x - y) == pytest.approx(nnls(X, y)[1], rel=1e-5)


def test_an_obstacle_problem():
    n = 300
    M = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
    x = sp.solve(sp.MonotoneInclusion(sp.Box(upper=0.1), sp.Affine(M, -1 / n**2))).x
    np.testing.assert_allclose(np.minimum(0.1 - x, 1 - n**2 * M @ x), 0, atol=1e-6)


def test_a_saddle_point_with_a_composed_constraint():
    # The inner maximum is ½‖x‖², so x is the least point with both rows at least 2.
    problem = sp.saddle_point(np.eye(2), sp.Box(2).compose(ROWS), sp.Identity())
    np.testing.assert_allclose(problem.split(sp.solve(problem)), np.ones((2, 2)), atol=1e-6)


@pytest.mark.parametrize("size", [3e-170, 3e170])
def test_a_norm_whose_square_is_out_of_range(size):
    assert sp.Affine([[0, size], [0, 0]]).lipschitz == pytest.approx(size, abs=0)


def test_a_spiral_that_is_not_monotone_is_solved_unproven():
    with pytest.warns(sp.UnprovenWarning):
        result = sp.solve(sp.MonotoneInclusion(sp.Affine([[-1, 3], [-3, -1]], [-2, 4])))
    assert result.converged
    assert not result.report.ok
    np.testing.assert_allclose(result.x, [1, 1], rtol=1e-6)
