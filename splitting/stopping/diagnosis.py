"""Why a problem has no solution, if that can be shown."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..operators.base import Operator
from ..solvers.iterate import Dual
from ..solvers.newton import farkas
from ..solvers.newton.method import NewtonSolve
from .certificates import Certificate, Certifier

# Entries below each of these shares of the largest are taken in turn for noise, since a proof needs exact zeros.
NOISE_SHARES = (0.0, 1e-13, 1e-10, 1e-7, 1e-4)


class Finding(NamedTuple):
    """What the result says of a problem with no solution.

    `diagnosis` and `certificate` are None where the evidence is reason enough to stop, but no proof.
    """

    diagnosis: str | None
    certificate: Array | None
    explanation: str


_INFEASIBLE = (
    "the problem looks infeasible: no x lies in the domains of all the terms. They miss each other by {:.1g} of "
    "their size or more. Check the constraints, and if that is very little, how their data were rounded."
)
_UNBOUNDED = (
    "the problem looks unbounded, with no solution: along a ray the terms never balance. "
    "Add a constraint, a penalty or a ridge."
)


class Diagnostician:
    """Proposes certificates for the terms of a problem, and has them checked. x is the start."""

    def __init__(self, terms: Sequence[Operator], x: Array) -> None:
        # A linear part that was added to a set-valued term may cancel one elsewhere, so it is taken out.
        parts = [part for term in terms for part in _parts(term)]
        single_valued = [part for part in parts if part.is_single_valued]
        self._set_valued = [Dual(part) for part in parts if not part.is_single_valued]
        self._certifier = Certifier(single_valued, self._set_valued, x)

    def from_drift(self, x: Array, move: Array, growth: Sequence[Array]) -> Finding | None:
        """Try the direction in which x has moved, and those in which the set-valued terms' multipliers have grown."""
        if x.dtype.kind == "c":
            return None
        growth = [v.astype(float) for v in growth]
        return self._first_proof(_drift_candidates(move.astype(float), growth), x)

    def from_projection(self, newton: NewtonSolve, x: Array) -> Finding | None:
        """Solve for a certificate. The set-valued terms of `newton` are the problem's, in order."""
        return self._first_proof(self._solved_candidates(newton.safest, x), x)

    def _solved_candidates(self, newton: NewtonSolve, x: Array) -> Iterator[Certificate]:
        """The candidates of Newton's equilibrated program, in the units and shapes of the problem."""
        search = newton.search
        for candidate in farkas.candidates(search.program):
            for scaled_direction, scaled_multipliers in _denoised(candidate):
                direction = (search.units * scaled_direction).reshape(x.shape)
                values = newton.formulation.values(direction, search.row_factors * scaled_multipliers)
                multipliers = [
                    v.reshape(term.image(x).shape) for v, term in zip(values, self._set_valued, strict=True)
                ]
                yield Certificate(direction, multipliers)

    def _first_proof(self, candidates: Iterable[Certificate], x: Array) -> Finding | None:
        x = x.astype(float)
        for candidate in candidates:
            proof = self._certifier.proof_from(candidate, x)
            if proof is not None:
                return self._finding(*proof)
        return None

    def _finding(self, proof: Certificate, margin: float) -> Finding:
        if not proof.direction.any():
            multipliers = np.concatenate(proof.multipliers, axis=None)
            return Finding("infeasible", multipliers / np.abs(multipliers).max(), _INFEASIBLE.format(margin))
        # Probes along one ray speak for all x only if the term is monotone.
        if any(block.G.rho < 0 for block in self._certifier.probed):
            return Finding(None, None, _UNBOUNDED)
        return Finding("unbounded", proof.direction / np.abs(proof.direction).max(), _UNBOUNDED)


def _parts(term: Operator) -> list[Operator]:
    """The summands of a term, unless that would split its multiplier between several."""
    summands = term.summands()
    if sum(not summand.is_single_valued for summand in summands) > 1:
        return [term]
    return summands


def _drift_candidates(move: Array, growth: Sequence[Array]) -> Iterator[Certificate]:
    """First those for infeasibility, in which x stays put, and then those for unboundedness."""
    growths = _denoised(growth)
    for multipliers in growths:
        yield Certificate(np.zeros_like(move), multipliers)
    no_growth = [np.zeros_like(v) for v in growth]
    for (direction,) in _denoised([move]):
        for multipliers in (no_growth, growths[0], growths[-1]):
            yield Certificate(direction, multipliers)


def _denoised(arrays: Sequence[Array]) -> list[list[Array]]:
    """The arrays with ever more of their small entries set to zero, without repeats."""
    largest = max((np.abs(array).max(initial=0.0) for array in arrays), default=0.0)
    by_nonzero_count = {}
    for share in NOISE_SHARES:
        version = [np.where(np.abs(array) > share * largest, array, 0.0) for array in arrays]
        by_nonzero_count[sum(map(np.count_nonzero, version))] = version
    return list(by_nonzero_count.values())
