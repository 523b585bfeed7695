"""The judge of random sums must be able to fail, and what is planted must be so."""

from types import SimpleNamespace

import numpy as np
import pytest

import splitting as sp
from tests.sums import random_sum
from tests.sums.reference import minimise

pytestmark = pytest.mark.filterwarnings("ignore::splitting.UnprovenWarning")


def claim(x=None, duals=(), diagnosis=None, certificate=None):
    return SimpleNamespace(
        converged=not diagnosis, x=x, duals=duals, diagnosis=diagnosis, certificate=certificate
    )


@pytest.mark.parametrize("seed", [1, 5, 7, 10, 13])
def test_a_spoilt_answer_is_rejected(seed):
    case = random_sum(seed)
    result = sp.solve(case.problem, x0=case.x0)
    assert case.verdict(result) == "right"

    noise = np.random.default_rng(0).normal(size=result.x.size)
    assert (
        case.verdict(claim(result.x.ravel() + 0.1 * case.frame.units * noise, result.duals))
        == "false converged"
    )
    # Stretched duals still cancel, so only their membership of the terms can give them away.
    assert case.verdict(claim(result.x, [1.01 * dual for dual in result.duals])) == "wrong dual"
    assert case.verdict(claim(result.x, [0 * result.duals[0], *result.duals[1:]])) == "wrong dual"
    assert case.verdict(claim(diagnosis="infeasible")) == "false diagnosis"
    assert case.verdict(claim(diagnosis="unbounded", certificate=noise)) == "false diagnosis"


def test_cvxpy_confirms_what_is_planted():
    cases = [case for case in map(random_sum, range(100)) if case.planted]
    assert {case.planted for case in cases} == {"infeasible", "unbounded"}
    assert all(minimise(case.terms, "CLARABEL").status == case.planted for case in cases)
