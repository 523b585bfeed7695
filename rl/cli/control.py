"""`pmc-lstd control`: a better policy, from an environment or from logged decisions."""

from __future__ import annotations

import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..evaluation import NoValue
from ..learning.offline import control_log
from ..learning.online import EnvControl, control_env
from ..learning.result import LogControl
from ..reading import read_log
from .arguments import make_basis, make_estimator, require_outputs, warn_of_unused
from .commands import ENV_GAMMA, Control
from .control_text import LOG_TEXTS, env_text
from .options import Improvement
from .output import finish, finish_without_value, save, say
from .progress import reporting


def run(options: Control) -> None:
    with reporting() as progress:
        improvement = options.improvement or Improvement.SAFE
        if options.file is not None and improvement == Improvement.SAFE and options.rounds is not None:
            say("Warning: --rounds has no effect on a safe step. It goes with --improvement greedy.")
        require_outputs(options.out, options.plot, options.file)
        penalties = asdict(options.penalties)
        warn_of_unused(options.method, **penalties)

        start = time.perf_counter()
        gamma = ENV_GAMMA if options.gamma is None else options.gamma
        estimator = make_estimator(options.method, gamma, **penalties)
        learning: dict[str, Any] = {
            "basis": make_basis(options.basis, options.seed, degree=options.degree, centres=options.centres),
            "noise": options.noise,
            "seed": options.seed,
            "progress": progress,
        }
        if options.rounds is not None:
            learning["rounds"] = options.rounds
        found: EnvControl | LogControl
        if options.file is None:
            found = control_env(
                options.env, estimator, steps=options.steps, horizon=options.horizon, **learning
            )
            summary = {"env": options.env, **_env_summary(found)}
            text = env_text
        else:
            progress("opening the log")
            log = read_log(options.file, **options.reading.keywords())
            try:
                found = control_log(log, estimator, improvement=improvement.value, **learning)
            except NoValue as error:
                finish_without_value(error, {"method": options.method.value}, options.as_json)
            for note in found.notes:
                say(f"Note: {note}")
            for warning in found.warnings:
                say(f"Warning: {warning}")
            summary = _log_summary(found)
            text = LOG_TEXTS[found.improvement]
        summary |= {"basis": found.model.features.basis.name, "seconds": time.perf_counter() - start}
        summary.setdefault("tau", None)

        save(found.model, options.out)
        if options.plot is not None:
            _plot(found, options.plot)
    finish(summary, text, options.as_json, summary["converged"])


def _plot(found: EnvControl | LogControl, path: Path) -> None:
    from .plots import plot_learning, plot_step

    if isinstance(found, LogControl) and found.improvement == "safe":
        plot_step(found, path)
    else:
        plot_learning(found.curve, path)


def _env_summary(found: EnvControl) -> dict[str, Any]:
    return found.model.settings | {
        "mean_return": found.mean_return,
        "standard_error": float(found.returns.std(ddof=1) / len(found.returns) ** 0.5),
        "episodes": len(found.returns),
        "start_value": found.start_value,
        "features": found.model.coef.shape[1],
        "features_kept": int(found.model.coef.any(axis=0).sum()),
        "noise_kept": found.noise_kept,
        "curve": found.curve,
    }


def _log_summary(found: LogControl) -> dict[str, Any]:
    fields = {name: value for name, value in vars(found).items() if name != "model"}
    return found.model.settings | fields | {"converged": found.status != "failed"}
