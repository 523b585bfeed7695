"""Units for the variables and factors for the rows, in which the entries of a program are all near 1."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._arrays import Array
from ...linalg import matrices
from ...linalg.matrices import Triplets
from ..scaling.entries import NEGLIGIBLE, scale_entries
from .program import Program

# A kink this much nearer than the farthest bound, which may itself be a big M, is taken to be at the origin.
_NEGLIGIBLE_DISTANCE = 1e-13


def equilibrate(program: Program, x: Array, jacobian: Any) -> tuple[Array, Array]:
    """The units of x and the factors of the rows, from the program as linearised at x.

    In a linear program, scaling the entries leaves the size of x against that of y open, and the constants settle it.
    """
    K = program.K
    n = K.width
    costs = _cost_sizes(program, x, jacobian)
    constants = [np.append(costs, np.zeros(K.general_count)), np.append(np.zeros(n), _offsets(program))]
    entries, factors = scale_entries(_system_entries(program, jacobian), n + K.general_count, constants)
    units = factors[:n]
    general_factors = factors[n:]

    is_coupled = np.bincount(entries.column, minlength=n)[:n] > 0
    x_size = _typical_distance(program, _all_row_factors(program, general_factors, units), is_coupled)
    y_size = _typical((units * costs)[is_coupled])

    is_linear = ((entries.row >= n) & (entries.column < n)).all()  # K alone has entries
    balance = 1.0
    if is_linear and x_size != 0 and y_size != 0:
        balance = math.sqrt(x_size / y_size)
    units = balance * units
    general_factors = general_factors / balance

    # A variable with no entry in the matrix takes the unit in which its cost is a typical one.
    typical_cost = (balance * y_size) or 1.0
    has_only_cost = ~is_coupled & (costs > 0)
    units[has_only_cost] = typical_cost / costs[has_only_cost]
    return units, _all_row_factors(program, general_factors, units)


def _system_entries(program: Program, jacobian: Any) -> Triplets:
    """The moduli of the entries of [J, 0; K, softness], where soft singleton rows count as part of J."""
    K = program.K
    n = K.width
    softness = np.asarray(program.kinks.softness)
    soft_general = np.flatnonzero(softness[: K.general_count])
    soft_singletons = np.flatnonzero(softness[K.general_count :])
    curved = K.column[soft_singletons]
    curvature = K.coefficient[soft_singletons] ** 2 / softness[K.general_count + soft_singletons]
    coupling = matrices.triplets(K.general)
    if program.blocks:
        coupling = _with_lines_tied(program, coupling)
    blocks = [
        matrices.triplets(jacobian),
        Triplets(curved, curved, curvature),
        Triplets(n + coupling.row, coupling.column, coupling.value),
        Triplets(n + soft_general, n + soft_general, softness[soft_general]),
    ]
    row, column, value = map(np.concatenate, zip(*blocks, strict=True))
    return Triplets(row, column, np.abs(value))


def _with_lines_tied(program: Program, entries: Triplets) -> Triplets:
    """The entries, with those of each line of a block in its first row, since they will share a factor.

    A block on x itself that may well be idle has no more say in the units than a bound has.
    """
    first_rows = np.arange(program.K.count)
    has_say = np.ones(program.K.count, bool)
    is_singleton = np.bincount(entries.row, minlength=program.K.count) == 1
    for block, places in program.blocks:
        first_rows[places] = places[:, :1]
        origin = -np.asarray(program.kinks.location)[places]
        is_idle = ~block.pull(origin).any(axis=1) & (origin.any(axis=1) | (not block.has_barrier))
        has_say[places[is_idle]] = ~is_singleton[places[is_idle]]
    row, column, value = (field[has_say[entries.row]] for field in entries)
    return Triplets(first_rows[row], column, value)


def _all_row_factors(program: Program, general_factors: Array, units: Array) -> Array:
    """The factors of the general rows, then those that make the entry of each singleton row ±1.

    The rows of a block get the factors that it admits, for a largest entry of about 1.
    """
    K = program.K
    factors = np.concatenate([general_factors, 1 / np.abs(K.coefficient * units[K.column])])
    if not program.blocks:
        return factors
    row, column, value = matrices.triplets(K.general)
    largest = np.zeros(K.count)
    np.maximum.at(largest, row, np.abs(value) * units[column])
    for block, places in program.blocks:
        if not block.is_separable:
            factors[places] = block.admissible_factors(1 / largest[places])
    return factors


def _cost_sizes(program: Program, x: Array, jacobian: Any) -> Array:
    """For each variable, the size of the constant in F, plus the most that bounded multipliers can add."""
    _, least, most, _ = map(np.asarray, program.kinks)
    steepest = np.where(np.isfinite(most - least), np.maximum(most, -least), 0.0)
    for block, places in program.blocks:
        steepest[places] = block.steepest
    constant = program.value(x) - jacobian @ x
    return np.abs(constant) + program.K.moduli.pull_back(steepest)


def _offsets(program: Program) -> Array:
    """The sizes of the constants in the general rows that are equations, which no big M is among."""
    location, least, most, _ = (np.asarray(field)[: program.K.general_count] for field in program.kinks)
    is_equation = np.isinf(least) & np.isinf(most) & ~program.is_in_block[: len(location)]
    return np.abs(location) * is_equation


def _typical_distance(program: Program, row_factors: Array, is_coupled: Array) -> float:
    """The typical scaled distance of a kink from the origin, as a guess at the size of x."""
    K = program.K
    location, least, most, _ = map(np.asarray, program.kinks)
    distances = np.abs(location) * row_factors
    distances[K.general_count :] *= is_coupled[K.column]
    distances[distances < _NEGLIGIBLE_DISTANCE * distances.max(initial=0.0)] = 0.0
    # An inequality that the origin satisfies may be a big M, so it counts only if nothing else does.
    is_satisfied = np.where(location > 0, least == 0, most == 0)
    for block, places in program.blocks:
        is_satisfied[places] = ~block.pull(-location[places]).any(axis=1, keepdims=True)
    distance = _typical(distances[~is_satisfied])
    if distance == 0:
        return _typical(distances)
    return distance


def _typical(sizes: Array) -> float:
    """The geometric mean of the sizes that are not negligible; zero if all are zero."""
    sizes = sizes[sizes > NEGLIGIBLE * sizes.max(initial=0.0)]
    if len(sizes) == 0:
        return 0.0
    return float(np.exp(np.log(sizes).mean()))
