"""`residual`, on points that no run of ours has made."""

from itertools import permutations

import cvxpy as cp
import numpy as np
import pyproximal as pp
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

import splitting as sp
from tests.reference import soft

P = sp.MonotoneInclusion
SIZE = 4


def on_ball(rng):
    z = rng.normal(size=SIZE)
    z *= 2 / np.linalg.norm(z)
    return sp.Subdifferential(pp.EuclideanBall(np.zeros(SIZE), 2)), z, 0.7 * z


def on_cone(rng):
    u = rng.normal(size=SIZE - 1)
    z = np.r_[np.linalg.norm(u), u]
    return sp.SecondOrderCone(), z, np.r_[-z[0], u]


def on_semidefinite_cone(rng):
    u, v = np.linalg.qr(rng.normal(size=(2, 2)))[0].T
    return sp.PSDCone(), 2 * np.outer(u, u).ravel(), -np.outer(v, v).ravel()


def on_log_det(rng):
    root = rng.normal(size=(2, 3))
    Z = root @ root.T + np.eye(2)
    return sp.LogDet(), Z.ravel(), -np.linalg.inv(Z).ravel()


def on_groups(rng):
    u = rng.normal(size=2)
    return sp.GroupL1(2, [0, 0, 1, 1]), np.r_[u, 0, 0], np.r_[2 * u / np.linalg.norm(u), 0.5, -1]


def on_l1(rng):
    return sp.L1(2), np.array([1.5, 0, -1, 0]), np.array([2, 0.5, -2, -1.0])


def on_box(rng):
    return sp.Box(-1, 2), np.array([-1, 0.5, 2, 1]), np.array([-1.0, 0, 3, 0])


def on_own_resolvent(rng):
    return sp.Resolvent(lambda z, step: soft(z, 2 * step)), *on_l1(rng)[1:]


# Each gives an operator G, a point z, and an element y of G(z) by its closed form.
GRAPHS = [on_ball, on_cone, on_semidefinite_cone, on_log_det, on_groups, on_l1, on_box, on_own_resolvent]
every_graph = pytest.mark.parametrize("graph", GRAPHS)


class Solved:
    """Mx + c + KᵀG(Kx − b) + ∂‖x‖₁, with b and c set so that a chosen x solves it. It is stated in units·x."""

    def __init__(self, graph, seed=0, units=1.0, scale=1.0, offset=0.0, form=np.asarray):
        rng = np.random.default_rng(seed)
        G, z, y = graph(rng)
        x = rng.normal(size=6)
        K, root = rng.normal(size=(SIZE, 6)), rng.normal(size=(6, 6))
        M = root @ root.T + np.eye(6)
        value = -K.T @ y - np.sign(x)
        self.units = units = np.broadcast_to(units, 6)
        self.terms = [
            scale * sp.Affine(form(M / np.outer(units, units)), (value - M @ (x + offset)) / units),
            scale * G.shift(K @ (x + offset) - z).compose(form(K / units)),
            scale * sp.L1(1 / units).shift(offset * units),
        ]
        self.x = units * (x + offset)
        self.duals = [scale * value / units, scale * y, scale * np.sign(x) / units]

    def residual(self, move=0.0):
        """With x moved in the units where its entries are about 1. The first term's dual follows x."""
        return sp.residual(P(*self.terms), self.x + move * self.units, [None, *self.duals[1:]])


MOVE = np.random.default_rng(1).normal(size=6)
UNITS = 10.0 ** np.array([-6, 6, 0, 3, -3, 5])


@every_graph
@pytest.mark.parametrize("form", [np.asarray, csr_array, aslinearoperator])
@pytest.mark.parametrize("seed", range(3))
def test_it_accepts_a_known_solution_and_rejects_points_a_little_off(graph, form, seed):
    case = Solved(graph, seed, form=form)
    assert sp.residual(P(*case.terms), case.x, case.duals) < 1e-12
    for size in (1e-6, 1e-3):
        assert size / 30 < case.residual(size * MOVE) < 1000 * size


@every_graph
@pytest.mark.parametrize("term", range(3))
def test_it_rejects_a_dual_that_is_a_little_off(graph, term):
    case = Solved(graph)
    case.duals[term] = (1 + 1e-5) * case.duals[term]
    assert sp.residual(P(*case.terms), case.x, case.duals) > 1e-7


@every_graph
def test_duals_that_cancel_must_still_belong_to_their_terms(graph):
    G, z, y = graph(np.random.default_rng(0))
    wrong = y + 1e-4 * np.arange(1, SIZE + 1)
    assert sp.residual(P(G, sp.Constant(-y)), z, [y, -y]) < 1e-12
    assert sp.residual(P(G, sp.Constant(-wrong)), z, [wrong, -wrong]) > 1e-6


@every_graph
def test_the_order_of_the_terms_makes_no_difference(graph):
    case = Solved(graph)
    figures = [
        sp.residual(P(*(case.terms[i] for i in order)), case.x + 1e-5 * MOVE, [case.duals[i] for i in order])
        for order in permutations(range(3))
    ]
    np.testing.assert_allclose(figures, figures[0], rtol=1e-6)


