"""Each kind of block of rows, against the catalogue's resolvents and against differences."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitting as sp
from splitting.linalg.shifted import SingularSystem
from splitting.solvers.newton.blocks.norms import Lengths
from splitting.solvers.newton.blocks.resolvents import Resolvents
from splitting.solvers.newton.blocks.second_order import SecondOrder
from splitting.solvers.newton.blocks.semidefinite import Semidefinite, triangle
from splitting.solvers.newton.formulation import Formulation

LINES = 12
WEIGHTS = np.linspace(0.5, 3, LINES)[:, None]


def own(op, weight, shape):
    return Resolvents(op, (math.prod(shape),), weight, np.ones(shape))


# Each block, and the operator on each of its lines.
KINDS = {
    "second order": (SecondOrder((LINES, 4)), [sp.SecondOrderCone()] * LINES),
    "second order in the plane": (SecondOrder((LINES, 2)), [sp.SecondOrderCone()] * LINES),
    "norms": (Lengths((LINES, 3), WEIGHTS), [sp.GroupL1(weight, [0] * 3) for weight in WEIGHTS.flat]),
    "semidefinite": (Semidefinite(triangle(3), 0 * WEIGHTS), [sp.PSDCone()] * LINES),
    "log det": (Semidefinite(triangle(3), WEIGHTS), [weight * sp.LogDet() for weight in WEIGHTS.flat]),
    "log": (Semidefinite(triangle(1), WEIGHTS), [weight * sp.LogDet() for weight in WEIGHTS.flat]),
    "separable resolvent": (own(sp.L1(), 0.7, (LINES, 1)), [sp.L1(0.7)] * LINES),
    "curved separable resolvent": (own(sp.Entropy(), 2.0, (LINES, 1)), [2 * sp.Entropy()] * LINES),
    "resolvent": (own(sp.GroupL1(1, [0] * 5), 0.7, (1, 5)), [sp.GroupL1(0.7, [0] * 5)]),
}


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def block(kind):
    return KINDS[kind][0]


@pytest.fixture
def w(block, rng):
    """Lines inside a cone, inside its polar, and outside both."""
    w = rng.normal(size=block.shape)
    centre = np.eye(block.shape[1])[0]
    if isinstance(block, Semidefinite):
        centre = as_line(np.eye(block.triangle.order))
    w[1:2] += 9 * centre
    w[2:3] -= 9 * centre
    return w


@pytest.fixture
def steps(block, rng):
    return rng.uniform(0.3, 2, (block.shape[0], 1))


def as_line(matrix):
    rows, columns = np.triu_indices(len(matrix))
    return matrix[rows, columns] * np.where(rows == columns, 1, math.sqrt(2))


def as_matrix(line):
    order = math.isqrt(2 * len(line))
    upper = np.zeros((order, order))
    upper[np.triu_indices(order)] = line / as_line(np.ones((order, order)))
    return upper + np.triu(upper, 1).T


def test_a_split_is_the_resolvent_of_the_catalogues_operator(kind, block, w, steps):
    z, y = block.split(w, steps)
    assert_allclose(z + steps * y, w, atol=1e-12)
    for op, line, point, step in zip(KINDS[kind][1], w, z, steps.flat, strict=True):
        if isinstance(block, Semidefinite):
            line, point = as_matrix(line), as_matrix(point)
        assert_allclose(point, op.resolvent(line, step), atol=1e-12)


def test_a_tangent_gives_the_derivative_of_the_resolvent(block, w, steps, rng):
    # Δz = C·Δy and Δz + step·Δy = Δw.
    frame = block.tangent(w, steps)
    dw = rng.normal(size=w.shape)
    dz = frame.turn_back(frame.compliance / (frame.compliance + steps) * frame.turn(dw))
    ahead, behind = (block.split(w + h * dw, steps)[0] for h in (1e-6, -1e-6))
    assert_allclose(dz, (ahead - behind) / 2e-6, atol=1e-5)


@pytest.mark.parametrize("source", ["tangent", "tangent at zero", "even"])
def test_a_frame_is_orthonormal_and_turns_back(block, w, steps, source):
    frame = block.even_frame(2.0) if source == "even" else block.tangent(w * (source == "tangent"), steps)
    identity = np.eye(block.shape[1])
    Q = np.stack([frame.turn(np.tile(unit, (len(w), 1))) for unit in identity], axis=2)
    assert_allclose(Q.mT @ Q - identity, 0, atol=1e-12)
    assert_allclose(frame.turn_back(frame.turn(w)), w, atol=1e-12)
    assert frame.compliance.shape == block.shape
    assert (frame.compliance == 2).all() if source == "even" else (frame.compliance >= 0).all()


@pytest.mark.parametrize("order", [3, 20])
def test_sparse_matrices_are_turned_as_full_ones_are(order, rng):
    block = Semidefinite(triangle(order), np.zeros((3, 1)))
    frame = block.tangent(rng.normal(size=block.shape), 1.0)
    vectors = np.zeros((30, block.shape[1]))
    for count, vector in enumerate(vectors, start=1):
        vector[rng.integers(len(vector), size=count)] = rng.normal(size=count)
    lines = rng.integers(3, size=30)
    turned = frame.turn_segments(block.prepared(vectors, lines))
    assert_allclose(turned, frame.turn(vectors, lines), atol=1e-12)


def assert_on_graph(block, z, y):
    assert_allclose(block.split(z + y, 1.0), (z, y), rtol=1e-9, atol=1e-9)


def test_a_block_in_other_units_has_the_same_graph(block, w, steps, rng):
    factors = block.admissible_factors(10 ** rng.uniform(-1, 1, block.shape))
    z, y = block.split(w, steps)
    assert_on_graph(block.in_units(factors), factors * z, y / factors)


def test_a_rescaled_block_has_the_stretched_graph(block, w, steps):
    z, y = block.split(w, steps)
    assert_on_graph(block.rescaled(weight=3.0, reach=0.2), z / 0.2, 3 * y)


@pytest.mark.parametrize("kind", ["second order", "norms", "log det"])
def test_joined_blocks_split_as_each_does_alone(block, w):
    other = block.rescaled(2.0, 1.0)
    together = block.joined([other]).split(np.vstack([w, -w]), 0.5)
    assert_allclose(together, np.hstack([block.split(w, 0.5), other.split(-w, 0.5)]), atol=1e-12)


def test_a_resolvent_that_breaks_down_ends_the_step():
    def resolvent(x, step):
        raise FloatingPointError

    with pytest.raises(SingularSystem):
        own(sp.Resolvent(resolvent), 1.0, (1, 2)).split(np.ones((1, 2)), 1.0)


@pytest.mark.parametrize(
    "op", [sp.L1(0.8), sp.Box(0.2), sp.Box(upper=-0.1), sp.Box(1, 1), sp.L1().shift([0.4] * 20)], ids=repr
)
def test_rows_with_kinks_split_as_the_catalogues_operator_does(op, rng):
    program = Formulation(sp.Identity(), [sp.Dual(op)], np.zeros(20)).program
    x = rng.normal(size=20)
    _, y = program.split(program.K.image(x) - program.kinks.location, 0.6)
    assert_allclose(x - 0.6 * program.K.pull_back(y), op.resolvent(x, 0.6), atol=1e-12)
