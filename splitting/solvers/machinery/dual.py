"""A term as a solver with dual variables sees it."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array, inverses, norm, reciprocal
from ...operators.base import Operator
from ...operators.kinks import Kink, interval
from ...operators.linear import LinearMap
from ...operators.linear.magnitudes import magnitudes
from ...operators.structure import Composition
from .iterate import Pair


class Dual:
    r"""A term split into an operator and a matrix, as a solver with dual variables sees it.

    .. math::

        T(x) = K^\top G(Kx).

    A `Solver` gets one for each term in a role of kind "duals". It can then take the resolvent of G and
    multiply by K, where T itself has no resolvent.

    Parameters
    ----------
    term : Operator
        The term T.
    split : bool, default True
        Whether to take a composition apart. If not, G is the whole term.

    Attributes
    ----------
    term : Operator
        The whole operator.
    G : Operator
        An operator with a resolvent. For a term that is not composed, it is the term.
    K : matrix or None
        The linear map, or None for the identity. Use it through `image` and `pull_back`.
    inequalities : object or None
        Set for a `Constraint`, which only the library's own solvers are given. Then `image` is g(x), `pull_back`
        is g′(x)ᵀy, K is None, and G is the term, with no resolvent.

    Examples
    --------
    >>> import numpy as np
    >>> import splitting as sp
    >>> dual = sp.Dual(sp.L1(2).compose([[-1, 1, 0], [0, -1, 1]]))
    >>> x = np.array([1.0, 3.0, 6.0])
    >>> print(dual.G, dual.image(x), dual.pull_back(np.array([1.0, 3.0]), x))
    L1(2) [2. 3.] [-1. -2.  3.]
    """

    def __init__(self, term: Operator, *, split: bool = True) -> None:
        self.term = term
        self.G = term
        self.K: LinearMap | None = None
        self._composition: Composition[Operator] | None = None
        self.inequalities = term.inequalities()
        composition = term.composition()
        # A composition that was folded into one matrix is left whole.
        if split and composition is not None and composition.G.has_resolvent and term.affine_form() is None:
            self.G = composition.G
            self.K = composition.K
            self._composition = composition

    @property
    def norm(self) -> float:
        """An upper bound on ‖K‖. It is never zero, so that a step can be divided by it."""
        if self.K is None or self.K.norm == 0:
            return 1.0
        return self.K.norm

    def image(self, x: Array) -> Array:
        """Multiply by K.

        Parameters
        ----------
        x : ndarray
            A point of the problem.

        Returns
        -------
        ndarray
            Kx. Where K is the identity, it is x itself rather than a copy.
        """
        if self.inequalities is not None:
            return self.inequalities.value(x).astype(x.dtype, copy=False)
        if self._composition is None:
            return x
        return self._composition.image(x)

    def pull_back(self, y: Array, x: Array) -> Array:
        """Multiply by the transpose of K.

        Parameters
        ----------
        y : ndarray
            A dual variable, like Kx.
        x : ndarray
            A point of the problem, which gives the shape.

        Returns
        -------
        ndarray
            Kᵀy, in the shape of x.
        """
        if self.inequalities is not None:
            return self.inequalities.pull_back(y, x).astype(x.dtype, copy=False)
        if self._composition is None:
            return y
        return self._composition.pull_back(y, x)

    def pair(self, point: Array, value: Array, x: Array, image: Array | None = None) -> Pair:
        """Return the evidence that value ∈ G(point), for the `terms` of an `Iterate`.

        Parameters
        ----------
        point : ndarray
            A point of G, which should approach Kx.
        value : ndarray
            An element of G at that point.
        x : ndarray
            The iterate's x.
        image : ndarray, optional
            Kx, if you have it, which saves a product.

        Returns
        -------
        Pair
            The pair, with Kx and Kᵀ·value if the term is composed.
        """
        if self.is_plain:
            return Pair(point, value)
        if image is None:
            image = self.image(x)
        return Pair(point, value, image, self.pull_back(value, x))

    # For the stopping rule and the scaling.

    @property
    def is_plain(self) -> bool:
        # Whether G acts on x itself, so that its multiplier is an element of the term.
        return self.K is None and self.inequalities is None

    @cached_property
    def kinks(self) -> list[Kink] | None:
        return self.G.kinks()

    def nearest_element(self, point: Array, wanted: Array) -> Array:
        # The element of G at the point that is nearest to `wanted`; infinite outside a separable G's domain.
        if self.kinks is None or point.dtype.kind == "c":
            return self._nearest_by_resolvent(point, wanted)
        # Rounded as the point is, so that one in single precision can sit exactly on a kink.
        kinks = [kink._replace(location=np.asarray(kink.location, point.dtype)) for kink in self.kinks]
        element = np.clip(wanted.reshape(-1), *interval(kinks, point.reshape(-1)))
        return element.astype(wanted.dtype, copy=False).reshape(wanted.shape)

    def _nearest_by_resolvent(self, point: Array, wanted: Array) -> Array:
        # At a step that moves the point by a little of its length, rounding is small, and curvature nearly so.
        share = float(np.finfo(point.dtype).eps) ** (1 / 3)
        step = share * (norm(point) or 1.0) / (norm(wanted) or 1.0)
        steps: Any = step
        if self.G.is_separable:
            own_steps = share * np.abs(point) * inverses(np.abs(wanted))
            steps = np.where(own_steps > 0, own_steps, step)
        steps = np.minimum(steps, 0.5 * reciprocal(self.G.weak_monotonicity))
        return wanted + (point - self.G.resolvent(point + steps * wanted, steps)) / steps

    def image_sizes(self, sizes: Array) -> Array:
        # |K|·sizes.
        if self.K is None:
            return sizes
        return magnitudes(self.K, sizes.reshape(-1)).reshape(self.G.shape or -1)

    def pulled_back_sizes(self, sizes: Array, x: Array) -> Array:
        # |K|ᵀ·sizes, in the shape of x.
        if self.K is None:
            return sizes.reshape(x.shape)
        return magnitudes(self.K, sizes.reshape(-1), adjoint=True).reshape(x.shape)


def as_dual(member: Operator | Dual) -> Dual:
    """A member of any role as a `Dual`. An operator in another role is used whole, so its K is the identity."""
    if isinstance(member, Dual):
        return member
    return Dual(member, split=False)
