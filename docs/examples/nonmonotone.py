"""A field that spirals outward, but has a weak Minty solution (Pethick et al. 2022)."""

from itertools import islice

import matplotlib.pyplot as plt
import numpy as np

import splitting as sp

a, b = 2 * np.sqrt(2), -1
field = sp.Map(lambda z: [a * z[1] + b * z[0], b * z[1] - a * z[0]], lipschitz=3)
problem = sp.MonotoneInclusion(field, weak_minty=-1 / 9)
result = sp.solve(problem, x0=[1, 0])
print(result, result.report, sep="\n")

# The theorem allows a relaxation below 1/3, and no more.
figure, panels = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
for panel, relaxation in zip(panels, (0.2, 0.36), strict=True):
    solver = sp.ExtragradientPlus(1 / 3, relaxation)
    path = np.array(list(islice(sp.iterate(problem, solver, [1, 0], force=True), 120)))
    panel.plot(*path.T, ".-", linewidth=0.6)
    panel.plot(*path[0], "ko", label="first iterate")
    verdict = "covered" if sp.check(problem, solver).ok else "refused, and forced"
    panel.set(title=f"relaxation {relaxation}: {verdict}", aspect="equal")
panels[0].legend()
figure.savefig("nonmonotone.png", dpi=80)
