"""`Entropy`: its resolvent against long arithmetic, and its problems against closed forms."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import splitting as sp

COSTS = np.array([0, 1, 92, -3, 40.0])  # exp(−92) is 1e-40
TOTAL = sp.Box(1, 1).compose(np.ones((1, 5)))


def root(x, step):
    """The p with p + step·log p = x, by bisection on log p with 60 digits."""
    with localcontext(prec=60):
        low, high = Decimal(-800), Decimal(800)
        for _ in range(90):
            middle = (low + high) / 2
            if middle.exp() + Decimal(step) * middle < Decimal(x):
                low = middle
            else:
                high = middle
        return float(low.exp())


@pytest.mark.parametrize("step", [1e-300, 1e-100, 1e-8, 1.0, 1e8, 1e100, 1e300])
def test_the_resolvent_is_exact_to_the_rounding_of_its_arguments(step):
    x = np.array([*(step * np.array([-1e3, -600, -30, -1, 0, 0.5, 3, 700])), -1e300, -1, 1e-20, 1, 1e300])
    expected = np.array([root(entry, step) for entry in x])
    # A relative change in x or in the step moves p by at most this many times as much.
    condition = 1 + np.abs(x) * (expected > 0) / (expected + step)
    error = np.abs(sp.Entropy().resolvent(x, step) - expected)
    assert (error <= 8 * np.finfo(float).eps * condition * expected + 1e-320).all()


def test_each_coordinate_may_have_its_own_step_and_single_precision_is_kept():
    x = np.array([[2, -3], [0.5, 40]], np.float32)
    steps = np.array([[1e-30, 0.5], [1e30, 7]])
    point = sp.Entropy().resolvent(x, steps)
    assert point.dtype == np.float32
    assert_allclose(point, np.vectorize(root)(x.astype(float), steps), rtol=1e-7)


def test_a_complex_x_is_refused():
    with pytest.raises(ValueError, match="needs a real x"):
        sp.Entropy().resolvent(np.array([1j]), 1.0)


@pytest.mark.parametrize(
    "solver", [None, sp.DouglasRachford(), sp.ADMM(), sp.PrimalDual(), sp.DavisYin(), sp.FRBS()], ids=repr
)
def test_the_gibbs_distribution_is_right_in_its_tiniest_entry(solver):
    result = sp.solve(sp.MonotoneInclusion(sp.Entropy(), sp.Constant(COSTS), TOTAL), solver)
    assert result.converged
    assert_allclose(result.x, softmax(-COSTS), rtol=1e-6)


def test_a_box_clips_the_answer_and_keeps_its_tiny_entries():
    costs = np.append(COSTS, 800)  # exp(−800) underflows
    result = sp.solve(sp.MonotoneInclusion(sp.Box(0, 2), sp.Entropy(), sp.Constant(costs)))
    assert result.converged
    assert_allclose(result.x, np.minimum(np.exp(-costs), 2), rtol=1e-6)


def test_the_judge_accepts_the_closed_form_and_refuses_a_wrong_entry():
    problem = sp.MonotoneInclusion(sp.Entropy(), sp.Constant(COSTS))
    assert sp.residual(problem, np.exp(-COSTS)) < 1e-14
    assert sp.residual(problem, np.exp(-COSTS) * [1, 1.001, 1, 1, 1]) > 1e-4


def test_entropic_transport_is_sinkhorns():
    costs = np.random.default_rng(0).random((6, 6))
    kernel = np.exp(-costs / 0.1)
    v = np.ones(6)
    for _ in range(5000):
        u = 1 / (kernel @ v)
        v = 1 / (kernel.T @ u)
    sums = np.vstack([np.kron(np.eye(6), np.ones(6)), np.kron(np.ones(6), np.eye(6))])
    result = sp.solve(
        sp.MonotoneInclusion(0.1 * sp.Entropy(), sp.Constant(costs), sp.Box(1, 1).compose(sums))
    )
    assert result.converged
    assert_allclose(result.x, u[:, None] * kernel * v, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
def test_a_huge_answer_is_not_taken_for_an_unbounded_problem():
    result = sp.solve(sp.MonotoneInclusion(sp.Entropy(), sp.Constant(-COSTS)), max_iter=1000)
    assert result.diagnosis is None
