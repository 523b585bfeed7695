"""Affine operators. Their sums, multiples and compositions stay affine, and so keep exact constants."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Coefficient, Shape, frozen, like, reciprocal
from ..linalg.matrices import to_dense
from .arguments import common_shape, validated
from .base import Operator
from .constants import best_cocoercivity, declared, total_rho
from .immutable import Immutable
from .kinks import Kink, flat
from .linear import Combination, Gram, LinearMap, Product, as_linear_map
from .linear.base import widened
from .linear.columns import EachColumn
from .linear.entries import explicit
from .linear.magnitudes import magnitudes
from .linear.real import real_part, stacked
from .linear.recall import recalled
from .linear.rescaling import diagonal, rescaled
from .linear.spectrum import exact_cocoercivity
from .observations import checked_weights
from .piecewise import PiecewiseAffine, pull_back
from .structure import AffineForm, Composition, Minorant


class Scalar(Immutable):
    """x ↦ slope·x + offset, in any dimension."""

    is_subdifferential = True
    is_separable = True

    def __init__(self, slope: float, offset: Coefficient = 0.0) -> None:
        super().__init__(data=[offset], shape=getattr(offset, "shape", None))
        self._slope = slope
        self._offset = offset

    def __repr__(self) -> str:
        if self._slope == 0:
            return self._repr_of_constant()
        linear = "Identity()"
        if self._slope != 1:
            linear = f"{self._slope:g}·{linear}"
        if np.any(self._offset):
            return f"{linear} + c"
        return linear

    def _repr_of_constant(self) -> str:
        if not np.any(self._offset):
            return "0"
        if np.ndim(self._offset):
            return "Constant(…)"
        return f"Constant({self._offset:g})"

    def evaluate(self, x: Array) -> Array:
        return self._slope * x + like(self._offset, x)

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        point = x - step * like(self._offset, x)
        point *= 1 / (1 + step * self._slope)
        return point

    @cached_property
    def lipschitz(self) -> float:
        return abs(self._slope)

    @cached_property
    def rho(self) -> float:
        return self._slope

    def kinks(self) -> list[Kink] | None:
        if self._slope < 0 or self.is_complex:
            return None
        offset = flat(self._offset)
        if isinstance(offset, np.ndarray):
            offset = widened(offset)
        if self._slope == 0:
            return [Kink(0.0, offset, offset)]
        return [Kink(-offset / self._slope, -math.inf, math.inf, 1 / self._slope)]

    def jacobian(self, x: Array) -> Any:
        return diagonal(np.full(x.size, self._slope)).entries

    def affine_form(self) -> AffineForm:
        return AffineForm(None, self._slope, flat(self._offset))

    def piecewise_affine(self) -> PiecewiseAffine:
        return PiecewiseAffine(shift=self._slope, offset=flat(self._offset))

    def scaled(self, factor: float) -> Operator:
        return Scalar(factor * self._slope, factor * self._offset)

    def composed(self, K: LinearMap) -> Operator:
        matrix = Combination([(self._slope, Gram(K))])
        return _Derived(matrix, pull_back(self._offset, K), composition=Composition(self, K))

    def merged(self, other: Operator) -> Operator | None:
        form = other.affine_form()
        if form is None or form.matrix is not None:
            return None
        offset = _in_shape(flat(self._offset) + form.offset, self.shape or other.shape)
        return Scalar(total_rho([self._slope, form.slope]), offset)

    def in_units(self, units: Array) -> Operator:
        offset = units * flat(self._offset)
        if self._slope != 0:
            return _Derived(Combination([(self._slope, Gram(diagonal(units)))]), offset)
        if np.any(self._offset):
            return Scalar(0.0, offset)
        return ZERO

    def translated(self, b: Coefficient) -> Operator:
        shape = getattr(b, "shape", self.shape)
        return Scalar(self._slope, _in_shape(flat(self._offset) - self._slope * flat(b), shape))

    def slopes(self, x: Array) -> Array:
        return np.full(x.shape, self._slope)

    def real_part(self) -> Operator:
        return Scalar(self._slope, _real(self._offset))

    @property
    def is_invertible(self) -> bool:
        return self._slope != 0

    def preimage(self, u: Array) -> Array:
        return (u - like(self._offset, u)) / self._slope

    def variation(self, x: Array, spread: Array) -> Array:
        return abs(self._slope) * spread

    @property
    def is_complex(self) -> bool:
        return bool(np.iscomplexobj(self._offset))


class Identity(Scalar):
    """The operator that returns x itself, which is the gradient of ½‖x‖².

    .. math::

        T(x) = x.

    It acts on an x of any shape. A multiple `a * Identity()` is a ridge penalty, and `Identity().shift(b)` is
    the gradient of ½‖x − b‖².

    Examples
    --------
    The point of the unit square that is nearest to (3, 0.5):

    >>> import splitting as sp
    >>> sp.solve(sp.MonotoneInclusion(sp.Identity().shift([3, 0.5]), sp.Box(0, 1))).x.round(4)
    array([1. , 0.5])
    """

    def __init__(self) -> None:
        super().__init__(1.0)


class Constant(Scalar):
    r"""The operator with the same value everywhere, which is the gradient of a linear cost.

    .. math::

        T(x) = c = \nabla \langle c, x \rangle.

    Parameters
    ----------
    c : float or array_like
        A number, or an entry for each coordinate. To maximise ⟨c, x⟩, pass −c.

    Examples
    --------
    Minimise 2x₁ − 3x₂ with both coordinates between 1 and 5.

    >>> import splitting as sp
    >>> sp.solve(sp.MonotoneInclusion(sp.Constant([2, -3]), sp.Box(1, 5))).x.round(4)
    array([1., 5.])
    """

    def __init__(self, c: ArrayLike) -> None:
        values: Any = frozen(c, "c")
        if values.size == 0:
            raise ValueError("c is empty.")
        if values.ndim == 0:
            values = values.item()
        super().__init__(0.0, values)


class _Zero(Scalar):
    """What fills an empty role. Solvers know it by identity, so it is pickled by name."""

    def __reduce__(self) -> str:
        return "ZERO"


ZERO: Operator = _Zero(0.0)


class Affine(Immutable):
    """The operator that multiplies by a square matrix and adds a vector.

    .. math::

        T(x) = Mx + c.

    For a symmetric M it is the gradient of ½⟨x, Mx⟩ + ⟨c, x⟩, but M need not be symmetric. It is monotone if
    M + Mᵀ is positive semidefinite. Its resolvent solves a linear system.

    Constants are computed from M at first use. Declared ones are trusted instead, which saves that work and
    can prove what an estimate cannot, such as the monotonicity of a large singular matrix.

    Parameters
    ----------
    M : matrix
        A square matrix: dense, scipy sparse, or a scipy or pylops linear operator.
    c : float or array_like, optional
        The offset. By default it is zero.
    lipschitz : float, optional
        An upper bound on the norm of M.
    rho : float, optional
        A lower bound on the eigenvalues of (M + Mᵀ)/2.
    cocoercivity : float, optional
        A β with ⟨Mx, x⟩ ≥ β‖Mx‖² for every x.

    See Also
    --------
    LeastSquares : The gradient of a squared error, for a matrix of any shape.

    Examples
    --------
    >>> import splitting as sp
    >>> T = sp.Affine([[3, 4], [-4, 3]], [-7, 1])
    >>> print(round(T.lipschitz, 4), round(T.rho, 4))
    5.0 3.0
    >>> sp.solve(sp.MonotoneInclusion(T)).x.round(4)
    array([1., 1.])
    """

    # The resolvent is a linear solve, which needs no ρ to be computed first.
    weak_monotonicity = 0.0

    def __init__(
        self,
        M: Any,
        c: ArrayLike | None = None,
        *,
        lipschitz: float | None = None,
        rho: float | None = None,
        cocoercivity: float | None = None,
    ) -> None:
        matrix = as_linear_map(M, "M")
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"M must be square, but it is {matrix}. For Mᵀ(Mx − y), use LeastSquares.")
        self._build(matrix, _checked_offset(c, matrix), lipschitz, rho, cocoercivity)

    def _build(
        self,
        M: LinearMap,
        offset: Coefficient,
        lipschitz: float | None = None,
        rho: float | None = None,
        cocoercivity: float | None = None,
        *,
        composition: Composition[Operator] | None = None,
        summands: Sequence[Operator] = (),
    ) -> None:
        """`composition` and `summands` record what was folded into M and c, whose own numbers round less."""
        data: list[Any] = [M, offset]
        if composition is not None:
            data = [M, composition.G, composition.K]
        elif summands:
            data = [M, *summands]
        shape = (M.shape[1],)
        if isinstance(offset, np.ndarray):
            shape = offset.shape
        super().__init__(data=data, shape=shape)
        self._M = M
        self._offset = flat(offset)
        self._composition = composition
        self._summands = list(summands)
        self._declared = declared(lipschitz, rho, cocoercivity)
        self._declares_norm = self._declared.lipschitz < math.inf
        self._declares_rho = rho is not None or self._declared.cocoercivity > 0
        # Declared constants follow the general rules of the algebra, since a closed form would lose them.
        self._is_declared = self._declares_norm or self._declares_rho

    def __repr__(self) -> str:
        return f"Affine({self._M})"

    def evaluate(self, x: Array) -> Array:
        if x.ndim == 1 and self._M.storage != "free":
            return self._M.matvec(x) + self._offset
        return self._like(x, self._M.matvec(x.reshape(-1)) + self._offset)

    @validated
    def resolvent(self, x: Array, step: float) -> Array:
        right = (x.reshape(-1) - step * self._offset).astype(np.result_type(x, self.dtype), copy=False)
        return self._like(x, self._M.solve(1.0, step, right))

    def _like(self, x: Array, values: Array) -> Array:
        return values.astype(np.result_type(x, self.dtype), copy=False).reshape(x.shape)

    @cached_property
    def lipschitz(self) -> float:
        if self._declares_norm:
            return self._declared.lipschitz
        return self._M.norm

    @cached_property
    def rho(self) -> float:
        if self._declares_rho:
            return self._declared.rho
        return max(self._M.extremes[0], self._declared.rho)

    @cached_property
    def cocoercivity(self) -> float:
        M = self._M
        beta = self._declared.cocoercivity
        if beta == 0 and M.is_gram:
            beta = reciprocal(self.lipschitz)
        elif self._is_exact and not M.is_symmetric and self.rho >= 0:
            beta = exact_cocoercivity(to_dense(M.assemble()), M.rounding * self.lipschitz)
        return best_cocoercivity(self, beta)

    @cached_property
    def is_subdifferential(self) -> bool:
        return self._M.is_symmetric

    @property
    def _is_exact(self) -> bool:
        return not self._is_declared and self._M.is_decomposable

    def jacobian(self, x: Array) -> Any:
        return explicit(self._M)

    def summands(self) -> list[Operator]:
        return self._summands or [self]

    def composition(self) -> Composition[Operator] | None:
        return self._composition

    def affine_form(self) -> AffineForm:
        return AffineForm(self._M, 0.0, self._offset, self._is_declared, self._is_exact)

    def piecewise_affine(self) -> PiecewiseAffine:
        M = Combination([(1.0, self._M)])
        return PiecewiseAffine(shift=M.shift, matrices=tuple(M.parts), offset=self._offset)

    def scaled(self, factor: float) -> Operator | None:
        if self._is_declared:
            return None
        composition = self._composition
        if composition is not None:
            composition = Composition(
                factor * composition.G, composition.K, is_implicit=composition.is_implicit
            )
        return _Derived(
            Combination([(factor, self._M)]),
            _in_shape(factor * self._offset, self.shape),
            composition=composition,
            summands=[factor * op for op in self._summands],
        )

    def composed(self, K: LinearMap) -> Operator | None:
        if self._is_declared:
            return None
        matrix: LinearMap
        if type(self._M) is Gram:
            matrix = Gram(Product(self._M.right, K))
        else:
            matrix = Product(K.adjoint, Product(self._M, K))
            if not matrix.is_decomposable or matrix.norm_is_estimated:
                return None
        return _Derived(matrix, pull_back(self._offset, K), composition=Composition(self, K))

    def merged(self, other: Operator) -> Operator | None:
        form = other.affine_form()
        if form is None or form.is_declared or self._is_declared:
            return None
        if form.matrix is None:
            matrix = Combination([(1.0, self._M)], form.slope)
        else:
            matrix = Combination([(1.0, self._M), (1.0, form.matrix)])
        shape = common_shape({"one term": self, "the other": other})
        offset = _in_shape(self._offset + form.offset, shape)
        return _Derived(matrix, offset, summands=[*self.summands(), *other.summands()])

    def in_units(self, units: Array) -> Operator:
        matrix = rescaled(self._M, units, units)
        if self._declares_rho and self.rho >= 0:
            # A declared monotonicity carries over, which an estimate might not show again.
            return _Derived(matrix, units * self._offset, rho=0.0)
        return _Derived(matrix, units * self._offset)

    def translated(self, b: Coefficient) -> Operator | None:
        if self._is_declared:
            return None
        shift = np.broadcast_to(np.ravel(b), self._M.shape[1]).copy()
        composition = self._composition
        if composition is not None:
            G = composition.G.shift(composition.K.matvec(shift))
            composition = Composition(G, composition.K, is_implicit=composition.is_implicit)
        offset = _in_shape(self._offset - self._M.matvec(shift), getattr(b, "shape", self.shape))
        return _Derived(
            self._M, offset, composition=composition, summands=[op.shift(b) for op in self._summands]
        )

    def real_part(self) -> Operator | None:
        # What was folded into the matrix is restricted piece by piece, so that it stays known.
        if self._summands:
            return self.algebra.add(*map(_real_part_of_affine, self._summands))
        if self._composition is not None:
            K = self._composition.K
            inner = self._composition.G.affine_form()
            if inner is not None and inner.matrix is None:
                offset = np.broadcast_to(np.ravel(inner.offset), K.shape[0]).astype(self.dtype)
                return Scalar(inner.slope, stacked_parts(offset)).composed(stacked(K))
        constants = self._declared._asdict()
        if not self._declares_rho:
            del constants["rho"]
        return Affine(real_part(self._M), _in_shape(_real(self._offset), self.shape), **constants)

    @property
    def is_invertible(self) -> bool:
        return not self._M.norm_is_estimated and self._M.gram_floor > 0

    def preimage(self, u: Array) -> Array:
        return self._like(u, self._M.solve(0.0, 1.0, u.reshape(-1) - self._offset))

    def minorant(self) -> Minorant:
        if self._declares_rho:
            return super().minorant()
        return Minorant([(1.0, self._M)], 0.0)

    def variation(self, x: Array, spread: Array) -> Array:
        return magnitudes(self._M, spread.reshape(-1)).reshape(x.shape)

    @cached_property
    def spectral_maps(self) -> tuple[LinearMap, ...]:
        if self._declares_norm and self._declares_rho:
            return ()
        return (self._M,)

    @property
    def has_iterative_resolvent(self) -> bool:
        return not self._M.solves_directly

    @property
    def is_complex(self) -> bool:
        return super().is_complex or bool(np.iscomplexobj(self._offset))


class LeastSquares(Affine):
    r"""The squared error of a linear model.

    The operator is the gradient of the loss, and is evaluated without forming XᵀX:

    .. math::

        f(x) = \tfrac12 \sum_i w_i (Xx - y)_i^2, \qquad T(x) = X^\top \operatorname{diag}(w) (Xx - y).

    The loss is a sum over the rows, not a mean.

    Parameters
    ----------
    X : matrix
        The features, with a row for each observation: dense, scipy sparse, or a scipy or pylops linear
        operator.
    y : array_like
        The targets, one for each row. If y has a column for each of several right-hand sides, so has x.
    weights : float or array_like, optional
        The nonnegative w, which multiply the rows' squares. By default they are 1.

    See Also
    --------
    Huber : A loss that outliers sway less.

    Examples
    --------
    Fit an intercept and a slope to three points on the line y = 1 + 2t.

    >>> import splitting as sp
    >>> X = [[1, 0], [1, 1], [1, 2]]
    >>> sp.solve(sp.MonotoneInclusion(sp.LeastSquares(X, [1, 3, 5]))).x.round(4)
    array([1., 2.])
    """

    def __init__(self, X: Any, y: ArrayLike, weights: ArrayLike | None = None) -> None:
        matrix = as_linear_map(X, "X")
        target = frozen(y, "y")
        rows, columns = matrix.shape
        has_several = target.ndim == 2 and len(target) == rows and target.shape[1] > 1
        if target.size != rows and not has_several:
            raise ValueError(f"y has {target.size} entries (shape {target.shape}), but X is {matrix}.")
        target = target.reshape(rows, -1)
        if weights is not None:
            roots = np.sqrt(np.broadcast_to(checked_weights(weights, target[:, 0]), rows))
            matrix = rescaled(matrix, roots, None)
            target = roots[:, None] * target
        shape: Shape = (columns,)
        if has_several:
            shape = (columns, target.shape[1])
            matrix = EachColumn(matrix, target.shape[1])
        self._X = matrix
        self._y = target.reshape(-1)
        gram = recalled("gram", matrix, lambda: Gram(matrix), lambda _: matrix.is_same)
        correlation = _correlation(matrix, self._y).reshape(shape)
        misfit: Operator = Scalar(1.0, -self._y)
        self._build(gram, -correlation, composition=Composition(misfit, matrix, is_implicit=True))

    def __repr__(self) -> str:
        return f"LeastSquares({self._X})"

    def evaluate(self, x: Array) -> Array:
        gradient = self._X.rmatvec(self._X.matvec(x.reshape(-1)) - self._y)
        if x.ndim == 1 and self._X.storage != "free":
            return gradient
        return self._like(x, gradient)

    def real_part(self) -> Operator:
        real = LeastSquares(stacked(self._X), stacked_parts(self._y))
        if real.shape == self.shape:
            return real
        return real + Constant(np.zeros(self.shape or (), np.float32))  # which keeps the shape of x


class _Derived(Affine):
    """A result of the algebra, whose matrix and offset need no checking."""

    def __init__(self, M: LinearMap, offset: Coefficient, **known: Any) -> None:
        self._build(M, offset, **known)


def _correlation(X: LinearMap, y: Array) -> Array:
    """Xᵀy in double precision, or its rounding would be all that a double-precision x could see."""
    target = widened(y).copy()

    def recognises(other: tuple[LinearMap, Array]) -> bool:
        other_X, other_y = other
        return X.is_same(other_X) and y.dtype == other_y.dtype and np.array_equal(target, other_y)

    if X.storage == "free":
        return X.rmatvec(target)  # nothing would show that such a map has changed
    return recalled("correlation", (X, y), lambda: X.rmatvec(target), lambda _: recognises)


def stacked_parts(z: Array) -> Array:
    """The real parts, followed by the imaginary ones."""
    return np.concatenate([z.real, z.imag], axis=None)


def _checked_offset(c: ArrayLike | None, M: LinearMap) -> Coefficient:
    if c is None:
        return 0.0
    offset = frozen(c, "c")
    if offset.ndim and offset.size != M.shape[0]:
        raise ValueError(f"c has {offset.size} entries (shape {offset.shape}), but M is {M}.")
    if offset.ndim:
        return offset
    if offset.dtype.kind == "c":
        return np.full(M.shape[0], offset)
    return float(offset)


def _in_shape(offset: Coefficient, shape: Shape | None) -> Coefficient:
    if isinstance(offset, np.ndarray):
        return offset.reshape(shape or -1)
    return offset


def _real(offset: Coefficient) -> Coefficient:
    if isinstance(offset, np.ndarray):
        return offset.real.copy()
    return offset.real


def _real_part_of_affine(op: Operator) -> Operator:
    real = op.real_part()
    if real is None or not op.is_complex:
        return op
    return real
