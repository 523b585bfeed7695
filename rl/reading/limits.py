"""How much is read at once, and how much at most."""

from .wording import Refusal

CHUNK_NUMBERS = 2_000_000
CHUNK_CHARACTERS = 12_000_000
KEPT_BYTES = 100_000_000
HEADER_ROWS = 100
SAMPLE_ROWS = 1000

ROWS = 200_000_000
COLUMNS = 100_000
ACTIONS = 1000
LINE_CHARACTERS = 10_000_000
# More than a sheet holds, since spreadsheets may export all of their empty rows.
EMPTY_ROWS = 1_100_000
UNPACKED_BYTES = 64_000_000_000
WORKBOOK_BYTES = 8_000_000_000
# A workbook's texts and styles are held in memory, unlike its sheets.
WORKBOOK_TEXT_BYTES = 500_000_000


def require(count: int, limit: int, what: str, label: str) -> None:
    if count > limit:
        raise Refusal(f"{label} is past the limit of {limit:,} {what}. Split it, or leave some out.")


def require_shape(rows: int, columns: int, label: str) -> None:
    require(rows, ROWS, "rows", label)
    require(columns, COLUMNS, "columns", label)
