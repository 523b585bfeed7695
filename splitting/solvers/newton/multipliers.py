"""The proximal method of multipliers (Rockafellar 1976), which asks of a block only its resolvent.

From a centre (x̄, ȳ), each round solves the strongly monotone equation

    F(x) + ρ·(x − x̄) + Kᵀy(x) = 0, where y(x) ∈ G(Kx − t·(y(x) − ȳ)),

by semismooth Newton steps with a line search. The weights ρ and t then fall, which speeds up the rounds.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import EPS, ROUNDINGS, Array, norm
from .blocks.base import INACTIVE
from .paths import PathPoint
from .program import Program
from .systems import NewtonSystem

# A round is over once its error is this share of its move (Solodov and Svaiter 1999).
_RELATIVE_ERROR = 0.3
# A round that needs more Newton steps than this was too bold.
_MOST_STEPS = 20
# The weights fall by this factor after a round of a few steps, and rise by it after one that was too bold.
_PACE = 10.0
_FEW_STEPS = 8
# y(x) magnifies the rounding of Kx by 1/t, so a lighter t would leave it less than half its digits.
_LEAST_T = EPS**0.5
# A line search ends where the slope has fallen to this share. So many trials reach any length, or its rounding.
_FLAT = 0.1
_MOST_TRIALS = 80
# A monotone F never falls along a line, but for a share this small that rounding may explain.
_FALL = 1e-6
# The method is given up after this many rounds that do not halve its error.
_PATIENCE = 12


class _State(NamedTuple):
    """x, its pair (points, y) from the rows' graphs, F(x), and what is left of the round's equation."""

    x: Array
    y: Array
    points: Array
    value: Array
    residual: Array


class Multipliers:
    """Iterates over the rounds from x and y, with ρ = weight/step and t = weight·step at first.

    `step` is the usual size of x over that of y.
    """

    def __init__(
        self, program: Program, system: NewtonSystem, x: Array, y: Array, step: float, weight: float
    ) -> None:
        self._program = program
        self._system = system
        self._x = x
        self._y = y
        self._rho = weight / step
        self._t = weight * step
        self._least_t = _LEAST_T * step
        self._greatest_force = 0.0
        self._least_rho = _LEAST_T / step
        self._read_off(program.H)

    def __iter__(self) -> Iterator[PathPoint]:
        """The point after each Newton step. The last of a round has its error; the others have an infinite one."""
        last_halved = math.inf
        stalled_rounds = 0
        while stalled_rounds < _PATIENCE:
            state = self._at(self._x)
            for count in range(1, _MOST_STEPS + 1):  # noqa: B007
                previous, state = state, self._searched(state, self._direction(state))
                is_solved = self._is_solved(state)
                if is_solved or state is previous:
                    break
                yield PathPoint(state.x, state.y, math.inf, math.inf)
            point = self._corrected(state)
            yield point
            stalled_rounds += 1
            if point.gap < last_halved / 2:
                last_halved, stalled_rounds = point.gap, 0
            if is_solved:
                self._go_on(state, point, _PACE if count <= _FEW_STEPS else math.sqrt(_PACE))
            else:
                self._t *= _PACE
                self._rho *= _PACE

    def _go_on(self, state: _State, point: PathPoint, pace: float) -> None:
        """Centre the next round on this one's answer, with lighter weights."""
        # A light ρ lets rounding throw x far, so it is used only while x has a real force to follow.
        value = self._program.value(point.x)
        imbalance = np.abs(value + self._program.K.pull_back(point.y)).max()
        if imbalance > ROUNDINGS * EPS * self._force(point.x, point.y, value) or self._rho > self._least_rho:
            self._rho /= pace
        self._t = max(self._t / pace, self._least_t)
        self._x, self._y = state.x, state.y

    def _at(self, x: Array) -> _State:
        program = self._program
        points, y = program.split(program.K.image(x) - program.kinks.location + self._t * self._y, self._t)
        value = program.value(x)
        return _State(x, y, points, value, value + program.K.pull_back(y) + self._rho * (x - self._x))

    def _read_off(self, jacobian: Any) -> None:
        """Keep the sizes of its entries, and whether it is far from symmetric."""
        self._jacobian_moduli = abs(jacobian)
        self._turns = abs(jacobian - jacobian.T).max() > _FLAT * self._jacobian_moduli.max()

    def _direction(self, state: _State) -> Array:
        program = self._program
        if program.nonlinear is not None:
            jacobian = program.jacobian(state.x)
            self._read_off(jacobian)
            self._system = self._system.relinearised(jacobian)
        self._is_at_kink = program.is_between_slopes(state.y)
        compliance = np.where(self._is_at_kink, program.kinks.softness + self._t, INACTIVE)
        frames = program.tangents(
            state.points, state.y, program.resolvent_steps(state.x, state.y, state.value)
        )
        self._system.factorise(self._rho, compliance, frames)
        return self._system.solve(-state.residual, np.zeros(len(state.y)))[0]

    def _searched(self, start: _State, direction: Array) -> _State:
        """About where the residual is orthogonal to the direction. For a gradient, that is the least on the line."""
        first_slope = float(start.residual @ direction)
        if not first_slope < 0:
            return start
        low, low_slope, best = 0.0, first_slope, start
        high = high_slope = math.inf
        step = 1.0
        for trial in range(_MOST_TRIALS):
            x, tangent = self._program.moved(start.x, step * direction)
            state = self._at(x)
            slope = float(state.residual @ tangent) / step
            # Where F turns, no function falls along the line, and a smaller residual is the better guide.
            enough = 1 - _RELATIVE_ERROR * min(step, 1) if self._turns else _FLAT
            if abs(slope) <= -_FLAT * first_slope or norm(state.residual) <= enough * norm(start.residual):
                return state
            if (state.value - start.value) @ (x - start.x) < -_FALL * (
                np.abs(start.value) @ np.abs(x - start.x)
            ):
                slope = math.inf  # it has passed a pole, or the like
            if slope < 0:
                low, low_slope, best = step, slope, state
            else:
                high, high_slope = step, slope
            # The secant is right on a straight stretch, and halving makes sure of progress across corners.
            if high == math.inf:
                step *= 2
            elif trial % 2 == 0 and math.isfinite(high_slope):
                step = low + (high - low) * low_slope / (low_slope - high_slope)
            else:
                step = math.sqrt(low * high) or _FLAT * high
            if not low < step < high:
                step = (low + high) / 2
        return best

    def _is_solved(self, state: _State) -> bool:
        error = norm(np.maximum(np.abs(state.residual) - self._noise(state), 0))
        moves = self._rho * norm(state.x - self._x), math.sqrt(self._rho * self._t) * norm(state.y - self._y)
        return error <= _RELATIVE_ERROR * math.hypot(*moves) < math.inf

    def _noise(self, state: _State) -> Array:
        """The rounding in the residual."""
        program = self._program
        x_sizes = np.abs(state.x)
        row_sizes = program.line_sizes(program.K.moduli.image(x_sizes) + np.abs(program.kinks.location))
        y_sizes = program.line_sizes(np.abs(state.y))
        is_computed = program.is_between_slopes(state.y) & (y_sizes > 0)
        y_sizes = y_sizes + is_computed * row_sizes / (self._t + program.kinks.softness)
        return (
            4
            * EPS
            * (np.abs(state.value) + self._jacobian_moduli @ x_sizes + program.K.moduli.pull_back(y_sizes))
        )

    def _corrected(self, state: _State) -> PathPoint:
        """The state, or the same after a step in x and y together if that is better. It removes the noise in y."""
        program = self._program
        stationarity = state.value + program.K.pull_back(state.y)
        dx, dy = self._system.solve(-stationarity, np.zeros(len(state.y)))
        can_move = self._is_at_kink & (program.line_sizes(np.abs(state.y)) > 0)
        corrected = self._measured(
            program.moved(state.x, dx)[0], program.clip_to_slopes(state.y + dy * can_move)
        )
        return min(self._measured(state.x, state.y), corrected, key=lambda point: point.gap)

    def _force(self, x: Array, y: Array, value: Array) -> float:
        """The largest size of the numbers that are added up in a coordinate."""
        sizes = (
            np.abs(value) + self._jacobian_moduli @ np.abs(x) + self._program.K.moduli.pull_back(np.abs(y))
        )
        return float(sizes.max())

    def _measured(self, x: Array, y: Array) -> PathPoint:
        """The point with its error: the imbalance beside the largest force, or a gap beside the largest length."""
        program = self._program
        value = program.value(x)
        self._greatest_force = max(self._greatest_force, force := self._force(x, y, value))
        force = max(force, _LEAST_T * self._greatest_force)  # all the forces may be bound for zero
        length = max(np.abs(x).max(), np.abs(program.kinks.location * (y != 0)).max(initial=0.0))
        length = max(length, self._least_t * force)  # x may be bound for the origin
        z = program.excess(x, y)
        step = (length or 1.0) / (force or 1.0)
        gaps = z - program.split(z + (step + program.kinks.softness) * y, step)[0]
        imbalance = np.abs(value + program.K.pull_back(y)).max()
        error = np.max([imbalance / (force or 1.0), np.abs(gaps).max(initial=0.0) / (length or 1.0)])
        error = float(np.nan_to_num(error, nan=math.inf, posinf=math.inf))
        return PathPoint(x, y, error, error)
