"""The uses that a solver makes of the terms."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice
from typing import Any, Literal, TypeAlias

# One operator used by its resolvent or by evaluation, or any number of terms each kept apart.
Role: TypeAlias = Literal["resolvent", "forward", "resolvents", "duals"]
# What fills the roles, in order: an operator for each of the first two kinds, and a tuple for the others.
Ops: TypeAlias = tuple[Any, ...]


def members(ops: Iterable[Any]) -> list[Any]:
    """The operators and duals of all roles, in the order of an iterate's terms."""
    return [member for op in ops for member in (op if isinstance(op, tuple) else [op])]


def regrouped(new_members: Iterable[Any], ops: Ops) -> Ops:
    """The inverse of `members`: the same roles, filled by other members."""
    remaining = iter(new_members)
    return tuple(
        tuple(islice(remaining, len(op))) if isinstance(op, tuple) else next(remaining) for op in ops
    )
