"""A term KᵀG(Kx) as the judge reads it: its value at x, and the size of the numbers that make that up."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, inverses
from ..operators.affine import ZERO
from ..operators.algebra import add
from ..operators.arguments import no_resolvent, probe
from ..operators.base import Operator
from ..operators.batches import Batch
from ..operators.linear.magnitudes import magnitudes
from ..operators.structure import written_composition
from ..solvers.iterate import Dual

# Where nothing tells how much of a size is offset, cancels, or is squared by normal equations, this share of it counts.
DOUBTFUL_SHARE = 1e-4


class Term:
    """K is the identity unless the user wrote G.compose(K). G is cut into `smooth` and `set_valued` pieces.

    A piece is a summand or a batch of G. Each part of a batch is judged as if it stood alone.
    """

    def __init__(self, op: Operator, x: Array) -> None:
        self.composition = written_composition(op)
        self.is_set_valued = not op.is_single_valued
        self._x = x
        self._G = op
        self.shape = x.shape
        if self.composition is not None:
            self._G = self.composition.G
            self.shape = self._G.shape or (self.composition.K.shape[0],)
        self.size = math.prod(self.shape)
        pieces = list(_pieces(Batch(self._G, slice(0, self.size), self.shape)))
        self.smooth = [piece for piece in pieces if piece.op.is_single_valued]
        self.set_valued = [piece for piece in pieces if not piece.op.is_single_valued]

    def image(self, x: Array) -> Array:
        """Kx."""
        if self.composition is None:
            return x.reshape(-1)
        return self.composition.image(x).reshape(-1)

    def pull_back(self, y: Array) -> Array:
        """Kᵀy."""
        if self.composition is None:
            return y
        return self.composition.pull_back(y, self._x).reshape(-1)

    def moduli(self, sizes: Array, *, adjoint: bool = False) -> Array:
        """|K|·sizes, or |K|ᵀ·sizes."""
        if self.composition is None:
            return sizes
        return magnitudes(self.composition.K, sizes, adjoint)

    def constants(self, *, affine_only: bool = False) -> Array:
        """The size of the smooth pieces at the origin; zero where they are undefined there."""
        pieces = [piece for piece in self.smooth if not affine_only or piece.op.affine_form() is not None]
        if not pieces:
            return np.zeros(self._x.size)
        values = np.zeros(self.size, self._x.dtype)
        for op, where, shape, _ in pieces:
            form = op.affine_form()
            values[where] += (
                probe(op, np.zeros(shape, values.dtype)).reshape(-1) if form is None else form.offset
            )
        return np.abs(self.pull_back(np.where(np.isfinite(values), values, 0)))

    @cached_property
    def graph(self) -> Dual | None:
        """The term, if it is set-valued and acts on a real x itself through known kinks."""
        if self.composition is not None or not self.is_set_valued or self._x.dtype.kind == "c":
            return None
        whole = Dual(self._G, split=False)
        if whole.kinks is None:
            return None
        return whole


def _pieces(whole: Batch) -> Iterator[Batch]:
    summands = [op for op in whole.op.summands() if op is not ZERO]
    yield from (whole._replace(op=op) for op in summands if op.is_single_valued)
    others = [op for op in summands if not op.is_single_valued]
    if not others:
        return
    op = whole.op
    if len(others) < len(summands):
        op = add(*others)
    if not op.has_resolvent:
        raise no_resolvent(op)
    if op.batches is None or (op.is_separable and not any(part.is_single_valued for part in op.joined_parts)):
        yield whole._replace(op=op)
        return
    for batch in op.batches:
        yield from _pieces(batch.within(whole.where))


class Forces(NamedTuple):
    """What some terms add up to in each coordinate, and the size of the numbers in that.

    Attributes
    ----------
    sum
        Σ Kᵀy.
    misstated
        By how much the given duals of single-valued terms differ from their values.
    gross
        The size of all the numbers that are added up, `variation` included.
    variation, inner_variation
        |derivative|·|x| for the single-valued terms, and for those of them that are composed.
    plain
        The sum of the single-valued terms that are not composed.
    composed
        |K|ᵀ|y| for those that are.
    smooth_count
        How many single-valued forces there are, with the plain ones as one.
    """

    sum: Array
    misstated: Array
    gross: Array
    variation: Array
    inner_variation: Array
    plain: Array
    composed: Array
    smooth_count: int

    @property
    def smooth(self) -> Array:
        """The part of `gross` that is the single-valued terms'."""
        return np.abs(self.plain) + self.composed + self.variation

    @property
    def scales(self) -> Array:
        """The gross sizes, but for most of the inner sums of Xᵀ(Xx − y), whose rounding alone matters."""
        return self.gross - (1 - DOUBTFUL_SHARE) * self.inner_variation

    @classmethod
    def total(cls, terms: Sequence[TermAt], least: float = 0.0) -> Forces:
        """The variations take each coordinate of x to be at least so large."""
        fields: list[Any] = [
            sum(field) for field in zip(*(term.forces(least) for term in terms), strict=True)
        ]
        fields[:-1] = np.broadcast_arrays(*fields[:-1])
        total = cls(*fields)
        return total._replace(smooth_count=total.smooth_count + bool(np.any(total.plain)))


