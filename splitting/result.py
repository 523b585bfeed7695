"""The outcome of a solve, and plots of how it got there."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ._arrays import Array
from .conditions import Report
from .solvers.base import Solver

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Stage(NamedTuple):
    """One method's part in a solve: its name, its iterations, why it began, and the solver with its options."""

    method: str
    iterations: int
    reason: str
    solver: Solver

    def __repr__(self) -> str:
        return f"Stage(method={self.method!r}, iterations={self.iterations}, reason={self.reason!r})"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What a solve found, and how far to trust it.

    `solve` returns one whether or not the run converged, so read `converged` before you use `x`.

    Attributes
    ----------
    x : ndarray
        The answer, or the point of least residual if the run did not converge.
    status : str
        How the run ended: "converged", "inaccurate", "max_iter", "time_limit", "diverged", "stalled",
        "stopped" by the callback, or "interrupted" by Ctrl-C.
    residual : float
        How far x and the duals are from satisfying the inclusion, as `residual` measures it.
    iterations : int
        How many iterations were taken.
    history : ndarray
        A cheap estimate of the residual after each of them.
    report : Report
        Whether a theorem covers the run.
    solver : Solver
        The method that found x, with the step that it used.
    message : str
        The outcome in words, with what to try after a failure.
    tol : float
        The tolerance that was applied.
    duals : tuple of ndarray
        An array for each term, in the order given: the multiplier y ∈ G(Kx) if the term is `G.compose(K)`,
        and otherwise an element of the term at x. It is empty if no iterate was finite.
    diagnosis : {"infeasible", "unbounded"} or None
        Why the problem has no solution, if that has been shown.
    certificate : ndarray or None
        What shows it: the multipliers of the set-valued terms end to end if it is infeasible, or a direction
        for x if it is unbounded.
    last_step : float
        The step at x, which a method that adapts its step may have changed. It is NaN if the method has none.
    error_estimate : float or None
        About how far a converged x may be from a solution, in its farthest coordinate: by a Newton step, or by
        strong monotonicity. It is None where only the residual vouches for x.
    stages : tuple
        The methods that ran, in order. Each has a `method`, which is its name; its `iterations`; the `reason`
        that it began; and its `solver`. A Newton finish that changed x comes last, and counts no iterations.
    evaluations : int
        How often your own functions were called: those of each `Map`, `Resolvent` and `Operator` of yours.

    See Also
    --------
    splitting.plot : Draw the residuals of several results together.

    Examples
    --------
    Maximise 5x₁ + 4x₂ over x ≥ 0, with x₁ + 2x₂ ≤ 14 and 3x₁ + x₂ ≤ 12. The multipliers of the second term
    say what one more unit of each limit is worth.

    >>> import splitting as sp
    >>> limits = sp.Box(upper=[14, 12]).compose([[1, 2], [3, 1]])
    >>> result = sp.solve(sp.MonotoneInclusion(sp.Constant([-5, -4]), limits, sp.Box(0)))
    >>> result.status
    'converged'
    >>> print(result.x.round(4), result.duals[1].round(4))
    [2. 6.] [1.4 1.2]
    """

    x: Array
    status: str
    residual: float
    iterations: int
    history: Array
    report: Report
    solver: Solver
    message: str
    tol: float
    duals: tuple[Array, ...] = ()
    diagnosis: str | None = None
    certificate: Array | None = None
    last_step: float = math.nan
    error_estimate: float | None = None
    stages: tuple[Stage, ...] = ()
    evaluations: int = 0

    @property
    def converged(self) -> bool:
        """Whether `status` is "converged"."""
        return self.status == "converged"

    def __repr__(self) -> str:
        x = np.array2string(self.x, threshold=12, precision=6, prefix="x = ")
        return f"{self.message}\nx = {x}"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the residual against the iteration.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return plot([self], ax)


def plot(results: Iterable[Result] | Mapping[str, Result], ax: Axes | None = None) -> Axes:
    """Draw the residuals of several runs together, to compare how fast they fall.

    Each run is a line on a logarithmic axis, and a dotted line marks the tolerance. The label of a run that
    did not converge gives its status.

    Parameters
    ----------
    results : iterable of Result, or dict of str to Result
        The runs. They are labelled by their keys, or else by their solvers.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import splitting as sp
    >>> problem = sp.complementarity([[2, 1], [-1, 2]], [-2, 3])
    >>> runs = {"FRBS": sp.solve(problem, sp.FRBS()), "Tseng": sp.solve(problem, sp.Tseng())}
    >>> ax = sp.plot(runs, Figure().subplots())
    >>> [label.get_text() for label in ax.get_legend().get_texts()]
    ['FRBS', 'Tseng']
    """
    labelled = _labelled(results)
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    for label, result in labelled:
        _draw_history(ax, label, result)
    for tol in {result.tol for _, result in labelled} - {0.0}:
        ax.axhline(tol, color="grey", linestyle=":", linewidth=1)
    ax.set(xlabel="iteration", ylabel="relative residual")
    ax.legend()
    return ax


def _labelled(results: Iterable[Result] | Mapping[str, Result]) -> list[tuple[str, Result]]:
    if isinstance(results, Mapping):
        return list(results.items())
    return [(repr(result.solver), result) for result in results]


def _draw_history(ax: Axes, label: str, result: Result) -> None:
    if not result.converged:
        label = f"{label} ({result.status})"
    # An exact zero has no place on a logarithmic axis.
    residuals = np.maximum(result.history, np.finfo(result.x.dtype).eps)
    iterations = np.arange(1, len(residuals) + 1)
    (line,) = ax.semilogy(iterations, residuals, marker="o", markevery=[-1], label=label)
    if "finish" in result.report.roles:  # the last drop is not the method's own
        ax.annotate(
            "Newton finish",
            (iterations[-1], residuals[-1]),
            xytext=(-12, 6),
            textcoords="offset points",
            rotation="vertical",
            fontsize="small",
            color=line.get_color(),
        )
