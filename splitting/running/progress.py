"""Whether and when a solve shows its progress."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from .course import Course

# Seconds before a bar appears unasked. A shorter wait passes unnoticed, and a bar would only flicker.
_PATIENCE = 2.5
# Seconds between updates: often enough for the eye, and too seldom to slow a run.
_UPDATE_INTERVAL = 0.1

# Held by the one solve that may draw unasked, so that solves within it, or in other threads, do not draw over it.
_terminal = threading.Lock()


class Progress:
    """How far a call has got. The solve writes here, and the thread that draws the bar reads."""

    def __init__(self) -> None:
        self._label = ""
        self._course: Course | None = None
        self._history: list[float] = []

    def restart(self, label: str) -> None:
        """Go on to another problem of a path."""
        self._label = label
        self._course = None

    def follow(self, course: Course, history: list[float]) -> None:
        """Watch a run, whose loop appends each residual to `history`."""
        self._history = history
        self._course = course

    def describe(self) -> tuple[str, float, str]:
        """What is running, the share of it that is done, and its figures."""
        course = self._course
        history = self._history
        if course is None:
            return f"{self._label}setting up", 0.0, ""
        name = f"{self._label}{course.run.name}"
        if not history:
            return name, 0.0, "first iteration"
        residual = history[-1]
        share = max(_share_of_digits(residual, course.tol), len(history) / course.max_iter)
        return name, share, f"iteration {len(history)}, residual {residual:.1e}"


@contextmanager
def shown(is_wanted: bool | None) -> Iterator[Progress]:
    """A `Progress` that is drawn on standard error: always, never, or for None, if a wait on a terminal is long."""
    progress = Progress()
    if is_wanted:
        with _drawing(progress, is_asked_for=True):
            yield progress
    elif is_wanted is None and _is_own_terminal() and _terminal.acquire(blocking=False):
        try:
            with _drawing(progress, is_asked_for=False):
                yield progress
        finally:
            _terminal.release()
    else:
        yield progress


def _is_own_terminal() -> bool:
    """Whether standard error is a terminal on which no other display, or other process of a pool, may be drawing."""
    try:
        if not sys.stderr.isatty():
            return False
    except (AttributeError, ValueError):  # it is absent or closed
        return False
    if hasattr(sys.stderr, "rich_proxied_file"):
        return False
    multiprocessing = sys.modules.get("multiprocessing")
    return multiprocessing is None or multiprocessing.parent_process() is None


@contextmanager
def _drawing(progress: Progress, is_asked_for: bool) -> Iterator[None]:
    """Draw from a thread, so that the bar appears even during a long set-up or factorisation."""
    ended = threading.Event()
    thread = threading.Thread(target=_draw, args=(progress, is_asked_for, ended), daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _draw(progress: Progress, is_asked_for: bool, ended: threading.Event) -> None:
    started = time.monotonic()
    if not is_asked_for and ended.wait(_PATIENCE):
        return
    from .bar import progress_bar  # rich is slow to import

    with progress_bar(started, stays=is_asked_for) as show:
        show(*progress.describe())
        while not ended.wait(_UPDATE_INTERVAL):
            show(*progress.describe())
        show(*progress.describe())


def _share_of_digits(residual: float, tol: float) -> float:
    """The share of the digits that tol asks for which the residual has reached."""
    if residual <= tol:
        return 1.0
    if tol > 0 and residual < 1:
        return math.log(residual) / math.log(tol)
    return 0.0
