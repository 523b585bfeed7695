"""Whether and when a solve shows its progress."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta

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
    with ExitStack() as stack:
        is_unasked = is_wanted is None and _is_own_terminal() and _terminal.acquire(blocking=False)
        if is_unasked:
            stack.callback(_terminal.release)
        if is_wanted or is_unasked:
            # A thread draws, so that the bar appears even during a long set-up or factorisation.
            ended = threading.Event()
            thread = threading.Thread(target=_draw, args=(progress, is_unasked, ended), daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(ended.set)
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


def _draw(progress: Progress, is_unasked: bool, ended: threading.Event) -> None:
    started = time.monotonic()
    if is_unasked and ended.wait(_PATIENCE):
        return
    from rich import progress as rich  # it is slow to import
    from rich.console import Console

    columns = (
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.TextColumn("{task.fields[figures]}"),
        rich.TextColumn("{task.fields[elapsed]}", style="progress.elapsed"),
    )
    console = Console(stderr=True)
    bar = rich.Progress(
        *columns, console=console, auto_refresh=False, transient=is_unasked, redirect_stdout=False
    )
    task = bar.add_task("", total=1.0, figures="", elapsed="")
    drawn = None
    has_ended = False
    with bar:
        console.show_cursor()  # or a process that is killed would leave the terminal without one
        while not has_ended:
            has_ended = drawn is not None and ended.wait(_UPDATE_INTERVAL)
            name, share, figures = progress.describe()
            if (name, figures) == drawn:
                continue  # the solve may be at a breakpoint, whose prompt a new drawing would erase
            drawn = (name, figures)
            elapsed = timedelta(seconds=int(time.monotonic() - started))
            bar.update(
                task, description=name, completed=share, figures=figures, elapsed=elapsed, refresh=True
            )


def _share_of_digits(residual: float, tol: float) -> float:
    """The share of the digits that tol asks for which the residual has reached."""
    if residual <= tol:
        return 1.0
    if tol > 0 and residual < 1:
        return math.log(residual) / math.log(tol)
    return 0.0
