"""A term's blocks of rows describe the term: Newton's method, which sees only them, finds its resolvent."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitting as sp

N = 9
SIGNS = np.resize([1.0, -1, -1], N)
TERMS = {
    "l1": sp.L1(np.linspace(0, 1, N)),
    "box": sp.Box(-0.5, np.where(SIGNS > 0, np.inf, 0.3)),
    "hinge": sp.Hinge(SIGNS),
    "huber": sp.Huber(0.5),
    "logistic": sp.Logistic(SIGNS),
    "entropy": sp.Entropy(),
    "groups": sp.GroupL1([0.5, 3, 0, 1], [0, 1, 0, 2, 1, 1, 3, 0, 2]),
    "second order": sp.SecondOrderCone(),
    "semidefinite": sp.PSDCone(),
    "log det": sp.LogDet(),
    "own": sp.Resolvent(lambda x, _: x / max(1, np.linalg.norm(x))),
}


@pytest.fixture(params=TERMS)
def term(request):
    return TERMS[request.param]


def by_newton(z, *terms):
    result = sp.solve(sp.MonotoneInclusion(sp.Identity().shift(z), *terms), sp.ProximalNewton())
    assert result.converged
    assert isinstance(result.solver, sp.ProximalNewton), "a first-order method would hide wrong rows"
    return result.x


def test_the_rows_of_a_term(term, rng):
    z = rng.normal(size=N)
    assert_allclose(by_newton(z, term), term.resolvent(z, 1.0), atol=1e-6)


def test_the_rows_of_a_scaled_and_shifted_term(term, rng):
    z, b = rng.normal(size=(2, N))
    assert_allclose(by_newton(z, 2.5 * term.shift(b)), b + term.resolvent(z - b, 2.5), atol=1e-6)


def test_the_rows_of_a_composed_term(term, rng):
    # K·Kᵀ = 4·Id, so the resolvent has a closed form.
    K = 2 * np.linalg.qr(rng.normal(size=(N + 3, N)))[0].T
    z, b, c = rng.normal(size=N + 3), rng.normal(size=N), rng.normal(size=N + 3)
    image = K @ (z - c) - b
    expected = z + K.T @ (term.resolvent(image, 4 * 0.3) - image) / 4
    assert_allclose(by_newton(z, 0.3 * term.shift(b).compose(K).shift(c)), expected, atol=1e-6)


def test_the_rows_of_a_term_in_a_sum(term, rng):
    z, c = rng.normal(size=(2, N))
    total = term + 0.5 * sp.Identity() + sp.Constant(c)
    assert_allclose(by_newton(z, total), term.resolvent((z - c) / 1.5, 1 / 1.5), atol=1e-6)


def test_the_rows_of_a_term_twice_in_a_block(term, rng):
    z, b = rng.normal(size=(2, 3, N))
    block = sp.Block([term, sp.L1(0.4), 3 * term], [N] * 3).shift(b.ravel())
    parts = zip((term, sp.L1(0.4), term), z - b, (1.0, 1.0, 3.0), strict=True)
    expected = b + [op.resolvent(point, step) for op, point, step in parts]
    assert_allclose(by_newton(z.ravel(), block), expected.ravel(), atol=1e-6)


def test_the_rows_of_a_sum_of_two_set_valued_terms(rng):
    # The resolvent of the sparse group lasso is that of one norm after that of the other.
    z, groups = rng.normal(size=N), sp.GroupL1(0.6, np.arange(N) // 3)
    expected = groups.resolvent(sp.L1(0.3).resolvent(z, 1.0), 1.0)
    assert_allclose(by_newton(z, sp.L1(0.3) + groups), expected, atol=1e-6)


def test_the_rows_of_a_scaled_and_shifted_total_variation(rng):
    z, b = rng.normal(size=(2, 3, 4))
    x = cp.Variable((3, 4))
    down, across = (np.diff(np.eye(n), axis=0, append=np.eye(n)[-1:]) for n in (3, 4))
    gradients = cp.vstack([cp.vec(part, order="C") for part in (down @ (x - b), (x - b) @ across.T)])
    objective = cp.sum_squares(x - z) / 2 + 0.6 * cp.sum(cp.norm(gradients, axis=0))
    cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    assert_allclose(by_newton(z, 2 * sp.TotalVariation(0.3, (3, 4)).shift(b)), x.value, atol=1e-4)
