"""Checks that a user's solver keeps to the protocol, with errors that say what to define."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

import numpy as np

from ...conditions import Claim, Condition
from ...operators.arguments import is_built_in, require_parameters, signature
from .dual import as_dual
from .iterate import Iterate
from .roles import Ops, Role, members

_REQUIRED = {
    "assumptions": "returns the theorem's conditions on the operators, from splitting.assumptions",
    "step_range": "returns the theorem's steps, as StepRange(low, high)",
    "iterates": "yields an Iterate for each step, without end",
}


def require_conformance(solver: Any) -> None:
    """Raise a TypeError unless the solver has valid roles, and methods that take them."""
    if is_built_in(type(solver)):
        return
    name = type(solver).__name__
    kinds = get_args(Role)
    uses = list(solver.roles.values()) if isinstance(solver.roles, Mapping) else []
    if not uses or not all(use in kinds for use in uses):
        raise TypeError(
            f"{name}.roles must map each name to one of {', '.join(map(repr, kinds))}, but it is {solver.roles!r}."
        )
    roles = list(solver.roles)
    parameters = dict.fromkeys([*_REQUIRED, "averagedness", "state_units", "resume", "accepts"], roles)
    parameters.update(iterates=[*roles, "x"], resume=["iterate", *roles])
    for method, job in _REQUIRED.items():
        if not callable(getattr(solver, method, None)):
            raise TypeError(f"{name} must define {signature(method, parameters[method])}, which {job}.")
    for method, names in parameters.items():
        require_parameters(solver, method, names, f", since its roles are {', '.join(roles)}")


def checked_claims(solver: Any, claims: Any) -> list[Claim]:
    """What `assumptions` gave, if each is a `Condition` or a function that will return one."""
    if isinstance(claims, Iterable):
        claims = list(claims)
        if all(isinstance(claim, Condition) or callable(claim) for claim in claims):
            return claims
    raise TypeError(
        f'{type(solver).__name__}.assumptions must give conditions, such as [monotone("A", A)], but it gave '
        f"{claims!r:.60}."
    )


def checked_iterates(solver: Any, ops: Ops, iterates: Any) -> Iterator[Iterate]:
    """The same iterates, of which the first is checked."""
    name = type(solver).__name__
    if isinstance(iterates, Iterate) or not hasattr(iterates, "__iter__"):
        raise TypeError(
            f"{name}.iterates must yield its iterates, but it returned {type(iterates).__name__}."
        )
    iterates = iter(iterates)
    first = next(iterates, None)
    if first is None and solver.may_give_way:
        return
    if not isinstance(first, Iterate):
        raise TypeError(f"{name}.iterates must yield Iterate(x, terms), but it gave {type(first).__name__}.")
    _require_evidence(name, members(ops), first)
    yield first
    yield from iterates


def _require_evidence(name: str, roles: list[Any], iterate: Iterate) -> None:
    if len(iterate.terms) != len(roles):
        raise ValueError(
            f"An iterate has {len(iterate.terms)} terms, but the solver has {len(roles)} roles. {name}.iterates "
            "must give an element of each operator, and a pair for each dual."
        )
    for dual, pair in zip(map(as_dual, roles), iterate.pairs, strict=True):
        if dual.K is not None and (pair.image is None or pair.pulled_back is None):
            raise TypeError(
                f"{name}.iterates must give dual.pair(z, y, x), with y ∈ G(z), for the composed term {dual.term!r}."
            )
        if np.shape(pair.contribution) != iterate.x.shape:
            raise ValueError(
                f"{name}.iterates gave an element of shape {np.shape(pair.contribution)} for {dual.term!r}, "
                f"but x has shape {iterate.x.shape}."
            )


def require_restartable(solver: Any, ops: Ops, first: Iterate, wrapper: str) -> None:
    """Raise a TypeError unless `iterates` can go on from the state of its own iterate."""
    if is_built_in(type(solver)):
        return
    if not first.state and "duals" in solver.roles.values() and solver.averagedness(*ops) is not None:
        raise TypeError(
            f"{wrapper} restarts {type(solver).__name__} at each step, which would lose its dual variables. "
            "Yield Iterate(…, state=(x, *ys)), and let iterates take x, *ys after the roles."
        )
    state = [f"state{i}" for i in range(len(first.state))] or ["x"]
    reason = f", since {wrapper} restarts it from the {len(state)} arrays of Iterate.state"
    require_parameters(solver, "iterates", [*solver.roles, *state], reason)
