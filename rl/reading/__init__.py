"""One reader for logs as users keep them: files, tables in memory and episode arrays."""

from .log import Log, read_log
from .states import read_states
from .steps import Steps
from .wording import safe_cell, safe_text

__all__ = ["Log", "Steps", "read_log", "read_states", "safe_cell", "safe_text"]