class TermAt:
    """A term at a point x, with its multiplier. Without one, it is the value of the smooth pieces."""

    def __init__(self, term: Term, x: Array, dual: Array | None) -> None:
        self.term = term
        self._x = x
        self.z = term.image(x)
        self._values = [piece.op(piece.of(self.z)).reshape(-1) for piece in term.smooth]
        self._smooth = np.zeros(term.size, np.result_type(self.z, *self._values))
        for piece, value in zip(term.smooth, self._values, strict=True):
            self._smooth[piece.where] += value
        self.is_on_graph = False
        self._take(self._smooth if dual is None else dual)

    def take_force(self, force: Array) -> None:
        """Take the multiplier nearest to giving this force. A composed term must have KKᵀ = ν·Id."""
        composition = self.term.composition
        if composition is not None:
            force = self.term.image(force) / (composition.K.frame_bound or 1.0)
        elif self.term.graph is not None:
            element = self.term.graph.nearest_element(self.z, force)
            self.is_on_graph = bool(np.isfinite(element).all())
            force = element if self.is_on_graph else np.where(np.isfinite(element), element, force)
        self._take(force)

    def _take(self, dual: Array) -> None:
        self._y = dual.reshape(-1)
        self.dual = dual.reshape(self.term.shape)
        self.force = self.term.pull_back(self._y)

    @cached_property
    def spread(self) -> Array:
        """|K||x|."""
        return self.term.moduli(np.abs(self._x).reshape(-1))

    @property
    def elements(self) -> Array:
        """What the multiplier leaves to the set-valued pieces."""
        if not self._values:
            return self._y
        return self._y - self._smooth

    def forces(self, least: float) -> Forces:
        term = self.term
        elements = np.abs(self.elements)
        sizes = np.zeros(term.size)
        for piece in term.set_valued:
            where = piece.where
            own = elements[where]
            sizes[where] = own if piece.op.is_separable else mixed(piece, own, self.spread[where])
            elements[where] = 0.0
        misstated = elements  # what is left is on rows with no set-valued piece
        if not term.smooth and not misstated.any():
            none = np.zeros(())
            return Forces(self.force, none, term.moduli(sizes, adjoint=True), none, none, none, none, 0)

        spread = term.moduli(np.maximum(np.abs(self._x).reshape(-1), least)) if least else self.spread
        variation, inner_variation, composed = np.zeros((3, term.size))
        plain = np.zeros_like(self._smooth)
        for piece, value in zip(term.smooth, self._values, strict=True):
            op, where, *_ = piece
            change = op.variation(piece.of(self.z), piece.of(spread)).reshape(-1)
            variation[where] += change
            if term.composition is None and op.composition() is None:
                plain[where] += value
                sizes[where] += np.abs(value)
            else:
                composed[where] += _sizes_in_last_sum(op, piece.of(self.z), value)
                inner_variation[where] += change

        parts = [misstated, sizes, variation, composed]
        if term.composition is not None:
            zeros = np.zeros(self._x.size)
            parts = [term.moduli(part, adjoint=True) if part.any() else zeros for part in parts]
            inner_variation, plain = parts[2], zeros
        misstated, sizes, variation, composed = parts
        gross = sizes + variation + composed
        return Forces(
            self.force, misstated, gross, variation, inner_variation, plain, composed, int(composed.any())
        )


def _sizes_in_last_sum(op: Operator, z: Array, value: Array) -> Array:
    """|K|ᵀ|G(Kz)| for a composition, such as |X|ᵀ|Xz − y|; otherwise the size of the value."""
    composition = op.composition()
    if composition is None:
        return np.abs(value)
    return magnitudes(composition.K, np.abs(composition.G(composition.image(z))).reshape(-1), True)


def mixed(piece: Batch, sizes: Array, weights: Array) -> Array:
    """The sizes, raised to the mean of each group of rows that the piece's resolvent mixes, with their errors."""
    if piece.op.is_separable:
        return sizes
    labels = piece.op.block_labels()
    if labels is None:
        return np.maximum(sizes, means_by_part(piece, sizes, weights))
    groups = np.unique(np.ravel(labels), return_inverse=True)[1]
    return np.maximum(sizes, means(sizes, weights, lambda values: np.bincount(groups, values)[groups]))


def means_by_part(piece: Batch, sizes: Array, weights: Array) -> Array:
    return means(sizes, weights, lambda values: piece.by_entry(piece.by_part(np.add, values)))


def means(sizes: Array, weights: Array, total: Callable[[Array], Array] = np.sum) -> Array:
    """The mean size in each row's group, where `total` gives each row the sum over its group.

    Lengths are weighted by forces and forces by lengths, so that neither a row in large units nor a huge cost on an
    unused row raises it. A group that does no work takes the harmonic mean, for the same reason.
    """
    work = total(sizes * weights)
    if not work.all():
        weights = np.where(work > 0, weights, inverses(sizes))
        work = total(sizes * weights)
    return work * inverses(total(weights))
