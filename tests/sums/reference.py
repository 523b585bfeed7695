"""What cvxpy makes of a feasible twin."""

import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from tests.sums.compounds import joint_model

OPTIONS = {
    "CLARABEL": {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9},
    "SCS": {"eps": 1e-8, "max_iters": 20_000},
}
# A solver's point counts only if it is this near to every domain, relative to its size: ten times nearer
# than the library's must be.
TRUSTED_VIOLATION = 1e-7
# A logarithm falls without end but has no ray of descent, so a solver stops somewhere far out and claims
# success. A point beyond the first of these radii is therefore checked by solving within each in turn.
RADII = (1e2, 1e3, 1e4, 1e5)
# From one radius to the next a logarithm falls by 2.3 times its weight, and no weight is below 0.2.
CLEAR_FALL = 0.1
# A fall below this share of the objective is the solver's own error.
NO_FALL = 1e-7


class Reference(NamedTuple):
    status: str  # "solved" (the infimum is finite, and z is at it), "unbounded", "infeasible" or "unsure"
    z: np.ndarray | None = None


def objective(terms, z):
    with np.errstate(all="ignore"):
        return sum(term.value(z) for term in terms)


def minimise(terms, solver, radius=None):
    z = cp.Variable(terms[0].K.shape[1])
    value, constraints = joint_model([term.atom.model(term.argument(z)) for term in terms])
    if radius:
        constraints += [z <= radius, z >= -radius]
    problem = cp.Problem(cp.Minimize(value), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver, **OPTIONS[solver])
    except cp.SolverError:
        return Reference("unsure")
    if problem.status in (cp.UNBOUNDED, cp.INFEASIBLE):
        return Reference(problem.status)
    if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) and is_trusted(terms, z.value):
        return Reference("solved", z.value)
    return Reference("unsure")


def is_trusted(terms, z):
    allowed = TRUSTED_VIOLATION * max(1, np.abs(z).max())
    return max(term.violation(z) for term in terms) <= allowed and np.isfinite(objective(terms, z))


def minimise_within_radii(terms, solver):
    """Solved if a wider box gains nothing, and unbounded if at least two widenings all gain clearly."""
    last, falls = None, []
    for radius in RADII:
        wider = minimise(terms, solver, radius)
        if wider.status != "solved":
            break
        if last:
            before = objective(terms, last.z)
            falls.append(before - objective(terms, wider.z))
            if falls[-1] <= NO_FALL * max(1, abs(before)):
                return last
        last = wider
    return Reference("unbounded" if len(falls) >= 2 and min(falls) > CLEAR_FALL else "unsure")


def compute(terms, solver):
    """The twin is known to be feasible, so a solver that denies it has failed."""
    found = minimise(terms, solver)
    can_level_out = any(np.any(term.atom.curved) for term in terms)
    is_far = found.status == "solved" and np.abs(found.z).max() > RADII[0]
    if found.status in ("unsure", "infeasible") or (is_far and can_level_out):
        return minimise_within_radii(terms, solver)
    return found


def fingerprint():
    """A digest of this package and of NumPy's version, on which the problem of a seed depends."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(sources + np.__version__.encode()).hexdigest()[:12]


FINGERPRINT = fingerprint()


def cached(terms, solver, seed, folder):
    """The reference, which is kept in the folder if there is one."""
    if folder is None:
        return compute(terms, solver)
    path = Path(folder, FINGERPRINT, f"{seed}-{solver}.json")
    if path.exists():
        status, z = json.loads(path.read_text())
        return Reference(status, None if z is None else np.array(z))
    found = compute(terms, solver)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}")  # so that another run never reads half a file
    draft.write_text(json.dumps([found.status, None if found.z is None else found.z.tolist()]))
    draft.replace(path)
    return found
