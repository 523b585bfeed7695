"""The linear system of a Newton step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._arrays import Array
from ...linalg import saddle
from ...linalg.matrices import stored_rows, to_dense, zeros
from ...linalg.shifted import SingularSystem
from .blocks.base import Frame
from .program import Program


def backend(jacobian: Any, program: Program, enough: float = math.inf) -> saddle.Backend:
    """The cheapest way to factorise. Its cost is not estimated finely once it is below `enough`."""
    turned = program.turned_rows
    is_soft = np.asarray(program.kinks.softness)[: program.K.general_count] > 0
    if turned is None:
        return saddle.cheapest_backend(
            jacobian, program.K.general, is_soft, enough, may_regularise=program.poles is not None
        )
    is_soft = np.append(is_soft, np.zeros(turned.shape[0] - len(is_soft), bool))
    if turned.is_full:
        return saddle.dense_backend(jacobian, is_soft)
    return saddle.cheapest_backend(jacobian, turned.pattern, is_soft, enough, may_regularise=True)


class NewtonSystem:
    """The saddle-point system below, for one Jacobian J and any ρ and compliance.

        (J + ρ·Id)·Δx + Kᵀ·Δy          = f
                 K·Δx − compliance·Δy  = g

    The compliance is a diagonal, plus that of a frame for each block. The rows of a block are turned to its frame's
    basis, where its compliance is diagonal too. The singleton rows of K are eliminated, which only adds to the
    diagonal of J.
    """

    def __init__(self, jacobian: Any, program: Program) -> None:
        self._program = program
        # A diagonal that changes is kept apart, so that the order of a sparse factorisation serves again.
        self._slopes: Array | None = None
        if program.nonlinear is not None and _is_sparse_diagonal(jacobian):
            self._slopes = jacobian.diagonal()
            jacobian = zeros(*jacobian.shape)
        _, self._is_dense, make = backend(jacobian, program)
        self._factoriser = make()
        self._general = program.K.general
        if self._is_dense and program.turned_rows is None:
            self._general = to_dense(self._general)

    def relinearised(self, jacobian: Any) -> NewtonSystem:
        """The system for another Jacobian. It may be this one, changed."""
        if self._slopes is None or not _is_sparse_diagonal(jacobian):
            return NewtonSystem(jacobian, self._program)
        self._slopes = jacobian.diagonal()
        return self

    def factorise(self, rho: float, compliance: Array, frames: Sequence[Frame] = ()) -> None:
        """Set ρ and the compliance for the solves that follow. The diagonal must be even along each line of a block."""
        K = self._program.K
        turned = self._program.turned_rows
        self._frames = frames
        if frames:
            compliance = compliance.copy()
        for (block, places), frame in zip(self._program.blocks, frames, strict=True):
            if block.is_separable:
                compliance[places] += frame.compliance
        self._singleton_compliance = compliance[K.general_count :]
        diagonal = rho + K.sum_by_column(K.coefficient**2 / self._singleton_compliance)
        if self._slopes is not None:
            diagonal += self._slopes
        general, compliance = self._general, compliance[: K.general_count]
        if turned is not None:
            general, compliance = turned.matrix(frames, self._is_dense), turned.compliance(frames, compliance)
        self._solve_reduced = self._factoriser.factorise(general, diagonal, compliance)

    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        """Δx and Δy."""
        K = self._program.K
        turned = self._program.turned_rows
        general_g = g[: K.general_count]
        singleton_g = g[K.general_count :]
        if turned is not None:
            general_g = turned.turn(self._frames, general_g)
        reduced_f = f + K.sum_by_column(K.coefficient * singleton_g / self._singleton_compliance)
        solution = self._solve_reduced(np.concatenate([reduced_f, general_g]))
        if not np.isfinite(solution).all():
            raise SingularSystem
        dx = solution[: K.width]
        general_dy = solution[K.width :]
        if turned is not None:
            general_dy = turned.turn_back(self._frames, general_dy)
        singleton_dy = (K.coefficient * dx[K.column] - singleton_g) / self._singleton_compliance
        return dx, np.concatenate([general_dy, singleton_dy])


def _is_sparse_diagonal(matrix: Any) -> bool:
    return not isinstance(matrix, np.ndarray) and np.array_equal(stored_rows(matrix), matrix.indices)
