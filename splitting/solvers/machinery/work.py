"""What iterations cost. As in `linalg.costs`, work is counted in matrix entries read, and never by a clock."""

from __future__ import annotations

from collections.abc import Sequence

from ..._arrays import Array
from ...operators.base import Operator

# The work of a second, on a slow machine. It serves only to keep within a user's time limit.
WORK_PER_SECOND = 2e9
# About what the calls of NumPy in one iteration take, whatever their size.
OVERHEAD = 2e5
# What an entry of a vector costs, in the several passes that an iteration or a matrix-free product makes.
_PER_COORDINATE = 20


def evaluation_work(terms: Sequence[Operator], x: Array) -> float:
    """The work of using each term once, in its calls of NumPy and in products by its matrices and their transposes."""
    work = OVERHEAD / 4 + _PER_COORDINATE * x.size
    for term in terms:
        for M in term.linear_maps:
            work += _PER_COORDINATE * sum(M.shape)
            if M.storage != "free":
                work += 2 * M.cost
    return work
