"""`Constraint`: its differences, its algebra, its errors, and what `verify` finds in it."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit, softmax

import splitting as sp


def ball(x):
    return np.sum(x**2) - 1


def nearest(target, *terms, **options):
    return sp.solve(sp.MonotoneInclusion(sp.Identity().shift(target), *terms), **options)


FUNCTIONS = {
    "quadratic": (lambda x: ball(x - 2), lambda x: 2 * (x - 2)),
    "exponential": (lambda x: 3.7 * (np.exp(x).sum() - 3), lambda x: 3.7 * np.exp(x)),
    "log-sum-exp": (lambda x: np.log(np.exp(x).sum()) - 1, softmax),
    "barrier": (lambda x: -np.log(1 - x).sum(), lambda x: 1 / (1 - x)),
    "undefined below zero": (lambda x: sum(math.sqrt(t) ** 6 + t for t in x) - 1, lambda x: 3 * x**2 + 1),
    "flat": (lambda x: np.sum(np.maximum(np.abs(x) - 1, 0) ** 2) - 1, np.zeros_like),
    "unlike rows": (lambda x: np.exp(x) * [1e-9, 1, 1e9], lambda x: np.diag(np.exp(x) * [1e-9, 1, 1e9])),
}
POINTS = {
    "usual": [0.3, 0.8, 0.05],
    "origin": [0, 0, 0],
    "dust": [0.5, 1e-14, 1e-40],
    "all dust": [1e-12, 1e-20, 1e-7],
    "near an edge": [0.5, 1 - 1e-3, 1 - 1e-4],
}


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-9] * 3, [1e9] * 3, [1e-8, 1e10, 1]], ids=str)
@pytest.mark.parametrize("point", POINTS)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_differences_have_eight_digits_in_any_units(name, point, units):
    g, derivative = FUNCTIONS[name]
    z = np.array(POINTS[point], float)
    found = sp.Constraint(lambda x: g(x / units)).inequalities().jacobian(z * units)
    assert_allclose(found * units, np.atleast_2d(derivative(z)), rtol=1e-8)


def test_differences_are_not_fooled_by_a_constant_that_cancels():
    g = sp.Constraint(lambda x: (x - 1) ** 2 - 1).inequalities()
    points = np.logspace(-20, -1, 300)
    assert_allclose([g.jacobian(x).item() for x in points[:, None]], 2 * (points - 1), rtol=1e-9)


def test_every_call_is_counted_and_a_jacobian_saves_most():
    calls = []

    def recorded(function):
        return lambda x: calls.append(x) or function(x)

    by_differences = nearest([3, 4], sp.Constraint(recorded(ball)))
    assert by_differences.evaluations == len(calls)
    calls.clear()
    given = nearest([3, 4], sp.Constraint(recorded(ball), recorded(lambda x: 2 * x)))
    assert given.evaluations == len(calls) < by_differences.evaluations / 2


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.coo_matrix, np.ndarray.tolist])
def test_a_jacobian_may_be_dense_or_sparse(form):
    result = nearest([3, 0.5], sp.Constraint(lambda x: x**2 - 1, lambda x: form(np.diag(2 * x))))
    assert_allclose(result.x, [1, 0.5], rtol=1e-6)
    assert_allclose(result.duals[1], [1, 0], rtol=1e-6)


@pytest.mark.parametrize("jacobian", [None, lambda X: 2 * X])
def test_x_may_be_a_matrix_and_g_may_change_it(jacobian):
    def g(X):
        X *= X
        return X[0].sum() + X[1].sum() - 1

    result = nearest([[1, 2], [2, 4]], sp.Constraint(g, jacobian))
    assert_allclose(result.x, [[0.2, 0.4], [0.4, 0.8]], rtol=1e-6)


def test_single_precision_is_kept():
    result = nearest(np.float32([3, 4]), sp.Constraint(ball))
    assert result.converged and result.x.dtype == np.float32
    assert_allclose(result.x, [0.6, 0.8], rtol=1e-4)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("jacobian", [None, lambda x: 2 * x])
def test_a_shift_a_composition_and_a_multiple_keep_the_multiplier_of_g(form, jacobian):
    # ‖2(x₁, x₂) − (2, 2)‖² ≤ 1 is the disc of radius ½ about (1, 1), where the slope of g is 4.
    K = form(np.array([[2.0, 0, 0], [0, 2, 0]]))
    result = nearest([4, 5, 7], 7 * sp.Constraint(ball, jacobian).shift([2, 2]).compose(K))
    assert_allclose(result.x, [1.3, 1.4, 7], rtol=1e-6)
    assert_allclose(result.duals[1], [4.5 / 4], rtol=1e-6)


def test_it_can_be_pickled():
    copy = pickle.loads(pickle.dumps(sp.Constraint(ball).shift([1, 1]).compose(np.eye(2))))
    assert_allclose(nearest([4, 5], copy).x, [1.6, 1.8], rtol=1e-6)


@pytest.mark.parametrize(
    "build",
    [
        lambda op: op + sp.Identity(),
        lambda op: sp.Box(0) + op,
        lambda op: op + op,
        lambda op: sp.Block([op, sp.L1()], [2, 2]),
        lambda op: op.inverse(),
    ],
)
def test_as_part_of_another_operator_it_is_refused_with_the_way_out(build):
    with pytest.raises(TypeError, match="term of its own"):
        build(sp.Constraint(ball))


@pytest.mark.parametrize(
    ("g", "jacobian", "message"),
    [
        (lambda x: np.nan, None, "NaN or infinite at the start, in component 0"),
        (lambda x: [0, -np.log(x[0])], None, "in component 1. Give an x0"),
        (lambda x: -math.log(x[0]), None, "give an x0 at which it is defined"),
        (lambda x: x + 1j, None, "complex"),
        (lambda x: None, None, "must be an array of numbers"),
        (lambda x: [], None, "no values"),
        (lambda x: x @ x <= 1, None, "return the number a − b"),
        (lambda x: np.append(x[x > 0], -1), None, "1 values at one x, and 2 at another"),
        (ball, lambda x: np.eye(2), r"shape \(2, 2\), but it must be \(1, 2\)"),
        (lambda x: [*x, 0], lambda x: np.ones((2, 3)), r"shape \(2, 3\), but it must be \(3, 2\)"),
        (ball, lambda x: 2j * x, "must be real"),
        (ball, lambda x: x * np.nan, "jacobian of .* is NaN at the start"),
    ],
)
def test_a_bad_return_is_named(g, jacobian, message):
    with pytest.raises(ValueError, match=message):
        nearest([3, 4], sp.Constraint(g, jacobian))


def test_bad_arguments_are_named():
    with pytest.raises(TypeError, match="takes a function"):
        sp.Constraint([1, 2])
    with pytest.raises(TypeError, match="jacobian must be a function"):
        sp.Constraint(ball, np.eye(2))
    with pytest.raises(ValueError, match="no negative multiple"):
        _ = -sp.Constraint(ball)


WEIGHTS = np.append(np.ones(39), -0.05)
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(40, 40))).Q


@pytest.mark.parametrize(
    ("g", "size", "component"),
    [
        (lambda x: [ball(x), x[0] * x[1]], 2, 1),
        (lambda x: [np.sqrt(np.abs(x).sum())], 3, 0),
        (lambda x: [math.log(x[0])], 1, 0),
        (lambda x: [WEIGHTS @ (TURN @ x) ** 2], 40, 0),  # one bad direction in forty
    ],
)
def test_verify_finds_a_chord_below_a_component_that_is_not_convex(g, size, component):
    report = sp.verify(sp.Constraint(g), size)
    x, y = report.pair
    assert f"component {component}" in str(report)
    assert g((x + y) / 2)[component] > (g(x)[component] + g(y)[component]) / 2


@pytest.mark.parametrize("jacobian", [lambda x: x, lambda x: 2 * x * [1, 1, 1.01], lambda x: 0 * x])
def test_verify_refutes_a_wrong_jacobian(jacobian):
    report = sp.verify(sp.Constraint(ball, jacobian), 3)
    assert [claim.name for claim in report.conditions if claim.verdict == "violated"] == [
        "the jacobian is the derivative of g"
    ]


@pytest.mark.parametrize(
    ("g", "jacobian"),
    [
        *FUNCTIONS.values(),
        (lambda x: (x.sum() + 1e9) - 1e9, np.ones_like),
        (lambda x: np.log(1 + np.exp(x)), lambda x: np.diag(expit(x))),
        (lambda x: np.float32(ball(x)), lambda x: np.float32(2 * x)),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_verify_is_not_misled_by_rounding_or_by_a_domain(g, jacobian, seed):
    if jacobian is np.zeros_like:  # which is right only where g is flat
        jacobian = None
    assert not sp.verify(sp.Constraint(g, jacobian), 3, seed=seed).refuted
