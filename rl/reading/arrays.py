"""Tables of arrays: a DataFrame, or a mapping whose matrices each give several columns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from . import layouts, limits
from .cells import from_array
from .table import NEXT, Block, Table, key
from .wording import Refusal, listed, quoted


def _spans(count: int, size: int) -> Iterator[tuple[slice, Any, float]]:
    for start in range(0, count, size):
        stop = min(start + size, count)
        yield slice(start, stop), np.arange(start, stop), stop / count


def open_frame(frame: pd.DataFrame) -> Table:
    label = "The table"
    limits.require_shape(len(frame), frame.shape[1], label)
    names = ["_".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns, index = [column for _, column in frame.items()], []
    for level, name in enumerate(frame.index.names):
        if name is not None and str(name) not in names:
            index.append(str(name))
            columns.append(pd.Series(frame.index.get_level_values(level)))

    def read(positions: Sequence[int], size: int) -> Iterator[Block]:
        for span, rows, fraction in _spans(len(frame), size):
            yield Block(rows, {j: from_array(columns[j].iloc[span]) for j in positions}, fraction)

    return Table(label, names + index, read, aside=set(index))


def _unstacked(fields: dict[str, Any]) -> dict[str, Any]:
    """Arrays whose first two axes are episodes and steps, as flat arrays with an episode column."""
    roles = layouts.roles(fields)
    outcome = fields.get(roles.get("reward", roles.get("cost", "")))
    if outcome is None or outcome.ndim != 2 or outcome.shape[1] < 2 or "episode" in roles:
        return fields
    episodes, steps = outcome.shape
    shapes = ((episodes, steps), (episodes, steps + 1))
    if any(array.shape[:2] not in shapes for array in fields.values() if array.ndim):
        return fields
    flat = {
        name: np.reshape(np.asarray(a), (-1, *a.shape[2:])) if a.ndim else a for name, a in fields.items()
    }
    return flat | {"episode": np.repeat(np.arange(episodes), steps)}


def open_arrays(source: Mapping[Any, Any], label: str) -> Table:
    fields = dict(layouts.flatten(source, label))
    if len(fields) == 1 and (records := next(iter(fields.values()))).dtype.names:
        fields = {name: records[name] for name in records.dtype.names}
    if observed := any(map(layouts.is_observation, fields)):
        fields = layouts.pair(_unstacked(fields), label)
    count, roles = layouts.steps_of(fields), layouts.roles(fields)
    if not count:
        raise Refusal(f"{label} is empty: it has no rows.")
    limits.require_shape(count, 0, label)
    if observed and "episode" not in roles and not any(key(name).startswith(NEXT) for name in fields):
        # These layouts are in the order of time, and their flags alone part the episodes.
        fields["episode"] = np.broadcast_to(0, count)
    extra = {
        n
        for n in fields
        if observed and not layouts.is_observation(n) and n not in (*roles.values(), "episode")
    }
    columns: list[tuple[str, str, int | None]] = []
    unfit = []
    for name, array in fields.items():
        if array.ndim and len(array) == count:
            width = math.prod(array.shape[1:])
            limits.require_shape(0, len(columns) + width, label)
            if array.ndim == 1 or (width != 1 and name in roles.values()):
                columns.append((name, name, None))
            else:
                single = width == 1 and not layouts.is_observation(name)
                columns += [(name if single else f"{name}_{j}", name, j) for j in range(width)]
        elif name in extra or (not array.ndim and name not in roles.values()):
            unfit.append(name)
        else:
            raise Refusal(
                f"The array {quoted(name)} in {label} has shape {array.shape}, but there are {count} rows. "
                "Give every array a row for each step."
            )

    def read(positions: Sequence[int], size: int) -> Iterator[Block]:
        wanted = {j: columns[j][1:] for j in positions}
        for span, rows, fraction in _spans(count, size):
            parts = {name: fields[name][span] for name in {name for name, _ in wanted.values()}}
            flat = {name: part.reshape(len(rows), -1) for name, part in parts.items()}
            cells = {
                j: from_array(parts[name] if i is None else flat[name][:, i])
                for j, (name, i) in wanted.items()
            }
            yield Block(rows, cells, fraction)

    notes = {f"Left out {listed(unfit)}, for want of a row per step."} if unfit else set()
    aside = {column for column, name, _ in columns if name in extra}
    return Table(label, [column for column, *_ in columns], read, notes=notes, aside=aside, aliases=roles)
