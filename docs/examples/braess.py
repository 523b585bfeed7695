"""Braess's paradox (1968): a new road makes every trip slower."""

import matplotlib.pyplot as plt
import numpy as np

import splitting as sp

# The links are 1→3, 1→4, 3→2, 3→4 and 4→2. Six units leave node 1, and nodes 3 and 4 keep none.
times = sp.Affine(np.diag([10, 1, 1, 1, 10]), [0, 50, 50, 10, 0])
balance, demand = np.array([[1, 1, 0, 0, 0], [1, 0, -1, -1, 0], [0, 1, 0, 1, -1]]), [6, 0, 0]


def equilibrium(capacity):
    """The flow on 3→4 and the time of a trip, when that link takes at most `capacity`."""
    roads = sp.Box(0, [np.inf, np.inf, np.inf, capacity, np.inf])
    problem = sp.variational_inequality(times, roads, sp.Box(demand, demand).compose(balance))
    flows, costs = problem.split(sp.solve(problem))
    return flows[3], flows @ costs / 6


capacities = np.linspace(0, 3, 13)
bridge, trip = np.array([equilibrium(capacity) for capacity in capacities]).T
print(f"without the new road a trip takes {trip[0]:.0f}; with it, {trip[-1]:.0f}")

figure, axes = plt.subplots(figsize=(5, 3.5), layout="constrained")
axes.plot(capacities, trip, "o-")
axes.set(xlabel="capacity of the road 3→4", ylabel="mean trip time")
figure.savefig("braess.png", dpi=80)
