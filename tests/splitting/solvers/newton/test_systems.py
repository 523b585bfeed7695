"""The system of a Newton step, against the whole saddle-point matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import splitting as sp
from splitting.linalg import saddle
from splitting.linalg.shifted import SingularSystem
from splitting.linalg.sparse import SparseFactoriser
from splitting.solvers.newton import systems
from splitting.solvers.newton.formulation import Formulation

N = 140
# The parts of a term, their sizes, and how many rows border the matrix. None means that no row is turned.
TERMS = {
    "kinks": ([sp.Box(0), sp.L1()], [8, 8], None),
    "separable": ([sp.Entropy(), sp.LogDet()], [8, 1], None),
    "narrow cones": ([sp.SecondOrderCone(), sp.Box(0), sp.SecondOrderCone()], [4, 3, 4], 0),
    "narrow norms": ([sp.GroupL1(1, np.arange(12) // 3)], [12], 0),
    "matrices": ([sp.PSDCone(), sp.LogDet(), sp.PSDCone()], [9, 9, 16], 0),
    "resolvent": ([sp.Resolvent(lambda x, _: x / max(1, np.linalg.norm(x)))], [6], 0),
    "wide cones": ([sp.SecondOrderCone()] * 2, [30, 30], 4),
    "wide norms": ([sp.GroupL1(1, np.arange(60) // 30)], [60], 2),
    "everything": (
        [sp.SecondOrderCone(), sp.PSDCone(), sp.Box(0), sp.GroupL1(1, [0] * 26), sp.SecondOrderCone()],
        [30, 9, 5, 26, 3],
        3,
    ),
}


def program_of(name, rng):
    parts, sizes, _ = TERMS[name]
    K = rng.normal(size=(sum(sizes), N)) * (rng.random((sum(sizes), N)) < 0.04)
    K[np.arange(len(K)), np.arange(len(K))] = 1
    terms = sp.Block(parts, sizes).compose(sparse.csr_array(K)), sp.Box(-1, 1)
    return Formulation(sp.Identity(), [sp.Dual(term) for term in terms], np.zeros(N)).program


def frames_of(program, rng):
    frames = []
    for block, _ in program.blocks:
        z = rng.normal(size=block.shape)
        frames.append(block.slacks(z, 0.5, 1.0).frame() if block.has_barrier else block.tangent(z, 1.0))
    return frames


def naive_solution(program, J, rho, compliance, frames, right):
    C = np.diag(compliance)
    for (_, places), frame in zip(program.blocks, frames, strict=True):
        for row in places.flat:
            C[places, row] += frame.turn_back(frame.compliance * frame.turn(1.0 * (places == row)))
    K = program.K.matrix().toarray()
    return np.linalg.solve(np.block([[J + rho * np.eye(N), K.T], [K, -C]]), right)


def assert_solves(system, program, J, rng):
    compliance = program.line_sizes(10 ** rng.uniform(-2, 2, program.K.count))
    frames = frames_of(program, rng)
    # An inactive direction would swamp the others in the naive matrix.
    for frame in frames:
        np.minimum(frame.compliance, 1e6, out=frame.compliance)
    right = rng.normal(size=N + program.K.count)
    system.factorise(0.1, compliance, frames)
    found = np.concatenate(system.solve(right[:N], right[N:]))
    assert_allclose(found, naive_solution(program, J, 0.1, compliance, frames, right), atol=1e-7)


def dense_backend(J, program):
    return saddle.dense_backend(J, np.zeros((program.turned_rows or program.K.general).shape[0], bool))


def sparse_backend(J, program):
    turned = program.turned_rows
    K = program.K.general if turned is None else turned.pattern
    return saddle.Backend(0, False, lambda: SparseFactoriser(J, K, may_regularise=turned is not None))


@pytest.mark.parametrize("backend", [systems.backend, dense_backend, sparse_backend])
@pytest.mark.parametrize("skew", [0, 1])
@pytest.mark.parametrize("name", TERMS)
def test_a_step_solves_the_whole_system_as_the_frames_change(name, skew, backend, monkeypatch, rng):
    program = program_of(name, rng)
    turned = program.turned_rows
    assert (turned and turned.shape[0] - program.K.general_count) == TERMS[name][2]
    J = sparse.diags_array([-1.0 - skew, 2.5, -1.0 + skew], offsets=[-1, 0, 1], shape=(N, N), format="csr")
    monkeypatch.setattr(systems, "backend", backend)
    system = systems.NewtonSystem(J, program)
    for _ in range(2):
        assert_solves(system, program, J.toarray(), rng)


def test_a_relinearised_system_has_the_new_jacobian(rng):
    rows = sp.Box(0).compose(sparse.csr_array(np.diff(np.eye(N), axis=0)))
    program = Formulation(sp.Map(np.exp, rho=0), [sp.Dual(rows)], np.zeros(N)).program
    system = systems.NewtonSystem(sparse.eye_array(N, format="csr"), program)
    for J in (np.diag(rng.uniform(1, 2, N)), 2 * np.eye(N) + np.eye(N, k=1), 3 * np.eye(N)):
        system = system.relinearised(sparse.csr_array(J))
        assert_solves(system, program, J, rng)


def test_a_singular_system_is_reported():
    program = Formulation(sp.Constant([1, 1]), [], np.zeros(2)).program
    system = systems.NewtonSystem(program.H, program)
    system.factorise(0.0, np.zeros(0))
    with pytest.raises(SingularSystem):
        system.solve(np.ones(2), np.zeros(0))
