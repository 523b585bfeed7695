"""A quick test that a user's operator keeps to the protocol, so that a slip is named and not computed with."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, norm, number
from .._probes import probe_generator
from .arguments import is_built_in, require_parameters
from .base import Operator
from .constants import declared
from .custom import as_jacobian
from .kinks import Kink, resolvent_with

_PARAMETERS = {"evaluate": ["x"], "resolvent": ["x", "step"], "jacobian": ["x"], "kinks": []}
# The entries of a test point spread over this many decades either side of 1, since a threshold or a bound
# shows only near its own size.
_DECADES = 4
# Test points are drawn until they have this many entries in all, but no more than so many points.
_ENTRIES = 300
_MOST_POINTS = 30
# Two ways to the same resolvent must agree to this share of the numbers involved, which single-precision data allow.
_AGREEMENT = 1e-6
# A point is moved by each of these distances in turn, until the resolvent's result moves too.
_DISTANCES = [10.0**k for k in range(-8, 13, 2)]
# A resolvent that ignores its step is no projection if it misses by this share of the point, which is far beyond any
# inexactness, and yet less than a threshold does at a hundred times its size.
_GROSS_MISS = 1e-3
# What a user's function may raise at a point of our choosing without being at fault.
_OUTSIDE_DOMAIN = (ArithmeticError, ValueError, AssertionError)


def require_conformance(op: Operator, x: Array | None) -> None:
    """Raise an error that names the first slip in any user's part of the operator. x is a point for it."""
    if not has_users_part(op):
        return
    if not is_built_in(type(op)):
        _check_attributes(op)
        if x is not None:
            _check_methods(op, x)
    parts = op.joined_parts
    if x is not None and x.dtype.kind != "c" and not parts and op.has_resolvent and op.is_separable:
        _check_separability(op, x)
        _check_kinks(op, x)
    points: Any = [None] * len(parts)
    if x is not None:
        points = op.points_of_parts(x)
    for part, point in zip(parts, points, strict=True):
        require_conformance(part, point)


def require_defined(op: Operator, x: Array) -> None:
    """Raise a ValueError if the operator is a constraint whose g has no value or no jacobian at the start x."""
    inequalities = op.inequalities()
    if inequalities is None:
        return
    undefined = np.flatnonzero(np.isnan(inequalities.value(x)))
    if undefined.size:
        raise ValueError(
            f"{op!r} is NaN or infinite at the start, in component {undefined[0]}. Give an x0 at which it is "
            "defined; that need not satisfy it."
        )
    if inequalities.has_jacobian and np.isnan(inequalities.jacobian(x).sum()):
        raise ValueError(f"The jacobian of {op!r} is NaN at the start. Correct it, or give another x0.")


def part_that_ignores_its_step(terms: Sequence[Operator], x: Array) -> Operator | None:
    """A user's part whose resolvent is the same at two steps, and yet is no projection.

    Near x such a resolvent may be constant, as a threshold is near zero, and so pass every test of an answer there.
    """
    return _faulty_part(terms, [x] * len(terms), _ignores_step)


def part_that_is_noisy(terms: Sequence[Operator], x: Array) -> Operator | None:
    """A user's part that gives two different results at the same point."""
    return _faulty_part(terms, [x] * len(terms), _is_noisy)


def _faulty_part(
    ops: Sequence[Operator], points: Sequence[Array], is_faulty: Callable[[Operator, Array], bool]
) -> Operator | None:
    for op, x in zip(ops, points, strict=True):
        if not has_users_part(op) or op.inequalities() is not None:
            continue
        if not op.joined_parts and is_faulty(op, x):
            return op
        found = _faulty_part(op.joined_parts, op.points_of_parts(x), is_faulty)
        if found is not None:
            return found
    return None


def _is_noisy(op: Operator, x: Array) -> bool:
    use = op if op.is_single_valued else partial(op.resolvent, step=_safe_step(op))
    try:
        return not np.array_equal(use(x), use(x), equal_nan=True)
    except _OUTSIDE_DOMAIN:
        return False


def _ignores_step(op: Operator, x: Array) -> bool:
    if op.is_single_valued:
        return False
    step = _safe_step(op)
    direction = probe_generator().standard_normal(x.shape).astype(x.real.dtype)
    try:
        at_x = op.resolvent(x, step)
        for distance in _DISTANCES:
            z = x + distance * direction
            found = op.resolvent(z, step)
            if not np.array_equal(found, at_x):
                break
        if not np.array_equal(found, op.resolvent(z, step / 2)):
            return False
        # A projection takes every point on the way from z to the same place.
        miss = norm(op.resolvent((z + found) / 2, step) - found)
    except _OUTSIDE_DOMAIN:
        return False
    return miss > _GROSS_MISS * max(norm(z), norm(found))


def has_users_part(op: Operator) -> bool:
    if op.joined_parts and is_built_in(type(op)):
        return any(map(has_users_part, op.joined_parts))
    return not is_built_in(type(op)) or op.is_opaque


def _check_attributes(op: Operator) -> None:
    name = type(op).__name__
    if not (op.is_single_valued or op.has_resolvent):
        raise TypeError(f"{name} must define evaluate(self, x), resolvent(self, x, step), or both.")
    for method, parameters in _PARAMETERS.items():
        require_parameters(op, method, parameters)
    if not op.spectral_maps:  # otherwise the constants may be costly, and are left until they are needed
        constants = [
            number(getattr(op, key), f"{name}.{key}") for key in ("lipschitz", "rho", "cocoercivity")
        ]
        declared(*constants)
    kinks = op.kinks()
    if kinks is not None and not (isinstance(kinks, list) and all(isinstance(kink, Kink) for kink in kinks)):
        raise TypeError(f"{name}.kinks must return a list of Kink, or None, but it returned {kinks!r:.60}.")
    if kinks is not None and not op.has_resolvent:
        raise TypeError(f"{name} has kinks, so it must also define resolvent(self, x, step).")
    for kink in kinks or ():
        if np.any(np.greater(kink.least, kink.most)) or not np.all(np.greater_equal(kink.softness, 0)):
            raise ValueError(f"{name} has {kink}, but a kink needs least ≤ most and softness ≥ 0.")


