"""The lines of a text file, unpacked and decoded."""

from __future__ import annotations

import codecs
import gzip
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from . import limits
from .wording import Refusal, quoted, refusing

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_UNDECODED = re.compile("[\ud800-\udfff]")


def _encoding(start: bytes, given: str | None) -> str | None:
    """The encoding that the file marks or the user gives, if any."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if given is not None:
        try:
            "".encode(given)
        except (LookupError, ValueError):
            raise Refusal(
                f"--encoding names {quoted(given)}, which is unknown. Try utf-8 or cp1252."
            ) from None
        return given
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


class Lines:
    """Iterates once over the lines, whatever their ends; `fraction` is how much of the file has been read."""

    def __init__(self, path: Path, label: str, encoding: str | None, notes: set[str]) -> None:
        self.path, self.label, self.encoding, self.notes = path, label, encoding, notes
        self.fraction = 0.0

    def __iter__(self) -> Iterator[str]:
        with refusing(self.label), self.path.open("rb") as raw:
            size = self.path.stat().st_size
            data: Any = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            self.encoding = _encoding(data.read(1024), self.encoding)
            data.seek(0)
            with io.TextIOWrapper(data, self.encoding or "utf-8", "surrogateescape") as file:
                number = total = checked = 0
                try:
                    while line := file.readline(limits.LINE_CHARACTERS + 1):
                        number, total = number + 1, total + len(line)
                        if total - checked > 10_000 or len(line) > limits.LINE_CHARACTERS:
                            checked, self.fraction = total, min(raw.tell() / size, 1.0)
                            where = f"Line {number} of {self.label}"
                            limits.require(len(line), limits.LINE_CHARACTERS, "characters", where)
                            limits.require(total, limits.UNPACKED_BYTES, "bytes unpacked", self.label)
                        if "\0" in line:
                            raise Refusal(
                                f"Line {number} of {self.label} is not text. Save the file as CSV, Parquet, "
                                ".xlsx or NPZ, or name its encoding with --encoding."
                            )
                        yield (
                            line
                            if line.isascii() or not _UNDECODED.search(line)
                            else self._legacy(line, number)
                        )
                except UnicodeError:
                    raise Refusal(
                        f"{self.label} is not {quoted(self.encoding or 'utf-8')} text at or after line {number + 1}, "
                        "or is cut short. Name its encoding with --encoding."
                    ) from None
            self.fraction = 1.0

    def _legacy(self, line: str, number: int) -> str:
        if self.encoding is None:
            line = line.encode(errors="surrogateescape").decode("cp1252", "surrogateescape")
            self.notes.add("The text is not UTF-8, and was read as cp1252; name another with --encoding.")
        if _UNDECODED.search(line):
            tried = quoted(self.encoding) if self.encoding else "UTF-8 or cp1252"
            raise Refusal(
                f"Line {number} of {self.label} is not {tried} text. Name its encoding with --encoding."
            )
        return line
