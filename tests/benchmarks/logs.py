"""`pmc-lstd evaluate` on long logs. Run from the project's root: python -m tests.benchmarks.logs

It needs 3 GB in the temporary folder, and Linux.
"""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def write(path, rows):
    """Episodes of ten steps and 50 features, with V = x0 + 2·x1."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv, parquet

    rng, writer = np.random.default_rng(0), None
    for start in range(0, rows, 100_000):
        index, x = np.arange(start, start + 100_000), rng.normal(size=(50, 100_000)).round(5)
        value, done = x[0] + 2 * x[1], index % 10 == 9
        reward = value - 0.9 * np.roll(value, -1) * ~done + rng.normal(size=100_000)
        columns = {f"x{j}": column for j, column in enumerate(x)}
        table = pa.table(columns | {"episode": index // 10, "reward": reward, "terminated": done})
        writer = writer or (csv.CSVWriter if path.suffix == ".csv" else parquet.ParquetWriter)(
            path, table.schema
        )
        writer.write_table(table)
    writer.close()


if __name__ == "__main__":
    print("| Format | Rows | File | Time | Peak memory | Error of the weights |\n|---|---|---|---|---|---|")
    for suffix, rows in [(suffix, rows) for suffix in ("csv", "parquet") for rows in (500_000, 5_000_000)]:
        with tempfile.TemporaryDirectory() as folder:
            # Written apart, since a child's peak memory starts from its parent's.
            (
                writing := multiprocessing.Process(
                    target=write, args=(path := Path(folder, f"log.{suffix}"), rows)
                )
            ).start()
            writing.join()
            start = time.perf_counter()
            command = [sys.executable, "-m", "rl", "evaluate", path, "--gamma", "0.9", "--json"]
            child = subprocess.Popen(command, stdout=subprocess.PIPE)
            weights, usage = json.load(child.stdout)["weights"], os.wait4(child.pid, 0)[2]
            error = max(abs(w - {"x0": 1, "x1": 2}.get(name, 0)) for name, w in weights.items())
            size, seconds = path.stat().st_size / 1e6, time.perf_counter() - start
            peak = usage.ru_maxrss * 1024 / 1e6
            print(f"| {suffix} | {rows:,} | {size:.0f} MB | {seconds:.0f} s | {peak:.0f} MB | {error:.0e} |")
