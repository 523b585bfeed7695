"""The shared loop: what `converged` means, how a run ends, and what it leaves alone."""

import pickle
import subprocess
import sys
from itertools import islice

import numpy as np
import pyproximal as pp
import pytest

import splitting as sp
from tests.problems import QUARTER_TURN, SOLVERS, lasso, opaque
from tests.reference import soft

every_solver = pytest.mark.parametrize("solver", SOLVERS, ids=repr)


def parabola(weight, scale=1.0):
    """½(x − 3)² + weight·|x|."""
    return sp.MonotoneInclusion(scale * sp.L1(weight), scale * sp.Affine([[1.0]], [-3.0]))


@every_solver
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_every_method_solves_the_lasso_at_every_scale(rng, solver, scale):
    X, y, weight, expected = lasso(rng)
    result = sp.solve(sp.MonotoneInclusion(scale * sp.LeastSquares(X, y), scale * sp.L1(weight)), solver)
    assert result.converged
    assert result.report.ok
    np.testing.assert_allclose(result.x, expected, atol=1e-7)
    assert len(result.history) == result.iterations
    assert result.history[-1] == result.residual <= 1e-8


@every_solver
def test_small_data_are_not_mistaken_for_zero(solver):
    problem = sp.MonotoneInclusion(sp.L1(1e-9), sp.LeastSquares(np.eye(2), [3e-9, 0.5e-9]))
    np.testing.assert_allclose(sp.solve(problem, solver).x, [2e-9, 0], atol=1e-16)


@every_solver
@pytest.mark.parametrize("start", [0.0, 1e9])
def test_an_interior_solution_is_as_accurate_from_afar(solver, start):
    problem = sp.MonotoneInclusion(sp.Box(-1e10, 1e10), sp.Affine(np.diag([1.0, 3.0]), [-1, -6]))
    np.testing.assert_allclose(sp.solve(problem, solver, x0=[start, -start]).x, [1, 2], atol=1e-7)


@every_solver
@pytest.mark.parametrize("weight", [0.0, 1.0])
def test_a_solution_at_the_origin_is_reached_and_recognised(solver, weight):
    problem = sp.MonotoneInclusion(sp.L1(weight), sp.Affine(np.diag([1.0, 3.0])))
    assert sp.solve(problem, solver, x0=[0, 0]).iterations == 1
    np.testing.assert_allclose(sp.solve(problem, solver, x0=[1e6, 2]).x, 0, atol=1e-7)


@every_solver
@pytest.mark.parametrize("dtype", [np.float32, np.complex64, np.complex128])
def test_the_shape_and_type_of_the_data_are_kept(rng, solver, dtype):
    y = (rng.normal(size=(2, 3)) + (1j * rng.normal(size=(2, 3)) if dtype != np.float32 else 0)).astype(dtype)
    d = np.arange(1, 7, dtype=np.float32)
    problem = sp.MonotoneInclusion(sp.L1(0.5), sp.Affine(np.diag(d), -y))
    if isinstance(solver, sp.WorkingSet) and dtype != np.float32:
        with pytest.raises(sp.ConditionError, match="real"):
            sp.solve(problem, solver)
        return
    result = sp.solve(problem, solver)
    assert (result.converged, result.x.dtype, result.x.shape) == (True, dtype, (2, 3))
    np.testing.assert_allclose(result.x, soft(y, 0.5) / d.reshape(2, 3), atol=1e-4)


@every_solver
def test_x0_may_be_read_only_or_integer_and_is_not_changed(solver):
    x0 = np.array([7])
    x0.flags.writeable = False
    assert sp.solve(parabola(1), solver, x0=x0).x == pytest.approx(2)
    assert x0[0] == 7


@every_solver
def test_iterate_yields_what_solve_passes_to_its_callback(rng, solver):
    X, y, weight, _ = lasso(rng)
    problem, seen = sp.MonotoneInclusion(sp.L1(weight), sp.LeastSquares(X, y)), []
    sp.solve(problem, solver, callback=seen.append)
    again = list(islice(sp.iterate(problem, solver), len(seen) + 60))
    np.testing.assert_array_equal(seen, again[: len(seen)])
    assert [current.iteration for current in again] == list(range(1, len(seen) + 61))


