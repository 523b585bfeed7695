"""What an operator can tell of how it was built, and the closed forms that it knows.

The algebra, the scaling and the fast solvers ask these questions of every operator, and never look at its
class. Each has a default that is right for any operator, and an override only makes things faster or sharper.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._arrays import Array, Coefficient, Shape, random_weights
from .arguments import common_dtype, probe
from .batches import Batch, Member
from .inequalities import Inequalities
from .kinks import nearest_location
from .linear import LinearMap
from .piecewise import PiecewiseAffine, from_kinks
from .rows import Kinks, RowBlock, Whole

# Stands for `Operator`, which inherits from `Structure`.
Op = TypeVar("Op", bound="Structure[Any]")


class AffineForm(NamedTuple):
    """x ↦ matrix·x + offset, or x ↦ slope·x + offset if `matrix` is None. The offset is flat.

    Attributes
    ----------
    is_declared
        Whether the user declared some constant, which a closed form would lose.
    is_exact
        Whether the constants are the true ones, up to rounding, and so can disprove a condition.
    """

    matrix: LinearMap | None
    slope: float
    offset: Coefficient
    is_declared: bool = False
    is_exact: bool = True


class Minorant(NamedTuple):
    """⟨Tx − Ty, d⟩ ≥ ⟨(shift·Id + Σ aᵢMᵢ)d, d⟩ for d = x − y: the constant ρ, direction by direction."""

    matrices: list[tuple[float, LinearMap]]
    shift: float


class Composition(Generic[Op]):
    """Kᵀ∘G∘K. It is implicit if the user did not write it so, as for a least-squares term."""

    def __init__(self, G: Op, K: LinearMap, *, is_implicit: bool = False) -> None:
        self.G = G
        self.K = K
        self.is_implicit = is_implicit
        self._dtype = common_dtype([G, K])
        self._image_shape = getattr(G, "shape", None) or -1

    def image(self, x: Array) -> Array:
        """Kx, in the shape that G expects."""
        image = self.K.matvec(x.reshape(-1)).reshape(self._image_shape)
        return image.astype(np.result_type(x, self._dtype), copy=False)

    def pull_back(self, y: Array, x: Array) -> Array:
        """Kᵀy, in the shape of x."""
        return self.K.rmatvec(y.reshape(-1)).reshape(x.shape).astype(y.dtype, copy=False)


def written_composition(op: Structure[Op]) -> Composition[Op] | None:
    """G and K, if the user wrote the operator as G.compose(K)."""
    composition = op.composition()
    if composition is None or composition.is_implicit:
        return None
    return composition


class Structure(Generic[Op]):
    """The optional half of the protocol of `Operator`.

    Attributes
    ----------
    parts
        The operators that this one is built from.
    linear_maps
        The users' matrices in it and in its parts.
    """

    parts: tuple[Op, ...] = ()
    linear_maps: tuple[LinearMap, ...] = ()

    # How it was built.

    def summands(self: Any) -> list[Op]:
        """The operators that this one is the sum of, even if they have been merged."""
        return [self]

    @property
    def is_sum(self) -> bool:
        """Whether the operator is just the sum of its `parts`, so that a longer sum may regroup them."""
        return False

    @property
    def block_shapes(self) -> list[Shape] | None:
        """The shapes of the pieces of x, if each of the `parts` acts on a piece of its own."""
        return None

    @property
    def batches(self) -> Sequence[Batch] | None:
        """If x is cut into pieces: the operators on them, with those that are alike joined into one."""
        return None

    @property
    def joined_parts(self) -> Sequence[Op]:
        """The `parts`, or those of the `batches`, which are fewer and have the same traits."""
        return self.parts

    @property
    def takes_step_per_part(self) -> bool:
        """Whether it was joined from parts, and `resolvent` takes an array of steps that are equal within each."""
        return False

    def composition(self) -> Composition[Op] | None:
        """G and K, if the operator was built as Kᵀ∘G∘K."""
        return None

    def points_of_parts(self, x: Array) -> Sequence[Array]:
        """For each of the `joined_parts`, a point of the kind that it is given when this operator is given x."""
        return [x] * len(self.parts)

    def with_parts(self, parts: Sequence[Op]) -> Op | None:
        """The same linear combination, or the same block, of other operators."""
        return None

    @cached_property
    def is_opaque(self: Any) -> bool:
        """Whether a user's function takes part, so that the operator may grow at any rate."""
        return self.kinks() is None

    # Normal forms.

    def affine_form(self) -> AffineForm | None:
        return None

    def piecewise_affine(self: Any) -> PiecewiseAffine | None:
        """The form that the working set computes with. By default it is read off the kinks."""
        kinks = self.kinks()
        if kinks is None or not self.is_separable:
            return None
        return from_kinks(kinks, has_penalty=not self.is_single_valued)

    def row_blocks(self: Any, size: int) -> list[RowBlock]:
        """The blocks that T is the sum of, for a real x of this size."""
        kinks = self.kinks()
        if kinks is not None:
            return [Kinks(picks=np.arange(size), kinks=kinks)]
        summands = self.summands()
        if len(summands) > 1:
            return [block for summand in summands for block in summand.row_blocks(size)]
        composition = self.composition()
        if composition is not None:
            blocks = composition.G.row_blocks(composition.K.shape[0])
            return [block.shaped(composition.G.shape or (-1,)).composed(composition.K) for block in blocks]
        return [Whole(picks=np.arange(size), G=self)]

    def inequalities(self) -> Inequalities | None:
        """The smooth, convex g, if T is the normal cone of the set where g(x) ≤ 0."""
        return None

    # Closed forms. None leaves the work to the general rule of the algebra.

    def scaled(self, factor: float) -> Op | None:
        """factor·T."""
        return None

    def composed(self, K: LinearMap) -> Op | None:
        """Kᵀ∘T∘K."""
        return None

    def merged(self, other: Op) -> Op | None:
        """T + other, as one operator with a resolvent."""
        return None

    def in_units(self, units: Array) -> Op | None:
        """z ↦ units·T(units·z), for flat and positive units."""
        return None

    def admissible_units(self, units: Array) -> Array | None:
        """Powers of two near these flat units, in which T keeps its resolvent although it is not separable.

        None if T has no such units to offer, or needs none.
        """
        return None

    def translated(self, b: Coefficient) -> Op | None:
        """x ↦ T(x − b)."""
        return None

    def as_member(self, shape: Shape) -> Member | None:
        """How T, on a piece of this shape, joins the parts of a block that are like it."""
        return None

    def real_part(self) -> Op | None:
        """x ↦ Re T(x), for a real x."""
        return None

    def displacement(self: Any, x: Array, step: Any) -> Array:
        """x − resolvent(x, step), which some operators can compute without cancellation."""
        return x - self.resolvent(x, step)

    @property
    def is_invertible(self) -> bool:
        """Whether `preimage` works."""
        return False

    def preimage(self, u: Array) -> Array:
        """The x with u ∈ T(x)."""
        raise TypeError(f"{self!r} is not known to have a single-valued inverse.")

    # Finer bounds than the constants.

    def minorant(self: Any) -> Minorant:
        return Minorant([], self.rho)

    def variation(self, x: Array, spread: Array) -> Array:
        """How much each entry of T(x) changes as the entries of x change by `spread`; zero where undefined."""
        # The slope over a short move is inflated by noise, and over a long one by curvature, so the lesser counts.
        eps = float(np.finfo(x.dtype).eps)
        value = probe(self, x)

        def slope(move: Array, fraction: float) -> Array:
            change = probe(self, (x + fraction * move).astype(x.dtype)) - value
            return np.nan_to_num(np.abs(change) / fraction, posinf=0.0)

        moves = (weights.reshape(x.shape) * spread for weights in random_weights(x.size))
        return np.max([np.minimum(slope(move, eps**0.5), slope(move, eps**0.25)) for move in moves], axis=0)

    def centre(self: Any, x: Array) -> Array | None:
        """The point from which a set-valued T measures x, such as its nearest kink or its shift; None if unknown."""
        kinks = self.kinks()
        if kinks is not None and x.dtype.kind != "c":
            return nearest_location(kinks, x.reshape(-1)).reshape(x.shape)
        if self.is_opaque:
            return None
        return np.zeros_like(x)

    def barrier_margin(self, x: Array) -> Array | None:
        """If T is a barrier: the error in each entry of a sum at x, within which the sum still has a zero.

        A barrier's values fade as x runs off, so without this a problem with no solution could seem solved.
        """
        return None

    def slopes(self: Any, x: Array) -> Array:
        """For a separable function, the derivative of each entry. By default it is a forward difference."""
        if self.has_jacobian:
            return self.jacobian(x).diagonal().reshape(x.shape)
        move = float(np.finfo(x.dtype).eps) ** 0.5 * (np.abs(x) + (np.abs(x).mean() or 1.0))
        return (self.evaluate(x + move) - self.evaluate(x)) / move

    def possible_jump(self) -> Op | None:
        """A part of a single-valued operator that is not known to be locally Lipschitz, if there is one."""
        jumps = (part.possible_jump() for part in self.joined_parts)
        return next((jump for jump in jumps if jump is not None), None)

    # What it costs, and where it is defined.

    @cached_property
    def spectral_maps(self) -> tuple[LinearMap, ...]:
        """The linear maps whose spectra the constants are computed from."""
        return tuple(M for part in self.joined_parts for M in part.spectral_maps)

    @property
    def has_iterative_resolvent(self) -> bool:
        """Whether each resolvent needs an inner iteration."""
        return any(part.has_iterative_resolvent for part in self.joined_parts)

    @property
    def is_complex(self: Any) -> bool:
        """Whether the data are complex, so that the operator can take a real x to a complex value."""
        if self.dtype is not None and np.dtype(self.dtype).kind == "c":
            return True
        return any(part.is_complex for part in self.joined_parts)

    @property
    def needs_real(self) -> bool:
        """Whether only a real x will do, because entries are compared with each other or with a bound."""
        return any(part.needs_real for part in self.joined_parts)
