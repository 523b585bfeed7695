"""Newton steps on a guess at the solution's active set: which rows are at their kinks, and which on a slope.

With the right guess the problem is a system of equations, which these steps solve to rounding. A wrong guess
is corrected by a ratio test, as in the simplex method. The rows of a block follow the generalised derivative of
its resolvent, which makes the steps semismooth ones (Qi and Sun 1993).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._arrays import EPS, Array, random_weights
from ...linalg.shifted import SingularSystem
from .blocks.base import INACTIVE, Frame
from .program import Program, scale_floor
from .systems import NewtonSystem

# Data that carry rounding of their own may admit no exact solution. So small an error is then harmless.
HARMLESS = 1e-13
# An error this small has to do if nothing better is found.
NEARLY_EXACT = 1e-10
# An error within this factor of the least that rounding allows is exact for all purposes.
_EXACT_FACTOR = 10
# The relative error of one rounding.
_UNIT_ROUNDOFF = EPS / 2
# Evaluating even the shortest equation leaves about this many times EPS.
_ROUNDINGS_PER_EQUATION = 4
# A guess that leaves a NEARLY_EXACT residual is a few changes from the right one, and gets up to this many more.
_EXTRA_GUESSES = 10
# The weights of the proximal term, tried in turn while the steps are slow. The first leaves x where it is if
# there are many solutions; the last resolves curvature near the square of the precision.
_PROXIMAL_WEIGHTS = (1e-10, 1e-14, 1e-19, 1e-24, 1e-29)
# A step is slow if it leaves more than this share of the error.
_SLOW_RATE = 0.05
# So many steps that are not slow take any error down to rounding.
_MOST_STEPS = 12
# A series is summed until its terms are this share of the first, or are seen to fall by less than that.
_LEAST_SHARE = 1e-3
# Far enough out, rounding swallows any residual. So the scales may grow only this much from the first point.
_MOST_GROWTH = 1e3
# In the ratio test, the rows within this factor of the first to change sides change together.
_TIE_FACTOR = 2


class Solution(NamedTuple):
    """The best point found, its backward error, and whether that is as small as the data allow.

    If it is, `correction` is the size of a further Newton step in each coordinate, or None if that has no limit.
    `steps` are those of the resolvents that judged it.
    """

    x: Array
    y: Array
    error: float
    is_exact: bool
    correction: Array | None = None
    steps: Array | None = None


class _Trial(NamedTuple):
    """A point and its residuals.

    Attributes
    ----------
    stationarity
        F(x) + Kᵀy.
    excess
        How far each row is past its kink.
    row_scale
        The size of the numbers that each excess is made of.
    stationarity_error
        The largest entry of `stationarity`, each relative to its own scale.
    row_error
        The same for the entries of `excess` that ought to vanish.
    """

    x: Array
    y: Array
    stationarity: Array
    excess: Array
    row_scale: Array
    stationarity_error: float
    row_error: float

    @property
    def error(self) -> float:
        return max(self.stationarity_error, self.row_error)


class _Factorised(NamedTuple):
    """The weights of the proximal term in the present factors, and their active set."""

    x_weight: float
    y_weights: Array
    is_at_kink: Array


class ActiveSetSolver:
    """Solves a program from a point that is near its solution. `steps` counts the Newton steps."""

    def __init__(self, program: Program, system: NewtonSystem) -> None:
        self.steps = 0
        self._program = program
        self._system = system
        self._jacobian_moduli = abs(program.H)
        # The least error that rounding allows: a few for each equation, and more as they add up along chains.
        order = program.K.width + program.K.general_count
        self._rounding = EPS * (_ROUNDINGS_PER_EQUATION + math.sqrt(order))
        if program.nonlinear is not None:
            self._rounding += program.nonlinear.lagrangian.noise
        self._frames: list[Frame] = []
        self._greatest_scale: float | None = None

    def solve(
        self, x: Array, y: Array, guesses: int, *, held: Array | bool = False, row_tolerance: float = HARMLESS
    ) -> Solution:
        """The best point that so many guesses at the active set lead to, judged on the whole problem.

        The first guess is that a row is at its kink where y is strictly between its slopes, or where `held`.
        Rows that repeat each other may disagree by `row_tolerance`.
        """
        is_at_kink = self._program.is_between_slopes(y) | held
        x = self._program.onto_kinks(x, is_at_kink)
        self._steps = self._program.resolvent_steps(x, y)
        self._best = _Trial(x, y, x, y, y, math.inf, math.inf)
        is_exact = False
        correction = None
        with suppress(SingularSystem):
            self._linearise(x, y)
            self._best = self._evaluate(x, y)
            is_exact = self._try_guesses(x, y, is_at_kink, guesses, row_tolerance)
            if is_exact:
                correction = self._refine()
        return Solution(self._best.x, self._best.y, self._best.error, is_exact, correction, self._steps)

    def _refine(self) -> Array | None:
        """The size of the error left in the best point, after removing what no backward error shows."""
        random_signs = random_weights(len(self._best.x) + len(self._best.y))[0]
        step = self._correction(self._best, random_signs)
        if step is None:
            return None
        worst_signs = np.sign(np.concatenate(step))  # those of the step that they cause do the most harm
        if np.abs(step[0]).max() > HARMLESS * np.abs(self._best.x).max():
            step = self._take_corrections()
        worst = self._correction(self._best, worst_signs)
        return None if worst is None or step is None else np.maximum(np.abs(worst[0]), np.abs(step[0]))

    def _take_corrections(self) -> tuple[Array, Array] | None:
        """Correct the best point of an ill-conditioned problem while that gains, and return the step that is left."""
        none = np.zeros(len(self._best.x) + len(self._best.y))
        step = self._correction(self._best, none)
        while step is not None:
            moved = self._best._replace(
                x=self._program.moved(self._best.x, step[0])[0], y=self._best.y + step[1]
            )
            trial = self._made_feasible(moved, self._factorised.is_at_kink)
            next_step = self._correction(trial, none)
            has_gained = (
                next_step is not None and np.abs(next_step[0]).max() < _SLOW_RATE * np.abs(step[0]).max()
            )
            if not has_gained or trial.error > max(self._best.error, self._rounding):
                break
            self._best, step = trial, next_step
        return step

    def _correction(self, trial: _Trial, roundings: Array) -> tuple[Array, Array] | None:
        """The Newton step on the last active set, with so many roundings added to each residual.

        The factors hold a proximal term, so the step is the sum of a series. That has no limit where the solution
        is not unique, or is too ill-conditioned to tell.
        """
        program = self._program
        x = trial.x
        y, excess = program.onto_graphs(x, trial.y, self._steps)
        x_weight, y_weights, is_at_kink = self._factorised
        value = program.value(x)
        scale, row_scale = self._scales(x, y, value)
        noise = _UNIT_ROUNDOFF * roundings
        stationarity = value + program.K.pull_back(y) + noise[: len(x)] * scale
        excess += noise[len(x) :] * row_scale
        total_x, total_y = dx, dy = self._system.solve(-stationarity, -excess * is_at_kink)
        first = last = np.abs(dx).max()
        for _ in range(_MOST_STEPS):
            dx, dy = self._system.solve(x_weight * dx, -y_weights * dy)
            total_x, total_y = total_x + dx, total_y + dy
            size = np.abs(dx).max()
            if size <= _LEAST_SHARE * first:
                return total_x, total_y * is_at_kink
            decay = 1 - size / last
            if abs(decay) < _LEAST_SHARE:
                break
            last = size
        if decay < _LEAST_SHARE:
            return None
        tail = 1 / decay - 1
        return total_x + tail * dx, (total_y + tail * dy) * is_at_kink

    def _try_guesses(self, x: Array, y: Array, is_at_kink: Array, guesses: int, row_tolerance: float) -> bool:
        """Solve on one active set after another, keeping the best point. Return whether that is exact."""
        for guess in range(1, guesses + _EXTRA_GUESSES):
            start = self._evaluate(x, y, is_at_kink)
            for end in self._solve_equations(start, is_at_kink):
                feasible = self._made_feasible(end, is_at_kink)
                if feasible.error < self._best.error:
                    self._best = feasible
                ratios = self._ratio_test(start, end, is_at_kink)
                step = ratios.min(initial=math.inf)
                if step <= 1 or self._best.error <= self._rounding:
                    break

            best = self._best
            # However small the error, steps that are still heading out of the active set may have far to go.
            if step > 1 or best.error <= self._rounding:
                return best.error <= _EXACT_FACTOR * self._rounding
            if best.stationarity_error <= self._rounding and best.row_error <= row_tolerance:
                return True
            is_promising = self._rounding < feasible.stationarity_error <= NEARLY_EXACT
            if guess >= guesses and not is_promising:
                return False

            is_changing = ratios <= _TIE_FACTOR * step
            x, y, is_at_kink = self._change_active_set(start, end, step, is_at_kink, is_changing)
            self._linearise(x, y)
        return False

    def _made_feasible(self, trial: _Trial, is_at_kink: Array) -> _Trial:
        """The point with x in its bounds and y between its slopes, judged on the whole problem."""
        x = self._program.onto_kinks(trial.x, is_at_kink)
        return self._evaluate(x, self._program.clip_to_slopes(trial.y))

    def _ratio_test(self, start: _Trial, end: _Trial, is_at_kink: Array) -> Array:
        """For each row, the fraction of the way at which the guess fails for it; infinite if it does not.

        A row leaves its kink when y passes a slope, and leaves a slope when its excess changes sign.
        """
        slope = self._program.clip_to_slopes(end.y)
        side = np.where(start.y <= self._program.kinks.least, -1.0, 1.0)
        before = np.where(is_at_kink, np.abs(start.y - slope), np.maximum(side * start.excess, 0.0))
        beyond = np.where(is_at_kink, np.abs(end.y - slope), -side * end.excess)
        noise = np.where(is_at_kink, 0.0, self._rounding * end.row_scale)
        return np.where(beyond > noise, (before + noise) / (before + beyond), math.inf)

    def _change_active_set(
        self, start: _Trial, end: _Trial, step: float, is_at_kink: Array, is_changing: Array
    ) -> tuple[Array, Array, Array]:
        """Go `step` of the way, as far as the guess holds. Return x, y and the corrected guess."""
        program = self._program
        x = start.x + step * (end.x - start.x)
        y = program.clip_to_slopes(start.y + step * (end.y - start.y))
        is_leaving_kink = is_changing & is_at_kink
        y = np.where(is_leaving_kink, program.clip_to_slopes(end.y), y)
        is_at_kink = is_at_kink ^ is_changing
        return program.onto_kinks(x, is_at_kink), y, is_at_kink

    def _solve_equations(self, start: _Trial, is_at_kink: Array) -> Iterator[_Trial]:
        """Where the steps on one active set come to rest, as the proximal term is made lighter and lighter."""
        trial = start
        y_weight = _PROXIMAL_WEIGHTS[0]
        for x_weight in _PROXIMAL_WEIGHTS:
            # The term on y steadies the multipliers of rows that repeat each other, and harms only the rows.
            if trial.row_error > self._rounding:
                y_weight = x_weight
            self._factorise(x_weight, y_weight, is_at_kink)
            for _ in range(_MOST_STEPS):
                previous = trial
                trial = self._newton_step(previous, is_at_kink)
                if trial.error <= EPS:
                    break
                is_fast = trial.error < _SLOW_RATE * previous.error
                if is_fast or previous is start:
                    continue
                if not self._needs_new_jacobian(trial, previous):
                    break
                self._linearise(trial.x, trial.y)
                self._factorise(x_weight, y_weight, is_at_kink)
            yield trial
            # Lighter weights are no cure for steps that a curved face throws off.
            is_thrown_off = trial.error >= start.error and trial.y[self._program.is_in_block].any()
            if trial.error <= self._rounding or is_thrown_off:
                return

    def _needs_new_jacobian(self, trial: _Trial, previous: _Trial) -> bool:
        """Whether a slow step may be due to a stale Jacobian: it gained something, and more is left to gain."""
        if self._program.is_piecewise_linear:
            return False
        return _EXACT_FACTOR * self._rounding < trial.error < previous.error

    def _newton_step(self, trial: _Trial, is_at_kink: Array) -> _Trial:
        program = self._program
        self.steps += 1
        dx, dy = self._system.solve(-trial.stationarity, -trial.excess * is_at_kink)
        x, _ = program.moved(trial.x, dx)
        y = trial.y + dy * is_at_kink
        if program.nonlinear is not None and not program.is_defined_at(x):
            x = np.clip(x, *program.bounds)
        following = self._evaluate(x, y, is_at_kink)

        if following.error > self._rounding and not program.c.any():
            # The multipliers may all be zero, as in a consistent least-squares problem. Tiny ones then never
            # cancel relative to their own size, so zero is tried outright.
            zeroed = np.where(is_at_kink, program.clip_to_slopes(0.0), y)
            alternative = self._evaluate(x, zeroed, is_at_kink)
            if alternative.error < following.error:
                return alternative
        return following

    def _evaluate(self, x: Array, y: Array, is_at_kink: Array | None = None) -> _Trial:
        """The point judged on an active set; or, with none, on the whole problem.

        Each residual is set against the moduli of the numbers that it adds up (Oettli and Prager 1964). One
        that rounding alone explains is made zero, or else that of a large equation would drown the small ones.
        """
        program = self._program
        _, least, most, _ = program.kinks
        value = program.value(x)
        if program.blocks:  # the steps follow an x that grows, but not one that vanishes
            self._steps = np.fmax(self._steps, program.resolvent_steps(x, y, value))
        y, excess = program.onto_graphs(x, y, self._steps)
        scale, row_scale = self._scales(x, y, value)

        stationarity = value + program.K.pull_back(y)
        stationarity[np.abs(stationarity) <= _UNIT_ROUNDOFF * scale] = 0.0
        stationarity_error = _largest_ratio(stationarity, self._limited(scale))

        excess[np.abs(excess) <= _UNIT_ROUNDOFF * row_scale] = 0.0
        row_scale += scale_floor(np.abs(x))
        must_vanish = is_at_kink
        if must_vanish is None:
            must_vanish = np.where(excess > 0, y < most, y > least)
        row_error = _largest_ratio(must_vanish * excess, row_scale)

        return _Trial(x, y, stationarity, excess, row_scale, stationarity_error, row_error)

    def _scales(self, x: Array, y: Array, value: Array) -> tuple[Array, Array]:
        """The moduli of the numbers that are added up in each equation, and in each row."""
        K = self._program.K
        location, _, _, softness = self._program.kinks
        x_moduli = np.abs(x)
        y_moduli = np.abs(y)
        row_scale = K.moduli.image(x_moduli) + softness * y_moduli + np.abs(location)
        if self._program.blocks:  # a resolvent that acts adds up a line's rows and its multipliers
            y_moduli = self._program.line_sizes(y_moduli)
            acts = self._program.is_in_block & (y_moduli > 0)
            row_scale = np.where(
                acts, self._program.line_sizes(row_scale) + self._steps * y_moduli, row_scale
            )
            y_moduli = np.where(acts, row_scale / self._steps, y_moduli)
        return self._jacobian_moduli @ x_moduli + np.abs(value) + K.moduli.pull_back(y_moduli), row_scale

    def _limited(self, scale: Array) -> Array:
        """The scales of the equations, with a floor, and with the ceiling that the first point sets."""
        if self._greatest_scale is None:
            self._greatest_scale = (_MOST_GROWTH * scale.max()) or math.inf
        return np.minimum(scale + scale_floor(scale), self._greatest_scale)

    def _linearise(self, x: Array, y: Array) -> None:
        if self._program.blocks:
            self._frames = self._program.tangents(self._program.excess(x, y), y, self._steps)
        if self._program.nonlinear is None:
            return
        jacobian = self._program.jacobian(x)
        self._jacobian_moduli = abs(jacobian)
        self._system = self._system.relinearised(jacobian)

    def _factorise(self, x_weight: float, y_weight: float, is_at_kink: Array) -> None:
        softness = self._program.kinks.softness
        active_compliance = np.where(softness, softness, y_weight)  # a soft row needs no proximal term
        self._system.factorise(x_weight, np.where(is_at_kink, active_compliance, INACTIVE), self._frames)
        self._factorised = _Factorised(x_weight, y_weight * (is_at_kink & (softness == 0)), is_at_kink)


def _largest_ratio(residual: Array, scale: Array) -> float:
    """max |residual/scale|, with NaN counted as infinite."""
    ratio = float(np.abs(residual / scale).max(initial=0.0))
    if math.isnan(ratio):
        return math.inf
    return ratio
