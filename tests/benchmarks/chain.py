"""The accuracy of `pmc-lstd chain` over seeds. Run from the project's root: python -m tests.benchmarks.chain"""

import numpy as np

import rl

if __name__ == "__main__":
    walk = rl.ChainWalk(noise=1000)
    for model in (rl.PMCLSTD(0.9), rl.LSTD(0.9)):
        fits = [rl.policy_iteration(model, walk.sample(1000, seed)[0]).model for seed in range(30)]
        scores = np.array([walk.nmse_db(fit.coef_) for fit in fits])
        print(
            f"{type(model).__name__}: mean {10 * np.log10(np.mean(10 ** (scores / 10))):.1f} dB, "
            f"seed 0 {scores[0]:.1f}, worst {scores.max():.1f}, {np.sum(scores < -10)} of 30 below -10; "
            f"{np.median([len(fit.support_) for fit in fits]):.0f} features kept"
        )
