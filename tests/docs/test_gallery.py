"""Every script of the gallery prints what its page shows, and agrees with an independent answer."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import uniform_filter
from scipy.optimize import linprog
from sklearn.covariance import graphical_lasso
from sklearn.linear_model import ElasticNet, LinearRegression, lars_path

GALLERY = Path(__file__).parents[2] / "docs" / "examples"
EXAMPLES = sorted(script.stem for script in GALLERY.glob("*.py"))


@pytest.fixture
def run(capsys):
    """Run an example, compare it with its page and its picture, and return its variables."""

    def run_example(name):
        variables = runpy.run_path(str(GALLERY / f"{name}.py"))
        page = (GALLERY / f"{name}.md").read_text(encoding="utf-8")
        (shown,) = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
        assert capsys.readouterr().out == shown
        assert plt.imread(f"{name}.png").shape[:2] == plt.imread(GALLERY / f"{name}.png").shape[:2]
        return SimpleNamespace(**variables)

    return run_example


def minimiser(objective, variable):
    """cvxpy's answer, at tolerances that make its own error negligible."""
    problem = cp.Problem(cp.Minimize(objective))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return variable.value


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_has_a_page_a_place_in_the_index_and_a_test(name):
    page = (GALLERY / f"{name}.md").read_text(encoding="utf-8")
    index = (GALLERY / "README.md").read_text(encoding="utf-8")
    assert f"```{{literalinclude}} {name}.py" in page
    assert f"]({name}.png)" in page
    assert f"]({name}.png)]({name}.md)" in index
    assert name in index.splitlines()  # in the toctree
    assert f'run("{name}")' in Path(__file__).read_text(encoding="utf-8")


def test_the_shadow_prices_and_the_profits_are_those_of_highs(run):
    example = run("shadow_prices")
    reference = linprog(-example.profit, example.usage, example.available)
    assert_allclose(example.result.x, reference.x)
    assert_allclose(example.prices, -reference.ineqlin.marginals, atol=1e-8)
    profits = [-linprog(-example.profit, example.usage, [4, hours, 18]).fun for hours in example.trials]
    assert_allclose(example.profits, profits)


def binomial_put(share, strike=40, rate=0.06, volatility=0.2, steps=4000):
    """An American put with a year to run, by the tree of Cox, Ross and Rubinstein."""
    up = np.exp(volatility / np.sqrt(steps))
    growth = np.exp(rate / steps)
    chance = (growth - 1 / up) / (up - 1 / up)
    prices = share * up ** np.arange(-steps, steps + 1, 2)
    values = np.maximum(strike - prices, 0)
    for _ in range(steps):
        prices = up * prices[:-1]
        held = (chance * values[1:] + (1 - chance) * values[:-1]) / growth
        values = np.maximum(held, strike - prices)
    return values[0]


def test_the_american_put_has_the_value_of_a_binomial_tree(run):
    example = run("american_option")
    shares = [36, 40, 44]
    values = np.interp(shares, example.prices, example.value)
    assert_allclose(values, [binomial_put(share) for share in shares], rtol=0, atol=0.002)


def test_braess_network_has_the_published_flows_with_and_without_the_new_road(run):
    example = run("braess")
    assert_allclose(example.equilibrium(is_open=False)[0], [3, 3, 3, 0, 3], atol=1e-8)
    assert_allclose(example.flows, [4, 2, 2, 2, 4])
    assert_allclose(example.trip, 92)


def test_the_cournot_outputs_are_the_known_ones_and_no_firm_gains_by_deviating(run):
    example = run("cournot")
    assert_allclose(example.outputs, [36.932511, 41.818142, 43.706579, 42.659240, 39.178953])
    assert (example.trial_profits <= example.profits).all()


