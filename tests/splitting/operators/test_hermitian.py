"""Cones on complex data, against closed forms and cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

import splitting as sp
from splitting.operators.real import OnStacked
from splitting.operators.rows import Kinks, Norms, SecondOrderCones, SemidefiniteCones

H = np.array([[2, 1j], [-1j, 2]])


def solve(*terms, real=False, **options):
    return sp.solve(sp.MonotoneInclusion(*terms, real=real), **options)


def normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def hermitian(rng, *shape):
    M = normal(rng, *shape, shape[-1])
    return M + M.conj().swapaxes(-1, -2)


@pytest.mark.parametrize(
    ("op", "point"), [(sp.PSDCone(), H), (sp.SecondOrderCone(), np.array([2, 1j, 1 - 1j]))], ids=repr
)
def test_a_complex_point_of_a_cone_is_its_own_nearest(op, point):
    result = solve(sp.Identity().shift(point), op)
    assert result.converged
    np.testing.assert_allclose(result.x, point, atol=1e-7)


def test_log_det_and_a_hermitian_covariance_give_its_inverse():
    result = solve(sp.LogDet(), sp.Constant(H))
    assert result.converged
    np.testing.assert_allclose(result.x, np.linalg.inv(H), atol=1e-7)


def test_a_real_x_can_still_be_asked_for():
    result = solve(sp.Identity().shift(H), sp.PSDCone(), real=True)
    np.testing.assert_allclose(result.x, 2 * np.eye(2), atol=1e-7)


def test_the_head_of_a_second_order_cone_is_real():
    cone = sp.SecondOrderCone()
    np.testing.assert_allclose(cone.resolvent([7j, 3j, 4], 1), [2.5, 1.5j, 2])
    np.testing.assert_allclose(cone.resolvent([6 + 7j, 3j, 4], 1), [6, 3j, 4])


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_the_projection_is_exactly_hermitian_and_is_the_nearest(dtype):
    G = normal(np.random.default_rng(0), 4, 4)
    X = cp.Variable((4, 4), hermitian=True)
    cp.Problem(cp.Minimize(cp.sum_squares(X - G)), [X >> 0]).solve("CLARABEL")
    point = sp.PSDCone().resolvent(G.astype(dtype), 1)
    assert point.dtype == dtype
    np.testing.assert_array_equal(point, point.conj().T)
    np.testing.assert_allclose(point, X.value, atol=1e-3)


@pytest.mark.parametrize("real", [False, True])
def test_a_hermitian_inequality_finds_the_greatest_eigenvalue(real):
    G = hermitian(np.random.default_rng(0), 4)
    result = solve(
        sp.Constant([1.0]), sp.PSDCone().shift(G.ravel()).compose(np.eye(4).reshape(-1, 1)), real=real
    )
    assert result.converged and np.isrealobj(result.x) == real
    assert result.x[0] == pytest.approx(np.linalg.eigvalsh(G)[-1], rel=1e-6)


@pytest.mark.parametrize("decades", [0, 4])
def test_a_real_x_under_a_block_of_complex_cones_in_mixed_units(decades):
    rng = np.random.default_rng(0)
    F, A, c = hermitian(rng, 2, 4, 3), normal(rng, 2, 2, 4), rng.normal(size=4)
    v = cp.Variable(4)
    constraints = [np.eye(3) + sum(v[k] * each[k] for k in range(4)) >> 0 for each in F]
    constraints += [cp.norm(cp.hstack([a.real @ v, a.imag @ v])) <= 0.3 for a in A]
    least = cp.Problem(cp.Minimize(c @ v), constraints).solve("CLARABEL")

    sizes = [9, 3, 9, 3]
    K = np.vstack(
        [rows for each, a in zip(F, A, strict=True) for rows in (each.reshape(4, 9).T, np.zeros(4), a)]
    )
    b = -np.tile([*np.eye(3).ravel(), 0.3, 0, 0], 2)
    units = np.repeat(10 ** rng.uniform(-decades, decades, 4), sizes)
    cones = sp.Block([sp.PSDCone(), sp.SecondOrderCone()] * 2, sizes)
    result = solve(
        sp.Constant(c), cones.shift(units * b).compose(units[:, None] * K), real=True, max_iter=3000
    )
    assert result.converged and c @ result.x == pytest.approx(least, rel=1e-6)


def test_log_det_of_a_hermitian_pencil_in_a_real_x():
    """det [[1, ix], [−ix, 1]] = 1 − x², so the slope 2x/(1 − x²) is 4/3 at ½."""
    barrier = sp.LogDet().shift(-np.eye(2).ravel()).compose([[0], [1j], [-1j], [0]])
    result = solve(barrier, sp.Constant([-4 / 3]), real=True)
    assert result.converged and result.x[0] == pytest.approx(0.5, rel=1e-6)


@pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
def test_a_hermitian_barrier_with_no_minimiser_does_not_converge():
    K = np.array([[1, 0], [0, 1j], [0, -1j], [1, 0]])
    assert not solve(
        sp.LogDet().compose(K), sp.Constant([0, 1e-9]), real=True, tol=1e-2, max_iter=500
    ).converged


def nearest_by_cvxpy(blocks, x):
    """The resolvent at step 1 of the sum of some blocks of rows, read as their docstrings define them."""
    v = cp.Variable(x.size)
    cost, constraints = cp.sum_squares(v - x) / 2, []
    for block in blocks:
        image = v if block.K is None else block.K.assemble() @ v
        offsets = np.broadcast_to(block.offset, block.picks.shape)
        weights = np.broadcast_to(block.weight, len(block.picks))
        for picks, offset, weight in zip(block.picks, offsets, weights, strict=True):
            z = image[picks] - offset
            match block:
                case Norms():
                    cost += weight * cp.norm(z)
                case SecondOrderCones():
                    constraints.append(cp.SOC(z[0], z[1:]))
                case Kinks(kinks=[(0, least, most, 0)]) if -least == most == np.inf:
                    constraints.append(z == 0)
                case SemidefiniteCones():
                    Z = cp.Variable((round(z.size**0.5),) * 2, PSD=True)
                    constraints.append(cp.vec(Z, order="C") == z)
                    cost -= weight * cp.log_det(Z) if block.has_barrier else 0
                case _:
                    raise AssertionError(block)
    cp.Problem(cp.Minimize(cost), constraints).solve("CLARABEL")
    return v.value


PARTS = [
    sp.PSDCone(),
    3 * sp.LogDet(),
    sp.SecondOrderCone(),
    sp.L1([1, 0, 2, 1]),
    sp.GroupL1(0.5, [0, 1, 0, 0]),
]


@pytest.mark.parametrize("op", [*PARTS, sp.Block(PARTS * 2, [4] * 10)], ids=repr)
def test_the_real_rows_of_a_complex_term_have_its_resolvent(op):
    rng = np.random.default_rng(0)
    size = op.size or 4
    z, b = normal(rng, 2, size)
    shifted = 2 * op.shift(b)
    blocks = OnStacked(shifted, size).row_blocks(2 * size)
    real, imaginary = nearest_by_cvxpy(blocks, np.concatenate([z.real, z.imag])).reshape(2, -1)
    np.testing.assert_allclose(real + 1j * imaginary, shifted.resolvent(z, 1), atol=1e-3)
