"""The working-set method as a solver: its conditions and its rounds."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Self

from ..._arrays import Array
from ...conditions import Claim, Condition, settled
from ...deferral import rho_is_costly
from ...operators.affine import ZERO
from ...operators.base import Operator
from ..base import Solver, StepRange
from ..frbs import FRBS
from ..iterate import Iterate
from ..machinery.configuration import Memory
from ..machinery.roles import Ops
from .reading import read
from .rounds import Rounds

# The work that the rounds may spend without progress, in full iterations, unless the plan of the solve sets it.
_PATIENCE = 400
# With a default step, FRBS has this many conditions that can fail or tell something.
_CONDITIONS_OF_FRBS = 4
# With no kink to rest on, every coordinate is in the set. Beyond this many, a first-order method is faster.
_MOST_WITHOUT_KINKS = 1000


@dataclass(frozen=True, repr=False)
class WorkingSet(Solver):
    r"""A method for sparse answers, which works on the few coordinates that matter and checks all of them.

    It solves 0 ∈ Ax + Bx. Each iteration lets the coordinates that violate this most into a working set W. It
    then holds the others fixed, and uses coordinate sweeps and Newton steps to solve

    .. math::

        0 \in (Ax + Bx)_i \quad \text{for } i \in W.

    A separates by coordinates or by blocks. B is real, has stored matrices, and is affine, piecewise affine,
    or a sum of smooth separable losses, which get proximal Newton steps. Unless A is made of ℓ1 norms, boxes,
    ridges, MC and group norms, proximal gradient steps take the place of the sweeps.

    If the working set makes no headway, FRBS runs from `x0`, and the working set tries again from its
    iterates without disturbing them. So this converges wherever FRBS does, under the same theorem.

    Parameters
    ----------
    step : float, optional
        The step of the fallback on FRBS, with the same range and default. If none is given and both terms are
        monotone, a faster method takes the place of FRBS.

    See Also
    --------
    FRBS : The conditions and the source of the guarantee.
    solve_path : Reuses the working set from one weight to the next.

    Examples
    --------
    A lasso with 200 features and 50 observations finds the three features that made the data.

    >>> import numpy as np
    >>> import splitting as sp
    >>> X = np.random.default_rng(0).normal(size=(50, 200))
    >>> problem = sp.MonotoneInclusion(sp.L1(2), sp.LeastSquares(X, X[:, :3] @ [3, -2, 1]))
    >>> np.flatnonzero(sp.solve(problem, sp.WorkingSet()).x)
    array([0, 1, 2])
    """

    theorem = f"by its fallback on FRBS, or on a faster method that its own theorem covers: {FRBS.theorem}"
    needs = (
        "a separable term (L1, Box, MC, GroupL1), and real affine ones or smooth losses with stored matrices"
    )
    may_shift = False
    is_fixed_map = False
    may_give_way = True
    remembers = True

    def accepts(self, A: Operator, B: Operator) -> bool:
        return read(A, B) is not None

    def configured(self, ops: Ops, x: Array | None) -> Self:
        return self  # the default step needs a norm, which most runs never do

    def admissible_steps(self, ops: Ops) -> StepRange:
        return FRBS().admissible_steps((*ops, ZERO))

    def conditions(self, ops: Ops) -> Iterator[Claim]:
        A, B = ops

        @cache
        def of_frbs() -> list[Claim]:
            return list(FRBS(self.step).configured((A, B, ZERO), None).conditions((A, B, ZERO)))

        if self.step is not None or not rho_is_costly(B):
            yield from of_frbs()
        else:
            yield from (partial(_settle, of_frbs, i) for i in range(_CONDITIONS_OF_FRBS))

    def is_fast_on(self, ops: Ops, x: Array) -> bool:
        A, B = ops
        reading = read(A, B)
        if reading is None or (A.is_single_valued and x.size > _MOST_WITHOUT_KINKS):
            return False
        # Proximal gradient steps on a nonconvex penalty are slow, and easily led to a poor solution. But
        # beside a smooth loss, the alternative is slower still.
        return reading.of_a is not None or A.rho >= 0 or bool(reading.losses)

    def iterates(self, A: Operator, B: Operator, x: Array) -> Iterator[Iterate]:
        reading = read(A, B)
        assert reading is not None
        memory = self._memory or Memory()
        return Rounds(reading, B, x, memory).run(x, memory.patience or _PATIENCE)


def _settle(claims: Callable[[], list[Claim]], i: int) -> Condition:
    return settled(claims()[i])
