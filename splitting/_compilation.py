"""Compilation by numba, with the machine code cached outside the package."""

from __future__ import annotations

import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

# The fast-math flags let sums be vectorised. They leave out "ninf", since bounds may be infinite.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "nnan"}}
_OWNER_ONLY = 0o700


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function in machine code, which is made at its first call with each kind of arguments.

    If the user has turned the compiler off, it is the function itself.
    """
    if is_compiler_off():
        return function
    dispatcher = _cached_dispatcher(function)
    dispatcher.compile = _holding_interrupts()(dispatcher.compile)
    return dispatcher


def is_compiler_off() -> bool:
    """Whether NUMBA_DISABLE_JIT is set. This loads numba."""
    import numba

    return bool(numba.config.DISABLE_JIT)


@contextmanager
def _holding_interrupts() -> Iterator[None]:
    """Put off Ctrl-C until the end. Within LLVM's callbacks it would be lost, and numba would then fail."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held = []
    signal.signal(signal.SIGINT, lambda number, frame: held.append((number, frame)))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])


def _cached_dispatcher(function: Callable[..., Any]) -> Any:
    """numba's wrapper, with its cache in the user's cache folder, or else in a temporary one.

    numba would cache it beside the source. Those files would outlive `pip uninstall`, and their folder would
    then shadow an editable install.
    """
    import numba

    user_setting = numba.config.CACHE_DIR
    folder = user_setting or _user_folder() or _private_folder()
    if folder is None:
        return numba.njit(**_OPTIONS)(function)
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):  # numba found nowhere to write
        return numba.njit(**_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = user_setting
    # numba has no public hook for its cache. A release that renames this one is left with its own behaviour.
    with suppress(AttributeError):
        dispatcher._cache = _ForgivingCache(dispatcher._cache)  # noqa: SLF001
    return dispatcher


class _ForgivingCache:
    """numba's cache of one function, whose failures cost a compilation and never the solve.

    Every exception counts, since unpickling a damaged file can raise any.
    """

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:
            # An empty index replaces the damaged one, so that the next process need not compile too.
            with suppress(Exception):
                self._cache.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._cache.save_overload(*arguments)


def _user_folder() -> Path | None:
    """The package's folder among the user's caches, if it can be written to."""
    try:
        caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
        folder = Path(caches, "splitting")
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # RuntimeError: there is no home folder
        return None
    if not os.access(folder, os.W_OK):
        return None
    return folder


def _private_folder() -> Path | None:
    """A temporary folder that no other user can write to, since what is cached there gets executed."""
    try:
        folder = Path(tempfile.gettempdir()) / f"splitting-cache-{os.getuid()}"
        folder.mkdir(mode=_OWNER_ONLY, exist_ok=True)
        status = folder.lstat()
    except (OSError, AttributeError):  # AttributeError: Windows has no getuid
        return None
    permissions = status.st_mode & 0o777
    if status.st_uid != os.getuid() or permissions != _OWNER_ONLY:
        return None
    return folder