@every_graph
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_units_make_no_difference(graph, scale):
    mixed = Solved(graph, units=UNITS, scale=scale)
    assert mixed.residual() < 1e-12
    assert mixed.residual(1e-5 * MOVE) == pytest.approx(Solved(graph).residual(1e-5 * MOVE), rel=1e-3)


@every_graph
@pytest.mark.parametrize("offset", [290, 1e6])
def test_an_offset_buys_no_slack(graph, offset):
    shifted = Solved(graph, offset=offset)
    assert shifted.residual() < 1e-12
    assert shifted.residual(1e-4 * MOVE) > 1e-4 / 30


def test_a_matrix_may_be_in_graded_units():
    _, z, y = on_log_det(np.random.default_rng(0))
    units = np.outer([1e-5, 1e5], [1e-5, 1e5]).ravel()
    problem = P(sp.LogDet(), sp.Constant(-y / units))
    assert sp.residual(problem, units * z) < 1e-12
    for entry in np.eye(SIZE):
        assert sp.residual(problem, units * (z + 1e-4 * entry)) > 1e-6


@pytest.mark.parametrize("simplex", [False, True])
def test_a_huge_cost_on_an_unused_route_hides_no_other(simplex):
    costs = np.array([1, 2, 1e20])
    if simplex:
        problem, duals = P(sp.Constant(costs), sp.Subdifferential(pp.Simplex(3, 1))), None
    else:
        problem = P(sp.Constant(costs), sp.Box(1, 1).compose([[1, 1, 1]]), sp.Box(0))
        duals = [costs, [-1], [0, -1, -1e20]]
    assert sp.residual(problem, [1, 0, 0], duals) < 1e-10
    assert sp.residual(problem, [0.5, 0.5, 0], duals) > 1e-3


@pytest.mark.parametrize("size", 10.0 ** np.arange(2, 19, 2))
def test_multipliers_that_cancel_each_other_hide_no_cost(size):
    row = [[1, 1]]
    problem = P(sp.Identity().shift([3, 0]), sp.Box(lower=1).compose(row), sp.Box(upper=1).compose(row))
    assert sp.residual(problem, [2, -1], [None, [-1], [2]]) < 1e-12
    assert sp.residual(problem, [2.01, -1.01], [None, [-size], [size + 1]]) > 1e-4


@pytest.mark.parametrize("distance", [1e6, 1e12, 1e18])
def test_a_distant_point_does_not_solve_a_problem_with_no_solution(distance):
    unbounded = P(sp.Affine([[1, -1], [-1, 1]], [-1, -1]))
    assert sp.residual(unbounded, [distance, distance]) > 1e-2
    infeasible = P(sp.Box(lower=1).compose([[1, -1]]), sp.Box(upper=0).compose([[1, -1]]))
    assert sp.residual(infeasible, [distance, distance], [[0], [0]]) > 1e-2


def test_it_finds_the_duals_where_one_resolvent_gives_them():
    problem = P(sp.L1(1), sp.Identity().shift([3, 0.5, -5]), sp.Box(-2, 4))
    assert sp.residual(problem, [2, 0, -2]) < 1e-15
    assert sp.residual(problem, [2, 0, -2.001]) > 1e-4
    assert sp.residual(problem, [2, 0.001, -2]) > 1e-5


@pytest.mark.parametrize("penalty", ["lasso", "groups", "nonnegative"])
def test_it_accepts_cvxpys_answer_though_that_has_no_exact_zeros(rng, penalty):
    X, y, w = rng.normal(size=(30, 12)), rng.normal(size=30), cp.Variable(12)
    term, cost, constraints = {
        "lasso": (sp.L1(4), 4 * cp.norm1(w), []),
        "groups": (
            sp.GroupL1(6, np.arange(12) // 2),
            6 * sum(cp.norm(w[i : i + 2]) for i in range(0, 12, 2)),
            [],
        ),
        "nonnegative": (sp.Box(0), 0, [w >= 0]),
    }[penalty]
    objective = cp.Minimize(cp.sum_squares(X @ w - y) / 2 + cost)
    cp.Problem(objective, constraints).solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    assert w.value.all() and np.abs(w.value).min() < 1e-9
    assert sp.residual(P(sp.LeastSquares(X, y), term), w.value) < 1e-5


@every_graph
def test_it_gives_the_figure_of_a_result(graph):
    problem = P(*Solved(graph).terms)
    result = sp.solve(problem)
    assert result.converged
    assert sp.residual(problem, result.x, result.duals) == pytest.approx(result.residual, rel=1e-3, abs=1e-12)


def test_a_point_where_a_term_is_undefined_has_an_infinite_residual():
    assert sp.residual(P(sp.Map(np.log, rho=0)), [-1.0]) == np.inf


@pytest.mark.parametrize(
    ("x", "duals", "message"),
    [
        ([1, 1], None, "Pass duals"),
        ([1, 1, 1], [None, [0]], "x has shape"),
        ([1, np.nan], [None, [0]], "x contains NaN"),
        ([1, 1], [[0]], "has 2 terms"),
        ([1, 1], [None, [0, 0, 0]], r"duals\[1\] has 3 entries"),
        ([1, 1], [None, None], "set-valued"),
    ],
)
def test_bad_arguments_are_named(x, duals, message):
    with pytest.raises(ValueError, match=message):
        sp.residual(P(sp.Identity(), sp.L1().compose([[1, 2], [3, 5]])), x, duals)
