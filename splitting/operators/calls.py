"""Counting the calls of the user's own functions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from typing import Any


@dataclass
class Tally:
    calls: int = 0


_TALLY: ContextVar[Tally | None] = ContextVar("tally", default=None)


@contextmanager
def counting_calls() -> Iterator[Tally]:
    """Count the calls within this. A solve within one of those calls keeps a count of its own."""
    tally = Tally()
    token = _TALLY.set(tally)
    try:
        yield tally
    finally:
        _TALLY.reset(token)


def count_call() -> None:
    tally = _TALLY.get()
    if tally is not None:
        tally.calls += 1


def counted(method: Callable[..., Any]) -> Callable[..., Any]:
    """A method of a user's class that counts its calls, but for those from an override by way of `super`."""

    @wraps(method)
    def counting(op: Any, *arguments: Any, **options: Any) -> Any:
        if getattr(type(op), method.__name__, counting) is counting:
            count_call()
        return method(op, *arguments, **options)

    return counting
