"""Paths of problems, against the optimality conditions and against solves that share nothing."""

import gc
import pickle

import numpy as np
import pytest
from scipy import signal, sparse

import splitting as sp
from splitting.linalg.cholesky import Cholesky
from splitting.solvers.working_set.model import Model
from tests.reference import violation


def regression(m=120, n=300, seed=0):
    rng = np.random.default_rng(seed)
    X = signal.lfilter([0.8], [1, -0.6], rng.normal(size=(m, n)))
    y = X[:, :20] @ rng.normal(size=20) + rng.normal(size=m)
    return X, y, np.abs(X.T @ y).max() * np.geomspace(1, 0.005, 12)


def lasso(X, y, weight):
    return sp.MonotoneInclusion(sp.L1(weight), sp.LeastSquares(X, y))


def assert_solves_lasso(result, X, y, weight):
    assert result.converged
    assert violation(X.T @ (X @ result.x - y), result.x, weight) < 1e-6


@pytest.fixture
def models(monkeypatch):
    """The size of each working-set model of a matrix that gets built."""
    sizes = []
    build = Model.__init__

    def counted(self, form, size):
        if form.matrices:
            sizes.append(size)
        build(self, form, size)

    monkeypatch.setattr(Model, "__init__", counted)
    return sizes


@pytest.mark.parametrize(
    "form", [np.array, np.asfortranarray, sparse.csr_array, sparse.coo_array, np.ndarray.tolist]
)
def test_a_lasso_path_is_optimal_and_builds_one_model(form, models):
    X, y, weights = regression()
    given = form(X)
    results = sp.solve_path(lambda weight: lasso(given, y, weight), weights[1:])
    for result, weight in zip(results, weights[1:], strict=True):
        assert_solves_lasso(result, X, y, weight)
    assert len(models) == 1


@pytest.mark.parametrize("change", ["duplicates", "uncentred", "rising", "shuffled"])
def test_awkward_data_and_orders_are_solved(change):
    X, y, weights = regression()
    if change == "duplicates":
        X[:, 150:] = X[:, :150]
    elif change == "uncentred":
        X = (X + 20) * np.geomspace(0.1, 10, 300)
    elif change == "rising":
        weights = weights[::-1]
    else:
        weights = np.random.default_rng(0).permutation(weights)
    for result, weight in zip(
        sp.solve_path(lambda weight: lasso(X, y, weight), weights), weights, strict=True
    ):
        assert_solves_lasso(result, X, y, weight)


@pytest.mark.parametrize(
    ("shape", "form"), [((60, 90), np.array), ((200, 2600), np.array), ((60, 90), sparse.csc_array)]
)
def test_data_that_change_in_place_are_not_reused(shape, form, models):
    X, y, weights = regression(*shape)
    X = form(X)
    seen = []

    def make(step):
        if step == "X":
            X[7, 1] += 5
        if step == "y":
            y[3] += 5
        seen.append((X.copy(), y.copy()))
        return lasso(X, y, weights[4])

    for result, data in zip(sp.solve_path(make, ["", "X", "", "y", "X"]), seen, strict=True):
        assert_solves_lasso(result, *data, weights[4])
    assert len(models) == 3


def test_a_nan_that_appears_in_place_is_refused():
    X, y, weights = regression(200, 2600)

    def make(entry):
        X[5, 5] = entry
        return lasso(X, y, weights[2])

    with pytest.raises(ValueError, match="X contains NaN"):
        sp.solve_path(make, [1.0, np.nan])


def test_the_size_may_change():
    X, y, weights = regression()
    shapes = [(120, 300), (120, 40), (50, 40), (120, 300)]
    results = sp.solve_path(lambda shape: lasso(X[: shape[0], : shape[1]], y[: shape[0]], weights[5]), shapes)
    for result, (m, n) in zip(results, shapes, strict=True):
        assert_solves_lasso(result, X[:m, :n], y[:m], weights[5])


