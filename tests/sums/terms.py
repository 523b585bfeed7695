"""A term f(Kz − b) of the well-scaled twin, and the same term in the user's units."""

from dataclasses import dataclass

import numpy as np

from tests.sums.atoms import Atom

# A slope is measured over this distance: bounded effects are a millionth of it, and rounding far less.
FAR = 1e7
# A ray stays in a domain if it leaves by no more than this share of its length.
RAY_DRIFT = 1e-7
# A slope that changes by more than this over the last decade belongs to a function that curves upwards.
SLOPE_DRIFT = 1e-3


@dataclass
class Frame:
    """The change of variables: x = units·(z + offset), and the user's objective is scale times the twin's."""

    units: np.ndarray
    offset: np.ndarray
    scale: float

    def to_user(self, z):
        return self.units * (z + self.offset)

    def to_twin(self, x):
        return np.ravel(x) / self.units - self.offset


@dataclass
class Term:
    atom: Atom
    K: np.ndarray
    b: np.ndarray
    composed: bool  # if not, K is the identity
    row_units: np.ndarray | None = None  # those of Kz − b for the user, once `operator` has drawn them
    name: str = ""

    def through_inner(self, array):
        return array if self.atom.inner is None else self.atom.inner @ array

    @property
    def matrix(self):
        return self.through_inner(self.K)

    def argument(self, z):
        return self.matrix @ z - self.through_inner(self.b)

    def value(self, z):
        """The value at the nearest argument in the domain."""
        return self.atom.value(self.atom.project(self.argument(z)))

    def violation(self, z):
        v = self.argument(z)
        return np.abs(v - self.atom.project(v)).max()

    def slope(self, direction):
        """The rate at which the term grows far along a ray: infinite if it curves up or leaves its domain."""
        atom, step = self.atom, self.matrix @ direction
        start = 0 * step if atom.inside is None else atom.inside
        near, far = start + FAR / 10 * step, start + FAR * step
        if np.abs(far - atom.project(far)).max() > RAY_DRIFT * FAR:
            return np.inf
        with np.errstate(all="ignore"):
            values = [atom.value(atom.project(v)) for v in (start, near, far)]
            early, late = (values[1] - values[0]) / (FAR / 10), (values[2] - values[1]) / (0.9 * FAR)
            return late if abs(late - early) <= SLOPE_DRIFT else np.inf

    def bend(self, direction):
        """How fast a ray moves the entries in which the term is strictly convex."""
        return np.abs(self.atom.curved * (self.matrix @ direction)).max()

    def operator(self, dice, frame):
        """Draw a way to write the term for the library."""
        r = self.row_units = self.atom.units.draw(dice, len(self.b)) if self.composed else frame.units
        place = dice.pick(["inside", "outside", None, None, None, None])
        factor = dice.positive() * dice.units(1)[0] if place else 1.0
        operator, self.name = self.atom.operator(r, frame.scale / factor), self.atom.name
        if place == "inside":
            operator, self.name = factor * operator, f"(a*{self.name})"
        if (shift := r * (self.b + self.K @ frame.offset)).any():
            operator, self.name = operator.shift(shift), f"{self.name}.shift"
            dice.traits.add("shifted")
        if self.composed:
            K = dice.stored(r[:, None] * self.K / frame.units)
            operator, self.name = (
                operator.compose(K),
                f"{self.name}.compose({len(r)} rows, {type(K).__name__})",
            )
            dice.traits.add("composed")
        if place == "outside":
            operator, self.name = factor * operator, f"a*{self.name}"
        if place:
            dice.traits.add("scaled")
        return operator

    def dual_to_twin(self, dual, frame):
        units = self.row_units if self.atom.inner is None else self.row_units[0]
        return np.ravel(dual) * units / frame.scale
