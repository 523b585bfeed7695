"""Random sums of two to four terms from the whole catalogue, and a judge of what `solve` says about them.

Each problem has a well-scaled twin, which is all that cvxpy and the judge see. The library gets the twin in
other units. The judge uses none of the library's code.

- `atoms` has the convex functions, each in NumPy, in cvxpy and as an operator.
- `terms` shifts and composes them, and changes their units.
- `draw` makes a problem from a seed.
- `reference` asks cvxpy, and `case` gives the verdict.
"""

from tests.sums.case import VERDICTS
from tests.sums.draw import random_sum

__all__ = ["VERDICTS", "random_sum"]
