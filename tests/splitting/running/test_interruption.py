"""Ctrl-C raises, and keeps the best point."""

import signal
from itertools import count, islice

import numpy as np
import pytest

import splitting as sp
from splitting._compilation import compiled

M = np.array([[1.0, 5], [-5, 1]])
C = np.array([-3.0, 1])
ANSWER = np.linalg.solve(M, -C)
PROBLEM = sp.MonotoneInclusion(sp.Affine(M, C))


@pytest.fixture(autouse=True)
def usual_handler():
    """A process that was started in the background ignores Ctrl-C."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def press_at(iteration):
    def callback(current):
        if current.iteration == iteration:
            signal.raise_signal(signal.SIGINT)

    return callback


def interrupt_of(call, *arguments, **options):
    with pytest.raises(KeyboardInterrupt) as caught:
        call(*arguments, **options)
    assert caught.type is KeyboardInterrupt
    return caught.value


def test_the_exception_holds_the_iterate_of_least_residual():
    interrupt = interrupt_of(sp.solve, PROBLEM, sp.FRBS(), callback=press_at(20))
    best = min(islice(sp.iterate(PROBLEM, sp.FRBS()), 20), key=lambda current: current.residual)
    result = interrupt.result
    assert (result.status, result.converged, result.iterations) == ("interrupted", False, 20)
    assert np.array_equal(result.x, best.x)
    assert "`result`" in interrupt.__notes__[0]


def test_a_warm_start_goes_on_from_there():
    kept = interrupt_of(sp.solve, PROBLEM, sp.FRBS(), callback=press_at(40)).result
    resumed = sp.solve(PROBLEM, sp.FRBS(), warm_start=kept)
    assert np.allclose(resumed.x, ANSWER)
    assert resumed.iterations < sp.solve(PROBLEM, sp.FRBS()).iterations - 20


@pytest.mark.parametrize("again", [KeyboardInterrupt, ImportError])
def test_the_point_survives_a_term_that_cannot_be_evaluated_again(again):
    seen = []
    failures = count()

    def field(x):
        if len(seen) < 30:
            return M @ x + C
        raise again if next(failures) else KeyboardInterrupt

    problem = sp.MonotoneInclusion(sp.Map(field, lipschitz=5.1, rho=1))
    result = interrupt_of(sp.solve, problem, sp.FRBS(), x0=[0, 0], callback=seen.append).result
    assert result.status == "interrupted"
    assert np.array_equal(result.x, min(seen, key=lambda current: current.residual).x)
    assert np.allclose(sp.solve(PROBLEM, sp.FRBS(), warm_start=result).x, ANSWER)


def test_there_is_no_result_before_the_run_has_begun():
    def condition(solver):
        raise KeyboardInterrupt

    interrupt = interrupt_of(
        sp.solve, sp.MonotoneInclusion(*PROBLEM.terms, conditions=[condition]), sp.FRBS()
    )
    assert interrupt.result is None
    assert not hasattr(interrupt, "__notes__")


def test_the_result_is_of_the_outer_problem_when_solves_are_nested():
    seen = []

    def field(x):
        if len(seen) == 5:
            seen.append(None)
            sp.solve(PROBLEM, sp.FRBS(), callback=press_at(1))
        return x - 1

    outer = sp.MonotoneInclusion(sp.Map(field, lipschitz=1, rho=1))
    interrupt = interrupt_of(sp.solve, outer, sp.FRBS(), x0=np.zeros(3), callback=seen.append)
    assert interrupt.result.x.shape == (3,)
    assert len(interrupt.__notes__) == 1


def test_a_path_keeps_the_results_that_it_had_finished():
    def make(scale):
        if scale == 3:
            signal.raise_signal(signal.SIGINT)
        return sp.MonotoneInclusion(sp.Affine(M, scale * C))

    interrupt = interrupt_of(sp.solve_path, make, [1, 2, 3, 4])
    assert np.allclose([result.x for result in interrupt.results], [ANSWER, 2 * ANSWER])
    assert interrupt.result is None


def test_an_interrupt_during_compilation_is_raised_once_that_is_done(monkeypatch, tmp_path):
    from numba import config
    from numba.core import event

    class Press(event.Listener):
        def on_start(self, _):
            signal.raise_signal(signal.SIGINT)

        def on_end(self, _):
            pass

    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    double = compiled(lambda x: 2 * x)
    with event.install_listener("numba:compile", Press()):
        interrupt_of(double, 1)
    assert len(double.signatures) == 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
