"""Random problems with known answers, in awkward units: `planted(seed)`.

An answer of order 1 is planted through the optimality conditions. Then the units are changed and the data
rounded, which moves the answer. So it is found again from the data as given, in 80 digits, and the problem
is drawn anew unless that answer is optimal, unique, and well determined in double precision.
"""

import decimal
import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyproximal
import scipy.linalg
import scipy.sparse

import splitting as sp

_EVERYWHERE = ("columns", "offset", "conditioning", "float32")
# The hardships that each kind can have. Scaling the rows of a complementarity problem would spoil monotonicity.
IDLE = ("resolvent", "ball", "own ball", "group")
KINDS = {
    "least squares": (*_EVERYWHERE, "rows"),
    "nnls": (*_EVERYWHERE, "rows", "penalties", "big-M"),
    "lasso": (*_EVERYWHERE, "rows", "penalties"),
    "lasso with intercept": (*_EVERYWHERE, "rows", "penalties"),
    "fused lasso": (*_EVERYWHERE, "rows", "penalties"),
    "qp": (*_EVERYWHERE, "rows", "penalties", "big-M"),
    "lp": (*_EVERYWHERE, "rows", "penalties", "big-M"),
    "complementarity": (*_EVERYWHERE, "penalties"),
}
# The power of ten that each hardship reaches at full strength.
DECADES = {"rows": 6, "columns": 6, "offset": 6, "conditioning": 6, "penalties": 8, "big-M": 9}
# The error allowed in each coordinate, in its natural unit.
TOLERANCE = {np.float64: 1e-4, np.float32: 1e-3}
# An answer may also be off by this many spacings of its dtype, which matters under an offset.
SPACINGS = 2
# The answer must stay within the tolerance when each datum suffers four roundings, all in the worst direction.
PERTURBATION = 4 * 2.0**-53
# Enough for normal equations whose rows, columns and conditioning each span twelve decades.
DIGITS = 80
# If rounding moves the answer by more natural units than this, they are no longer its units.
LARGEST_DRIFT = 10
# Each redraw shrinks the hardships' exponents by this factor, so that every combination ends in a problem.
EASING = 0.95
# The least cosine at which the sign of an inner product, or of an eigenvalue, is beyond doubt.
CLEAR_COSINE = 1e-3
CLEAR_EIGENVALUE = 1e-12
# A contradiction spans at least this many roundings in the data's own precision.
CLEAR_ROUNDINGS = 100


class Redraw(Exception):
    """The problem drawn would not be a fair test."""


@dataclass
class Data:
    """0 ∈ F(x) + KᵀG(Kx), in dense arrays.

    F is Xᵀ(Xx − y) in a regression and Mx + c otherwise: `matrix` and `vector` hold X and y, or M and c.
    G is ℓ1 if there are `weights`, and otherwise the box from `lower` to `upper`.
    """

    matrix: np.ndarray
    vector: np.ndarray
    is_regression: bool
    K: np.ndarray
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    weights: np.ndarray | None = None
    # The first rows of K may be the identity, and given as a term on x itself.
    direct: int = 0

    def astype(self, dtype):
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **{name: value.astype(dtype) for name, value in arrays.items()})


