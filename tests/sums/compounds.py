"""Atoms made of other atoms, and the lists that a problem draws from."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from numpy.linalg import norm

import splitting as sp
from tests.sums import atoms
from tests.sums.atoms import Atom, Units


def users_map(dice, point):
    kinds = [atoms.hyperbola, atoms.hyperbola, atoms.least_squares, atoms.logistic, atoms.huber]
    atom = dice.pick(kinds)(dice, point)

    def operator(r, s):
        def gradient(v):
            return (s / r * atom.gradient(v.ravel() / r)).reshape(v.shape)

        return sp.Map(gradient, rho=0, is_subdifferential=True)

    return replace(atom, name=f"Map[{atom.name}]", units=Units.ANY, operator=operator)


def users_resolvent(dice, point):
    atom = dice.pick([atoms.max_norm, atoms.max_norm, atoms.l1, atoms.box, atoms.ball])(dice, point)

    def operator(r, s):
        def prox(v, step):
            return (r * atom.prox(v.ravel() / r, step * s / r[0] ** 2)).reshape(v.shape)

        return sp.Resolvent(prox, is_subdifferential=True)

    return replace(atom, name=f"Resolvent[{atom.name}]", units=Units.COMMON, operator=operator)


def yosida(dice, point):
    kinds = [atoms.l1, atoms.box, atoms.group_l1, atoms.hinge, atoms.ball, atoms.simplex]
    atom, tau = dice.pick(kinds)(dice, point), dice.positive()

    def model(v):
        nearby = cp.Variable(point.size)
        value, constraints = atom.model(nearby)
        return value + cp.sum_squares(v - nearby) / (2 * tau), constraints

    return Atom(
        f"{atom.name}.yosida",
        min(atom.units, Units.COMMON),
        lambda r, s: atom.operator(r, s).yosida(tau * r[0] ** 2 / s),
        model,
        lambda v: atom.value(atom.prox(v, tau)) + norm(v - atom.prox(v, tau)) ** 2 / (2 * tau),
        gradient=lambda v: (v - atom.prox(v, tau)) / tau,
    )


def inverse(dice, point):
    """A norm or the ball of its dual norm, given as the inverse of the other."""
    size, zero = point.size, np.zeros(point.size)
    w = dice.positive(size)
    if dice.chance(0.5):
        length = atoms.lengths("L1", lambda r, s: sp.L1(s * w / r), np.arange(size), w)
        pair = length, atoms.between(-w, w, zero)
    else:
        labels = np.zeros(size, int)
        length = atoms.lengths("GroupL1", lambda r, s: sp.GroupL1(s * w[0] / r[0], labels), labels, w[:1])
        pair = length, atoms.round_set(zero, w[0], zero, dice.direction(size))
    atom, conjugate = pair if dice.chance(0.5) else pair[::-1]
    return replace(
        atom, name=f"{conjugate.name}.inverse", operator=lambda r, s: conjugate.operator(s / r, s).inverse()
    )


def joint_model(models):
    return sum(value for value, _ in models), [each for _, constraints in models for each in constraints]


def added(first, second, **fields):
    """The sum of two atoms, of which the second is finite everywhere."""
    return replace(
        first,
        name=f"({first.name} + {second.name})",
        units=min(first.units, second.units),
        operator=lambda r, s: first.operator(r, s) + second.operator(r, s),
        model=lambda v: joint_model([first.model(v), second.model(v)]),
        value=lambda v: first.value(v) + second.value(v),
        curved=first.curved | second.curved,
        **fields,
    )


def smooth_sum(dice, point):
    first, second = dice.pick(SMOOTH)(dice, point), dice.pick(SMOOTH)(dice, point)
    return added(first, second, gradient=lambda v: first.gradient(v) + second.gradient(v))


def tilted_sum(dice, point):
    first = dice.pick(PENALTIES + SETS)(dice, point)
    second = dice.pick([atoms.constant, atoms.identity])(dice, point)
    return added(first, second, prox=None, residual=lambda v, y: first.misfit(v, y - second.gradient(v)))


def sparse_sum(dice, point):
    """ℓ1 with a box or with groups: the two sums whose proximal map is one after the other."""
    first, second = dice.pick([atoms.box, atoms.group_l1])(dice, point), atoms.l1(dice, point)
    return added(first, second, prox=lambda v, step: first.prox(second.prox(v, step), step))


def block(dice, point, kinds):
    cut = dice.integer(1, point.size - 1)
    pieces = [slice(0, cut), slice(cut, None)]
    parts = [(dice.pick(fitting(kinds, point[at].size))(dice, point[at]), at) for at in pieces]

    def joined(function):
        return np.concatenate([function(atom, at) for atom, at in parts])

    def operator(r, s):
        return sp.Block([atom.operator(r[at], s) for atom, at in parts], sizes=[cut, point.size - cut])

    def gradient(v):
        return joined(lambda atom, at: atom.gradient(v[at]))

    inside, wall = None, None
    if walls := [atom.wall for atom, _ in parts if atom.wall]:
        inside = joined(lambda atom, at: point[at] if atom.inside is None else atom.inside)
        normal = joined(lambda atom, at: atom.wall[0] if atom.wall else 0 * point[at])
        wall = normal, sum(level for _, level in walls)
    units = min(atom.units for atom, _ in parts)
    return Atom(
        f"Block[{', '.join(atom.name for atom, _ in parts)}]",
        Units.COMMON if units is Units.CONGRUENT else units,
        operator,
        lambda v: joint_model([atom.model(v[at]) for atom, at in parts]),
        lambda v: sum(atom.value(v[at]) for atom, at in parts),
        gradient=gradient if all(atom.gradient for atom, _ in parts) else None,
        residual=lambda v, y: joined(lambda atom, at: atom.misfit(v[at], y[at])),
        project=lambda v: joined(lambda atom, at: atom.project(v[at])),
        inside=inside,
        wall=wall,
        curved=joined(lambda atom, at: np.broadcast_to(atom.curved, point[at].shape)),
    )


def smooth_block(dice, point):
    return block(dice, point, SMOOTH)


def nonsmooth_block(dice, point):
    return block(dice, point, PENALTIES + SETS + MATRICES)


def mixed_block(dice, point):
    """The library refuses a block unless all its parts have a resolvent, or all a value."""
    return block(
        dice, point, [*PENALTIES, *SETS, atoms.identity, atoms.constant, atoms.huber, atoms.logistic]
    )


def fitting(kinds, size):
    """Those kinds of atom that can act on a vector of this size."""
    unfit = [] if size in SQUARES else MATRICES
    if size == 1:
        unfit = [*unfit, *BLOCKS, atoms.total_variation, atoms.second_order_cone]
    return [kind for kind in kinds if kind not in unfit]


# A kind that is listed twice is drawn twice as often.
SQUARES = (4, 9, 16)
MATRICES = [atoms.psd_cone, atoms.log_det]
BLOCKS = [smooth_block, nonsmooth_block, mixed_block]
SMOOTH = [
    atoms.identity, atoms.constant, atoms.affine, atoms.least_squares, atoms.huber, atoms.logistic,
    atoms.poisson_log, users_map,
]  # fmt: skip
PENALTIES = [
    atoms.l1, atoms.l1, atoms.group_l1, atoms.hinge, atoms.euclidean, atoms.l21, atoms.nuclear, users_resolvent,
]  # fmt: skip
SETS = [
    atoms.box, atoms.box, atoms.box, atoms.ball, atoms.simplex, atoms.l1_ball, atoms.half_space,
    atoms.second_order_cone, atoms.poisson_identity,
]  # fmt: skip
ALL_SMOOTH = [*SMOOTH, *SMOOTH, atoms.constant, yosida, smooth_sum, smooth_block]
ALL_NONSMOOTH = [
    *PENALTIES, *SETS, *MATRICES, *MATRICES, atoms.total_variation, atoms.total_variation, inverse, sparse_sum,
    nonsmooth_block, nonsmooth_block,
]  # fmt: skip
PARTLY_SMOOTH = [tilted_sum, mixed_block]
