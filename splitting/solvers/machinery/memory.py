"""Work that the stages of a solve share, or that one solve of a path leaves for the next."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self


@dataclass(eq=False)
class Memory:
    """Work is kept here under its own class, and whoever reuses it checks that it still applies."""

    kept: dict[type, Any] = field(default_factory=dict)


class Remembering:
    """A solver that draws on a `Memory` if it is given one."""

    _memory: ClassVar[Memory | None] = None

    def with_memory(self, memory: Memory) -> Self:
        remembering = copy(self)
        object.__setattr__(remembering, "_memory", memory)
        return remembering

    def _recalled(self, kind: type) -> Any:
        if self._memory is None:
            return None
        return self._memory.kept.get(kind)
