"""Proximal Newton: what it takes, what it refuses, and when it gives way."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import splitting as sp
from splitting.linalg import costs

P = sp.MonotoneInclusion


def trend_filter(rng, size):
    y = np.abs(np.linspace(-3, 5, size)) + 0.2 * rng.normal(size=size)
    D = scipy.sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(size - 2, size))
    return y, D, P(sp.Identity(), sp.Constant(-y), sp.L1(20).compose(D), sp.Box(0.5, 4))


def test_it_is_picked_for_a_stiff_problem_and_reports_its_theorem(rng):
    y, D, problem = trend_filter(rng, 200)
    x = cp.Variable(200)
    objective = cp.Minimize(cp.sum_squares(x - y) / 2 + 20 * cp.norm1(D @ x))
    cp.Problem(objective, [x >= 0.5, x <= 4]).solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    result = sp.solve(problem)
    assert isinstance(result.solver, sp.ProximalNewton)
    assert result.report.ok
    assert "Rockafellar 1976" in result.report.theorem
    assert_allclose(result.x, x.value, atol=1e-6)


def test_sparse_stays_sparse(rng):
    problem = trend_filter(rng, 10_000)[2]
    tracemalloc.start()
    try:
        result = sp.solve(problem, sp.ProximalNewton())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.converged
    assert peak < 10_000**2  # an eighth of one dense matrix


@pytest.mark.parametrize("solver", [None, sp.ProximalNewton()])
def test_a_factorisation_that_would_not_fit_gives_way_to_a_first_order_method(rng, monkeypatch, solver):
    problem = trend_filter(rng, 30)[2]
    expected = sp.solve(problem).x
    monkeypatch.setattr(costs, "MOST_ENTRIES", 10)
    result = sp.solve(problem, solver)
    assert result.converged
    assert "ProximalNewton" not in repr(result.solver) + result.message + str(result.report)
    assert_allclose(result.x, expected, atol=1e-5)


def test_a_jacobian_takes_the_place_of_differences(rng):
    M, c, calls = rng.normal(size=(60, 60)), rng.normal(size=60), []
    M = M - M.T

    def field(x):
        calls.append(x)
        return M @ x + x**3 + x + c

    def run(**jacobian):
        calls.clear()
        problem = P(sp.Map(field, rho=1, **jacobian), sp.Box(np.zeros(60)))
        x = sp.solve(problem, sp.ProximalNewton()).x
        assert_allclose(np.minimum(x, field(x)), 0, atol=1e-9)
        return len(calls)

    assert 3 * run(jacobian=lambda x: M + np.diag(3 * x**2 + 1)) < run()


def test_differences_find_a_sparse_jacobian_even_where_its_entries_begin_at_zero(rng):
    size, calls = 400, []
    c = rng.normal(size=size)

    def field(x):
        calls.append(x)
        flow = np.maximum(np.diff(x), 0) ** 3
        return x + c - np.diff(flow, prepend=0, append=0)

    result = sp.solve(P(sp.Map(field, rho=1), sp.Box(np.zeros(size))), sp.ProximalNewton())
    assert_allclose(np.minimum(result.x, field(result.x)), 0, atol=1e-9)
    assert len(calls) < size * result.iterations / 2


def test_a_wrong_jacobian_cannot_make_a_wrong_answer():
    field = sp.Map(lambda x: x**3 + x - 10, rho=1, jacobian=lambda x: 1e6 * np.eye(2))
    result = sp.solve(P(field, sp.Box(upper=5).compose([[1.0, 1.0]])))
    assert result.converged
    assert_allclose(result.x, [2, 2], rtol=1e-6)


def test_it_refuses_what_it_cannot_take():
    with pytest.raises(ValueError, match="takes no step"):
        sp.ProximalNewton(1.0)
    opaque = sp.Resolvent(lambda x, step: x / (1 - step / 4), rho=-0.25)
    with pytest.raises(sp.ConditionError, match="monotone ones"):
        sp.solve(P(opaque, sp.Constant([1.0])), sp.ProximalNewton())
    assert not sp.check(P(sp.Affine([[-1.0]], [1.0]), sp.Box(0)), sp.ProximalNewton()).ok
