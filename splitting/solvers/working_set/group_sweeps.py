"""Block coordinate descent for a sum of lengths of groups, written so that numba can compile it.

The arguments H and `factors` are those of `sweeps.sweep`. `members` holds the coordinates in the order of their
groups, and where each group starts among them.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._arrays import Array

# Newton's method for a group's length converges from below, and in one step if its columns are equally long.
_MOST_LENGTH_STEPS = 30
# It stops after a step of this share, since the error is then about its square.
_LENGTH_TOLERANCE = 1e-7
# A group repeats its step while that takes less time than its update, an entry of which is this much cheaper.
_REPEAT_COST = 16
_MOST_REPEATS = 8


def diagonal_blocks(H: Any, factors: Any, depth: int, scale: Array, members: Any) -> tuple[Array, Array]:
    """`scale` raised by Gershgorin's bound on each group's block of H + LR; and those blocks, end to end."""
    H_entries, H_rows, H_starts = H
    L_entries, L_columns, L_starts = factors[0]
    R_entries, R_rows, R_starts = factors[1]
    order, starts = members
    blocks = np.zeros(np.sum(np.diff(starts) ** 2))
    bounds = np.ones(scale.size)
    column_of_h = np.zeros(scale.size)
    column_of_r = np.zeros(depth)
    place = 0
    for g in range(starts.size - 1):
        group = order[starts[g] : starts[g + 1]]
        bound = 1.0
        for j in group:
            # Column j of each matrix is laid out in full, and cleared again afterwards.
            in_h = slice(H_starts[j], H_starts[j + 1])
            if H_rows.size:
                column_of_h[H_rows[in_h]] = H_entries[in_h]
            elif H_entries.size:
                column_of_h[group] = H_entries[in_h][group]
            if R_rows.size:
                column_of_r[R_rows[R_starts[j] : R_starts[j + 1]]] = R_entries[R_starts[j] : R_starts[j + 1]]
            elif R_entries.size:
                column_of_r[:] = R_entries[R_starts[j] : R_starts[j + 1]]

            total = 0.0
            for i in group:
                entry = column_of_h[i]
                if L_columns.size:
                    for p in range(L_starts[i], L_starts[i + 1]):
                        entry += L_entries[p] * column_of_r[L_columns[p]]
                elif L_entries.size:
                    row = L_entries[L_starts[i] : L_starts[i + 1]]
                    for p in range(depth):
                        entry += row[p] * column_of_r[p]
                blocks[place] = entry
                place += 1
                total += abs(entry) / math.sqrt(scale[i]) / math.sqrt(scale[j])  # the product may underflow
            bound = max(bound, total)

            if H_rows.size:
                column_of_h[H_rows[in_h]] = 0.0
            if R_rows.size:
                column_of_r[R_rows[R_starts[j] : R_starts[j + 1]]] = 0.0
        bounds[group] = bound
    return bounds * scale, blocks


def group_sweep(
    x: Array,
    value: Array,
    H: Any,
    factors: Any,
    r: Array,
    scale: Array,
    blocks: Array,
    penalty: Any,
    members: Any,
    rounds: int,
) -> int:
    """Each group in turn takes a step against F, and then its proximal map in the metric `scale`.

    With b the soft threshold of scale·x − F, that map is bᵢ/(scaleᵢ + weight/ℓ), where ℓ is the length of the
    result, and solves Σ bᵢ²/(scaleᵢ·ℓ + weight)² = 1. It is zero if ‖b‖ ≤ weight.

    Returns
    -------
    int
        How many groups met or left zero in the last sweep.
    """
    H_entries, H_rows, H_starts = H
    L_entries, L_columns, L_starts = factors[0]
    R_entries, R_rows, R_starts = factors[1]
    l1_weight, lower, upper, weights = penalty
    order, starts = members
    before, b, new = np.zeros((3, x.size))
    entries_per_update = (H_entries.size + 2 * R_entries.size) // x.size
    changes = 0
    for _ in range(rounds):
        changes = 0
        end_of_block = 0
        for g in range(weights.size):
            group = order[starts[g] : starts[g + 1]]
            size = group.size
            weight = weights[g]
            block = blocks[end_of_block : end_of_block + size * size]
            end_of_block += size * size

            # F on the group.
            was_zero = True
            for k, j in enumerate(group):
                total = value[j]
                if L_columns.size:
                    for p in range(L_starts[j], L_starts[j + 1]):
                        total += L_entries[p] * r[L_columns[p]]
                elif L_entries.size:
                    row = L_entries[L_starts[j] : L_starts[j + 1]]
                    for p in range(r.size):
                        total += row[p] * r[p]
                before[k] = total
                new[k] = x[j]
                was_zero = was_zero and x[j] == 0

            # Steps within the group, which need only its own block.
            is_zero = was_zero
            for repeat in range(min(1 + entries_per_update // (_REPEAT_COST * size), _MOST_REPEATS, size)):
                square = 0.0
                for k, j in enumerate(group):
                    total = before[k]
                    if repeat:
                        for i in range(size):
                            total += block[i * size + k] * (new[i] - x[group[i]])
                    target = scale[j] * new[k] - total
                    shrunk = target - min(max(target, -l1_weight[j]), l1_weight[j])
                    b[k] = min(max(shrunk, lower[j]), upper[j])
                    square += b[k] * b[k]
                is_zero = square <= weight * weight
                if is_zero:
                    new[:size] = 0.0
                    break

                # Newton's method on (Σ …)^(−1/2) = 1, which is concave in the length, and nearly linear.
                length = 1.0  # without a weight, any length will do
                if weight > 0:
                    length = 0.0
                    for _ in range(_MOST_LENGTH_STEPS):
                        total = slope = 0.0
                        for k, j in enumerate(group):
                            inverse = 1 / (scale[j] * length + weight)
                            term = (b[k] * inverse) ** 2
                            total += term
                            slope += term * inverse * scale[j]
                        increase = total * (math.sqrt(total) - 1) / slope
                        length += increase
                        if increase <= _LENGTH_TOLERANCE * length:
                            break
                for k, j in enumerate(group):
                    new[k] = b[k] * length / (scale[j] * length + weight)
            changes += is_zero != was_zero

            # Whatever is affine in x follows the move.
            for k, j in enumerate(group):
                move = new[k] - x[j]
                if move == 0:
                    continue
                x[j] = new[k]
                if R_rows.size:
                    for p in range(R_starts[j], R_starts[j + 1]):
                        r[R_rows[p]] += move * R_entries[p]
                elif R_entries.size:
                    column = R_entries[R_starts[j] : R_starts[j + 1]]
                    for p in range(r.size):
                        r[p] += move * column[p]
                column = H_entries[H_starts[j] : H_starts[j + 1]]
                if H_rows.size:
                    for i in range(column.size):
                        value[H_rows[H_starts[j] + i]] += move * column[i]
                else:
                    for i in range(column.size):
                        value[i] += move * column[i]
    return changes