X, Y, _ = regression(150, 100)
WITH_ONES = np.c_[np.ones(150), X + 5]
FAMILIES = {
    "elastic net": lambda t: (sp.L1(t), sp.LeastSquares(X, Y) + t * sp.Identity()),
    "scaled loss": lambda t: (sp.L1(1), (1 / t) * sp.LeastSquares(X, Y)),
    "shrinking box": lambda t: (sp.Box(-t / 30, t / 30), sp.LeastSquares(X, Y)),
    "intercept": lambda t: (sp.L1(t * (np.arange(101) > 0)), sp.LeastSquares(WITH_ONES, Y)),
    "groups": lambda t: (sp.GroupL1(t, np.arange(100) // 4), sp.LeastSquares(X, Y)),
    "changing groups": lambda t: (sp.GroupL1(t, np.arange(100) % (t + 10)), sp.LeastSquares(X, Y)),
    "logistic": lambda t: (sp.L1(t / 5), sp.Logistic(Y > 0).compose(X)),
    "concave": lambda t: (sp.L1(t), sp.LeastSquares(X, Y) - t * sp.L1(1).yosida(t)),
    "constraints": lambda t: (sp.Box(upper=t / 30).compose(X[:5]), sp.LeastSquares(X, Y)),
    "several targets": lambda t: (sp.L1(t), sp.LeastSquares(X, np.c_[Y, Y[::-1]])),
    "changing terms": lambda t: (*[sp.Box(0)] * (t > 5), sp.L1(t), sp.LeastSquares(X, Y)),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_path_agrees_with_solves_that_share_nothing(family):
    def make(t):
        return sp.MonotoneInclusion(*FAMILIES[family](t))

    values = [30, 10, 3, 1]
    for result, t in zip(sp.solve_path(make, values), values, strict=True):
        assert result.converged
        np.testing.assert_allclose(result.x, sp.solve(make(t)).x, atol=1e-5)


def test_it_takes_the_options_of_solve():
    def make(t):
        return sp.MonotoneInclusion(sp.L1(t), sp.Identity() - sp.Constant(3))

    results = sp.solve_path(make, iter([2, 1]), solver=sp.FRBS(), x0=np.zeros(2), tol=1e-10)
    np.testing.assert_allclose([result.x for result in results], [[1, 1], [2, 2]], atol=1e-8)
    assert all(isinstance(result.solver, sp.FRBS) and result.tol == 1e-10 for result in results)
    assert sp.solve_path(make, []) == []
    with pytest.warns(sp.ConvergenceWarning) as caught:
        results = sp.solve_path(make, [0.5, 0.1], solver=sp.FRBS(), warm_start=results[0], max_iter=1)
    assert [result.status for result in results] == ["max_iter"] * 2
    assert caught[0].filename == __file__


def test_results_pickle_and_keep_no_working_set_alive():
    def live_models():
        gc.collect()
        return sum(type(each) is Model for each in gc.get_objects())

    X, y, weights = regression()
    before = live_models()
    results = sp.solve_path(lambda weight: lasso(X, y, weight), weights[:4])
    assert live_models() <= before
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(results))[-1].x, results[-1].x)


def test_an_updated_cholesky_factor_solves_as_a_fresh_one():
    rng = np.random.default_rng(0)
    X, _, _ = regression(400, 250)
    H = X.T @ X
    cholesky = Cholesky()
    is_wanted = rng.random(250) < 0.6
    for _ in range(8):
        is_wanted ^= rng.random(250) < 0.02
        assert cholesky.move_to(H, is_wanted, rng.random(250))
        members = cholesky.members
        assert sorted(members) == list(np.flatnonzero(is_wanted))
        right = rng.normal(size=len(members))
        np.testing.assert_allclose(
            cholesky.solve(right), np.linalg.solve(H[np.ix_(members, members)], right), atol=1e-10
        )


def test_a_ramp_that_bends_on_too_many_rows_is_solved_by_its_mean_slope(monkeypatch):
    monkeypatch.setattr("splitting.solvers.working_set.model._CONCAVE_SHARE", 1e-4)
    X, y, weights = regression(60, 3000)
    values, vectors = np.linalg.eigh(X @ X.T)
    V = X.T @ (vectors / np.sqrt(values))

    def make(mu):
        envelope = sp.L1(1).yosida(mu / values[0]).compose(sp.Projector(V))
        return sp.MonotoneInclusion(sp.L1(mu), sp.LeastSquares(X, y) - mu * envelope)

    for result, mu in zip(sp.solve_path(make, weights[1:4]), weights[1:4], strict=True):
        clipped = np.clip(V @ (result.x @ V), -mu / values[0], mu / values[0])
        gradient = X.T @ (X @ result.x - y) - values[0] * V @ (clipped @ V)
        assert violation(gradient, result.x, mu) < 1e-6
        assert result.iterations < 40
