"""The loops, on flat arrays. Each works through chunks that stay in the cache, and so reads memory once.

Along axis k, the neighbour of entry i is i + strides[k]. `inside[k, i]` is 0 where that is past an edge, and
`slopes[k]` is one over the spacing. The strides are a tuple, so that the loops over the axes are unrolled. Indices are
unsigned, since the test for a negative one would keep the loops over the entries from being vectorised.
"""

from __future__ import annotations

import numpy as np

from ..._arrays import Array
from ..._compilation import compiled

# The dual variables of so many entries are still in the cache when the primal ones need them.
_CHUNK = 2048
# In single precision, so that they widen nothing.
_ZERO = np.float32(0)
_ONE = np.float32(1)


@compiled
def accelerated_steps(
    x: Array,
    extrapolated: Array,
    p: Array,
    target: Array,
    inside: Array,
    strides: tuple[np.uint64, ...],
    slopes: tuple[float, ...],
    schedule: Array,
    lower: float,
    upper: float,
) -> None:
    """For each row (σ, g, share, θ) of the schedule, in place:

        p ← the projection of p + σ·∇x̄ on the unit balls
        x⁺ = clip(x + share·(target − x) − g·∇ᵀp),   x̄ ← x⁺ + θ(x⁺ − x)

    x̄ is `extrapolated`, which is padded at its end by the longest stride. Each row of p is so at its start.
    """
    padding = np.uint64(p.shape[1] - x.size)
    for step in range(len(schedule)):
        sigma, g, share, theta = schedule[step]
        for start in range(0, x.size, _CHUNK):
            first = np.uint64(start)
            length = np.uint64(min(_CHUNK, x.size - start))

            for offset in range(length):
                i = first + offset
                square = _ZERO
                for k in range(len(strides)):
                    difference = inside[k, i] * (extrapolated[i + strides[k]] - extrapolated[i])
                    moved = p[k, padding + i] + sigma * slopes[k] * difference
                    p[k, padding + i] = moved
                    square += moved * moved
                factor = np.divide(_ONE, np.sqrt(max(square, _ONE)))
                for k in range(len(strides)):
                    p[k, padding + i] *= factor

            for offset in range(length):
                i = first + offset
                move = share * (target[i] - x[i])
                for k in range(len(strides)):
                    move += g * slopes[k] * (p[k, padding + i] - p[k, padding + i - strides[k]])
                point = min(max(x[i] + move, lower), upper)
                extrapolated[i] = point + theta * (point - x[i])
                x[i] = point


@compiled
def dual_update(
    x: Array,
    d: Array,
    inside: Array,
    strides: tuple[np.uint64, ...],
    slopes: tuple[float, ...],
    numbers: Array,
    image: Array,
    z: Array,
    y: Array,
    pulled_back: Array,
) -> None:
    """With `numbers` = (reach, threshold, σ, t), fill the last four arrays, and move d by t(image − z):

    image = ∇x,   v = d + reach·image,   z = v shortened by the threshold,   y = σ(v − z),   ∇ᵀy
    """
    reach, threshold, sigma, t = numbers
    # Lengths are taken in thresholds, so that their squares stay in range.
    per_threshold = np.divide(_ONE, threshold)
    buffer = np.empty(_CHUNK, x.dtype)
    for start in range(0, x.size, _CHUNK):
        stop = min(start + _CHUNK, x.size)
        work = buffer[: stop - start]
        here = x[start:stop]

        for i in range(work.size):
            work[i] = 0
        for k in range(len(strides)):
            stride = int(np.int64(strides[k]))
            differences = image[k, start:stop]
            ahead = x[start + stride : stop + stride]
            is_inside = inside[k, start:stop]
            slope = slopes[k]
            for i in range(ahead.size):
                differences[i] = slope * is_inside[i] * (ahead[i] - here[i])
            differences[ahead.size :] = 0
            offsets = d[k, start:stop]
            v = z[k, start:stop]
            for i in range(work.size):
                v[i] = offsets[i] + reach * differences[i]
                work[i] += (v[i] * per_threshold) * (v[i] * per_threshold)
        for i in range(work.size):
            work[i] = np.divide(_ONE, np.sqrt(max(work[i], _ONE)))

        total = pulled_back[start:stop]
        for i in range(work.size):
            total[i] = 0
        for k in range(len(strides)):
            stride = int(np.int64(strides[k]))
            differences = image[k, start:stop]
            offsets = d[k, start:stop]
            v = z[k, start:stop]
            values = y[k, start:stop]
            for i in range(work.size):
                values[i] = sigma * (work[i] * v[i])
                v[i] *= _ONE - work[i]
            for i in range(work.size):
                offsets[i] += t * (differences[i] - v[i])

            slope = slopes[k]
            is_inside = inside[k, start:stop]
            for i in range(work.size):
                total[i] -= slope * is_inside[i] * values[i]
            first = min(max(start, stride), stop)
            later = pulled_back[first:stop]
            behind = y[k, first - stride : stop - stride]
            was_inside = inside[k, first - stride : stop - stride]
            for i in range(later.size):
                later[i] += slope * was_inside[i] * behind[i]
