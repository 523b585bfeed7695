"""Anderson's and Halpern's iterations, which speed up any method that is a fixed map of its state."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from .._arrays import Array, Coefficient, Layout, count, inner, norm
from ..conditions import Claim, Condition, settled
from ..operators.arguments import is_built_in
from .base import Solver, StepRange
from .iterate import Iterate
from .machinery.configuration import State
from .machinery.conformance import checked_iterates, require_restartable
from .machinery.extrapolation import Secants
from .machinery.roles import Ops
from .machinery.step_conditions import StepCondition
from .machinery.wrapper import Wrapper, roles_and_state

_NONEXPANSIVE = "the wrapped map is nonexpansive"

# Anderson's k-th jump may be this many first residuals long, over k to this power. The factor is so large that
# it rarely binds, and any power above 1 makes the jumps summable.
_ALLOWANCE = 1e6
_ALLOWANCE_DECAY = 1.1

# Halpern restarts when the residual has fallen to the first share of that at the anchor, or has turned upward
# below the second: Lu and Yang's sufficient and necessary decay.
_SUFFICIENT_DECAY = 0.2
_NECESSARY_DECAY = 0.8
# Failing those, it restarts when the anchor is older than this plus a third of the run.
_LEAST_AGE = 10


@dataclass(frozen=True, repr=False)
class _Accelerated(Wrapper):
    # Whether the wrapper's own theorem needs α < 1, or covers a map that is merely nonexpansive.
    _needs_averaging: ClassVar[bool]

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.solver, Wrapper) or not self.solver.is_fixed_map:
            raise ValueError(
                f"{type(self).__name__} needs a method that applies one fixed map, and {self.solver!r} adapts "
                "as it runs. Use it alone, or wrap a method with a constant step."
            )

    @property
    def may_shift(self) -> bool:  # type: ignore[override]
        return self.solver.may_shift

    def admissible_steps(self, ops: Ops) -> StepRange:
        return self.solver.admissible_steps(ops)

    def configured(self, ops: Ops, x: Array | None) -> Self:
        solver = self.solver.configured(ops, x)
        if not solver.is_fixed_map:
            return self  # it would fall back on a line search; left without a step, it is refused
        return self.with_options(solver=solver)

    def conditions(self, ops: Ops) -> Iterator[Claim]:
        premises = list(self.solver.conditions(ops))
        yield from premises
        alpha = self.solver.averagedness(*ops)
        if alpha is not None and not alpha > 0:
            raise ValueError(
                f"{type(self.solver).__name__}.averagedness must be positive, but it is {alpha}."
            )
        if alpha is None or alpha > 1 or (alpha == 1 and self._needs_averaging):
            yield _not_known_to_be_averaged(self.solver)
        elif all(isinstance(premise, Condition) for premise in premises):
            yield _averaged_if(premises, alpha)
        else:
            yield partial(_averaged_if, premises, alpha)

    def resume(self, iterate: Iterate, *ops: Any) -> tuple[Array, ...]:
        return self.solver.resume(iterate, *ops)

    def iterates(self, *arguments: Any) -> Iterator[Iterate]:
        ops, state = roles_and_state(self, arguments)

        def run(solver: Solver, state: State) -> Iterator[Iterate]:
            update = solver.fixed_map(ops)
            first = next(checked_iterates(solver, ops, update(*state)))
            require_restartable(solver, ops, first, type(self).__name__)
            yield first
            T = _FlatMap(update, first, solver.state_units(*ops))
            yield from self._accelerate(T, T.flat_state(first), solver.averagedness(*ops))

        return self.solver.in_stages(ops, state, run)

    def _accelerate(self, T: _FlatMap, z: Array, alpha: float | None) -> Iterator[Iterate]:
        raise NotImplementedError


def _not_known_to_be_averaged(solver: Solver) -> Condition:
    advice = (
        "Wrap ForwardBackward, DouglasRachford, DavisYin, PrimalDual, ADMM or ProximalPoint for a guarantee."
    )
    if not is_built_in(type(solver)):
        advice = f"Define averagedness(self, {', '.join(solver.roles)}) if its theorem gives an α below 1."
    return Condition(
        _NONEXPANSIVE, "unknown", f"{type(solver).__name__}'s is not known to be averaged", advice
    )


def _averaged_if(premises: list[Claim], alpha: float) -> Condition:
    """The wrapped map is α-averaged, provided that the conditions of its own theorem hold."""
    # As a StepCondition, it does not count a second time against the roles that fail one of those.
    if all(settled(premise).holds for premise in premises):
        return StepCondition(_NONEXPANSIVE, "holds", f"it is {alpha:.3g}-averaged")
    return StepCondition(_NONEXPANSIVE, "unknown", "that rests on the other conditions")


class _FlatMap:
    """One iteration as a map of a flat vector, in which the method's variables have like units."""

    def __init__(
        self, update: Callable[..., Iterator[Iterate]], sample: Iterate, units: Sequence[Coefficient]
    ) -> None:
        self._update = update
        pieces = sample.state or (sample.x,)
        self._layout = Layout(piece.shape for piece in pieces)
        self._units = units or [1.0] * len(pieces)

    def flat_state(self, iterate: Iterate) -> Array:
        pieces = zip(iterate.state or (iterate.x,), self._units, strict=True)
        return np.concatenate([piece * unit for piece, unit in pieces], axis=None)

    def __call__(self, z: Array) -> tuple[Array, Iterate]:
        """Tz, and the iterate that goes with it."""
        state = [piece / unit for piece, unit in zip(self._layout.split(z), self._units, strict=True)]
        current = next(self._update(*state))
        return self.flat_state(current), current