def _check_methods(op: Operator, x: Array) -> None:
    name = type(op).__name__
    if op.is_single_valued:
        _check_function(op.evaluate, f"{name}.evaluate(self, x)", x)
    if op.is_single_valued and op.has_jacobian:
        _check_jacobian(op, x)
    if op.has_resolvent:
        step = _safe_step(op)
        point = x + probe_generator().standard_normal(x.shape).astype(x.real.dtype)
        _check_function(lambda z: op.resolvent(z, step), f"{name}.resolvent(self, x, step)", point)
        if op.is_single_valued and not op.spectral_maps:
            _check_consistency(op, point, step)


def _check_function(function: Callable[[Array], Any], name: str, x: Array) -> None:
    given = x.copy()
    try:
        first = function(given)
        second = function(x.copy())
    except _OUTSIDE_DOMAIN:
        return  # if the run meets this too, the user will see it there
    if not isinstance(first, np.ndarray):
        raise TypeError(f"{name} must return a NumPy array, but it returned {type(first).__name__}.")
    if first.shape != x.shape:
        raise ValueError(f"{name} returned shape {first.shape} for an x of shape {x.shape}.")
    if not np.array_equal(given, x):
        raise ValueError(f"{name} changed x in place. Work on a copy, since the solver still needs x.")
    if first.flags.writeable and np.may_share_memory(first, second):
        raise ValueError(f"{name} returned the same array twice. Return a new one, since solvers keep them.")


def _check_consistency(op: Operator, z: Array, step: float) -> None:
    try:
        point = op.resolvent(z, step)
        value = op.evaluate(point)
    except _OUTSIDE_DOMAIN:
        return
    # A steep operator magnifies the rounding of the point.
    rounding = op.variation(point, np.abs(point) + np.abs(z))
    if _disagreement(point + step * value, z, (np.abs(point) + step * rounding).max()).any():
        raise ValueError(
            f"evaluate and resolvent of {type(op).__name__} describe different operators: "
            "p = resolvent(x, step) must satisfy p + step·evaluate(p) = x."
        )


def _check_jacobian(op: Operator, x: Array) -> None:
    try:
        matrix = op.jacobian(x.copy())
    except _OUTSIDE_DOMAIN:
        return
    if isinstance(matrix, list | tuple):
        raise TypeError(f"{type(op).__name__}.jacobian(self, x) must return a NumPy or a scipy sparse array.")
    as_jacobian(matrix, op, x)


def _test_points(x: Array) -> Iterator[Array]:
    rng = probe_generator()
    for _ in range(min(_ENTRIES // x.size + 1, _MOST_POINTS)):
        yield rng.standard_normal(x.shape) * np.exp(_DECADES * np.log(10) * rng.uniform(-1, 1, x.shape))


def _check_separability(op: Operator, x: Array) -> None:
    """Half the coordinates get other values and a shorter step, which must not affect the other half."""
    rng = probe_generator()
    step = _safe_step(op)
    for first in _test_points(x):
        second = -first / 3
        is_first = rng.random(x.shape) < 0.5
        try:
            expected = np.where(is_first, op.resolvent(first, step), op.resolvent(second, step / 2))
        except _OUTSIDE_DOMAIN:
            continue
        mixed = np.where(is_first, first, second)
        try:
            found = op.resolvent(mixed, np.where(is_first, step, step / 2))
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"{op!r} is separable, so its resolvent must take an array of steps, but it raised: {error}"
            ) from error
        if _disagreement(found, expected, mixed).any():
            raise ValueError(f"{op!r} is declared separable, but its resolvent mixes the coordinates.")


def _check_kinks(op: Operator, x: Array) -> None:
    kinks = op.kinks()
    if kinks is None:
        return
    if any(np.shape(field) not in ((), (x.size,)) for kink in kinks for field in kink):
        raise ValueError(f"Each field of a kink of {op!r} must be a number, or flat with {x.size} entries.")
    implied = resolvent_with(kinks, lambda z, step: z)
    for z in _test_points(x):
        expected = implied(z.reshape(-1), 1.0).reshape(x.shape)
        found = op.resolvent(z, 1.0)
        is_wrong = _disagreement(found, expected, z)
        if is_wrong.any():
            raise ValueError(
                f"The kinks and the resolvent of {op!r} describe different operators. At step 1, the resolvent "
                f"takes {z[is_wrong][0]:.6g} to {found[is_wrong][0]:.6g}, but the kinks imply "
                f"{expected[is_wrong][0]:.6g}."
            )


def _disagreement(found: Array, expected: Array, sizes: Array | float) -> Array:
    """Where two results differ by more than the rounding of numbers of these sizes explains."""
    tolerance = max(_AGREEMENT, float(np.finfo(found.dtype).eps) ** 0.5)
    return np.abs(found - expected) > tolerance * (np.abs(expected) + np.abs(sizes))


def _safe_step(op: Operator) -> float:
    """A step at which the resolvent is defined."""
    return 1 / (1 + 2 * op.weak_monotonicity)
