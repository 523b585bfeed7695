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
