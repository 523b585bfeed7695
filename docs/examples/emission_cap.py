"""A game with a shared constraint: three firms compete, under one cap on the sum of their emissions.

Emissions grow with the square of output, so the cap is nonlinear. Its multiplier is the tax that would enforce it.
"""

import matplotlib.pyplot as plt
import numpy as np

import splitting as sp

unit_costs = np.array([10, 20, 30])
dirtiness = np.array([0.3, 0.1, 0.05])  # the cheapest firm is the dirtiest
cap = 100


def equilibrium(cap):
    # At the price 100 − Σq, firm i's marginal cost less its marginal revenue is cᵢ − 100 + Σq + qᵢ.
    marginal_losses = sp.Affine(np.ones((3, 3)) + np.eye(3), unit_costs - 100)
    emissions = sp.Constraint(lambda q: dirtiness @ q**2 - cap)
    result = sp.solve(sp.variational_inequality(marginal_losses, emissions, sp.Box(lower=0)))
    return result.x, result.duals[0].item()


outputs, tax = equilibrium(cap)
print("outputs:", outputs.round(3))
print(f"emissions: {dirtiness @ outputs**2:.3f}")
print(f"tax on a unit of emission: {tax:.3f}")

# Each firm's best response: the top of its profit, or else as much as its rivals leave of the cap.
margins = 100 - unit_costs - (outputs.sum() - outputs)
room = cap - (dirtiness @ outputs**2 - dirtiness * outputs**2)
best_responses = np.minimum(margins / 2, np.sqrt(room / dirtiness))
print("best responses:", best_responses.round(3))

caps = np.linspace(20, 360, 18)
trials = np.linspace(0, 40, 201)[:, None]
profits = trials * (margins - trials)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
left.plot(caps, [equilibrium(each)[0] for each in caps], label=["firm 1", "firm 2", "firm 3"])
left.axvline(cap, color="grey", linestyle=":")
left.set(xlabel="cap", ylabel="output")
left.legend()
right.plot(trials, np.where(dirtiness * trials**2 <= room, profits, np.nan))
right.set_prop_cycle(None)
right.plot(trials, profits, linestyle=":")
right.plot(outputs, outputs * (margins - outputs), "ko", label="equilibrium")
right.set(xlabel="own output, with the others' fixed", ylabel="profit", ylim=(0, 900))
right.legend()
figure.savefig("emission_cap.png", dpi=100)
