"""Published problems, each through `solve` with its defaults."""

import warnings

import numpy as np
import pyproximal as pp
import pytest
from scipy.optimize import linprog
from sklearn.datasets import load_diabetes

import splitting as sp
from tests.cones import cone_programs
from tests.problems import opaque


@pytest.mark.parametrize("solver", [None, sp.GoldenRatio()], ids=repr)
@pytest.mark.parametrize("floor", [0, 1e-9])
def test_the_five_firm_cournot_game(solver, floor):
    """Murphy, Sherali and Soyster 1982."""
    c, b = np.array([10, 8, 6, 4, 2]), np.array([1.2, 1.1, 1, 0.9, 0.8])

    def marginal_loss(q):
        assert (q >= 0).all()
        price = (5000 / q.sum()) ** (1 / 1.1)
        return c + (q / 5) ** (1 / b) - price + q * price / (1.1 * q.sum())

    result = sp.solve(
        sp.variational_inequality(marginal_loss, sp.Box(floor), rho=0), solver, x0=np.full(5, 10)
    )
    np.testing.assert_allclose(result.x, [36.932511, 41.818142, 43.706579, 42.659240, 39.178953], atol=3e-6)


@pytest.mark.parametrize(
    ("bridge", "flows", "time"), [(np.inf, [4, 2, 2, 2, 4], 92), (0, [3, 3, 3, 0, 3], 83)]
)
def test_braess_network(bridge, flows, time):
    times = sp.Affine(np.diag([10, 1, 1, 1, 10]), [0, 50, 50, 10, 0])
    balance, demand = np.array([[1, 1, 0, 0, 0], [1, 0, -1, -1, 0], [0, 1, 0, 1, -1]]), [6, 0, 0]
    capacity = sp.Box(0, [np.inf, np.inf, np.inf, bridge, np.inf])
    problem = sp.variational_inequality(times, capacity, sp.Box(demand, demand).compose(balance))
    x, costs = problem.split(sp.solve(problem))
    np.testing.assert_allclose(x, flows, atol=1e-6)
    assert costs[0] + costs[2] == pytest.approx(time)


def test_kojima_shindo_is_solved_but_never_certified():
    def F(x):
        a, b, c, d = x
        return [
            3 * a * a + 2 * a * b + 2 * b * b + c + 3 * d - 6,
            2 * a * a + a + b * b + 10 * c + 2 * d - 2,
            3 * a * a + a * b + 2 * b * b + 2 * c + 9 * d - 9,
            a * a + 3 * b * b + 2 * c + 3 * d - 3,
        ]

    problem = sp.complementarity(F)
    assert not sp.check(problem).ok
    assert sp.verify(sp.Map(F, rho=0), 4).refuted
    for start in (0.0, 1.0):
        with pytest.warns(sp.UnprovenWarning):
            x = sp.solve(problem, x0=np.full(4, start)).x
        assert min(np.abs(x - known).max() for known in ([np.sqrt(6) / 2, 0, 0, 0.5], [1, 0, 3, 0])) < 1e-6


@pytest.mark.parametrize(
    "constraint", [sp.Box(10).compose([[10, -1]]), sp.Subdifferential(pp.HalfSpace(np.array([-10, 1]), -10))]
)
def test_hock_schittkowski_21(constraint):
    problem = sp.MonotoneInclusion(sp.Affine(np.diag([0.02, 2])), constraint, sp.Box([2, -50], 50))
    np.testing.assert_allclose(sp.solve(problem, x0=[-1, -1]).x, [2, 0], atol=1e-7)


def test_the_diabetes_lasso_path():
    """Efron, Hastie, Johnstone and Tibshirani 2004."""
    X, y = load_diabetes(return_X_y=True)
    loss = sp.LeastSquares(X, y - y.mean())

    def support(weight):
        return set(np.flatnonzero(sp.solve(sp.MonotoneInclusion(sp.L1(weight), loss)).x) + 1)

    for knot, variable in ((949.435, 3), (889.314, 9), (452.896, 4), (316.073, 7)):
        assert support(knot - 0.002) - support(knot + 0.002) == {variable}
    path = [support(weight) for weight in np.geomspace(1000, 0.5, 500)]
    assert list(dict.fromkeys(j for kept in path for j in kept)) == [3, 9, 4, 7, 2, 10, 5, 8, 6, 1]
    assert np.count_nonzero(np.diff([7 in kept for kept in path])) == 3


