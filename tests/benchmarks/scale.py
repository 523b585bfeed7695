"""Time and memory of a PMC-LSTD fit as the data grow, and the cost of compilation.

Run from the project's root: python -m tests.benchmarks.scale
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import rl

CASES = [
    *(("dense", 1000, n, q) for q in (22, 1000) for n in (20_000, 200_000)),
    *(("dense", m, 200, 22) for m in (10**5, 10**6)),
    *(("sparse", m, 10 * m, 22) for m in (10**4, 10**5)),
]


def instance(kind, m, n):
    """Random features, 50 to a row if sparse, of which the first ten carry the reward."""
    rng = np.random.default_rng(0)
    if kind == "dense":
        phi, phi_next = rng.standard_normal((m, n)), rng.standard_normal((m, n))
    else:
        rest = (sparse.random_array((m, n - 10), density=40 / n, rng=rng) for _ in range(2))
        phi, phi_next = (sparse.hstack([rng.standard_normal((m, 10)), part], format="csr") for part in rest)
    return phi, phi_next, phi[:, :10] @ np.ones(10) + rng.standard_normal(m)


def measure(kind, m, n, q):
    phi, phi_next, reward = instance(kind, m, n)
    size = sum(X.nbytes if kind == "dense" else X.data.nbytes + X.indices.nbytes for X in (phi, phi_next))
    model = rl.PMCLSTD(0.5, 12 * np.sqrt(m), q, ridge=0)
    tracemalloc.start()
    model.fit(phi, phi_next, reward)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    del model.result_
    start = time.perf_counter()
    assert model.fit(phi, phi_next, reward).result_.converged
    elapsed = time.perf_counter() - start
    return f"| {kind} | {m:,} | {n:,} | {q} | {elapsed:.2g} s | {size / 1e6:,.0f} MB | {peak / size:.2f} |"


def first_calls():
    """The time of a small solve in two fresh processes that share an empty cache."""
    code = (
        "import time, numpy, splitting as sp; start = time.perf_counter();"
        "sp.solve(sp.MonotoneInclusion(sp.L1(1), sp.LeastSquares(numpy.tri(20), numpy.arange(20))));"
        "print(time.perf_counter() - start)"
    )
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        return [
            float(subprocess.check_output([sys.executable, "-c", code], env=environment)) for _ in range(2)
        ]


if __name__ == "__main__":
    print(
        "The first solve takes {:.1f} s, and the first in any later process {:.1f} s.\n".format(
            *first_calls()
        )
    )
    print(
        "| Features | m | n | q | Time | Input | Peak beyond it, in inputs |\n|---|---|---|---|---|---|---|"
    )
    with threadpool_limits(1):
        measure("dense", 100, 300, 5)
        for case in CASES:
            print(measure(*case), flush=True)
