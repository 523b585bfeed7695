"""Which column plays which part."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .numerals import census
from .table import NEXT, Table, key
from .wording import Refusal, listed, quoted

ROLES = ("reward", "cost", "action", "terminated", "truncated", "episode")
_ENDINGS = ("done", "dones", "terminal", "terminals", "terminations", "timeout", "timeouts", "truncations")


@dataclass(frozen=True)
class Plan:
    """Positions of columns. `successors` is None in the layout with a row per step.

    `wordy` holds the columns that were left out because their first rows hold no numbers.
    """

    roles: dict[str, int]
    features: list[int]
    successors: list[int] | None
    wordy: list[int]
    notes: list[str]

    @property
    def outcome(self) -> int:
        return self.roles["reward" if "reward" in self.roles else "cost"]

    @property
    def numeric(self) -> list[int]:
        return [*self.features, *(self.successors or []), self.outcome]


def plan(table: Table, pointed: Mapping[str, str | None], chosen: Sequence[str] | None) -> Plan:
    """`pointed` points roles such as "reward" at other names; the features are by default all the rest."""
    for name in table.names:
        table.find(name)
    sample = next(table.blocks(range(len(table.names)), sample=True))
    notes = ["Left out a column with no name."] if "" in table.names else []
    roles = _roles(table, pointed, notes)
    wordy: list[int] = []
    if chosen is not None:
        names = [chosen] if isinstance(chosen, str) else chosen
        features = list(dict.fromkeys(table.require(str(name), "--features") for name in names))
    else:
        features = []
        for position in _candidates(table, roles, notes):
            name = table.names[position]
            twins = [j for j in (position, table.find(NEXT + key(name))) if j is not None]
            numbers, words = np.sum([census(sample.columns[j]) for j in twins], axis=0)
            if numbers and numbers >= words:
                features.append(position)
                if key(name) in _ENDINGS:
                    notes.append(
                        f"{quoted(name)} is a feature; if it marks ends, use --terminated or --truncated."
                    )
            else:
                wordy.append(position)
                notes += [
                    f"Left out the {'text' if words else 'empty'} column {quoted(table.names[j])}."
                    for j in twins
                ]
    successors = _successors(table, features, "episode" in roles)
    if "cost" in roles:
        notes.append("Values are rewards, that is, negated costs.")
    if successors is None and "terminated" not in roles:
        notes.append("There is no 'terminated' column, so episodes that are not truncated end for good.")
    return Plan(roles, features, successors, wordy, notes)


def _roles(table: Table, pointed: Mapping[str, str | None], notes: list[str]) -> dict[str, int]:
    given = {
        role: table.require(str(name), f"--{role}") for role, name in pointed.items() if name is not None
    }
    found = {role: table.find(table.aliases.get(role, role)) for role in ROLES}
    roles = {role: j for role, j in found.items() if j is not None and j not in given.values()} | given
    for role, other in (("reward", "cost"), ("cost", "reward")):
        if role in given and other not in given:
            roles.pop(other, None)
    # A column with a role's name is no feature, even when another has taken its part.
    for role, position in found.items():
        if position is not None and position not in roles.values():
            roles[f"unused {role}"] = position
            notes.append(
                f"Left out the column {quoted(table.names[position])}, since another takes its part."
            )
    if "reward" in roles and "cost" in roles:
        raise Refusal("There is both a reward and a cost column. Pick one, with --reward or --cost.")
    if "reward" not in roles and "cost" not in roles:
        raise Refusal(
            f"There is no 'reward' or 'cost' column; name one with --reward or --cost. {table.listing()}"
        )
    return roles


def _candidates(table: Table, roles: Mapping[str, int], notes: list[str]) -> list[int]:
    candidates, aside, taken = [], [], set(roles.values())
    for position, name in enumerate(table.names):
        if not name or position in taken:
            continue
        if name in table.aside:
            aside.append(name)
        elif not key(name).startswith(NEXT):
            candidates.append(position)
        elif (base := table.find(key(name).removeprefix(NEXT))) is None:
            raise Refusal(
                f"There is a column {quoted(name)} but no {quoted(name[len(NEXT) :])}. Add it, or use --features."
            )
        elif base in taken or key(table.names[base]).startswith(NEXT) or table.names[base] in table.aside:
            aside.append(name)
    if aside:
        notes.append(
            f"Left out {listed(aside)}: an index or other extra is a feature only if --features names it."
        )
    return candidates


def _successors(table: Table, features: Sequence[int], episodic: bool) -> list[int] | None:
    found = {j: table.find(NEXT + key(table.names[j])) for j in features}
    successors = [j for j in found.values() if j is not None]
    if not successors and not episodic:
        raise Refusal(
            "The table needs an 'episode' column (name another with --episode), or a next_x column for each "
            f"feature x. {table.listing()}"
        )
    if successors and (unpaired := [table.names[j] for j in features if found[j] is None]):
        raise Refusal(
            f"The column {quoted(NEXT + unpaired[0])} is missing. Add it, or pick the features with --features."
        )
    return successors or None