def test_under_the_emission_cap_each_output_is_a_best_response_and_the_tax_enforces_it(run):
    example = run("emission_cap")
    outputs, dirtiness = example.outputs, example.dirtiness
    for i, is_own in enumerate(np.eye(3)):
        own = cp.Variable(nonneg=True)
        q = outputs * (1 - is_own) + own * is_own
        profit = own * (100 - example.unit_costs[i] - outputs @ (1 - is_own)) - own**2
        cp.Problem(cp.Maximize(profit), [dirtiness @ q**2 <= 100]).solve(cp.CLARABEL)
        assert_allclose(own.value, outputs[i], rtol=1e-5)
    taxed = np.linalg.solve(1 + np.diag(1 + 2 * example.tax * dirtiness), 100 - example.unit_costs)
    assert_allclose(outputs, taxed, rtol=1e-6)


def test_the_springs_energy_is_that_of_cvxpy_and_falls_along_the_path(run):
    example = run("stability")
    P = cp.Variable((2, 2), PSD=True)
    falls = [A.T @ P + P @ A << -np.eye(2) for A in example.modes]
    cp.Problem(cp.Minimize(cp.trace(P)), falls).solve(cp.CLARABEL)
    assert_allclose(example.P, P.value, rtol=1e-4)
    assert (np.diff(example.energies) < 0).all()


def test_the_matrix_game_has_the_solution_of_its_linear_programme(run):
    example = run("matrix_game")
    # With positive payments, x over the game's value is the u ≥ 0 of greatest sum with payments·u ≤ 1.
    offset = 10
    u = linprog(-np.ones(example.columns), example.K + offset, np.ones(example.rows)).x
    assert_allclose(example.x, u / u.sum(), atol=1e-7)
    assert_allclose((example.y @ example.K).min(), 1 / u.sum() - offset)


def test_the_nonmonotone_iterates_grow_by_the_eigenvalue_of_the_iteration(run):
    example = run("nonmonotone")
    scaled = (example.b + 1j * example.a) / 3  # an eigenvalue of the field, times the step
    assert_allclose(example.growth, abs(1 - 0.36 * scaled * (1 - scaled)))
    assert_allclose(example.result.x, 0, atol=1e-8)


def test_the_lasso_path_is_that_of_least_angle_regression(run):
    example = run("lasso_path")
    assert list(example.order + 1) == [3, 9, 4, 7, 2, 10, 5, 8, 6, 1]
    alphas, _, coefficients = lars_path(example.X, example.y, method="lasso")
    knots = len(example.y) * alphas
    exact = [np.interp(example.weights, knots[::-1], row[::-1]) for row in coefficients]
    assert_allclose(example.path.T, exact, atol=1e-6)


def test_the_logistic_regression_is_that_of_cvxpy_on_scaled_columns(run):
    example = run("logistic_regression")
    scale = np.append(example.spread[:-1], 1)
    signs = np.where(example.y_train, 1, -1)
    b = cp.Variable(len(scale))
    margins = cp.multiply(signs, (example.X_train / scale) @ b)
    reference = minimiser(cp.sum(cp.logistic(-margins)) + 10 * cp.norm1(b[:-1]), b)
    assert_allclose(example.result.x * scale, reference, atol=1e-5)


def test_the_graphical_lasso_is_that_of_scikit_learn_on_the_correlations(run):
    example = run("graphical_lasso")
    units = np.outer(example.spread, example.spread)
    _, reference = graphical_lasso(example.covariance / units, 0.35, tol=1e-10, enet_tol=1e-12)
    assert_allclose(example.precision * units, reference, atol=1e-6)
    assert np.array_equal(example.precision == 0, reference == 0)


def test_the_trend_is_that_of_cvxpy(run):
    example = run("trend_filtering")
    x = cp.Variable(len(example.jobs))
    reference = minimiser(cp.sum_squares(x - example.jobs) / 2 + 30 * cp.norm1(cp.diff(x, 2)), x)
    assert_allclose(example.trend, reference, rtol=0, atol=1e-6)


