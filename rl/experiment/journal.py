"""Finished trials, kept on disk so that an interrupted run resumes."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any

from .curves import Trial, run

# Raised whenever a change to the library alters what a trial gives, so that older lines are run again.
_VERSION = 1


class Journal:
    """A line of JSON for each trial, keyed by all that defines it."""

    def __init__(self, path: Path, executor: Executor, progress: Callable[[str, float], object]) -> None:
        self._path, self._executor, self._progress = path, executor, progress
        self._done: dict[str, Any] = {}
        for line in path.read_bytes().splitlines() if path.exists() else []:
            with suppress(ValueError, KeyError, TypeError):  # a line that an interruption tore
                entry = json.loads(line)
                self._done[json.dumps(entry["trial"])] = entry["outcomes"]

    def outcomes(self, stage: str, trials: Sequence[Trial]) -> dict[Trial, Any]:
        """Run whichever trials are not on record."""
        keys = {trial: json.dumps([_VERSION, *astuple(trial)]) for trial in trials}
        # The longest go first, so that no worker is left with one at the end.
        waiting = sorted((t for t in keys if keys[t] not in self._done), key=lambda t: -t.samples * t.noise)
        futures = {self._executor.submit(run, trial): keys[trial] for trial in waiting}
        self._progress(stage, 1 - len(futures) / len(keys))
        with self._path.open("a", encoding="utf-8") as file:
            for i, future in enumerate(as_completed(futures), 1):
                outcomes = self._done[futures[future]] = future.result()
                file.write("\n" + json.dumps({"trial": json.loads(futures[future]), "outcomes": outcomes}))
                file.flush()
                self._progress(stage, 1 - (len(futures) - i) / len(keys))
        return {trial: self._done[key] for trial, key in keys.items()}
