"""Problems on which a scale from a probe, a step or a start gives a wrong verdict."""

import re
import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import spsolve

import splitting as sp
from tests.sums import random_sum

P = sp.MonotoneInclusion


def quietly(*terms, **options):
    with warnings.catch_warnings(action="ignore"):
        return sp.solve(P(*terms), **options)


def variation(image):
    """Isotropic total variation, as a cvxpy expression."""
    rows, columns = image.shape
    down = np.diff(np.eye(rows), axis=0, append=np.eye(rows)[-1:]) @ image
    across = image @ np.diff(np.eye(columns), axis=0, append=np.eye(columns)[-1:]).T
    return cp.sum(cp.norm(cp.vstack([cp.vec(down, order="C"), cp.vec(across, order="C")]), axis=0))


def test_a_sum_of_norms_alone():
    b = np.linspace(0.3, 0.8, 36).reshape(6, 6)
    image = cp.Variable((6, 6))
    objective = cp.sum(cp.abs(image - b)) + 0.5 * variation(image)
    optimum = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    image.value = sp.solve(P(sp.L1().shift(b), sp.TotalVariation(0.5, b.shape))).x
    assert objective.value == pytest.approx(optimum, rel=1e-6)
    assert 0.3 - 1e-8 <= image.value.min() <= image.value.max() <= 0.8 + 1e-8


def test_the_origin_is_not_taken_for_a_small_answer():
    misfit = sp.GroupL1(1, [0, 0, 0]).shift([0.001, 0.002, 0.004]).compose([[1, 0], [0, 1], [1, 1]])
    assert_allclose(sp.solve(P(misfit, sp.GroupL1(0.1, [0, 0]))).x, [0.00133, 0.00231], atol=5e-6)


@pytest.mark.parametrize("x0", [[0, 0, 0], [-100, 200, -200]])
def test_a_start_that_saturates_a_loss_does_not_hide_a_contradiction(x0):
    rows = sp.Box([1, 2], [1, 2]).compose([[0, 2, 1]] * 2)
    assert quietly(sp.Logistic([1, -1, 1]), sp.GroupL1(1, [0, 0, 0]), rows, x0=x0).diagnosis == "infeasible"


def test_a_huge_cost_bars_a_route():
    result = sp.solve(P(sp.Constant([1, 2, 1e20]), sp.Box(1, 1).compose([[1, 1, 1]]), sp.Box(0)))
    assert_allclose(result.x, [1, 0, 0], atol=1e-12)


@pytest.mark.parametrize("offset", [0, 290, 1e6])
@pytest.mark.parametrize(
    "misfit",
    [
        lambda b: sp.Identity().shift(b),
        lambda b: sp.LeastSquares(np.eye(b.size), b.ravel()),
        lambda b: sp.Map(lambda x: x - b, lipschitz=1, rho=1, is_subdifferential=True),
    ],
    ids=["shift", "least squares", "map"],
)
def test_an_offset_in_an_image_buys_no_slack(rng, misfit, offset):
    noisy = np.kron(rng.random((3, 3)), np.ones((4, 4))) + 0.1 * rng.normal(size=(12, 12))
    image = cp.Variable((12, 12))
    objective = cp.sum_squares(image - noisy) / 2 + 0.1 * variation(image)
    optimum = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    result = sp.solve(P(misfit(noisy + offset), sp.TotalVariation(0.1, noisy.shape)), tol=1e-3)
    image.value = result.x.reshape(12, 12) - offset
    assert objective.value == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("size", [0, 1e6])
def test_a_loose_tolerance_does_not_make_an_unstable_system_stable(size):
    A, identity = np.array([[0, 1], [2, -1]]), np.eye(2)
    lyapunov = -np.kron(A.T, identity) - np.kron(identity, A.T)
    at_least_identity = sp.PSDCone().shift(identity)
    result = quietly(
        at_least_identity, at_least_identity.compose(lyapunov), tol=1e-3, x0=size * identity, max_iter=3000
    )
    assert not result.converged


def test_an_ill_conditioned_answer_is_refined_and_its_error_is_covered():
    D = 2001**2 * scipy.sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(2000, 2000), format="csc")
    truth = -spsolve(D, spsolve(D, np.ones(2000)))
    result = sp.solve(P(sp.Affine(D @ D, np.ones(2000)), sp.Box(-1)))
    assert np.abs(result.x - truth).max() <= result.error_estimate <= 1e-3 * np.abs(truth).max()


