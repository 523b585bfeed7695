"""Conditions of a convergence theorem, and the report that gathers them."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from ._arrays import Array

Verdict: TypeAlias = Literal["holds", "violated", "unknown"]

# A report is wrapped at this column, unless that would leave its texts less than the least width.
_LINE_WIDTH = 100
_LEAST_TEXT_WIDTH = 40


class ConditionError(ValueError):
    """The error raised when what is known of the problem rules out the chosen method or step.

    It is a `ValueError`. Its message gives the condition that fails, with the numbers and a way out. `solve`
    raises it before the first iteration, except that steps given as a function are checked as they are used.
    Pass `force=True` to run anyway.

    See Also
    --------
    check : See the conditions without raising an error.

    Examples
    --------
    >>> import splitting as sp
    >>> problem = sp.complementarity([[0, 4], [-4, 0]], [-1, 1])
    >>> try:
    ...     sp.solve(problem, sp.FRBS(step=0.2))
    ... except sp.ConditionError as error:
    ...     print(error)
    FRBS needs step < 1/(2L) = 0.125 (L = 4), but step = 0.2.
    Leave step unset to use 0.12, or pass step="linesearch".
    """


class UnprovenWarning(UserWarning):
    """The warning that no convergence theorem is known to cover a run.

    The run goes ahead, and only its residual vouches for the answer. The message names the conditions that
    are not known to hold. Often it is enough to declare a constant that you know, such as `rho=0` for a
    monotone `Map`.

    See Also
    --------
    check : See the conditions before a run.

    Examples
    --------
    The map x ↦ x³ − 8 is monotone, but nothing here says so.

    >>> import warnings
    >>> import splitting as sp
    >>> problem = sp.MonotoneInclusion(sp.Map(lambda x: x**3 - 8))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = sp.solve(problem, x0=[1.0])
    >>> print(caught[0].category is sp.UnprovenWarning, result.x.round(4))
    True [2.]
    """


class ConvergenceWarning(UserWarning):
    """The warning that a run ended without reaching the tolerance.

    Its message says why, and what to try. The result is still returned, and holds the point of least
    residual. A run that your callback stopped gives no warning.

    See Also
    --------
    Result : Its `status` and `diagnosis` give the cause.

    Examples
    --------
    >>> import warnings
    >>> import splitting as sp
    >>> problem = sp.complementarity([[2, 1], [-1, 2]], [-2, 3])
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = sp.solve(problem, sp.FRBS(), max_iter=2)
    >>> print(caught[0].category is sp.ConvergenceWarning, result.status)
    True max_iter
    """


@dataclass(frozen=True)
class Condition:
    """One hypothesis of a theorem, with the verdict on whether it holds.

    A `Report` is a list of these. Build one yourself to add a requirement to a problem, or to state an
    assumption of your own `Solver`. Each parameter is also an attribute.

    Parameters
    ----------
    name : str
        What is required.
    verdict : {"holds", "violated", "unknown"}
        It is "holds" if the condition is proved, "violated" if it is disproved, and otherwise "unknown".
    detail : str, default ""
        The inequality, with its numbers.
    advice : str, default ""
        What to change if it does not hold.
    estimated : bool, default False
        Whether a number comes from an iterative bound rather than a decomposition.
    blocking : bool, optional
        Whether `solve` refuses to run without `force`. By default it does when the condition is violated.
    pair : tuple of two ndarray, optional
        For `verify`, the two points that refute the claim.

    See Also
    --------
    MonotoneInclusion : Takes conditions of your own.

    Examples
    --------
    >>> import splitting as sp
    >>> def is_short(solver):
    ...     return sp.Condition("step ≤ 0.1", "holds" if solver.step <= 0.1 else "violated")
    >>> problem = sp.MonotoneInclusion(sp.L1(), sp.Affine([[2]]), conditions=[is_short])
    >>> report = sp.check(problem, sp.FRBS(step=0.2))
    >>> [condition.name for condition in report.conditions if not condition.holds]
    ['step ≤ 0.1']
    """

    name: str
    verdict: Verdict
    detail: str = ""
    advice: str = ""
    estimated: bool = False
    blocking: bool | None = None
    pair: tuple[Array, Array] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.verdict not in ("holds", "violated", "unknown"):
            raise ValueError(f'verdict must be "holds", "violated" or "unknown", not {self.verdict!r}.')
        if self.blocking is None or self.holds:
            object.__setattr__(self, "blocking", self.verdict == "violated")
        if self.holds:
            object.__setattr__(self, "advice", "")

    @property
    def holds(self) -> bool:
        """Whether the verdict is "holds"."""
        return self.verdict == "holds"

    @property
    def evidence(self) -> str:
        if self.estimated:
            return f"{self.detail} (estimated)"
        return self.detail

    def __str__(self) -> str:
        return f"{self.name}: {self.verdict}; {self.evidence}. {self.advice}".strip()


# A costly condition is a function that settles it, called only when someone needs the verdict.
Claim: TypeAlias = Condition | Callable[[], Condition]


def settled(claim: Claim) -> Condition:
    if isinstance(claim, Condition):
        return claim
    return claim()


def known_failures(claims: Iterable[Claim]) -> list[Condition]:
    """The conditions that do not hold, among those that are already settled."""
    return [claim for claim in claims if isinstance(claim, Condition) and not claim.holds]


class Report:
    """Whether a convergence theorem covers a method on a problem, condition by condition.

    You need not build one: `check` returns a report, and every `Result` carries one. Print it to see each
    condition with its numbers, and advice for those that fail. As a bool it is `ok`, so
    `assert check(problem, solver)` fails unless the theorem covers the method.

    Attributes
    ----------
    solver : Solver
        The method, with its default step filled in.
    theorem : str
        The source of the result whose conditions are listed.
    roles : dict of str to str
        The operator that fills each of the method's roles, as text.
    reason : str
        Why this method was picked, if `solve` picked it.

    See Also
    --------
    check : Make a report without iterating.
    Condition : One line of a report.

    Examples
    --------
    >>> import splitting as sp
    >>> problem = sp.complementarity([[0, 4], [-4, 0]], [-1, 1])
    >>> report = sp.check(problem, sp.Tseng(step=0.5))
    >>> report.ok
    False
    >>> for condition in report.conditions:
    ...     print(condition.name, "-", condition.verdict)
    A is monotone - holds
    B is monotone - holds
    B is Lipschitz - holds
    the step is in range - violated
    """

    def __init__(
        self,
        claims: Iterable[Claim],
        *,
        title: str,
        solver: Any = None,
        theorem: str = "",
        roles: Mapping[str, str] | None = None,
        step_range: Callable[[], tuple[float, float] | None] | None = None,
    ) -> None:
        self._claims = list(claims)
        self._title = title
        self._step_range: Any = step_range
        self.solver = solver
        self.theorem = theorem
        self.roles = dict(roles or {})
        self.reason = ""

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """Every `Condition`, as a tuple. Reading this settles the costly ones that a solve has put off."""
        conditions = tuple(map(settled, self._claims))
        self._claims = list(conditions)
        return conditions

    @property
    def ok(self) -> bool:
        """Whether every condition holds, so that the method converges if a solution exists."""
        return not known_failures(self._claims) and all(c.holds for c in self.conditions)

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain data, which strict JSON can hold.

        Returns
        -------
        dict
            It has the keys `ok`, `summary`, `solver` (as text), `theorem`, `roles`, `reason`, `step_range` and
            `conditions`. An end of the range that is infinite is None. Each condition has the keys `name`,
            `verdict`, `detail`, `advice`, `estimated` and `blocking`.
        """
        solver = None
        if self.solver is not None:
            solver = repr(self.solver)
        step_range = None
        if self.step_range is not None:
            step_range = [float(end) if math.isfinite(end) else None for end in self.step_range]
        return {
            "ok": self.ok,
            "summary": self.summary,
            "solver": solver,
            "theorem": self.theorem,
            "roles": dict(self.roles),
            "reason": self.reason,
            "step_range": step_range,
            "conditions": [_as_dict(condition) for condition in self.conditions],
        }

    @property
    def step_range(self) -> tuple[float, float] | None:
        """The two ends of the range of admissible steps, or None if the known constants give none."""
        if callable(self._step_range):
            self._step_range = self._step_range()
        return self._step_range

    def settle(self) -> None:
        # Computes all that was deferred.
        self._claims = list(self.conditions)
        self._step_range = self.step_range

    def __getstate__(self) -> dict[str, Any]:
        self.settle()
        return vars(self)

    @property
    def summary(self) -> str:
        if self.ok:
            return "covered, provided that a solution exists"
        if any(c.blocking for c in self.conditions):
            return "refused"
        return "unproven"

    def _notes(self) -> list[tuple[str, str]]:
        notes = [("chosen as", self.reason), ("theorem", self.theorem), *self.roles.items()]
        return [(label, text) for label, text in [*notes, ("steps", _span(self.step_range))] if text]

    def __repr__(self) -> str:
        lines = [f"{self._title}: {self.summary}"]
        lines += [_wrapped(f"  {label:<9} ", text) for label, text in self._notes()]
        width = max((len(c.name) for c in self.conditions), default=0)
        for c in self.conditions:
            lines.append(_wrapped(f"  {c.verdict:<9} {c.name:<{width}}  ", c.evidence))
            if c.advice:
                lines.append(_wrapped(" " * (width + 14) + "→ ", c.advice))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        rows = [(label, text, "", "") for label, text in self._notes()]
        rows += [(c.verdict, c.name, c.evidence, c.advice) for c in self.conditions]
        return _html_table(f"{self._title}: {self.summary}", rows)


