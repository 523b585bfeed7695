"""Farkas' proof that an inclusion has no solution, checked row by row.

Take a direction d for x, and a direction vᵢ for the multiplier of each set-valued term, with Mᵀd = Σ Kᵢᵀvᵢ
for M the linear part. Then ⟨u, d⟩, for any u in the sum at any x, is at most the terms' slopes along d plus
the support functions of their domains at the vᵢ. If that is negative, u is never zero. With d = 0 it shows
that the domains have no common point.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import TINY, Array, inner, norm, rounding_share
from ..operators.arguments import probe
from ..operators.base import Operator
from ..operators.kinks import Kink, domain
from ..operators.linear import LinearMap
from ..operators.linear.magnitudes import magnitudes
from ..operators.structure import AffineForm
from ..solvers.iterate import Dual
from ..solvers.newton.formulation import KinkedTerm, as_kinked
from ..solvers.scaling.probes import has_own_units

# The bound must be negative by this share of its terms' sizes, and by more than the rounding of the data.
_MARGIN = 1e-11
# A term with no known graph is probed this many times farther out than the run has come, where the run's own
# numbers still show through the rounding. A function is also probed at the root and the square of that.
_FAR = 1e11
# A logarithm rises this many times as much again, before it overflows, as it did from the root of that distance.
_FURTHER_RISES = 56
# The entries of a set may be in any units, so each must keep to it within this share of its own size.
_OFF_SET = 1e-9


class Certificate(NamedTuple):
    """The direction d, and a vᵢ for each set-valued term. It is a candidate until it has been checked."""

    direction: Array
    multipliers: Sequence[Array]


class Certifier:
    """Checks certificates for the sum of the single-valued terms and the set-valued ones.

    Attributes
    ----------
    probed
        The single-valued terms that are known only through their values.
    """

    def __init__(self, single_valued: Sequence[Operator], set_valued: Sequence[Dual], x0: Array) -> None:
        self._set_valued = set_valued
        self._start = x0.astype(np.result_type(x0, float))
        self._margin = max(_MARGIN, rounding_share(x0))
        self._kinked: list[KinkedTerm] = []
        self._affine: list[AffineForm] = []
        self.probed: list[Operator] = []
        for op in (summand for term in single_valued for summand in term.summands()):
            kinked = as_kinked(op)
            form = op.affine_form()
            if kinked is not None:
                self._kinked.append(kinked)
            elif form is not None:
                self._affine.append(form)
            else:
                self.probed.append(op)
        self._kinked += [KinkedTerm(term.K, term.kinks) for term in set_valued if term.kinks is not None]

    def proof_from(self, candidate: Certificate, x: Array) -> tuple[Certificate, float] | None:
        """The candidate or a repair of it, if one is a proof, and its margin. x is a point that the run has reached."""
        for completed in self._completions(self._admissible(candidate)):
            repaired = self._admissible(completed)
            margin = self._margin_of(repaired, x)
            if margin > self._margin:
                return repaired, margin
        return None

    def _margin_of(self, candidate: Certificate, x: Array) -> float:
        """By what share of its terms' sizes the bound is negative; zero if the multipliers do not cancel."""
        remainder, sizes = self._remainder(candidate)
        if not (np.abs(remainder) <= rounding_share(sizes) * sizes).all():
            return 0.0
        parts = [_support(term, v, x) for term, v in self._with_multipliers(candidate)]
        if candidate.direction.any():
            parts += self._slopes(candidate.direction, x)
        addends = np.concatenate([np.zeros(0), *parts], axis=None)
        return float(-addends.sum() / np.abs(addends).sum())

    def _with_multipliers(self, candidate: Certificate) -> Iterator[tuple[Dual, Array]]:
        return zip(self._set_valued, candidate.multipliers, strict=True)

    def _completions(self, candidate: Certificate) -> Iterator[Certificate]:
        """The candidate, and the same with each term on x itself taking up what the others leave of Mᵀd."""
        yield candidate
        remainder, _ = self._remainder(candidate)
        for i, term in enumerate(self._set_valued):
            if term.K is None:
                multipliers = list(candidate.multipliers)
                multipliers[i] = multipliers[i] + remainder
                yield Certificate(candidate.direction, multipliers)

    def _admissible(self, candidate: Certificate) -> Certificate:
        """The candidate without the multipliers that point where a domain has no bound."""
        multipliers = []
        for term, v in self._with_multipliers(candidate):
            if term.kinks is not None:
                is_bounded = np.isfinite(_bounds_toward(v, term.kinks))
                v = np.where(is_bounded, v, 0.0)
            multipliers.append(v)
        return Certificate(candidate.direction, multipliers)

    def _remainder(self, candidate: Certificate) -> tuple[Array, Array]:
        """Mᵀd − Σ Kᵢᵀvᵢ, and the sizes of its terms."""
        d = candidate.direction
        remainder, sizes = self._linear_part_transposed(d)
        for term, v in self._with_multipliers(candidate):
            remainder = remainder - term.pull_back(v, d)
            sizes = sizes + term.pulled_back_sizes(np.abs(v), d)
        return remainder, sizes

    def _linear_part_transposed(self, d: Array) -> tuple[Array, Array]:
        """Mᵀd and |M|ᵀ|d|."""
        product = np.zeros_like(d)
        sizes = np.zeros(d.shape)
        if not d.any():
            return product, sizes
        for form in self._affine:
            M = form.matrix
            if M is not None:
                product += M.rmatvec(d.reshape(-1)).reshape(d.shape)
                sizes += magnitudes(M, np.abs(d).reshape(-1), adjoint=True).reshape(d.shape)
            else:
                multiple = form.slope * d
                product += multiple
                sizes += np.abs(multiple)
        return product, sizes

    def _slopes(self, d: Array, x: Array) -> list[Array]:
        """Numbers whose sum bounds ⟨u, d⟩, but for the part that is linear in x."""
        flat = d.reshape(-1)
        slopes = [form.offset * flat for form in self._affine]
        for K, kinks in self._kinked:
            image = _image_without_rounding(K, flat)
            slopes += [_slope_of_kink(kink, image) for kink in kinks]

        ray = d * (max(norm(x), 1.0) / norm(d))  # an x that is mere noise says nothing of what is far
        slopes += [_slope_by_probes(op, self._start, x, ray, d) for op in self.probed]

        size_of_others = sum(float(np.abs(slope).sum()) for slope in slopes) / norm(d)
        for term in self._set_valued:
            if term.kinks is None:
                far = _slope_by_resolvent(term, x, x + _FAR * ray, d, size_of_others)
                slopes.append(far)
                if term.G.is_separable and np.isfinite(far).all():
                    nearer = _slope_by_resolvent(term, x, x + _FAR**0.5 * ray, d, size_of_others)
                    slopes.append(np.maximum(_FURTHER_RISES * (far.flat[0] - nearer.flat[0]), 0.0))
        return slopes


