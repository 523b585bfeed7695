"""Delimited text. Arrow splits regular stretches of lines, and the csv module the rest."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np

from . import limits
from .cells import Column, from_text
from .header import Header, find_header
from .lines import Lines
from .table import Block, Table
from .wording import Refusal

_BLANK = ' \t\n\xa0",;|'


def _take(lines: Iterable[str], count: int) -> tuple[list[str], Refusal | None]:
    """Some lines, and the refusal that cut them short, which must wait for any fault in those lines."""
    taken, size = [], 0
    try:
        for line in islice(lines, count):
            taken.append(line)
            if (size := size + len(line)) > limits.CHUNK_CHARACTERS:
                break
    except Refusal as refusal:
        return taken, refusal
    return taken, None


def _failing(refusal: Refusal) -> Iterator[str]:
    yield from ()
    raise refusal


def _records(lines: Sequence[str], separator: str) -> list[tuple[int, list[str]]]:
    """The rows that are not empty, each with its last line, as far as they make sense with this separator."""
    reader, found = csv.reader(lines, delimiter=separator, skipinitialspace=True), []
    with suppress(csv.Error):
        for row in reader:
            if "".join(row).strip(_BLANK):
                found.append((reader.line_num, row))
            if len(found) > limits.HEADER_ROWS or reader.line_num * len(row) > 2 * limits.COLUMNS:
                break
    return found


def open_text(path: Path, label: str, sought: Collection[str], encoding: str | None) -> Table:
    notes: set[str] = set()
    head, refusal = _take(Lines(path, label, encoding, notes), 10 * limits.HEADER_ROWS)
    # numpy.savetxt writes its header as a comment.
    head = [line.removeprefix("# ") for line in head]
    options: list[tuple[Header, str, int, list[str]]] = []
    for separator in ",;\t| ":
        if separator == " " and any(header.known for header, *_ in options):
            break
        if records := _records(head, separator):
            header = find_header([row for _, row in records], sought)
            if separator != " " or header.known > 1 or header.known == len(sought):
                options.append((header, separator, *records[header.row]))
    if not options or (refusal and not any(header.known for header, *_ in options)):
        blank = not "".join(head).strip(_BLANK)
        raise refusal or Refusal(f"{label} is empty." if blank else f"{label} has no header. Save it as CSV.")
    header, separator, line, names = max(options, key=lambda option: (option[0].known, option[0].width))
    if header.row:
        notes.add(f"Skipped the text above the header, which is line {line}.")
    if len(names) == 1:
        separator = ";"  # so that a decimal comma splits nothing
    named = max((i + 1 for i, name in enumerate(names) if name.strip()), default=0)
    text = _Text(path, label, encoding, notes, separator, line, len(names), named)
    return Table(label, names, text.read, "Line {}".format, notes, separator=separator)


@dataclass
class _Text:
    """`width` counts the header's cells, and `named` those up to its last name."""

    path: Path
    label: str
    encoding: str | None
    notes: set[str]
    separator: str
    header: int
    width: int
    named: int

    def read(self, positions: Sequence[int], size: int) -> Iterator[Block]:
        source = Lines(self.path, self.label, self.encoding, self.notes)
        rest, done, last = islice(source, self.header, None), self.header, self.header
        while True:
            lines, refusal = _take(rest, size)
            if not lines and not refusal:
                return
            filled = [bool(line.lstrip(_BLANK)) for line in lines]
            if (columns := self._regular(list(compress(lines, filled)), lines, positions)) is not None:
                rows = done + 1 + np.flatnonzero(filled)
            else:
                numbers, cells = [], []
                try:
                    for number, row in self._irregular(lines, _failing(refusal) if refusal else rest, done):
                        numbers.append(number)
                        cells.append(row)
                except Refusal as earlier:
                    refusal = earlier
                rows, columns = (
                    np.array(numbers, int),
                    {j: from_text([row[j] for row in cells]) for j in positions},
                )
            done += len(lines)
            del lines
            yield Block(rows, columns, source.fraction)
            if refusal:
                raise refusal
            last = rows[-1] if len(rows) else last
            limits.require(done - last, limits.EMPTY_ROWS, "consecutive empty lines", self.label)

    def _regular(
        self, filled: list[str], lines: list[str], positions: Sequence[int]
    ) -> dict[int, Column] | None:
        """The columns, if each line is one full row that Arrow and the csv module would split alike."""
        import pyarrow as pa
        import pyarrow.compute as pc
        from pyarrow import csv as arrow

        if not filled or any(
            '"' in line for line in lines if len(filled) < len(lines) and not line.lstrip(_BLANK)
        ):
            return None
        data, separator = "".join(filled).encode(), self.separator
        longest = csv.field_size_limit()
        if any(max(map(len, line.split(separator))) > longest for line in filled if len(line) > longest):
            return None
        if b'"' in data:
            cell = f'(("[^"\n]*")+|[^"{separator}\n]*)'
            if not pc.match_substring_regex(pa.scalar(data), f"^{cell}([{separator}\n]{cell})*$").as_py():
                return None
        if separator == " " and re.search(b"(^|[ \n]) ", data):
            return None
        names = [str(j) for j in range(self.width)]
        wanted = [names[j] for j in positions or [0]]
        try:
            table = arrow.read_csv(
                pa.BufferReader(data),
                arrow.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                arrow.ParseOptions(delimiter=separator),
                arrow.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        parts = zip(positions, table.columns, strict=False)
        return {
            j: Column(text=part.chunk(0) if part.num_chunks == 1 else part.combine_chunks())
            for j, part in parts
        }

    def _irregular(self, lines: list[str], rest: Iterator[str], done: int) -> Iterator[tuple[int, list[str]]]:
        """Rows with their line numbers. If the last one runs on, its further lines are added to `lines`."""

        def further() -> Iterator[str]:
            # The extra line makes a quote left open at the very end span lines, and so be checked.
            for line in chain(rest, ["\n"]):
                lines.append(line)
                yield line

        count = len(lines)
        reader = csv.reader(chain(lines[:], further()), delimiter=self.separator, skipinitialspace=True)
        while (start := reader.line_num) < count:
            where = f"Line {done + start + 1}"
            try:
                row = next(reader)
                if reader.line_num > start + 1:
                    span = lines[start : reader.line_num]
                    next(csv.reader(span, delimiter=self.separator, skipinitialspace=True, strict=True))
            except csv.Error:
                raise Refusal(
                    f"{where} has a quote that is not closed, or too long a cell. Correct it."
                ) from None
            if not "".join(row).strip(_BLANK):
                continue
            if len(row) < self.named or "".join(row[self.width :]).strip():
                raise Refusal(
                    f"{where} has {len(row)} cells, which do not match the {self.width} of the header, line "
                    f"{self.header}. Correct or remove it, and put quotes around cells that hold the separator."
                )
            yield done + start + 1, row + [""] * (self.width - len(row))
