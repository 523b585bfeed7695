"""Interior-point steps along the central path, with the predictor and corrector of Mehrotra (1992).

Each inequality and each cone has a slack and a multiplier. At a solution their product is zero; on the central
path it is μ. A block with no barrier takes no part.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from .blocks.base import INACTIVE, Change, Frame, Slacks
from .blocks.kinks import KinkSlacks
from .paths import PathPoint
from .program import Program
from .systems import NewtonSystem

# The weight of the proximal term, in equilibrated units: small enough not to slow the steps, and large enough
# to keep the system solvable when rows repeat each other.
_PROXIMAL_WEIGHT = 1e-10
# Late on the path that weight falls with μ, so as not to outweigh the barrier, but no lower than this.
_LEAST_WEIGHT = 1e-24
# Along a curved face x may have far to go, so there the weight is only this share of what remains.
_CURVED_WEIGHT = 1e-8
# The weight for the step that finds the first point, which must not be thrown far by a nearly free direction.
_FIRST_WEIGHT = 1e-6
# How much of the way to the boundary a step may go.
_FRACTION_TO_BOUNDARY = 0.995
# Near a curved boundary the next step would jam, so it is less: from the first for a short step to the second.
_CURVED_FRACTIONS = (0.9, 0.99)
# A path is given up after this many steps that do not halve what remains.
_PATIENCE = 12
# With so small an error, slow steps along a curved boundary come from rounding, and do not mend.
_LATE = 1e-7
_LATE_PATIENCE = 4
# It ends once what remains is about the square of the precision.
_END_OF_PATH = 1e-30
# A step may lose this share of what it would gain to the curvature of F, or else it is halved.
_CURVATURE_LOSS = 0.9
# After so many halvings a step is 1e-12 of what it was, and is taken as it is.
_MOST_HALVINGS = 40
# For a nonlinear F, the complementarity is kept above this share of ⟨|F(x) + Kᵀy|, |x|⟩.
_LEAST_COMPLEMENTARITY = 0.1


class _Direction(NamedTuple):
    x: Array
    y: Array
    changes: list[Change]


class Barrier:
    """Iterates over the path from x. `clearance` multiplies the slacks of the first point.

    Attributes
    ----------
    first_sizes
        Those of x and of y at that point.
    """

    def __init__(self, program: Program, system: NewtonSystem, x: Array, clearance: float) -> None:
        self._program = program
        self._system = system
        self._kinks = KinkSlacks(program.kinks)
        # A bound is given no proximal term, so that a step cannot take x across it. A soft row needs none.
        is_bound = program.is_hard_singleton & self._kinks.is_one_sided
        self._has_proximal_term = ~is_bound & (program.kinks.softness == 0)

        self._x = x
        x, y, x_size, y_size = self._estimate_solution()
        self._start_at(x, y, clearance * x_size, clearance * y_size)

    def __iter__(self) -> Iterator[PathPoint]:
        """The points of the path, until it overflows, stalls or comes to its end."""
        last_halved = math.inf
        stalled_steps = 0
        for point in self._points():
            if not math.isfinite(point.remaining + point.gap):
                return
            yield point
            stalled_steps += 1
            if point.remaining < last_halved / 2:
                last_halved, stalled_steps = point.remaining, 0
            is_late = self._is_curved and point.error <= _LATE
            if stalled_steps >= (_LATE_PATIENCE if is_late else _PATIENCE) or point.remaining <= _END_OF_PATH:
                return

    def _points(self) -> Iterator[PathPoint]:
        program = self._program
        first_complementarity = self._complementarity() or 1.0
        first_terms = np.abs(self._value).sum() + program.K.moduli.pull_back(np.abs(self._y)).sum()
        residual_scale = first_terms or 1.0
        infeasibility = 1.0
        remaining = 1.0
        while True:
            share = _CURVED_WEIGHT if self._is_curved else 1.0
            weight = min(max(share * remaining, _LEAST_WEIGHT), _PROXIMAL_WEIGHT)
            before = self._kinks.state
            step, predictor = self._predict_and_correct(weight)

            # A step removes its own share of a linear residual. A nonlinear one has to be measured.
            infeasibility *= 1 - step
            if program.nonlinear is not None:
                infeasibility = max(infeasibility, np.abs(self._stationarity()).sum() / residual_scale)
            complementarity = self._complementarity()
            remaining = max(infeasibility, complementarity / first_complementarity)
            yield self._path_point(
                self._kinks.on_slopes(self._y, predictor, before), complementarity, remaining
            )

    def _estimate_solution(self) -> tuple[Array, Array, float, float]:
        """A rough x and y, and a positive size for each, from one step with every kink softened."""
        program = self._program
        x = self._x
        excess = program.excess(x, np.zeros(program.K.count))
        value = program.value(x)
        targets = np.where(self._kinks.is_satisfied(excess), 0.0, -excess)
        for block, places in program.blocks:
            targets[places] = block.pull(excess[places])
        frames = [block.even_frame(1.0 if block.has_barrier else INACTIVE) for block, _ in program.blocks]
        self._factorise(_FIRST_WEIGHT, 1.0 * self._kinks.has_slacks, frames)
        dx, y = self._system.solve(-value, targets)

        excess = program.excess(x + dx, y)
        violations = [self._kinks.violations(excess)]
        violations += [block.pull(excess[places]) for block, places in program.blocks if block.has_barrier]
        x_size = max(np.abs(dx).max(), *(np.abs(each).max(initial=0.0) for each in violations))
        if program.nonlinear is None:
            x = x + dx
        else:
            # The step might leave the domain of F, so only its length is used.
            depth = x_size or 1.0
            x = program.interior_point(x, depth)
        y_size = max(np.abs(y).max(initial=0.0), np.abs(program.value(x)).max())

        # A barrier that stays keeps the product of the two sizes at its weight.
        product = max((block.least_product for block, _ in program.blocks), default=0.0)
        if x_size * y_size < product:
            x_size = max(x_size, product / max(y_size, math.sqrt(product)))
            y_size = product / x_size
        # In equilibrated units, either size is a fair guess at the other.
        if x_size == 0:
            x_size = y_size or 1.0
        if y_size == 0:
            y_size = x_size
        return x, y, x_size, y_size

    def _start_at(self, x: Array, y: Array, x_size: float, y_size: float) -> None:
        """Set the first point: primal slacks of at least about `x_size`, and all products about equal."""
        program = self._program
        excess = program.excess(x, y)
        mu = max(x_size * y_size, self._kinks.work(excess) / max(self._kinks.degree, 1))
        # If F is nonlinear, the slack of a bound is its true distance, and stays so: x never leaves the domain of F.
        self._kinks.start(
            excess, x_size, mu, None if program.nonlinear is None else program.is_hard_singleton
        )
        self._kinks.put(y)
        self._takes_part = np.ones(len(y))
        self._slacks: list[tuple[Slacks, Any]] = [(self._kinks, slice(None))]
        for block, places in program.blocks:
            multipliers = np.zeros(block.shape)
            if block.has_barrier:
                self._slacks.append((block.slacks(excess[places], x_size, mu), places))
                self._slacks[-1][0].put(multipliers)
            y[places] = multipliers
            self._takes_part[places] = block.has_barrier

        self._is_curved = len(self._slacks) > 1
        self._x = x
        self._y = y
        self._value = program.value(x)
        self.first_sizes = max(self._x_size(), x_size), max(self._y_size(), y_size)

    def _predict_and_correct(self, weight: float) -> tuple[float, Change]:
        """Take one step. Return its length, and the predictor's change in the kinks' slacks."""
        compliance, *frames = (slacks.frame() for slacks, _ in self._slacks)
        frames = [
            frames.pop(0) if block.has_barrier else block.even_frame(INACTIVE)
            for block, _ in self._program.blocks
        ]
        self._factorise(weight, compliance.compliance, frames, self._size_ratio())
        stationarity = self._stationarity()
        excess = self._program.excess(self._x, self._y)

        predictor = self._direction(stationarity, excess, 0.0, [None] * len(self._slacks), 0.0)
        predictor_step = min(self._step_to_boundary(predictor), 1.0)
        mu = self._next_mu(predictor, predictor_step, stationarity)
        allowed_for = 1.0 if self._is_curved else predictor_step
        corrector = self._direction(stationarity, excess, mu, predictor.changes, allowed_for)
        longest = self._step_to_boundary(corrector)
        fraction = np.interp(longest, (0, 1), _CURVED_FRACTIONS) if self._is_curved else _FRACTION_TO_BOUNDARY
        step = min(float(fraction) * longest, 1.0)
        return self._advance(corrector, step, stationarity), predictor.changes[0]

    def _next_mu(self, predictor: _Direction, step: float, stationarity: Array) -> float:
        """Mehrotra's target μ·(μ′/μ)³, where μ′ is what the predictor would reach.

        After a short step toward a curved boundary the exponent is less, as in Toh, Todd and Tütüncü (1999).
        """
        complementarity = self._complementarity()
        if complementarity == 0:
            return 0.0
        changes = zip(self._slacks, predictor.changes, strict=True)
        predicted = sum(slacks.complementarity_after(change, step) for (slacks, _), change in changes)
        count = sum(slacks.degree for slacks, _ in self._slacks)
        exponent = max(1, 3 * step**2) if self._is_curved else 3
        mu = complementarity / count * (abs(predicted) / complementarity) ** exponent
        if self._program.nonlinear is None:
            return mu
        # Curvature leaves a residual behind each step. A μ far below that would jam the next steps.
        floor = float((_LEAST_COMPLEMENTARITY * np.abs(stationarity)) @ np.abs(self._x))
        return max(mu, min(floor, complementarity) / count)

    def _direction(
        self, stationarity: Array, excess: Array, mu: float, predictors: Sequence[Change | None], step: float
    ) -> _Direction:
        """The Newton step toward products of μ, allowing for so much of a predictor."""
        right = -excess
        for (slacks, places), predictor in zip(self._slacks, predictors, strict=True):
            right[places] += slacks.aim(mu, predictor, step)
        dx, dy = self._system.solve(-stationarity, right)
        if self._program.blocks:
            excess = excess + self._program.K.image(dx) - self._y_weights * dy
        return _Direction(
            dx, dy, [slacks.change(excess[places], dy[places]) for slacks, places in self._slacks]
        )

    def _step_to_boundary(self, direction: _Direction) -> float:
        """The step at which the first slack or multiplier meets its boundary."""
        changes = zip(self._slacks, direction.changes, strict=True)
        fastest_fall = max(slacks.fastest_fall(change) for (slacks, _), change in changes)
        if fastest_fall > 0:
            return 1 / fastest_fall
        return math.inf

    def _advance(self, direction: _Direction, step: float, stationarity: Array) -> float:
        """Move by `step`, or by less if F is too curved for that. Return the step taken."""
        if self._program.nonlinear is None:
            self._x = self._x + step * direction.x
            self._value = self._program.value(self._x)
        else:
            step, self._x, self._value = self._backtrack(direction, step, stationarity)
        self._y = self._y + step * direction.y * self._takes_part
        for (slacks, _), change in zip(self._slacks, direction.changes, strict=True):
            slacks.advance(change, step)
        return step

    def _backtrack(
        self, direction: _Direction, step: float, stationarity: Array
    ) -> tuple[float, Array, Array]:
        """Halve the step until F is near enough to its linear model. Return it, with the new x and F(x)."""
        program = self._program
        # F′(x)·Δx, read off the Newton equation.
        derivative = -stationarity - program.K.pull_back(direction.y)
        length = np.abs(direction.x).max() or 1.0
        full_gain = np.abs(stationarity).sum() + self._complementarity() / length
        for _ in range(_MOST_HALVINGS):
            x = np.clip(self._x + step * direction.x, *program.bounds)
            value = program.value(x)
            model_error = np.abs(value - self._value - step * derivative).sum()
            if model_error <= _CURVATURE_LOSS * step * full_gain:
                break
            step /= 2
        return step, x, value

    def _path_point(self, y: Array, complementarity: float, remaining: float) -> PathPoint:
        gap_scale = np.abs(self._x) @ np.abs(self._value) + np.abs(y) @ np.abs(self._program.kinks.location)
        if gap_scale == 0:
            return PathPoint(self._x, y, remaining, gap=remaining)
        return PathPoint(self._x, y, remaining, gap=complementarity / gap_scale)

    def _factorise(
        self, weight: float, compliance: Array, frames: Sequence[Frame], size_ratio: float = 1.0
    ) -> None:
        """Factorise at the current x. An x much larger than y, by `size_ratio`, is held back that much less."""
        program = self._program
        if program.nonlinear is not None:
            self._system = self._system.relinearised(program.jacobian(self._x))
        x_weight = weight / max(size_ratio, 1.0)
        self._y_weights = weight * self._has_proximal_term
        self._system.factorise(x_weight, compliance + program.kinks.softness + self._y_weights, frames)

    def _stationarity(self) -> Array:
        """F(x) + Kᵀy."""
        return self._value + self._program.K.pull_back(self._y)

    def _complementarity(self) -> float:
        """The sum of the products of the slacks, which is the duality gap at a feasible point."""
        return sum(slacks.complementarity() for slacks, _ in self._slacks)

    def _x_size(self) -> float:
        return float(np.abs(self._x).max())

    def _y_size(self) -> float:
        """The size of y, or of the F(x) that it has to balance."""
        return float(np.abs(self._y).max(initial=np.abs(self._value).max()))

    def _size_ratio(self) -> float:
        x_size = self._x_size()
        y_size = self._y_size()
        if x_size == 0 or y_size == 0:
            return 1.0
        return x_size / y_size