def test_a_declared_weak_minty_constant_selects_extragradient_plus():
    """Pethick et al. 2022."""
    a = 2 * np.sqrt(2)
    result = sp.solve(
        sp.MonotoneInclusion(opaque(np.array([[-1, a], [-a, -1]]), lipschitz=3), weak_minty=-1 / 9), x0=[1, 1]
    )
    assert isinstance(result.solver, sp.ExtragradientPlus)
    assert result.report.ok
    np.testing.assert_allclose(result.x, 0, atol=1e-7)


@pytest.mark.parametrize("name", ["rock-paper-scissors", "random"])
def test_a_matrix_game_has_the_value_of_its_linear_program(rng, name):
    K = (
        rng.normal(size=(30, 40))
        if name == "random"
        else np.array([[0, 0.1, -0.1], [-0.1, 0, 0.1], [0.1, -0.1, 0]])
    )
    m, n = K.shape
    problem = sp.saddle_point(K, pp.Simplex(n, 1), pp.Simplex(m, 1))
    x, y = problem.split(sp.solve(problem, x0=rng.random(m + n)))
    bounds = [(0, None)] * n + [(None, None)]
    value = linprog(np.eye(n + 1)[n], np.c_[K, -np.ones(m)], np.zeros(m), [[1] * n + [0]], [1], bounds).fun
    np.testing.assert_allclose([(K @ x).max(), (y @ K).min()], value, atol=1e-6)


def test_a_saddle_point_with_a_coupling_that_is_not_bilinear():
    # Φ(x, y) = Σ cosh(x − 1) + xy − y²/2, for y ≥ 0: y = x, and sinh(x − 1) + x = 0.
    problem = sp.saddle_point(
        lambda x, y: (np.sinh(x - 1) + y, x - y), g=sp.Box(0), sizes=[(2, 2), (2, 2)], rho=0
    )
    x, y = problem.split(sp.solve(problem))
    np.testing.assert_allclose([np.sinh(x - 1) + x, y - x], np.zeros((2, 2, 2)), atol=1e-7)


def test_a_linear_complementarity_problem(rng):
    G = rng.normal(size=(40, 40))
    problem = sp.complementarity(G - G.T + 0.01 * G @ G.T, rng.normal(size=40))
    x, slack = problem.split(sp.solve(problem))
    np.testing.assert_allclose(np.minimum(x, slack), 0, atol=1e-7)


QUICK_CONE_PROGRAMS = [
    *("truss1", "truss2", "truss3", "truss7", "control1", "control2", "hinf1", "hinf4", "hinf9", "theta1"),
    *("qap5", "qap6", "mcp100", "infp1", "infd1", "sambal", "chainsing_1000_1", "chainsing_1000_2"),
    *("qssp30", "sched_50_50_scaled"),
]
# Their x is right, but its residual may stay above the default tolerance.
MAY_BE_INACCURATE = {"hinf1", "qap6", "truss7"}


def test_cone_programs_are_solved_or_truly_diagnosed(data):
    programs = cone_programs(data / "cones")
    wrong = {}
    for name in QUICK_CONE_PROGRAMS:
        program = programs[name]
        with warnings.catch_warnings(action="ignore"):
            result = sp.solve(program.problem())
        has_ended = result.converged or (result.status == "inaccurate" and name in MAY_BE_INACCURATE)
        is_solved = has_ended and program.is_right(result.x)
        if result.diagnosis != program.diagnosis or not (is_solved or program.diagnosis):
            wrong[name] = result.status, result.diagnosis, program.error(result.x)
    assert not wrong
