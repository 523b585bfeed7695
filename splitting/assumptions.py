"""The hypotheses that convergence theorems make of operators. Solvers list theirs with these."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

from .conditions import Claim, Condition, Verdict
from .deferral import rho_is_costly
from .operators.algebra import add
from .operators.algebra.sums import Sum
from .operators.arguments import is_built_in
from .operators.base import Operator

__all__ = ["cocoercive", "each_monotone", "lipschitz", "locally_lipschitz", "monotone", "subdifferential"]

# A suggested ridge is rounded up to this many digits; a value within the slack of such a number is that number.
_DIGITS = 4
_SLACK = 1e-9


def monotone(name: str, *summands: Operator) -> Claim:
    r"""State the condition that an operator, or a sum of operators, is monotone.

    .. math::

        \langle Tx - Ty, x - y \rangle \ge 0 \quad \text{for all } x, y.

    In one dimension this says that T never decreases. It holds if `rho` is at least zero. If it fails,
    `solve` warns but still runs.

    Parameters
    ----------
    name : str
        What the report calls the operator, such as "A" or "A + B".
    *summands : Operator
        The operators whose sum is T.

    Returns
    -------
    Condition or callable
        The condition. If the verdict needs the spectrum of a large matrix it may wait, and this is then a
        function of no arguments that returns the condition. `Solver.assumptions` may give either.

    See Also
    --------
    each_monotone : The same for several operators, each on its own.

    Examples
    --------
    >>> import splitting as sp
    >>> from splitting.assumptions import monotone
    >>> A, B = sp.Affine([[-1]]), sp.Affine([[3]])
    >>> monotone("A", A).verdict
    'violated'
    >>> print(monotone("A + B", A, B))
    A + B is monotone: holds; ρ = 2 ≥ 0.
    """
    op = summands[0]
    if len(summands) > 1:
        op = Sum(*summands)
    if rho_is_costly(op):
        return partial(_monotone, name, op)
    return _monotone(name, op)


def _monotone(name: str, op: Operator) -> Condition:
    rho = op.rho
    condition = partial(
        Condition, f"{name} is monotone", estimated=_spectrum_is_estimated(op), blocking=False
    )
    if op.inequalities() is not None:
        return condition("holds", "the components of its g are declared convex and smooth")
    if rho >= 0:
        return condition("holds", f"ρ = {rho:.4g} ≥ 0")
    if math.isinf(rho):
        return condition(_failure(op), "no ρ is known", "Declare rho if you know it.")
    advice = f"Adding {_round_up(-rho):g}·Identity(), a ridge, would make it so."
    return condition(_failure(op), f"ρ = {rho:.4g} < 0", advice)


def each_monotone(name: str, ops: Sequence[Operator]) -> Iterator[Claim]:
    """State the conditions that each of several operators is monotone.

    Use it for a role that holds any number of terms.

    Parameters
    ----------
    name : str
        What the report calls the operators. If there are several, they are numbered from 1.
    ops : sequence of Operator
        The operators.

    Yields
    ------
    Condition or callable
        What `monotone` returns for each operator.

    See Also
    --------
    monotone : The condition for one operator, or for a sum.

    Examples
    --------
    >>> import splitting as sp
    >>> from splitting.assumptions import each_monotone
    >>> for condition in each_monotone("G", [sp.L1(), sp.Box(0)]):
    ...     print(condition)
    G1 is monotone: holds; ρ = 0 ≥ 0.
    G2 is monotone: holds; ρ = 0 ≥ 0.
    """
    if len(ops) == 1:
        yield monotone(name, ops[0])
        return
    for i, op in enumerate(ops, 1):
        yield monotone(f"{name}{i}", op)


def lipschitz(name: str, op: Operator) -> Condition:
    r"""State the condition that an operator has a known Lipschitz constant.

    .. math::

        \|Tx - Ty\| \le L \|x - y\| \quad \text{for all } x, y.

    A method that evaluates T with a constant step needs L to bound that step.

    Parameters
    ----------
    name : str
        What the report calls the operator.
    op : Operator
        The operator T.

    Returns
    -------
    Condition
        It holds if `op.lipschitz` is finite, and is otherwise unknown.

    See Also
    --------
    locally_lipschitz : The weaker condition that a method with a line search needs.

    Examples
    --------
    >>> import splitting as sp
    >>> from splitting.assumptions import lipschitz
    >>> print(lipschitz("B", sp.Affine([[0, 4], [-4, 0]])))
    B is Lipschitz: holds; L = 4.
    """
    condition = partial(Condition, f"{name} is Lipschitz", estimated=norm_is_estimated(op))
    if op.lipschitz < math.inf:
        return condition("holds", f"L = {op.lipschitz:.4g}")
    return condition(
        "unknown", "no L is known", 'Declare lipschitz, or use FRBS(step="linesearch") or GoldenRatio().'
    )


def locally_lipschitz(name: str, op: Operator) -> Condition:
    r"""State the condition that an operator is Lipschitz on bounded sets.

    For each bounded set S there must be a constant, which need not be known, with

    .. math::

        \|Tx - Ty\| \le L_S \|x - y\| \quad \text{for all } x, y \in S.

    That is enough for a method that finds its steps as it runs. Wrapping a function in `Map`, or defining
    `evaluate`, declares it.

    Parameters
    ----------
    name : str
        What the report calls the operator.
    op : Operator
        The operator T, which is single-valued.

    Returns
    -------
    Condition
        It holds unless some part of the operator may jump, and is then unknown.

    See Also
    --------
    lipschitz : The condition with one known constant.

    Examples
    --------
    >>> import splitting as sp
    >>> from splitting.assumptions import locally_lipschitz
    >>> print(locally_lipschitz("B", sp.Map(lambda x: x**3)))
    B is locally Lipschitz: holds; as Map declares.
    """
    condition = partial(Condition, f"{name} is locally Lipschitz")
    suspect = op.possible_jump()
    if suspect is not None:
        advice = "The Yosida regularisation of a term with no known ρ can jump. Declare rho if you know it."
        return condition("unknown", f"nothing shows {suspect!r} to be continuous", advice)
    if op.is_opaque:
        return condition("holds", f"as {_declarer(op)} declares")
    return condition("holds", "by construction")


def cocoercive(name: str, op: Operator) -> Condition:
    r"""State the condition that an operator is cocoercive, as the gradient of a smooth convex function is.

    For some β > 0,

    .. math::

        \langle Tx - Ty, x - y \rangle \ge \beta \|Tx - Ty\|^2 \quad \text{for all } x, y.

    A plain step x − g·Tx then moves no two points apart, for g ≤ 2β. A convex function with an L-Lipschitz
    gradient has β = 1/L, while a rotation by a right angle has no β.

    Parameters
    ----------
    name : str
        What the report calls the operator.
    op : Operator
        The operator T.

    Returns
    -------
    Condition
        It holds if `op.cocoercivity` is positive. If the operator is shown not to be cocoercive, no step is
        admissible, and `solve` refuses to run.

    Examples
    --------
    >>> import splitting as sp
    >>> from splitting.assumptions import cocoercive
    >>> print(cocoercive("B", sp.Affine([[4, 0], [0, 1]])))
    B is cocoercive: holds; β = 0.25.
    >>> cocoercive("B", sp.Affine([[0, 1], [-1, 0]])).verdict
    'violated'
    """
    beta = op.cocoercivity
    is_estimated = norm_is_estimated(op) or _spectrum_is_estimated(op)
    condition = partial(Condition, f"{name} is cocoercive", estimated=is_estimated)
    if beta > 0:
        return condition("holds", f"β = {beta:.4g}")
    detail = f"β = {beta:.4g}, so no step is known to be admissible"
    others = "FRBS() or Tseng(), which need only a Lipschitz constant."
    if _failure(op) == "violated":
        return condition("violated", detail, f"Use {others}")
    return condition("unknown", detail, f"Declare cocoercivity if you know it, or use {others}")


def subdifferential(name: str, op: Operator) -> Condition:
    r"""State the condition that an operator is the subdifferential, or the gradient, of a function.

    .. math::

        T = \partial f \quad \text{for some function } f.

    Theorems that argue from the values of f need this. To require a convex f, state `monotone` too. If the
    condition fails, `solve` warns but still runs.

    Parameters
    ----------
    name : str
        What the report calls the operator.
    op : Operator
        The operator T.

    Returns
    -------
    Condition
        It holds if `op.is_subdifferential` is true.

    Examples
    --------
    A matrix is a gradient only if it is symmetric.

    >>> import splitting as sp
    >>> from splitting.assumptions import subdifferential
    >>> subdifferential("A", sp.Affine([[2, 1], [1, 2]])).verdict
    'holds'
    >>> subdifferential("A", sp.Affine([[2, 1], [-1, 2]])).verdict
    'violated'
    """
    condition = partial(Condition, f"{name} is a subdifferential", blocking=False)
    if op.is_subdifferential:
        return condition("holds", "by construction")
    advice = "Use FRBS() or Tseng()."
    if op.is_opaque:
        advice = "Declare is_subdifferential=True if it is one, or use FRBS() or Tseng()."
    return condition(_failure(op), f"nothing shows {op!r} to be one", advice)


def _failure(op: Operator) -> Verdict:
    """The verdict where a constant falls short: only an exact constant disproves anything."""
    if op.is_sum:
        op = add(op)
    form = op.affine_form()
    if form is not None and form.is_exact:
        return "violated"
    return "unknown"


def _declarer(op: Operator) -> str:
    """The class that vouches for the user's function in an opaque operator."""
    opaque_parts = [part for part in op.parts if part.is_opaque]
    if opaque_parts and is_built_in(type(op)):
        return _declarer(opaque_parts[0])
    return type(op).__name__


def _round_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - _DIGITS)
    return math.ceil(value / unit - _SLACK) * unit


def norm_is_estimated(op: Operator) -> bool:
    return any(M.norm_is_estimated for M in op.spectral_maps)


def _spectrum_is_estimated(op: Operator) -> bool:
    return any(M.shape[0] == M.shape[1] and not (M.is_decomposable or M.is_gram) for M in op.spectral_maps)
