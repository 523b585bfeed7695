"""Draw a problem from a seed.

Every domain is placed to hold one point, the anchor, so a problem is feasible and has multipliers unless it
is made infeasible on purpose. Some problems are given a ray of descent, and others have one by chance.
"""

import numpy as np

import splitting as sp
from tests.sums import atoms, compounds
from tests.sums.case import Case
from tests.sums.dice import Dice
from tests.sums.terms import Frame, Term

SIZES = (2, 2, 3, 3, 4, 4, 4, 5, 6, 6, 7, 8, 9, 9, 10, 12, 16)
INFEASIBLE_SHARE = 0.1
RAY_SHARE = 0.06  # chance adds about as many again
NONSMOOTH_SHARE = 0.35
# The gaps of infeasible problems and the slopes of unbounded ones, all far above the judge's tolerances.
MARGINS = (0.01, 0.5, 1.0, 1.0, 2.0)
NAMED_TRAITS = {"Block": "block", "Map": "user's function", "Resolvent": "user's function"}


def draw_matrix(dice, kind, size):
    if kind not in compounds.MATRICES:
        rows = dice.integer(1, min(size + 3, 12))
        return dice.matrix(rows if compounds.fitting([kind], rows) else 2, size)
    side = dice.integer(2, 3)
    cube = dice.matrix(side**2, size).reshape(side, side, size)
    upper = np.triu(np.ones((side, side), bool))[..., None]
    return np.where(upper, cube, cube.transpose(1, 0, 2)).reshape(side**2, size)


def draw_term(dice, kinds, anchor, composed=False, blind_to=None):
    """A term whose domain holds the anchor. If it is composed, its matrix maps `blind_to` to zero."""
    kind = dice.pick(kinds)
    share = 0.15 if kind in (atoms.constant, atoms.identity, atoms.affine, atoms.least_squares) else 0.5
    composed = composed or dice.chance(share) or not compounds.fitting([kind], anchor.size)
    K = draw_matrix(dice, kind, anchor.size) if composed else np.eye(anchor.size)
    if composed and blind_to is not None:
        K[:, 0] -= K @ blind_to
    image = K @ anchor
    atom = kind(dice, image)
    if atom.inside is not None:
        return Term(atom, K, image - atom.inside, composed)
    return Term(atom, K, dice.numbers(len(K)) * dice.chance(0.5), composed)


def draw_until(suits, draw):
    while not suits(term := draw()):
        pass
    return term


def solvable_terms(dice, menus, anchor):
    """Terms with nothing planted. The anchor moves into the first one's domain, to spare it a shift."""
    first = draw_term(dice, menus[0], anchor)
    if first.atom.inside is not None and not first.composed:
        anchor, first.b = first.atom.inside, 0 * first.b
    return [first, *(draw_term(dice, kinds, anchor) for kinds in menus[1:])], anchor


def infeasible_terms(dice, menus, anchor):
    """Terms of which two have walls that face each other across a gap."""
    first, second = (
        draw_until(
            lambda term: term.atom.wall, lambda c=c: draw_term(dice, compounds.ALL_NONSMOOTH, anchor, c)
        )
        for c in (False, True)
    )
    (y1, level1), (y2, level2) = first.atom.wall, second.atom.wall
    row = np.flatnonzero(y2)[0]
    second.K[row] -= (first.K.T @ y1 + second.K.T @ y2) / y2[row]
    # The two walls now add up to 0 ≤ room.
    room = level1 + y1 @ first.b + level2 + y2 @ second.b
    gap = dice.pick(MARGINS) * (np.abs(y1).sum() + np.abs(y2).sum())
    second.b[row] -= (room + gap) / y2[row]
    return [first, second, *(draw_term(dice, kinds, anchor) for kinds in menus[2:])]


def unbounded_terms(dice, menus, anchor):
    """Terms that grow at most linearly along a ray, and a linear cost that falls faster."""
    ray = dice.direction(anchor.size)
    terms = [
        draw_until(
            lambda term: term.slope(ray) < np.inf,
            lambda kinds=kinds: draw_term(dice, kinds, anchor, blind_to=ray if dice.chance(0.5) else None),
        )
        for kinds in menus[:-1]
    ]
    cost = dice.numbers(anchor.size)
    cost[0] -= cost @ ray + round(sum(term.slope(ray) for term in terms), 3) + dice.pick(MARGINS)
    return [*terms, Term(atoms.linear(cost), np.eye(anchor.size), 0 * anchor, composed=False)]


def draw_menus(dice):
    """For each term, the kinds of atom that it may be."""
    count = dice.integer(2, 4)
    if dice.chance(NONSMOOTH_SHARE):
        return [compounds.ALL_NONSMOOTH] * count
    anything = compounds.ALL_NONSMOOTH + compounds.PARTLY_SMOOTH
    return [anything if dice.chance(0.8) else compounds.ALL_SMOOTH for _ in range(count - 1)] + [
        compounds.ALL_SMOOTH
    ]


def draw_frame(dice, terms, size):
    """Units that every term without a matrix can take, and for a raw problem perhaps an offset and a scale."""
    kind = min((term.atom.units for term in terms if not term.composed), default=atoms.Units.ANY)
    frame = Frame(kind.draw(dice, size), np.zeros(size), 1.0)
    if np.ptp(frame.units):
        dice.traits.add("mixed columns")
    if not dice.tidy and dice.chance(0.25):
        frame.offset = 10 ** dice.rng.uniform(1, 4) * dice.rng.uniform(-1, 1, size)
        dice.traits.add("offset")
    if not dice.tidy and dice.chance(0.5):
        frame.scale = dice.units(1, decades=6)[0]
        dice.traits.add("overall scale")
    return frame


def draw_start(dice, frame):
    """Zero, or a point of size up to 1e6 in both the user's units and the twin's."""
    size = dice.pick([0, 0, 0, 0, 1, 1e2, 1e4, 1e6])
    dice.traits.add("zero start" if size == 0 else "near start" if size <= 1e2 else "far start")
    return size * np.minimum(frame.units, 1) * dice.rng.uniform(-1, 1, frame.units.size) + 0.0


def random_sum(seed):
    """The `Case` of this seed."""
    dice = Dice(seed)
    menus, anchor = draw_menus(dice), dice.numbers(dice.pick(SIZES))
    lot, planted = dice.rng.random(), None
    if lot < INFEASIBLE_SHARE:
        planted, terms = "infeasible", infeasible_terms(dice, menus, anchor)
    elif lot < INFEASIBLE_SHARE + RAY_SHARE:
        planted, terms = "unbounded", unbounded_terms(dice, menus, anchor)
    else:
        terms, anchor = solvable_terms(dice, menus, anchor)
    dice.rng.shuffle(terms)

    frame = draw_frame(dice, terms, anchor.size)
    problem = sp.MonotoneInclusion(*(term.operator(dice, frame) for term in terms))
    x0 = draw_start(dice, frame)
    if not x0.any() and any(term.size for term in problem.terms):
        x0 = None
    traits = dice.traits | {
        trait for word, trait in NAMED_TRAITS.items() if any(word in t.name for t in terms)
    }
    if planted:
        traits.add(f"made {planted}")
    if not any(term.atom.gradient for term in terms):
        traits.add("no smooth term")
    return Case(seed, problem, x0, sorted(traits), terms, frame, anchor, planted)
