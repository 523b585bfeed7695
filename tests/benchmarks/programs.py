"""Time published programs beside SCS, OSQP and Clarabel: python -m tests.benchmarks.programs"""

import argparse
import time
import warnings
from dataclasses import dataclass
from functools import partial

import clarabel
import numpy as np
import osqp
import scipy.sparse
import scs
from threadpoolctl import threadpool_limits

import splitting as sp
from tests.programs import data_folder, programs

SETS = ("qp", "lp")
REPEATS = 3
PEER_TOLERANCE = 1e-6
# Seconds added to each time before the geometric mean, so that the smallest programs do not dominate it.
SHIFT = 0.01
# The seconds that a failure counts for. A run that takes longer is not repeated.
FAILURE = 5.0

# Each solver returns its status and x. The status is "solved", "infeasible", "unbounded" or its own word.
CLARABEL_WORDS = {"Solved": "solved", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}


def ours(program, **options):
    result = sp.solve(program.problem(), **options)
    if result.converged:
        return "solved", result.x
    return getattr(result, "diagnosis", None) or result.status, result.x


def conic_form(program):
    """A, b and k such that b − Ax is zero in its first k rows and nonnegative in the rest."""
    A = program.A.tocsr()
    is_equality = program.lower == program.upper
    has_upper = np.isfinite(program.upper) & ~is_equality
    has_lower = np.isfinite(program.lower) & ~is_equality
    rows = scipy.sparse.vstack([A[is_equality], A[has_upper], -A[has_lower]], format="csc")
    bounds = np.concatenate([program.upper[is_equality], program.upper[has_upper], -program.lower[has_lower]])
    return rows, bounds, int(is_equality.sum())


def by_scs(program, P, A, b, equalities):
    data = {"P": P, "A": A, "b": b, "c": program.q}
    cones = {"z": equalities, "l": len(b) - equalities}
    result = scs.solve(data, cones, eps_abs=PEER_TOLERANCE, eps_rel=PEER_TOLERANCE, verbose=False)
    return result["info"]["status"], result["x"]


def by_osqp(program, P):
    solver = osqp.OSQP()
    settings = {"eps_abs": PEER_TOLERANCE, "eps_rel": PEER_TOLERANCE, "verbose": False}
    # The limit that SCS has by default; OSQP's own 4000 is meant for a looser tolerance.
    solver.setup(P, program.q, program.A, program.lower, program.upper, max_iter=100_000, **settings)
    result = solver.solve(raise_error=False)
    words = {"primal infeasible": "infeasible", "dual infeasible": "unbounded"}
    return words.get(result.info.status, result.info.status), result.x


def by_clarabel(program, P, A, b, equalities):
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(b) - equalities)]
    result = clarabel.DefaultSolver(P, program.q, A, b, cones, settings).solve()
    return CLARABEL_WORDS.get(str(result.status), str(result.status)), np.array(result.x)


def contestants(program, options):
    """A call for each solver. The peers get the data in their own layout, made off the clock."""
    P = scipy.sparse.triu(program.P, format="csc")
    conic = conic_form(program)
    return {
        "ours": partial(ours, program, **options),
        "SCS": partial(by_scs, program, P, *conic),
        "OSQP": partial(by_osqp, program, P),
        "Clarabel": partial(by_clarabel, program, P, *conic),
    }


@dataclass
class Outcome:
    status: str
    error: float
    is_right: bool
    seconds: float

    def __str__(self):
        duration = f"{1000 * self.seconds:.1f} ms"
        return duration if self.is_right else f"FAILED: {self.status}, error {self.error:.0e}, {duration}"


def measure(program, solve, patience=FAILURE):
    times = []
    while len(times) < REPEATS and sum(times) < patience:
        start = time.perf_counter()
        try:
            status, x = solve()
        except Exception as error:
            status, x = type(error).__name__, None
        times.append(time.perf_counter() - start)
    is_right = program.is_right(x) if status == "solved" else status == program.diagnosis
    return Outcome(status, program.error(x), is_right, min(times))


def shifted_mean(outcomes, failure=FAILURE):
    times = np.array([outcome.seconds if outcome.is_right else failure for outcome in outcomes])
    return np.exp(np.log(times + SHIFT).mean()) - SHIFT


def compare(name, options, is_listed):
    outcomes = {}
    for program in programs(data_folder() / name).values():
        latest = {solver: measure(program, call) for solver, call in contestants(program, options).items()}
        for solver, outcome in latest.items():
            outcomes.setdefault(solver, []).append(outcome)
        if is_listed:
            cells = (f"{solver} {outcome}" for solver, outcome in latest.items())
            print(program.name, *cells, sep=" | ", flush=True)
    print(f"\n| Solver, on {name} | Right | Time | Relative to SCS |\n|---|---|---|---|")
    for solver, runs in outcomes.items():
        right = sum(run.is_right for run in runs)
        mean = shifted_mean(runs)
        ratio = mean / shifted_mean(outcomes["SCS"])
        print(f"| {solver} | {right} of {len(runs)} | {1000 * mean:.1f} ms | {ratio:.2f}× |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", help=f"any of {', '.join(SETS)}; by default both")
    parser.add_argument("--list", action="store_true", help="print a line for each program")
    parser.add_argument("--max-iter", type=int, help="a limit in place of our default, for a quick look")
    arguments = parser.parse_args()
    options = {"max_iter": arguments.max_iter} if arguments.max_iter else {}
    for name in arguments.sets or SETS:
        if not (data_folder() / name / "published.txt").exists():
            parser.error(f"there are no programs in {data_folder() / name}; point SPLITTING_DATA at the data")
        compare(name, options, arguments.list)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
