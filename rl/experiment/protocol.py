"""Tune each method on some seeds, and score it on others."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from .curves import FIXED, TUNED, Setting, Trial, candidates
from .journal import Journal

# A curve, a number of samples, and a number of irrelevant features.
_Cell = tuple[str, int, int]
_TUNING, _SCORING = 0, 1


@dataclass(frozen=True)
class Plan:
    """The two sweeps, and the effort.

    Every tuned method gets side² settings, which evaluate the optimal policy on `heats` seeds; its best
    `finalists` then run policy iteration on `finals` other seeds, and the winner is scored on `trials` more.
    Up to `scarce` samples, where errors vary most between seeds and fits are cheap, tuning gets twice the seeds.
    """

    noises: tuple[int, ...] = (0, 250, 500, 1000, 2000)
    samples: tuple[int, ...] = (250, 500, 1000, 2000, 4000)
    held: int = 1000
    trials: int = 30
    side: int = 4
    heats: int = 3
    finalists: int = 3
    finals: int = 4
    scarce: int = 1000
    seed: int = 0

    @property
    def figures(self) -> dict[str, list[tuple[int, int]]]:
        """The samples and the irrelevant features at each point of each figure."""
        return {
            "noise": [(self.held, n) for n in self.noises],
            "samples": [(m, self.held) for m in self.samples],
        }


QUICK = Plan((0, 250, 1000), (250, 500, 1000), trials=4, side=2, heats=1, finalists=2, finals=1, scarce=0)


def conduct(plan: Plan, journal: Journal) -> list[dict[str, Any]]:
    """A row for each curve at each point of each figure."""
    points = sorted({point for figure in plan.figures.values() for point in figure})

    def play(
        stage: str, entrants: dict[_Cell, tuple[Setting, ...]], use: int, seeds: range, iterated: bool
    ) -> dict[_Cell, Any]:
        """For each cell, the NMSE and the failures, by seed and setting."""

        def seeds_of(cell: _Cell) -> range:
            factor = 2 if use == _TUNING and cell[1] <= plan.scarce else 1
            return range(factor * seeds.start, factor * seeds.stop)

        trials = {
            cell: [Trial(*cell, (plan.seed, use, i), settings, iterated) for i in seeds_of(cell)]
            for cell, settings in entrants.items()
        }
        found = journal.outcomes(stage, [trial for group in trials.values() for trial in group])
        return {
            cell: np.array([found[t] for t in group]).transpose(2, 0, 1) for cell, group in trials.items()
        }

    field = {(curve, *point): candidates(curve, *point, plan.side) for curve, point in product(TUNED, points)}
    for stage, seeds, iterated, count in (
        ("first round of tuning", range(plan.heats), False, plan.finalists),
        ("second round of tuning", range(plan.heats, plan.heats + plan.finals), True, 1),
    ):
        for cell, (errors, _) in play(stage, field, _TUNING, seeds, iterated).items():
            field[cell] = tuple(
                field[cell][i] for i in np.argsort(errors.mean(axis=0), kind="stable")[:count]
            )
    field |= {(curve, *point): ((),) for curve, point in product(FIXED, points)}
    scores = play("scoring", field, _SCORING, range(plan.trials), iterated=True)

    rows = []
    for figure, sweep in plan.figures.items():
        for samples, noise in sweep:
            here: dict[str, dict[str, Any]] = {}
            for curve in (*TUNED, *FIXED):
                cell, place = (curve, samples, noise), {"figure": figure, "samples": samples, "noise": noise}
                here[curve] = place | {"method": curve} | _summary(scores[cell][..., 0], dict(field[cell][0]))
            better = min(here["lars-td"], here["l1-working-set"], key=lambda row: row["nmse_db"])
            rows += [*here.values(), better | {"method": "l1"}]
    return rows


def _summary(outcomes: Any, setting: dict[str, float]) -> dict[str, Any]:
    """The mean over all the trials, failed ones too, with a 95% bootstrap interval."""
    errors, failures = outcomes
    means = np.random.default_rng(0).choice(errors, (2000, len(errors))).mean(axis=1)
    mean, low, high = 10 * np.log10([errors.mean(), *np.quantile(means, [0.025, 0.975])])
    return {
        "nmse_db": round(float(mean), 3),
        "low_db": round(float(low), 3),
        "high_db": round(float(high), 3),
        "trials": len(errors),
        "failed": int(failures.sum()),
        **{name: setting.get(name) for name in ("mu", "q", "ridge")},
    }
