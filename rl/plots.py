"""Figures, drawn without a display."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ._checks import Array
from .environments.chain import ChainWalk


def require_writable(path: Path) -> None:
    """Fail before the work, not after it, if a figure cannot be saved there."""
    formats = Figure().canvas.get_supported_filetypes()
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"Cannot save a figure as {path.name!r}. End the name in .png, .pdf or .svg.")
    if not path.parent.is_dir() or path.is_dir():
        raise ValueError(f"Cannot save a figure as {path}: it must be a file in a folder that exists.")


def plot_chain(chain: ChainWalk, weights: Mapping[str, Array], path: Path) -> None:
    """Draw each method's value function against V*, and its weights."""
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    axes = figure.subplot_mosaic([["values", name] for name in weights])
    axes["values"].plot(chain.states, chain.optimal_values, "k", linewidth=2, label="V*")
    relevant = np.array([":noise" not in name for name in chain.feature_names])
    for i, (name, w) in enumerate(weights.items()):
        label = f"{name}: {chain.nmse_db(w):.1f} dB"
        axes["values"].plot(
            chain.states, chain.estimated_values(w), "o--", color=f"C{i}", markersize=4, label=label
        )
        for kind, chosen, colour in (("irrelevant", ~relevant, "0.6"), ("relevant", relevant, f"C{i}")):
            index = np.flatnonzero(chosen & (w != 0))
            axes[name].vlines(index, 0, w[index], color=colour)
            axes[name].plot(index, w[index], ".", color=colour, markersize=4, label=f"{len(index)} {kind}")
        axes[name].set(ylabel="weight", xlim=(-0.02 * len(w), 1.02 * len(w)))
        axes[name].legend(title=name, loc="upper right", fontsize="small")
    axes[name].set_xlabel("feature (left action, then right)")
    axes["values"].set(xlabel="state", ylabel="value", xticks=chain.states[:: max(1, chain.n_states // 10)])
    axes["values"].legend()
    figure.savefig(path, dpi=120)
