"""A search for counterexamples to what an operator claims."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ._arrays import Array, Shape, as_floats, count, inner, norm
from ._probes import seeded_probe_generator
from .conditions import Condition, Report
from .operators.arguments import as_point, probe
from .operators.base import Operator
from .operators.convexity import claims_of
from .operators.linear import LinearMap, as_linear_map


class _Effort(NamedTuple):
    """The size of a search for the worst directions."""

    most_directions: int
    krylov_dimension: int


# A claim is refuted only by a relative error above this, so that the rounding of a true constant passes.
_SLACK = 1e-9
# A value may be off by this many roundings of x's type, since a user's function can be a long computation.
_ROUNDINGS = 1e3
# Stored data and a single product may be off by this many roundings of their own type, which may be coarser.
_DATA_ROUNDINGS = 100
# A difference shows something only if it is this many times what rounding could give.
_CLEAR_OF_ROUNDING = 1e3

# Points and steps are drawn from this many decades on either side of 1, since the problem's own scale is unknown.
_POINT_DECADES = 3
_STEP_DECADES = 2
# Where a resolvent's step has a limit, the step is drawn between these shares of it.
_SHARES_OF_LIMIT = (0.1, 0.9)
# Distances beside the scale of a point: to a random neighbour, to one in a worst direction, and for a
# derivative. Near pairs find the steep stretches that far ones average away.
_NEIGHBOUR_DISTANCE = 0.05
_AIMED_DISTANCE = 1e-2
_DIFFERENCE_DISTANCE = 1e-3

# The worst directions cost many evaluations, and a test of the resolvent several, so each is made this seldom.
_SAMPLES_PER_SEARCH = 20
_SAMPLES_PER_RESOLVENT_TEST = 10
# A search spans every direction if there are at most so many, and otherwise a Krylov subspace of this dimension.
# Only every direction will do beside a large skew part, which hides the symmetric one from a Krylov subspace.
_QUICK_SEARCH = _Effort(most_directions=200, krylov_dimension=40)
# One search, which is all that a linear map needs, may take seconds and matrices of 32 MB.
_THOROUGH_SEARCH = _Effort(most_directions=2048, krylov_dimension=200)
# A Krylov subspace is taken to be invariant once a new vector has less than this share of its length outside it.
_LEAST_NEW_SHARE = 1e-8
# Evaluating T at a resolvent's point magnifies that point's rounding by step·L, which must stay below this.
_MOST_MAGNIFICATION = 1e3

# A wrong adjoint fails on almost every random pair, so a few are enough.
_ADJOINT_PAIRS = 5
# The least relative error that refutes an adjoint: a long product gathers more than a few roundings.
_ADJOINT_SLACK = 1e-10


class Verification(Report):
    """The outcome of `verify`. Sampling proves nothing, so a claim that survives is `unknown`."""

    @property
    def refuted(self) -> bool:
        """Whether some claim is shown to be false."""
        return any(claim.verdict == "violated" for claim in self.conditions)

    def __bool__(self) -> bool:
        return not self.refuted

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain data, with `refuted` and `pair`. A complex entry is [real, imaginary]."""
        pair = None
        if self.pair is not None:
            pair = [_as_lists(point) for point in self.pair]
        return super().to_dict() | {"refuted": self.refuted, "pair": pair}

    @property
    def pair(self) -> tuple[Array, Array] | None:
        """The two points that refute the first refuted claim."""
        return next((claim.pair for claim in self.conditions if claim.pair is not None), None)

    @property
    def summary(self) -> str:
        if self.refuted:
            return "refuted; the points are in .pair"
        return "not refuted, which is no proof"


def _as_lists(point: Array) -> Any:
    if point.dtype.kind == "c":
        point = np.stack([point.real, point.imag], axis=-1)
    return point.tolist()


