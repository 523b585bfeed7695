"""Solve problems with planted answers, and count the verdicts: python -m tests.benchmarks.planted"""

import argparse
import warnings
from collections import Counter

from threadpoolctl import threadpool_limits

import splitting as sp
from tests.planted import IDLE, KINDS, planted

VERDICTS = ("right", "false converged", "false diagnosis", "unfinished", "raised")
HEADER = (
    "| Kind | Problems | Right | False `converged` | False diagnosis | Unfinished | Raised "
    "| Peer right | Our share of those |\n|---|---|---|---|---|---|---|---|---|"
)


def verdict(case, result):
    """One of VERDICTS. Right means converged to the answer, or the true diagnosis where there is none."""
    diagnosis = getattr(result, "diagnosis", None)
    if result.converged:
        return "right" if case.is_right(result.x) else "false converged"
    if diagnosis is not None:
        return "right" if case.is_right_diagnosis(diagnosis) else "false diagnosis"
    return "unfinished"


def attempt(case, options, estimates, idle):
    """The verdict on a solve, and its details in words. Its error estimate is counted in `estimates`."""
    try:
        result = sp.solve(case.with_idle(idle) if idle else case.problem, **options)
    except Exception as error:
        return "raised", repr(error)
    status = getattr(result, "diagnosis", None) or result.status
    details = f"{status}, error {case.error(result.x):.1e}, {type(result.solver).__name__}"
    if result.converged and case.x is not None and result.error_estimate is not None:
        estimates.update(given=1, short=not case.is_covered_by(result))
    return verdict(case, result), details


def row(name, counts):
    share = f"{counts['both'] / counts['peer']:.2%}" if counts["peer"] else ""
    cells = name, counts["problems"], *(counts[key] for key in VERDICTS), counts["peer"], share
    return f"| {' | '.join(map(str, cells))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--list", action="store_true", help="print a line for each failure")
    parser.add_argument("--max-iter", type=int, help="a limit in place of the default, for a quick look")
    parser.add_argument("--idle", choices=IDLE, help="add a term of this kind that changes nothing")
    arguments = parser.parse_args()
    options = {"max_iter": arguments.max_iter} if arguments.max_iter else {}

    counts = {kind: Counter() for kind in KINDS}
    estimates = Counter()
    for seed in range(arguments.first, arguments.first + arguments.count):
        case = planted(seed)
        outcome, details = attempt(case, options, estimates, arguments.idle)
        peer = case.peer_is_right()
        counts[case.kind].update({"problems": 1, outcome: 1, "peer": int(peer)})
        counts[case.kind]["both"] += peer and outcome == "right"
        if arguments.list and outcome != "right":
            name = f"{case.diagnosis or ''} {case.kind}".strip()
            hardships = ", ".join(case.hardships)
            print(
                f"seed {seed}: {outcome}; {name}, n = {len(case.units)} [{hardships}]; {details}; "
                f"peer {'right' if peer else 'wrong'}",
                flush=True,
            )
    print(HEADER)
    for kind in KINDS:
        print(row(kind, counts[kind]))
    print(row("all", sum(counts.values(), Counter())))
    print(f"Of {estimates['given']} error estimates, {estimates['short']} are below a tenth of the error.")


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
