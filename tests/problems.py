"""Small problems that several test files share."""

import cvxpy as cp
import numpy as np

import splitting as sp

QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


def opaque(M, c=0.0, **constants):
    """x ↦ Mx + c, which can only be evaluated."""
    return sp.Map(lambda x: M @ x + c, **constants)


def implicit(M, rho=0.0):
    """x ↦ Mx, known only by its resolvent."""
    return sp.Resolvent(lambda x, step: np.linalg.solve(np.eye(len(M)) + step * M, x), rho)


def minimise(n, objective, constraints=lambda x: []):
    x = cp.Variable(n)
    cp.Problem(cp.Minimize(objective(x)), constraints(x)).solve(
        solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11
    )
    return x.value


def lasso(rng, m=30, n=12, weight=2.0):
    """X, y, the weight, and cvxpy's answer."""
    X, y = rng.normal(size=(m, n)), rng.normal(size=m)
    return X, y, weight, minimise(n, lambda x: cp.sum_squares(X @ x - y) / 2 + weight * cp.norm1(x))


SOLVERS = [
    None,
    sp.ForwardBackward(),
    sp.ForwardBackward(relaxation=1.3),
    sp.ForwardBackward(momentum=True),
    sp.DouglasRachford(),
    sp.DouglasRachford(relaxation=1.5),
    sp.FRBS(),
    sp.FRBS("linesearch"),
    sp.Tseng(),
    sp.Extragradient(),
    sp.ExtragradientPlus(),
    sp.DavisYin(),
    sp.PrimalDual(),
    sp.ADMM(),
    sp.GoldenRatio(),
    sp.WorkingSet(),
    sp.Anderson(sp.ForwardBackward()),
    sp.Anderson(sp.DouglasRachford()),
    sp.Anderson(sp.PrimalDual()),
    sp.Anderson(sp.ADMM()),
    sp.Halpern(sp.ForwardBackward()),
    sp.Halpern(sp.DouglasRachford()),
    sp.Halpern(sp.PrimalDual()),
]
