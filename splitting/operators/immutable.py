"""The base of the library's own operators. It adds no ability to those of `Operator`."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from .arguments import is_built_in
from .base import Operator

_ACTIONS = ("evaluate", "resolvent", "__call__", "_apply", "_resolve")
# What describes the action of an operator, and so stops being true when that is overridden.
_DESCRIPTIONS = (
    *("kinks", "is_separable", "block_labels", "is_opaque"),
    *("jacobian", "has_jacobian", "slopes", "variation", "minorant"),
    *("summands", "is_sum", "block_shapes", "batches", "composition", "with_parts"),
    *("affine_form", "piecewise_affine", "inequalities"),
    *("scaled", "composed", "merged", "in_units", "translated", "real_part"),
    *("displacement", "is_invertible", "as_member"),
    *("admissible_units", "barrier_margin", "centre", "row_blocks"),
)


class Immutable(Operator):
    """An operator that cannot be changed, and has a property if all its parts have it."""

    def __init_subclass__(cls, **options: Any) -> None:
        """A user's subclass that overrides the action must not inherit closed forms of the original."""
        super().__init_subclass__(**options)
        if is_built_in(cls) or not any(name in vars(cls) for name in _ACTIONS):
            return
        for name in _DESCRIPTIONS:
            if name not in vars(cls):
                setattr(cls, name, getattr(Operator, name))

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self) or (hasattr(type(self), name) and is_built_in(type(self))):
            raise AttributeError(f"Operators are immutable: build a new one rather than set {name}.")
        super().__setattr__(name, value)

    @cached_property
    def is_subdifferential(self) -> bool:
        return bool(self.joined_parts) and all(part.is_subdifferential for part in self.joined_parts)

    @cached_property
    def is_opaque(self) -> bool:
        return any(part.is_opaque for part in self.joined_parts)
