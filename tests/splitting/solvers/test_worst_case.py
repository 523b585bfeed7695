"""Step ranges against PEPit, which computes the worst case over all operators with the given constants.

Each test asks whether the quantity that the method's proof decreases can increase in one iteration: it cannot
at the end of the range that `check` reports, and can just beyond.
"""

import pytest
from PEPit import PEP
from PEPit.functions import ConvexFunction
from PEPit.operators import CocoerciveOperator, LipschitzStronglyMonotoneOperatorCheap, MonotoneOperator
from PEPit.primitive_steps import proximal_step

import splitting as sp

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def resolvent(A, x, step):
    return proximal_step(x, A, step)[0]


def forward_backward(A, B, x, g, t=1.0):
    return x + t * (resolvent(A, x - g * B.gradient(x), g) - x)


def tseng(A, B, x, g):
    y = resolvent(A, x - g * B.gradient(x), g)
    return y - g * (B.gradient(y) - B.gradient(x))


def extragradient(A, B, x, g):
    return resolvent(A, x - g * B.gradient(resolvent(A, x - g * B.gradient(x), g)), g)


def operators(pep, kind, constants):
    A = pep.declare_function(kind)
    if "cocoercivity" in constants:
        return A, pep.declare_function(CocoerciveOperator, beta=constants["cocoercivity"])
    return A, pep.declare_function(
        LipschitzStronglyMonotoneOperatorCheap, mu=constants["rho"], L=constants["lipschitz"]
    )


def worst(pep, before, after):
    pep.set_initial_condition(before <= 1)
    pep.set_performance_metric(after)
    return pep.solve(verbose=0, solver="CLARABEL")


def expansion(update, kind, constants, step):
    pep = PEP()
    A, B = operators(pep, kind, constants)
    solution, x = (A + B).stationary_point(), pep.set_initial_point()
    return worst(pep, (x - solution) ** 2, (update(A, B, x, step) - solution) ** 2)


def edge(solver, constants, *more):
    return sp.check(sp.MonotoneInclusion(sp.L1(1), sp.Map(abs, **constants), *more), solver).step_range[1]


COCOERCIVE, LIPSCHITZ = {"cocoercivity": 0.7}, {"lipschitz": 2.0, "rho": 0.0}


@pytest.mark.parametrize(
    ("solver", "update", "kind", "constants"),
    [
        (sp.ForwardBackward(), forward_backward, MonotoneOperator, COCOERCIVE),
        (
            sp.ForwardBackward(relaxation=1.4),
            lambda *a: forward_backward(*a, 1.4),
            MonotoneOperator,
            COCOERCIVE,
        ),
        (sp.ForwardBackward(), forward_backward, MonotoneOperator, {"lipschitz": 2.0, "rho": 0.5}),
        (sp.Tseng(), tseng, MonotoneOperator, LIPSCHITZ),
        (sp.Extragradient(), extragradient, ConvexFunction, LIPSCHITZ),
    ],
)
def test_the_distance_to_a_solution_can_grow_only_beyond_the_range(solver, update, kind, constants):
    step = edge(solver, constants)
    assert expansion(update, kind, constants, 0.999 * step) <= 1 + 1e-6
    assert expansion(update, kind, constants, 1.05 * step) > 1 + 1e-3


def test_extragradient_needs_a_subdifferential():
    assert (
        expansion(extragradient, MonotoneOperator, LIPSCHITZ, 0.9 * edge(sp.Extragradient(), LIPSCHITZ))
        > 1.001
    )


@pytest.mark.parametrize("relaxation", [1.0, 1.5])
def test_davis_yin_is_nonexpansive_exactly_on_its_range(relaxation):
    def stretch(g):
        pep = PEP()
        (A, C), B = operators(pep, MonotoneOperator, COCOERCIVE), pep.declare_function(MonotoneOperator)

        def update(z):
            x = resolvent(A, z, g)
            return z + relaxation * (resolvent(B, 2 * x - z - g * C.gradient(x), g) - x)

        y, z = pep.set_initial_point(), pep.set_initial_point()
        return worst(pep, (y - z) ** 2, (update(y) - update(z)) ** 2)

    step = edge(sp.DavisYin(relaxation=relaxation), COCOERCIVE, sp.Resolvent(lambda x, step: x))
    assert stretch(0.999 * step) <= 1 + 1e-6
    assert stretch(1.05 * step) > 1 + 1e-3


def test_the_lyapunov_function_of_frbs_decreases_exactly_on_its_range():
    def rise(g):
        pep = PEP()
        A, B = operators(pep, MonotoneOperator, LIPSCHITZ)
        solution, previous, x = (A + B).stationary_point(), pep.set_initial_point(), pep.set_initial_point()

        def energy(x, previous):
            reflection = g * (B.gradient(x) - B.gradient(previous))
            return (x - solution) ** 2 - 2 * reflection * (x - solution) + (x - previous) ** 2 / 2

        following = resolvent(A, x - g * (2 * B.gradient(x) - B.gradient(previous)), g)
        return worst(pep, energy(x, previous), energy(following, x))

    step = edge(sp.FRBS(), LIPSCHITZ)
    assert rise(0.999 * step) <= 1 + 1e-6
    assert rise(1.05 * step) > 1 + 1e-3
