"""Safe bounds on the spectrum of a Hermitian map: exact up to rounding, or by Lanczos with a margin.

Rounding is judged row by row. Given the `scales` s of `equilibrate`, entry (i, j) is uncertain by
rounding·√(sᵢsⱼ). Dividing it by √(sᵢsⱼ) keeps the signs of the eigenvalues (Sylvester's law of inertia), so a
large entry cannot hide a negative eigenvalue that belongs to other rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._arrays import EPS, Array, inner, norm
from ..._probes import probe_generator
from ...linalg.shifted import has_little_fill, lu_without_pivoting

# The largest order at which a dense decomposition is used; beyond it, bounds are estimated.
DECOMPOSABLE = 2500
# The margin of a Lanczos bound on an eigenvalue, as a share of the width of the spectrum.
LANCZOS_MARGIN = 1e-3
# The chance, over the random start, that a Lanczos bound is on the wrong side.
_LANCZOS_RISK = 1e-8
# Each pass of equilibration halves the exponent of the imbalance, so these span all of floating point.
_RUIZ_PASSES = 12
# Scales within this factor of each other count as equal: it is small beside the allowance for rounding.
_EQUAL_SCALE_FACTOR = 4.0
# An eigenvalue this many times its error bound has enough digits, and is not computed again.
_RESOLVED_FACTOR = 1e4
# So many steps of power iteration find a norm closely enough for an allowance for rounding.
_POWER_STEPS = 3
# Up to about this order, a decomposition takes less time than cutting a block out of a sparse matrix.
_BATCH_ORDER = 64


def hermitian_part(matrix: Any) -> Any:
    """(M + Mᴴ)/2, dense or sparse."""
    return (matrix + matrix.conj().T) / 2


def equilibrate(sizes: Any) -> Array:
    """Scales s with sizes[i, j] ≤ √(sᵢsⱼ), nearly attained in each row, by Ruiz's iteration.

    For a positive semidefinite matrix they are about its diagonal. An empty row gets 1.
    """
    row_maxima = _row_maxima(sizes)
    scales = np.ones(sizes.shape[0])
    for _ in range(_RUIZ_PASSES):
        weights = scales**-0.5
        maxima = weights * row_maxima(weights)
        maxima[maxima == 0] = 1.0
        scales = np.maximum(scales * maxima, np.finfo(float).tiny)
        if np.abs(np.log(maxima)).max() <= math.log(_EQUAL_SCALE_FACTOR) / 2:
            break
    return scales


def _row_maxima(sizes: Any) -> Callable[[Array], Array]:
    """The function that takes weights w to the greatest of wⱼ·sizes[i, j] and wⱼ·sizes[j, i], for each i."""
    if isinstance(sizes, np.ndarray):
        symmetric = np.maximum(sizes, sizes.T)
        return lambda weights: (symmetric * weights).max(axis=1)
    rows, columns, values = triplets(sizes)

    def row_maxima(weights: Array) -> Array:
        maxima = np.zeros(len(weights))
        np.maximum.at(maxima, rows, values * weights[columns])
        np.maximum.at(maxima, columns, values * weights[rows])
        return maxima

    return row_maxima


def triplets(matrix: Any) -> tuple[Array, Array, Array]:
    """The rows, columns and values of the stored entries of a sparse matrix."""
    matrix = matrix.tocsc()
    columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    return matrix.indices, columns, matrix.data


def _equilibrated(matrix: Array, scales: Array) -> Array:
    """The matrix with entry (i, j) divided by √(sᵢsⱼ)."""
    weights = scales**-0.5
    return weights[:, None] * matrix * weights


def is_hermitian(matrix: Any, entry_sizes: Callable[[], Any], rounding: float) -> bool:
    """Whether M = Mᴴ, each entry to within the rounding of its own row and column."""
    defect = abs(matrix - matrix.conj().T)
    worst = defect.max()
    if worst == 0:
        return True
    sizes = entry_sizes()
    if not worst <= rounding * sizes.max():
        return False
    scales = equilibrate(sizes)
    if isinstance(defect, np.ndarray):
        return bool(_equilibrated(defect, scales).max() <= rounding)
    rows, columns, values = triplets(defect)
    roots = np.sqrt(scales)
    return bool((values <= rounding * roots[rows] * roots[columns]).all())


def eigenvalue_bounds(hermitian: Array, scale: float = 0.0) -> tuple[float, float]:
    """Bound the least and greatest eigenvalue, to within n·eps times the greater of the norm and `scale`."""
    if not np.isfinite(hermitian).all():
        return -math.inf, math.inf
    values = np.linalg.eigvalsh(hermitian)
    low = float(values[0])
    high = float(values[-1])
    margin = len(values) * EPS * max(scale, -low, high)
    return low - margin, high + margin


def exact_extremes(
    hermitian: Array, rounding: float, largest: float, scales: Callable[[], Array]
) -> tuple[float, float]:
    """Bound the least and greatest eigenvalue; one that the rounding of the entries can explain is zero.

    `largest` is the greatest of the scales. The others are asked for only if an eigenvalue is in doubt.
    """
    low, high = eigenvalue_bounds(hermitian, largest)
    if math.isinf(low):
        return low, high
    size = max(largest, -low, high)
    if not is_resolved(low, size, len(hermitian), rounding):
        low = _sharpened(low, size, hermitian, scales(), rounding)
    if not is_resolved(high, size, len(hermitian), rounding):
        high = -_sharpened(-high, size, -hermitian, scales(), rounding)
    return low, high


def is_resolved(eigenvalue: float, size: float, order: int, rounding: float) -> bool:
    """Whether an eigenvalue stands clear of the errors in a matrix whose norm is `size`."""
    return abs(eigenvalue) > size * (rounding + _RESOLVED_FACTOR * order * EPS)


def _sharpened(low: float, size: float, hermitian: Array, scales: Array, rounding: float) -> float:
    """Improve `low`, a bound on the least eigenvalue that is lost beside `size`."""
    order = len(hermitian)
    if scales.max() <= _EQUAL_SCALE_FACTOR * scales.min():
        # Equilibration has nothing to add, so the eigenvalue as computed, without its margin, decides.
        computed = low + order * EPS * size
        if abs(computed) <= rounding * size:
            return 0.0
        return low

    balanced = _equilibrated(hermitian, scales)
    noise = rounding * max(1.0, _norm_from_below(balanced))
    if _cholesky(balanced, noise) is None:
        # Indefinite beyond doubt. The eigenvalue is found from a shift that makes the matrix definite.
        shift = 2 * abs(low)
        shifted_low = _least_of_definite(hermitian + shift * np.eye(order), scales + shift)
        return max(low, shifted_low - shift)
    if _cholesky(balanced, -noise) is None:
        return 0.0  # semidefinite, and singular to within rounding
    return max(low, _least_of_definite(hermitian, scales))


def _norm_from_below(hermitian: Array) -> float:
    """Nearly the norm, by power iteration from the heaviest row."""
    heaviest = np.abs(hermitian).sum(axis=1).argmax()
    vector = hermitian[heaviest].conj()
    for _ in range(_POWER_STEPS):
        length = norm(vector)
        if length == 0:
            break
        vector = hermitian @ (vector / length)
    return norm(vector)


def _cholesky(hermitian: Array, shift: float) -> Array | None:
    """The Cholesky factor of the matrix plus shift·Id, or None if that is not positive definite."""
    shifted = hermitian.copy()
    shifted.flat[:: len(shifted) + 1] += shift  # the diagonal
    try:
        return np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return None


def _least_of_definite(hermitian: Array, scales: Array) -> float:
    """Bound the least eigenvalue of a positive definite matrix by the norm of its inverse.

    The inverse is found after equilibration, so its accuracy does not depend on the units of the rows.
    """
    from scipy.linalg import solve_triangular

    balanced = _equilibrated(hermitian, scales)
    margin = len(scales) * EPS * max(1.0, _norm_from_below(balanced))
    factor = _cholesky(balanced, -margin)
    if factor is None:
        return 0.0
    inverse_root = solve_triangular(factor, np.diag(scales**-0.5), lower=True)
    _, inverse_norm = eigenvalue_bounds(inverse_root.conj().T @ inverse_root)
    return 1 / inverse_norm


def sparse_extremes(hermitian: Any, scales: Array, rounding: float) -> tuple[float, float]:
    """The same bounds for a sparse matrix, from the diagonal blocks into which it can be permuted."""
    rows, columns, values = triplets(hermitian)
    if not np.isfinite(values).all():
        return -math.inf, math.inf
    is_coupled = np.zeros(len(scales), bool)
    is_off_diagonal = (rows != columns) & (values != 0)
    is_coupled[rows[is_off_diagonal]] = True

    # The diagonal entry of a row that meets no other is an eigenvalue.
    diagonal = hermitian.diagonal().real
    diagonal = np.where(np.abs(diagonal) <= rounding * scales, 0.0, diagonal)
    bounds: list[Any] = [diagonal[~is_coupled]]
    for index, block in _diagonal_blocks(hermitian, np.flatnonzero(is_coupled)):
        if len(index) <= DECOMPOSABLE:
            largest = float(scales[index].max())
            bounds.append(exact_extremes(block.toarray(), rounding, largest, partial(scales.take, index)))
        else:
            bounds.append(_large_sparse_extremes(block, scales[index], rounding))
    ends = np.concatenate(bounds)
    return float(ends.min()), float(ends.max())


def _diagonal_blocks(hermitian: Any, coupled: Array) -> Iterator[tuple[Array, Any]]:
    """The connected components among the `coupled` rows, small ones batched: each index and submatrix."""
    from scipy.sparse.csgraph import connected_components

    if not coupled.size:
        return
    ends = np.array([coupled.size])
    if coupled.size > 2 * _BATCH_ORDER:
        _, labels = connected_components(abs(hermitian), directed=False)
        labels = labels[coupled]
        coupled = coupled[np.argsort(labels, kind="stable")]
        _, component_sizes = np.unique(labels, return_counts=True)
        ends = np.cumsum(component_sizes)
    if len(ends) == 1 and coupled.size == hermitian.shape[0]:
        yield coupled, hermitian
        return
    permuted = hermitian[:, coupled][coupled]
    start = 0
    for end in ends:
        if end - start >= _BATCH_ORDER or end == coupled.size:
            yield coupled[start:end], permuted[start:end, start:end]
            start = end


def _large_sparse_extremes(hermitian: Any, scales: Array, rounding: float) -> tuple[float, float]:
    """The better of the Lanczos and Gershgorin bounds, and a factorisation if the sign is still in doubt."""
    low, high = lanczos_extremes(hermitian.dot, len(scales), LANCZOS_MARGIN)
    floor, ceiling = gershgorin_extremes(hermitian, rounding)
    low = max(low, floor)
    high = min(high, ceiling)
    # Lanczos cannot tell a singular matrix from an indefinite one, and the discs not always.
    is_doubtful = -2 * LANCZOS_MARGIN * (high - low) <= low < 0
    if is_doubtful and has_little_fill(hermitian) and _is_semidefinite(hermitian, scales, rounding):
        low = 0.0
    return low, high


def _is_semidefinite(hermitian: Any, scales: Array, rounding: float) -> bool:
    """Whether a sparse matrix, with its rounding added to the diagonal, has a Cholesky factorisation."""
    from scipy.sparse import diags_array, eye_array

    weights = diags_array(scales**-0.5)
    shifted = weights @ hermitian @ weights + rounding * eye_array(len(scales))
    try:
        factors = lu_without_pivoting(shifted.tocsc())
    except RuntimeError:
        return False
    # With every pivot on the diagonal, LU is Cholesky's factorisation but for the square roots.
    has_diagonal_pivots = np.array_equal(factors.perm_r, factors.perm_c)
    return has_diagonal_pivots and bool((factors.U.diagonal().real > 0).all())


def lanczos_extremes(apply: Callable[[Array], Array], size: int, margin: float) -> tuple[float, float]:
    """Bound the extreme eigenvalues to within `margin` times the width of the spectrum.

    After k steps from a random start, an extreme Ritz value misses by more than that with probability
    at most 1.648·√n·exp(−(2k − 1)·√margin) (Kuczyński and Woźniakowski 1992). ARPACK's restarts and
    stopping rule give no such bound, hence this plain recurrence.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    log_odds = math.log(1.648 * math.sqrt(size) / _LANCZOS_RISK)
    steps = math.ceil((log_odds / math.sqrt(margin) + 1) / 2)
    ritz_values = eigvalsh_tridiagonal(*_lanczos_tridiagonal(apply, size, steps))
    low = float(ritz_values[0])
    high = float(ritz_values[-1])
    # The Ritz values span at least 1 − 2·margin of the true width.
    miss = (high - low) * margin / (1 - 2 * margin)
    slack = miss + size * EPS * max(-low, high)
    return low - slack, high + slack