def _image_without_rounding(K: LinearMap | None, d: Array) -> Array:
    """Kd, with zero in each row that cancels. Times a bound's infinite slope, rounding would spoil the proof."""
    image = d
    sizes = np.abs(d)
    if K is not None:
        image = K.matvec(d)
        sizes = magnitudes(K, sizes)
    return np.where(np.abs(image) <= rounding_share(sizes) * sizes, 0.0, image)


def _slope_of_kink(kink: Kink, direction: Array) -> Array:
    """The greatest value of y·direction, over the values y of the kink, on each coordinate."""
    extreme_values = np.where(direction > 0, kink.most, kink.least)
    counts = (direction != 0) & np.isfinite(kink.location)
    return np.where(counts, extreme_values, 0.0) * direction


def _slope_by_probes(op: Operator, start: Array, x: Array, ray: Array, d: Array) -> Array:
    """The greatest ⟨op(z), d⟩ along the ray, which for a monotone op bounds it at every z.

    That fails if op grows in proportion to the distance, as a rotation does at right angles to the ray. It
    fails too if op is declared monotone and seen not to be between the start and the probes, as across a pole.
    """
    points = [start, x, *(x + _FAR**power * ray for power in (0.5, 1, 2))]
    at_start, *values = (probe(op, point) for point in points)
    if norm(values[-1]) > _FAR**0.75 * norm(values[-2]):  # more than any root of the distance would gain
        return np.array(math.inf)
    for point, value in zip(points[1:], values, strict=True):
        sizes = inner(np.abs(value) + np.abs(at_start), np.abs(point - start))
        if op.rho >= 0 and inner(value - at_start, point - start) < -_OFF_SET * sizes:
            return np.array(math.inf)
    return np.max([inner(value, d) for value in values])


