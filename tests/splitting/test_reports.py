"""Reports as a script reads them: as a bool, and as JSON."""

import json

import numpy as np
import pytest

import splitting as sp
from tests.problems import QUARTER_TURN

# L = 4, so FRBS needs a step below 1/8.
ROTATION = sp.MonotoneInclusion(sp.Box(0), sp.Affine(4 * QUARTER_TURN, [-1, 1]))
CONCAVE = sp.MonotoneInclusion(sp.MC(1, 0.25), sp.LeastSquares(np.eye(2), [1, 2]))


def through_json(report):
    data = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert data == report.to_dict()
    return data


def test_a_report_is_true_only_if_a_theorem_covers_the_method():
    assert sp.check(ROTATION, sp.FRBS(0.1))
    assert not sp.check(ROTATION, sp.FRBS(10.0))
    assert not sp.check(CONCAVE, sp.FRBS())


@pytest.mark.parametrize(("problem", "is_covered"), [(ROTATION, True), (CONCAVE, False)])
def test_a_survey_is_true_only_if_some_method_is_covered(problem, is_covered):
    survey = sp.check(problem)
    data = through_json(survey)
    assert bool(survey) is data["ok"] is data["methods"]["FRBS"]["ok"] is is_covered
    assert list(data["methods"]) == list(survey)


def test_a_verification_is_true_unless_it_is_refuted():
    survivor = sp.verify(sp.Map(np.sin, lipschitz=1), 3)
    assert survivor
    assert through_json(survivor)["pair"] is None
    assert not sp.verify(sp.Map(np.sin, rho=0), 3)


def test_the_data_hold_the_verdicts_and_the_steps():
    data = through_json(sp.check(ROTATION, sp.FRBS(10.0)))
    assert (data["ok"], data["summary"], data["solver"]) == (False, "refused", "FRBS(step=10)")
    assert data["step_range"] == pytest.approx([0, 1 / 8])
    assert [c["name"] for c in data["conditions"] if c["blocking"]] == ["the step is in range"]
    assert through_json(sp.check(ROTATION, sp.DouglasRachford()))["step_range"] == [0, None]


def test_a_condition_made_of_numpy_scalars_goes_into_json():
    mine = sp.Condition("mine", "unknown", estimated=np.True_, blocking=np.False_)
    problem = sp.MonotoneInclusion(*ROTATION.terms, conditions=[mine])
    assert through_json(sp.check(problem, sp.FRBS()))["conditions"][-1]["estimated"] is True


def test_a_complex_counterexample_still_refutes_after_json():
    data = through_json(sp.verify(sp.Map(np.conj, rho=0), 3, dtype=complex))
    x, y = np.array(data["pair"]) @ [1, 1j]
    assert data["refuted"]
    assert np.vdot(np.conj(x - y), x - y).real < 0
