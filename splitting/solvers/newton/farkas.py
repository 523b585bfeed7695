"""Candidates for a certificate that a program has no solution, as in Farkas' lemma.

The certificates form a cone, on which a linear cost must be negative. So the projection of minus that cost
on the cone, which always exists, is a certificate unless it is zero. With blocks, that cone is known only
for directions, and the multipliers come from the point that violates the constraints least.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ..._arrays import TINY, Array
from ...linalg import matrices
from ...linalg.shifted import SingularSystem
from ...operators.kinks import Kink
from .active_set import ActiveSetSolver
from .assembly import assembled
from .blocks.base import Block
from .multipliers import Multipliers
from .nonlinear import NonlinearPart
from .pieces import Link, Piece
from .program import Program
from .search import Search
from .systems import NewtonSystem

# Some rows of a cone's definition, with the kink or the block that they follow.
_Block: TypeAlias = tuple[Any, Kink | Block]

# In equilibrated units, a difference or a constant this small beside the largest may be the rounding of a zero.
_NOISE = 1e-15
# A ray from the end of a path is about this near to the faces that it belongs on.
_NEAR_FACE = 1e-7
# So many more faces may be met on the way to those.
_FACE_GUESSES = 20
# The least violation has no constraints to hold x back from, so its rounds begin with this light a weight.
_LIGHT = 1e-3
# A term is looked at from this many times farther out, where half the digits of its differences are left.
_AFAR = 1e8

_ZERO = Kink(0.0, -math.inf, math.inf)
_NONNEGATIVE = Kink(0.0, -math.inf, 0.0)
_NONPOSITIVE = Kink(0.0, 0.0, math.inf)


def candidates(program: Program) -> Iterator[tuple[Array, Array]]:
    """Directions d and multipliers v: first for infeasibility, with d = 0, and then for unboundedness."""
    _, least, most, softness = map(np.asarray, program.kinks)
    K = program.K.matrix()
    constraints = np.flatnonzero((softness == 0) & np.isinf(most - least) & ~program.is_in_block)
    if program.blocks:
        yield from _least_violations(program)
    elif len(constraints):
        yield from _infeasibility_candidates(program, K, constraints)
    yield from _unboundedness_candidates(program, K, constraints)


def _least_violations(program: Program) -> Iterator[tuple[Array, Array]]:
    """The gaps v between the rows and their domains, where the sum of their squares is least. There Kᵀv = 0."""
    location, least, most, softness = map(np.asarray, program.kinks)
    least, most = (np.where(np.isinf(slope) & (softness == 0), slope, 0.0) for slope in (least, most))
    domains = [(block.rescaled(TINY, 1.0), places) for block, places in program.blocks]
    n = program.K.width
    kinks = Kink(location, least, most, np.ones(len(location)))
    nearest = Program(matrices.zeros(n, n), np.zeros(n), program.K, kinks, blocks=domains)
    rounds = Multipliers(
        nearest, NewtonSystem(nearest.H, nearest), np.zeros(n), np.zeros(len(location)), 1.0, _LIGHT
    )
    with suppress(SingularSystem):
        for x, v, _, error in rounds:
            if np.abs(v).max() <= _NOISE * max(np.abs(x).max(), np.abs(location).max()) + math.sqrt(TINY):
                return
            if error <= _NEAR_FACE:
                yield np.zeros(n), v


def _infeasibility_candidates(program: Program, K: Any, constraints: Array) -> Iterator[tuple[Array, Array]]:
    """Multipliers v of the constraints, with Kᵀv = 0 and ⟨location, v⟩ < 0."""
    location, least, most, _ = map(np.asarray, program.kinks)
    blocks = [
        (K[constraints].T.tocsr(), _ZERO),
        *_sign_conditions(least[constraints], most[constraints], offset=0),
    ]
    for ray in _descent_rays(blocks, location[constraints]):
        yield np.zeros(program.K.width), np.bincount(constraints, ray, program.K.count)


def _unboundedness_candidates(program: Program, K: Any, constraints: Array) -> Iterator[tuple[Array, Array]]:
    """Directions d and multipliers v with Hᵀd = Kᵀv, along which ⟨c, d⟩ + ⟨location, v⟩ and the slopes fall."""
    from scipy.sparse import csr_array, hstack

    n = program.K.width
    location, least, most, _ = map(np.asarray, program.kinks)
    H = csr_array(program.H)
    has_skew_part = abs(H - H.T).max() > _NOISE
    if not has_skew_part or program.nonlinear is not None:
        constraints = constraints[:0]  # for a symmetric H, dᵀHd ≤ 0 leaves only Hd = 0, and v can stay zero

    # The unknown is (d, v). Seen from far out along d, every kink is hard and lies at the origin.
    padding = csr_array((K.shape[0], len(constraints)))
    rows = hstack([K, padding], format="csr")
    kinked = np.flatnonzero(~program.is_in_block)
    blocks: list[_Block] = [
        (rows[kinked], Kink(0.0, least[kinked], most[kinked])),
        *((rows[places.reshape(-1)], block.rescaled(1.0, 1 / _NOISE)) for block, places in program.blocks),
        (hstack([H.T, -K[constraints].T], format="csr"), _ZERO),
        *_sign_conditions(least[constraints], most[constraints], offset=n),
    ]
    nonlinear = program.nonlinear and replace(program.nonlinear, reach=_AFAR, poles=None)
    for ray in _descent_rays(blocks, np.concatenate([program.c, location[constraints]]), nonlinear):
        yield ray[:n], np.bincount(constraints, ray[n:], program.K.count)


def _sign_conditions(least: Array, most: Array, offset: int) -> list[_Block]:
    """The multiplier of an inequality has one sign. The multipliers begin at coordinate `offset`."""
    return [
        (offset + np.flatnonzero(np.isfinite(least)), _NONNEGATIVE),
        (offset + np.flatnonzero(np.isfinite(most)), _NONPOSITIVE),
    ]


def _descent_rays(
    blocks: list[_Block], cost: Array, nonlinear: NonlinearPart | None = None
) -> Iterator[Array]:
    """The minimiser of ‖z‖²/2 + ⟨cost, z⟩ under the blocks' kinks, or the ends of the paths toward it."""
    projection = replace(_projection_program(blocks, cost), nonlinear=nonlinear)
    noise = _NOISE * np.abs(cost).max()

    def descends(ray: Array) -> bool:
        return not projection.is_piecewise_linear or bool(cost @ ray < -noise * np.abs(ray).max())

    for point in Search(projection, np.zeros(len(cost)), equilibrated=True).from_scratch():
        if np.abs(point.x).max() <= noise:
            return
        if point.accuracy == "rough":
            continue
        if descends(point.x):
            yield point.x
        snapped = _snapped_to_faces(projection, point.x)
        if descends(snapped):
            yield snapped
        if point.accuracy == "exact":
            return