def deblur_naively(observed, weight, iterations=3000):
    """The primal-dual method of Condat and Vũ, with scipy's blur and a step that is fixed by hand."""

    def blur(image):
        return uniform_filter(image, 7, mode="constant")

    step = 1.0
    dual_step = 0.06  # 1/step − 8·dual_step must exceed ‖blur‖²/2 = 1/2
    x = observed
    dual = np.zeros((2, *observed.shape))
    for _ in range(iterations):
        divergence = sum(np.diff(dual[axis], axis=axis, prepend=0) for axis in (0, 1))
        previous = x
        x = np.clip(x - step * (blur(blur(x) - observed) - divergence), 0, 1)
        reflected = 2 * x - previous
        dual[0, :-1] += dual_step * np.diff(reflected, axis=0)
        dual[1, :, :-1] += dual_step * np.diff(reflected, axis=1)
        dual /= np.maximum(1, np.hypot(*dual) / weight)
    return x


def test_the_restored_image_is_that_of_a_naive_twin(run):
    example = run("deblurring")
    reference = deblur_naively(example.observed, 0.005)
    assert np.abs(example.restored - reference).max() < 1 / 255  # one level of grey


def test_pmc_lstd_solves_its_inclusion_on_the_chain_and_beats_the_papers_rivals(run):
    example = run("chain_walk")
    model = example.estimators["PMC-LSTD"]
    phi = example.phi
    w = model.coef_
    basis = np.linalg.eigh(phi.T @ phi).eigenvectors[:, -model.q_ :]
    clipped = np.clip(basis @ (basis.T @ w), -model.tau_, model.tau_)
    td_errors = example.batch.reward + 0.9 * example.phi_next @ w - phi @ w
    subgradient = (phi.T @ td_errors - model.ridge_ * w) / model.mu_ + basis @ (
        basis.T @ clipped
    ) / model.tau_
    assert_allclose(subgradient[w != 0], np.sign(w[w != 0]), atol=1e-5)
    assert np.abs(subgradient[w == 0]).max() <= 1

    errors = {name: example.walk.nmse_db(fit.coef_) for name, fit in example.estimators.items()}
    assert errors["PMC-LSTD"] < min(errors[rival] for rival in ["plain ℓ1", "LARS-TD", "BPDN", "LSTD"])


def test_the_weather_forecast_is_as_good_on_a_held_out_year_as_a_regression_on_the_returns(run):
    example = run("weather_log")
    costs = example.degree_days.to_numpy()
    returns = np.zeros(len(costs))
    for day in reversed(range(len(costs) - 1)):
        returns[day] = costs[day + 1] + 0.8 * returns[day + 1]
    held_out = example.held_out.to_numpy()
    training = example.training.to_numpy()
    assert_allclose(example.realised[held_out], returns[held_out], atol=0.1)  # the script stops at 30 days

    features = example.log[example.season + example.weather].to_numpy()
    regression = LinearRegression().fit(features[training], returns[training])
    regression_error = np.linalg.norm(regression.predict(features[held_out]) - returns[held_out])
    error = np.linalg.norm(example.forecasts["season and weather"] - returns[held_out])
    assert error < 1.05 * regression_error


def test_the_elastic_net_operator_gives_the_fit_of_scikit_learn(run):
    example = run("own_operator")
    total = example.penalty.l1 + example.penalty.l2
    reference = ElasticNet(
        total / len(example.y), l1_ratio=example.penalty.l1 / total, fit_intercept=False, tol=1e-12
    )
    assert_allclose(example.result.x, reference.fit(example.X, example.y).coef_, atol=1e-7)


def test_popovs_method_reaches_the_saddle_point_by_its_own_iterates(run):
    example = run("own_solver")
    assert_allclose(example.path[-1], [1, -1], atol=1e-6)
    assert example.result.report.ok


def test_the_primal_dual_solver_denoises_as_cvxpy_does_and_anderson_shortens_it(run):
    example = run("own_primal_dual")
    x = cp.Variable(len(example.noisy))
    reference = minimiser(cp.sum_squares(x - example.noisy) / 2 + cp.norm1(cp.diff(x)), x)
    alone, accelerated = example.results.values()
    assert_allclose(alone.x, reference, atol=1e-6)
    assert_allclose(accelerated.x, reference, atol=1e-6)
    assert accelerated.iterations < alone.iterations / 2