def _slope_by_resolvent(term: Dual, x: Array, far: Array, d: Array, size_of_others: float) -> Array:
    """Numbers whose sum bounds ⟨u, Kd⟩ for the elements u of G near a far point; infinite outside its domain."""
    if term.G.rho < 0 or not 0 < size_of_others < math.inf:
        return np.array(math.inf)
    image = term.image(far)
    allowed = _OFF_SET * term.image_sizes(np.abs(far)) + 2 * _distances_to_domain(term, term.image(x)).max()
    if not (_distances_to_domain(term, image) <= allowed).all():
        return np.array(math.inf)
    # An element as large as the other terms moves the point by little of its length, yet beyond rounding. But it
    # may move a small entry far. So the work of that move is added to the bound, and the change at a shorter step.
    long_step = _FAR**-0.5 * (norm(image) or 1.0) * term.norm / size_of_others
    short_step = long_step * _FAR**-0.25
    elements = [(image - term.G.resolvent(image, t)) / t for t in (long_step, short_step)]
    rough, fine = (inner(element, term.image(d)) for element in elements)
    work_of_move = short_step * norm(elements[1]) ** 2 * norm(d) / norm(far)
    return np.array([max(rough, fine), abs(fine - rough), work_of_move])


def _distances_to_domain(term: Dual, point: Array) -> Array:
    """At a vanishing step, a resolvent only moves a point into its domain."""
    return np.abs(term.G.resolvent(point, TINY) - point)


def _bounds_toward(v: Array, kinks: Sequence[Kink]) -> Array:
    """For each coordinate, the bound of the kinks' domain on the side that v points to."""
    lower, upper = domain(kinks, v.size)
    return np.where(v.reshape(-1) > 0, upper, lower).reshape(v.shape)


def _support(term: Dual, v: Array, x: Array) -> Array:
    """Numbers whose sum is the greatest ⟨v, z⟩ over the domain of G."""
    if not v.any():
        return np.zeros(0)
    if term.kinks is not None:
        return np.where(v == 0, 0.0, _bounds_toward(v, term.kinks)) * v
    if term.G.rho < 0:
        return np.array(math.inf)
    # A resolvent from far out along v lands where the domain ends. If it has no end, a resolvent from less far
    # lands elsewhere, and the difference is added to the bound.
    image = term.image(x)
    step = 1.0 if term.G.is_opaque else TINY  # a user's formula may cancel at so short a step
    length = max(norm(image), norm(term.G.resolvent(image, step))) or 1.0
    near = term.G.resolvent(image + _FAR**0.5 * length / norm(v) * v, step)
    push = _FAR * length / norm(v) * v
    far = term.G.resolvent(image + push, step)
    if has_own_units(term, x) and not (np.abs(far - near) <= _OFF_SET * np.abs(push)).all():
        return np.array(math.inf)
    return np.array([inner(v, far), abs(inner(v, far - near))])
