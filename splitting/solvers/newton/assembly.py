"""Putting pieces together as the rows of one program."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._arrays import Array, Layout
from ...linalg import matrices
from ...operators.kinks import Kink
from .nonlinear import NonlinearPart
from .pieces import Piece
from .program import Program, Rows


def assembled(
    H: Any, c: Array, pieces: Sequence[Piece], nonlinear: NonlinearPart | None = None
) -> tuple[Program, list[Array]]:
    """The program with these pieces, and the places of each one's rows. Blocks of one kind become one."""
    by_kind: dict[object, list[int]] = {}
    for i, piece in enumerate(pieces):
        by_kind.setdefault(piece.block and piece.block.kind, []).append(i)
    order = [i for members in by_kind.values() for i in members]
    rows, kinks, ordered_places = _gathered([pieces[i] for i in order], len(c))
    places = [ordered_places[place] for place in np.argsort(order)]

    blocks = []
    for members in by_kind.values():
        first, *others = (pieces[i].block for i in members)
        if first is not None:
            block = first.joined([other for other in others if other]) if others else first
            blocks.append((block, np.concatenate([places[i] for i in members]).reshape(block.shape)))
    return Program(H, c, rows, kinks, nonlinear, blocks), places


def _gathered(pieces: Sequence[Piece], width: int) -> tuple[Rows, Kink, Sequence[Array]]:
    """The rows of all the pieces, their kinks, and for each piece the places of its rows among them."""
    general = []
    # The empty arrays set the types, and let there be no pieces at all.
    columns = [np.zeros(0, np.intp)]
    coefficients = [np.zeros(0)]
    singleton_flags = [np.zeros(0, bool)]
    kink_fields = [np.zeros((4, 0))]  # location, least, most and softness
    for piece in pieces:
        matrix = piece.matrix
        kink_fields.append(np.array(piece.kink))
        if piece.block is not None and not piece.block.is_separable:  # its rows stay together
            general.append(matrices.identity(width)[matrix] if matrix.ndim == 1 else matrix)
            singleton_flags.append(np.zeros(matrix.shape[0], bool))
            continue
        is_singleton, column, coefficient = _singletons(matrix)
        if matrix.ndim == 2:
            general.append(_without_rows(matrix, is_singleton))
        columns.append(column)
        coefficients.append(coefficient)
        singleton_flags.append(is_singleton)
    general = [matrices.padded(matrix, (matrix.shape[0], width)) for matrix in general]
    rows = Rows(matrices.stacked(general, width), np.concatenate(columns), np.concatenate(coefficients))

    general_first = np.argsort(np.concatenate(singleton_flags), kind="stable")
    fields = np.concatenate(kink_fields, axis=1)[:, general_first]
    kinks = Kink(*np.ascontiguousarray(fields))
    layout = Layout((piece.matrix.shape[0],) for piece in pieces)
    return rows, kinks, layout.split(np.argsort(general_first))


def _singletons(matrix: Any) -> tuple[Array, Array, Array]:
    """Which rows of a block have one entry; and the column and the value of each such entry."""
    if matrix.ndim == 1:
        return np.ones(len(matrix), bool), matrix, np.ones(len(matrix))
    row, column, value = matrices.triplets(matrix)
    is_singleton = np.bincount(row, minlength=matrix.shape[0]) == 1
    is_alone = is_singleton[row]
    return is_singleton, column[is_alone], value[is_alone]


def _without_rows(matrix: Any, is_dropped: Array) -> Any:
    if not is_dropped.any():
        return matrix
    return matrix[np.flatnonzero(~is_dropped)]
