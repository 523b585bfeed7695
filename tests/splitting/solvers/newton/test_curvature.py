"""The poles of a map and the derivatives of constraints, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import splitting as sp
from splitting.linalg.matrices import to_dense
from splitting.solvers.newton.formulation import Formulation
from splitting.solvers.newton.lagrangian import Lagrangian
from splitting.solvers.newton.poles import Poles

FREE = np.full(4, np.inf)


def poles_of(F, x, lower=-FREE, upper=FREE):
    with np.errstate(all="ignore"):
        return Poles.of(F, np.array(x, float), lower, upper)


def test_poles_are_found_at_zero_and_at_the_nearest_bound():
    def F(x):
        return np.array([np.log(x[0]), x[1], 1 / (3 - x[2]), np.log(x[3] - 1)])

    lower, upper = np.array([-np.inf, 0, 0, 1]), np.array([np.inf, 1, 3, np.inf])
    poles = poles_of(F, [1, 0.2, 2.5, 2], lower, upper)
    assert_array_equal(poles.coordinates, [0, 2, 3])
    assert_array_equal(poles.edges, [0, 3, 1])


@pytest.mark.parametrize("F", [np.exp, lambda x: x / np.linalg.norm(x), lambda x: x - 1 / x.sum()])
def test_no_coordinate_has_a_pole_that_it_cannot_reach_alone(F):
    assert poles_of(F, [1, 2, 3, 4]) is None


POLES = Poles(np.array([0, 2]), np.array([0.0, 3]))
X = np.array([1.0, 5, 2.5])


@pytest.mark.parametrize("length", [1, 10])
def test_a_long_step_nears_a_pole_from_either_side_without_passing_it(length):
    moved, _ = POLES.moved(X, length * np.array([-1.0, -1, 1]))
    assert_allclose(moved, [np.exp(-length), 5 - length, 3 - np.exp(-2 * length) / 2], rtol=1e-14)


def test_no_step_is_long_enough_to_reach_a_pole_at_zero():
    assert POLES.moved(X, np.array([-1e300, 0, 0]))[0][0] > 0


def test_the_tangent_of_a_bent_step_is_its_derivative():
    dx = np.array([-2.0, 1, 0.7])
    ahead, behind = (POLES.moved(X, length * dx)[0] for length in (1 + 1e-6, 1 - 1e-6))
    assert_allclose(POLES.moved(X, dx)[1], (ahead - behind) / 2e-6, rtol=1e-7)


def test_a_bent_step_does_not_depend_on_the_units():
    dx, units = np.array([-2.0, 1, 0.7]), np.array([10, 0.1, 4])
    assert_allclose(units * POLES.in_units(units).moved(X / units, dx / units), POLES.moved(X, dx))


Q = np.array([[2.0, 1, 0], [1, 3, -1], [0, -1, 1]])
A = np.array([0.5, -1, 0.3])
POINT = np.array([0.4, -0.7, 1.1])


def constraints(has_jacobian):
    """Two inequalities in one term, and one in another."""
    functions = [
        (lambda x: [x @ Q @ x / 2 - 1, np.exp(A @ x) - 2], lambda x: np.array([Q @ x, np.exp(A @ x) * A])),
        (lambda x: np.sum(x**4) - 1, lambda x: 4 * x**3),
    ]
    return [sp.Constraint(g, jacobian if has_jacobian else None) for g, jacobian in functions]


def hessian(lam):
    return lam[0] * Q + lam[1] * np.exp(A @ POINT) * np.outer(A, A) + lam[2] * np.diag(12 * POINT**2)


@pytest.mark.parametrize("has_jacobian", [True, False])
@pytest.mark.parametrize("lam", [[1, 2, 0.5], [0, 1, 0], [1, -2, -1], [0, 0, 0]], ids=str)
def test_the_curvature_is_that_of_the_constraints_with_positive_multipliers(lam, has_jacobian):
    lagrangian = Lagrangian([term.inequalities() for term in constraints(has_jacobian)], POINT)
    curvature = to_dense(lagrangian.curvature(POINT, np.array(lam, float), np.full(3, 1e-8), np.ones(3)))
    assert_allclose(curvature, hessian(np.maximum(lam, 0)), atol=1e-6 if has_jacobian else 1e-3)


@pytest.mark.parametrize("has_jacobian", [True, False])
def test_a_program_with_constraints_has_the_map_and_the_jacobian_of_its_lagrangian(has_jacobian):
    program = Formulation(sp.Identity(), [sp.Dual(term) for term in constraints(has_jacobian)], POINT).program
    x, lam = POINT, np.array([1, 2, 0.5])
    g = np.array([x @ Q @ x / 2 - 1, np.exp(A @ x) - 2, np.sum(x**4) - 1])
    G = np.array([Q @ x, np.exp(A @ x) * A, 4 * x**3])
    assert_allclose(program.value(np.append(x, lam)), np.append(x + lam @ G, -g), atol=1e-8)
    expected = np.block([[np.eye(3) + hessian(lam), G.T], [-G, np.zeros((3, 3))]])
    assert_allclose(to_dense(program.jacobian(np.append(x, lam))), expected, atol=1e-3)
