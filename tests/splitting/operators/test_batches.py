"""A block computes its alike parts together. Each test compares it with a loop over the parts."""

import pickle

import numpy as np
import pytest

import splitting as sp
from splitting.operators.algebra import in_units
from splitting.operators.rows import Kinks, SecondOrderCones, SemidefiniteCones
from splitting.stopping.judge import Judge

KINDS = [
    lambda rng: (sp.SecondOrderCone(), int(rng.choice([1, 3, 4]))),
    lambda rng: (sp.PSDCone(), [4, (3, 3), 9][rng.integers(3)]),
    lambda rng: (sp.LogDet(), int(rng.choice([1, 4]))),
    lambda rng: (sp.Box(-rng.random(), np.inf if rng.random() < 0.5 else 1), int(rng.integers(1, 3))),
    lambda rng: (sp.L1(rng.random(2)), 2),
    lambda rng: (sp.Hinge([1, -1], rng.random()), 2),
    lambda rng: (sp.GroupL1(0.5, [0, 0, 1]), 3),
    lambda rng: (RIDGE, 2),
]
RIDGE = sp.Identity()


def random_parts(rng, count, kinds=KINDS):
    """Operators of the kinds in any order, some of them shifted and some scaled, and their sizes."""
    parts, sizes = [], []
    for kind in rng.integers(len(kinds), size=count):
        op, size = kinds[kind](rng)
        if rng.random() < 0.5:
            op = op.shift(rng.normal(size=size) if rng.random() < 0.8 else 0.5)
        if rng.random() < 0.5:
            op = rng.uniform(0.5, 2) * op
        parts.append(op)
        sizes.append(size)
    return parts, sizes


def by_loop(function, block, parts, *arrays):
    pieces = zip(parts, *map(block.split, arrays), strict=True)
    return np.concatenate([function(*arguments) for arguments in pieces], axis=None)


@pytest.mark.parametrize("seed", range(3))
def test_the_resolvent_and_the_centre_are_those_of_the_parts(seed):
    rng = np.random.default_rng(seed)
    parts, sizes = random_parts(rng, 200)
    block = sp.Block(parts, sizes)
    x, b = rng.normal(size=(2, block.size))
    assert block.parts == tuple(parts)

    expected = b + by_loop(lambda op, piece: op.resolvent(piece, 3 * 0.7), block, parts, x - b)
    changed = 3 * block.shift(b)
    for same in (changed, pickle.loads(pickle.dumps(changed)), sp.Block(changed.parts, sizes)):
        np.testing.assert_allclose(same.resolvent(x, 0.7), expected, atol=1e-12)
    centres = by_loop(lambda op, piece: op.centre(piece), block, parts, x)
    np.testing.assert_allclose(block.centre(x), centres, atol=1e-12)


def test_each_part_takes_its_own_units():
    rng = np.random.default_rng(0)
    parts, sizes = random_parts(rng, 100, KINDS[:3])
    block = sp.Block(parts, sizes)
    wanted = 10 ** rng.uniform(-1, 1, block.size)
    units = block.admissible_units(wanted)
    np.testing.assert_array_equal(
        units, by_loop(lambda op, piece: op.admissible_units(piece.ravel()), block, parts, wanted)
    )
    x = rng.normal(size=block.size)
    expected = by_loop(lambda op, u, z: in_units(op, u.ravel()).resolvent(z, 2), block, parts, units, x)
    np.testing.assert_allclose(in_units(block, units).resolvent(x, 2), expected, atol=1e-10)
    assert in_units(block, wanted) is None


def test_kinks_and_steps_keep_the_order_of_the_coordinates():
    rng = np.random.default_rng(0)
    parts, sizes = random_parts(rng, 60, KINDS[3:6])
    block = sp.Block(parts, sizes)
    x, steps = rng.normal(size=block.size), rng.uniform(0.1, 2, block.size)
    point = by_loop(lambda op, piece, step: op.resolvent(piece, step), block, parts, x, steps)
    np.testing.assert_allclose(block.resolvent(x, steps), point, atol=1e-12)
    inside = point + 1e-9 * np.sign(-point)
    values = by_loop(lambda op, z: sum(kink.interval(z)[0] for kink in op.kinks()), block, parts, inside)
    np.testing.assert_allclose(sum(kink.interval(inside)[0] for kink in block.kinks()), values)


def test_plain_numbers_in_the_parts_do_not_widen_single_precision():
    block = sp.Block([sp.Box(0, 0.1), sp.SecondOrderCone().shift(0.5), sp.L1(0.3)] * 2, [1, 3, 2] * 2)
    assert block.dtype is None
    assert block.shift(1.0).resolvent(np.ones(12, np.float32), 1.0).dtype == np.float32


def test_a_matrix_that_is_not_finite_spoils_only_itself():
    point = sp.Block([sp.PSDCone()] * 2, [4, 4]).resolvent([np.nan, 0, 0, 1, 1, 2, 2, 1], 1)
    assert np.isnan(point[:4]).all()
    np.testing.assert_allclose(point[4:], 1.5)


