"""The problem: find x with 0 ∈ T₁x + T₂x + …"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, as_floats, number, require_finite
from .conditions import Claim, Condition
from .operators.arguments import all_yield_precision, common_dtype, common_shape
from .operators.base import Operator, require_operator
from .operators.real import restricted


class MonotoneInclusion:
    r"""The problem of finding a point at which a sum of operators is zero.

    Every problem is stated in this form, and then passed to `solve`:

    .. math::

        \text{find } x \text{ with } 0 \in T_1(x) + T_2(x) + \dots + T_n(x).

    The sign is ∈ rather than = because a term may have a whole set of values at a point, as the slope of the
    absolute value has at zero. To minimise a sum of convex functions, give the gradient or the
    subdifferential of each. A game or an equilibrium has terms that are the gradient of nothing.

    Parameters
    ----------
    *terms : Operator
        The operators, at least one. A solver may add some together, but never takes one apart.
    conditions : iterable of Condition or callable, default ()
        Further conditions for the report. Each is a `Condition`, or a function that takes the solver, with
        its step filled in, and returns one. A function may instead return a function of no arguments, to put
        off a costly verdict until the report is read.
    weak_minty : float, optional
        A κ, if one is known, with :math:`\langle v, x - x^* \rangle \ge \kappa \|v\|^2` for some solution
        :math:`x^*` and every v in the sum at x. It lets `ExtragradientPlus` cover a nonmonotone problem.
    real : bool, default False
        Look for a real x, with each complex term T restricted to x ↦ Re T(x). That happens anyway if some
        term, such as a bounded `Box`, needs a real x.

    Attributes
    ----------
    terms : tuple of Operator
        The terms in the order given, restricted to a real x where that applies.
    shape : tuple of int or None
        The shape of x, if some term knows it. Otherwise `solve` needs `x0`.

    Raises
    ------
    TypeError
        If a term is not an operator. Wrap a function in `Map`, and a matrix in `Affine`.
    ValueError
        If there is no term, or the shapes of the terms do not match.

    See Also
    --------
    solve : Find a solution.
    check : Say whether a convergence theorem covers the problem.

    References
    ----------
    - Bauschke and Combettes (2017). Convex Analysis and Monotone Operator Theory in Hilbert Spaces, second
      edition. Springer.

    Examples
    --------
    Minimise ½‖x − (3, 0.5)‖² + ‖x‖₁. The penalty moves each coordinate toward zero by 1, but not past it.

    >>> import numpy as np
    >>> import splitting as sp
    >>> problem = sp.MonotoneInclusion(sp.LeastSquares(np.eye(2), [3, 0.5]), sp.L1(1))
    >>> sp.solve(problem).x.round(4)
    array([2., 0.])
    """

    def __init__(
        self,
        *terms: Operator,
        conditions: Iterable[Condition | Callable[[Any], Claim]] = (),
        weak_minty: float | None = None,
        real: bool = False,
    ) -> None:
        if not terms:
            raise ValueError("An inclusion needs at least one term.")
        self.terms = tuple(require_operator(term, f"Term {i}") for i, term in enumerate(terms, 1))
        self.conditions = tuple(conditions)
        if not all(isinstance(c, Condition) or callable(c) for c in self.conditions):
            raise TypeError("conditions must hold Condition objects, or functions that return them.")
        if weak_minty is not None:
            weak_minty = number(weak_minty, "weak_minty")
        self.weak_minty = weak_minty
        self.shape = common_shape({f"term {i}, {term!r},": term for i, term in enumerate(terms, 1)})
        is_mixed = any(term.is_complex for term in terms) and any(term.needs_real for term in terms)
        self._is_real = bool(real) or is_mixed
        if self._is_real:
            self.terms = tuple(map(restricted, terms))

    def __repr__(self) -> str:
        return f"MonotoneInclusion({', '.join(map(repr, self.terms))})"

    def starting_point(self, x0: ArrayLike | None = None) -> Array:
        """Return a new array to start from, of the type that the data and `x0` call for.

        Parameters
        ----------
        x0 : array_like, optional
            The start. By default it is zero.

        Returns
        -------
        ndarray
            A copy of `x0`, or zeros in the shape of the problem.

        Raises
        ------
        ValueError
            If `x0` does not suit the problem, or if it is missing and no term knows the size of x.
        """
        if x0 is None:
            if self.shape is None:
                raise ValueError("No term knows the size of x, so x0 must be given.")
            dtype = common_dtype(self.terms)
            if all_yield_precision(self.terms):
                dtype = np.result_type(dtype, float)
            return np.zeros(self.shape, dtype)
        x = np.atleast_1d(as_floats(x0, "x0"))
        require_finite(x, "x0")
        if x.size == 0:
            raise ValueError("x0 is empty.")
        if self._is_real and x.dtype.kind == "c":
            raise ValueError("x0 is complex, but this problem needs a real x. Pass x0.real.")
        # A flat x0 suits any shape of its size, and a flat problem any x0 of its size.
        common_shape({"x0": x, "the problem": self})
        return x.astype(common_dtype([x, *self.terms]), order="C")
