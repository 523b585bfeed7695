"""Time published cone programs beside Clarabel: python -m tests.benchmarks.cones"""

import argparse
import math
import warnings
from functools import partial

import clarabel
import numpy as np
import scipy.sparse
from threadpoolctl import threadpool_limits

from tests.benchmarks.programs import CLARABEL_WORDS, PEER_TOLERANCE, REPEATS, measure, ours, shifted_mean
from tests.cones import cone_programs
from tests.programs import data_folder

# The seconds that a failure counts for. A run that takes longer is not repeated.
FAILURE = 8.0

LOOSE = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), PEER_TOLERANCE)
WHOLE = {"chordal_decomposition_enable": False}
# On each program, Clarabel counts with the fastest of these that is right.
SETTINGS = (LOOSE, {})
SETTINGS_FOR_SMALL_MATRICES = (LOOSE | WHOLE, WHOLE)
# Without its chordal decomposition, one iteration on a matrix with more entries far outlasts the time limit.
MOST_ENTRIES_WHOLE = 2500

CLARABEL_CONES = {
    "zero": clarabel.ZeroConeT,
    "nonneg": clarabel.NonnegativeConeT,
    "soc": clarabel.SecondOrderConeT,
}


def triangle_form(program):
    """A, b and cones that hold b − Ax. A matrix is its upper triangle by columns, times √2 off the diagonal."""
    rows, weights, cones = [], [], []
    for kind, own in zip(program.kinds, program.split(np.arange(len(program.b))), strict=True):
        if kind == "psd":
            order = math.isqrt(own.size)
            i, j = np.tril_indices(order)
            rows.append(own[i * order + j])
            weights.append(np.where(i == j, 1, math.sqrt(2)))
            cones.append(clarabel.PSDTriangleConeT(order))
        else:
            rows.append(own)
            weights.append(np.ones(own.size))
            cones.append(CLARABEL_CONES[kind](own.size))
    rows, weights = np.concatenate(rows), np.concatenate(weights)
    A = scipy.sparse.diags_array(-weights) @ program.K[rows]
    return scipy.sparse.csc_matrix(A), -weights * program.b[rows], cones


def by_clarabel(data, options):
    settings = clarabel.DefaultSettings()
    for name, value in {"verbose": False, "max_threads": 1, **options}.items():
        setattr(settings, name, value)
    result = clarabel.DefaultSolver(*data, settings).solve()
    # Its answers at a reduced accuracy count too, if they pass the same test.
    status = str(result.status).removeprefix("Almost")
    return CLARABEL_WORDS.get(status, status), np.array(result.x)


def best_of_clarabel(program):
    """Clarabel gets the data in its own layout, made off the clock."""
    P = scipy.sparse.csc_matrix((len(program.c), len(program.c)))
    data = (P, program.c, *triangle_form(program))
    outcomes = []
    matrices = [size for kind, size in zip(program.kinds, program.sizes, strict=True) if kind == "psd"]
    are_small = bool(matrices) and max(matrices) <= MOST_ENTRIES_WHOLE
    for options in SETTINGS + (SETTINGS_FOR_SMALL_MATRICES if are_small else ()):
        limit = min((outcome.seconds for outcome in outcomes if outcome.is_right), default=FAILURE)
        call = partial(by_clarabel, data, options | {"time_limit": limit})
        outcomes.append(measure(program, call, patience=min(REPEATS * limit, FAILURE)))
    return min(outcomes, key=lambda outcome: (not outcome.is_right, outcome.seconds))


def compare(programs, contestants, is_listed):
    outcomes = {solver: [] for solver in contestants}
    for program in programs:
        for solver, run in contestants.items():
            outcomes[solver].append(run(program))
        if is_listed:
            cells = (f"{solver} {runs[-1]}" for solver, runs in outcomes.items())
            print(program.name, *cells, sep=" | ", flush=True)
    print("\n| Solver | Right | Time | Relative to Clarabel |\n|---|---|---|---|")
    means = {solver: shifted_mean(runs, FAILURE) for solver, runs in outcomes.items()}
    for solver, runs in outcomes.items():
        right = sum(run.is_right for run in runs)
        ratio = f"{means[solver] / means['Clarabel']:.2f}×" if "Clarabel" in means else ""
        print(f"| {solver} | {right} of {len(runs)} | {1000 * means[solver]:.1f} ms | {ratio} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="programs, such as truss1; by default all")
    parser.add_argument("--list", action="store_true", help="print a line for each program")
    parser.add_argument("--only", choices=("ours", "Clarabel"), help="run one solver alone")
    parser.add_argument("--max-iter", type=int, help="a limit in place of our default, for a quick look")
    arguments = parser.parse_args()
    folder = data_folder() / "cones"
    if not (folder / "answers.txt").exists():
        parser.error(f"there are no programs in {folder}; point SPLITTING_DATA at the data")
    programs = cone_programs(folder)
    if unknown := set(arguments.names) - set(programs):
        parser.error(f"there is no program {unknown.pop()!r}; choose from {', '.join(programs)}")
    options = {"max_iter": arguments.max_iter} if arguments.max_iter else {}
    contestants = {
        "ours": lambda program: measure(program, partial(ours, program, **options), patience=FAILURE),
        "Clarabel": best_of_clarabel,
    }
    if arguments.only:
        contestants = {arguments.only: contestants[arguments.only]}
    compare([programs[name] for name in arguments.names or programs], contestants, arguments.list)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
