"""x is in single precision only if some of the user's data are."""

import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import splitting as sp

X = np.random.default_rng(0).normal(size=(6, 6))
LABELS = np.array([1, -1, -1, 1, 1, -1])


def bare(X):
    return LinearOperator(X.shape, matvec=X.dot, rmatvec=X.T.dot, dtype=X.dtype)


@pytest.mark.parametrize("wrap", [aslinearoperator, bare, lambda X: sp.Product(bare(X), bare(X).T)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-6), (np.float32, 1e-3)])
def test_a_linear_operator_gives_the_precision_and_the_answer_of_its_matrix(wrap, dtype, tolerance):
    K = wrap(X.astype(dtype))
    matrix = np.column_stack([K.matvec(unit) for unit in np.eye(6)])
    x = sp.solve(sp.MonotoneInclusion(sp.Logistic(LABELS).compose(K), sp.L1(0.1))).x
    gradient = -matrix.T @ (LABELS / (1 + np.exp(LABELS * (matrix @ x))))
    assert x.dtype == dtype
    np.testing.assert_allclose(
        x, np.sign(x - gradient) * np.maximum(abs(x - gradient) - 0.1, 0), atol=tolerance
    )


WITHOUT_DATA = {
    "labels": lambda: [sp.Logistic(LABELS), sp.Identity()],
    "hinge": lambda: [2 * sp.Hinge(LABELS) + sp.Identity()],
    "affine": lambda: [sp.Affine(bare(X @ X.T), 1.0), sp.Box(0)],
    "shifted": lambda: [sp.Identity().shift(1.0).compose(bare(X)), sp.L1(1)],
    "differences": lambda: [sp.L1(1).compose(pylops.FirstDerivative(6, kind="forward")), sp.Identity()],
    "block": lambda: [sp.Block([sp.Hinge(LABELS[:3]), sp.L1(1).compose(bare(X[:, :3]))])],
}


@pytest.mark.parametrize("name", WITHOUT_DATA)
def test_terms_that_hold_no_floats_follow_the_others_and_alone_give_double_precision(name):
    terms = WITHOUT_DATA[name]()
    single = np.ones(6, np.float32)
    assert sp.MonotoneInclusion(*terms).starting_point().dtype == np.float64
    assert sp.MonotoneInclusion(*terms).starting_point(single).dtype == np.float32
    assert sp.MonotoneInclusion(*terms, sp.Constant(single)).starting_point().dtype == np.float32


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_saddle_point_with_a_composed_term_keeps_the_precision_of_its_operators(dtype):
    K = bare(X.astype(dtype))
    assert sp.saddle_point(K, sp.L1(1).compose(K), sp.Box(-1, 1)).starting_point().dtype == dtype


def test_a_wrapped_double_matrix_widens_single_data_as_the_matrix_itself_does():
    for K in (X, aslinearoperator(X)):
        assert (
            sp.solve(sp.MonotoneInclusion(sp.LeastSquares(K, np.ones(6, np.float32)))).x.dtype == np.float64
        )