class Survey(Mapping[str, Report]):
    """The report of every method on one problem, by the method's name. As a bool it is `ok`."""

    def __init__(self, reports: Mapping[str, Report]) -> None:
        self._reports = dict(reports)

    def __getitem__(self, name: str) -> Report:
        return self._reports[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._reports)

    def __len__(self) -> int:
        return len(self._reports)

    @property
    def ok(self) -> bool:
        """Whether some method is covered."""
        return any(report.ok for report in self.values())

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """Return `ok`, and under `methods` each report by its name, as plain data."""
        return {"ok": self.ok, "methods": {name: report.to_dict() for name, report in self.items()}}

    def _rows(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("method", "verdict", "steps", "what is missing")]
        for name, report in self.items():
            missing = next((f"{c.name}: {c.verdict}" for c in report.conditions if not c.holds), "")
            rows.append((name, report.summary.split(",")[0], _span(report.step_range), missing))
        return rows

    def __repr__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def _repr_html_(self) -> str:
        return _html_table("Methods", self._rows())


def _as_dict(condition: Condition) -> dict[str, Any]:
    # A user's condition may hold NumPy's scalars, which JSON does not take.
    return {
        "name": str(condition.name),
        "verdict": str(condition.verdict),
        "detail": str(condition.detail),
        "advice": str(condition.advice),
        "estimated": bool(condition.estimated),
        "blocking": bool(condition.blocking),
    }


def _span(ends: tuple[float, float] | None) -> str:
    if ends is None:
        return ""
    return f"{ends[0]:.4g} to {ends[1]:.4g}"


def _wrapped(label: str, text: str) -> str:
    lines = textwrap.wrap(text, max(_LEAST_TEXT_WIDTH, _LINE_WIDTH - len(label)))
    return (label + ("\n" + " " * len(label)).join(lines)).rstrip()


def _html_table(caption: str, rows: Iterable[Iterable[str]]) -> str:
    cell = '<td style="text-align:left">{}</td>'
    body = "".join(f"<tr>{''.join(cell.format(html.escape(text)) for text in row)}</tr>" for row in rows)
    return f"<table><caption><b>{html.escape(caption)}</b></caption>{body}</table>"
