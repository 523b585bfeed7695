"""Farkas' proof that an inclusion has no solution, checked row by row.

Take a direction d for x, and a direction vᵢ for the multiplier of each set-valued term, with Mᵀd = Σ Kᵢᵀvᵢ
for M the linear part. Then ⟨u, d⟩, for any u in the sum at any x, is at most the terms' slopes along d plus
the support functions of their domains at the vᵢ. If that is negative, u is never zero. With d = 0 it shows
that the domains have no common point.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array, norm, rounding_share
from ..operators.base import Operator
from ..operators.linear.magnitudes import magnitudes
from ..operators.rows import RowBlock, Whole
from ..operators.structure import AffineForm
from ..solvers.iterate import Dual
from . import recession
from .terms import Term

# The bound must be negative by this share of its terms' sizes, and by more than the rounding of the data.
_MARGIN = 1e-11


class Certificate(NamedTuple):
    """The direction d, and a vᵢ for each set-valued term. It is a candidate until it has been checked."""

    direction: Array
    multipliers: Sequence[Array]


class Certifier:
    """Checks certificates for the sum of the single-valued terms and the set-valued ones.

    Attributes
    ----------
    probed
        The single-valued blocks that are known only through their values.
    """

    def __init__(self, single_valued: Sequence[Operator], set_valued: Sequence[Dual], x0: Array) -> None:
        self._set_valued = set_valued
        self._start = x0.astype(np.result_type(x0, float))
        self._margin = max(_MARGIN, rounding_share(x0))
        self._domains = [Term(term.G, term.image(x0)) for term in set_valued]
        self._known: list[RowBlock] = []
        self._affine: list[AffineForm] = []
        self._resolved: list[Whole] = []
        self.probed: list[Whole] = []
        for op in (summand for term in single_valued for summand in term.summands()):
            self._sort(op)
        for term in set_valued:
            self._sort(term.term)

    def _sort(self, op: Operator) -> None:
        """File the blocks of a term by what is known of them."""
        size = self._start.size
        form = op.affine_form()
        if form is not None and form.matrix is None:
            self._affine.append(form)
            return
        for block in op.row_blocks(size):
            if not isinstance(block, Whole):
                self._known.append(block)
                continue
            whole = block.operator(size)
            if (form := whole.affine_form()) is not None:
                self._affine.append(form)
            elif whole.is_single_valued:
                self.probed.append(block.shaped(self._start.shape))
            else:
                self._resolved.append(block.shaped(self._start.shape))

    def proof_from(self, candidate: Certificate, x: Array) -> tuple[Certificate, float] | None:
        """The candidate or a repair of it, if one is a proof, and its margin. x is a point that the run has reached."""
        for completed in self._completions(self._admissible(candidate)):
            repaired = self._admissible(completed)
            margin = self._margin_of(repaired, x)
            if margin > self._margin:
                return repaired, margin
        return None

    def _margin_of(self, candidate: Certificate, x: Array) -> float:
        """By what share of its terms' sizes the bound is negative; zero if the multipliers do not cancel."""
        remainder, sizes = self._remainder(candidate)
        if not (np.abs(remainder) <= rounding_share(sizes) * sizes).all():
            return 0.0
        parts = []
        for term, domain, v in zip(self._set_valued, self._domains, candidate.multipliers, strict=True):
            parts += _bounded_part(domain, v, term.image(x))[1]
        d = candidate.direction
        if d.any():
            parts += self._slopes(d, x)
        addends = np.concatenate([np.zeros(0), *parts], axis=None)
        total, size = addends.sum(), np.abs(addends).sum()
        is_level = total <= rounding_share(sizes) * size < np.inf
        if is_level and any(recession.falls_for_ever(block, d.reshape(-1)) for block in self._known):
            return 1.0
        return float(-total / size)

    def _completions(self, candidate: Certificate) -> Iterator[Certificate]:
        """The candidate, and the same with each term on x itself taking up what the others leave of Mᵀd."""
        yield candidate
        remainder, _ = self._remainder(candidate)
        for i, term in enumerate(self._set_valued):
            if term.K is None:
                multipliers = list(candidate.multipliers)
                multipliers[i] = multipliers[i] + remainder
                yield Certificate(candidate.direction, multipliers)

    def _admissible(self, candidate: Certificate) -> Certificate:
        """The candidate without the multipliers that point where a domain is known to have no bound."""
        pairs = zip(self._domains, candidate.multipliers, strict=True)
        return Certificate(candidate.direction, [_bounded_part(domain, v)[0] for domain, v in pairs])

    def _remainder(self, candidate: Certificate) -> tuple[Array, Array]:
        """Mᵀd − Σ Kᵢᵀvᵢ, and the sizes of its terms."""
        d = candidate.direction
        remainder, sizes = self._linear_part_transposed(d)
        for term, v in zip(self._set_valued, candidate.multipliers, strict=True):
            remainder = remainder - term.pull_back(v, d)
            sizes = sizes + term.pulled_back_sizes(np.abs(v), d)
        return remainder, sizes

    def _linear_part_transposed(self, d: Array) -> tuple[Array, Array]:
        """Mᵀd and |M|ᵀ|d|."""
        product = np.zeros_like(d)
        sizes = np.zeros(d.shape)
        if not d.any():
            return product, sizes
        for form in self._affine:
            M = form.matrix
            if M is not None:
                product += M.rmatvec(d.reshape(-1)).reshape(d.shape)
                sizes += magnitudes(M, np.abs(d).reshape(-1), adjoint=True).reshape(d.shape)
            else:
                multiple = form.slope * d
                product += multiple
                sizes += np.abs(multiple)
        return product, sizes

    def _slopes(self, d: Array, x: Array) -> list[Array]:
        """Numbers whose sum bounds ⟨u, d⟩, but for the part that is linear in x."""
        flat = d.reshape(-1)
        slopes = [form.offset * flat for form in self._affine]
        slopes += [recession.slopes_of_rows(block, flat) for block in self._known]

        start, x = self._start.reshape(-1), x.reshape(-1)
        reach = max(norm(x), 1.0) / norm(d)  # an x that is mere noise says nothing of what is far
        slopes += [recession.slope_by_probes(block, start, x, reach, flat) for block in self.probed]
        others = sum(float(np.abs(slope).sum()) for slope in slopes) or norm(d)
        return slopes + [
            recession.slope_by_resolvent(block, x, reach, flat, others) for block in self._resolved
        ]


def _bounded_part(G: Term, v: Array, z: Array | None = None) -> tuple[Array, list[Array]]:
    """v without what points where the domain of G is known to have no bound, and the greatest ⟨that, ·⟩ there.

    A piece with no known graph is probed from z, and has no bound worked out without one.
    """
    taken = np.zeros(v.size)
    supports = []
    if not v.any():
        return v, []
    for piece in G.set_valued:
        left = piece.of(v.reshape(-1)).flatten()
        blocks = piece.op.row_blocks(left.size)
        if any(block.K is not None or isinstance(block, Whole) for block in blocks):
            taken[piece.where] = left
            if z is not None:
                supports.append(
                    recession.support_by_resolvent(piece.op, piece.of(z.reshape(-1)), piece.of(taken))
                )
            continue
        for block in blocks:
            part, support = recession.bounded_part(block, left[block.picks])
            left[block.picks] -= part
            supports.append(support)
        taken[piece.where] = v.reshape(-1)[piece.where] - left
    return taken.reshape(v.shape), supports
