"""A user's subclass of Operator, through public names only."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse

import splitting as sp
from tests.problems import SOLVERS, minimise


class ElasticNet(sp.Operator):
    """Known by its resolvent alone."""

    is_subdifferential = True
    is_separable = True

    def __init__(self, l1, l2):
        self.l1, self.l2, self.rho = l1, l2, l2

    def resolvent(self, x, step):
        return np.sign(x) * np.maximum(np.abs(x) - step * self.l1, 0) / (1 + step * self.l2)


class KinkedElasticNet(ElasticNet):
    def kinks(self):
        return [sp.Kink(0, -self.l1, self.l1), sp.Kink(0, -np.inf, np.inf, 1 / self.l2)]


class Barrier(sp.Operator):
    """The gradient of −Σ log xᵢ."""

    rho = 0.0
    is_subdifferential = is_separable = True

    def resolvent(self, x, step):
        root = np.sqrt(x**2 + 4 * step)
        return np.where(x > 0, (x + root) / 2, 2 * step / (root + np.abs(x)))


class Cubic(sp.Operator):
    rho = 0.0

    def __init__(self):
        self.jacobians = 0

    def evaluate(self, x):
        return x**3

    def jacobian(self, x):
        self.jacobians += 1
        return np.diag(3 * x**2)


both_kinds = pytest.mark.parametrize("kind", [ElasticNet, KinkedElasticNet])


def regression(rng, m=40, n=60):
    X = rng.normal(size=(m, n)) + rng.normal(size=(m, 1))
    return X, X[:, :4].sum(axis=1) + rng.normal(size=m)


def elastic_net(x, l1, l2):
    return cp.sum(cp.multiply(l1, cp.abs(x))) + l2 * cp.sum_squares(x) / 2


@both_kinds
@pytest.mark.parametrize(
    "build",
    [
        lambda op: 2 * op,
        lambda op: op / 3 + sp.Identity(),
        lambda op: op + sp.Box(-0.2, 0.5),
        lambda op: sp.L1(0.3) + op + sp.Box(0) + sp.Constant(0.1),
        lambda op: sp.Block([op, sp.Box(0)], [4, 2]),
        lambda op: op.compose(2 * np.eye(6)[::-1]),
        lambda op: op.yosida(0.7),
        lambda op: op.inverse(),
        lambda op: pickle.loads(pickle.dumps(3 * op)),
    ],
)
def test_the_algebra_treats_it_as_it_does_the_built_in_twin(kind, build, rng):
    ours, twin = build(kind(0.8, 0.5)), build(sp.L1(0.8) + 0.5 * sp.Identity())
    for step in (0.1, 1.0, 7.0):
        x = 3 * rng.normal(size=6)
        np.testing.assert_allclose(ours.resolvent(x, step), twin.resolvent(x, step), atol=1e-12)
    assert ours.rho == pytest.approx(twin.rho)
    assert ours.is_subdifferential


@both_kinds
@pytest.mark.parametrize("solver", SOLVERS, ids=repr)
def test_every_method_solves_with_it(kind, solver, rng):
    X, y = regression(rng, 30, 8)
    result = sp.solve(sp.MonotoneInclusion(2 * kind(1.0, 0.5), sp.LeastSquares(X, y)), solver)
    expected = minimise(8, lambda x: cp.sum_squares(X @ x - y) / 2 + elastic_net(x, 2.0, 1.0))
    np.testing.assert_allclose(result.x, expected, atol=1e-5)


@both_kinds
@pytest.mark.parametrize("storage", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize("has_weights", [False, True])
def test_the_working_set_itself_solves_it_in_mixed_units(kind, storage, has_weights, rng):
    X, y = regression(rng)
    X *= 10.0 ** rng.uniform(-2, 2, 60)
    l1 = 3 * rng.uniform(0.5, 2, 60) if has_weights else 3.0
    result = sp.solve(sp.MonotoneInclusion(kind(l1, 0.1), sp.LeastSquares(storage(X), y)))
    assert isinstance(result.solver, sp.WorkingSet) and "fallback" not in result.message
    expected = minimise(60, lambda x: cp.sum_squares(X @ x - y) / 2 + elastic_net(x, l1, 0.1))
    np.testing.assert_allclose(result.x, expected, atol=1e-6)


@both_kinds
def test_it_serves_as_a_dual_term(kind, rng):
    X, y = regression(rng, 30, 10)
    D = np.diff(np.eye(10), axis=0) * 10.0 ** rng.uniform(-1, 1, (9, 1))
    result = sp.solve(sp.MonotoneInclusion(kind(2.0, 0.5).compose(D), sp.LeastSquares(X, y)))
    expected = minimise(10, lambda x: cp.sum_squares(X @ x - y) / 2 + elastic_net(D @ x, 2.0, 0.5))
    np.testing.assert_allclose(result.x, expected, atol=1e-5)
    assert isinstance(result.solver, sp.ProximalNewton)


def test_a_block_of_an_l1_norm_and_a_box_gets_the_working_set(rng):
    X, y = regression(rng)
    penalty = sp.Block([sp.L1(2) + sp.Identity(), sp.Box(0, 0.1), sp.Constant(0.5) + sp.Box(0)], [40, 10, 10])
    result = sp.solve(sp.MonotoneInclusion(penalty, sp.LeastSquares(X, y)))
    assert isinstance(result.solver, sp.WorkingSet) and "fallback" not in result.message
    expected = minimise(
        60,
        lambda x: cp.sum_squares(X @ x - y) / 2 + elastic_net(x[:40], 2.0, 1.0) + cp.sum(x[50:]) / 2,
        lambda x: [x[40:] >= 0, x[40:50] <= 0.1],
    )
    np.testing.assert_allclose(result.x, expected, atol=1e-6)


@pytest.mark.parametrize("solver", [None, sp.DouglasRachford()])
def test_a_separable_term_need_not_be_piecewise_linear(solver, rng):
    X, y = regression(rng, 30, 10)
    result = sp.solve(sp.MonotoneInclusion(Barrier(), sp.LeastSquares(X, y)), solver)
    np.testing.assert_allclose(X.T @ (X @ result.x - y) * result.x, 1, rtol=1e-5)


def test_a_separable_resolvent_is_equilibrated_beside_a_function(rng):
    units = np.array([1e-4, 1.0, 1e4])
    gradient = sp.Map(lambda x: units**2 * x, rho=0)
    barrier = sp.Resolvent(Barrier().resolvent, is_separable=True)
    result = sp.solve(sp.MonotoneInclusion(barrier, gradient), x0=np.ones(3))
    assert "Equilibrated" in repr(result.solver)
    np.testing.assert_allclose(result.x, 1 / units, rtol=1e-6)


def test_a_sum_has_no_resolvent_where_the_domains_do_not_meet():
    assert (Barrier() + sp.Box(upper=1)).resolvent([5.0, 0.0], 0.25) == pytest.approx([1, 0.5])
    assert not (Barrier() + sp.Box(upper=0)).has_resolvent


def test_newtons_method_uses_its_jacobian():
    cubic = Cubic()
    result = sp.solve(sp.MonotoneInclusion(2 * cubic, sp.Box(lower=3).compose([[1, 4]])))
    np.testing.assert_allclose(result.x, 3 / (1 + 4 ** (4 / 3)) * np.array([1, 4 ** (1 / 3)]))
    assert cubic.jacobians > 1 and "as Cubic declares" in repr(result.report)


def test_the_defaults_claim_nothing_and_a_stated_constant_implies_others():
    class Bare(sp.Operator):
        def __call__(self, x):
            return np.tanh(x)

    class Firm(Bare):
        cocoercivity = 0.5

    bare = Bare()
    assert (bare.lipschitz, bare.rho, bare.cocoercivity) == (np.inf, -np.inf, 0)
    assert not (bare.is_subdifferential or bare.is_separable or bare.has_resolvent or bare.has_jacobian)
    assert (Firm().lipschitz, Firm().rho) == (2, 0)
    assert (2 * bare)([1.0]) == pytest.approx(2 * np.tanh(1))


def test_a_subclass_of_a_built_in_does_not_inherit_closed_forms_of_the_original(rng):
    class Positive(sp.L1):
        def resolvent(self, x, step):
            return np.maximum(super().resolvent(x, step), 0)

    X, y = regression(rng, 30, 8)
    result = sp.solve(sp.MonotoneInclusion(2 * Positive(0.1), sp.LeastSquares(X, -y)))
    expected = minimise(8, lambda x: cp.sum_squares(X @ x + y) / 2 + 0.2 * cp.sum(x), lambda x: [x >= 0])
    np.testing.assert_allclose(result.x, expected, atol=1e-6)


def test_the_private_hooks_of_the_first_release_still_work():
    class Old(sp.Operator):
        def __init__(self):
            super().__init__(single_valued=True, resolvent=True)

        def _apply(self, x):
            return 3 * x

        def _resolve(self, x, step):
            return x / (1 + 3 * step)

        def _lipschitz(self):
            return 3.0

        def _rho(self):
            return 3.0

    result = sp.solve(sp.MonotoneInclusion(2 * Old(), sp.Constant([-6, 12])))
    assert result.x == pytest.approx([1, -2]) and result.report.ok
    assert Old().cocoercivity == pytest.approx(1 / 3)


def in_place(self, x, step):
    x /= 1 + step
    return x


def into_buffer(self, x, step, buffer=np.zeros(5)):  # noqa: B008
    return np.divide(x, 1 + step, out=buffer)


def shrink(self, x, step):
    return x / (1 + step)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({}, r"must define evaluate\(self, x\), resolvent\(self, x, step\), or both"),
        ({"prox": shrink}, "must define evaluate"),
        ({"resolvent": shrink, "lipschitz": lambda self: 1}, "Put @property above it"),
        ({"resolvent": shrink, "rho": None}, "Mine.rho must be a real number"),
        ({"resolvent": shrink, "rho": 2, "lipschitz": 1}, "No operator has rho = 2"),
        ({"resolvent": shrink, "shape": 5}, "must be a tuple"),
        ({"resolvent": in_place}, "changed x in place"),
        ({"resolvent": into_buffer}, "the same array twice"),
        ({"resolvent": lambda self, x: x}, r"must define resolvent\(self, x, step\)"),
        ({"resolvent": lambda self, x, step: None}, "must return a NumPy array"),
        ({"evaluate": lambda self, x: x[:2]}, r"returned shape \(2,\)"),
        ({"evaluate": lambda self, x: 2 * x, "resolvent": shrink}, "describe different operators"),
        ({"evaluate": lambda self, x: 2 * x, "jacobian": lambda self, x: 2 + 0 * x}, "The jacobian of Mine"),
        ({"resolvent": lambda self, x, step: x / np.linalg.norm(x), "is_separable": True}, "mixes"),
        ({"resolvent": lambda self, x, step: x / max(1, step), "is_separable": True}, "an array of steps"),
        ({"resolvent": shrink, "kinks": lambda self: [sp.Kink(0, -1, 1)]}, "describe different operators"),
        ({"resolvent": shrink, "kinks": lambda self: sp.Kink(0, -1, 1)}, "must return a list of Kink"),
    ],
)
def test_a_mistake_is_named(members, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mine = type("Mine", (sp.Operator,), members)()
        sp.solve(sp.MonotoneInclusion(mine, sp.Constant(np.ones(5))))


def test_a_mistake_is_found_inside_an_expression():
    mine = type("Mine", (sp.Operator,), {"resolvent": in_place})()
    term = sp.Block([2 * mine, sp.L1()], [2, 1]).compose(np.ones((3, 5)))
    with pytest.raises(ValueError, match="changed x in place"):
        sp.check(sp.MonotoneInclusion(term))
