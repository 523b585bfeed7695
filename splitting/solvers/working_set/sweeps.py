"""The inner loop of the working set: coordinate descent, written so that numba can compile it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ..._compilation import compiled


class State(NamedTuple):
    """x, and three affine functions of it that a sweep keeps up to date."""

    x: Array
    value: Array
    z: Array
    r: Array


@cache
def compiled_sweep() -> Callable[..., int]:
    """`sweep` in machine code."""
    return compiled(sweep)


def sweep(
    x: Array,
    value: Array,
    H: tuple[Array, Array, Array],
    factors: Any,
    r: Array,
    scale: Array,
    penalty: Any,
    K: Array,
    z: Array,
    ramps: tuple[Array, Array, Array],
    rounds: int,
) -> int:
    """Gauss-Seidel sweeps: each xⱼ in turn takes a step of 1/scaleⱼ against F, then its proximal map.

    The operator is F(x) = value + Lr − Kᵀ(gain·(z − clip(z, floor, ceiling))). `value`, `r` and `z` are affine
    in x, by H, R and K, and are updated in place with it. This is one function because numba compiles a helper
    only if it is decorated, which would load numba on import.

    Parameters
    ----------
    H
        The entries, rows and starts of compressed columns. A dense H has no rows.
    factors
        L in compressed rows and R in compressed columns, both empty if r is. Dense ones have no indices.
    penalty
        The weight, lower and upper of Σ weightⱼ·|xⱼ| on lower ≤ x ≤ upper.
    K
        Stored transposed, with a row for each coordinate.
    ramps
        The gain, floor and ceiling of each entry of z.
    rounds
        How many sweeps to make.

    Returns
    -------
    int
        How many coordinates met or left a kink in the last sweep.
    """
    H_entries, H_rows, H_starts = H
    is_sparse = H_rows.size == H_entries.size
    L_entries, L_columns, L_starts = factors[0]
    R_entries, R_rows, R_starts = factors[1]
    weight, lower, upper = penalty
    gain, floor, ceiling = ramps
    overshoot = gain * (z - np.minimum(np.maximum(z, floor), ceiling))
    changes = 0
    for _ in range(rounds):
        changes = 0
        for j in range(x.size):
            # Entry j of F(x).
            total = value[j]
            if L_columns.size:
                for p in range(L_starts[j], L_starts[j + 1]):
                    total += L_entries[p] * r[L_columns[p]]
            elif L_entries.size:
                row = L_entries[L_starts[j] : L_starts[j + 1]]
                for p in range(r.size):
                    total += row[p] * r[p]
            for i in range(z.size):
                total -= K[j, i] * overshoot[i]

            # A forward step, a soft threshold, and the bounds.
            old = x[j]
            target = old - total / scale[j]
            threshold = weight[j] / scale[j]
            shrunk = target - min(max(target, -threshold), threshold)
            new = min(max(shrunk, lower[j]), upper[j])
            if new == old:
                continue
            x[j] = new
            touches_zero = new * old <= 0 and weight[j] > 0
            touches_bound = min(old, new) == lower[j] or max(old, new) == upper[j]
            if touches_zero or touches_bound:
                changes += 1

            # Whatever is affine in x follows the move.
            move = new - old
            if R_rows.size:
                for p in range(R_starts[j], R_starts[j + 1]):
                    r[R_rows[p]] += move * R_entries[p]
            elif R_entries.size:
                column = R_entries[R_starts[j] : R_starts[j + 1]]
                for p in range(r.size):
                    r[p] += move * column[p]
            if is_sparse:
                for p in range(H_starts[j], H_starts[j + 1]):
                    value[H_rows[p]] += move * H_entries[p]
            else:
                column = H_entries[H_starts[j] : H_starts[j] + x.size]
                for i in range(column.size):
                    value[i] += move * column[i]
            for i in range(z.size):
                z[i] += move * K[j, i]
            for i in range(z.size):
                overshoot[i] = gain[i] * (z[i] - min(max(z[i], floor[i]), ceiling[i]))
    return changes
