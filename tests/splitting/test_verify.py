import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import splitting as sp
from tests.problems import QUARTER_TURN, opaque
from tests.reference import soft


@pytest.mark.parametrize(
    "op",
    [
        sp.Map(np.tanh, cocoercivity=1),
        sp.Map(np.log, rho=0),
        sp.Map(lambda x: 1e-9 * x + 1, lipschitz=1e-9, rho=1e-9),
        sp.Resolvent(soft),
        sp.MC(1, 2),
        sp.L1(1).yosida(0.1).compose(np.arange(6.0).reshape(3, 2)),
        sp.Affine(QUARTER_TURN.astype(np.float32), [1e6, 0]),
    ],
    ids=repr,
)
def test_true_claims_survive_but_are_not_proved(op):
    report = sp.verify(op, 2)
    assert not report.refuted
    assert {c.verdict for c in report.conditions} == {"unknown"}


@pytest.mark.parametrize("n", [50, 1000])
def test_one_bad_direction_among_many_is_found(n):
    d = np.full(n, 0.5)
    for entry, constants in ((1.1, {"lipschitz": 1}), (-0.1, {"rho": 0})):
        d[7] = entry
        x, y = sp.verify(sp.Map(lambda x: d * x, **constants), n).pair
        change = d * (x - y)
        assert np.linalg.norm(change) > np.linalg.norm(x - y) if entry > 1 else change @ (x - y) < 0


@pytest.mark.parametrize(
    "op",
    [
        opaque(QUARTER_TURN, cocoercivity=0.1),
        sp.Affine(3 * np.eye(2), lipschitz=2),
        sp.Resolvent(lambda x, step: soft(x, 1.0)),
        sp.Resolvent(lambda x, step: np.where(np.abs(x) > np.sqrt(2 * step), x, 0)),
        sp.Resolvent(soft, rho=0.5),
    ],
)
def test_false_claims_are_refuted(op):
    assert sp.verify(op, 2).refuted


def test_a_wrong_adjoint_is_found_alone_or_inside_an_operator(rng):
    K = rng.normal(size=(3, 3))
    wrong, right = (LinearOperator((3, 3), matvec=K.dot, rmatvec=back.dot) for back in (K, K.T))
    assert not sp.verify(right).refuted
    for op in (wrong, sp.L1(1).compose(wrong), sp.LeastSquares(wrong, np.ones(3))):
        assert any("adjoint" in c.name and c.verdict == "violated" for c in sp.verify(op, 3).conditions)


def dense_matrix(rng, n, skew):
    """Its symmetric part has the eigenvalues 0 to 2, evenly spaced, in random directions."""
    Q, _ = np.linalg.qr(rng.normal(size=(n, n)))
    S = rng.normal(size=(n, n)) / np.sqrt(n)
    return (Q * np.linspace(0, 2, n)) @ Q.T + skew * (S - S.T)


@pytest.mark.parametrize("skew", [0, 1, 1000])
def test_a_slightly_nonmonotone_map_of_many_coordinates_is_refuted_whatever_its_skew_part(rng, skew):
    M = dense_matrix(rng, 1000, skew) - 0.13 * np.eye(1000)
    x, y = sp.verify(sp.Map(M.dot, rho=0), 1000, samples=20).pair
    assert (x - y) @ M @ (x - y) / np.sum((x - y) ** 2) == pytest.approx(-0.13, abs=1e-4)


@pytest.mark.parametrize("skew", [0, 1, 100])
@pytest.mark.parametrize(("error", "verdict"), [(0, "unknown"), (1e-3, "violated")])
def test_exact_constants_survive_the_search_and_slightly_better_ones_do_not(rng, skew, error, verdict):
    M = dense_matrix(rng, 300, skew) + np.eye(300)
    inverse = np.linalg.inv(M)
    constants = {
        "lipschitz": (1 - error) * np.linalg.norm(M, 2),
        "rho": 1 + error,
        "cocoercivity": (1 + error) * np.linalg.eigvalsh(inverse + inverse.T)[0] / 2,
    }
    for name, value in constants.items():
        report = sp.verify(sp.Map(M.dot, **{name: value}), 300, samples=20)
        assert [c.verdict for c in report.conditions if c.name.startswith(name)] == [verdict]
        assert report.refuted == (verdict == "violated")


@pytest.mark.parametrize(("least", "is_refuted"), [(0, False), (-0.01, True)])
def test_a_map_too_large_for_its_jacobian_is_searched_too(least, is_refuted):
    d = np.linspace(least, 2, 5000)
    op = sp.Map(lambda x: d * x + 0.01 * (np.roll(x, 1) - np.roll(x, -1)), rho=0)
    assert sp.verify(op, 5000, samples=20).refuted == is_refuted


@pytest.mark.parametrize("dtype", [np.float32, complex])
@pytest.mark.parametrize(("least", "is_refuted"), [(0, False), (-0.13, True)])
def test_the_search_works_in_single_precision_and_on_maps_that_are_not_holomorphic(dtype, least, is_refuted):
    d = np.linspace(least, 2, 300)
    op = sp.Map(lambda x: d * x.real + (x - x.real), rho=0)
    assert sp.verify(op, 300, dtype=dtype, samples=20).refuted == is_refuted


@pytest.mark.parametrize(("rho", "is_refuted"), [(1, False), (1.1, True)])
def test_an_operator_known_only_by_its_resolvent_is_searched(rho, is_refuted):
    d = np.linspace(1, 3, 300)
    op = sp.Resolvent(lambda x, step: x / (1 + step * d), rho=rho)
    assert sp.verify(op, 300, samples=20).refuted == is_refuted


@pytest.mark.parametrize("n", [30, 300])
def test_rounding_is_not_taken_for_a_counterexample_where_the_value_cancels(rng, n):
    K, solution = rng.normal(size=(n // 3, n)), 1e6 * rng.normal(size=n)
    M = K.T @ K
    assert sp.verify(sp.Map(lambda x: M @ x - M @ solution, rho=0), around=solution)
    assert not sp.verify(sp.Map(lambda x: M @ x - M @ solution, rho=0.1), around=solution)
