"""Addition, which merges the summands that have a joint resolvent."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..affine import ZERO
from ..arguments import common_shape
from ..base import Operator
from ..kinks import domain
from ..penalties import MC
from ..piecewise import lone_penalty
from .sums import PlusScalar, SeparableSum, Sum

# A weight, and the same weight after a division and a multiplication by τ, differ by a few roundings.
_SAME_WEIGHT = 2e-15
# At so short a step a resolvent moves only a point outside its domain, and that by more than _MOVED: a
# barrier moves one on the boundary by the square root of the step, and a finite slope by about the step.
_VANISHING_STEP = 1e-100
_MOVED = 1e-75


def add(*operators: Operator) -> Operator:
    """The sum, with a resolvent where one is known."""
    shapes = [op.shape for op in operators if op.shape is not None]
    if not all(isinstance(shape, tuple) and shape == shapes[0] for shape in shapes):
        # Names are slow to print. The spaces keep apart those that print alike.
        common_shape({repr(op) + " " * i: op for i, op in enumerate(operators)})
    parts: list[Operator] = []
    for op in operators:
        for summand in _unmerged_summands(op):
            _merge_into(parts, summand)
    for i, shift in enumerate(parts):
        form = shift.affine_form()
        if form is None or form.matrix is not None:
            continue
        rest = parts[:i] + parts[i + 1 :]
        if not rest:
            return shift
        if form.slope == 0 and shift.shape is None and not form.offset:
            return _plain_sum(rest)
        return PlusScalar(_plain_sum(rest), shift, form)
    return _plain_sum(parts)


def _unmerged_summands(op: Operator) -> Iterator[Operator]:
    if not op.is_sum:
        yield op
        return
    for part in op.parts:
        yield from _unmerged_summands(part)


def _plain_sum(parts: list[Operator]) -> Operator:
    if not parts:
        return ZERO
    if len(parts) == 1:
        return parts[0]
    return Sum(*parts)


def _merge_into(parts: list[Operator], summand: Operator) -> None:
    for i, part in enumerate(parts):
        merged = _merged(part, summand)
        if merged is not None:
            parts[i] = merged
            return
    parts.append(summand)


def _merged(S: Operator, T: Operator) -> Operator | None:
    for rule in (_closed_form, _minimax_concave, _separable_sum):
        for first, second in ((S, T), (T, S)):
            merged = rule(first, second)
            if merged is not None:
                return merged
    return None


def _closed_form(S: Operator, T: Operator) -> Operator | None:
    return S.merged(T)


def _minimax_concave(norm: Operator, envelope: Operator) -> Operator | None:
    """The ℓ1 norm less its own Moreau envelope is the MC penalty."""
    if norm.is_single_valued or not envelope.is_single_valued:
        return None
    if not all(op.shape is None and op.is_separable for op in (norm, envelope)):
        return None
    penalty = lone_penalty(norm)
    form = envelope.piecewise_affine()
    if penalty is None or penalty.is_bounded or form is None or form.has_affine_part or len(form.ramps) != 1:
        return None
    gain, _, lower, tau = form.ramps[0]
    if np.ndim(tau) or np.ndim(penalty.weight) or lower != -tau or tau == 0:
        return None
    if not math.isclose(-gain * tau, penalty.weight, rel_tol=_SAME_WEIGHT):
        return None
    return MC(penalty.weight, float(tau))


def _separable_sum(op: Operator, kinked: Operator) -> Operator | None:
    """Neither can be evaluated, so their sum is of use only with a resolvent."""
    if op.is_single_valued or kinked.is_single_valued or not (op.is_separable and kinked.is_separable):
        return None
    if not op.has_resolvent or op.rho < 0 or kinked.kinks() is None or not _domains_meet(op, kinked):
        return None
    return SeparableSum(op, kinked)


def _domains_meet(op: Operator, kinked: Operator) -> bool:
    shape = op.shape or kinked.shape or (1,)
    lower, upper = domain(kinked.kinks() or [], math.prod(shape))
    for bound, outward in ((lower, -1), (upper, 1)):
        is_finite = np.isfinite(bound)
        if not is_finite.any():
            continue
        point = np.where(is_finite, bound, 0.0)
        try:
            with np.errstate(all="ignore"):
                nearest = np.ravel(op.resolvent(point.reshape(shape), _VANISHING_STEP))
        except (ArithmeticError, ValueError, IndexError):
            return False
        if not np.all((outward * (nearest - point) <= _MOVED) | ~is_finite):
            return False
    return True
