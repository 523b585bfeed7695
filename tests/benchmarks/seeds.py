"""Fit many seeds of the reference instance, and check each answer apart from the solver.

Run from the project's root: python -m tests.benchmarks.seeds [FIRST_SEED] [COUNT]
Where the default solver fails, Algorithm 1 is given the same problem, to tell whose fault that is.
"""

import sys
import time
import warnings

import rl
import splitting as sp
from tests.reference import Equations, chain_data


def main(first=0, count=30):
    warnings.simplefilter("ignore", sp.ConvergenceWarning)
    worst, solved, unsolvable, missed = 0.0, 0, 0, 0
    for seed in range(first, first + count):
        data = chain_data(seed)
        for q in (0, 22, 1000):
            for mu in (4.0, 8.0):
                equations, start = Equations.of(*data, 0.9, mu, q), time.perf_counter()
                model = rl.PMCLSTD(0.9, mu, q, ridge=0, max_iter=3000).fit(*data)
                seconds, error = time.perf_counter() - start, equations.violation(model.coef_)
                if model.result_.converged and error < 1e-6:
                    worst, solved = max(worst, error), solved + 1
                    if seconds > 2:
                        print(f"seed {seed}, q = {q}, mu = {mu}: solved, in {seconds:.1f} s", flush=True)
                    continue
                slow = rl.PMCLSTD(0.9, mu, q, ridge=0, solver=sp.FRBS()).fit(*data).result_
                missed, unsolvable = missed + slow.converged, unsolvable + (not slow.converged)
                print(
                    f"seed {seed}, q = {q}, mu = {mu}: {model.result_.status}; FRBS: {slow.status}",
                    flush=True,
                )
    print(
        f"{solved} solved, with a violation of at most {worst:.1e}·mu; {unsolvable} that FRBS cannot solve either;"
    )
    print(f"{missed} that only FRBS solves.")
    return missed


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
