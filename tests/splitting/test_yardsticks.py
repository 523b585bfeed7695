"""Default solves of planted problems, published programs and equilibria, each judged apart from the library."""

import warnings
from itertools import product

import pytest

import splitting as sp
from tests.equilibria import shared_game, traffic
from tests.planted import IDLE, planted
from tests.programs import programs

# Seeds on which some way of solving has failed, besides a plain run of them.
HARD_SEEDS = [288, 327, 398, 401, 535, 752, 1318, 1476, 2242, 2473, 2959, 3014, 3086, 3570, 4551, 6491, 7440]
HARD_SEEDS += [20066, 20787, 20915, 26027]


def quietly(problem):
    with warnings.catch_warnings(action="ignore"):
        return sp.solve(problem)


@pytest.mark.parametrize("seed", [*range(210), *HARD_SEEDS])
def test_a_planted_answer_or_diagnosis_is_found(seed):
    case = planted(seed)
    result = quietly(case.problem)
    if case.diagnosis:
        assert case.is_right_diagnosis(result.diagnosis)
    else:
        assert result.converged
        assert case.is_right(result.x)
        assert case.is_covered_by(result)


IDLE_CASES = list(product([*range(7), 49, 57, 73, 99, 124, 153, 1087, 1131, 6064], IDLE))


@pytest.mark.parametrize(("seed", "kind"), IDLE_CASES)
def test_an_idle_term_changes_no_planted_answer_or_diagnosis(seed, kind):
    case = planted(seed)
    result = quietly(case.with_idle(kind))
    if case.diagnosis:
        assert case.is_right_diagnosis(result.diagnosis)
    else:
        assert result.converged
        assert case.is_right(result.x)


@pytest.mark.parametrize("collection", ["qp", "lp"])
def test_published_programs(data, collection):
    wrong = []
    for name, program in programs(data / collection).items():
        result = quietly(program.problem())
        is_solved = result.converged and program.is_right(result.x)
        if result.diagnosis != program.diagnosis or not (is_solved or program.diagnosis):
            wrong.append(name)
    assert not wrong


@pytest.mark.parametrize("jacobian", [False, True])
@pytest.mark.parametrize("composed", [False, True])
def test_a_traffic_equilibrium(composed, jacobian):
    network = traffic(0)
    result = sp.solve(network.problem(composed=composed, jacobian=jacobian))
    assert result.converged
    assert network.check(result.x).ok


@pytest.mark.parametrize("jacobian", [False, True])
def test_a_game_with_shared_constraints(jacobian):
    game = shared_game(0)
    result = sp.solve(game.problem(jacobian=jacobian))
    assert result.converged
    assert game.check(result.x).ok
