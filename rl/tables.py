"""Reading a file into a table of named columns."""

from __future__ import annotations

import codecs
import csv
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from ._checks import Array

_DATE = r"\d{1,2}\.\d{1,2}\.(\d\d){1,2}"
_FLAGS = {"true": 1, "yes": 1, "1": 1, "1.0": 1, "false": 0, "no": 0, "0": 0, "0.0": 0}


def read_table(path: Path) -> pd.DataFrame:
    """Read delimited text with a header. The index is each row's line in the file."""
    try:
        with path.open("rb") as file:
            wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        encoding = "utf-16" if wide else "utf-8-sig"
        with path.open(encoding=encoding, newline="") as file:
            skipped, header = next(((i, line) for i, line in enumerate(file) if line.strip()), (0, ""))
        if not header:
            raise ValueError(f"{path} is empty.")
        separator = max(",;\t", key=header.count)
        names = [
            name.strip() for name in next(csv.reader([header], delimiter=separator, skipinitialspace=True))
        ]
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            table = pd.read_csv(
                path,
                sep=separator,
                encoding=encoding,
                header=None,
                names=range(len(names)),
                skiprows=skipped + 1,
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeError:
        raise ValueError(f"{path} is not UTF-8 or UTF-16 text. Save it as CSV in UTF-8.") from None
    except (pd.errors.ParserError, pd.errors.ParserWarning, csv.Error) as error:
        raise ValueError(
            f"The rows of {path} do not match its header, line {skipped + 1}: {str(error).strip()}"
        ) from None
    if repeated := [name for name, n in Counter(name.lower() for name in names).items() if n > 1 and name]:
        raise ValueError(f"{path} has more than one column named {repeated[0]!r}. Rename one.")
    table = table.set_axis(names, axis=1).set_axis(table.index + skipped + 2).dropna(how="all")
    if table.empty:
        raise ValueError(f"{path} has a header but no rows.")
    return table


def is_text(column: pd.Series) -> bool:
    """Whether a column is neither flags nor, in at least half of its rows, something like a number."""
    if pd.api.types.is_numeric_dtype(column):
        return False
    text = column.dropna().astype(str).str.strip().str.lower()
    numeric = text.str.fullmatch(r"[^\w]*\d[\d\s.,']*(e[-+]?\d+)?[^\w]*") & ~text.str.fullmatch(_DATE)
    return (text.isin(_FLAGS) | numeric).mean() < 0.5


def numbers(column: pd.Series, needed: Array | None = None) -> Array:
    """The column as finite numbers; rows that are not `needed` may lack one, and then give zero."""
    values = column
    if not pd.api.types.is_numeric_dtype(column):
        text = column.astype(str).str.strip().str.lower()
        values = text.map(_FLAGS).fillna(pd.to_numeric(text, errors="coerce"))
    result = values.to_numpy(dtype=float)
    bad = ~np.isfinite(result)
    for i in np.flatnonzero(bad if needed is None else bad & needed)[:1]:
        entry = column.iloc[i]
        found = "a missing value (NaN)" if pd.isna(entry) else f"{str(entry)!r}, which is not a finite number"
        raise ValueError(
            f"Line {column.index[i]}, column {column.name!r}, has {found}. Correct it, or remove the row."
        )
    return np.where(bad, 0.0, result)


def flags(column: pd.Series) -> Array:
    """The column as booleans."""
    values = numbers(column)
    for i in np.flatnonzero(~np.isin(values, (0, 1)))[:1]:
        raise ValueError(
            f"Line {column.index[i]}, column {column.name!r}, has {values[i]:g}; use 1 or 0, true or false."
        )
    return values == 1
