"""What a program can see of the library. All of this must run on every release, so that each can be recorded."""

import builtins
import dataclasses
import inspect
import json
from enum import EnumType
from functools import reduce
from pathlib import Path
from typing import get_args
from unittest.mock import patch

import numpy as np
import pandas as pd
import typer
from typer.testing import CliRunner

import rl
import splitting as sp
from rl.cli import app
from rl.experiment import protocol

# The fields of a plan, by position since releases name them differently: one trial at one small point.
TINY_PLAN = ((0,), (60,), 60, 2, 1, 1, 1, 1, 0)
# The keys within these come from the data, and not from the library.
KEYED_BY_DATA = {"weights", "effects", "probabilities", "actions"}

EVALUATE = "evaluate log.csv --gamma 0.5"
CONTROL = "control log.csv --gamma 0.5"
# In this order, since the first of each kind saves the model that `predict` reads.
JSON_COMMANDS = [
    "chain --samples 200 --noise 2",
    f"{EVALUATE} --out value.json",
    f"{EVALUATE} --mu 1",
    *(f"{EVALUATE} --method {method}" for method in ("lstd", "lars-td", "bpdn")),
    "evaluate endless.csv --gamma 1",
    f"{CONTROL} --out policy.json",
    f"{CONTROL} --mu 1",
    f"{CONTROL} --method lstd",
    f"{CONTROL} --improvement greedy",
    "control --env FrozenLake-v1 --rounds 1 --steps 300 --horizon 10",
    "control --env CartPole-v1 --rounds 1 --steps 200 --horizon 20 --basis linear",
    "predict value.json log.csv",
    "predict policy.json log.csv",
    "predict policy.json log.csv --probabilities",
    "reproduce --quick --workers 1",
]


PROBLEM = sp.MonotoneInclusion(sp.L1(1), sp.LeastSquares(np.eye(2), [3, 2]))


def find(path):
    """The object with this dotted name. A class that has no public name goes by the function that returns it."""
    roots = {
        "splitting": lambda: sp,
        "rl": lambda: rl,
        "from_check": lambda: type(sp.check(PROBLEM)),
        "from_verify": lambda: type(sp.verify(sp.L1(1), 1, samples=1)),
        "from_complementarity": lambda: type(sp.complementarity([[1]], [1])),
        "builtins": lambda: builtins,
    }
    root, *names = path.split(".")
    return reduce(getattr, names, roots[root]())


def parameters(function):
    """The public parameters of a function, a method or a class."""
    found = inspect.signature(function).parameters.values()
    return [p for p in found if p.name != "self" and not p.name.startswith("_")]


def logged_steps():
    rng = np.random.default_rng(0)
    x, action = rng.normal(size=400), rng.integers(2, size=400)
    reward = x + action + 0.1 * rng.normal(size=400)
    is_last = np.arange(400) % 5 == 4
    columns = {"episode": np.arange(400) // 5, "action": action, "reward": reward, "terminated": is_last}
    return pd.DataFrame({"x": x, "idle": rng.normal(size=400), **columns})


def examples():
    """Objects of the classes whose attributes only an instance shows."""
    result = sp.solve(PROBLEM)
    product = sp.Product(np.eye(2), np.eye(2))
    duals = [sp.Dual(sp.L1(1))] if hasattr(sp, "Dual") else []  # the first release did not export it
    walk = rl.ChainWalk(n_states=4, n_rbf=2)
    batch, following = walk.sample(100, seed=0)
    phi = pd.DataFrame(batch.phi).add_prefix("x")
    phi_next = pd.DataFrame(batch.phi_next(walk.optimal_policy[following - 1])).add_prefix("x")
    estimators = [
        kind(0.5).fit(phi, phi_next, batch.reward) for kind in (rl.PMCLSTD, rl.LSTD, rl.LarsTD, rl.BPDN)
    ]
    log = rl.read_log(logged_steps())
    return [PROBLEM, result, result.report, *PROBLEM.terms, product, *duals, walk, batch, *estimators, log]


def members(kind, instances):
    """The public names that an object of the class has."""
    names = set(dir(kind))
    if dataclasses.is_dataclass(kind):
        names.update(field.name for field in dataclasses.fields(kind))
    for instance in instances:
        if isinstance(instance, kind):
            names.update(vars(instance))
    return {name for name in names if not name.startswith("_")}


def command_line():
    """For each command, its arguments in order, and its flags. One that takes a value has "=", and any choices."""
    root = typer.main.get_command(app)
    found = {"pmc-lstd": [flag for parameter in root.params for flag in parameter.opts]}
    for name, command in root.commands.items():
        declared = inspect.signature(command.callback, eval_str=True).parameters
        found[f"pmc-lstd {name}"] = [
            w for p in command.params for w in _words(p, declared[p.name].annotation)
        ]
    return found


def _words(parameter, annotation):
    if parameter.param_type_name == "argument":
        return [parameter.name.upper()]
    if parameter.is_flag:
        return parameter.opts
    return [f"{flag}={value}" for flag in parameter.opts for value in _choices(annotation) or [""]]


def _choices(annotation):
    if isinstance(annotation, EnumType):
        return [member.value for member in annotation]
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def json_keys():
    """The keys that each of `JSON_COMMANDS` prints, unless it is refused. This writes in the current folder."""
    logged_steps().to_csv("log.csv", index=False)
    Path("endless.csv").write_text("x,next_x,reward\n" + "0,1,1\n1,0,1\n" * 10)
    found = {}
    with patch.object(protocol, "QUICK", protocol.Plan(*TINY_PLAN)):
        for command in JSON_COMMANDS:
            output = CliRunner().invoke(app, [*command.split(), "--json"], catch_exceptions=False).stdout
            if output:
                found[command] = set(_paths(json.loads(output)))
    return found


def _paths(value, prefix=""):
    """Each key at any depth, after the keys that lead to it."""
    if isinstance(value, list):
        for entry in value:
            yield from _paths(entry, prefix)
    elif isinstance(value, dict):
        for key, entry in value.items():
            yield prefix + key
            if key not in KEYED_BY_DATA:
                yield from _paths(entry, f"{prefix}{key}.")
