"""Named problems, each built as an inclusion that can split its answer again."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, Layout, Shape, as_floats
from .inclusion import MonotoneInclusion
from .operators.affine import ZERO, Affine
from .operators.base import Operator, require_operator
from .operators.block import Block
from .operators.custom import Map
from .operators.linear import Skew, as_linear_map
from .operators.linear.stored import Selection
from .operators.separable import Box
from .operators.subdifferential import Subdifferential
from .result import Result


class Form(MonotoneInclusion):
    """An inclusion whose answer has two parts."""

    def __init__(self, *terms: Operator, parts: Callable[[Array], tuple[Array, ...]]) -> None:
        super().__init__(*terms)
        self._parts = parts

    def split(self, answer: Result | ArrayLike) -> tuple[Array, ...]:
        """The two parts of a result, or of its x."""
        if isinstance(answer, Result):
            return self._parts(answer.x)
        return self._parts(as_floats(answer, "answer"))


def variational_inequality(F: Any, *constraints: Any, **constants: Any) -> Form:
    r"""State the problem of finding an equilibrium of a map within a convex set.

    For a map F and a convex set C, the problem is to

    .. math::

        \text{find } x \in C \text{ with } \langle F(x), z - x \rangle \ge 0 \text{ for every } z \in C.

    If F is the gradient of a convex function, such an x minimises that function over C. But F need not be a
    gradient, so the form also covers Nash equilibria and traffic flows.

    Parameters
    ----------
    F : Operator, callable or matrix
        The map, which must be single-valued.
    *constraints : Operator or pyproximal object
        The sets, such as a `Box`, whose intersection is C. A penalty in their place makes the inequality a
        mixed one.
    **constants
        What is known of F, as `Map` takes it for a function and `Affine` for a matrix: for instance
        `lipschitz=4, rho=0`.

    Returns
    -------
    MonotoneInclusion
        The problem. Its method `split(result)` gives x and F(x).

    See Also
    --------
    complementarity : The case in which C is the set x ≥ 0.

    References
    ----------
    - Facchinei and Pang (2003). Finite-Dimensional Variational Inequalities and Complementarity Problems.
      Springer.

    Examples
    --------
    Two firms make quantities x₁ and x₂ at no cost, and sell at the price 12 − x₁ − x₂. F holds minus the
    marginal profit of each. The first can make at most 2, and the best reply to that is 5.

    >>> import splitting as sp
    >>> F = sp.Affine([[2, 1], [1, 2]], [-12, -12])
    >>> problem = sp.variational_inequality(F, sp.Box(0, [2, 10]))
    >>> x, _ = problem.split(sp.solve(problem))
    >>> x.round(4)
    array([2., 5.])
    """
    field = _field(F, None, constants)
    terms = [_term(c, "A constraint") for c in constraints]
    return Form(*terms, field, parts=partial(_point_and_value, field))


def _point_and_value(field: Operator, x: Array) -> tuple[Array, Array]:
    return x, field(x)


def complementarity(F: Any, q: ArrayLike | None = None, **constants: Any) -> Form:
    r"""State the problem of making x and F(x) nonnegative, with one of them zero in each coordinate.

    .. math::

        x \ge 0, \qquad F(x) \ge 0, \qquad \langle x, F(x) \rangle = 0.

    Markets have this form: either a good's price is zero, or its excess supply is. So do contact and obstacle
    problems.

    Parameters
    ----------
    F : Operator, callable or matrix
        The map. A matrix M stands for F(x) = Mx + q.
    q : array_like, optional
        The offset, which goes only with a matrix. By default it is zero.
    **constants
        What is known of F, as `Map` takes it for a function and `Affine` for a matrix.

    Returns
    -------
    MonotoneInclusion
        The problem. Its method `split(result)` gives x and F(x).

    See Also
    --------
    variational_inequality : The same over any convex set.

    References
    ----------
    - Facchinei and Pang (2003). Finite-Dimensional Variational Inequalities and Complementarity Problems.
      Springer.

    Examples
    --------
    >>> import splitting as sp
    >>> problem = sp.complementarity([[2, 1], [-1, 2]], [-2, 3])
    >>> x, slack = problem.split(sp.solve(problem))
    >>> print(abs(x).round(4), abs(slack).round(4))
    [1. 0.] [0. 2.]
    """
    return variational_inequality(_field(F, q, constants), Box(0.0, np.inf))


def saddle_point(
    K: Any, f: Any = None, g: Any = None, *, sizes: Sequence[int | Shape] | None = None, **constants: Any
) -> Form:
    r"""State a zero-sum game, in which x minimises what y maximises.

    .. math::

        \min_x \max_y \; f(x) + \langle Kx, y \rangle - g(y).

    The functions f and g are convex, and may be constraints. A smooth coupling Φ(x, y), convex in x and
    concave in y, may take the place of ⟨Kx, y⟩.

    Parameters
    ----------
    K : matrix or callable
        The matrix; or, for a coupling that is not bilinear, a function (x, y) ↦ (∇ₓΦ, ∇ᵧΦ).
    f, g : Operator, pyproximal object or list of them, optional
        The subdifferentials ∂f and ∂g. One that is left out is zero.
    sizes : pair of int or of tuple, optional
        The lengths or shapes of x and y. They are needed if K is a function.
    **constants
        What is known of the map (x, y) ↦ (∇ₓΦ, −∇ᵧΦ), as `Map` takes it for a function and `Affine` for a
        matrix.

    Returns
    -------
    MonotoneInclusion
        The problem, whose unknown is x followed by y. Its method `split(result)` gives x and y.

    Examples
    --------
    Two players each choose probabilities for two moves. At the equilibrium each leaves the other indifferent:
    2x₁ − x₂ = −x₁ + x₂, and the same for y.

    >>> import pyproximal
    >>> import splitting as sp
    >>> simplex = pyproximal.Simplex(2, 1)
    >>> game = sp.saddle_point([[2, -1], [-1, 1]], simplex, simplex)
    >>> x, y = game.split(sp.solve(game))
    >>> print(x.round(4), y.round(4))
    [0.4 0.6] [0.4 0.6]
    """
    coupling: Operator
    if _is_function(K):
        if sizes is None:
            raise ValueError("sizes must be given when K is a function.")
        whole = Block([ZERO, ZERO], sizes)
        coupling = Map(_SaddleGradients(K, whole), **constants)
    else:
        matrix = as_linear_map(K, "K")
        coupling = Affine(Skew(matrix), **constants)
        rows, columns = matrix.shape
        if sizes is None:
            sizes = (columns, rows)
        if [np.prod(size) for size in sizes] != [columns, rows]:
            raise ValueError(f"sizes is {sizes}, but K is {matrix}.")
        whole = Block([ZERO, ZERO], sizes)
    terms = _side_by_side(_terms(f, "f"), _terms(g, "g"), whole)
    if not terms and coupling.shape is None:
        terms = [whole]  # a zero term that tells the size of x
    return Form(*terms, coupling, parts=whole.split)


class _SaddleGradients:
    """(x, y) ↦ (∇ₓΦ, −∇ᵧΦ), on the concatenation of x and y."""

    def __init__(self, gradients: Callable[..., Any], whole: Block) -> None:
        self._gradients = gradients
        self._whole = whole
        self.__name__ = "gradients"

    def __call__(self, z: Array) -> Array:
        along_x, along_y = self._gradients(*self._whole.split(z))
        return np.concatenate([along_x, np.negative(along_y)], axis=None)


def _side_by_side(fs: list[Operator], gs: list[Operator], whole: Block) -> list[Operator]:
    """Terms of x and terms of y, as terms of (x, y)."""
    terms = [_on_piece(op, whole, i) for i, ops in enumerate((fs, gs)) for op in ops if _is_dual(op)]
    # A block has a resolvent, or can be evaluated, only if both of its parts can.
    for resolvent in (True, False):
        alike = ([op for op in ops if op.has_resolvent == resolvent and not _is_dual(op)] for ops in (fs, gs))
        terms += [whole.with_parts(pair) for pair in zip_longest(*alike, fillvalue=ZERO)]
    return terms


def _is_dual(op: Operator) -> bool:
    if op.inequalities() is not None:
        return True
    return op.composition() is not None and not (op.has_resolvent or op.is_single_valued)


def _on_piece(op: Operator, whole: Block, i: int) -> Operator:
    """A term of one piece as a term of the whole vector, still composed, so that it can take a dual variable."""
    pieces = Layout(whole.block_shapes).slices
    start, stop = pieces[i].start, pieces[i].stop
    return op.compose(Selection(stop - start, pieces[-1].stop, start))


def _is_function(value: Any) -> bool:
    return callable(value) and not hasattr(value, "matvec")


def _field(F: Any, q: ArrayLike | None, constants: dict[str, Any]) -> Operator:
    if not _is_function(F):
        return Affine(F, q, **constants)
    if q is not None or (isinstance(F, Operator) and constants):
        raise TypeError("q goes only with a matrix, and constants only with a matrix or a function.")
    if not isinstance(F, Operator):
        return Map(F, **constants)
    if not F.is_single_valued:
        raise TypeError(f"F must be single-valued, and {F!r} is not. F comes first, then the constraints.")
    return F


def _term(value: Any, name: str) -> Operator:
    if hasattr(value, "prox") and not isinstance(value, Operator):
        return Subdifferential(value)
    return require_operator(value, name)


def _terms(values: Any, name: str) -> list[Operator]:
    if not isinstance(values, list | tuple):
        values = [values]
    return [_term(value, name) for value in values if value is not None]