def verify(
    op: Any,
    size: int | Shape | None = None,
    *,
    around: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    samples: int = 200,
    seed: int = 0,
) -> Verification:
    r"""Look for a counterexample to what an operator claims about itself.

    The constants that you declare are trusted, and a wrong one voids the guarantee of convergence. This
    samples pairs of points x and y, and tests on each the inequalities that are claimed:

    .. math::

        \|Tx - Ty\| &\le L \|x - y\|, \\
        \langle Tx - Ty, x - y \rangle &\ge \rho \|x - y\|^2, \\
        \langle Tx - Ty, x - y \rangle &\ge \beta \|Tx - Ty\|^2.

    Random pairs miss one bad direction among many, so it also searches the derivative for the worst ones. It
    tests too that the resolvents at different steps agree, and that each matrix-free linear map has the right
    adjoint. Of a `Constraint` it tests that each component is convex, and that the jacobian is right. All this
    can refute a claim but never prove one.

    Parameters
    ----------
    op : Operator, or scipy or pylops linear operator
        What to test. Of a linear operator, only the adjoint is tested.
    size : int or tuple of int, optional
        The length or shape of x, unless the operator or `around` gives it.
    around : array_like, optional
        A point to sample near, instead of the origin. Points where `op` is undefined are skipped.
    dtype : data-type, optional
        The type of x. Pass `complex` for a function of complex vectors.
    samples : int, default 200
        How many random pairs to try, besides those aimed at the worst directions.
    seed : int, default 0
        The seed of the random points.

    Returns
    -------
    Report
        A report with two more attributes: `refuted` says whether some claim is shown to be false, and `pair`
        holds the two points that refute the first such claim. A claim that survives is "unknown", so `ok` is
        never true. As a bool the report is `not refuted`.

    Raises
    ------
    ValueError
        If nothing gives the size of x.

    See Also
    --------
    check : Test a method's conditions against the constants.

    Examples
    --------
    The sine has slopes between −1 and 1. So it is 1-Lipschitz, but not monotone.

    >>> import numpy as np
    >>> import splitting as sp
    >>> sp.verify(sp.Map(np.sin, lipschitz=1), 3).refuted
    False
    >>> report = sp.verify(sp.Map(np.sin, rho=0), 3)
    >>> x, y = report.pair
    >>> print(report.refuted, (np.sin(x) - np.sin(y)) @ (x - y) < 0)
    True True
    """
    rng = seeded_probe_generator(seed)
    if not isinstance(op, Operator):
        return Verification([_test_adjoint(as_linear_map(op, "op"), rng)], title="The linear map")
    sampler = _Sampler(op, _centre(op, size, around, dtype), rng)
    claims = [_test_adjoint(M, rng) for M in _matrix_free_maps(op)]
    inequalities = op.inequalities()
    with np.errstate(all="ignore"):
        if inequalities is not None:
            claims += claims_of(inequalities, sampler.point_and_scale, rng, count(samples, "samples"))
        elif op.is_single_valued or op.has_resolvent:
            secants = sampler.secants(count(samples, "samples"))
            claims += [_test_constant(*claim, secants) for claim in _claimed_constants(op)]
        else:
            claims.append(
                Condition("the constants", "unknown", "it cannot be sampled whole", "Verify its parts.")
            )
        if op.has_resolvent:
            claims.append(_test_resolvent(op, sampler, samples))
    if not claims:
        claims.append(Condition("the constants", "unknown", "none is declared"))
    return Verification(claims, title=repr(op))


def _centre(
    op: Operator, size: int | Shape | None, around: ArrayLike | None, dtype: DTypeLike | None
) -> Array:
    """The point to sample near, from the arguments of `verify`."""
    if size is None and around is not None:
        size = np.shape(around)
    if size is None:
        size = op.shape
    if size is None:
        raise ValueError(f"Give size: {op!r} does not know its own.")
    shape = [count(length, "size") for length in np.atleast_1d(size)]
    centre = np.zeros(shape, dtype or np.result_type(op.dtype, float))
    if around is not None:
        centre = centre + as_floats(around, "around")
    return as_point(op, centre)


def _matrix_free_maps(op: Operator) -> list[LinearMap]:
    return [M for M in op.linear_maps if M.storage == "free"]


class _Secant(NamedTuple):
    """Points x and y, and `change` = u − v for u ∈ Tx and v ∈ Ty, whose norm is uncertain by `noise`.

    Each ratio is the one most favourable to the operator's claims that the noise allows.
    """

    x: Array
    y: Array
    change: Array
    noise: float

    def stretch(self) -> float:
        return (norm(self.change) - self.noise) / norm(self.x - self.y)

    def slope(self) -> float:
        move = self.x - self.y
        return (inner(self.change, move) / norm(move) + self.noise) / norm(move)

    def cocoercivity(self) -> float:
        stretch = self.stretch()
        if stretch > 0:
            return self.slope() / stretch**2
        return math.inf


