"""Random numbers of about unit size, either tidy or generic."""

import numpy as np
import pylops
import scipy.sparse
from scipy.sparse.linalg import LinearOperator


class Dice:
    """The random choices of one problem, and the traits that they have given it.

    Tidy numbers are small integers and halves, so they bring ties, zeros and rank deficiency.
    """

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.tidy = self.chance(0.5)
        self.traits = {"tidy" if self.tidy else "raw"}

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def integer(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def numbers(self, *shape):
        if self.tidy:
            return self.rng.integers(-2, 3, shape).astype(float)
        return self.rng.normal(size=shape)

    def positive(self, *shape):
        if self.tidy:
            return self.rng.choice([0.5, 1.0, 1.0, 2.0, 3.0], shape or None)
        return self.rng.uniform(0.2, 3, shape or None)

    def nonnegative(self, size):
        return self.positive(size) * (self.rng.random(size) < 0.7)

    def weights(self, size):
        return self.positive(size) if self.chance(0.5) else np.ones(size)

    def direction(self, size):
        """A vector whose first entry is 1, so that one entry of another vector can set their product."""
        return np.append(1.0, self.numbers(size - 1))

    def units(self, size, decades=3):
        return np.ones(size) if self.tidy else 10 ** self.rng.uniform(-decades, decades, size)

    def matrix(self, rows, columns):
        matrix = self.numbers(rows, columns)
        if self.chance(0.3):
            matrix *= self.rng.random(matrix.shape) < 0.5
        if self.tidy and self.chance(0.3):
            matrix[-1] = matrix[0]
        if self.tidy and self.chance(0.15):
            matrix[:, -1] = matrix[:, 0]
        return matrix

    def stored(self, matrix):
        """The matrix in one of the forms that the library takes."""
        form = self.pick(["dense", "dense", "sparse", "matrix-free"])
        self.traits.add(form)
        if form == "dense":
            return matrix
        if form == "sparse":
            return scipy.sparse.csr_array(matrix)
        if self.chance(0.5):
            return pylops.FunctionOperator(matrix.dot, matrix.T.dot, *matrix.shape)
        return LinearOperator(matrix.shape, matvec=matrix.dot, rmatvec=matrix.T.dot, dtype=float)