def _lanczos_tridiagonal(apply: Callable[[Array], Array], size: int, steps: int) -> tuple[Array, Array]:
    """The diagonal α and the off-diagonal β of the recurrence βₖvₖ₊₁ = Mvₖ − βₖ₋₁vₖ₋₁ − αₖvₖ."""
    vector = probe_generator().standard_normal(size)
    vector /= norm(vector)
    previous = np.zeros(size)
    beta = 0.0
    alphas = []
    betas = []
    for _ in range(steps):
        image = apply(vector) - beta * previous
        alpha = inner(vector, image)
        image = image - alpha * vector
        beta = norm(image)
        alphas.append(alpha)
        betas.append(beta)
        if beta <= EPS * max(map(abs, alphas)):
            break  # the vectors span an invariant subspace
        previous, vector = vector, image / beta
    return np.array(alphas), np.array(betas[:-1])


def gershgorin_extremes(hermitian: Any, rounding: float) -> tuple[float, float]:
    """Bound the extreme eigenvalues of a stored matrix by its Gershgorin discs."""
    centres = hermitian.diagonal().real
    sums = np.asarray(abs(hermitian).sum(axis=1)).ravel()
    radii = sums - np.abs(centres)
    lows = centres - radii
    lows[np.abs(lows) <= rounding * sums] = 0.0  # a disc that touches zero, as a Laplacian's do
    return float(lows.min()), float((centres + radii).max())


def exact_cocoercivity(matrix: Array, noise: float) -> float:
    """The greatest β with sym(M) ⪰ β·MᴴM, for a monotone M whose largest rows are known to within `noise`.

    With sym(M) = VΛVᴴ, it is ‖MVΛ^(−1/2)‖⁻² over the positive eigenvalues, provided that M vanishes on the
    other eigenvectors. If it does not, β is zero.
    """
    scales = equilibrate(np.abs(matrix))
    balanced = _equilibrated(matrix, scales)
    noise = noise / float(scales.max())
    values, vectors = np.linalg.eigh(hermitian_part(balanced))
    images = balanced @ vectors

    # An eigenvalue stays positive with the noise taken off; a null vector's image gets twice that allowance.
    threshold = 2 * noise
    is_positive = values > threshold
    null_images = np.linalg.norm(images[:, ~is_positive], axis=0)
    if not is_positive.any() or (null_images > 2 * threshold).any():
        return 0.0
    images = np.sqrt(scales)[:, None] * images[:, is_positive]
    return float(np.linalg.norm(images / np.sqrt(values[is_positive] - noise), 2)) ** -2