class _Constant(NamedTuple):
    """A constant of an operator, as a bound on a ratio of every secant.

    `margin` takes the claimed value, moves of x as the rows of X, and the changes of Tx as those of U. It gives
    the quadratic form that is negative on the combinations of those moves that break the claim.
    """

    name: str
    bound: Literal["upper", "lower"]
    formula: str
    ratio: Callable[[_Secant], float]
    margin: Callable[[float, Array, Array], Array]


_LIPSCHITZ = _Constant(
    "lipschitz", "upper", "‖Tx − Ty‖/‖x − y‖", _Secant.stretch, lambda L, X, U: (L * X - U) @ (L * X + U).T
)
_RHO = _Constant(
    "rho", "lower", "⟨Tx − Ty, x − y⟩/‖x − y‖²", _Secant.slope, lambda rho, X, U: (U - rho * X) @ X.T
)
_COCOERCIVITY = _Constant(
    "cocoercivity",
    "lower",
    "⟨Tx − Ty, x − y⟩/‖Tx − Ty‖²",
    _Secant.cocoercivity,
    lambda beta, X, U: (X - beta * U) @ U.T,
)


def _claimed_constants(op: Operator) -> list[tuple[_Constant, float]]:
    claims = []
    if op.lipschitz < math.inf:
        claims.append((_LIPSCHITZ, op.lipschitz))
    if op.rho > -math.inf:
        claims.append((_RHO, op.rho))
    if 0 < op.cocoercivity < math.inf:
        claims.append((_COCOERCIVITY, op.cocoercivity))
    return claims


def _test_constant(constant: _Constant, claimed: float, secants: list[_Secant]) -> Condition:
    name = f"{constant.name} = {claimed:.4g}"
    if not secants:
        advice = "Pass around=, a point in its domain."
        return Condition(name, "unknown", "it was undefined at every point tried", advice)
    if constant.bound == "upper":
        worst = max(secants, key=constant.ratio)
        excess = constant.ratio(worst) - claimed
    else:
        worst = min(secants, key=constant.ratio)
        excess = claimed - constant.ratio(worst)
    detail = f"{constant.formula} reached {constant.ratio(worst):.4g} in {len(secants)} pairs"
    if excess > _SLACK * abs(claimed):
        advice = "Correct the constant, or leave it out. If it is meant for a region, see whether .pair lies there."
        return Condition(name, "violated", detail, advice, pair=(worst.x, worst.y))
    return Condition(name, "unknown", detail)


