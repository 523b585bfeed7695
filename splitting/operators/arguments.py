"""Checks of what an operator is given: points, steps, and the shapes of other operators."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from typing import Any

import numpy as np

from .._arrays import Array, Shape, as_floats, frozen, positive


def as_point(op: Any, x: Any) -> Array:
    """x as an array of floats, of the size that the operator acts on."""
    if type(x) is not np.ndarray or x.dtype.char not in "dfDF":
        x = as_floats(x, "x")
    if x.size != op.size and op.size is not None:
        raise ValueError(f"x has {x.size} entries (shape {x.shape}), but {op!r} acts on {op.size}.")
    return x


def as_shift(op: Any, b: Any) -> Any:
    """b as a number, or as an array that nobody can change, in the shape that the operator acts on."""
    shift = frozen(b, "b")
    if shift.ndim == 0:
        return shift.item()
    if shift.size == 0 or op.size not in (None, shift.size):
        raise ValueError(f"b has {shift.size} entries (shape {shift.shape}), but {op!r} acts on {op.size}.")
    return shift.reshape(common_shape({"b": shift, repr(op): op}) or -1)


def validated(resolvent: Callable[[Any, Array, Any], Array]) -> Callable[..., Array]:
    """Decorate a `resolvent` method, so that it sees only points and steps for which it is defined."""

    @wraps(resolvent)
    def checked(op: Any, x: Any, step: Any) -> Array:
        if not op.has_resolvent:
            raise no_resolvent(op)
        x = as_point(op, x)
        longest = step
        if type(step) is not float or not 0 < step < math.inf:
            step = _as_steps(op, step, x)
            longest = np.max(step)
        if longest * op.weak_monotonicity >= 1:
            limit = 1 / op.weak_monotonicity
            raise ValueError(f"The resolvent of {op!r} needs step < {limit:g}, but step = {longest:g}.")
        return resolvent(op, x, step)

    return checked


def _as_steps(op: Any, step: Any, x: Array) -> float | Array:
    """One positive step; or for an operator that separates, one for each entry of x."""
    is_array = isinstance(step, np.ndarray) and step.ndim > 0
    if not (is_array and (op.is_separable or op.takes_step_per_part or op.block_labels() is not None)):
        return positive(step, "step")
    if step.size != x.size:
        raise ValueError(f"step has {step.size} entries, but x has {x.size}.")
    positive(step.min(), "step")
    positive(step.max(), "step")
    return step.reshape(x.shape)


def require_real(op: Any, x: Array) -> None:
    if x.dtype.kind == "c":
        raise ValueError(f"{op!r} needs a real x.")


def no_value(op: Any) -> TypeError:
    message = f"{op!r} is set-valued or known only by its resolvent, so it cannot be evaluated."
    if not is_built_in(type(op)):
        message += " If it is a function, define evaluate(self, x)."
    return TypeError(message)


def no_resolvent(op: Any) -> TypeError:
    if is_built_in(type(op)):
        return TypeError(f"{op!r} has no resolvent in closed form; give its parts as separate terms.")
    return TypeError(f"{op!r} has no resolvent. Define resolvent(self, x, step), which is (Id + step·T)⁻¹x.")


def reject_constraints(parts: Iterable[Any]) -> None:
    """A `Constraint` has neither a value nor a resolvent for a larger operator to be built on."""
    for part in parts:
        if part.inequalities() is not None:
            raise TypeError(
                f"{part!r} cannot be part of a sum, a Block or another operator. Give it to the problem as a "
                "term of its own. For a piece of x, let g pick that piece, or use compose."
            )


def is_built_in(cls: type) -> bool:
    return cls.__module__.startswith("splitting.")


def require_parameters(owner: object, method: str, parameters: Sequence[str], reason: str = "") -> None:
    """Raise a TypeError unless the method can be called with one argument for each of these names."""
    try:
        inspect.signature(getattr(owner, method)).bind(*parameters)
    except TypeError:
        raise TypeError(
            f"{type(owner).__name__} must define {signature(method, parameters)}{reason}."
        ) from None


def signature(method: str, parameters: Sequence[str]) -> str:
    return f"{method}({', '.join(['self', *parameters])})"


def probe(op: Any, x: Array) -> Array:
    """op(x) at a point of our own choosing; NaN if a user's function rejects it."""
    try:
        return op(x)
    except (ArithmeticError, ValueError, AssertionError):
        return np.full_like(x, np.nan)


def common_dtype(items: Iterable[Any]) -> np.dtype[Any] | None:
    """The type that holds the data of all the items; plain numbers have no say."""
    dtypes = [item.dtype for item in items if getattr(item, "dtype", None) is not None]
    if not dtypes:
        return None
    return np.result_type(*dtypes)


def all_yield_precision(items: Iterable[Any]) -> bool:
    """Whether no item asks for a precision: any type that it has is single only so as to widen nothing."""
    typed = [item for item in items if getattr(item, "dtype", None) is not None]
    leaves = [leaf for item in typed for leaf in getattr(item, "leaves", [item])]
    return all(getattr(leaf, "yields_precision", False) for leaf in leaves)


def common_shape(items: dict[str, Any]) -> Shape | None:
    """The shape that named operators or arrays agree on; a ValueError names two that do not."""
    shapes = {name: item.shape for name, item in items.items() if getattr(item, "shape", None) is not None}
    if not shapes:
        return None
    for name, shape in shapes.items():
        if not isinstance(shape, tuple):
            raise TypeError(f"The shape of {name} must be a tuple, such as (3,), but it is {shape!r}.")
    fullest = max(shapes, key=lambda name: len(shapes[name]))
    shape = shapes[fullest]
    for name, other in shapes.items():
        if other != shape and other != (math.prod(shape),):
            raise ValueError(
                f"Shapes do not match: {fullest} has shape {shape}, but {name} has shape {other}."
            )
    return shape
