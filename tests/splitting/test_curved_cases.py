"""Problems with cones, norms, barriers and nonlinear constraints, each solved with defaults."""

import math
import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit, logsumexp

import splitting as sp


def solve(*terms, **options):
    with warnings.catch_warnings(action="ignore"):
        return sp.solve(sp.MonotoneInclusion(*terms), **options)


def lyapunov_terms(A):
    """P ⪰ I and −AᵀP − PA ⪰ I, on the flattened P; and the matrix of the second."""
    identity = np.eye(len(A))
    K = -np.kron(A.T, identity) - np.kron(identity, A.T)
    return sp.PSDCone().shift(identity), sp.PSDCone().shift(identity.ravel()).compose(K), K


def test_an_unstable_system_has_a_certificate_that_its_cones_confirm():
    *terms, K = lyapunov_terms(np.array([[0.0, 1], [2, -1]]))
    result = solve(*terms)
    assert result.diagnosis == "infeasible"
    assert result.iterations < 100
    first, second = result.certificate.reshape(2, 2, 2)
    assert np.abs(first.ravel() + K.T @ second.ravel()).max() < 1e-12
    assert max(np.linalg.eigvalsh(V + V.T).max() for V in (first, second)) < 1e-10
    assert np.trace(first + second) < -0.1


def disc(centre):
    return sp.SecondOrderCone().shift([-1, *centre]).compose(np.eye(3, 2, -1))


def test_disjoint_discs_are_infeasible():
    result = solve(sp.Constant([0, 1]), disc([0, 0]), disc([3, 4]))
    assert result.diagnosis == "infeasible"
    first, second = result.certificate.reshape(2, 3)
    np.testing.assert_allclose(first[1:], -second[1:], atol=1e-12)
    assert all(np.linalg.norm(v[1:]) <= -v[0] + 1e-12 for v in (first, second))
    assert first @ [-1, 0, 0] + second @ [-1, 3, 4] < 0


def test_discs_that_touch_or_overlap_get_no_diagnosis():
    assert solve(sp.Constant([0, 1]), disc([0, 0]), disc([2, 0])).diagnosis is None
    assert solve(sp.Constant([0, 1]), disc([0, 0]), disc([1.2, 0])).x == pytest.approx([0.6, -0.8])


def test_a_cost_that_falls_within_a_cone_is_unbounded():
    c = np.array([1.0, 2.0, 0.5])
    result = solve(sp.Constant(c), sp.SecondOrderCone().compose(np.diag([1e3, 1e3, 1e3])))
    assert result.diagnosis == "unbounded"
    ray = result.certificate
    assert c @ ray < 0 and np.linalg.norm(ray[1:]) <= ray[0] * (1 + 1e-9)


def test_a_barrier_with_nothing_to_hold_it_is_unbounded():
    assert solve(sp.LogDet(), sp.L1([[1, 1], [1, 0]])).diagnosis == "unbounded"
    assert solve(sp.LogDet(), sp.L1([[1, 1], [1, 1e-6]])).x == pytest.approx(np.diag([1, 1e6]))


def test_the_least_ellipse_is_found_off_centre():
    points = np.array([[500 + a, 200 + b, 1] for a in (-3, 3) for b in (-1, 1)], float)
    result = solve(sp.LogDet(), sp.Box(upper=1).compose([np.outer(q, q).ravel() for q in points]))
    assert result.converged
    assert np.linalg.slogdet(result.x.reshape(3, 3))[1] == pytest.approx(-math.log(243), abs=1e-4)


def sinkhorn(C, a, b, weight):
    f = np.zeros(len(a))
    for _ in range(100_000):
        g = np.log(b) - logsumexp(f[:, None] - C / weight, axis=0)
        previous, f = f, np.log(a) - logsumexp(g - C / weight, axis=1)
        if np.abs(f - previous).max() < 1e-11:
            return np.exp(f[:, None] + g - C / weight)
    raise AssertionError("Sinkhorn's iteration did not converge.")


def marginals(a, b):
    rows = sparse.kron(sparse.eye_array(len(a)), np.ones((1, len(b))))
    columns = sparse.kron(np.ones((1, len(a))), sparse.eye_array(len(b)))
    return sp.Box(np.append(a, b), np.append(a, b)).compose(sparse.vstack([rows, columns]))


def transport(size):
    if size == 2:
        return 1 - np.eye(2), np.array([0.7, 0.3]), np.array([0.4, 0.6])
    rng = np.random.default_rng(size)
    return rng.random((size, size)), *rng.dirichlet(np.full(size, 5), 2)


