"""The barrier and the method of multipliers alone, on programs whose answers have closed forms."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

import splitting as sp
from splitting.solvers.newton.barrier import Barrier
from splitting.solvers.newton.formulation import Formulation
from splitting.solvers.newton.multipliers import Multipliers
from splitting.solvers.newton.systems import NewtonSystem

C = np.array([[2.0, 1, 0], [1, 3, -1], [0, -1, 1]])
LEAST_VECTOR = np.linalg.eigh(C)[1][:, 0]
DISC = sp.SecondOrderCone().shift([-1, 0, 0]).compose(np.eye(3, 2, -1))
EXPONENTIAL = sp.Map(lambda x: np.exp(x) - [0.5, 3], rho=0)

# The smooth term, the others, and the answer.
PROGRAMS = {
    "linear": (sp.Constant([-5, -4]), [sp.Box(upper=[14, 12]).compose([[1, 2], [3, 1]]), sp.Box(0)], [2, 6]),
    "lasso": (sp.Identity().shift([3, -0.5, -2]), [sp.L1()], [2, 0, -1]),
    "rotation": (sp.Affine([[0, 1], [-1, 0]], [-1, 2]), [sp.Box(0, 1.5)], [1.5, 0]),
    "disc": (sp.Constant([3, 4]), [DISC], [-0.6, -0.8]),
    "groups": (sp.Identity().shift([3, 4, 0.3, 0.4]), [sp.GroupL1(1, [0, 0, 1, 1])], [2.4, 3.2, 0, 0]),
    "least eigenvalue": (
        sp.Constant(C),
        [sp.PSDCone(), sp.Box(1, 1).compose(np.eye(3).reshape(1, 9))],
        np.outer(LEAST_VECTOR, LEAST_VECTOR),
    ),
    "log det": (sp.Constant(C), [2 * sp.LogDet()], 2 * np.linalg.inv(C)),
    "nonlinear": (EXPONENTIAL, [sp.Box(0.2)], [0.2, np.log(3)]),
}
# These have no barrier.
RESOLVENTS = {
    "ball": (sp.Constant([3, 4]), [sp.Resolvent(lambda x, _: x / max(1, np.linalg.norm(x)))], [-0.6, -0.8]),
    "entries": (
        sp.Identity().shift([3, -2]),
        [sp.Resolvent(lambda x, _: np.maximum(x, 0), is_separable=True)],
        [3, 0],
    ),
}


@pytest.fixture(autouse=True)
def _as_within_a_solve():
    with np.errstate(all="ignore"):
        yield


def set_up(B, terms, answer):
    x = np.zeros(np.shape(answer))
    program = Formulation(B, [sp.Dual(term) for term in terms], x).program
    return program, NewtonSystem(program.H, program), x.ravel()


def until(error, path):
    points = []
    for point in islice(path, 60):
        points.append(point)
        if point.error <= error:
            return points
    raise AssertionError(f"The path ended at an error of {points[-1].error}.")


def barrier_points(name):
    program, system, x = set_up(*PROGRAMS[name])
    return program, until(1e-9, Barrier(program, system, x, clearance=3.0))


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_barrier_nears_the_answer_in_few_steps_as_its_gap_falls(name):
    program, points = barrier_points(name)
    assert len(points) <= 20
    assert (np.diff([point.remaining for point in points]) < 0).all()
    x, y, *_ = points[-1]
    # On a curved boundary, x is only as near as the root of the gap.
    assert_allclose(x, np.ravel(PROGRAMS[name][2]), atol=1e-4 if program.blocks else 1e-7)
    assert_allclose(program.value(x) + program.K.pull_back(y), 0, atol=1e-7)


@pytest.mark.parametrize("name", ["disc", "groups", "least eigenvalue", "log det"])
def test_the_barriers_multipliers_stay_strictly_inside_their_cones(name):
    program, points = barrier_points(name)
    [(block, places)] = program.blocks
    for point in points:
        y = point.y[places]
        if name == "disc":
            assert np.linalg.norm(y[0, 1:]) < -y[0, 0]
        elif name == "groups":
            assert np.linalg.norm(y, axis=1).max() < 1
        else:
            assert np.linalg.eigvalsh(block.triangle.matrices(y)).max() < 0


def test_the_barrier_keeps_a_nonlinear_map_strictly_within_its_bounds():
    _, points = barrier_points("nonlinear")
    assert min(point.x.min() for point in points) > 0.2


def test_the_barriers_gap_bounds_the_excess_of_a_feasible_cost():
    _, points = barrier_points("disc")
    feasible = [point for point in points[2:] if np.linalg.norm(point.x) < 1]
    assert len(feasible) >= 2
    for x, y, _, gap in feasible:
        assert 0 < x @ [3, 4] + 5 <= 1.01 * gap * (np.abs(x) @ [3, 4] + abs(y[0]))


@pytest.mark.parametrize("name", [*PROGRAMS, *RESOLVENTS])
def test_the_multipliers_reach_the_answer_with_an_error_that_falls_each_round(name):
    B, terms, answer = (PROGRAMS | RESOLVENTS)[name]
    program, system, x = set_up(B, terms, answer)
    points = until(1e-9, Multipliers(program, system, x, np.zeros(program.K.count), step=1.0, weight=1.0))
    errors = [point.error for point in points if np.isfinite(point.error)]
    assert (np.diff(errors[1:]) < 0).all()
    x, y, *_ = points[-1]
    assert_allclose(x, np.ravel(answer), atol=1e-7)
    assert_allclose(program.value(x) + program.K.pull_back(y), 0, atol=1e-7)
