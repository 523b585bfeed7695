"""A Cournot game of five firms (Murphy, Sherali and Soyster 1982), which has no Lipschitz constant."""

import matplotlib.pyplot as plt
import numpy as np

import splitting as sp

c, b = np.array([10, 8, 6, 4, 2]), np.array([1.2, 1.1, 1, 0.9, 0.8])


def marginal_loss(q):
    price = (5000 / q.sum()) ** (1 / 1.1)
    return c + (q / 5) ** (1 / b) - price + q * price / (1.1 * q.sum())


problem = sp.variational_inequality(marginal_loss, sp.Box(0), rho=0)
path = []
result = sp.solve(problem, x0=np.full(5, 10), callback=path.append)
print(result, result.report, sep="\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.plot(np.array(path), label=[f"firm {i}" for i in range(1, 6)])
left.set(xlabel="iteration", ylabel="output")
left.legend()
result.plot(right)
figure.savefig("cournot.png", dpi=80)