def test_a_pole_is_not_taken_for_an_endless_ray():
    result = quietly(sp.Map(lambda x: 1 / (1 - x) - 100, rho=0), sp.Box(0), x0=[0.5])
    assert result.diagnosis is None
    assert result.x == pytest.approx(0.99, abs=1e-3)


def test_the_duals_of_terms_that_were_merged_cancel():
    result = sp.solve(P(sp.Constant([0.1, 0.2]), sp.GroupL1(1, [0, 0]).shift([1, 2])))
    assert_allclose(result.duals, [[0.1, 0.2], [-0.1, -0.2]], atol=1e-9)


@pytest.mark.parametrize("weight", [0.02, 0.1, 1])
@pytest.mark.parametrize("x0", [None, np.full(4, 0.25)])
def test_a_status_agrees_with_its_figures(weight, x0):
    sums, marginals = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]], [0.7, 0.3, 0.4, 0.6]
    entropic = sp.Map(lambda x: np.array([0, 1, 1, 0]) + weight * np.log(x), rho=0)
    result = quietly(entropic, sp.Box(marginals, marginals).compose(sums), sp.Box(0), x0=x0)
    assert result.converged == (result.residual <= result.tol)


def test_a_large_answer_is_not_divergence():
    """x⁺ = 1.5x + u from x = 10, where no control of at most 1 can hold it."""
    steps = 50
    dynamics = np.hstack([np.eye(steps) - 1.5 * np.eye(steps, k=-1), -np.eye(steps)])
    start = 15 * np.eye(steps)[0]
    limit = np.r_[np.full(steps, np.inf), np.ones(steps)]
    x = sp.solve(P(2 * sp.Identity(), sp.Box(start, start).compose(dynamics), sp.Box(-limit, limit))).x
    assert x[steps] == -1
    assert x @ x == pytest.approx(4.6836e19, rel=1e-4)


def test_constraints_that_miss_by_rounding_say_by_how_much():
    sums = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))])
    marginals = np.r_[np.full(3, 1 / 3, np.float32), np.full(3, 1 / 3)]
    result = quietly(
        sp.Constant((1 - np.eye(3)).ravel()), sp.Box(marginals, marginals).compose(sums), sp.Box(0)
    )
    mismatch = (marginals[:3].sum() - marginals[3:].sum()) / marginals.sum()
    assert float(re.search(r"miss each other by (\S+)", result.message)[1]) == pytest.approx(
        mismatch, rel=0.5
    )


def test_a_noisy_function_gives_a_result_and_the_cause(rng):
    result = quietly(sp.Map(lambda x: x - 1 + 0.1 * rng.normal(size=x.shape), rho=0), x0=np.zeros(3))
    assert not result.converged
    assert "two different values at the same x" in result.message


# Seeds on which some rule of stopping has been wrong, besides a plain run of them.
HARD_SEEDS = [
    *(20, 38, 42, 131, 148, 156, 191, 202, 210, 260, 311, 329, 345, 365, 458, 508, 725, 733, 757, 865),
    *(1690, 2163, 2673, 2759, 3193, 3212, 3216, 3324, 3613, 4643, 5951, 6101, 6172, 6445, 7564, 8732),
    *(9970, 10621, 10824, 11924, 20555, 21661, 33852, 38149, 39347),
    *(30135, 30451, 30652, 30725, 40447, 44662, 62464, 72195, 73348, 76168, 85393, 87522),
]


@pytest.mark.parametrize("seed", [*range(10_000, 10_120), *HARD_SEEDS])
def test_no_verdict_on_a_random_sum_is_false(seed):
    case = random_sum(seed)
    with warnings.catch_warnings(action="ignore"):
        result = sp.solve(case.problem, x0=case.x0, max_iter=1100)
        assert case.verdict(result) in ("right", "unfinished")
    if result.converged:
        assert sp.residual(case.problem, result.x, result.duals) <= result.tol


def test_nearly_every_random_sum_gets_the_right_verdict():
    cases = map(random_sum, range(11_000, 11_060))
    with warnings.catch_warnings(action="ignore"):
        verdicts = {case.seed: case.verdict(sp.solve(case.problem, x0=case.x0)) for case in cases}
    others = {seed: verdict for seed, verdict in verdicts.items() if verdict != "right"}
    assert list(others.values()) in ([], ["unfinished"], ["unfinished"] * 2), others


def test_a_line_search_on_a_flat_tail_does_not_overflow():
    case = random_sum(35463)
    with warnings.catch_warnings(action="ignore"):
        assert case.verdict(sp.solve(case.problem, x0=case.x0)) in ("right", "unfinished")
