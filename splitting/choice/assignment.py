"""The ways in which a problem's terms can fill a solver's roles."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..operators.affine import ZERO, Scalar
from ..operators.algebra import add
from ..operators.base import Operator
from ..solvers.base import Solver
from ..solvers.machinery.dual import Dual, as_dual
from ..solvers.machinery.roles import Role, members, regrouped
from ..solvers.scaling.probes import has_own_units

# For each role, the terms that go into it.
_Groups: TypeAlias = tuple[tuple[Operator, ...], ...]

# The search is exponential in the number of terms that can serve several roles. So it stops at this many
# groupings, and after the most natural one, only the next few have their conditions checked.
_MOST_GROUPINGS = 2000
_MOST_ALTERNATIVES = 24


class Source(NamedTuple):
    """What an operator in a role is the sum of: the problem's terms at these places, and shift·Id."""

    places: list[int]
    shift: float = 0.0


class Assignment(tuple[Any, ...]):
    """An operator for each single role, and a tuple of operators or duals for each multiple one.

    Attributes
    ----------
    sources
        Where each of `terms` came from.
    """

    sources: Sequence[Source] = ()

    @classmethod
    def of(cls, terms: Sequence[Operator], groups: _Groups, kinds: Sequence[Role]) -> Assignment:
        ops = cls(map(_filling, groups, kinds))
        # The same operator may be given twice, and then takes its places in turn.
        places = defaultdict(list)
        for i, term in enumerate(terms):
            places[id(term)].append(i)
        ops.sources = []
        for group, kind in zip(groups, kinds, strict=True):
            taken = [places[id(term)].pop(0) for term in group]
            if kind == "duals" or (kind == "resolvents" and group):
                ops.sources += [Source([i]) for i in taken]
            else:
                ops.sources.append(Source(taken))
        return ops

    @cached_property
    def terms(self) -> list[Dual]:
        """What each entry of an iterate's `terms` belongs to."""
        return [as_dual(member) for member in members(self)]

    @property
    def is_shifted(self) -> bool:
        return any(source.shift for source in self.sources)


def assignments(terms: Sequence[Operator], solver: Solver) -> Iterator[Assignment]:
    """The assignments that the terms can serve, the most natural first."""
    if has_constraint(terms) and not solver.takes_constraints:
        return
    kinds = list(solver.roles.values())
    required = [i for i, name in enumerate(solver.roles) if name not in solver.optional_roles]
    groupings = list(islice(_groupings(terms, kinds), _MOST_GROUPINGS))

    rows = rows_beside_cones(terms)

    def fullness(groups: _Groups) -> tuple[int, int]:
        # Without this, forward-backward would cover a lone rotation by never evaluating it.
        filled = [kinds[i] for i in required if groups[i]]
        return len(filled), filled.count("forward")

    for level in sorted(set(map(fullness, groupings)), reverse=True):
        as_full = [groups for groups in groupings if fullness(groups) == level]
        ranked = sorted(as_full, key=lambda groups: _cost(groups, kinds, rows))
        candidates = (Assignment.of(terms, groups, kinds) for groups in ranked)
        accepted = (ops for ops in candidates if solver.accepts(*ops))
        first = next(accepted, None)
        if first is not None:
            yield first
            yield from islice(accepted, _MOST_ALTERNATIVES)
            return


def has_constraint(terms: Sequence[Operator]) -> bool:
    return any(term.inequalities() is not None for term in terms)


def _groupings(terms: Sequence[Operator], kinds: list[Role]) -> Iterator[_Groups]:
    # A stack rather than recursion, since there may be thousands of terms.
    stack: list[tuple[int, _Groups]] = [(0, ((),) * len(kinds))]
    while stack:
        placed, groups = stack.pop()
        if placed == len(terms):
            yield groups
            continue
        for i in reversed(range(len(kinds))):
            group = (*groups[i], terms[placed])
            if _last_can_join(group, kinds[i]):
                stack.append((placed + 1, (*groups[:i], group, *groups[i + 1 :])))


def _last_can_join(group: tuple[Operator, ...], kind: Role) -> bool:
    if group[-1].inequalities() is not None:
        return kind == "duals"
    if kind == "forward":
        return group[-1].is_single_valued
    if kind == "resolvent":
        return _total(group).has_resolvent
    if kind == "duals":
        return Dual(group[-1]).G.has_resolvent
    return group[-1].has_resolvent


def _total(group: tuple[Operator, ...]) -> Operator:
    return group[0] if len(group) == 1 else add(*group)


def _filling(group: tuple[Operator, ...], kind: Role) -> Any:
    if kind == "duals":
        return tuple(map(Dual, group))
    if kind == "resolvents":
        return group or (ZERO,)
    return _total(group)


def rows_beside_cones(terms: Sequence[Operator]) -> list[Operator]:
    """The composed set-valued terms, if there is a cone: used whole, by a resolvent, they would block its units."""
    duals = [Dual(term) for term in terms if not term.is_single_valued]
    rows = [dual.term for dual in duals if dual.K is not None]
    if rows and any(has_own_units(dual, np.broadcast_to(1.0, rows[0].shape or ())) for dual in duals):
        return rows
    return []


def _cost(groups: _Groups, kinds: list[Role], rows: Sequence[Operator]) -> tuple[int, int, int, int]:
    """Inner iterations are worst, then these rows used whole, then further copies of x, then empty roles."""
    placed = [(op, kind) for group, kind in zip(groups, kinds, strict=True) for op in group]
    iterative = sum(op.has_iterative_resolvent for op, kind in placed if kind != "forward")
    copies = sum(Dual(op).K is None for op, kind in placed if kind in ("resolvents", "duals"))
    whole = sum(op is row for op, kind in placed for row in rows if kind != "duals")
    return iterative, whole, copies, groups.count(())


def shifted(ops: Assignment) -> Assignment | None:
    """The same sum, with ρ·Id moved from its most strongly monotone operator to the weakly monotone ones."""
    # With a multiple of Id added, a composition or a constraint would no longer be one.
    rhos = [dual.term.rho if dual.is_plain else 0.0 for dual in ops.terms]
    shifts = [max(0.0, -rho) for rho in rhos]
    needed = sum(shifts)
    donor = rhos.index(max(rhos))
    if not 0 < needed < math.inf or rhos[donor] <= 0 or (ops.terms[donor].term + Scalar(-needed)).rho < 0:
        return None
    shifts[donor] = -needed
    moved = Assignment(regrouped(map(_plus_identity, members(ops), shifts), ops))
    moved.sources = [Source(source.places, shift) for source, shift in zip(ops.sources, shifts, strict=True)]
    return moved


def _plus_identity(member: Operator | Dual, shift: float) -> Operator | Dual:
    if shift == 0:
        return member
    moved = as_dual(member).term + Scalar(shift)
    return Dual(moved) if isinstance(member, Dual) else moved
