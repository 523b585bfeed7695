"""What the commands print: each result as data, and that data as text."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from .environments.chain import ChainWalk
from .estimators.base import ValueEstimator
from .policy import Policy

if TYPE_CHECKING:
    from .evaluation import Evaluation
    from .logs import Log

_LISTED = 25


def _fit(model: ValueEstimator) -> dict[str, Any]:
    settings = {name: getattr(model, f"{name}_", math.inf) for name in ("mu", "q", "tau", "ridge")}
    settings |= {"residual": model.result_.residual}
    # JSON has no infinity.
    return {
        "converged": bool(model.result_.converged),
        **{k: v for k, v in settings.items() if math.isfinite(v)},
    }


def _settings_text(fit: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {fit[name]:.4g}" for name in ("mu", "q", "ridge") if name in fit)


def chain_method(walk: ChainWalk, policy: Policy, seconds: float) -> dict[str, Any]:
    w, names = policy.model.coef_, walk.feature_names
    return _fit(policy.model) | {
        "converged": policy.status != "failed",
        "nmse_db": walk.nmse_db(w),
        "optimal_actions": float(np.mean(policy(walk.features()) == walk.optimal_policy)),
        "rounds": policy.rounds,
        "status": policy.status,
        "seconds": seconds,
        "weights": {names[i]: float(w[i]) for i in np.argsort(-np.abs(w)) if w[i]},
    }


def chain_text(summary: dict[str, Any]) -> str:
    methods = summary["methods"]
    rows: list[tuple[str, ...]] = [
        ("method", "NMSE (dB)", "features kept", "of them noise", "optimal actions", "rounds", "seconds")
    ]
    for name, fit in methods.items():
        noise = sum(":noise" in feature for feature in fit["weights"])
        cells = (
            f"{fit['nmse_db']:.1f}",
            len(fit["weights"]),
            noise,
            f"{fit['optimal_actions']:.0%}",
            f"{fit['rounds']} ({fit['status'].replace('max_rounds', 'unsettled')})",
        )
        rows.append((name, *map(str, cells), f"{fit['seconds']:.1f}"))
    lines = [
        f"Chain walk: {summary['samples']} samples, {summary['features']} features.",
        "",
        *_aligned(rows),
    ]
    if fit := methods.get("pmc-lstd"):
        kept = list(fit["weights"].items())
        lines += ["", f"Features kept by pmc-lstd ({_settings_text(fit)}), by size of weight:", ""]
        lines += _aligned([(name, f"{weight:.3f}") for name, weight in kept[:_LISTED]])
        if rest := kept[_LISTED:]:
            more = f"and {len(rest)} more, none above {abs(rest[0][1]):.3f}; --json lists them all."
            lines += textwrap.wrap(more, 100)
    return "\n".join(lines)


def evaluation(log: Log, method: str, fitted: Evaluation | None) -> dict[str, Any]:
    summary = {
        "method": method,
        "transitions": len(log.reward),
        "episodes": len(log.starts),
        "notes": log.notes,
    }
    if fitted is None:
        return summary | {"converged": False, "weights": {}, "intercept": None, "mean_start_value": None}
    ranked = np.argsort(-np.abs(fitted.effects), kind="stable")
    return (
        summary
        | _fit(fitted.model)
        | {
            "mean_start_value": fitted.mean_start_value,
            "intercept": fitted.intercept,
            "weights": {
                name: float(weight) + 0.0 for name, weight in zip(log.names, fitted.weights, strict=True)
            },
            "effects": {log.names[i]: float(fitted.effects[i]) for i in ranked if fitted.effects[i]},
        }
    )


def evaluation_text(summary: dict[str, Any]) -> str:
    outcome = "converged" if summary["converged"] else "DID NOT CONVERGE"
    lines = [
        f"{summary['method']} on {summary['transitions']} transitions: {outcome} "
        f"(residual {summary.get('residual', math.inf):.1e}; {_settings_text(summary)})."
    ]
    if summary["mean_start_value"] is not None:
        lines.append(
            f"Mean start value: {summary['mean_start_value']:.4g}, over {summary['episodes']} episodes."
        )
    rows = [("feature", "weight", "per standard deviation")]
    for name, effect in summary["effects"].items():
        rows.append(
            (name if name.isprintable() else repr(name), f"{summary['weights'][name]:.4g}", f"{effect:.4g}")
        )
    rows.append(("(intercept)", f"{summary['intercept']:.4g}", ""))
    lines += [f"Kept {len(summary['effects'])} of {len(summary['weights'])} features:", "", *_aligned(rows)]
    return "\n".join(lines)


def _aligned(rows: list[Any]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    ]
