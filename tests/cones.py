"""Published cone programs: minimise cᵀx with Kx − b in a product of cones."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse

import splitting as sp
from tests.programs import TOLERANCE

CONES = {"zero": sp.Box(0, 0), "nonneg": sp.Box(0), "soc": sp.SecondOrderCone(), "psd": sp.PSDCone()}


@dataclass
class ConeProgram:
    """A program, with its published `optimum` or the `diagnosis` of why it has none.

    `kinds` and `sizes` list the cones in order. A "psd" cone holds a whole matrix by rows, and a "soc" has its head
    first.
    """

    name: str
    c: np.ndarray
    K: scipy.sparse.csr_array
    b: np.ndarray
    kinds: list[str]
    sizes: list[int]
    optimum: float | None
    diagnosis: str | None

    def problem(self):
        cones = sp.Block([CONES[kind] for kind in self.kinds], self.sizes)
        return sp.MonotoneInclusion(sp.Constant(self.c), cones.shift(self.b).compose(self.K))

    def split(self, rows):
        """A piece for each cone."""
        return np.split(rows, np.cumsum(self.sizes)[:-1])

    def violation(self, x):
        """How far the worst cone is from holding, beside 1 or its part of b. A large x buys no slack."""
        pieces = zip(self.kinds, self.split(self.K @ x - self.b), self.split(self.b), strict=True)
        return max(_violation(kind, slack, b) for kind, slack, b in pieces)

    def error(self, x):
        """The largest relative error in the objective or in a cone."""
        if x is None or self.optimum is None or not np.isfinite(x).all():
            return np.inf
        return float(max(self.violation(x), abs(self.c @ x - self.optimum) / max(1, abs(self.optimum))))

    def is_right(self, x):
        return self.error(x) <= TOLERANCE


def _violation(kind, slack, b):
    scales = np.maximum(1, abs(b))
    if kind == "zero":
        return np.max(abs(slack) / scales)
    if kind == "nonneg":
        return np.max(-slack / scales)
    if kind == "soc":
        return (np.linalg.norm(slack[1:]) - slack[0]) / scales.max()
    matrix = slack.reshape(math.isqrt(slack.size), -1)
    return max(-np.linalg.eigvalsh(matrix)[0], abs(matrix - matrix.T).max()) / scales.max()


def cone_programs(folder):
    """The programs that the folder's answers.txt lists, by name."""
    lines = (Path(folder) / "answers.txt").read_text().strip().splitlines()
    answers = dict(line.split()[:2] for line in lines)
    return {name: _read(Path(folder) / f"{name}.npz", answer) for name, answer in answers.items()}


def _read(path, answer):
    with np.load(path) as contents:
        c, b = contents["c"], contents["b"]
        K = scipy.sparse.csr_array(
            (contents["data"], contents["indices"], contents["indptr"]), (len(b), len(c))
        )
        kinds, sizes = contents["kinds"].tolist(), contents["sizes"].tolist()
    if answer in ("infeasible", "unbounded"):
        return ConeProgram(path.stem, c, K, b, kinds, sizes, optimum=None, diagnosis=answer)
    return ConeProgram(path.stem, c, K, b, kinds, sizes, optimum=float(answer), diagnosis=None)