@pytest.mark.parametrize("by_map", [False, True])
@pytest.mark.parametrize(("size", "weight"), [(2, 0.02), (5, 0.1), (5, 0.01), (30, 0.01), (300, 0.01)])
def test_entropic_transport_agrees_with_sinkhorn(size, weight, by_map):
    C, a, b = transport(size)
    terms = sp.Constant(C), weight * sp.Entropy()
    if by_map:
        terms = sp.Map(lambda x: C + weight * np.log(x), rho=0), sp.Box(0)
    result = solve(*terms, marginals(a, b), x0=np.outer(a, b) if by_map else None)
    assert result.converged
    expected = sinkhorn(C, a, b, weight)
    np.testing.assert_allclose(result.x, expected, rtol=1e-5, atol=1e-9 * expected.max())


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("is_bounded", [False, True])
@pytest.mark.parametrize("power", [0.5, 1])
def test_a_budget_with_a_barrier_has_its_closed_form(power, is_bounded, seed):
    size = 3 + 10 * seed
    a = 10 ** np.random.default_rng(seed).uniform(-seed / 2, seed / 2, size)
    terms = [sp.Map(lambda x: -a / x**power, rho=0), sp.Box(1, 1).compose(np.ones((1, size)))]
    result = solve(*terms, *[sp.Box(0)] * is_bounded, x0=np.full(size, 10.0 ** (seed - 3)))
    assert result.converged
    np.testing.assert_allclose(result.x, a ** (1 / power) / np.sum(a ** (1 / power)), rtol=1e-6, atol=1e-12)


def test_a_robust_saddle_point_agrees_with_cvxpy(rng):
    m, n = 2000, 50
    X = rng.normal(size=(m, n))
    A = X * np.sign(X @ rng.normal(size=n) + 3 * rng.normal(size=m))[:, None]

    def gradients(w, p):
        return 0.01 * w - A.T @ (p * expit(-A @ w)), np.logaddexp(0, -A @ w)

    weights = [sp.Box(0, 2 / m), sp.Box(1, 1).compose(np.ones((1, m)))]
    problem = sp.saddle_point(gradients, None, weights, sizes=(n, m), rho=0)
    result = sp.solve(problem)
    assert result.converged

    w = cp.Variable(n)
    worst_half = cp.sum_largest(cp.logistic(-A @ w), m // 2) * 2 / m
    cp.Problem(cp.Minimize(worst_half + 0.005 * cp.sum_squares(w))).solve("CLARABEL")
    np.testing.assert_allclose(problem.split(result)[0], w.value, atol=1e-4)


@pytest.mark.parametrize("has_jacobian", [True, False])
def test_no_player_of_fifty_gains_by_leaving_the_equilibrium(has_jacobian, rng):
    """Firms share a cap on emissions that grow exponentially, and a cone that bounds a risk."""
    n = 50
    costs, rates = rng.uniform(1, 3, n), rng.uniform(0.5, 1.5, n)
    rivalry = rng.uniform(0, 0.1, (n, n)) * (1 - np.eye(n))
    risks = rng.normal(size=(8, n)) + 0.3
    cap = sp.Constraint(
        lambda x: np.exp(rates * x).sum() - 3 * n,
        (lambda x: rates * np.exp(rates * x)) if has_jacobian else None,
    )
    cone = sp.SecondOrderCone().shift(-5 * np.eye(9)[0]).compose(np.vstack([np.zeros(n), risks]))
    result = sp.solve(
        sp.variational_inequality(sp.Affine(2 * np.eye(n) + rivalry, costs - 12), sp.Box(0), cap, cone)
    )
    assert result.converged
    assert result.duals[1] > 0.01 and result.duals[2][0] < -0.01, "both shared constraints bind"

    x = result.x
    for i in range(n):
        others = np.where(np.arange(n) == i, 0, x)
        choices = np.append(np.linspace(0, 6, 3001), x[i] + np.linspace(-1e-3, 1e-3, 201))
        emissions = np.exp(rates * others).sum() - 1 + np.exp(rates[i] * choices)
        risk = np.linalg.norm(risks @ others + choices[:, None] * risks[:, i], axis=1)
        allowed = choices[(choices >= 0) & (emissions <= 3 * n + 1e-9) & (risk <= 5 + 1e-9)]
        slope = costs[i] - 12 + rivalry[i] @ others
        assert x[i] ** 2 + slope * x[i] <= (allowed**2 + slope * allowed).min() + 1e-6


@pytest.mark.parametrize("seed", range(16))
def test_nonlinear_constraints_in_raw_units_have_their_planted_answer(seed):
    """Ellipsoids, of which the first binds, under a cost that is linear or turns."""
    rng = np.random.default_rng(seed)
    n, p = rng.integers(2, 8), rng.integers(1, 4)
    units, row_units = 10 ** rng.uniform(-3, 3, n), 10 ** rng.uniform(-4, 4, p)
    A, b, z = rng.normal(size=(p, n + 1, n)), rng.normal(size=(p, n + 1)), rng.normal(size=n)
    levels = ((A @ z - b) ** 2).sum(axis=1) * np.where(np.arange(p) == 0, 1, 1.5)
    turn = rng.normal(size=(n, n)) * (seed % 2)
    M = turn - turn.T
    c = -A[0].T @ (A[0] @ z - b[0]) - M @ z

    def g(x):
        return row_units * (((A @ (x / units) - b) ** 2).sum(axis=1) - levels)

    def jacobian(x):
        return 2 * row_units[:, None] * np.einsum("kij,ki->kj", A, A @ (x / units) - b) / units

    field = sp.Affine(M / np.outer(units, units), c / units)
    result = solve(field, sp.Constraint(g, jacobian if seed % 4 < 2 else None))
    assert result.converged
    np.testing.assert_allclose(result.x / units, z, atol=1e-6)
    np.testing.assert_allclose(result.duals[1] * row_units, np.eye(p)[0] / 2, atol=1e-6)
