"""From the terms of an inclusion to a `Program`, and from its solution back to an element of each term."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array, Layout, Shape
from ...linalg import matrices
from ...operators.base import Operator
from ...operators.kinks import Kink
from ...operators.linear.entries import entry_count
from ..iterate import Dual, Pair
from .assembly import assembled
from .lagrangian import Lagrangian
from .nonlinear import NonlinearPart, chained_entries, differenced_size, entrywise_if_it_seems
from .pieces import Link, Piece
from .program import Program
from .terms import TermRows, is_evaluated


def is_expressible(terms: Sequence[Operator]) -> bool:
    """Whether the data are real, and each set-valued term is monotone and has inequalities or a resolvent."""
    if any(term.dtype is not None and term.dtype.kind == "c" for term in terms):
        return False
    duals = [Dual(term) for term in terms if not term.is_single_valued]
    return all(
        dual.inequalities or dual.kinks is not None or (dual.G.has_resolvent and dual.G.rho >= 0)
        for dual in duals
    )


class Formulation:
    """0 ∈ Bx + Σ KᵀG(Kx) as a `Program`. Nothing large is formed until `program` is read.

    The program's unknown is x, followed by the multipliers of any `Constraint`. With `by_resolvents`, smooth
    losses are blocks of rows too, which is slower, but safe from an exponential that overflows or fades.
    """

    def __init__(self, B: Operator, duals: Sequence[Dual], x: Array, by_resolvents: bool = False) -> None:
        self._by_resolvents = by_resolvents
        self._duals = duals
        self._shape: Shape = x.shape
        self._size = x.size
        self._terms = {
            i: TermRows.of(dual, x, by_resolvents)
            for i, dual in enumerate(duals)
            if dual.inequalities is None
        }
        self.lagrangian = Lagrangian(
            [dual.inequalities for dual in duals if dual.inequalities is not None], x
        )

        # The parts of B that can be written as rows follow the set-valued terms.
        self._smooth_rows: list[TermRows] = []
        self._affine: list[Operator] = []
        self._nonlinear: list[Operator] = []
        for term in [B, *(op for each in self._terms.values() for op in each.evaluated_in_x())]:
            for summand in term.summands():
                self._sort(summand, x)

    def _sort(self, term: Operator, x: Array) -> None:
        """Rows keep a least-squares term from XᵀX, which would lose half the digits. A mere value gains nothing."""
        form = term.affine_form()
        blocks = []
        if form is None or form.matrix is not None:  # a multiple of the identity is simpler as it is
            blocks = [block.shaped(x.shape) for block in term.row_blocks(x.size)]
        are_evaluated = [is_evaluated(block, self._by_resolvents) for block in blocks]
        if all(are_evaluated) or (form is not None and any(are_evaluated)):
            self._evaluate(term, x)
            return
        self._smooth_rows.append(TermRows(Dual(term, split=False), blocks, x, self._by_resolvents))
        for op in self._smooth_rows[-1].evaluated_in_x():
            self._evaluate(op, x)

    def _evaluate(self, term: Operator, x: Array) -> None:
        form = term.affine_form()
        if form is None:
            self._nonlinear.append(entrywise_if_it_seems(term, x))
        else:
            self._affine.append(term)

    @property
    def _all_rows(self) -> list[TermRows]:
        return [*self._terms.values(), *self._smooth_rows]

    @cached_property
    def entry_count(self) -> float:
        """About how many entries the program and its Jacobian have."""
        forms = [term.affine_form() for term in self._affine]
        affine = sum(
            entry_count(form.matrix) for form in forms if form is not None and form.matrix is not None
        )
        differenced = sum(differenced_size(term, self._size) ** 2 for term in self._nonlinear)
        chained = sum(map(chained_entries, self._nonlinear))
        in_rows = sum(term.entry_count for term in self._all_rows)
        return self._size + affine + in_rows + differenced + chained + self.lagrangian.entry_count

    @property
    def has_losses(self) -> bool:
        """Whether `by_resolvents` would make a difference."""
        blocks = (block for term in self._nonlinear for block in term.row_blocks(self._size))
        return any(is_evaluated(block, False) != is_evaluated(block, True) for block in blocks)

    @cached_property
    def evaluation_count(self) -> int:
        """How many evaluations of a term, or of its resolvent, one linearisation takes."""
        differenced = sum(differenced_size(term, self._size) for term in self._nonlinear)
        return differenced + sum(term.evaluation_count for term in self._all_rows) + self.lagrangian.calls

    @property
    def program(self) -> Program:
        return self._program_and_places[0]

    @cached_property
    def _program_and_places(self) -> tuple[Program, dict[int, Sequence[Array]]]:
        """The program; and for each set-valued term, where the rows of its pieces went."""
        width = self._size + self.lagrangian.count
        H, c = self._affine_part()
        for term in self._all_rows:
            c = c + term.offset
        pieces = [piece for term in self._all_rows for piece in term.pieces]
        nonlinear = None
        if self._nonlinear or self.lagrangian.count:
            nonlinear = NonlinearPart(self._nonlinear, self.lagrangian, self._shape, np.ones(width))
        if self.lagrangian.count:
            H = matrices.padded(H, (width, width))
            c = np.append(c, np.zeros(self.lagrangian.count))
            pieces.append(_nonnegative(np.arange(self._size, width)))
        program, places = assembled(H, c, pieces, nonlinear)
        of_terms = Layout((len(term.pieces),) for term in self._terms.values()).slices
        return program, {i: places[where] for i, where in zip(self._terms, of_terms, strict=True)}

    def _affine_part(self) -> tuple[Any, Array]:
        """H and c, with Hx + c the sum of the affine terms."""
        origin = np.zeros(self._shape)
        H = matrices.zeros(self._size, self._size)
        c = np.zeros(self._size)
        for term in self._affine:
            form = term.affine_form()
            assert form is not None
            if form.matrix is not None or form.slope:
                H = H + matrices.stored(term.jacobian(origin))
            c = c + form.offset
        return matrices.stored(H), c

    # From the program to the terms.

    def x(self, unknown: Array) -> Array:
        return unknown[: self._size].reshape(self._shape)

    def values(self, unknown: Array, y: Array) -> list[Array]:
        """For each set-valued term, what the program's multipliers add up to in its rows."""
        places = self._program_and_places[1]
        of_constraints = iter(self.lagrangian.split(unknown[self._size :]))
        return [
            self._terms[i].value(y, places[i]) if i in self._terms else next(of_constraints)
            for i in range(len(self._duals))
        ]

    def pairs(self, unknown: Array, y: Array, is_rough: bool) -> list[Pair]:
        """For each set-valued term, the pair from its graph that is nearest to x and these multipliers."""
        places = self._program_and_places[1]
        x = self.x(unknown)
        pairs = []
        for i, (dual, value) in enumerate(zip(self._duals, self.values(unknown, y), strict=True)):
            if i in self._terms:
                pairs.append(self._terms[i].pair(x, value, y, places[i], is_rough))
            else:
                image = dual.image(x)
                pairs.append(dual.pair(np.where(value > 0, 0.0, np.minimum(image, 0)), value, x, image))
        return pairs

    # From the terms to the program.

    def unknown(self, x: Array, values: Sequence[Array] | None = None) -> Array:
        """x, followed by the multipliers of the constraints among these elements of the set-valued terms."""
        if values is None:
            return np.concatenate([x, np.zeros(self.lagrangian.count)], axis=None, dtype=float)
        of_constraints = [value for i, value in enumerate(values) if i not in self._terms]
        return np.concatenate([x, *of_constraints], axis=None, dtype=float)

    def multipliers(self, unknown: Array, values: Sequence[Array]) -> Array:
        """Multipliers of the program that add up to these elements of the set-valued terms."""
        program, places = self._program_and_places
        y, is_determined = program.determined_multipliers(unknown)
        for i, term in self._terms.items():
            term.share(self.x(unknown), values[i], y, ~is_determined, places[i])
        if self.lagrangian.count:
            y[-self.lagrangian.count :] = np.minimum(-program.value(unknown)[self._size :], 0)
            y[-self.lagrangian.count :] *= unknown[self._size :] == 0
        return y


def _nonnegative(coordinates: Array) -> Piece:
    zeros = np.zeros(len(coordinates))
    return Piece(Link(coordinates), coordinates, Kink(zeros, zeros - math.inf, zeros, zeros))
