"""The `pmc-lstd` command. Each command imports what only it needs."""

from __future__ import annotations

import io
import json
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

if TYPE_CHECKING:
    from .estimators.base import ValueEstimator

app = typer.Typer(
    help="Find the few features that matter to a value function. Exit status: 0 converged, 1 not, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Method(StrEnum):
    PMC_LSTD = "pmc-lstd"
    LSTD = "lstd"


Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Mu = Annotated[float | None, typer.Option(help="PMC-LSTD's penalty weight; by default chosen from the data.")]
Q = Annotated[
    int | None, typer.Option("--q", help="The dimension in which PMC-LSTD debiases; 0 is plain l1.")
]
Ridge = Annotated[float | None, typer.Option(help="A ridge; by default none, unless PMC-LSTD fails without.")]


def _column(what: str) -> Any:
    return typer.Option(metavar="COLUMN", help=f"The column of {what}, if it has another name.")


@app.command()
def chain(
    samples: Annotated[int, typer.Option(min=1, help="Transitions to learn from.")] = 1000,
    noise: Annotated[int, typer.Option(min=0, help="Irrelevant features for each action.")] = 1000,
    gamma: Annotated[float, typer.Option(help="The discount.")] = 0.9,
    method: Annotated[list[Method] | None, typer.Option(help="A method to run; by default all.")] = None,
    mu: Mu = None,
    q: Q = None,
    ridge: Ridge = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the samples.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the values and the weights.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Learn the 20-state chain walk by policy iteration, among irrelevant features."""
    with _reporting() as status:
        from . import summaries
        from .environments.chain import ChainWalk
        from .policy import policy_iteration

        if plot is not None:
            from . import plots

            plots.require_writable(plot)
        walk = ChainWalk(gamma=gamma, noise=noise)
        batch, _ = walk.sample(samples, seed)
        policies, outcome = {}, {}
        for name in method or Method:
            status.update(f"{name}: evaluating the first policy")
            start = time.perf_counter()
            policy = policies[name.value] = policy_iteration(
                _estimator(name, gamma, mu, q, ridge),
                batch,
                callback=lambda policy, name=name: status.update(
                    f"{name}: {policy.rounds} policies evaluated"
                ),  # type: ignore[misc]
            )
            outcome[name.value] = summaries.chain_method(walk, policy, time.perf_counter() - start)
    summary = {"samples": samples, "features": len(walk.feature_names), "seed": seed, "methods": outcome}
    print(json.dumps(summary, indent=2) if as_json else summaries.chain_text(summary))
    if plot is not None:
        with _reporting():
            plots.plot_chain(walk, {name: policy.model.coef_ for name, policy in policies.items()}, plot)
    raise typer.Exit(0 if all(entry["converged"] for entry in outcome.values()) else 1)


@app.command()
def evaluate(
    file: Annotated[
        Path, typer.Argument(help="A CSV table: a row per transition (x, next_x), or per step (episode).")
    ],
    gamma: Annotated[float, typer.Option(help="The discount, from 0 to 1.")],
    method: Annotated[Method, typer.Option(help="The estimator.")] = Method.PMC_LSTD,
    features: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B,...", help="The feature columns; by default all the rest."),
    ] = None,
    reward: Annotated[str | None, _column("rewards")] = None,
    cost: Annotated[str | None, _column("costs")] = None,
    action: Annotated[str | None, _column("actions")] = None,
    terminated: Annotated[str | None, _column("flags for a true end")] = None,
    truncated: Annotated[str | None, _column("flags for a time limit")] = None,
    episode: Annotated[str | None, _column("episode ids")] = None,
    mu: Mu = None,
    q: Q = None,
    ridge: Ridge = None,
    as_json: Json = False,
) -> None:
    """Estimate the value of the logged behaviour, and find the features that matter to it."""
    with _reporting() as status:
        from . import evaluation, summaries
        from .logs import to_log
        from .tables import read_table

        status.update("reading the file")
        roles = {"reward": reward, "cost": cost, "action": action}
        roles |= {"terminated": terminated, "truncated": truncated, "episode": episode}
        log = to_log(
            read_table(file), roles, features and [name for group in features for name in group.split(",")]
        )
        for note in log.notes:
            _say(f"Note: {note}")
        status.update(f"fitting {method}")
        try:
            fitted = evaluation.evaluate(log, _estimator(method, gamma, mu, q, ridge))
        except evaluation.NoValue as error:
            _say(f"Not converged: {error}")
            fitted = None
        summary = summaries.evaluation(log, method.value, fitted)
    if as_json or fitted is not None:
        print(json.dumps(summary, indent=2) if as_json else summaries.evaluation_text(summary))
    raise typer.Exit(0 if summary["converged"] else 1)


def _estimator(
    method: Method, gamma: float, mu: float | None, q: int | None, ridge: float | None
) -> ValueEstimator:
    from . import LSTD, PMCLSTD

    return LSTD(gamma, ridge or 0) if method is Method.LSTD else PMCLSTD(gamma, mu, q, ridge=ridge)


def _say(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def _reporting() -> Iterator[Any]:
    """Show a spinner; print warnings as plain lines; and turn bad input into one message and exit status 2."""
    console = Console(stderr=True, markup=False)
    try:
        with warnings.catch_warnings(), console.status("loading") as status:
            warnings.showwarning = lambda message, *_, **__: _say(f"Warning: {message}")
            yield status
    except (ValueError, OSError, MemoryError) as error:
        _say(f"Error: {error}")
        raise typer.Exit(2) from None


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a column name may not fit the terminal's encoding
    app(prog_name="pmc-lstd")
