"""What is done to a subclass of `Operator` as it is defined."""

from __future__ import annotations

from functools import cached_property
from types import FunctionType
from typing import Any

from .arguments import is_built_in, validated
from .calls import counted
from .constants import best_cocoercivity

_ATTRIBUTES = ("lipschitz", "rho", "cocoercivity", "is_subdifferential", "weak_monotonicity", "is_separable")


def reject_constants_as_methods(cls: type) -> None:
    for name in _ATTRIBUTES:
        if isinstance(vars(cls).get(name), FunctionType):
            raise TypeError(
                f"{cls.__name__}.{name} is a method, but it is read as an attribute. Put @property above it."
            )


def count_calls_of_own_methods(cls: type) -> None:
    if is_built_in(cls):
        return
    for name in ("evaluate", "resolvent", "jacobian", "__call__", "_apply", "_resolve"):
        method = vars(cls).get(name)
        if isinstance(method, FunctionType):
            setattr(cls, name, counted(method))


def adopt_former_hooks(cls: Any) -> None:
    """Keep a subclass working that defines `_apply`, `_resolve` or `_rho`, as version 0.1.0 asked."""
    own = dict(vars(cls))
    if "_apply" in own and "evaluate" not in own:
        cls.evaluate = own["_apply"]
    if "_resolve" in own and "resolvent" not in own:
        cls.resolvent = validated(own["_resolve"])
    for name in ("lipschitz", "rho", "cocoercivity", "is_subdifferential"):
        hook = own.get(f"_{name}")
        if isinstance(hook, FunctionType) and name not in own:
            constant = _as_constant(name, hook)
            constant.__set_name__(cls, name)
            setattr(cls, name, constant)


def _as_constant(name: str, hook: FunctionType) -> cached_property[Any]:
    if name == "cocoercivity":
        return cached_property(lambda op: best_cocoercivity(op, hook(op)))
    return cached_property(hook)