@dataclass
class Planted:
    """A problem, with its answer `x` or the `diagnosis` of why it has none."""

    seed: int
    kind: str
    hardships: tuple[str, ...]
    data: Data
    is_sparse: bool
    x: np.ndarray | None
    units: np.ndarray
    diagnosis: str | None
    # Why each earlier draw was rejected.
    redraws: list[str]

    @property
    def dtype(self):
        return self.data.matrix.dtype.type

    @property
    def tolerance(self):
        return TOLERANCE[self.dtype]

    @cached_property
    def problem(self):
        rng = np.random.default_rng(self.seed)
        data = self.data
        stored = scipy.sparse.csr_array if self.is_sparse else np.asarray
        smooth = sp.LeastSquares if data.is_regression else sp.Affine
        terms = [smooth(stored(data.matrix), data.vector)]
        if data.direct:
            terms.append(self._term(np.arange(data.direct)))
        rows = np.arange(data.direct, len(data.K))
        groups = [rows]
        if data.weights is None and rng.random() < 0.5:
            is_equality = data.lower[rows] == data.upper[rows]
            groups = [rows[is_equality], rows[~is_equality]]
        terms += [self._term(group).compose(stored(data.K[group])) for group in groups if len(group)]
        return sp.MonotoneInclusion(*(terms[i] for i in rng.permutation(len(terms))))

    def with_idle(self, kind):
        """The problem with a further term, one of IDLE, that changes nothing. A ball would bound an endless ray."""
        size = len(self.units)
        radius = 3 * np.linalg.norm(self.units if self.x is None else np.abs(self.x) + self.units)
        if kind == "group":
            term = sp.GroupL1(0, np.arange(size) // 2)
        elif kind == "resolvent" or self.diagnosis:
            term = sp.Resolvent(lambda x, step: x)
        elif kind == "ball":
            term = sp.Subdifferential(pyproximal.EuclideanBall(0.0, radius))
        else:
            term = sp.Resolvent(lambda x, step: x * min(1, radius / (np.linalg.norm(x) or radius)))
        return sp.MonotoneInclusion(*self.problem.terms, term)

    def _term(self, rows):
        if self.data.weights is not None:
            return sp.L1(_scalar_if_uniform(self.data.weights[rows]))
        return sp.Box(_scalar_if_uniform(self.data.lower[rows]), _scalar_if_uniform(self.data.upper[rows]))

    def error(self, x):
        """The largest error of a coordinate in its natural unit, beyond what x's dtype can represent."""
        if x is None or self.x is None or not np.isfinite(x).all():
            return np.inf
        finer = np.promote_types(np.asarray(x).dtype, self.dtype)
        representable = SPACINGS * np.spacing(abs(self.x).astype(finer))
        return float(np.max(np.maximum(abs(x - self.x) - representable, 0) / self.units))

    def is_right(self, x):
        return self.error(x) <= self.tolerance

    def is_covered_by(self, result):
        """Whether the error estimate, if there is one, is at least a tenth of the error beyond x's own rounding."""
        if result.error_estimate is None:
            return True
        rounding = SPACINGS * np.spacing(abs(self.x).astype(result.x.dtype))
        return bool(np.max(abs(result.x - self.x) - rounding) <= 10 * result.error_estimate)

    def is_right_diagnosis(self, diagnosis):
        if self.diagnosis and self.kind == "complementarity":
            # No x ≥ 0 has Mx + c ≥ 0, which the field calls infeasible; as an inclusion it is unbounded.
            return diagnosis in ("infeasible", "unbounded")
        return diagnosis == self.diagnosis

    def peer(self):
        """The answer of NumPy or Clarabel at their defaults, or None."""
        return self._peer_outcome[0]

    def peer_is_right(self):
        x, diagnosis = self._peer_outcome
        return self.is_right_diagnosis(diagnosis) if self.diagnosis else self.is_right(x)

    @cached_property
    def _peer_outcome(self):
        if self.kind == "least squares":
            return np.linalg.lstsq(self.data.matrix, self.data.vector)[0], None
        return _clarabel(self.data.astype(float), self.kind)


def planted(seed):
    rng = np.random.default_rng(seed)
    kind = list(KINDS)[seed % len(KINDS)]
    count = rng.choice(5, p=[0.1, 0.4, 0.25, 0.15, 0.1])
    hardships = tuple(sorted(rng.choice(KINDS[kind], count, replace=False).tolist()))
    n = int(rng.integers(2, 13) if rng.random() < 0.92 else np.exp(rng.uniform(np.log(13), np.log(61))))
    is_sparse = rng.random() < 0.25
    diagnosis = None
    if kind in ("qp", "lp", "complementarity") and rng.random() < 0.1:
        diagnosis = "unbounded" if kind == "complementarity" or rng.random() < 0.5 else "infeasible"
    redraws = []
    while True:
        draw = Draw(rng, n, hardships, is_sparse, EASING ** len(redraws))
        try:
            data, x = _plant(draw, kind, diagnosis)
        except Redraw as reason:
            redraws.append(str(reason))
        else:
            return Planted(seed, kind, hardships, data, is_sparse, x, draw.units, diagnosis, redraws)


def _plant(draw, kind, diagnosis):
    """The data as the user gives them, and their answer if they have one."""
    if kind == "complementarity" and diagnosis:
        return _unsolvable_complementarity(draw), None
    if kind == "complementarity":
        data, x, signs = _complementarity(draw)
    elif kind in ("qp", "lp"):
        data, x, signs = _program(draw, kind, diagnosis)
    else:
        data, x, signs = _regression(draw, kind)
    data = draw.in_user_units(data)
    truth = _answer(data, signs, draw.units)
    if np.max(abs(truth / draw.units - x)) > LARGEST_DRIFT:
        raise Redraw("rounding moves the answer far")
    if diagnosis == "infeasible":
        return _with_contradiction(draw, data, signs), None
    if diagnosis == "unbounded":
        return _with_ray(draw, data), None
    return data, truth


class Draw:
    """The random parts of one problem, with its hardships applied."""

    def __init__(self, rng, n, hardships, is_sparse, strength):
        self.rng = rng
        self.n = n
        self.hardships = hardships
        self.is_sparse = is_sparse
        self.strength = strength
        self.dtype = np.float32 if "float32" in hardships else np.float64
        self.units = self.scales("columns", n)

    def chance(self, probability, size=None):
        return self.rng.random(size) < probability

    def moderate(self, size=None):
        return self.rng.uniform(0.5, 2, size)

    def signs(self, size):
        return self.rng.choice([-1, 1], size)

    def some(self, size):
        """A mask of all the entries, or of a part that is not empty."""
        mask = self.chance(self.rng.choice([0.2, 0.5, 1]), size)
        mask[self.rng.integers(size)] = True
        return mask

    def severity(self, hardship):
        """1 without the hardship; with it, its full factor more often than not."""
        if hardship not in self.hardships:
            return 1.0
        share = 1 if self.chance(0.6) else self.rng.uniform(0.4, 1)
        return 10 ** (DECADES[hardship] * share * self.strength)

    def scales(self, hardship, size):
        """Factors from 1/severity to severity: spread evenly, or a few at the extremes."""
        if self.chance(0.5):
            return self.severity(hardship) ** self.rng.uniform(-1, 1, size)
        return self.severity(hardship) ** (self.signs(size) * self.some(size))

    def penalties(self, size):
        return np.where(self.some(size), self.severity("penalties"), 1)

    def offsets(self):
        return (self.severity("offset") - 1) * self.some(self.n)

    def no_bound(self):
        return self.severity("big-M") * LARGEST_DRIFT if "big-M" in self.hardships else np.inf

    def gaussian(self, m, n):
        matrix = self.rng.normal(size=(m, n))
        if self.is_sparse:
            kept = self.chance(min(0.5, 4 / n), (m, n))
            diagonal = np.arange(max(m, n))
            kept[diagonal % m, diagonal % n] = True
            matrix *= kept
        return matrix

    def orthonormal(self, m, n):
        return np.linalg.qr(self.rng.normal(size=(m, n)))[0]

    def spectrum(self, size):
        """Singular values, of which the largest, the least or their middle is 1."""
        condition = self.severity("conditioning")
        return np.geomspace(1, 1 / condition, size) * condition ** self.rng.choice([0, 0.5, 1])

    def matrix(self, m, n):
        if "conditioning" not in self.hardships:
            return self.gaussian(m, n)
        rank = min(m, n)
        return self.orthonormal(m, rank) * self.spectrum(rank) @ self.orthonormal(n, rank).T

    def root(self, n):
        """R of full rank, such that RRᵀ has the condition number asked for."""
        if "conditioning" in self.hardships:
            return self.orthonormal(n, n) * np.sqrt(self.spectrum(n))
        return np.hstack([self.gaussian(n, n) / np.sqrt(n), np.eye(n) / 2])

    def in_user_units(self, data):
        """The problem in the variable units·x, with the rows of its box rescaled, and rounded."""
        units = self.units
        rows = np.ones(len(data.K))
        if data.weights is None and len(rows):
            rows = self.scales("rows", len(rows))
        rows[: data.direct] = units[: data.direct]
        data = replace(data, K=rows[:, None] * data.K / units)
        if data.weights is None:
            data = replace(data, lower=rows * data.lower, upper=rows * data.upper)
        else:
            data = replace(data, weights=data.weights / rows)
        if data.is_regression:
            data = replace(data, matrix=data.matrix / units)
        else:
            data = replace(data, matrix=data.matrix / np.outer(units, units), vector=data.vector / units)
        return data.astype(self.dtype)


# Each kind gives its data in natural units, the planted x, and a sign for each row of K. For a box that is
# the sign of the multiplier, so 0 on a slack row; for ℓ1 it is the sign of Kx.


def _regression(draw, kind):
    n = draw.n
    if kind == "least squares":
        x = draw.rng.normal(size=n) + draw.offsets() * draw.signs(n)
        signs = multipliers = np.zeros(0)
        penalty = {"K": np.zeros((0, n)), "weights": np.zeros(0)}
    elif kind == "nnls":
        x, signs, multipliers = _nonnegative(draw)
        upper = np.full(n, x.max() + draw.no_bound())
        penalty = {"K": np.eye(n), "lower": np.zeros(n), "upper": upper, "direct": n}
    else:
        x, signs, penalty = _fused(draw) if kind == "fused lasso" else _sparse(draw, kind)
        inside = draw.rng.uniform(-0.8, 0.8, len(signs))
        multipliers = penalty["weights"] * np.where(signs, signs, inside)
    X, residual = _design(draw, kind, -penalty["K"].T @ multipliers, np.count_nonzero(x))
    return Data(X, X @ x - residual, is_regression=True, **penalty), x, signs


def _nonnegative(draw):
    at_zero = draw.chance(0.4, draw.n)
    x = ~at_zero * (draw.moderate(draw.n) + draw.offsets())
    signs = -1 * at_zero
    return x, signs, signs * draw.moderate(draw.n) * draw.penalties(draw.n)


def _sparse(draw, kind):
    n = draw.n
    signs = draw.signs(n) * draw.chance(0.5, n)
    offsets = draw.offsets()
    if draw.chance(0.5):
        # One weight for all, whatever the features' units.
        weights = draw.moderate() * draw.severity("penalties") * draw.units
    else:
        weights = draw.moderate(n) * draw.penalties(n)
    if kind == "lasso with intercept":
        signs[0] = 1
        weights[0] = 0
        offsets = np.eye(n)[0] * offsets.max()
        # The user's column of ones stays a column of ones.
        draw.units[0] = 1
    x = signs * (draw.moderate(n) + offsets)
    return x, signs, {"K": np.eye(n), "weights": weights, "direct": n}


def _fused(draw):
    n = draw.n
    signs = draw.signs(n - 1) * draw.chance(0.4, n - 1)
    x = np.cumsum(np.r_[draw.severity("offset"), signs * draw.moderate(n - 1)])
    weights = draw.moderate() * draw.penalties(n - 1)
    return x, signs, {"K": np.diff(np.eye(n), axis=0), "weights": weights}


def _design(draw, kind, gradient, support):
    """X, and a residual r with Xᵀr = gradient."""
    n = draw.n
    is_tidy = not {"rows", "conditioning"} & set(draw.hardships)
    if kind in ("lasso", "nnls") and is_tidy and support + 1 < n and draw.chance(0.3):
        # With fewer equations than unknowns, X has to be bent to fit r.
        X = draw.gaussian(draw.rng.integers(support + 1, n), n)
        residual = draw.rng.normal(size=len(X)) * max(1, abs(gradient).max())
        return X + np.outer(residual, gradient - X.T @ residual) / (residual @ residual), residual
    if kind == "fused lasso" and is_tidy and draw.chance(0.4):
        return np.eye(n), gradient
    m = draw.rng.integers(n, 3 * n + 1)
    X = draw.matrix(m, n)
    if kind == "lasso with intercept":
        X += 10 ** draw.rng.uniform(0, 3) * draw.moderate(n)
        X[:, 0] = 1
    X *= draw.scales("rows", m)[:, None]
    Q, R = np.linalg.qr(X)
    if not R.diagonal().all():
        raise Redraw("the answer is not unique")
    noise = draw.rng.normal(size=m) * draw.chance(0.6)
    return X, Q @ scipy.linalg.solve_triangular(R, gradient, trans="T") + noise - Q @ (Q.T @ noise)


def _monotone(draw, n):
    R = draw.root(n)
    square = draw.gaussian(R.shape[1], R.shape[1])
    return R @ (np.eye(len(square)) + draw.moderate() * (square - square.T)) @ R.T


def _orthant(M, c):
    n = len(c)
    return Data(M, c, False, np.eye(n), np.zeros(n), np.full(n, np.inf), direct=n)


def _complementarity(draw):
    x, signs, multipliers = _nonnegative(draw)
    M = _monotone(draw, draw.n)
    return _orthant(M, -M @ x - multipliers), x, signs


def _unsolvable_complementarity(draw):
    """The first rows of Mx + c have a sum that is negative for all x ≥ 0."""
    n = draw.n
    k = draw.rng.integers(1, min(n, 4))
    coupling = draw.rng.normal(size=(k, n - k))
    coupling -= coupling.mean(axis=0) + draw.moderate(n - k)
    M = np.block([[np.zeros((k, k)), coupling], [-coupling.T, _monotone(draw, n - k)]])
    c = draw.rng.normal(size=n) * draw.penalties(n)
    c[k:] -= M[k:, k:] @ draw.offsets()[k:]
    c[:k] -= c[:k].mean() + draw.moderate() * max(1, abs(c[:k]).max())
    data = draw.in_user_units(_orthant(M, c))
    _require_monotone(data.matrix, draw.units)
    return data


def _program(draw, kind, diagnosis):
    rng, n = draw.rng, draw.n
    # The objective is linear in the first `flat` variables.
    flat = n
    if kind == "qp":
        flat = rng.integers(1, n) if diagnosis == "unbounded" or draw.chance(0.3) else 0
    R = draw.root(n - flat) if flat < n else np.zeros((0, 0))
    P = scipy.linalg.block_diag(np.zeros((flat, flat)), R @ R.T)
    P = (P + P.T) / 2

    bounds = rng.choice(["none", "term", "rows"], p=[0.25, 0.45, 0.3])
    active = n if diagnosis == "infeasible" else rng.integers(max(flat, 1), n + 1)
    m = rng.integers(1, n + 3) + (active - 1) * (bounds == "none")
    A = draw.matrix(m, n) if kind == "lp" or draw.chance(0.3) else draw.gaussian(m, n)
    K = A if bounds == "none" else np.vstack([np.eye(n), A])
    size = len(K)
    held = _independent_rows(rng, K, flat, active)
    signs = np.zeros(size, int)
    signs[held] = draw.signs(active)
    equalities = held[(held >= size - m) & draw.chance(0.35, active)]
    if diagnosis == "unbounded":
        equalities = equalities[: flat - 1]

    x = rng.normal(size=n) + draw.offsets() * draw.signs(n)
    norms = np.linalg.norm(K, axis=1)
    below, above = np.where(draw.chance(0.55, (2, size)), draw.moderate((2, size)), draw.no_bound())
    below[signs < 0] = below[equalities] = 0
    above[signs > 0] = above[equalities] = 0
    multipliers = signs * draw.moderate(size) * draw.penalties(size) / norms
    c = -P @ x - K.T @ multipliers
    direct = n if bounds == "term" else 0
    return Data(P, c, False, K, K @ x - norms * below, K @ x + norms * above, direct=direct), x, signs


def _independent_rows(rng, K, flat, count):
    """Random independent rows of K, of which the first `flat` fix the first `flat` variables."""
    chosen = []
    for _ in range(2):
        for row in rng.permutation(len(K)):
            width = flat if len(chosen) < flat else K.shape[1]
            if len(chosen) < count and np.linalg.matrix_rank(K[[*chosen, row], :width]) > len(chosen):
                chosen.append(row)
    if len(chosen) < count:
        raise Redraw("the answer is not unique")
    return np.array(chosen)


def _with_contradiction(draw, data, signs):
    """Add a row that asks aᵀx to be clearly less than its minimum over the other rows."""
    norms = np.linalg.norm(data.K * draw.units, axis=1)
    multipliers = signs * draw.moderate(len(signs)) / norms * draw.scales("rows", 1)
    a = (-data.K.T @ multipliers).astype(draw.dtype)
    vertex = _answer(replace(data, matrix=np.zeros_like(data.matrix), vector=a), signs, draw.units)
    # Moving every row by about a natural unit would only just close the gap.
    gap = abs(multipliers) @ norms + np.linalg.norm(a * draw.units)
    rounding = np.finfo(draw.dtype).eps * abs(multipliers) @ abs(data.K) @ abs(vertex)
    bound = a @ vertex - max(gap, CLEAR_ROUNDINGS * rounding)
    rows = {
        "K": np.vstack([data.K, a]),
        "lower": np.r_[data.lower, -np.inf],
        "upper": np.r_[data.upper, bound],
    }
    return replace(data, **rows).astype(draw.dtype)


def _with_ray(draw, data):
    """Drop the bounds that block a direction of no curvature, and make the cost fall along it."""
    flat = ~data.matrix.any(axis=0)
    is_equality = data.lower == data.upper
    rows = (data.K * draw.units)[:, flat]
    is_involved = rows.any(axis=1)
    rows[is_involved] /= np.linalg.norm(rows[is_involved], axis=1, keepdims=True)
    basis = scipy.linalg.null_space(np.vstack([rows[is_equality], np.zeros(flat.sum())]))
    if basis.shape[1] == 0 or basis.shape[1] != flat.sum() - (is_equality & is_involved).sum():
        raise Redraw("the equalities leave no clear ray")
    ray = basis @ draw.rng.normal(size=basis.shape[1])
    ray /= np.linalg.norm(ray)
    may_block = is_involved & ~is_equality
    lower = np.where(may_block & (rows @ ray < CLEAR_COSINE), -np.inf, data.lower)
    upper = np.where(may_block & (rows @ ray > -CLEAR_COSINE), np.inf, data.upper)
    cost = data.vector * draw.units
    slope = -draw.rng.uniform(0.1, 1) * max(1, np.linalg.norm(cost[flat]))
    cost[flat] += (slope - cost[flat] @ ray) * ray
    return replace(data, vector=cost / draw.units, lower=lower, upper=upper).astype(draw.dtype)


def _answer(data, signs, units):
    """The answer of the data as given, if it has these signs and is unique and well determined.

    Monotonicity, strict complementarity and a regular optimality system together make it unique.
    """
    tolerance = TOLERANCE[data.matrix.dtype.type]
    data = data.astype(float)
    if not data.is_regression:
        _require_monotone(data.matrix, units)
    if data.weights is None:
        held = signs != 0
        targets = np.where(signs > 0, data.upper, data.lower)[held]
        known_multipliers = np.zeros(len(signs))
    else:
        held = signs == 0
        targets = np.zeros(held.sum())
        known_multipliers = signs * data.weights
    with decimal.localcontext(prec=DIGITS):
        x, multipliers, uncertainty = _solve_on_pattern(data, held, targets, known_multipliers)
        values = _decimals(data.K) @ x

    if data.weights is None:
        is_inside = (_decimals(data.lower) < values) & (values < _decimals(data.upper))
        margins = np.where((data.lower == data.upper)[held], np.inf, signs[held] * multipliers)
    else:
        is_inside = (signs * values.astype(float) > 0) | (data.weights == 0)
        margins = data.weights[held] - abs(multipliers)
    if not is_inside[~held].all() or (margins <= 0).any():
        raise Redraw("rounding changes the active set")
    x_uncertainty, multiplier_uncertainty = np.split(uncertainty, [len(x)])
    if (x_uncertainty > tolerance * units).any() or (multiplier_uncertainty >= margins).any():
        raise Redraw("double precision does not determine the answer")
    return x.astype(float)


def _require_monotone(M, units):
    symmetric = (M.astype(float) + M.T) * np.outer(units, units)
    curved = symmetric.any(axis=0)
    eigenvalues = np.linalg.eigvalsh(symmetric[np.ix_(curved, curved)])
    if len(eigenvalues) and eigenvalues[0] < CLEAR_EIGENVALUE * eigenvalues[-1]:
        raise Redraw("rounding spoils monotonicity")


def _solve_on_pattern(data, held, targets, known_multipliers):
    """x, the multipliers of the held rows, and a first-order bound on how far perturbed data move both."""
    matrix, vector, K = _decimals(data.matrix), _decimals(data.vector), _decimals(data.K)
    M, c = (matrix.T @ matrix, -matrix.T @ vector) if data.is_regression else (matrix, vector)
    n = len(c)
    corner = _decimals(np.zeros((len(targets), len(targets))))
    inverse = _inverse(np.block([[M, K[held].T], [K[held], corner]]))
    solution = inverse @ np.concatenate([-c - K.T @ _decimals(known_multipliers), _decimals(targets)])
    x = solution[:n]
    multipliers = known_multipliers.copy()
    multipliers[held] = solution[n:]

    # Each equation is perturbed in proportion to the sizes of its summands.
    size = abs(x.astype(float))
    smooth = abs(data.matrix) @ size + abs(data.vector)
    stationarity = abs(data.K).T @ abs(multipliers)
    feasibility = abs(data.K[held]) @ size + abs(targets)
    if data.is_regression:
        stationarity += abs(data.matrix).T @ abs((matrix @ x - vector).astype(float))
        movement = abs((inverse[:, :n] @ matrix.T).astype(float)) @ smooth
    else:
        movement = abs(inverse[:, :n].astype(float)) @ smooth
    movement += abs(inverse.astype(float)) @ np.r_[stationarity, feasibility]
    return x, multipliers[held], PERTURBATION * movement


_decimals = np.frompyfunc(decimal.Decimal, 1, 1)


def _inverse(matrix):
    """Gauss-Jordan elimination with partial pivoting, on decimals."""
    n = len(matrix)
    table = np.hstack([matrix, _decimals(np.eye(n))])
    for k in range(n):
        pivot = k + np.argmax(abs(table[k:, k]))
        if table[pivot, k] == 0:
            raise Redraw("the answer is not unique")
        table[[k, pivot]] = table[[pivot, k]]
        row = table[k] / table[k, k]
        rows, columns = np.flatnonzero(table[:, k]), np.flatnonzero(row)
        table[np.ix_(rows, columns)] -= np.outer(table[rows, k], row[columns])
        table[k] = row
    return table[:, n:]


def _scalar_if_uniform(values):
    return values[0] if (values == values[0]).all() else values


def _clarabel(data, kind):
    """Clarabel's answer and diagnosis, either of which may be None."""
    import cvxpy as cp

    x = cp.Variable(data.K.shape[1])
    constraints = []
    if data.is_regression:
        objective = cp.sum_squares(data.matrix @ x - data.vector) / 2
    elif kind == "complementarity":
        # The least of xᵀ(Mx + c) over x ≥ 0 and Mx + c ≥ 0.
        objective = cp.quad_form(x, cp.psd_wrap((data.matrix + data.matrix.T) / 2)) + data.vector @ x
        constraints.append(data.matrix @ x + data.vector >= 0)
    else:
        objective = cp.quad_form(x, cp.psd_wrap(data.matrix)) / 2 + data.vector @ x
    if data.weights is not None:
        objective += cp.norm1(cp.multiply(data.weights, data.K @ x))
    else:
        is_equality = data.lower == data.upper
        if is_equality.any():
            constraints.append(data.K[is_equality] @ x == data.upper[is_equality])
        for sign, bound in ((-1, data.lower), (1, data.upper)):
            rows = np.isfinite(bound) & ~is_equality
            if rows.any():
                constraints.append(sign * data.K[rows] @ x <= sign * bound[rows])
    program = cp.Problem(cp.Minimize(objective), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):
            program.solve(cp.CLARABEL)
    except cp.SolverError:
        return None, None
    status = program.status.removesuffix("_inaccurate")
    if status == "optimal":
        return x.value, None
    return None, status if status in ("infeasible", "unbounded") else None