def test_douglas_rachford_returns_the_answer_not_the_governing_point():
    assert sp.solve(parabola(2), sp.DouglasRachford(step=1), x0=[0]).x == pytest.approx(1)


@pytest.mark.parametrize("method", [sp.ForwardBackward, sp.FRBS, sp.DouglasRachford, sp.Tseng, sp.PrimalDual])
@pytest.mark.parametrize("step", [1e-12, 1e-20])
def test_a_short_step_is_not_convergence(method, step):
    with pytest.warns(sp.ConvergenceWarning) as caught:
        result = sp.solve(parabola(1), method(step=step), x0=[1.0], max_iter=200)
    assert result.status in ("max_iter", "stalled")
    assert "unbounded" not in str(caught[0].message)


def test_a_step_lost_in_rounding_does_not_fake_a_zero_residual():
    with pytest.warns(sp.ConvergenceWarning):
        assert sp.solve(sp.MonotoneInclusion(sp.L1(1)), sp.ProximalPoint(1e-20), x0=[1.0]).status == "stalled"


def test_an_inexact_resolvent_does_not_converge():
    sloppy = sp.Resolvent(lambda x, step: soft(x, step) + 1e-3)
    with pytest.warns(sp.ConvergenceWarning, match="inexact"):
        assert not sp.solve(sp.MonotoneInclusion(sloppy, sp.Affine([[1.0]], [-3.0])), sp.FRBS()).converged


def test_a_function_that_blows_up_at_the_bound_does_not_loosen_the_tolerance():
    problem = sp.MonotoneInclusion(sp.Box(1e-12), sp.Map(lambda x: 1 - 2 / x, rho=0))
    assert sp.solve(problem, x0=[5.0]).x == pytest.approx(2, rel=1e-7)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_terms_known_only_by_resolvent_set_their_own_scale(scale):
    target = np.array([3.0, -0.5])
    pull = sp.Resolvent(lambda x, step: (x + step * target) / (1 + step))
    np.testing.assert_allclose(sp.solve(sp.MonotoneInclusion(scale * pull), x0=[0, 0]).x, target, atol=1e-7)
    both = sp.MonotoneInclusion(scale * pull, sp.L1(scale))
    np.testing.assert_allclose(sp.solve(both, x0=[0, 0]).x, [2, 0], atol=1e-7)


def test_failure_returns_the_best_point_and_says_what_to_try():
    seen = []
    with pytest.warns(sp.ConvergenceWarning, match="Raise max_iter"):
        result = sp.solve(parabola(1), sp.FRBS(0.01), max_iter=5, callback=seen.append)
    assert (result.status, result.iterations) == ("max_iter", 5)
    assert result.x is min(seen, key=lambda current: current.residual).x


def test_a_callback_can_stop_the_run():
    result = sp.solve(parabola(1), sp.FRBS(), callback=lambda current: current.iteration == 3)
    assert (result.status, result.iterations, result.converged) == ("stopped", 3, False)


def test_nan_from_a_function_ends_the_run_at_the_start():
    problem = sp.MonotoneInclusion(sp.Box(0), sp.Map(lambda x: np.log(x), rho=0))
    with pytest.warns(sp.ConvergenceWarning, match="x0"):
        result = sp.solve(problem, sp.FRBS(), x0=[-1.0])
    assert (result.status, result.iterations) == ("diverged", 1)
    assert sp.solve(problem, x0=[-1.0]).x == pytest.approx([1]), "Newton's method finds a start of its own"


