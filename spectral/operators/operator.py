"""H as the solvers see it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np

from spectral.core.arrays import Floats, Ints
from spectral.models.initial import Initial
from spectral.numerics.program import Program, Workspace
from spectral.operators.structure import Structure
from spectral.runtime.team import ALONE


def uneven(indices: Ints) -> Floats:
    """Numbers near 1 with no pattern: the angle is close to the golden one, so none repeats."""
    return 1 + 0.2 * np.sin(1 + 2.4 * indices)


class Operator(ABC):
    """Runs programs on vectors over the states of a model.

    `states` counts all states, and `size` those held by this process. Solvers form every sum and
    extreme over a vector with `total` and `largest`, so they never need to know which.
    """

    size: int
    cost: int
    """The cost of a product, in states of a chain."""
    slow = False
    """Whether a product costs about as much as orthogonalising against a few vectors."""
    team = ALONE
    """The processes that share the vectors. All must make the same calls in the same order."""
    whole = True
    """Whether this process holds whole vectors, so that direct solves are possible."""
    quicker_in_singles = False
    """Whether `run` takes a workspace in single precision, and saves time by it."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self.states = structure, structure.states

    def like(self, structure: Any) -> Self:
        """An operator for another structure on the same states, with vectors laid out like ours."""
        return type(self)(structure)

    @cached_property
    def transposed(self) -> Self:
        return self.like(self.structure.transposed())

    @abstractmethod
    def run(self, program: Program, work: Workspace) -> None: ...

    @abstractmethod
    def indices(self) -> Ints:
        """The state of each entry held here."""

    @abstractmethod
    def log_gauge(self, potential: Floats) -> Floats:
        """The logarithm of the diagonal of the gauge with this potential."""

    @abstractmethod
    def generic(self) -> Floats:
        """A probability vector that has no symmetry, and some weight in every state."""

    def gauge(self, potential: Floats) -> Floats:
        return np.exp(self.log_gauge(potential))

    def distribution(self, initial: Initial) -> Floats:
        assert initial.probabilities is not None
        return initial.probabilities[self.indices()]

    def workspace(self, vectors: int) -> Workspace:
        return Workspace(vectors, self.size)

    def apply(self, coefficients: Floats, vector: Floats) -> Floats:
        """H · vector."""
        work = self.workspace(2)
        work.rows[0] = vector
        self.run(Program.of((1, 0, 0), (1, 0, 0), coefficients), work)
        return work.rows[1].copy()

    def total(self, value: float) -> float:
        """The sum of a number over the processes that share the vectors."""
        return self.team.total(value)

    def largest(self, value: float) -> float:
        """The maximum of a number over the processes that share the vectors."""
        return self.team.largest(value)

    def dot(self, left: Floats, right: Floats) -> float:
        return self.total(float(left @ right))

    def norm(self, vector: Floats) -> float:
        """The sum of the absolute values."""
        return self.total(np.abs(vector).sum())


def ratio_bounds(space: Operator, image: Floats, vector: Floats) -> tuple[float, float] | None:
    """The least and the greatest image / vector. Entries that are zero in both do not count."""
    unbounded = ((vector < 0) | ((vector == 0) & (image != 0))).any()
    if space.largest(unbounded):
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        ratio = image / vector
    low = -space.largest(-np.fmin.reduce(ratio, initial=np.inf))
    return low, space.largest(np.fmax.reduce(ratio, initial=-np.inf))