@dataclass(frozen=True, repr=False)
class Anderson(_Accelerated):
    r"""Anderson acceleration, which speeds up another method by extrapolating from its last steps.

    Let z ↦ Tz be one step of that method, and r = Tz − z its residual. From the last changes in r and in Tz,
    it jumps to where a linear model has a fixed point:

    .. math::

        w = \arg\min_w \Big\| r - \sum_i w_i \, \Delta r_i \Big\|, \qquad
        z^+ = Tz - \sum_i w_i \, \Delta (Tz)_i.

    The least-squares problem is slightly damped. If T is averaged, its fixed points lie in a half-space ahead of
    z, and the jump is projected on that. A jump is kept only if it lowers ‖Tz − z‖ and is within a summable
    allowance. The run is then the plain iteration with summable errors, which converges when T is averaged.

    Parameters
    ----------
    solver : Solver
        The method to speed up, which must be given. Its step must be constant or balanced. The guarantee
        holds for `ProximalPoint`, `ForwardBackward`, `DouglasRachford`, `DavisYin`, `PrimalDual` and `ADMM`.
    memory : int, default 10
        How many steps to extrapolate from. Each takes two copies of the method's state.

    Raises
    ------
    ValueError
        If the method adapts as it runs, as one with a line search or momentum does.

    See Also
    --------
    Halpern : Another wrapper, with no memory of past steps.

    References
    ----------
    - Anderson (1965). Iterative procedures for nonlinear integral equations. Journal of the ACM 12.
    - Zhang, O'Donoghue and Boyd (2020). Globally convergent type-I Anderson acceleration for nonsmooth
      fixed-point iterations. SIAM Journal on Optimization 30.
    - Combettes (2004). Solving monotone inclusions via compositions of nonexpansive averaged operators.
      Optimization 53.

    Examples
    --------
    >>> import splitting as sp
    >>> problem = sp.MonotoneInclusion(sp.Box(0), sp.Affine([[1, 0], [0, 100]], [-1, -200]))
    >>> plain = sp.solve(problem, sp.ForwardBackward())
    >>> fast = sp.solve(problem, sp.Anderson(sp.ForwardBackward()))
    >>> print(fast.x.round(4), fast.iterations < plain.iterations)
    [1. 2.] True
    """

    memory: int = 10

    _needs_averaging = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "memory", count(self.memory, "memory"))

    @property
    def theorem(self) -> str:  # type: ignore[override]
        return (
            f"{self.solver.theorem}; Anderson acceleration with our own safeguard, after Zhang, O'Donoghue "
            "and Boyd 2020, whose jumps are summable errors (Combettes 2004)"
        )

    def _accelerate(self, T: _FlatMap, z: Array, alpha: float | None) -> Iterator[Iterate]:
        image, current = T(z)
        yield current
        secants = Secants(self.memory, z.size, z.dtype)
        allowance = _ALLOWANCE * norm(image - z)
        jumps = 0
        while True:
            residual = image - z
            jump = secants.jump(residual)
            if jump is not None and alpha is not None:
                jump = _not_backward(jump, residual, alpha)
            has_jumped = False
            if jump is not None and norm(jump) <= allowance / (jumps + 1) ** _ALLOWANCE_DECAY:
                z = image - jump
                next_image, current = T(z)
                has_jumped = norm(next_image - z) < norm(residual)
                if not has_jumped:
                    secants.forget()
            if has_jumped:
                jumps += 1
            else:
                z = image
                next_image, current = T(z)
            secants.add(change=next_image - z - residual, move=next_image - image)
            image = next_image
            yield current


