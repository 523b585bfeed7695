"""A term KᵀG(Kx) as the judge reads it: its value at x, and the size of the numbers that make that up."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, reduce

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

    @cached_property
    def constants(self) -> Array:
        """The size of the smooth pieces at the origin; zero where they are undefined there."""
        return self._at_origin(self.smooth)

    @cached_property
    def offsets(self) -> Array:
        """The same, of the affine pieces alone."""
        affine = [piece for piece in self.smooth if piece.op.affine_form() is not None]
        return self.constants if len(affine) == len(self.smooth) else self._at_origin(affine)

    def _at_origin(self, pieces: list[Batch]) -> Array:
        if not pieces:
            return np.zeros(self._x.size)
        values = np.zeros(self.size, self._x.dtype)
        for op, where, shape, _ in pieces:
            form = op.affine_form()
            value = probe(op, np.zeros(shape, values.dtype)).reshape(-1) if form is None else form.offset
            values[where] += value
        return np.abs(self.pull_back(np.where(np.isfinite(values), values, 0)))

    @cached_property
    def graph(self) -> Dual | None:
        """The term, if it is set-valued and acts on a real x itself through known kinks."""
        if self.composition is not None or not self.is_set_valued or self._x.dtype.kind == "c":
            return None
        whole = Dual(self._G, split=False)
        return None if whole.kinks is None else whole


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


class TermAt:
    """A term at a point x, with its multiplier. Without one, it is the value of the smooth pieces."""

    def __init__(self, term: Term, x: Array, dual: Array | None) -> None:
        self.term = term
        self.x = x
        self.z = term.image(x)
        self.values = [piece.op(piece.of(self.z)).reshape(-1) for piece in term.smooth]
        self._smooth = np.zeros(term.size, np.result_type(self.z, *self.values))
        for piece, value in zip(term.smooth, self.values, strict=True):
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
        return self.term.moduli(np.abs(self.x).reshape(-1))

    @property
    def elements(self) -> Array:
        """What the multiplier leaves to the set-valued pieces."""
        if not self.values:
            return self._y
        return self._y - self._smooth


class Forces:
    """What the terms add up to in each coordinate, and the size of the numbers in that.

    The variations take each coordinate of x to be at least as large as `least`.

    Attributes
    ----------
    imbalance
        |Σ Kᵀy|, and by how much the given duals of single-valued terms differ from their values.
    gross
        The size of all the numbers that are added up.
    variation
        The part of that which is |derivative|·|x|, for the single-valued terms.
    composed
        The part that is |K|ᵀ|y|, for those of them that are composed.
    driving
        The same, and the size of the sum of those that are not.
    scales
        The gross sizes, but for most of the inner sums of Xᵀ(Xx − y), whose rounding alone matters.
    smooth_count
        How many single-valued forces there are, with those that are not composed as one.
    """

    def __init__(self, terms: Sequence[TermAt], least: float = 0.0) -> None:
        total = reduce(np.add, (term.force for term in terms))
        self.imbalance = np.abs(total).astype(float, copy=False)
        self.gross, self.variation, self.composed, self._inner_variation = np.zeros((4, total.size))
        self._plain = np.zeros(total.size, np.result_type(total, *(v for term in terms for v in term.values)))
        self.smooth_count = 0
        for term in terms:
            self._add_multipliers(term)
            if term.values:
                self._add_smooth_pieces(term, least)
        self.gross += self.variation
        self.gross += self.composed
        self.driving = np.abs(self._plain) + self.composed
        self.scales = self.gross - (1 - DOUBTFUL_SHARE) * self._inner_variation
        self.smooth_count += bool(self._plain.any())

    @cached_property
    def smooth(self) -> Array:
        """The part of `gross` that is the single-valued terms'."""
        return self.driving + self.variation

    def _add_multipliers(self, at_x: TermAt) -> None:
        term = at_x.term
        elements = np.abs(at_x.elements)
        if term.set_valued:
            sizes = np.zeros(term.size)
            for piece in term.set_valued:
                where = piece.where
                own = elements[where]
                sizes[where] = own if piece.op.is_separable else mixed(piece, own, at_x.spread[where])
                elements[where] = 0.0
            self.gross += term.moduli(sizes, adjoint=True)
        if elements.any():  # on rows with no set-valued piece, so the dual is misstated
            self.imbalance += term.moduli(elements, adjoint=True)

    def _add_smooth_pieces(self, at_x: TermAt, least: float) -> None:
        term = at_x.term
        spread = term.moduli(np.maximum(np.abs(at_x.x).reshape(-1), least)) if least else at_x.spread
        variation, composed = np.zeros((2, term.size))
        for piece, value in zip(term.smooth, at_x.values, strict=True):
            op, where, *_ = piece
            change = op.variation(piece.of(at_x.z), piece.of(spread)).reshape(-1)
            variation[where] += change
            if term.composition is None and op.composition() is None:
                self._plain[where] += value
                self.gross[where] += np.abs(value)
                continue
            composed[where] += _sizes_in_last_sum(op, piece.of(at_x.z), value)
            if term.composition is None:
                self._inner_variation[where] += change
        if term.composition is not None:
            variation, composed = (term.moduli(part, adjoint=True) for part in (variation, composed))
            self._inner_variation += variation
        self.variation += variation
        self.composed += composed
        self.smooth_count += bool(composed.any())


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
