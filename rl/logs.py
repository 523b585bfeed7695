"""From a table, with a row per transition or a row per step, to transitions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ._checks import Array
from .tables import flags, is_text, numbers

_ROLES = ("reward", "cost", "action", "terminated", "truncated", "episode")
_NEXT = "next_"


@dataclass(frozen=True, eq=False)
class Log:
    """Logged transitions, in the file's units. `starts` holds the first state of each episode, if known."""

    names: list[str]
    features: Array
    next_features: Array
    reward: Array
    terminated: Array
    starts: Array
    notes: list[str]


def to_log(
    table: pd.DataFrame, columns: Mapping[str, str | None], features: Sequence[str] | None = None
) -> Log:
    """`columns` points roles such as "reward" at other names; `features` is by default all the rest."""
    notes: list[str] = []
    if "" in table.columns:
        notes.append("Left out a column with no name.")
        table = table.drop(columns="")
    known = {str(name).lower(): str(name) for name in table.columns}
    roles = _roles(known, columns)
    names = _feature_names(table, known, set(roles.values()), features, notes)
    if "cost" in roles:
        notes.append("Values are rewards, that is, negated costs.")
    terminated, truncated = (
        flags(table[roles[role]]) if role in roles else np.zeros(len(table), bool)
        for role in ("terminated", "truncated")
    )
    paired = [name for name in names if _NEXT + name.lower() in known]
    if not paired and "episode" not in roles:
        raise ValueError(
            "The table needs an 'episode' column (name another with --episode), or a next_x column for each "
            f"feature x. Its columns are: {_listed(known)}."
        )
    if unpaired := [name for name in names if paired and name not in paired]:
        raise ValueError(
            f"The column {_NEXT + unpaired[0]!r} is missing. Add it, or pick the features with --features."
        )

    last = _episode_ends(table[roles["episode"]]) if "episode" in roles else np.zeros(len(table), bool)
    x = _matrix([numbers(table[name]) for name in names], len(table))
    if paired:
        following = _matrix(
            [numbers(table[known[_NEXT + name.lower()]], ~terminated) for name in names], len(table)
        )
        usable = np.ones(len(table), bool)
    else:
        if "terminated" not in roles:
            terminated = last & ~truncated
            notes.append("There is no 'terminated' column, so episodes that are not truncated end for good.")
        following, usable = np.roll(x, -1, axis=0), terminated | ~(last | truncated)
        if not usable.any():
            raise ValueError("No row has a successor: each episode is a single step that does not terminate.")
        if not usable.all():
            notes.append(
                f"{np.sum(~usable)} rows end an episode without terminating it, and serve only as successors."
            )
    reward = (
        numbers(table[roles["reward"]], usable)
        if "reward" in roles
        else -numbers(table[roles["cost"]], usable)
    )
    ends = last | terminated | truncated
    starts = x[np.roll(ends, 1) | (np.arange(len(x)) == 0)] if ends.any() else x[:0]
    return Log(names, x[usable], following[usable], reward[usable], terminated[usable], starts, notes)


def _matrix(columns: list[Array], rows: int) -> Array:
    return np.column_stack(columns) if columns else np.zeros((rows, 0))


def _listed(known: Mapping[str, str]) -> str:
    names = [repr(name) for name in known.values()]
    return ", ".join(names if len(names) <= 12 else [*names[:6], "…", *names[-5:]])


def _lookup(known: Mapping[str, str], name: str, option: str) -> str:
    if name.strip().lower() not in known:
        raise ValueError(
            f"There is no column {name!r}, which {option} names. The columns are: {_listed(known)}."
        )
    return known[name.strip().lower()]


def _roles(known: Mapping[str, str], columns: Mapping[str, str | None]) -> dict[str, str]:
    given = {role: _lookup(known, name, f"--{role}") for role, name in columns.items() if name is not None}
    roles = {
        role: known[role] for role in _ROLES if role in known and known[role] not in given.values()
    } | given
    for role, other in (("reward", "cost"), ("cost", "reward")):
        if role in given and other not in given and other in roles:
            roles["unused"] = roles.pop(other)  # an outcome, and so no feature either
    if "reward" in roles and "cost" in roles:
        raise ValueError("There is both a reward and a cost column. Pick one, with --reward or --cost.")
    if "reward" not in roles and "cost" not in roles:
        raise ValueError(
            "There is no 'reward' or 'cost' column; name one with --reward or --cost. "
            f"The columns are: {_listed(known)}."
        )
    return roles


def _feature_names(
    table: pd.DataFrame,
    known: Mapping[str, str],
    taken: set[str],
    chosen: Sequence[str] | None,
    notes: list[str],
) -> list[str]:
    if chosen is not None:
        return list(dict.fromkeys(_lookup(known, name, "--features") for name in chosen))
    names = []
    for key, name in known.items():
        if name in taken:
            continue
        if key.startswith(_NEXT):
            if key.removeprefix(_NEXT) not in known:
                raise ValueError(
                    f"There is a column {name!r} but no {name[len(_NEXT) :]!r}. Add it, or use --features."
                )
        elif is_text(table[name]):
            notes.append(f"Left out the text column {name!r}.")
        else:
            names.append(name)
    return names


def _episode_ends(episode: pd.Series) -> Array:
    for line in episode.index[episode.isna()][:1]:
        raise ValueError(
            f"Line {line}, column {episode.name!r}, has a missing value. Give each row its episode."
        )
    codes = pd.factorize(
        episode if pd.api.types.is_numeric_dtype(episode) else episode.astype(str).str.strip()
    )[0]
    for i in np.flatnonzero(np.diff(codes) < 0)[:1] + 1:
        raise ValueError(
            f"Line {episode.index[i]} returns to episode {str(episode.iloc[i])!r} after another. Sort the rows by "
            "episode, and by time within each."
        )
    return np.append(np.diff(codes) != 0, True)