def _not_backward(jump: Array, residual: Array, alpha: float) -> Array:
    """The nearest jump that lands where an α-averaged map has all its fixed points u: ⟨u − z, r⟩ ≥ ‖r‖²/(2α).

    Where the iterates drift, the residual is the same behind them as ahead, so it cannot tell that a jump has undone
    their progress.
    """
    squared = inner(residual, residual)
    excess = inner(jump, residual) - (1 - 0.5 / alpha) * squared
    if not (excess > 0 and squared > 0):
        return jump
    return jump - excess / squared * residual


@dataclass(frozen=True, repr=False)
class Halpern(_Accelerated):
    r"""Halpern's iteration, which speeds up another method by pulling its steps toward an anchor.

    Let z ↦ Tz be one step of that method, which is α-averaged. Then N is that map stretched as far as it
    stays nonexpansive, and z₀ is the anchor:

    .. math::

        N = \mathrm{Id} + \frac{T - \mathrm{Id}}{\alpha}, \qquad
        z_{k+1} = \frac{z_0 + (k + 1) \, N z_k}{k + 2}.

    The pull damps the circling that slows a method down on a game. It converges when T is nonexpansive.

    Parameters
    ----------
    solver : Solver
        The method to speed up, which must be given. Its step must be constant or balanced.
    restart : bool, default True
        Whether the anchor moves to the current point when the residual has fallen to a fifth, or has turned
        upward after falling, or when the anchor has stood for about a third of the run.

    Raises
    ------
    ValueError
        If the method adapts as it runs, as one with a line search or momentum does.

    See Also
    --------
    Anderson : Another wrapper, which extrapolates from past steps.

    References
    ----------
    - Halpern (1967). Fixed points of nonexpanding maps. Bulletin of the American Mathematical Society 73.
    - Lieder (2021). On the convergence rate of the Halpern-iteration. Optimization Letters 15.
    - Lu and Yang (2024). Restarted Halpern PDHG for linear programming. arXiv:2407.16144.

    Examples
    --------
    >>> import splitting as sp
    >>> problem = sp.MonotoneInclusion(sp.Box(0), sp.Affine([[0, 1], [-1, 0]], [-2, 1]))
    >>> sp.solve(problem, sp.Halpern(sp.DouglasRachford())).x.round(4)
    array([1., 2.])
    """

    restart: bool = True

    _needs_averaging = False

    @property
    def theorem(self) -> str:  # type: ignore[override]
        plain = f"{self.solver.theorem}; Halpern 1967; Lieder 2021"
        if not self.restart:
            return plain
        return f"{plain}; the restart rule is our own, after Lu and Yang 2024, who treat linear programs only"

    def _accelerate(self, T: _FlatMap, z: Array, alpha: float | None) -> Iterator[Iterate]:
        anchor = z
        age = total = 0
        at_anchor = previous = math.inf
        while True:
            image, current = T(z)
            yield current
            residual = norm(image - z)
            if age == 0:
                at_anchor = residual
            age += 1
            total += 1
            has_fallen = residual <= _SUFFICIENT_DECAY * at_anchor
            has_turned = previous < residual <= _NECESSARY_DECAY * at_anchor
            is_old = age > _LEAST_AGE + total / 3
            if self.restart and (has_fallen or has_turned or is_old):
                anchor = z = image
                age = 0
            else:
                stretched = z + (image - z) / (alpha or 1.0)
                z = (anchor + age * stretched) / (age + 1)
            previous = residual