def _projection_program(blocks: list[_Block], cost: Array) -> Program:
    from scipy.sparse import eye_array

    pieces = []
    for matrix, rule in blocks:
        kink, block = (rule, None) if isinstance(rule, Kink) else (_ZERO, rule)
        fields = [np.broadcast_to(field, matrix.shape[0]) for field in kink]
        pieces.append(Piece(Link(np.arange(matrix.shape[0])), matrix, Kink(*fields), block))
    return assembled(matrices.stored(eye_array(len(cost))), cost, pieces)[0]


def _snapped_to_faces(projection: Program, ray: Array) -> Array:
    """The nearest ray that lies exactly on the faces of the cone that this one is on, or nearly."""
    location, least, most, softness = projection.kinks
    is_on_face = np.abs(projection.K.image(ray)) <= _NEAR_FACE * np.abs(ray).max()
    # Those faces become equations, the other constraints stay, and finite slopes are dropped.
    least = np.where(is_on_face | np.isinf(least), -math.inf, 0.0)
    most = np.where(is_on_face | np.isinf(most), math.inf, 0.0)
    domains = [(block.rescaled(TINY, 1.0), places) for block, places in projection.blocks]
    onto_faces = replace(
        projection, c=-ray, kinks=Kink(location, least, most, softness), nonlinear=None, blocks=domains
    )
    solver = ActiveSetSolver(onto_faces, NewtonSystem(onto_faces.H, onto_faces))
    return solver.solve(ray, np.zeros(projection.K.count), _FACE_GUESSES).x
