"""The judge's failures added up as *work*, force times length, which no change of units alters.

A ratio to the numbers in one sum excuses too much where large numbers cancel: an offset, a distant x, or constraints
that push against each other. So each total is set against work that none of those inflates.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, ROUNDINGS, Array, inner, inverses, rounding_share
from .membership import Rows
from .terms import DOUBTFUL_SHARE, Forces

# Multipliers that do this many times the work of the smooth terms may be cancelling each other.
_OUTSIZED = 10


class Shares(NamedTuple):
    """The failures beyond rounding, as a share of the work; and with rounding, as a share of the constants' work."""

    error: float
    doubt: float


def failures_as_work(x: Array, forces: Forces, rows: list[Rows], constants: Array, offsets: Array) -> Shares:
    """x is flat and holds sizes. `constants` and `offsets` are the smooth and the affine terms at the origin."""
    eps = float(np.finfo(x.dtype).eps)
    work = partial(inner, x if x.any() else inverses(forces.gross))
    whole = work(forces.imbalance + sum(each.as_forces(each.errors * each.forces) for each in rows))
    if any(whole > each.barrier_work for each in rows):
        return Shares(1.0, 1.0)  # a barrier's force fades as x runs off, so only less would prove a solution

    # What drives the problem. Constraints can push against each other without limit, and penalties cannot.
    smooth = work(forces.driving)
    pushing = sum(work(each.as_forces(each.pushes)) for each in rows)
    is_outsized = pushing > _OUTSIZED * smooth
    penalties = sum(work(each.as_forces(each.penalties)) for each in rows if is_outsized)
    driving = smooth + (penalties if is_outsized else pushing)

    # Beside the constants, forces count only if they have not cancelled to half their digits.
    stiffness = work(forces.variation)
    constant = work(np.minimum(constants, forces.smooth))
    sure = driving * (driving > eps**0.5 * stiffness)
    rounding = eps * stiffness + max(eps, EPS / DOUBTFUL_SHARE) * pushing
    stated = (work(offsets) or constant) + penalties  # an exponential at the origin may be any size
    doubt = _share(whole + rounding, stated + sure) if stated else 0.0

    if pushing == 0 and forces.smooth_count <= 1:
        # A lone force vanishes, but for its own constants and rows.
        scale = (_share_beyond_offset(rows) or 1.0) * constant + work(forces.composed)
        gaps = _gaps_as_work(x, rows, driving=0.0, elastic=0.0)
    else:
        scale = driving
        elastic = min(driving, stiffness) * min(_share(driving, stiffness), 1)
        gaps = _gaps_as_work(x, rows, driving, elastic)
    imbalance = forces.imbalance + sum(each.as_forces(each.force_errors) for each in rows)
    excused = np.maximum(rounding_share(x) * forces.smooth, ROUNDINGS * eps * forces.gross)
    error = _share(work(np.maximum(imbalance - excused, 0.0)), scale)
    return Shares(max(error, gaps.error), max(doubt, gaps.doubt))


def _gaps_as_work(x: Array, rows: list[Rows], driving: float, elastic: float) -> Shares:
    """The gaps between the rows and their sets.

    No offset enters `elastic`, which is force²/curvature, nor a multiplier times the distance from its term's centre.
    No distant x enters a multiplier times that centre.
    """
    natural = elastic + sum(inner(each.pushes, each.distances) for each in rows)
    scale = natural
    if natural == 0:
        gross = sum(inner(each.prices, each.spread) for each in rows)
        stated = sum(inner(each.prices, np.minimum(np.abs(each.centre), each.spread)) for each in rows)
        scale = min((_share_beyond_offset(rows) or DOUBTFUL_SHARE) * gross, stated or gross)

    at_any_force = at_own_force = whole = constant = 0.0
    count = sum(each.errors.size for each in rows)
    for each in rows:
        gaps = each.gaps(work=scale / count)
        excess = np.maximum(gaps - rounding_share(x) * each.lengths, 0.0)
        at_any_force += inner(each.prices, excess)
        at_own_force += inner(each.multipliers, excess)
        whole += inner(each.multipliers, gaps + np.finfo(x.dtype).eps * each.spread)
        constant += inner(each.multipliers, each.anchor)
    error = max(_share(at_any_force, scale), _share(at_own_force, constant + driving))
    return Shares(error, _share(whole, constant + min(driving, natural)) if constant else 0.0)


def _share_beyond_offset(rows: list[Rows]) -> float:
    """The least share of x's size that is no offset, as seen from the centre of any part; zero if none tells."""
    shares: list[float] = []
    for each in rows:
        beyond = each.totals(each.prices * np.minimum(each.distances, each.spread))
        gross = each.totals(each.prices * each.spread)
        if beyond.any():
            shares.append(float((beyond / gross)[beyond != 0].min()))
    return min(shares, default=0.0)


def _share(part: float, whole: float) -> float:
    """Zero if the problem has no work of that kind, so that there is nothing for large numbers to hide."""
    if math.isnan(part + whole):
        return math.inf
    return part / whole if whole else 0.0