@pytest.mark.parametrize("order", [5, 30])
def test_graded_matrices_keep_their_small_eigenvalues_beside_others(order):
    # At so long a step, the resolvent of −step·S is S⁻¹ to rounding.
    rng = np.random.default_rng(0)
    C = np.corrcoef(rng.normal(size=(order, 3 * order)))
    d = 10 ** rng.uniform(-4, 4, order)
    scales = np.array([np.outer(d, d), np.ones_like(C), np.outer(d[::-1], d[::-1])])
    block = sp.Block([sp.LogDet()] * 3, [C.shape] * 3)
    found = block.resolvent(-1e40 * C * scales, 1e40) * scales
    np.testing.assert_allclose(found, [np.linalg.inv(C)] * 3, atol=1e-8)


def test_a_users_subclass_of_a_cone_is_called_as_written():
    class Mirrored(sp.SecondOrderCone):
        def resolvent(self, x, step):
            return -super().resolvent(-x, step)

    point = sp.Block([Mirrored(), Mirrored(), sp.SecondOrderCone()], [2] * 3).resolvent([0, 2] * 3, 1)
    np.testing.assert_allclose(point, [-1, 1, -1, 1, 1, 1])


def test_a_piece_that_is_not_square_is_named():
    with pytest.raises(ValueError, match=r"square matrix or its flattening, but x has shape \(2, 8\)"):
        sp.Block([sp.PSDCone()] * 2, [(2, 8)] * 2).resolvent(np.ones(32), 1)


def test_thousands_of_parts_are_a_few_blocks_of_rows_and_a_short_name():
    parts = [sp.SecondOrderCone(), sp.Box(0), 2 * sp.LogDet(), sp.Box(0, 0)] * 1250
    b = np.arange(1250 * 9.0)
    block = sp.Block(parts, [3, 1, 4, 1] * 1250).shift(b)
    cones, boxes, barriers = block.row_blocks(block.size)
    lines = np.arange(block.size).reshape(-1, 9)
    assert (type(cones), type(boxes), type(barriers)) == (SecondOrderCones, Kinks, SemidefiniteCones)
    np.testing.assert_array_equal(cones.picks, lines[:, :3])
    np.testing.assert_array_equal(boxes.picks, lines[:, [3, 8]].ravel())
    np.testing.assert_array_equal(barriers.offset, b[lines[:, 4:8]])
    assert barriers.has_barrier and np.all(barriers.weight == 2)
    assert repr(block).startswith("Block([1250 × SecondOrderCone().shift(…), 2500 × Box(")


def test_a_solve_decomposes_all_its_small_matrices_at_once(monkeypatch):
    counts = []
    eigh = np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda M: counts.append(len(M)) or eigh(M))
    S = np.random.default_rng(0).normal(size=(500, 2, 2))
    S += S.swapaxes(1, 2)
    problem = sp.MonotoneInclusion(sp.Block([sp.PSDCone()] * 500, [4] * 500), sp.Identity().shift(S.ravel()))
    result = sp.solve(problem, sp.DouglasRachford(), finish=False)
    values, vectors = eigh(S)
    nearest = np.einsum("kij,kj,klj->kil", vectors, np.maximum(values, 0), vectors)
    np.testing.assert_allclose(result.x, nearest.ravel(), atol=1e-6)
    assert set(counts) == {500}


@pytest.mark.parametrize("error", [0, 1e-9, 1e-5, 1e-2])
@pytest.mark.parametrize("seed", range(6))
def test_the_judge_takes_each_part_as_if_it_stood_alone(seed, error):
    """A block of one part joins no other, so a block of such blocks is judged by a loop."""
    rng = np.random.default_rng(seed)
    parts, sizes = random_parts(rng, 40, KINDS[:-1])
    joined = sp.Block(parts, sizes)
    apart = sp.Block([sp.Block([op], [size]) for op, size in zip(parts, sizes, strict=True)])
    # Each part has a length and a force of its own size.
    scales = np.repeat(10 ** rng.uniform(-3, 3, len(parts)), [np.prod(size) for size in sizes])
    target = scales * rng.normal(size=joined.size)
    z = joined.resolvent(target, 1)
    K = rng.normal(size=(joined.size, 9)) * scales[:, None]
    x = rng.normal(size=9)
    b, cost = K @ x - z, sp.Constant(K.T @ (z - target))
    x, y = (exact * (1 + error * rng.normal(size=exact.size)) for exact in (x, target - z))

    with np.errstate(all="ignore"):
        found, expected = (
            Judge([cost, block.shift(b).compose(K)], x).verdict(x, [None, y]) for block in (joined, apart)
        )
    assert len(found.rows) < len(expected.rows)
    assert found.residual == pytest.approx(expected.residual, rel=1e-3, abs=1e-12)
    assert found.doubt == pytest.approx(expected.doubt, rel=1e-3, abs=1e-12)
    np.testing.assert_allclose(found.scales, expected.scales, rtol=1e-9)
