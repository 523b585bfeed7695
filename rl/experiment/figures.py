"""The two figures, and their numbers."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

CURVES = {
    "lstd": ("LSTD, tuned ridge", "C7", "s-"),
    "bpdn": ("BPDN, tuned", "C5", "v-"),
    "l1": ("ℓ1, tuned (the better of two solvers)", "C1", "^-"),
    "l1-refit": ("LSTD on the ℓ1 support, tuned", "C4", "d-"),
    "pmc-lstd": ("PMC-LSTD, tuned", "C0", "o-"),
    "pmc-lstd-untuned": ("PMC-LSTD, untuned", "C3", "o-"),
    "oracle": ("LSTD told the true features", "k", ":"),
}
_AXES = {
    "noise": ("irrelevant features for each action", "{samples} samples"),
    "samples": ("samples", "{noise} irrelevant features for each action"),
}


def write(rows: list[dict[str, Any]], folder: Path) -> list[Path]:
    paths = [folder / "results.csv"]
    with paths[0].open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    for swept in _AXES:
        paths.append(folder / f"nmse_{swept}.png")
        _draw([row for row in rows if row["figure"] == swept], swept).savefig(paths[-1], dpi=120)
    return paths


def _draw(rows: list[dict[str, Any]], swept: str) -> Figure:
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    ax = figure.subplots()
    for method, (label, colour, style) in CURVES.items():
        x, mean, low, high, failed = zip(
            *(
                [row[key] for key in (swept, "nmse_db", "low_db", "high_db", "failed")]
                for row in rows
                if row["method"] == method
            ),
            strict=True,
        )
        ax.plot(x, mean, style, color=colour, markersize=4, label=label)
        ax.fill_between(x, low, high, color=colour, alpha=0.13, linewidth=0)
        for *place, count in zip(x, mean, failed, strict=True):
            if count:
                ax.annotate(
                    f"{count} failed", tuple(place), (4, 4), textcoords="offset points", color=colour, size=8
                )
    if swept == "samples":
        ax.set_xscale("log")
        ax.minorticks_off()
    ax.set_xticks(x, map(str, x))
    failures = sum(row["failed"] for row in rows if row["method"] in CURVES)
    title = f"{_AXES[swept][1].format(**rows[0])}; {rows[0]['trials']} trials, 95% bands; {failures} failed"
    ax.set(xlabel=_AXES[swept][0], ylabel="NMSE (dB)", title=title)
    ax.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    return figure