BALL = sp.Subdifferential(pp.EuclideanBall(np.zeros(2), 1.0))
WITHOUT_SOLUTION = {
    "unbounded": [
        (sp.L1(0.1), sp.Affine([[0.0]], [1.0])),
        (sp.Box(0), sp.Affine(np.diag([1.0, 0.0]), [1, -1])),
        (
            sp.Box(0),
            sp.Affine(np.zeros((2, 2)), [-1, -1]),
            sp.Box(upper=1).compose([[1.0, -1.0], [-2.0, 1.0]]),
        ),
    ],
    "infeasible": [
        (sp.Box([0, 0], 1), sp.Box([2, 0], 3)),
        (BALL, sp.Box([2, -1], 3), sp.Affine(np.eye(2), [1, 1])),
        (sp.Box(0), sp.Identity(), sp.Box(upper=-1).compose([[1.0, 2.0], [3.0, 1.0]])),
    ],
}


@every_solver
@pytest.mark.parametrize(("look", "i"), [(look, i) for look in WITHOUT_SOLUTION for i in range(3)])
def test_a_problem_without_a_solution_ends_promptly_and_says_why(solver, look, i):
    problem = sp.MonotoneInclusion(*WITHOUT_SOLUTION[look][i])
    if solver is not None and not sp.check(problem, solver).ok:
        with pytest.raises(sp.ConditionError):
            sp.solve(problem, solver)
        return
    with pytest.warns(sp.ConvergenceWarning, match=f"looks {look}"):
        result = sp.solve(problem, solver)
    assert not result.converged
    assert result.iterations < 5000


def test_a_distant_solution_is_not_called_unbounded():
    problem = sp.MonotoneInclusion(sp.L1(1), sp.Affine([[1e-9]], [-0.5]))
    assert sp.solve(problem, sp.ForwardBackward(1.0), x0=[2000.0]).x == 0


def test_a_message_names_the_method_and_not_the_machinery_around_it():
    field = sp.Map(lambda x: np.array([x[1] - 1, 3 - x[0]]), lipschitz=1, rho=0)
    lifted = sp.MonotoneInclusion(field, sp.Box(0), sp.L1(0.1).compose([[1, 2], [3, 1]]))
    assert sp.solve(lifted, sp.FRBS()).message.startswith("FRBS converged")
    accelerated = sp.solve(parabola(1), sp.Anderson(sp.DouglasRachford()))
    assert accelerated.message.startswith("Anderson(DouglasRachford) converged")


def test_a_plot_says_where_newton_steps_finished_a_run():
    problem = sp.MonotoneInclusion(sp.Box(0, 1), sp.Affine([[0, 4], [-4, 0]], [-1, 3]))
    rough = sp.solve(problem, sp.FRBS(), tol=0.5e-2)
    finished = sp.solve(problem)
    assert "moved x" in finished.message and "moved x" not in rough.message
    assert [text.get_text() for text in finished.plot().texts] == ["Newton finish"]
    assert not rough.plot().texts


def test_results_plot_alone_and_together():
    results = [sp.solve(parabola(1), solver) for solver in (sp.FRBS(), sp.Tseng())]
    assert len(results[0].plot().lines[0].get_xdata()) == results[0].iterations
    assert [
        text.get_text() for text in sp.plot(dict(zip("ab", results, strict=True))).get_legend().texts
    ] == ["a", "b"]


def test_a_result_survives_pickling():
    result = sp.solve(sp.MonotoneInclusion(opaque(QUARTER_TURN, lipschitz=1, rho=0)), x0=[1, 1])
    assert str(pickle.loads(pickle.dumps(result)).report) == str(result.report)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": [1, 2]}, "x0 has shape"),
        ({"x0": [np.nan]}, "x0 contains NaN"),
        ({"tol": -1}, "tol"),
        ({"max_iter": 0}, "max_iter"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        sp.solve(parabola(1), **arguments)


def test_a_problem_of_unknown_size_asks_for_x0():
    with pytest.raises(ValueError, match="x0"):
        sp.solve(sp.MonotoneInclusion(sp.L1(1), sp.Identity()))


def test_importing_loads_no_heavy_library():
    heavy = "{'scipy', 'numba', 'pylops', 'pyproximal', 'matplotlib', 'rich', 'sklearn'}"
    code = f"import sys, splitting; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "[]"
