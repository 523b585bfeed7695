"""Anderson's extrapolation of a fixed-point iteration z ↦ Tz."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._arrays import TINY, Array, inner

# The least-squares problem is often singular, so it is damped by this share of its trace.
_DAMPING = 1e-10
# Damping by this share of the last move stops a leap where the residual hardly changes, as along an endless ray.
_DAMPING_BY_MOVE = 1e-14


class Secants:
    """The last few changes of the residual Tz − z, each with the move of Tz that went with it."""

    def __init__(self, memory: int, size: int, dtype: Any) -> None:
        self._changes = np.zeros((memory, size), dtype)
        self._moves = np.zeros((memory, size), dtype)
        self._gram = np.zeros((memory, memory))
        self._count = 0

    def forget(self) -> None:
        self._count = 0

    def add(self, change: Array, move: Array) -> None:
        slot = self._count % len(self._gram)
        self._count += 1
        self._changes[slot] = change
        self._moves[slot] = move
        self._gram[slot] = self._gram[:, slot] = (self._changes @ self._changes[slot].conj()).real

    def jump(self, residual: Array) -> Array | None:
        """What to subtract from Tz, to reach the point where the secants predict the least residual."""
        used = min(self._count, len(self._gram))
        last_move = self._moves[(self._count - 1) % len(self._gram)]
        damping = _DAMPING_BY_MOVE * inner(last_move, last_move)
        weights = anderson_weights(self._gram[:used, :used], self._changes[:used], residual, damping)
        if weights is None:
            return None
        return weights.astype(residual.real.dtype) @ self._moves[:used]


def anderson_weights(gram: Array, changes: Array, residual: Array, damping: float) -> Array | None:
    """The w that minimises ‖residual − Σ wᵢ·changeᵢ‖² + damping·‖w‖². `gram` is that of the changes."""
    trace = gram.trace()
    if not TINY**2 < trace < math.inf:  # below that, the damping would underflow
        return None
    damping += _DAMPING * trace
    return np.linalg.solve(gram + damping * np.eye(len(gram)), (changes @ residual.conj()).real)
