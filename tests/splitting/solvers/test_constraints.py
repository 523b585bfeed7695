"""Problems with a `Constraint`, by the default and by the first-order route, and the judge's verdicts on them."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitting as sp

TARGET = np.array([3.0, 4.0])
LINE_SEARCH = sp.FRBS("linesearch")
each_route = pytest.mark.parametrize("solver", [None, LINE_SEARCH], ids=repr)


def disc(centre=0.0, radius=1.0, units=1.0, factor=1.0):
    return sp.Constraint(lambda x: factor * (np.sum((x / units - centre) ** 2) - radius**2))


@each_route
def test_a_program_with_several_kinds_of_term_has_the_answer_and_multipliers_of_cvxpy(solver):
    rng = np.random.default_rng(0)
    X, y, A = rng.normal(size=(20, 5)), 3 * rng.normal(size=20), rng.normal(size=(4, 5))
    x = cp.Variable(5)
    limits = [cp.sum_squares(x) <= 0.3, cp.log_sum_exp(A @ x) <= 1.3, cp.sum(cp.exp(x)) <= 50]
    objective = cp.Minimize(cp.sum_squares(X @ x - y) / 2 + cp.norm1(x))
    cp.Problem(objective, [*limits, cp.sum(x) == 0.1]).solve(
        cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10
    )

    def g(x):
        return [x @ x - 0.3, np.log(np.exp(A @ x).sum()) - 1.3, np.exp(x).sum() - 50]

    budget = sp.Box(0.1, 0.1).compose(np.ones((1, 5)))
    result = sp.solve(sp.MonotoneInclusion(sp.Constraint(g), sp.LeastSquares(X, y), sp.L1(1), budget), solver)
    assert result.converged and result.report.ok
    assert_allclose(result.x, x.value, atol=1e-5)
    assert_allclose(result.duals[0], np.hstack([limit.dual_value for limit in limits]), rtol=1e-3, atol=1e-6)


@each_route
@pytest.mark.parametrize(
    ("length", "force", "factor"),
    [(1, 1, 1e-9), (1, 1, 1e9), (1, 1e-9, 1), (1, 1e9, 1), (1e-9, 1, 1), (1e9, 1, 1)],
)
def test_units_change_neither_the_verdict_nor_the_answer(length, force, factor, solver):
    problem = sp.MonotoneInclusion(sp.Constant(-force * TARGET), disc(units=length, factor=factor))
    result = sp.solve(problem, solver)
    assert result.converged and result.iterations < 500
    assert_allclose(result.x, length * TARGET / 5, rtol=1e-6)
    assert_allclose(result.duals[1], 2.5 * force * length / factor, rtol=1e-6)


def test_coordinates_may_have_unlike_units():
    units = np.array([1e-4, 1e4])
    result = sp.solve(sp.MonotoneInclusion(sp.Affine(np.diag(units**-2), -TARGET / units), disc(units=units)))
    assert result.converged
    assert_allclose(result.x, units * TARGET / 5, rtol=1e-6)


@each_route
@pytest.mark.parametrize(("centre", "start"), [(0, [1e8, -1e8]), (1e4, [0, 0])])
def test_a_distant_start_or_centre_buys_no_slack(centre, start, solver):
    problem = sp.MonotoneInclusion(sp.Identity().shift(centre + TARGET), disc(centre))
    result = sp.solve(problem, solver, x0=start)
    assert result.converged
    assert_allclose(result.x - centre, TARGET / 5, rtol=1e-6)


@each_route
@pytest.mark.parametrize("centre", [[0, 0], [1, 0]])
def test_a_coordinate_in_which_every_force_vanishes_converges(centre, solver):
    result = sp.solve(sp.MonotoneInclusion(sp.Constant([0, 1]), disc(centre)), solver, x0=[0.3, 0.2])
    assert result.converged
    assert_allclose(result.x, np.add(centre, [0, -1]), atol=1e-6)


@each_route
def test_the_steps_stay_where_g_is_defined(solver):
    problem = sp.MonotoneInclusion(sp.Constant([1, 4]), sp.Constraint(lambda x: -np.log(x).sum()))
    assert_allclose(sp.solve(problem, solver, x0=[5, 5]).x, [2, 0.5], rtol=1e-6)


@each_route
def test_an_entropy_meets_a_constraint(solver):
    costs = np.array([0, 1, 92, -3.0])
    problem = sp.MonotoneInclusion(sp.Entropy(), sp.Constant(costs), sp.Constraint(lambda x: x.sum() - 1))
    assert_allclose(sp.solve(problem, solver).x, np.exp(-costs) / np.exp(-costs).sum(), rtol=1e-6)


@each_route
def test_it_is_a_set_of_a_variational_inequality(solver):
    # At (0.6, 0.8), F is −2·(0.6, 0.8), which points straight into the disc.
    M = np.array([[0, 1], [-1, 0]])
    problem = sp.variational_inequality(sp.Affine(M, -(M + 2 * np.eye(2)) @ TARGET / 5), disc())
    result = sp.solve(problem, solver)
    assert_allclose(result.x, TARGET / 5, rtol=1e-6)
    assert_allclose(result.duals[0], [1], rtol=1e-6)


@each_route
def test_it_constrains_either_player_of_a_saddle_point(solver):
    # The most that y gains is ‖x‖, so x is the point of its disc that is nearest to the origin.
    game = sp.saddle_point(np.eye(2), disc(TARGET), disc())
    x, y = game.split(sp.solve(game, solver))
    assert_allclose(x, 0.8 * TARGET, rtol=1e-6)
    assert_allclose(y, TARGET / 5, rtol=1e-6)


def test_a_warm_start_brings_its_multipliers():
    problem = sp.MonotoneInclusion(sp.Identity().shift(TARGET), disc())
    first = sp.solve(problem, LINE_SEARCH, tol=1e-10)
    warm = sp.solve(problem, LINE_SEARCH, warm_start=first)
    assert warm.converged and warm.iterations <= 2 < sp.solve(problem, LINE_SEARCH, x0=first.x).iterations
    moved = sp.MonotoneInclusion(sp.Identity().shift([4, 3]), disc())
    assert_allclose(sp.solve(moved, warm_start=first).x, [0.8, 0.6], rtol=1e-6)


def test_the_report_names_the_theorem_and_what_is_taken_on_trust():
    problem = sp.MonotoneInclusion(sp.Identity().shift(TARGET), disc())
    report = sp.check(problem, sp.FRBS())
    assert report.ok and "primal-dual pair" in report.theorem
    assert "declared convex" in str(report)
    assert not sp.check(sp.MonotoneInclusion(sp.Affine(-np.eye(2)), disc()), sp.FRBS()).ok


@pytest.mark.parametrize(
    "solver",
    [
        sp.FRBS(0.1),
        sp.Tseng(),
        sp.ADMM(),
        sp.PrimalDual(),
        sp.WorkingSet(),
        sp.Anderson(sp.DouglasRachford()),
    ],
    ids=repr,
)
def test_a_method_that_cannot_take_it_says_which_can(solver):
    with pytest.raises(sp.ConditionError, match=r'Use ProximalNewton\(\) or FRBS\("linesearch"\)'):
        sp.solve(sp.MonotoneInclusion(sp.Identity().shift(TARGET), disc()), solver, force=True)


@pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
@each_route
@pytest.mark.parametrize(
    "terms",
    [
        [sp.Constant([0, 1]), disc(), disc([5, 0])],
        [sp.Identity().shift(TARGET), sp.Constraint(lambda x: x @ x + 1e-6)],
        [sp.Identity().shift(TARGET), sp.Constraint(lambda x: np.exp(x[0]))],
        [sp.Constant([0, -1]), sp.Constraint(lambda x: x[0] ** 2 - x[1])],
        [sp.Constant([0, 1]), sp.Constraint(lambda x: np.exp(-x[0]) - x[1])],
    ],
    ids=["disjoint", "barely empty", "empty but for infinity", "unbounded", "not attained"],
)
def test_a_problem_without_a_solution_does_not_converge(terms, solver):
    assert not sp.solve(sp.MonotoneInclusion(*terms), solver, max_iter=500).converged


def test_the_judge_wants_feasibility_balance_and_the_right_sign():
    problem = sp.MonotoneInclusion(sp.Identity().shift(TARGET), disc())

    def residual(length, multiplier):
        return sp.residual(problem, length * TARGET / 5, [None, [multiplier]])

    assert residual(1, 2) < 1e-11
    assert residual(1, 2.001) > 1e-5
    # These balance, at a point outside the disc, one inside it, and its far side.
    assert min(residual(length, (5 / length - 1) / 2) for length in (1.001, 0.999, -1)) > 1e-4


@pytest.mark.parametrize("offset", [0, 5, 100])
@pytest.mark.parametrize("miss", [1e-2, 1e-4, 1e-5])
def test_huge_multipliers_do_not_excuse_a_miss_where_two_discs_only_touch(offset, miss):
    problem = sp.MonotoneInclusion(
        sp.Constant([0, 1]), disc([offset - 1, offset]), disc([offset + 1, offset])
    )
    multiplier = [1 / (4 * miss)]
    assert sp.residual(problem, [offset, offset - miss], [None, multiplier, multiplier]) > 1e-8


def test_the_judge_asks_for_multipliers_and_knows_where_g_is_undefined():
    problem = sp.MonotoneInclusion(sp.Identity().shift([-1]), sp.Constraint(lambda x: -np.sqrt(x)))
    assert sp.residual(problem, [-1], [None, [0]]) == np.inf
    with pytest.raises(ValueError, match="Pass duals"):
        sp.residual(problem, [1])
