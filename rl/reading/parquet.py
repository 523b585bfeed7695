"""Parquet files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import limits
from .cells import from_arrow
from .table import Block, Table
from .wording import refusing


def open_parquet(path: Path, label: str) -> Table:
    from pyarrow import parquet

    def opened(file: Any) -> Any:
        # Without a buffer size, a whole row group is loaded, which may be the whole file.
        return parquet.ParquetFile(
            file, buffer_size=1 << 13, pre_buffer=False, page_checksum_verification=True
        )

    with refusing(label), path.open("rb") as file:
        source = opened(file)
        about, names = source.metadata, source.schema_arrow.names
        limits.require_shape(about.num_rows, about.num_columns, label)
        stated = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        unpacked = max(stated, 8 * about.num_rows * about.num_columns)
        limits.require(unpacked, limits.UNPACKED_BYTES, "bytes unpacked", label)
        index = (source.schema_arrow.pandas_metadata or {}).get("index_columns", [])

    def read(positions: Sequence[int], size: int) -> Iterator[Block]:
        with refusing(label), path.open("rb") as file:
            done = 0
            # Arrow holds pages of every column, a few MB each, so long batches are cut to leave room for them.
            size = min(size, max(size // 4, 2000))
            for batch in opened(file).iter_batches(
                size, columns=[names[j] for j in positions], use_threads=False
            ):
                rows, done = np.arange(done, done + len(batch)), done + len(batch)
                yield Block(
                    rows, {j: from_arrow(batch.column(names[j])) for j in positions}, done / about.num_rows
                )

    return Table(label, names, read, aside={name for name in index if isinstance(name, str)})
