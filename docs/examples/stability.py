"""The stability of a spring whose stiffness may switch at any time, proved by a matrix inequality.

If AᵀP + PA is negative definite for each mode A, then the energy xᵀPx falls however the modes follow each other.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import expm

import splitting as sp

identity = np.eye(2)


def spring(stiffness, damping):
    """The A in dx/dt = Ax, where x holds the position and the velocity."""
    return np.array([[0, 1], [-stiffness, -damping]])


def falling_energy(A):
    """The constraint −(AᵀP + PA) ⪰ I. The matrix acts on P.ravel()."""
    rate = np.kron(A.T, identity) + np.kron(identity, A.T)
    return sp.PSDCone().shift(identity).compose(-rate)


def least_energy(modes):
    trace = sp.Constant(identity)
    return sp.solve(sp.MonotoneInclusion(trace, sp.PSDCone(), *map(falling_energy, modes)))


modes = [spring(1, damping=1), spring(3, damping=1)]
P = least_energy(modes).x
print(P.round(3))
for A in modes:
    print(f"greatest eigenvalue of AᵀP + PA: {np.linalg.eigvalsh(A.T @ P + P @ A).max():.3f}")

with warnings.catch_warnings(action="ignore", category=sp.ConvergenceWarning):
    print("with negative damping:", least_energy([spring(1, damping=-0.1)]).diagnosis)

# At each moment, take the mode in which the energy falls most slowly.
interval = 0.01
moves = [expm(interval * A) for A in modes]
path = [np.array([1.0, 0.0])]
for _ in range(1000):
    path.append(max((move @ path[-1] for move in moves), key=lambda x: x @ P @ x))
states = np.array(path)
energies = np.sum(states @ P * states, axis=1)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
grid = np.stack(np.meshgrid(np.linspace(-1.2, 1.2, 200), np.linspace(-1.7, 1.7, 200)), axis=-1)
levels = energies[0] * np.linspace(0.2, 1, 5) ** 2
left.contour(grid[..., 0], grid[..., 1], np.sum(grid @ P * grid, axis=-1), levels, colors="lightgrey")
left.plot(*states.T)
left.set(xlabel="position", ylabel="velocity")
times = interval * np.arange(len(states))
right.semilogy(times, energies / energies[0], label="energy xᵀPx")
right.semilogy(times, np.sum(states**2, axis=1), label="squared length of x")
right.set(xlabel="time", ylabel="share of the value at the start")
right.legend()
figure.savefig("stability.png", dpi=100)
