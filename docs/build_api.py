"""Builds api.md from the docstrings. Run it after changing one: python docs/build_api.py"""

import inspect
from functools import cached_property
from pathlib import Path

import rl
import splitting
from rl.estimators.base import ValueEstimator
from rl.estimators.path import RegularizationPath
from rl.evaluation import Evaluation
from rl.learning.offline import LogControl
from rl.learning.online import EnvControl
from rl.policy import Policy
from rl.reading import Log, Steps

RETURNED = (RegularizationPath, Policy, Log, Steps, Evaluation, EnvControl, LogControl)


def signature(item):
    try:
        parameters = inspect.signature(item).parameters.values()
    except ValueError:
        return ""
    bare = [
        p.replace(annotation=p.empty) for p in parameters if p.name != "self" and not p.name.startswith("_")
    ]
    bare = [p.replace(default=...) if callable(p.default) and p.default is not p.empty else p for p in bare]
    return str(inspect.Signature(bare)).replace("Ellipsis", "…")


def prose(item):
    """A docstring as Markdown: the entries under `Args:` and the like become a list."""
    lines, is_list = [], False
    for line in inspect.cleandoc(item.__doc__).splitlines():
        if line in ("Args:", "Attributes:", "Raises:"):
            lines, is_list = [*lines, f"*{line}*", ""], True
        elif is_list and line.startswith("    ") and line[4] != " ":
            names, text = line.strip().split(": ", 1)
            lines.append(f"- `{names}`: {text}")
        else:
            lines.append("  " + line.strip() if is_list and line else line)
    return "\n".join(lines)


def entry(name, item, called=True):
    yield f"### `{name}{signature(item) if called else ''}`\n\n{prose(item)}\n"
    members = []
    for key, member in vars(item).items() if inspect.isclass(item) else ():
        member = getattr(member, "__func__", member)
        is_method, is_property = inspect.isfunction(member), isinstance(member, property | cached_property)
        is_ours = not key.startswith("_") and not key.endswith("_request")  # scikit-learn adds those
        if is_ours and (is_method or is_property) and member.__doc__:
            text = prose(member).replace("\n", "\n  ").replace("\n  \n", "\n\n")
            members.append(f"- `.{key}{signature(member) if is_method else ''}`: {text}")
    if members:
        yield "*Members:*\n\n" + "\n".join(members) + "\n"


def reference():
    parts = [
        "# API reference\n\nBuilt from the docstrings by `python docs/build_api.py`. What is not here is private.\n"
    ]
    for module in (splitting, splitting.assumptions, rl, rl.bases):
        parts.append(f"## `{module.__name__}`\n\n{prose(module)}\n")
        for name in sorted(module.__all__, key=str.lower):
            if not inspect.ismodule(item := getattr(module, name)):
                parts += entry(name, item)
    parts += ["## What the estimators and the bases share\n"]
    parts += [*entry("Estimator", ValueEstimator, False), *entry("Basis", rl.bases.Basis, False)]
    parts += [
        "## What `rl` returns\n",
        *(part for kind in RETURNED for part in entry(kind.__name__, kind, False)),
    ]
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference(), encoding="utf-8")
