"""What the library costs beside the arithmetic: an iteration on a tiny problem, and the import."""

import subprocess
import sys

import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primal import ProximalGradient

import splitting as sp
from tests.benchmarks.harness import Row, seconds


def _import_time(name):
    code = f"import time; start = time.perf_counter(); import {name}; print(time.perf_counter() - start)"
    return min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(7))


def rows():
    # Ill-conditioned, so that neither side's stopping test ends the run.
    rng, iterations = np.random.default_rng(0), 5000
    X, y = rng.normal(size=(10, 10)) * np.geomspace(1e-3, 1, 10), rng.normal(size=10)
    step, counts = 1 / np.linalg.norm(X, 2) ** 2, []

    def ours():
        problem = sp.MonotoneInclusion(sp.L1(1e-4), sp.LeastSquares(X, y))
        assert sp.solve(problem, sp.ForwardBackward(step), max_iter=iterations).iterations == iterations

    def theirs(callback=None):
        loss, penalty = pyproximal.L2(Op=pylops.MatrixMult(X), b=y), pyproximal.L1(1e-4)
        ProximalGradient(
            loss, penalty, np.zeros(10), tau=step, niter=iterations, tol=1e-15, callback=callback
        )

    theirs(counts.append)
    assert len(counts) == iterations
    times = seconds(ours) / iterations, seconds(theirs) / iterations
    yield Row("One forward-backward iteration, n = 10", times[0], "pyproximal ProximalGradient", times[1], 2)
    yield Row("`import splitting`", _import_time("splitting"), "`import numpy`", _import_time("numpy"), 1 / 3)
