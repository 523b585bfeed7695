"""The slacks of each kind of block on the central path, against the eigenvalues that define their cones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import bisect

import splitting as sp
from splitting.solvers.newton.blocks.base import Change
from splitting.solvers.newton.blocks.kinks import KinkSlacks
from splitting.solvers.newton.blocks.norms import Lengths
from splitting.solvers.newton.blocks.second_order import SecondOrder
from splitting.solvers.newton.blocks.semidefinite import Semidefinite, triangle

MU = 0.7
WEIGHTS = np.array([[0.05], [0.1], [0.2]])
BLOCKS = {
    "second order": SecondOrder((3, 4)),
    "norms": Lengths((3, 3), 10 * WEIGHTS),
    "semidefinite": Semidefinite(triangle(3), 0 * WEIGHTS),
    "log det": Semidefinite(triangle(3), WEIGHTS),
}
# A lower bound, an upper bound, and two absolute values.
KINKS = sp.Kink(np.zeros(4), np.array([-np.inf, 0, -1, -2]), np.array([0, np.inf, 1, 0.5]), np.zeros(4))
CONES = ["second order", "semidefinite", "log det"]


@pytest.fixture(params=[*BLOCKS, "kinks"])
def kind(request):
    return request.param


@pytest.fixture
def shape(kind):
    return (4,) if kind == "kinks" else BLOCKS[kind].shape


@pytest.fixture
def centred(kind, shape, rng):
    if kind != "kinks":
        return BLOCKS[kind].slacks(rng.normal(size=shape), 0.5, MU)
    slacks = KinkSlacks(KINKS)
    slacks.start(rng.normal(size=shape), 0.5, MU, None)
    return slacks


@pytest.fixture
def slacks(kind, centred, shape, rng):
    """Off the path, where a slack and its multiplier no longer share their eigenvectors."""
    change = newton_change(centred, MU, rng.normal(size=shape))
    centred.advance(change, min(step_by_bisection(kind, centred, change) / 3, 1))
    return centred


def state(kind, slacks):
    if kind == "kinks":
        return slacks.state
    return (slacks._S, slacks._Lam) if kind in ("semidefinite", "log det") else (slacks._s, slacks._lam)


def least_eigenvalue(points):
    if points.ndim == 2:
        return (points[:, 0] - np.linalg.norm(points[:, 1:], axis=1)).min()
    return (np.linalg.eigvalsh(points) if points.ndim == 3 else points).min()


def step_by_bisection(kind, slacks, change):
    def margin(step):
        return min(least_eigenvalue(x + step * dx) for x, dx in zip(state(kind, slacks), change, strict=True))

    return bisect(margin, 0, 1e6, xtol=1e-13)


def comply(frame, vectors):
    return frame.turn_back(frame.compliance * frame.turn(vectors))


def newton_change(slacks, mu, dy, predictor=None):
    """The change that goes with dy, when the products are aimed at μ."""
    if predictor is None:
        slacks.aim(0.0, None, 0.0)
        predictor = Change(*(0 * part for part in slacks.change(dy, dy)))
    remainder = slacks.aim(mu, predictor, 1.0)
    return slacks.change(comply(slacks.frame(), dy) + remainder, dy)


def test_the_first_slacks_are_inside_their_cones(kind, centred):
    assert min(map(least_eigenvalue, state(kind, centred))) > 0


@pytest.mark.parametrize("kind", CONES)
def test_the_first_products_of_a_cone_are_mu(centred):
    assert centred.complementarity() == pytest.approx(MU * centred.degree)


@pytest.mark.parametrize("kind", CONES)
def test_the_scaling_of_nesterov_and_todd_takes_the_multiplier_to_the_slack(kind, slacks, shape):
    y = np.empty(shape)
    slacks.put(y)
    s = state(kind, slacks)[0]
    assert_allclose(comply(slacks.frame(), -y), s if s.ndim == 2 else triangle(3).lines(s), atol=1e-10)


@pytest.mark.parametrize("kind", ["semidefinite"])
def test_the_compliance_of_a_matrix_is_the_congruence_by_a_geometric_mean(kind, slacks, shape, rng):
    def power(matrices, exponent):
        values, Q = np.linalg.eigh(matrices)
        return (Q * values[:, None] ** exponent) @ Q.mT

    S, Lam = state(kind, slacks)
    root = power(S, 0.5)
    W = root @ power(root @ Lam @ root, -0.5) @ root
    dy, lines = rng.normal(size=shape), triangle(3)
    assert_allclose(lines.matrices(comply(slacks.frame(), dy)), W @ lines.matrices(dy) @ W, atol=1e-10)


def test_the_step_to_the_boundary_is_that_of_bisection(kind, slacks, shape, rng):
    for size in (0.3, 1, 3, 10):
        change = newton_change(slacks, 0.0, size * rng.normal(size=shape))
        assert 1 / slacks.fastest_fall(change) == pytest.approx(step_by_bisection(kind, slacks, change))


@pytest.mark.parametrize("is_corrected", [False, True])
def test_a_newton_change_takes_the_linearised_products_to_their_target(
    kind, slacks, shape, is_corrected, rng
):
    predictor = newton_change(slacks, 0.0, rng.normal(size=shape)) if is_corrected else None
    ds, dlam = newton_change(slacks, 0.1, rng.normal(size=shape), predictor)
    s, lam = state(kind, slacks)
    target = 0.1 * slacks.degree + (3 * WEIGHTS.sum() if kind == "log det" else 0)
    second_order = np.vdot(*predictor) if is_corrected else 0
    assert np.vdot(s, lam) + np.vdot(ds, lam) + np.vdot(s, dlam) == pytest.approx(target - second_order)


@pytest.mark.parametrize("kind", ["second order", "norms", "semidefinite", "kinks"])
def test_the_complementarity_after_a_step_is_as_foretold(kind, slacks, shape, rng):
    change = newton_change(slacks, 0.1, rng.normal(size=shape))
    step = step_by_bisection(kind, slacks, change) / 2
    foretold = slacks.complementarity_after(change, step)
    slacks.advance(change, step)
    assert_allclose([foretold, slacks.complementarity()], np.vdot(*state(kind, slacks)))
