"""`pmc-lstd evaluate`: the value of logged behaviour."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import asdict
from typing import Any

from .._utils.workers import cluster
from ..evaluation import Evaluation, NoValue, evaluate
from ..reading import read_log, safe_text
from .arguments import make_basis, make_estimator, require_outputs, warn_of_unused
from .commands import Evaluate
from .output import finish, finish_without_value, save, say
from .progress import reporting
from .text import aligned, method_text, outcome_text, settings_text

_GUARANTEES = {
    "direct": "none is needed; the method is direct, and its residual vouches for the answer.",
    "proven": "a convergence theorem covers this fit.",
    "unproven": "unproven. No theorem covers this fit, so its residual alone vouches for it.",
}


def run(options: Evaluate) -> None:
    with reporting() as progress:
        require_outputs(options.out, options.plot, options.file)
        settings = asdict(options.penalties) | {
            "selection": options.selection,
            "trace_decay": options.trace_decay,
        }
        warn_of_unused(options.method, **settings)
        progress("opening the log")
        log = read_log(options.file, **options.reading.keywords())
        estimator = make_estimator(options.method, options.gamma, **settings)
        basis = make_basis(options.basis, options.seed, degree=options.degree, centres=options.centres)
        pool = cluster(options.scheduler) if options.scheduler else nullcontext()
        try:
            with pool as executor:
                found = evaluate(
                    log, estimator, basis=basis, seed=options.seed, executor=executor, progress=progress
                )
        except NoValue as error:
            nothing: dict[str, Any] = {
                "method": options.method.value,
                "weights": {},
                "intercept": None,
                "notes": log.notes,
            }
            finish_without_value(error, nothing, options.as_json)
        for note in found.notes:
            say(f"Note: {note}")
        summary = _summary(found)
        save(found.model, options.out)
        if options.plot is not None:
            from .plots import plot_evaluation

            plot_evaluation(found, options.plot)
    finish(summary, _text, options.as_json, summary["converged"])


def _summary(found: Evaluation) -> dict[str, Any]:
    return found.model.settings | {
        "tau": found.model.settings.get("tau"),
        "guarantee": _guarantee(found.estimator.result_),
        "transitions": found.transitions,
        "episodes": found.episodes,
        "mean_start_value": found.mean_start_value,
        "interval": found.interval,
        "intercept": found.intercept,
        "weights": found.weights,
        "effects": found.effects,
        "notes": found.notes,
    }


def _guarantee(result: Any) -> str:
    report = getattr(result, "report", None)
    if report is None:
        return "direct"
    if report.ok:
        return "proven"
    return "unproven"


def _text(summary: dict[str, Any]) -> str:
    guarantee = _GUARANTEES[summary["guarantee"]] if summary["converged"] else "none."
    lines = [
        f"{method_text(summary)} on {summary['transitions']} transitions: {outcome_text(summary)} "
        f"(residual {summary.get('residual', float('inf')):.1e}; {settings_text(summary)}).",
        f"Guarantee: {guarantee}",
    ]
    if summary["mean_start_value"] is not None:
        lines.append(_start_value_text(summary))
    rows = [("feature", "weight", "per standard deviation")]
    for name, effect in summary["effects"].items():
        rows.append((safe_text(name), f"{summary['weights'][name]:.4g}", f"{effect:.4g}"))
    rows.append(("(intercept)", f"{summary['intercept']:.4g}", ""))
    lines += [f"Kept {len(summary['effects'])} of {len(summary['weights'])} features:", "", *aligned(rows)]
    return "\n".join(lines)


def _start_value_text(summary: dict[str, Any]) -> str:
    evidence = f"from {summary['episodes']} episode"
    if summary["episodes"] != 1:
        evidence += "s"
    if summary["interval"]:
        low, high = summary["interval"]
        evidence = f"95% interval {low:.4g} to {high:.4g}, {evidence}"
    return f"Mean start value: {summary['mean_start_value']:.4g} ({evidence})."
