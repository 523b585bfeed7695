"""The multipliers of a problem's own terms, which a solver may have merged, shifted or used whole."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from ..inclusion import MonotoneInclusion
from ..operators.base import Operator
from ..operators.structure import written_composition
from ..solvers.iterate import Iterate, Pair
from ..solvers.machinery.dual import as_dual
from .assignment import Assignment, Source

# Passes over the terms of a sum that has a resolvent. Those that we merge agree within two.
_PASSES = 3


def duals_of(problem: MonotoneInclusion, roles: Assignment, iterate: Iterate) -> list[Array | None]:
    """For each set-valued term, y ∈ G(Kx) if it is G.compose(K), and otherwise an element of it. None for the rest."""
    duals: dict[int, Array] = {}
    for member, source, pair in zip(roles.terms, roles.sources, iterate.pairs, strict=True):
        if all(problem.terms[i].is_single_valued for i in source.places):
            continue
        if member.is_plain:
            duals.update(_duals_of_sum(problem.terms, source, pair))
        else:
            duals[source.places[0]] = pair.value
    return [duals.get(i) for i in range(len(problem.terms))]


def _duals_of_sum(terms: Sequence[Operator], source: Source, pair: Pair) -> dict[int, Array]:
    """The terms that can be evaluated take their values, and the set-valued ones share what remains."""
    values = [terms[i](pair.point) for i in source.places if terms[i].is_single_valued]
    remainder = pair.value - sum(values, source.shift * pair.point)
    set_valued = [i for i in source.places if not terms[i].is_single_valued]
    duals = dict(zip(set_valued, _shared([terms[i] for i in set_valued], pair.point, remainder), strict=True))
    for i, element in duals.items():
        composition = written_composition(terms[i])
        if composition is not None:
            # A composed term is used whole only where KKᵀ = ν·Id.
            duals[i] = composition.image(element) / (composition.K.frame_bound or 1.0)
    return duals


def _shared(terms: Sequence[Operator], point: Array, total: Array) -> list[Array]:
    """An element of each term at the point, which add up to `total`: each in turn takes what it can."""
    if len(terms) < 2:
        return [total] * len(terms)
    elements = [np.zeros_like(total) for _ in terms]
    # Those with kinks go first, since their elements are exact.
    duals = sorted(enumerate(map(as_dual, terms)), key=lambda each: each[1].kinks is None)
    # But a curve is asked before them, or a bound at zero would take the force of an entropy that underflows.
    curves = [(i, dual) for i, dual in duals if dual.kinks is None and dual.G.is_separable]
    for i, dual in curves + duals * _PASSES:
        elements[i] = dual.nearest_element(point, total - sum(elements) + elements[i])
    return elements


def resumed(problem: MonotoneInclusion, roles: Assignment, x: Array, duals: Sequence[Array]) -> Iterate:
    """The iterate in these roles that has these multipliers."""
    pairs = []
    for member, (places, shift) in zip(roles.terms, roles.sources, strict=True):
        image = member.image(x)
        if member.is_plain:
            value = sum((_element(problem.terms[i], duals[i], x) for i in places), shift * x)
        elif member.G.is_single_valued:
            value = member.G(image)
        else:
            value = duals[places[0]].reshape(image.shape)
        pairs.append(member.pair(image, value.astype(x.dtype, copy=False), x, image))
    return Iterate(x, pairs)


def _element(term: Operator, dual: Array, x: Array) -> Array:
    if term.is_single_valued:
        return term(x)
    composition = written_composition(term)
    if composition is None:
        return dual.reshape(x.shape)
    return composition.pull_back(dual, x)


def dual_size(term: Operator, x: Array) -> int:
    inequalities = term.inequalities()
    if inequalities is not None:
        return inequalities.value(x).size
    composition = written_composition(term)
    if composition is None:
        return x.size
    return composition.K.shape[0]
