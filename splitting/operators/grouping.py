"""The sorting of a block's parts into batches."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._arrays import Array, Shape
from .arguments import require_real, validated
from .base import Operator
from .batches import Batch, Member, concatenated
from .conformance import has_users_part
from .immutable import Immutable
from .kinks import Kink, flat, kinks_side_by_side, resolvent_with


def batches_of(parts: Sequence[Operator], shapes: Sequence[Shape]) -> list[Batch]:
    """A batch for each family among the parts, and one for each part that has none."""
    keys = list(zip(map(id, parts), shapes, strict=True))
    distinct = {key: _member(op, key[1]) for key, op in dict(zip(keys, parts, strict=True)).items()}
    members: list[Any] = [distinct[key] for key in keys]
    families: dict[Hashable, list[int]] = defaultdict(list)
    for i, member in enumerate(members):
        families[i if member is None else member.family].append(i)

    sizes = np.array(list(map(math.prod, shapes)))
    starts = sizes.cumsum() - sizes
    batches = []
    for family in families.values():
        first, last = family[0], family[-1]
        where: slice | Array = slice(int(starts[first]), int(starts[last] + sizes[last]))
        if first == last:
            batches.append(Batch(parts[first], where, shapes[first]))
            continue
        own_sizes = sizes[family]
        if len(family) <= last - first:
            where = _ranges(starts[family], own_sizes)
        op = _joined([members[i] for i in family], own_sizes)
        batches.append(Batch(op, where, (int(own_sizes.sum()),), own_sizes))
    return batches


def _member(op: Operator, shape: Shape) -> Member | None:
    if has_users_part(op):
        return None  # it is called as the user wrote it, and is named in an error
    member = op.as_member(shape)
    if member is not None or not op.is_separable:
        return member
    is_set_valued = op.has_resolvent and not any(summand.is_single_valued for summand in op.summands())
    if is_set_valued and op.needs_real and op.kinks() is not None:
        return Member(_Kinked, _Kinked, op)
    if op.shape is None:
        return Member(("itself", id(op)), _itself, op)
    return None


def _joined(members: Sequence[Member], sizes: Array) -> Operator:
    op = members[0].join(members, sizes)
    shift = concatenated([member.shift for member in members], sizes)
    if shift.any() or shift.dtype.kind == "c":
        return op.shift(shift)
    return op


def _ranges(starts: Array, sizes: Array) -> Array:
    """The ranges of integers with these starts and sizes, one after another."""
    return np.arange(sizes.sum()) + (starts - (sizes.cumsum() - sizes)).repeat(sizes)


def _itself(members: Sequence[Member], sizes: Array) -> Operator:
    """Copies of an operator that treats every coordinate alone and alike are that operator."""
    return members[0].op


class _Kinked(Immutable):
    """Set-valued operators side by side, each known by its kinks."""

    rho = 0.0
    is_subdifferential = True
    needs_real = True

    def __init__(self, members: Sequence[Member], sizes: Array) -> None:
        super().__init__(shape=(int(sizes.sum()),))
        self._kinks = kinks_side_by_side([member.op.kinks() for member in members], sizes)

    def __repr__(self) -> str:
        return "piecewise linear"

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        require_real(self, x)
        resolvent = resolvent_with(self._kinks, lambda z, _: z.copy())
        return resolvent(x.reshape(-1), flat(step)).reshape(x.shape)

    def kinks(self) -> list[Kink]:
        return self._kinks
