"""What a result says of its course: the stages, the calls of the user's functions, and what vouches for x."""

import warnings
from itertools import islice

import numpy as np
import pyproximal as pp
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.optimize import fsolve
from scipy.special import expit

import splitting as sp
from splitting.solvers.working_set import rounds

P = sp.MonotoneInclusion


def methods(result):
    return [stage.method for stage in result.stages]


def test_a_named_method_is_the_only_stage():
    result = sp.solve(P(sp.L1(1), sp.Identity().shift([3, 0.5])), sp.FRBS())
    ((method, iterations, reason, solver),) = result.stages
    assert (method, iterations, reason, solver) == ("FRBS", result.iterations, "it was named", result.solver)


def test_each_stage_has_its_iterations_and_says_why_it_began():
    slopes = np.geomspace(1e-6, 1, 8)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]
    field = sp.Map(lambda x: turn @ (slopes * (turn.T @ (x - 1))), rho=0)
    result = sp.solve(P(field), x0=np.zeros(8))
    assert methods(result) == ["FRBS", "ProximalNewton"]
    assert sum(stage.iterations for stage in result.stages) == result.iterations
    assert f"FRBS had not converged in {result.stages[0].iterations} iterations" in result.stages[1].reason
    assert_allclose(result.x, 1, atol=1e-6)


class Turn(sp.Operator):
    """Thirty times a quarter turn of each pair of coordinates: monotone, but no subdifferential."""

    rho = 0

    def block_labels(self):
        return np.arange(10) // 2

    def resolvent(self, x, step):
        steps = np.broadcast_to(step, x.shape)[::2]
        pairs = (x[::2] + 1j * x[1::2]) / (1 + 30j * steps)
        return np.column_stack([pairs.real, pairs.imag]).ravel()


@pytest.mark.parametrize("solver", [None, sp.WorkingSet()])
def test_a_fallback_is_covered_by_its_own_theorem(rng, monkeypatch, solver):
    monkeypatch.setattr(rounds, "_PATIENCE", 0)
    X, y = rng.normal(size=(40, 10)), np.sign(rng.normal(size=40))
    result = sp.solve(P(Turn(), sp.Logistic(y).compose(X)), solver)
    assert methods(result)[:2] == ["WorkingSet", "FRBS"]
    assert result.report.ok and result.report.solver is result.solver
    quarter_turns = np.kron(np.eye(5), [[0, -30], [30, 0]])
    expected = fsolve(lambda w: quarter_turns @ w - X.T @ (y * expit(-y * (X @ w))), np.zeros(10))
    assert_allclose(result.x, expected, atol=1e-7)


def test_a_subclass_of_newtons_method_runs_its_own_iterates():
    seen = []

    class Watched(sp.ProximalNewton):
        def iterates(self, B, duals, x):
            for current in super().iterates(B, duals, x):
                seen.append(current)
                yield current

    result = sp.solve(P(sp.Identity(), sp.Box(lower=2).compose([[1, 1]])), Watched())
    assert isinstance(result.solver, Watched) and len(seen) == result.iterations
    assert_allclose(result.x, 1)


def test_a_run_in_other_units_keeps_its_step(rng):
    units = 10.0 ** np.array([-4, 0, 4])
    problem = P(sp.Map(lambda x: units * (units * x - 1), rho=0), sp.Box(np.zeros(3)))
    result = sp.solve(problem)
    assert "Equilibrated" in repr(result.solver)
    assert result.last_step == next(islice(sp.iterate(problem), result.iterations - 1, None)).step > 0


@pytest.mark.parametrize(
    "options", [{}, {"time_limit": 1}, {"solver": sp.ProximalNewton(), "time_limit": 1}], ids=str
)
def test_a_cheap_method_goes_before_a_costly_factorisation(rng, monkeypatch, options):
    def sparse(rows, entries):
        columns = rng.integers(5000, size=rows * entries)
        starts = entries * np.arange(rows + 1)
        return scipy.sparse.csr_array((rng.normal(size=columns.size), columns, starts), shape=(rows, 5000))

    R, K, c, b = sparse(5000, 3), sparse(2500, 4), rng.normal(size=5000), rng.random(2500)
    H = R.T @ R + 0.1 * scipy.sparse.eye_array(5000)
    monkeypatch.setattr("time.monotonic", lambda: 0.0)  # so that the speed of the machine has no say
    result = sp.solve(P(sp.Affine(H, c), sp.Box(upper=b).compose(K), sp.Box(-1, 1)), **options)
    assert methods(result) == ["Anderson(PrimalDual)"]
    x, y = result.x, result.duals[1]
    assert_allclose(x, np.clip(x - H @ x - c - K.T @ y, -1, 1), atol=1e-6)
    assert_allclose(np.minimum(y, b - K @ x), 0, atol=1e-6)


