"""Refusals, and safe forms of the names and values that come from a file."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class Refusal(ValueError):
    """Input that cannot be read, as opposed to a parser's own ValueError."""


def safe_text(name: str) -> str:
    """The name with control, format (such as bidi) and line-breaking characters written as escapes."""
    unsafe = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in unsafe else c for c in name)


def safe_cell(name: str) -> str:
    """The name as a cell that a spreadsheet keeps as text."""
    text = safe_text(name)
    formula = unicodedata.normalize("NFKC", text).lstrip().startswith(("=", "+", "-", "@"))
    return "'" + text if formula else text


def quoted(value: object) -> str:
    text = str(value)
    return f"'{safe_text(text if len(text) <= 80 else text[:80] + '…')}'"


def listed(values: Iterable[object]) -> str:
    names = [quoted(value) for value in values]
    return ", ".join(names if len(names) <= 12 else [*names[:6], "…", *names[-5:]])


@contextmanager
def refusing(label: str) -> Iterator[None]:
    """Turn a parser's failure into a refusal; on damaged input they raise nearly any exception."""
    try:
        yield
    except (Refusal, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename and error.strerror:
            raise Refusal(f"Cannot read {label}: {error.strerror}.") from None
        cause = safe_text(" ".join(str(error).split())[:120]) or type(error).__name__
        raise Refusal(f"{label} is damaged or cut short ({cause}). Save or copy it again.") from None
