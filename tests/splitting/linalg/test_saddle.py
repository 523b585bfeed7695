"""Each factorisation of [J + diagonal, Kᵀ; K, −compliance], against NumPy's solve of the whole matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from splitting.linalg.bipartite import BipartiteFactoriser, Bipartition
from splitting.linalg.dense import DenseFactoriser
from splitting.linalg.matrices import to_dense
from splitting.linalg.saddle import cheapest_backend
from splitting.linalg.shifted import SingularSystem
from splitting.linalg.sparse import SparseFactoriser


def assert_solves(factoriser, J, K, diagonal, compliance, rng, tolerance=1e-9):
    solve = factoriser.factorise(K, diagonal, compliance)
    matrix = np.block([[to_dense(J) + np.diag(diagonal), to_dense(K).T], [to_dense(K), -np.diag(compliance)]])
    rights = rng.normal(size=(2, len(matrix)))
    for right, expected in zip(rights, np.linalg.solve(matrix, rights.T).T, strict=True):
        assert_allclose(solve(right), expected, rtol=0, atol=tolerance * np.abs(expected).max())


def banded(n, skew=0):
    return sparse.diags_array([-1.0 - skew, 2.5, -1.0 + skew], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def sparse_rows(m, n, rng):
    return sparse.csr_array(np.eye(m, n) + rng.normal(size=(m, n)) * (rng.random((m, n)) < 2 / n))


def spread(rng, size, decades):
    return 10 ** rng.uniform(-decades, decades, size)


@pytest.mark.parametrize("are_soft", [False, True])
@pytest.mark.parametrize(("m", "n"), [(0, 5), (4, 9), (60, 100), (200, 80)])
def test_dense_factors_take_compliances_of_every_size(m, n, are_soft, rng):
    J, K = banded(n, skew=1).toarray(), rng.normal(size=(m, n))
    factoriser = DenseFactoriser(J, np.full(m, are_soft))
    for decades in (1, 10):
        compliance = spread(rng, m, decades)
        compliance[n // 2 :] += 1  # more rigid rows than variables would leave y undetermined
        assert_solves(factoriser, J, K, spread(rng, n, 1), compliance, rng)


def test_dense_factors_take_exact_equations_and_negative_compliances(rng):
    J, K = banded(100).toarray(), rng.normal(size=(60, 100))
    compliance = np.repeat([0.0, -1e3, 1, 1e100], 15)
    assert_solves(DenseFactoriser(J, np.zeros(60, bool)), J, K, np.zeros(100), compliance, rng)


@pytest.mark.parametrize("may_regularise", [False, True])
@pytest.mark.parametrize("skew", [0, 1])
def test_sparse_factors_follow_a_diagonal_that_changes(skew, may_regularise, rng):
    J, K = banded(80, skew), sparse_rows(40, 80, rng)
    factoriser = SparseFactoriser(J, K, may_regularise=may_regularise)
    for decades in (0, 4, 8):
        assert_solves(factoriser, J, K, spread(rng, 80, decades), spread(rng, 40, decades), rng)


@pytest.mark.parametrize("skew", [0, 1])
def test_sparse_factors_follow_rows_that_change_within_their_pattern(skew, rng):
    J, K = banded(80, skew), sparse_rows(40, 80, rng)
    factoriser = SparseFactoriser(J, K, may_regularise=True)
    for _ in range(3):
        K = sparse.csr_array((rng.normal(size=K.nnz), K.indices, K.indptr), K.shape)
        assert_solves(factoriser, J, K, spread(rng, 80, 1), spread(rng, 40, 1), rng)


@pytest.mark.parametrize("may_regularise", [False, True])
@pytest.mark.parametrize("pivot", [0, 1e-18])
@pytest.mark.parametrize("is_first", [True, False])
def test_sparse_factors_survive_pivots_that_vanish(is_first, pivot, may_regularise, rng):
    J, K = sparse.csr_array((60, 60)), banded(60, skew=0.5)
    factoriser = SparseFactoriser(J, K, may_regularise=may_regularise)
    if not is_first:
        factoriser.factorise(K, np.ones(60), np.ones(60))
    assert_solves(factoriser, J, K, np.full(60, float(pivot)), np.full(60, float(pivot)), rng, 1e-7)


def test_sparse_factors_report_a_singular_matrix():
    K = sparse.csr_array(np.ones((2, 3)))
    with pytest.raises(SingularSystem):
        SparseFactoriser(sparse.csr_array((3, 3)), K).factorise(K, np.zeros(3), np.zeros(2))(np.arange(5.0))


def game(first, second, rng):
    """The Jacobian of a matrix game with a little curvature, and the rows of its two simplices."""
    A = rng.normal(size=(first, second))
    J = np.block([[np.zeros((first, first)), A], [-A.T, np.zeros((second, second))]])
    J += np.diag(np.arange(len(J)) % 2.0)
    return J, np.repeat(np.eye(2), [first, second], axis=1)


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("sizes", [(120, 20), (20, 120)])
def test_bipartite_factors_eliminate_the_larger_player_but_for_its_small_pivots(sizes, storage, rng):
    J, K = map(storage, game(*sizes, rng))
    parts = Bipartition.of(J, K)
    assert parts.loose == (slice(0, 120) if sizes[0] == 120 else slice(20, 140))
    factoriser = BipartiteFactoriser(J, K, parts)
    diagonal = spread(rng, 140, 2)
    assert_solves(factoriser, J, K, diagonal, np.ones(2), rng)
    diagonal[::10] = 1e-14
    assert_solves(factoriser, J, K, diagonal, np.full(2, 1e-12), rng)


def test_a_coupling_within_one_player_is_not_bipartite(rng):
    J, K = game(120, 20, rng)
    J[3, 4] = 1
    assert Bipartition.of(J, K) is None


@pytest.mark.parametrize("kind", [DenseFactoriser, SparseFactoriser, BipartiteFactoriser])
def test_the_cheapest_backend_suits_the_pattern(kind, rng):
    J, K = {
        DenseFactoriser: (np.eye(150) + rng.random((150, 150)), rng.normal(size=(50, 150))),
        SparseFactoriser: (banded(400), banded(400)[::2]),
        BipartiteFactoriser: game(120, 20, rng),
    }[kind]
    m, n = K.shape
    factoriser = cheapest_backend(J, K, np.zeros(m, bool), enough=0).make()
    assert type(factoriser) is kind
    assert_solves(factoriser, J, K, np.ones(n), np.ones(m), rng)
