"""The group lasso's penalty."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Shape
from .arguments import validated
from .base import Operator
from .immutable import Immutable
from .kinks import flat
from .piecewise import Groups, L1OnBox, PiecewiseAffine, lone_penalty
from .rows import Norms, RowBlock
from .separable import L1AndBox, checked_weight, describe

# Squares between these are safe to add; beyond them, each group is first divided by its largest entry.
_SAFE_SQUARES = (1e-280, 1e280)


class GroupsAndL1(Immutable):
    """∂Σ weight_g·‖x_g‖₂, plus an ℓ1 norm on a cone. Its resolvent is that of the latter, then that of the former."""

    rho = 0.0
    is_subdifferential = True

    def __init__(self, groups: Groups, shape: Shape, entrywise: Operator | None = None) -> None:
        super().__init__(shape=shape)
        self._groups = groups
        self._entrywise = entrywise

    def __repr__(self) -> str:
        weights = self._groups.weights
        weight: Any = weights
        if (weights == weights[0]).all():
            weight = float(weights[0])
        text = f"GroupL1({describe(weight)}, {len(weights)} groups)"
        if self._entrywise is None:
            return text
        return f"({text} + {self._entrywise!r})"

    @validated
    def resolvent(self, x: Array, step: Any) -> Array:
        if self._entrywise is not None:
            x = self._entrywise.resolvent(x, step)
        labels, weights = self._groups
        lengths = _lengths(np.abs(x).reshape(-1), labels)[labels]
        kept = np.maximum(lengths - flat(step) * weights[labels], 0.0)
        factors = kept / np.where(lengths > 0, lengths, 1.0)
        return x * factors.astype(x.real.dtype).reshape(x.shape)

    def block_labels(self) -> Array:
        return self._groups.labels

    def row_blocks(self, size: int) -> list[RowBlock]:
        labels, weights = self._groups
        members = np.argsort(labels, kind="stable")
        sizes = np.bincount(labels)
        firsts = np.cumsum(sizes) - sizes
        blocks = [] if self._entrywise is None else self._entrywise.row_blocks(size)
        for width in np.unique(sizes[weights > 0]):
            alike = (sizes == width) & (weights > 0)
            blocks.append(Norms(picks=members[firsts[alike, None] + np.arange(width)], weight=weights[alike]))
        return blocks

    def _penalty(self) -> L1OnBox:
        if self._entrywise is None:
            return L1OnBox(0.0)
        return lone_penalty(self._entrywise) or L1OnBox(0.0)

    def piecewise_affine(self) -> PiecewiseAffine:
        return PiecewiseAffine(penalties=(self._penalty()._replace(groups=self._groups),))

    def scaled(self, factor: float) -> Operator | None:
        if factor < 0 or self.shape is None:
            return None
        entrywise = self._entrywise
        if entrywise is not None:
            entrywise = factor * entrywise
        return GroupsAndL1(self._groups.scaled(factor), self.shape, entrywise)

    def merged(self, other: Operator) -> Operator | None:
        if other.is_single_valued or not other.is_separable or self.shape is None:
            return None
        penalty = lone_penalty(other)
        if penalty is None or not penalty.is_on_cone:
            return None
        entrywise = L1AndBox(penalty.weight, penalty.lower, penalty.upper)
        if self._entrywise is None:
            return GroupsAndL1(self._groups, self.shape, entrywise)
        return GroupsAndL1(self._groups, self.shape, self._entrywise + entrywise)

    @property
    def needs_real(self) -> bool:
        return self._penalty().is_bounded


class GroupL1(GroupsAndL1):
    r"""The penalty of the group lasso, which sets whole groups of coordinates to zero.

    The operator is the subdifferential of a weighted sum of the groups' Euclidean lengths:

    .. math::

        f(x) = \sum_{G} w_G \|x_G\|_2.

    Its resolvent shortens each group by the step times its weight, or sets it to zero if it is shorter than
    that.

    Parameters
    ----------
    weight : float, array_like, dict or pandas.Series
        The nonnegative w: one for all groups; or one for each, in the sorted order of the labels. A dictionary
        or a Series is matched by label. But a Series with the default index 0, 1, …, or with none of the
        labels, is read in order, as an array is.
    groups : array_like
        A label for each coordinate, in the shape of x. Labels are all numbers or all text. Groups need be
        neither equal nor contiguous.

    See Also
    --------
    L1 : The case of one coordinate in each group.

    References
    ----------
    - Yuan and Lin (2006). Model selection and estimation in regression with grouped variables. Journal of the
      Royal Statistical Society, Series B 68.

    Examples
    --------
    The first group has length 5, and is shortened to 4. The second is shorter than 1, and vanishes.

    >>> import splitting as sp
    >>> penalty = sp.GroupL1(1, groups=["a", "a", "b", "b"])
    >>> penalty.resolvent([3, 4, 0.3, 0.4], step=1).round(4)
    array([2.4, 3.2, 0. , 0. ])
    """

    def __init__(self, weight: ArrayLike | Mapping[Any, float], groups: ArrayLike) -> None:
        given = _checked_groups(groups)
        names, labels = np.unique(given.reshape(-1), return_inverse=True)
        weights = checked_weight(_in_order_of(names, weight))
        if np.shape(weights) not in ((), names.shape):
            raise ValueError(
                f"weight has shape {np.shape(weights)}, but there are {len(names)} groups: give one, or one for each."
            )
        super().__init__(Groups(labels, np.full(len(names), weights, dtype=float)), given.shape)


def _in_order_of(names: Array, weight: Any) -> Any:
    """The weights of the groups with these names, if the weights have labels; otherwise as they were given."""
    if isinstance(weight, Mapping):
        missing = [name for name in names.tolist() if name not in weight]
        if missing:
            raise ValueError(f"weight has no entry for the group {missing[0]!r}.")
        return [weight[name] for name in names.tolist()]

    pandas = sys.modules.get("pandas")  # there is no Series unless it is loaded
    if pandas is None or not isinstance(weight, pandas.Series):
        return weight
    if weight.index.tolist() == list(range(len(names))) or not weight.index.isin(names).any():
        return weight  # its index is no list of these groups
    advice = "A Series is matched by label; to match by position, pass weight.to_numpy()."
    if not weight.index.is_unique:
        raise ValueError(f"weight has a label more than once. {advice}")
    positions = weight.index.get_indexer(names)
    missing = names[positions < 0].tolist()
    if missing:
        raise ValueError(f"weight has no entry for the group {missing[0]!r}. {advice}")
    return weight.iloc[positions]


def _checked_groups(groups: Any) -> Array:
    advice = "groups must give a label for each coordinate, such as [0, 0, 1, 2, 2]"
    if isinstance(groups, list | tuple) and any(
        isinstance(entry, list | tuple | range | set) for entry in groups[:1]
    ):
        raise ValueError(
            f"{advice}, not a list of members for each group. For an x of 2 or more axes, pass an array."
        )
    try:
        labels = np.asarray(groups)
        np.sort(labels, axis=None)
    except (TypeError, ValueError):
        raise ValueError(f"{advice}, all numbers or all text.") from None
    if labels.ndim == 0 or labels.size == 0:
        raise ValueError(f"{advice}, not {groups!r:.60}.")
    if np.any(labels != labels):
        raise ValueError(f"{advice}, but it contains NaN.")
    return labels


def _lengths(sizes: Array, labels: Array) -> Array:
    """The Euclidean length of each group."""
    sizes = sizes.astype(float, copy=False)
    least, most = _SAFE_SQUARES
    if sizes.max() < most**0.5 and not np.any((sizes > 0) & (sizes < least**0.5)):
        return np.sqrt(np.bincount(labels, sizes * sizes))
    largest = np.zeros(labels.max() + 1)
    np.maximum.at(largest, labels, sizes)
    shares = sizes / np.where(largest > 0, largest, 1.0)[labels]
    return largest * np.sqrt(np.bincount(labels, shares * shares))
