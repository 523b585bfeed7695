"""Excel workbooks."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipInfo

import numpy as np

from . import limits
from .cells import from_objects
from .header import find_header
from .table import Block, Table, key
from .wording import Refusal, listed, quoted, refusing


@contextmanager
def _opened(path: Path, label: str) -> Iterator[Any]:
    import openpyxl

    # Given a file rather than a path, openpyxl does not insist on the suffix.
    with refusing(label), path.open("rb") as file:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


def _rows(sheet: Any, label: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """The rows that are not empty, with their numbers."""
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    last = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        limits.require(number - last, limits.EMPTY_ROWS, "consecutive empty rows", label)
        if any(cell is not None and str(cell).strip() for cell in row):
            last = number
            yield number, row


def _take(rows: Iterator[Any], count: int) -> list[Any]:
    # openpyxl warns of styles and extensions that it drops, none of which holds a value.
    with warnings.catch_warnings(action="ignore"):
        return list(islice(rows, count))


def open_workbook(
    path: Path, label: str, parts: Sequence[ZipInfo], sought: Collection[str], sheet: str | None
) -> Table:
    held = sum(p.file_size for p in parts if not p.filename.startswith(("xl/worksheets/sheet", "xl/media/")))
    limits.require(sum(part.file_size for part in parts), limits.WORKBOOK_BYTES, "bytes unpacked", label)
    limits.require(held, limits.WORKBOOK_TEXT_BYTES, "bytes of texts and styles", label)
    found = {}
    with _opened(path, label) as book:
        titles = [page.title for page in book.worksheets]
        chosen = [title for title in titles if sheet is None or key(title) == key(str(sheet))]
        if not chosen:
            raise Refusal(
                f"There is no sheet {quoted(sheet)}, which --sheet names. The sheets are: {listed(titles)}."
            )
        for title in chosen:
            stated = book[title].max_row or 0
            if head := _take(_rows(book[title], label), limits.HEADER_ROWS + 1):
                texts = [["" if cell is None else str(cell) for cell in row] for _, row in head]
                header = find_header(texts, sought)
                found[title] = header, head[header.row][0], texts[header.row], stated
    if not found:
        raise Refusal(f"{label} is empty.")
    title = max(found, key=lambda name: found[name][0].known)
    header, start, names, stated = found[title]
    if len(rivals := [name for name in found if found[name][0].known == header.known]) > 1 and header.known:
        raise Refusal(f"{label} has a table in each of the sheets {listed(rivals)}. Pick one with --sheet.")
    notes = {f"Read the sheet {quoted(title)}; pick another with --sheet."} if len(found) > 1 else set()
    if header.row:
        notes.add(f"Skipped the text above the header, which is row {start}.")

    def read(positions: Sequence[int], size: int) -> Iterator[Block]:
        with _opened(path, label) as book:
            rows = (entry for entry in _rows(book[title], label) if entry[0] > start)
            # A cell takes several times more memory as a Python object than as a number.
            while batch := _take(rows, min(size, 1 + 500_000 // len(names))):
                numbers, cells = zip(*batch, strict=True)
                if any(cell is not None for row in cells for cell in row[len(names) :]):
                    notes.add("Left out a column with no name.")
                columns = {
                    j: from_objects([row[j] if j < len(row) else None for row in cells]) for j in positions
                }
                yield Block(
                    np.array(numbers), columns, numbers[-1] / stated if stated >= numbers[-1] else 0.0
                )

    return Table(label, names, read, "Row {}".format, notes)
