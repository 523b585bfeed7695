"""Total-variation deblurring, with pylops' operators and pyproximal's penalty."""

import matplotlib.pyplot as plt
import numpy as np
import pylops
import pyproximal

import splitting as sp

i, j = np.indices((64, 64))
truth = 0.6 * (np.hypot(i - 24, j - 24) < 14) + 0.4 * ((abs(i - 40) < 12) & (abs(j - 42) < 14))
blur = pylops.signalprocessing.Convolve2D(truth.shape, np.ones((7, 7)) / 49, offset=(3, 3))
observed = blur @ truth + 0.02 * np.random.default_rng(0).normal(size=truth.shape)

variation = sp.Subdifferential(pyproximal.L21(2, 0.005)).compose(pylops.Gradient(truth.shape, kind="forward"))
problem = sp.MonotoneInclusion(sp.LeastSquares(blur, observed), variation, sp.Box(0, 1))
result = sp.solve(problem, x0=observed, tol=1e-4)
print(result.message, result.report, sep="\n")

figure, panels = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for panel, (title, image) in zip(
    panels, {"truth": truth, "observed": observed, "restored": result.x}.items(), strict=True
):
    panel.imshow(image, cmap="gray", vmin=0, vmax=1)
    panel.set(title=title, xticks=[], yticks=[])
figure.savefig("deblurring.png", dpi=80)
