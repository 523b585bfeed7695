"""A program that was written against any release keeps working. releases/promises.txt says what each offered."""

import contextlib
from inspect import Parameter
from pathlib import Path

import numpy as np
import pytest

import splitting as sp
from tests.commands import answer
from tests.releases import surface

LINES = (Path(__file__).parent / "releases" / "promises.txt").read_text().splitlines()
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = {Parameter.VAR_POSITIONAL: "*", Parameter.VAR_KEYWORD: "**"}


def promises(kind):
    """The subject and the words of each line of this kind."""
    lines = [line.removeprefix(f"{kind} ").partition(": ") for line in LINES if line.startswith(f"{kind} ")]
    assert lines
    return [(subject, words.split()) for subject, _, words in lines]


def broken_arguments(promised, function):
    """How calls that the promised signature allows could fail, or mean something else."""
    now = {p.name: p for p in surface.parameters(function)}
    order = [name for name, p in now.items() if p.kind in POSITIONAL]
    stars = {VARIADIC.get(p.kind) for p in now.values()}
    words = promised.split(", ") if promised else []
    is_positional = True
    for position, word in enumerate(words):
        name = word.removesuffix("=")
        if word.startswith("*"):
            is_positional = False
            star = word[: word.count("*")]
            if word != "*" and (star not in stars or (star == "*" and len(order) != position)):
                yield f"{word} is gone or has moved"
        elif name not in now:
            yield f"{name} is gone"
        elif is_positional and order[position : position + 1] != [name]:
            yield f"{name} has moved"
    for name, p in now.items():
        if p.default is p.empty and p.kind not in VARIADIC and name not in words:
            yield f"{name} is now required"


@pytest.mark.parametrize(
    ("function", "breaks"),
    [
        (lambda a, b=0, new=0, c=0: None, []),
        (lambda a, new=0, b=0, *, c=0: None, ["b has moved"]),
        (lambda a, *, b=0, c=0: None, ["b has moved"]),
        (lambda a, b, *, renamed=0: None, ["c is gone", "b is now required"]),
    ],
)
def test_the_comparison_of_signatures_sees_each_kind_of_break(function, breaks):
    assert list(broken_arguments("a, b=, *, c=", function)) == breaks


def test_every_name_still_takes_its_arguments_in_their_order():
    breaks = []
    for subject, _ in promises("name"):
        path, has_signature, signature = subject.removesuffix(")").partition("(")
        item = surface.find(path)
        if has_signature:
            breaks += [f"{path}: {fault}" for fault in broken_arguments(signature, item)]
    assert breaks == []


def test_every_exported_name_is_still_exported():
    for module in ("splitting", "splitting.assumptions", "rl"):
        paths = [subject.partition("(")[0].rpartition(".") for subject, _ in promises("name")]
        assert {name for owner, _, name in paths if owner == module} <= set(surface.find(module).__all__)


def test_every_class_keeps_its_base():
    for path, (base,) in promises("base"):
        assert issubclass(surface.find(path), surface.find(base)), path


def test_every_class_keeps_its_attributes():
    instances = surface.examples()
    lost = []
    for path, names in promises("attributes"):
        present = surface.members(surface.find(path), instances)
        lost += [f"{path}.{name}" for name in names if name not in present]
    assert lost == []


def test_every_command_keeps_its_flags_and_the_order_of_its_arguments():
    commands = surface.command_line()
    for command, words in promises("command"):
        arguments = list(filter(str.isupper, words))
        assert set(words) <= set(commands[command]), command
        assert list(filter(str.isupper, commands[command]))[: len(arguments)] == arguments


def test_every_command_keeps_its_json_keys(tmp_path):
    pytest.importorskip("gymnasium")
    with contextlib.chdir(tmp_path):
        printed = surface.json_keys()
    lost = [
        f"{command}: {key}"
        for command, keys in promises("json")
        for key in keys
        if key not in printed[command]
    ]
    assert lost == []


def test_tau_is_null_only_where_no_penalty_acted(tmp_path):
    surface.logged_steps().to_csv(tmp_path / "log.csv", index=False)
    command = ("evaluate", tmp_path / "log.csv", "--gamma", 0.5)
    assert answer(*command, "--mu", 0)["tau"] is None
    assert answer(*command, "--mu", 1, "--q", 1)["tau"] > 0


def test_a_product_has_the_magnitude_that_it_was_released_with():
    assert sp.Product(np.eye(2), np.eye(2)).magnitude == sp.Projector(np.eye(2)).magnitude == 0
