"""A balanced step stays within bounds, and costs one factorisation for each value that it takes."""

from itertools import islice

import numpy as np
import pytest
from scipy.io import loadmat

import splitting as sp
from splitting.linalg import shifted


@pytest.mark.parametrize("order", [1, -1])
def test_a_point_at_rest_on_a_kink_does_not_drive_the_step_away(order):
    """The answer is zero, where the affine term is within the subdifferential of the norm."""
    terms = [sp.L1(1), sp.Affine([[1, 2], [-2, 1]], [0.5, 0.5])][::order]
    result = sp.solve(sp.MonotoneInclusion(*terms), sp.DouglasRachford(relaxation=2), x0=[3, 4], max_iter=200)
    np.testing.assert_allclose(result.x, 0, atol=1e-7)


@pytest.mark.parametrize("solver", [sp.DouglasRachford(), sp.ADMM(), sp.PrimalDual()], ids=repr)
def test_a_step_that_runs_away_returns_to_the_first_and_stays(solver):
    disjoint = sp.MonotoneInclusion(sp.Box(1, 2), sp.Box(-2, -1))
    steps = [current.step for current in islice(sp.iterate(disjoint, solver, x0=[0.0]), 5000)]
    assert 1e10 < steps[0] / min(steps) < 1e12
    assert set(steps[-1000:]) == {steps[0]}


@pytest.mark.parametrize("solver", [sp.ADMM(), sp.Anderson(sp.ADMM())], ids=repr)
def test_admm_solves_a_program_whose_rows_differ_in_length(data, solver):
    program = loadmat(data / "qp" / "DUALC2.mat")
    P, A = program["P"].astype(float), program["A"].astype(float)
    q, lower, upper = (program[name].ravel().astype(float) for name in "qlu")
    box = sp.Box(np.where(lower > -1e20, lower, -np.inf), np.where(upper < 1e20, upper, np.inf))
    x = sp.solve(sp.MonotoneInclusion(sp.Affine(P, q), box.compose(A)), solver).x
    assert x @ P @ x / 2 + q @ x == pytest.approx(3551.3077, rel=1e-5)
    assert np.maximum(lower - A @ x, A @ x - upper).max() < 1e-5


@pytest.mark.parametrize("solver", [sp.ADMM(), sp.Anderson(sp.ADMM()), sp.Halpern(sp.ADMM())], ids=repr)
def test_admm_is_not_held_back_by_a_long_row_that_is_slack(solver):
    constraints = sp.Box(upper=[1, 1, 1e5, 1]).compose([[1, 0], [0, 1], [1e4, 1e4], [0, 0]])
    problem = sp.MonotoneInclusion(sp.Affine(np.eye(2), [-3, -0.5]), constraints)
    np.testing.assert_allclose(sp.solve(problem, solver, max_iter=1000).x, [1, 0.5], atol=1e-5)


@pytest.mark.parametrize("wrapper", [sp.Anderson, sp.Halpern])
@pytest.mark.parametrize("step", [None, 0.5])
def test_a_wrapped_admm_factorises_once_for_each_step(rng, monkeypatch, wrapper, step):
    factorisations = []
    factorise = shifted.direct_solver

    def counted(*arguments):
        factorisations.append(arguments)
        return factorise(*arguments)

    monkeypatch.setattr(shifted, "direct_solver", counted)
    loss = sp.LeastSquares(rng.normal(size=(20, 8)), rng.normal(size=20))
    problem = sp.MonotoneInclusion(loss, sp.L1(1).compose(np.diff(np.eye(8), axis=0)))
    steps = [current.step for current in islice(sp.iterate(problem, wrapper(sp.ADMM(step))), 60)]
    assert len(factorisations) == 1 + np.count_nonzero(np.diff(steps))
