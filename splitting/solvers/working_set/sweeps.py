"""The inner loop, and its compilation."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Array


@cache
def compiled_sweep() -> Callable[..., int]:
    """`sweep` in machine code, cached in the user's cache folder, or else in a temporary one.

    Files beside this one would outlive `pip uninstall`, and their folder would then shadow an editable install.
    """
    import numba

    options = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "nnan"}}
    if (folder := numba.config.CACHE_DIR or _user_folder() or _private_folder()) is None:
        return numba.njit(**options)(sweep)
    setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.njit(cache=True, **options)(sweep)
    except RuntimeError:  # numba found nowhere to write
        return numba.njit(**options)(sweep)
    finally:
        numba.config.CACHE_DIR = setting


def _user_folder() -> Path | None:
    try:
        home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        (folder := Path(home, "splitting")).mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _private_folder() -> Path | None:
    """A temporary folder that no other user can write to, since what is cached there gets executed."""
    try:
        folder = Path(tempfile.gettempdir()) / f"splitting-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, AttributeError):
        return None
    return folder if status.st_uid == os.getuid() and status.st_mode & 0o777 == 0o700 else None


def sweep(
    x: Array,
    force: Array,
    H: tuple[Array, Array, Array],
    factors: Any,
    r: Array,
    scale: Array,
    kinks: Any,
    K: Array,
    z: Array,
    hinges: tuple[Array, Array, Array],
    rounds: int,
) -> int:
    """Gauss-Seidel sweeps of soft thresholding on x ↦ force + Lr − Kᵀ(gain·(z − clip(z, floor, ceiling))).

    `force`, `r` and `z` are affine in x, by H, R and K, and are updated in place with it. H and R are in
    compressed columns, and L in compressed rows; a dense H has no row indices. K has a row for each
    coordinate. Returns how many coordinates met or left a kink in the last sweep.
    """
    (left, left_columns, left_starts), (right, right_rows, right_starts) = factors
    entries, rows, starts = H
    weight, lower, upper = kinks
    gain, floor, ceiling = hinges
    overshoot = gain * (z - np.minimum(np.maximum(z, floor), ceiling))
    changes = 0
    for _ in range(rounds):
        changes = 0
        for j in range(x.size):
            total = force[j]
            if r.size:
                for p in range(left_starts[j], left_starts[j + 1]):
                    total += left[p] * r[left_columns[p]]
            for i in range(z.size):
                total -= K[j, i] * overshoot[i]
            old, target, threshold = x[j], x[j] - total / scale[j], weight[j] / scale[j]
            new = min(max(target - min(max(target, -threshold), threshold), lower[j]), upper[j])
            if new == old:
                continue
            changes += (new * old <= 0 < weight[j]) or min(old, new) == lower[j] or max(old, new) == upper[j]
            x[j], move = new, new - old
            if r.size:
                for p in range(right_starts[j], right_starts[j + 1]):
                    r[right_rows[p]] += move * right[p]
            column = entries[starts[j] : starts[j + 1]]
            if rows.size:
                for i in range(column.size):
                    force[rows[starts[j] + i]] += move * column[i]
            else:
                for i in range(column.size):
                    force[i] += move * column[i]
            for i in range(z.size):
                z[i] += move * K[j, i]
            for i in range(z.size):
                overshoot[i] = gain[i] * (z[i] - min(max(z[i], floor[i]), ceiling[i]))
    return changes
