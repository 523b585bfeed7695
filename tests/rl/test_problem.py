"""The inclusion and Algorithm 1, against a direct transcription of the equations."""

from itertools import islice

import numpy as np
import pytest
from scipy import sparse

import rl
import splitting as sp
from tests.reference import Equations, chain_data, soft

SHAPES = {"wide": (30, 25), "square": (60, 10), "tall": (200, 3)}


def verdicts(report):
    return {c.name: c.verdict for c in report.conditions}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("q", [0, 5, 10**6])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_the_operator_is_that_of_the_equations(rng, shape, q, form):
    phi, phi_next, reward = chain_data(0, *SHAPES[shape])
    done, w = rng.random(len(reward)) < 0.2, 3 * rng.normal(size=phi.shape[1])
    _, T = rl.pmc_lstd(form(phi), form(phi_next), reward, 0.9, 0.5, q, ridge=0.3, terminated=done).terms
    equations = Equations.of(phi, phi_next * ~done[:, None], reward, 0.9, 0.5, q, ridge=0.3)
    np.testing.assert_allclose(T(w), equations.T(w), atol=1e-8)
    assert T.lipschitz == pytest.approx(np.linalg.norm(equations.A, 2) + 0.5 / equations.tau)
    symmetric = (equations.A + equations.A.T) / 2 - 0.5 / equations.tau * equations.P
    assert T.rho == pytest.approx(np.linalg.eigvalsh(symmetric)[0])


@pytest.mark.parametrize("q", [0, 7, 30])
@pytest.mark.parametrize("steps", [[0.2], [0.1, 0.24, 0.05, 0.2]])
def test_frbs_takes_the_iterates_of_the_corrected_algorithm_1(q, steps):
    data = chain_data(1, 30, 25)
    equations = Equations.of(*data, 0.9, 0.5, q)
    alpha = 1 / (np.linalg.norm(equations.A, 2) + 0.5 / equations.tau)
    w = np.zeros(len(equations.b))
    u = alpha * equations.T(w) + w
    for k in range(40):
        eta, before = steps[min(k, len(steps) - 1)], steps[min(max(k - 1, 0), len(steps) - 1)]
        previous, u = u, alpha * equations.T(w) + w
        w = soft((w - eta * u - before * (u - previous)) / (1 - eta), eta * alpha * 0.5 / (1 - eta))
    with pytest.warns(sp.UnprovenWarning):
        *_, last = islice(sp.iterate(rl.pmc_lstd(*data, 0.9, 0.5, q, recast=True), sp.FRBS(steps)), 40)
    np.testing.assert_allclose(last.x, w, atol=1e-11)
    with pytest.warns(sp.ConvergenceWarning):
        model = rl.PMCLSTD(0.9, 0.5, q, solver=sp.FRBS(steps), max_iter=40).fit(*data)
    assert model.result_.history[-1] == pytest.approx(last.residual)
    assert model.result_.report.step_range == pytest.approx((0, 0.25))


@pytest.mark.parametrize("start", [0, -1.2, -1.3])
def test_proposition_2_fails_although_its_three_conditions_hold(start):
    problem = rl.pmc_lstd([[1]], [[2]], [1], gamma=0.9, mu=0.5, q=1, tau=0.5, recast=True)
    found = verdicts(sp.check(problem, sp.FRBS()))
    assert [found[name] for name in ("(C-1)", "(C-2)", "(C-3)", "A + B is monotone")] == ["holds"] * 3 + [
        "unknown"
    ]
    with pytest.warns(sp.UnprovenWarning):
        assert sp.solve(problem, sp.FRBS(), x0=[-1.25]).iterations == 1
    with pytest.warns(sp.UnprovenWarning), pytest.warns(sp.ConvergenceWarning):
        assert sp.solve(problem, sp.FRBS(), x0=[start]).status == "diverged"


def test_the_threshold_carries_the_step():
    problem = rl.pmc_lstd([[1]], [[0]], [3], gamma=0.9, mu=1, tau=np.inf, recast=True, alpha=1)
    assert sp.solve(problem, sp.FRBS(0.2)).x == pytest.approx(2)
    assert soft(0.2 * 3 / 0.8, 1 / 0.8) == 0  # the printed threshold never leaves zero


@pytest.mark.parametrize("recast", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_guarantee_holds_without_a_discount(shape, recast):
    assert sp.check(rl.pmc_lstd(*chain_data(0, *SHAPES[shape]), 0.0, 0.5, 9, recast=recast), sp.FRBS()).ok


@pytest.mark.parametrize(("recast", "name"), [(False, "A + B is monotone"), (True, "T is monotone")])
def test_the_report_names_the_ridge_that_buys_the_guarantee(recast, name):
    def report(ridge):
        return sp.check(
            rl.pmc_lstd(*chain_data(0, 30, 25), 0.9, 0.5, 9, ridge=ridge, recast=recast), sp.FRBS()
        )

    advice = next(c.advice for c in report(0).conditions if c.name == name)
    ridge = next(float(word) for word in advice.replace("·", " ").split() if word[0].isdigit())
    assert report(ridge).ok
    assert not report(0.99 * ridge).ok


@pytest.mark.parametrize(
    ("settings", "step", "name"),
    [({"tau": 1e-4}, None, "(C-1)"), ({"alpha": 10.0}, None, "(C-2)"), ({}, 0.26, "(C-3)")],
)
def test_each_condition_can_fail(settings, step, name):
    problem = rl.pmc_lstd(*chain_data(0, 30, 25), 0.9, 0.5, 9, recast=True, **settings)
    assert verdicts(sp.check(problem, sp.FRBS(step)))[name] == "violated"
    with pytest.raises(sp.ConditionError):
        sp.solve(problem, sp.FRBS(step))
