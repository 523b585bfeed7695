"""The catalogue of convex functions, each written three times: in NumPy, in cvxpy and as an operator.

Each function here takes the dice and a point, and draws an `Atom` of that point's size. A set that has a
position of its own is placed to hold the point.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

import cvxpy as cp
import numpy as np
import pyproximal
from numpy.linalg import norm
from scipy.special import expit, xlogy

import splitting as sp


class Units(IntEnum):
    """Which units an operator can give the entries of its argument. Each kind includes those before it."""

    NONE = 0
    COMMON = 1
    CONGRUENT = 2  # entry (i, j) of a matrix has the unit aᵢaⱼ
    ANY = 3

    def draw(self, dice, size):
        if self is Units.CONGRUENT:
            roots = np.sqrt(dice.units(math.isqrt(size)))
            return np.outer(roots, roots).ravel()
        if self is Units.COMMON:
            return np.full(size, dice.units(1)[0])
        return dice.units(size) if self is Units.ANY else np.ones(size)


@dataclass
class Atom:
    """A closed convex function f of a vector v. It has a gradient, a proximal map, or parts of its own."""

    name: str
    units: Units
    operator: Callable  # (r, s) ↦ the library's term for s·f(v / r), where r is a vector
    model: Callable  # a cvxpy expression v ↦ (f(v), constraints)
    value: Callable = lambda v: 0.0  # f on its domain
    gradient: Callable | None = None
    prox: Callable | None = None  # (v, step) ↦ the proximal point
    residual: Callable | None = None  # replaces `misfit` if there is neither
    project: Callable = lambda v: v  # onto the closure of the domain
    inside: np.ndarray | None = None  # a point of the domain, clear of any curved edge; None if all are
    wall: tuple | None = None  # (y, σ) such that y ≠ 0, and ⟨y, v⟩ ≤ σ on the domain
    curved: np.ndarray | bool = False  # where f is strictly convex, yet levels out along some ray
    inner: np.ndarray | None = None  # a matrix that the operator applies first; f is what follows it

    def misfit(self, v, y):
        """A vector that is zero exactly if y ∈ ∂f(v)."""
        if self.gradient:
            return self.gradient(v) - y
        return self.prox(v + y, 1.0) - v if self.prox else self.residual(v, y)


def indicator(name, units, operator, constraints, project, inside, wall):
    return Atom(
        name, units, operator, lambda v: (0, constraints(v)),
        prox=lambda v, step: project(v), project=project, inside=inside, wall=wall,
    )  # fmt: skip


def finite(name, units, operator, expression, value, **fields):
    return Atom(name, units, operator, lambda v: (expression(v), []), value, **fields)


def soft(v, threshold):
    return np.sign(v) * np.maximum(np.abs(v) - threshold, 0)


def onto_simplex(v, total):
    levels = (np.cumsum(np.sort(v)[::-1]) - total) / np.arange(1, len(v) + 1)
    return np.maximum(v - levels.max(), 0)


def onto_l1_ball(v, radius):
    return v if norm(v, 1) <= radius else np.sign(v) * onto_simplex(np.abs(v), radius)


def onto_cone(v):
    height, width = v[0], norm(v[1:])
    if width <= abs(height):
        return v * (height > 0)
    return (height + width) / 2 * np.append(1, v[1:] / width)


def square(v):
    side = math.isqrt(v.size)
    return v.reshape((side, side), order="C")


def on_eigenvalues(function, v):
    values, vectors = np.linalg.eigh((square(v) + square(v).T) / 2)
    return ((vectors * function(values)) @ vectors.T).ravel()


def barrier_prox(v, weight):
    """The proximal point of −weight·log."""
    return (v + np.sqrt(v**2 + 4 * weight)) / 2


def grid(dice, size):
    """The shape of a matrix with this many entries, which is one row if the size is prime."""
    rows = dice.pick([k for k in range(2, size) if size % k == 0] or [1])
    return rows, size // rows


# Smooth functions


def linear(c):
    return finite(
        "Constant", Units.ANY, lambda r, s: sp.Constant(s * c / r), lambda v: c @ v, lambda v: c @ v,
        gradient=lambda v: c,
    )  # fmt: skip


def constant(dice, point):
    return linear(dice.numbers(point.size))


def identity(dice, point):
    def operator(r, s):
        return sp.Identity() if s == r[0] == 1 else s / r[0] ** 2 * sp.Identity()

    return finite(
        "Identity", Units.COMMON, operator, lambda v: cp.sum_squares(v) / 2, lambda v: v @ v / 2,
        gradient=lambda v: v,
    )  # fmt: skip


def affine(dice, point):
    root, c = dice.matrix(dice.integer(1, point.size + 2), point.size), dice.numbers(point.size)
    return finite(
        "Affine",
        Units.ANY,
        lambda r, s: sp.Affine(dice.stored(s * (root.T @ root) / np.outer(r, r)), s * c / r),
        lambda v: cp.sum_squares(root @ v) / 2 + c @ v,
        lambda v: norm(root @ v) ** 2 / 2 + c @ v,
        gradient=lambda v: root.T @ (root @ v) + c,
    )


def least_squares(dice, point):
    rows = dice.integer(1, point.size + 4)
    X, y = dice.matrix(rows, point.size), dice.numbers(rows)

    def operator(r, s):
        if dice.chance(0.7):
            return sp.LeastSquares(dice.stored(s**0.5 * X / r), s**0.5 * y)
        units = dice.units(rows)
        return sp.LeastSquares(dice.stored(units[:, None] * X / r), units * y, weights=s / units**2)

    return finite(
        "LeastSquares", Units.ANY, operator, lambda v: cp.sum_squares(X @ v - y) / 2,
        lambda v: norm(X @ v - y) ** 2 / 2, gradient=lambda v: X.T @ (X @ v - y),
    )  # fmt: skip


def huber(dice, point):
    delta, w = dice.positive(), dice.weights(point.size)
    return finite(
        "Huber",
        Units.COMMON,
        lambda r, s: sp.Huber(delta * r[0], weights=s * w / r**2),
        lambda v: w @ cp.huber(v, delta) / 2,
        lambda v: w @ np.where(np.abs(v) <= delta, v**2 / 2, delta * (np.abs(v) - delta / 2)),
        gradient=lambda v: w * np.clip(v, -delta, delta),
    )


def logistic(dice, point):
    y, w = dice.rng.choice([-1.0, 1.0], point.size), dice.weights(point.size)
    return finite(
        "Logistic",
        Units.NONE,
        lambda r, s: sp.Logistic(y, weights=s * w),
        lambda v: w @ cp.logistic(cp.multiply(-y, v)),
        lambda v: w @ np.logaddexp(0, -y * v),
        gradient=lambda v: -w * y * expit(-y * v),
        curved=True,
    )


def poisson_log(dice, point):
    y, w = dice.rng.poisson(2, point.size).astype(float), dice.weights(point.size)
    return finite(
        "Poisson(log)",
        Units.NONE,
        lambda r, s: sp.Poisson(y, weights=s * w),
        lambda v: w @ cp.exp(v) - (w * y) @ v,
        lambda v: w @ (np.exp(v) - y * v),
        gradient=lambda v: w * (np.exp(v) - y),
        curved=True,
    )


def hyperbola(dice, point):
    """Σ √(1 + v²), which is not in the library, so has no operator until it is made a `Map`."""
    return finite(
        "hyperbola",
        Units.ANY,
        None,
        lambda v: cp.sum(cp.norm(cp.vstack([np.ones(point.size), v]), 2, axis=0)),
        lambda v: np.hypot(1, v).sum(),
        gradient=lambda v: v / np.hypot(1, v),
        curved=True,
    )


# Nonsmooth functions that are finite everywhere


def l1(dice, point):
    w = dice.nonnegative(point.size) if dice.chance(0.5) else np.full(point.size, dice.positive())

    def operator(r, s):
        weights = s * w / r
        return sp.L1(weights if np.ptp(weights) else weights[0])

    return finite(
        "L1", Units.ANY, operator, lambda v: w @ cp.abs(v), lambda v: w @ np.abs(v),
        prox=lambda v, step: soft(v, step * w),
    )  # fmt: skip


def lengths(name, operator, labels, weights):
    """The weighted sum of the lengths of the groups 0, 1, … that the labels make."""
    groups = [np.flatnonzero(labels == label) for label in range(len(weights))]

    def norms(v):
        return np.sqrt(np.bincount(labels, v**2))

    def prox(v, step):
        return v * (soft(norms(v), step * weights) / np.where(norms(v) > 0, norms(v), 1))[labels]

    return finite(
        name, Units.COMMON, operator, lambda v: weights @ cp.hstack([cp.norm(v[group]) for group in groups]),
        lambda v: weights @ norms(v), prox=prox,
    )  # fmt: skip


def group_l1(dice, point):
    _, labels = np.unique(dice.rng.integers(dice.integer(1, 4), size=point.size), return_inverse=True)
    w = dice.weights(labels.max() + 1)
    return lengths("GroupL1", lambda r, s: sp.GroupL1(s * w / r[0], labels), labels, w)


def euclidean(dice, point):
    w = dice.positive()

    def operator(r, s):
        return sp.Subdifferential(pyproximal.Euclidean(s * w / r[0]))

    return lengths("Euclidean", operator, np.zeros(point.size, int), np.array([w]))


def l21(dice, point):
    (rows, columns), w = grid(dice, point.size), dice.positive()

    def operator(r, s):
        return sp.Subdifferential(pyproximal.L21(rows, s * w / r[0]))

    return lengths("L21", operator, np.arange(point.size) % columns, np.full(columns, w))


def differences(size):
    """Forward differences, of which the last is zero."""
    return np.vstack([np.diff(np.eye(size), axis=0), np.zeros(size)])


def total_variation(dice, point):
    (rows, columns), w, size = grid(dice, point.size), dice.positive(), point.size
    if (side := math.isqrt(size)) ** 2 == size:
        rows = columns = side  # an image gives x its shape, which a term on square matrices may share
    if rows == 1 or dice.chance(0.3):
        shape, inner = (size,), differences(size)
    else:
        down, across = (
            np.kron(differences(rows), np.eye(columns)),
            np.kron(np.eye(rows), differences(columns)),
        )
        shape, inner = (rows, columns), np.vstack([down, across])

    def operator(r, s):
        return sp.TotalVariation(s * w / r[0], shape)

    atom = lengths("TotalVariation", operator, np.arange(len(inner)) % size, np.full(size, w))
    return replace(atom, inner=inner)


def nuclear(dice, point):
    shape, w = grid(dice, point.size), dice.positive()

    def prox(v, step):
        left, values, right = np.linalg.svd(v.reshape(shape), full_matrices=False)
        return ((left * soft(values, step * w)) @ right).ravel()

    return finite(
        "Nuclear",
        Units.COMMON,
        lambda r, s: sp.Subdifferential(pyproximal.Nuclear(shape, s * w / r[0])),
        lambda v: w * cp.normNuc(v.reshape(shape, order="C")),
        lambda v: w * norm(v.reshape(shape), "nuc"),
        prox=prox,
    )


def hinge(dice, point):
    y, w = dice.rng.choice([-1.0, 1.0], point.size), dice.weights(point.size)
    return finite(
        "Hinge",
        Units.NONE,
        lambda r, s: sp.Hinge(y, weights=s * w),
        lambda v: w @ cp.pos(1 - cp.multiply(y, v)),
        lambda v: w @ np.maximum(1 - y * v, 0),
        prox=lambda v, step: v + y * np.clip(1 - y * v, 0, step * w),
    )


def max_norm(dice, point):
    """A multiple of ‖v‖∞, which is not in the library, so has no operator until it is made a `Resolvent`."""
    w = dice.positive()
    return finite(
        "max norm", Units.COMMON, None, lambda v: w * cp.norm_inf(v), lambda v: w * np.abs(v).max(),
        prox=lambda v, step: v - onto_l1_ball(v, step * w),
    )  # fmt: skip


# Functions with a domain


def between(lower, upper, inside):
    """The indicator of a box that bounds its first entry."""
    below, above = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
    normal = np.where(upper < np.inf, 1.0, np.where(lower > -np.inf, -1.0, 0.0))
    normal[3:] = 0  # a contradiction need not involve every row
    corner = np.where(normal > 0, upper, np.where(normal < 0, lower, 0))
    return indicator(
        "Box",
        Units.ANY,
        lambda r, s: sp.Box(r * lower, r * upper),
        lambda v: (
            [v[i] >= lower[i] for i in [below] if i.size] + [v[i] <= upper[i] for i in [above] if i.size]
        ),
        lambda v: np.clip(v, lower, upper),
        inside,
        (normal, normal @ corner),
    )


def box(dice, point):
    size = point.size
    kinds = ["lower", "upper", "both", "equal"]
    kind = dice.pick([*kinds, "mixed", "orthant"])
    if kind == "orthant":
        return between(np.zeros(size), np.full(size, np.inf), dice.nonnegative(size))
    rows = np.full(size, kind)
    if kind == "mixed":
        rows = np.append(dice.pick(kinds), dice.rng.choice([*kinds, "free"], size - 1))
    lower = point - dice.nonnegative(size) * (rows != "equal")
    upper = point + dice.nonnegative(size) * (rows != "equal")
    lower[np.isin(rows, ["upper", "free"])] = -np.inf
    upper[np.isin(rows, ["lower", "free"])] = np.inf
    return between(lower, upper, point)


def round_set(centre, radius, inside, normal):
    return indicator(
        "EuclideanBall",
        Units.COMMON,
        lambda r, s: sp.Subdifferential(pyproximal.EuclideanBall(r * centre, r[0] * radius)),
        lambda v: [cp.norm(v - centre) <= radius],
        lambda v: centre + (v - centre) * radius / max(radius, norm(v - centre)),
        inside,
        (normal, normal @ centre + radius * norm(normal)),
    )


def ball(dice, point):
    centre = point + dice.numbers(point.size) if dice.chance(0.5) else np.zeros(point.size)
    radius = np.ceil(norm(point - centre)) + dice.positive()
    return round_set(centre, radius, point, dice.direction(point.size))


def simplex(dice, point):
    inside, normal = np.append(dice.positive(), dice.nonnegative(point.size - 1)), dice.direction(point.size)
    total = inside.sum()
    return indicator(
        "Simplex",
        Units.COMMON,
        lambda r, s: sp.Subdifferential(pyproximal.Simplex(point.size, r[0] * total)),
        lambda v: [v >= 0, cp.sum(v) == total],
        lambda v: onto_simplex(v, total),
        inside,
        (normal, total * normal.max()),
    )


def l1_ball(dice, point):
    inside, normal = dice.numbers(point.size) / 2, dice.direction(point.size)
    radius = norm(inside, 1) + dice.positive()
    return indicator(
        "L1Ball",
        Units.COMMON,
        lambda r, s: sp.Subdifferential(pyproximal.L1Ball(point.size, r[0] * radius)),
        lambda v: [cp.norm1(v) <= radius],
        lambda v: onto_l1_ball(v, radius),
        inside,
        (normal, radius * np.abs(normal).max()),
    )


def half_space(dice, point):
    normal = dice.direction(point.size)
    level = normal @ point + dice.nonnegative(1)[0]
    return indicator(
        "HalfSpace",
        Units.ANY,
        lambda r, s: sp.Subdifferential(pyproximal.HalfSpace(normal / r, level)),
        lambda v: [normal @ v <= level],
        lambda v: v - normal * max(normal @ v - level, 0) / (normal @ normal),
        point,
        (normal, level),
    )


def second_order_cone(dice, point):
    def interior():
        rest = dice.numbers(point.size - 1)
        return np.append(np.ceil(norm(rest)) + dice.positive(), rest)

    return indicator(
        "SecondOrderCone", Units.COMMON, lambda r, s: sp.SecondOrderCone(),
        lambda v: [cp.norm(v[1:]) <= v[0]], onto_cone, interior(), (-interior(), 0.0),
    )  # fmt: skip


def symmetric_variable(v):
    """A symmetric matrix for cvxpy, and the constraint that makes it v."""
    matrix = cp.Variable(square(v).shape, symmetric=True)
    return matrix, matrix == square(v)


def psd_cone(dice, point):
    side = math.isqrt(point.size)
    root, axis = dice.numbers(side, side) / 2, dice.direction(side)

    def constraints(v):
        matrix, link = symmetric_variable(v)
        return [link, matrix >> 0]

    return indicator(
        "PSDCone",
        Units.CONGRUENT,
        lambda r, s: sp.PSDCone(),
        constraints,
        lambda v: on_eigenvalues(lambda values: np.maximum(values, 0), v),
        (root @ root.T + np.eye(side)).ravel(),
        (-np.outer(axis, axis).ravel(), 0.0),
    )


def log_det(dice, point):
    def model(v):
        matrix, link = symmetric_variable(v)
        return -cp.log_det(matrix), [link]

    return replace(
        psd_cone(dice, point),
        name="LogDet",
        operator=lambda r, s: sp.LogDet() if s == 1 else s * sp.LogDet(),
        model=model,
        value=lambda v: -np.log(np.maximum(np.linalg.eigvalsh(square(v)), 0)).sum(),
        prox=lambda v, step: on_eigenvalues(lambda values: barrier_prox(values, step), v),
        curved=True,
    )


def poisson_identity(dice, point):
    y, w = dice.rng.poisson(2, point.size).astype(float), dice.weights(point.size)
    seen = np.flatnonzero(y)
    return Atom(
        "Poisson(identity)",
        Units.ANY,
        lambda r, s: sp.Poisson(r * y, link="identity", weights=s * w / r),
        lambda v: (w @ v - ((w * y)[seen] @ cp.log(v[seen]) if seen.size else 0), [v >= 0]),
        lambda v: w @ (v - xlogy(y, v)),
        prox=lambda v, step: barrier_prox(v - step * w, step * w * y),
        project=lambda v: np.maximum(v, 0),
        inside=dice.positive(point.size),
        wall=(-np.abs(dice.direction(point.size)), 0.0),
        curved=y > 0,
    )
