"""A zero-sum matrix game, min over x and max over y of yᵀKx, by several methods."""

import numpy as np
import pyproximal

import splitting as sp

K = np.random.default_rng(0).normal(size=(20, 30))
problem = sp.saddle_point(K, pyproximal.Simplex(30, 1), pyproximal.Simplex(20, 1))
print(sp.check(problem))

result = sp.solve(problem)
x, y = problem.split(result)
gap = (K @ x).max() - (y @ K).min()
print(f"value {y @ K @ x:.6f}, duality gap {gap:.1e}")

others = [sp.DouglasRachford(), sp.GoldenRatio(), sp.FRBS("linesearch"), sp.Extragradient()]
results = {"solve(problem)": result} | {repr(s): sp.solve(problem, s, tol=1e-4) for s in others}
axes = sp.plot(results)
axes.set_xscale("log")
axes.figure.savefig("matrix_game.png", dpi=80)
