"""A solver of one's own: Popov's method, which gets checks, stopping and plots from the library."""

import splitting as sp
from splitting.assumptions import lipschitz, monotone, subdifferential


class Popov(sp.Solver):
    theorem = "Popov 1980"

    def assumptions(self, A, B):
        return [monotone("A", A), subdifferential("A", A), monotone("B", B), lipschitz("B", B)]

    def step_range(self, A, B):
        return sp.StepRange(0, 1 / (3 * B.lipschitz), "1/(3L)")

    def iterates(self, A, B, z):
        g, forward = self.step, B(z)
        while True:
            shifted = z - g * forward
            x = A.resolvent(shifted, g)
            forward = B(x)
            z = A.resolvent(z - g * forward, g)
            yield sp.Iterate(x, terms=((shifted - x) / g, forward), step=g)  # an element of each term at x


problem = sp.MonotoneInclusion(sp.Box(-2, 2), sp.Affine([[0, 1], [-1, 0]], [1, 1]))
result = sp.solve(problem, Popov())
print(result, result.report, sep="\n")
sp.plot([result, sp.solve(problem, sp.FRBS())]).figure.savefig("own_solver.png", dpi=80)
