"""Threads that last for one call. No pool outlives it, so neither a fork nor another thread can meet one."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache
from typing import Any, TypeVar

Item = TypeVar("Item")


def allowed_threads() -> int:
    """The least of the user's limits: on numba, on OpenMP, and on the BLAS, which threadpoolctl sets."""
    import numba

    limits = [numba.config.NUMBA_NUM_THREADS]
    # numba's own count can be read only by starting its pool, so it is left alone unless that is running.
    with suppress(ValueError):
        numba.threading_layer()
        limits.append(numba.get_num_threads())
    with suppress(KeyError, ValueError):
        outermost, *_ = os.environ["OMP_NUM_THREADS"].split(",")
        limits.append(int(outermost))
    limits += [pool["num_threads"] for pool in _pools(len(sys.modules)).info() if pool["num_threads"]]
    return max(min(limits), 1)


@lru_cache(maxsize=1)
def _pools(module_count: int) -> Any:
    """The loaded libraries that have threads. Finding them takes milliseconds, and only an import brings new ones."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def for_each(function: Callable[[Item], None], items: Sequence[Item]) -> None:
    """Call the function on all the items at once: on the first in this thread, and on each other in a new one."""
    first, *others = items
    with ThreadPoolExecutor(max(len(others), 1)) as pool:
        futures = [pool.submit(function, item) for item in others]
        function(first)
    for future in futures:
        future.result()
