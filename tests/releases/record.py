"""Print what a release offers, as lines for promises.txt. See CONTRIBUTING.md for the command."""

import contextlib
import inspect
import re
import sys
import tempfile
from pathlib import Path

import surface

MODULES = ("splitting", "splitting.assumptions", "rl", "rl.bases")
# The manual describes these too, though a user only receives them or derives from them.
UNEXPORTED = (
    *("rl.estimators.base.ValueEstimator", "rl.estimators.path.RegularizationPath", "rl.bases.Basis"),
    *("rl.policy.Policy", "rl.reading.Log", "rl.reading.Steps", "rl.evaluation.Evaluation"),
    *("rl.learning.offline.LogControl", "rl.learning.online.EnvControl"),
    *("from_check", "from_verify", "from_complementarity"),
)
# No docstring lists these, but they are no machinery: a page uses them, or a program may well read them.
ALSO_PUBLIC = {
    "Product": {"shape", "dtype", "matvec", "rmatvec", "left", "right", "magnitude"},
    "Form": {"split"},
    "Result": {"converged"},
    "Dual": {"G", "K"},
}


def signature(function):
    """As Python writes it, with "=" for any default; empty if it has none."""
    try:
        parameters = surface.parameters(function)
    except ValueError:
        return ""
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...) for p in parameters
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "")


def is_documented(kind, name, public):
    """Whether the class's docstring lists the member, or the member has a docstring that the manual shows."""
    entry = rf"^\s*(\w+, )*{name}(, \w+)*( ?: .*)?$"
    owners = [kind]
    if kind.__module__.startswith("rl"):
        owners += [
            base for base in kind.__mro__[1:] if base.__module__.startswith("rl") and base not in public
        ]
    docstrings = [vars(owner).get("__doc__") or "" for owner in owners]
    if any(re.search(entry, text, re.MULTILINE) for text in docstrings):
        return True
    defined = [vars(owner)[name] for owner in owners if name in vars(owner)]
    return any(inspect.isdatadescriptor(m) or inspect.isroutine(m) for m in defined if m.__doc__)


def python_lines():
    exported = [f"{module}.{name}" for module in MODULES for name in surface.find(module).__all__]
    items = {path: surface.find(path) for path in [*exported, *UNEXPORTED]}
    public = {item: path for path, item in items.items() if inspect.isclass(item)}
    instances = surface.examples()
    for path, item in sorted(items.items()):
        if path in UNEXPORTED or not callable(item):
            yield f"name {path}"
        else:
            yield f"name {path}{signature(item)}"
        if inspect.isclass(item):
            yield from class_lines(path, item, public, instances)


def class_lines(path, kind, public, instances):
    for base in kind.__mro__[1:]:
        if base in public:
            yield f"base {path}: {public[base]}"
            break
        if issubclass(base, Exception):
            yield f"base {path}: builtins.{base.__name__}"
            break
    attributes = []
    for name in sorted(surface.members(kind, instances)):
        is_also_public = name in ALSO_PUBLIC.get(kind.__name__, ())
        if name.endswith("_request") or not (is_also_public or is_documented(kind, name, public)):
            continue
        member = getattr(kind, name, None)
        if inspect.isfunction(member) or inspect.ismethod(member):
            yield f"name {path}.{name}{signature(member)}"
        else:
            attributes.append(name)
    if attributes:
        yield f"attributes {path}: {' '.join(attributes)}"


def command_lines():
    for command, words in surface.command_line().items():
        if words:
            yield f"command {command}: {' '.join(words)}"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for command, keys in surface.json_keys().items():
            yield f"json {command}: {' '.join(sorted(keys))}"


def new_part(line, known):
    """The line without what is promised already; empty if that is all of it."""
    if line in known:
        return ""
    if line.startswith("name"):
        return line
    subject, _, words = line.partition(": ")
    earlier = {
        word for other in known if other.startswith(f"{subject}: ") for word in other.split(": ")[1].split()
    }
    # Arguments, in capitals, are repeated since their order counts.
    new = [
        word
        for word in words.split()
        if word not in earlier or (line.startswith("command") and word.isupper())
    ]
    return f"{subject}: {' '.join(new)}" if new else ""


if __name__ == "__main__":
    known = Path(__file__).with_name("promises.txt").read_text().splitlines()
    print(f"Recording {Path(surface.sp.__file__).parents[1]}", file=sys.stderr)
    lines = [new_part(line, known) for line in [*python_lines(), *command_lines()]]
    print(*filter(None, lines), sep="\n")
