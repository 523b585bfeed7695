"""When a run ends.

- `judge`: the residual, which alone decides convergence. It reads the `terms`, and tests `membership` in each.
- `gauge`: a cheap estimate of the residual, which says when to ask the judge.
- `monitor`: signs that a run will not converge.
- `diagnosis`: the search for a proof that there is no solution, which `certificates` checks.
"""