def _test_resolvent(op: Operator, sampler: _Sampler, samples: int) -> Condition:
    """Whether the resolvents at different steps belong to one operator.

    If u ∈ Tx, then the resolvent takes x + step·u to x at every step.
    """
    worst_miss = 0.0
    worst_pair = None
    for _ in range(max(1, samples // _SAMPLES_PER_RESOLVENT_TEST)):
        z, _ = sampler.point_and_scale()
        short, long = sorted((sampler.step(), sampler.step()))
        x = op.resolvent(z, long)
        u = (z - x) / long
        if op.is_single_valued and op.lipschitz * long < _MOST_MAGNIFICATION:
            u = op(x)  # which also tests the resolvent against the operator's own values
        shifted = x + short * u
        miss = norm(op.resolvent(shifted, short) - x) / (norm(z) + norm(x))
        if miss > worst_miss:
            worst_miss = miss
            worst_pair = (z, shifted)
    name = "the resolvent is consistent"
    detail = f"two steps agree on an element of the graph to {worst_miss:.1e}"
    if worst_miss > max(_SLACK, _CLEAR_OF_ROUNDING * sampler.rounding):
        advice = "It must be exact, and equal (Id + step·T)⁻¹."
        return Condition(name, "violated", detail, advice, pair=worst_pair)
    return Condition(name, "unknown", detail)


def _test_adjoint(M: LinearMap, rng: np.random.Generator) -> Condition:
    """Whether ⟨Mx, y⟩ = ⟨x, Mᵀy⟩. The comparisons are written so that a NaN fails."""
    dtype = np.result_type(M.dtype, float)
    slack = _ADJOINT_SLACK
    worst_miss = 0.0
    worst_pair = None
    for _ in range(_ADJOINT_PAIRS):
        x = _random(rng, M.shape[1], dtype)
        y = _random(rng, M.shape[0], dtype)
        image = M.matvec(x)
        pulled_back = M.rmatvec(y)
        slack = max(slack, _DATA_ROUNDINGS * float(np.finfo(image.dtype).eps))
        size = (norm(image) + norm(pulled_back)) or 1.0
        miss = abs(inner(image, y) - inner(x, pulled_back)) / size
        if not miss <= worst_miss and not math.isnan(worst_miss):
            worst_miss = miss
            worst_pair = (x, y)
    name = f"the adjoint of the {M} map"
    detail = f"⟨Kx, y⟩ and ⟨x, Kᵀy⟩ differ by {worst_miss:.1e}, relative to their size"
    if not worst_miss <= slack:
        return Condition(name, "violated", detail, "Correct rmatvec.", pair=worst_pair)
    return Condition(name, "unknown", detail)


class _Sampler:
    """Draws points, steps and secants of an operator's graph around a centre.

    Attributes
    ----------
    rounding
        The relative error that a value of the operator may have.
    """

    def __init__(self, op: Operator, centre: Array, rng: np.random.Generator) -> None:
        self._op = op
        self._centre = centre
        self._rng = rng
        self.rounding = _ROUNDINGS * float(np.finfo(centre.dtype).eps)
        if op.dtype is not None and not _matrix_free_maps(op):
            self.rounding = max(self.rounding, _DATA_ROUNDINGS * float(np.finfo(op.dtype).eps))

    def point_and_scale(self) -> tuple[Array, float]:
        """A point at a random scale, half the time on the positive side, where many maps live."""
        scale = 10.0 ** self._rng.uniform(-_POINT_DECADES, _POINT_DECADES)
        offset = self._direction()
        if self._rng.random() < 0.5:
            offset = np.abs(offset)
        return self._centre + scale * offset, scale

    def step(self) -> float:
        """A random step at which the resolvent is defined."""
        step = 10.0 ** self._rng.uniform(-_STEP_DECADES, _STEP_DECADES)
        share_of_limit = self._rng.uniform(*_SHARES_OF_LIMIT)
        weak_monotonicity = self._op.weak_monotonicity
        if weak_monotonicity:
            return min(step, share_of_limit / weak_monotonicity)
        return step

    def secants(self, samples: int) -> list[_Secant]:
        """Far pairs, near ones, and some in the worst directions, but for those that can show nothing."""
        searches = math.ceil(samples / _SAMPLES_PER_SEARCH)
        secants = [*self._random_secants(samples), *self._aimed_secants(searches)]
        return [secant for secant in secants if secant is not None]

    def _random_secants(self, samples: int) -> Iterator[_Secant | None]:
        for _ in range(samples):
            x, scale = self.point_and_scale()
            step = self.step()
            far, _ = self.point_and_scale()
            yield self._secant(x, step, far, self.step())
            neighbour = x + _NEIGHBOUR_DISTANCE * scale * self._direction()
            yield self._secant(x, step, neighbour, step)

    def _aimed_secants(self, searches: int) -> Iterator[_Secant | None]:
        """The thorough search is made at the most ordinary scale at which the operator is defined."""
        starts = [self.point_and_scale() for _ in range(searches)]
        starts.sort(key=lambda start: abs(math.log(start[1])))
        effort = _THOROUGH_SEARCH
        for z, scale in starts:
            step = self.step()
            directions = self._worst_directions(z, step, _DIFFERENCE_DISTANCE * scale, effort)
            if directions:
                effort = _QUICK_SEARCH
            for direction in directions:
                # The near pair stays where the derivative holds, and the far one is clear of any rounding.
                for distance in (_AIMED_DISTANCE * scale, norm(z)):
                    yield self._secant(z, step, z + distance * direction, step)

    def _direction(self) -> Array:
        return _random(self._rng, self._centre.shape, self._centre.dtype)

    def _secant(self, a: Array, step_at_a: float, b: Array, step_at_b: float) -> _Secant | None:
        """The secant between points near a and b; None if they nearly coincide, or a value is not finite."""
        x, u, noise_in_u = self._on_graph(a, step_at_a)
        y, v, noise_in_v = self._on_graph(b, step_at_b)
        noise = noise_in_u + noise_in_v
        if self._op.is_single_valued and math.isinf(self._op.lipschitz):
            noise += self._jitter(x, u) + self._jitter(y, v)
        are_apart = norm(x - y) > _CLEAR_OF_ROUNDING * self.rounding * (norm(a) + norm(b))
        if are_apart and math.isfinite(noise):
            return _Secant(x, y, u - v, noise)
        return None

    def _jitter(self, x: Array, value: Array) -> float:
        """How far rounding x moves its value. Where large numbers cancel, the value's own size hides that."""
        rounded = x * (1 + self.rounding * self._direction().real)
        return norm(probe(self._op, rounded) - value)

    def _on_graph(self, z: Array, step: float) -> tuple[Array, Array, float]:
        """A point near z, an element of the operator there, and the rounding in that element."""
        if not self._op.is_single_valued:
            point = self._op.resolvent(z, step)
            return point, (z - point) / step, self.rounding * (norm(z) + norm(point)) / step
        value = probe(self._op, z)
        size = norm(value)
        if self._op.lipschitz < math.inf:
            size += self._op.lipschitz * norm(z)
        return z, value, self.rounding * size

    def _worst_directions(self, z: Array, step: float, distance: float, effort: _Effort) -> list[Array]:
        """For each claimed constant, the unit direction from z in which it is likeliest to fail.

        This is the Rayleigh-Ritz method, on differences over `distance`. A complex coordinate counts as two real
        ones, since the operator need not be holomorphic.
        """
        claims = _claimed_constants(self._op)
        _, element, noise = self._on_graph(z, step)
        if not claims or not math.isfinite(noise):
            return []

        def as_move(direction: Array) -> Array:
            return direction.astype(z.real.dtype).view(z.dtype).reshape(z.shape)

        def derivative(direction: Array) -> Array:
            _, moved, _ = self._on_graph(z + distance * as_move(direction), step)
            return _real_coordinates((moved - element).astype(z.dtype)) / distance

        size = _real_coordinates(z).size
        if size <= effort.most_directions:
            basis = np.eye(size)
            changes = np.array([derivative(direction) for direction in basis])
        else:
            basis, changes = _arnoldi(derivative, size, effort.krylov_dimension, self._rng)
        moves = basis
        if not self._op.is_single_valued:
            moves = basis - step * changes  # z = x + step·u
        margins = [constant.margin(claimed, moves, changes) for constant, claimed in claims]
        return [as_move(_least_eigenvector(form) @ basis) for form in margins if np.isfinite(form).all()]


def _real_coordinates(x: Array) -> Array:
    return x.ravel().view(x.real.dtype).astype(float)


def _arnoldi(
    apply: Callable[[Array], Array], size: int, dimension: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Orthonormal rows that span a Krylov subspace of `apply`, and their images; it stops at one not finite."""
    basis = np.empty((dimension, size))
    images = np.empty((dimension, size))
    vector = rng.standard_normal(size)
    for k in range(dimension):
        new = _orthogonal_part(vector, basis[:k])
        if norm(new) <= _LEAST_NEW_SHARE * norm(vector):
            new = _orthogonal_part(rng.standard_normal(size), basis[:k])
        basis[k] = new / norm(new)
        vector = images[k] = apply(basis[k])
        if not np.isfinite(vector).all():
            return basis[: k + 1], images[: k + 1]
    return basis, images


def _orthogonal_part(vector: Array, basis: Array) -> Array:
    """Gram-Schmidt, done twice since once leaves the rounding of what cancels."""
    once = vector - (basis @ vector) @ basis
    return once - (basis @ once) @ basis


def _least_eigenvector(form: Array) -> Array:
    _, eigenvectors = np.linalg.eigh(form + form.T)
    return eigenvectors[:, 0]


def _random(rng: np.random.Generator, shape: int | Shape, dtype: np.dtype[Any]) -> Array:
    # Both parts are always drawn, so that a seed gives the same real parts for every type.
    real = rng.standard_normal(shape)
    imaginary = rng.standard_normal(shape)
    if dtype.kind == "c":
        return (real + 1j * imaginary).astype(dtype)
    return real.astype(dtype)