@pytest.mark.parametrize("solver", [None, sp.ForwardBackward()])
def test_calls_are_counted_and_can_be_spared(rng, solver):
    c, calls = rng.normal(size=100), []

    def field(x):
        calls.append(x)
        return x + 0.1 * np.tanh(x) - c

    def run(finish):
        calls.clear()
        problem = P(sp.Map(field, cocoercivity=1 / 1.1))
        result = sp.solve(problem, solver, x0=np.zeros(100), finish=finish)
        assert result.evaluations == len(calls)
        assert_allclose(field(result.x), 0, atol=1e-7)
        return result

    spared = run(finish=False)
    assert run(finish=True).evaluations > spared.evaluations + 100
    assert "Newton" not in spared.message + str(spared.stages)
    if solver is not None:
        assert spared.evaluations <= 30


def test_the_calls_of_a_users_own_class_are_counted():
    calls = []

    class Floor(sp.Operator):
        rho = 0

        def resolvent(self, x, step):
            calls.append(x)
            return np.maximum(x, 0)

    class Child(Floor):
        def resolvent(self, x, step):
            return super().resolvent(x, step)

    problem = P(Child(), sp.Identity().shift([3, -1]))
    calls.clear()
    assert sp.solve(problem).evaluations == len(calls) > 0
    assert sp.solve(P(sp.Box(0), sp.Identity().shift([3, -1]))).evaluations == 0


def test_the_message_says_what_vouches_for_the_answer():
    ball, target = sp.Subdifferential(pp.EuclideanBall(np.zeros(2), 1)), np.array([3.0, 4.0])
    by_newton = sp.solve(P(sp.Constant(-target), sp.Box(upper=[1, 1]).compose([[1, 0], [1, 1]]), sp.Box(0)))
    assert "By a Newton step" in by_newton.message
    assert np.abs(by_newton.x - [0, 1]).max() <= by_newton.error_estimate < 1e-12

    by_monotonicity = sp.solve(P(sp.Affine(np.diag([1, 1.0]), -target), ball), sp.FRBS(), tol=1e-4)
    assert "By strong monotonicity" in by_monotonicity.message
    assert 0 < np.abs(by_monotonicity.x - target / 5).max() <= by_monotonicity.error_estimate < 1e-2

    unconfirmed = sp.solve(P(sp.Constant(-target), ball), finish=False)
    assert "Only the residual" in unconfirmed.message and unconfirmed.error_estimate is None


def test_an_unfinished_run_has_no_error_estimate():
    with warnings.catch_warnings(action="ignore"):
        result = sp.solve(P(sp.L1(1), sp.Identity().shift([3, 0.5])), sp.FRBS(0.01), max_iter=5)
    assert (result.status, result.error_estimate) == ("max_iter", None)


def test_finish_must_be_a_flag():
    with pytest.raises(TypeError, match="finish"):
        sp.solve(P(sp.Identity().shift([1])), finish="no")


def refuse(*_):
    raise AssertionError("it was set up in vain")


def test_denoising_does_not_build_a_program_that_it_could_not_factorise(monkeypatch):
    monkeypatch.setattr("splitting.solvers.newton.method.backend", refuse)
    image = np.random.default_rng(0).random((256, 256))
    problem = sp.MonotoneInclusion(sp.Identity().shift(image), sp.TotalVariation(0.1, image.shape))
    assert sp.solve(problem, tol=1e-2).converged


def test_a_run_that_just_misses_tol_seeks_no_certificate(monkeypatch):
    monkeypatch.setattr("splitting.running.unsolvable.Diagnostician", refuse)
    for seed in range(10):
        random = np.random.default_rng(seed)
        K = random.normal(size=(10, 8))
        problem = sp.MonotoneInclusion(sp.Affine(K.T @ K + np.eye(8), 5 * random.normal(size=8)), sp.L1(0.1))
        assert sp.solve(problem, sp.FRBS()).converged


def test_the_judge_reuses_the_last_products_of_a_sparse_lasso(monkeypatch):
    from scipy.sparse import csr_array, random_array

    X = random_array((2000, 3000), density=0.02, rng=0, format="csc")
    y = X[:, :5] @ np.ones(5)
    problem = sp.MonotoneInclusion(sp.LeastSquares(X, y), sp.L1(np.abs(X.T @ y).max() / 10))
    residuals = []
    monkeypatch.setattr(csr_array, "dot", lambda M, r: residuals.append(r.tobytes()) or M @ r)
    result = sp.solve(problem)
    assert result.converged
    assert residuals.count((X @ result.x - y).tobytes()) == 1
