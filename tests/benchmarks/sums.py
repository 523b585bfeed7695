"""Solve random sums of terms, and count the verdicts: python -m tests.benchmarks.sums"""

import argparse
import time
import warnings
from collections import Counter, defaultdict

from threadpoolctl import threadpool_limits

import splitting as sp
from tests.sums import VERDICTS, random_sum


def attempt(case, options):
    """The verdict on a solve, and its details in words."""
    start = time.perf_counter()
    try:
        result = sp.solve(case.problem, x0=case.x0, progress=False, **options)
    except Exception as error:
        return "raised", f"{error!r:.300}; {time.perf_counter() - start:.2f} s"
    seconds = time.perf_counter() - start
    verdict, grounds = case.judge(result)
    status = result.diagnosis or result.status
    return verdict, f"{status}; {grounds}; {type(result.solver).__name__}; {seconds:.2f} s"


def row(*cells):
    return f"| {' | '.join(map(str, cells))} |"


def print_table(counts):
    print(row("Trait", "Problems", *(verdict.capitalize() for verdict in VERDICTS)))
    print("|---" * (len(VERDICTS) + 2) + "|")
    for trait in sorted(counts, key=lambda trait: (trait != "all", trait)):
        print(row(trait, counts[trait].total(), *(counts[trait][verdict] for verdict in VERDICTS)))


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--seeds", help="seeds with commas between, in place of --first and --count")
    parser.add_argument("--list", action="store_true", help="print a line for each problem that is not right")
    parser.add_argument("--time-limit", type=float, help="in seconds, for each solve")
    parser.add_argument("--max-iter", type=int, help="a limit in place of the default, for a quick look")
    parser.add_argument("--cache", metavar="FOLDER", help="where to keep cvxpy's answers between runs")
    return parser.parse_args()


def main():
    arguments = parse_arguments()
    limits = {"time_limit": arguments.time_limit, "max_iter": arguments.max_iter}
    options = {name: limit for name, limit in limits.items() if limit is not None}
    seeds = range(arguments.first, arguments.first + arguments.count)
    if arguments.seeds:
        seeds = [int(seed) for seed in arguments.seeds.split(",")]

    counts = defaultdict(Counter)
    for seed in seeds:
        try:
            case = random_sum(seed)
        except ValueError as error:  # two images may be drawn in different shapes, which is rightly refused
            print(f"seed {seed}: not a problem; {error}", flush=True)
            continue
        case.cache = arguments.cache
        verdict, details = attempt(case, options)
        for trait in ["all", *case.traits]:
            counts[trait][verdict] += 1
        if arguments.list and verdict != "right":
            print(
                f"seed {seed}: {verdict}; {case.describe()} [{', '.join(case.traits)}]; {details}", flush=True
            )
    print_table(counts)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
