from itertools import islice, pairwise

import numpy as np
import pytest

import splitting as sp
from tests.problems import QUARTER_TURN, opaque
from tests.reference import soft

M, c = np.array([[1.5, 2.0], [-2.0, 1.0]]), np.array([-3.0, 1.0])
PROBLEM = sp.MonotoneInclusion(sp.L1(0.5) - sp.Identity(), sp.Affine(M, c))
STEPS = [0.1, 0.18, 0.05, 0.15]


@pytest.mark.parametrize("step", [STEPS, np.array(STEPS), lambda k: STEPS[min(k, 3)]])
def test_varying_steps_reflect_with_the_previous_one_under_negative_rho(step):
    x = previous = np.array([1.0, -2.0])
    for k, current in enumerate(islice(sp.iterate(PROBLEM, sp.FRBS(step), x0=x), 8)):
        eta, before = STEPS[min(k, 3)], STEPS[min(max(k - 1, 0), 3)]
        v = x - eta * (M @ x + c) - before * M @ (x - previous)
        previous, x = x, soft(v / (1 - eta), 0.5 * eta / (1 - eta))
        np.testing.assert_allclose(current.x, x, atol=1e-14)


def test_a_sequence_is_checked_beforehand_and_a_function_as_it_is_used():
    assert sp.check(PROBLEM, sp.FRBS(STEPS)).ok
    with pytest.raises(sp.ConditionError, match=r"step = 0\.3"):
        sp.solve(PROBLEM, sp.FRBS([0.1, 0.3]))
    late = sp.FRBS(lambda k: 0.3 if k == 5 else 0.1)
    assert {c.verdict for c in sp.check(PROBLEM, late).conditions} == {"holds", "unknown"}
    with pytest.raises(sp.ConditionError, match=r"step\(5\) = 0.3"):
        sp.solve(PROBLEM, late)
    assert sp.solve(PROBLEM, late, force=True).converged


def test_the_step_must_leave_the_resolvent_defined():
    problem = sp.MonotoneInclusion(sp.L1(1) - 4 * sp.Identity(), opaque(np.eye(1), lipschitz=1, rho=1))
    assert sp.check(problem, sp.FRBS()).step_range == (0, 0.25)
    with pytest.raises(sp.ConditionError, match="ρ = -4"):
        sp.solve(problem, sp.FRBS(0.3), x0=[1])


def test_theorem_1_fails_without_a_monotone_sum():
    problem = sp.MonotoneInclusion(-sp.Identity(), 0.5 * sp.Identity())
    with pytest.warns(sp.UnprovenWarning, match="A \\+ B is monotone"):
        *_, last = islice(sp.iterate(problem, sp.FRBS(0.2), x0=[1.0]), 200)
    assert last.x == pytest.approx(1.8e9, rel=0.03)
    with pytest.warns(sp.UnprovenWarning), pytest.warns(sp.ConvergenceWarning):
        assert sp.solve(problem, sp.FRBS(0.2), x0=[1.0]).status == "diverged"


def test_a_third_cocoercive_term_is_not_reflected():
    turn, pull = opaque(QUARTER_TURN, lipschitz=1, rho=0), opaque(4 * np.eye(2), c, cocoercivity=0.25)
    problem = sp.MonotoneInclusion(pull, sp.Box(-9, 9), turn)
    assert sp.check(problem, sp.FRBS()).step_range == pytest.approx((0, 2 / (4 + 4)))
    expected = np.linalg.solve(QUARTER_TURN + 4 * np.eye(2), -c)
    np.testing.assert_allclose(sp.solve(problem, sp.FRBS(0.24), x0=[0, 0]).x, expected, atol=1e-7)


def test_cocoercivity_buys_no_longer_step_with_two_terms():
    assert not sp.check(sp.MonotoneInclusion(sp.L1(1), sp.Identity()), sp.FRBS(0.6)).ok


def test_each_step_of_the_line_search_meets_its_condition():
    def B(x):
        return x**3 + QUARTER_TURN @ x - 8

    run = list(islice(sp.iterate(sp.MonotoneInclusion(sp.Map(B, rho=0)), sp.FRBS(), x0=[30, -9]), 80))
    for old, new in pairwise(run):
        assert new.step * np.linalg.norm(B(new.x) - B(old.x)) < np.linalg.norm(new.x - old.x) / 2


def test_each_iteration_evaluates_the_operator_once():
    calls = []
    counted = sp.Map(lambda x: calls.append(1) or M @ x + c, lipschitz=3, rho=1)
    result = sp.solve(sp.MonotoneInclusion(sp.L1(0.5), counted), sp.FRBS(), x0=[1, 1])
    assert len(calls) <= result.iterations + 6 + result.iterations // 16  # the rest measure the scale


STRONG = sp.Affine([[2, 1], [-1, 2]], [1, 1])
WEAK = sp.Affine([[-0.5, 1], [-1, -0.5]], [1, 1])


@pytest.mark.parametrize(
    ("terms", "step", "extension"),
    [
        ((sp.MC(1, 1), STRONG), "linesearch", "ρ < 0 and a line search"),
        ((sp.MC(1, 1), sp.Map(lambda x: 2 * x + x**3, rho=2)), None, "ρ < 0 and a line search"),
        ((sp.MC(1, 1), STRONG, sp.Map(np.tanh, cocoercivity=1)), None, "ρ < 0 and three terms"),
        ((sp.Resolvent(lambda x, step: x / (1 + step), rho=1), WEAK), None, "need not be monotone"),
    ],
)
def test_a_case_beyond_the_published_theorems_is_said_to_be_our_own(terms, step, extension):
    problem = sp.MonotoneInclusion(*terms)
    for report in (sp.check(problem, sp.FRBS(step)), sp.solve(problem, sp.FRBS(step), x0=[1, 1]).report):
        assert report.ok
        assert "our own" in report.theorem and extension in report.theorem
        assert "Theorem 1" not in report.theorem


@pytest.mark.parametrize(
    ("A", "step", "source"), [(sp.MC(1, 1), 0.1, "Theorem 1"), (sp.L1(1), "linesearch", "Malitsky and Tam")]
)
def test_a_published_case_cites_its_source_even_for_a_solver_that_was_used_before(A, step, source):
    used = sp.check(sp.MonotoneInclusion(sp.L1(1), WEAK), sp.FRBS(step)).solver
    theorem = sp.check(sp.MonotoneInclusion(A, STRONG), used).theorem
    assert source in theorem and "our own" not in theorem
