"""The normal form of a separable term plus a piecewise affine one, read off an operator expression."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Coefficient
from .affine import Affine, Scalar, pull_back
from .algebra import Scaled, Sum
from .base import Operator
from .linear import Combination, Gram, LinearMap, Product
from .penalties import MC
from .separable import Separable
from .transforms import Composed, Yosida


class Hinge(NamedTuple):
    """x ↦ gain·Kᵀclip(Kx, lower, upper); K = None is the identity."""

    gain: float
    K: LinearMap | None
    lower: Coefficient
    upper: Coefficient


class Piecewise(NamedTuple):
    """The sum of `separable`, x ↦ (shift·Id + Σ aᵢMᵢ)x + offset, and the hinges, all on flat vectors."""

    separable: tuple[Separable, ...] = ()
    shift: float = 0.0
    matrices: tuple[tuple[float, LinearMap], ...] = ()
    hinges: tuple[Hinge, ...] = ()
    offset: Coefficient = 0.0

    @property
    def maps(self) -> list[LinearMap]:
        return [M for _, M in self.matrices] + [hinge.K for hinge in self.hinges if hinge.K is not None]


def piecewise(*ops: Operator) -> Piecewise | None:
    """The normal form of the sum, if it has one with real entries that can be read."""
    forms = [form for op in ops if (form := _form(op)) is not None]
    if len(forms) < len(ops):
        return None
    total = Piecewise(
        tuple(term for form in forms for term in form.separable),
        sum(form.shift for form in forms),
        tuple(entry for form in forms for entry in form.matrices),
        tuple(hinge for form in forms for hinge in form.hinges),
        sum(form.offset for form in forms),
    )
    return None if any(M.storage == "free" or M.dtype.kind == "c" for M in total.maps) else total


def _form(op: Operator) -> Piecewise | None:
    match op:
        case Separable():
            return Piecewise(separable=(op,))
        case Scalar():
            return Piecewise(shift=op._a, offset=_flat(op._c))
        case Affine():
            M = Combination([(1.0, op._M)])
            return Piecewise(shift=M.shift, matrices=tuple(M.parts), offset=op._c)
        case Sum():
            return piecewise(*op._parts)
        case Scaled() if (form := _form(op._op)) is not None and (op._a > 0 or not form.separable):
            return _scaled(form, op._a)
        case Composed() if (form := _form(op._op)) is not None and not form.separable:
            return _composed(form, op._K)
        case Yosida() if isinstance(inner := op._op, Separable):
            gain, radius = 1 / op._tau, op._tau * _flat(inner._weight)
            if not inner._bounded:
                return Piecewise(hinges=(Hinge(gain, None, -radius, radius),))
            if not inner._weighted:
                return Piecewise(
                    shift=gain, hinges=(Hinge(-gain, None, _flat(inner._lower), _flat(inner._upper)),)
                )
        case MC() if np.ndim(op._weight) == 0:
            concave = Hinge(-op._pole, None, -op._tau, op._tau)
            return Piecewise(separable=(Separable(op._weight, -math.inf, math.inf),), hinges=(concave,))
    return None


def _scaled(form: Piecewise, a: float) -> Piecewise:
    return Piecewise(
        tuple(Separable(a * term._weight, term._lower, term._upper) for term in form.separable),
        a * form.shift,
        tuple((a * b, M) for b, M in form.matrices),
        tuple(hinge._replace(gain=a * hinge.gain) for hinge in form.hinges),
        a * form.offset,
    )


def _flat(values: Coefficient) -> Coefficient:
    return values.reshape(-1) if isinstance(values, np.ndarray) else values


def _composed(form: Piecewise, K: LinearMap) -> Piecewise:
    matrices: list[tuple[float, LinearMap]] = [
        (a, Product(K.adjoint, Product(M, K))) for a, M in form.matrices
    ]
    if form.shift:
        matrices.append((form.shift, Gram(K)))
    hinges = tuple(hinge._replace(K=K if hinge.K is None else Product(hinge.K, K)) for hinge in form.hinges)
    return Piecewise(matrices=tuple(matrices), hinges=hinges, offset=pull_back(form.offset, K))
