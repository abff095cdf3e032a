"""Where the exact method keeps its vectors, and which Arnoldi solver works on them.

An engine only proposes a vector, whose error `spectral.solvers.eigen` then measures. So every size
and limit in the engines trades time against memory, and none enters an error.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from spectral.core.arrays import Floats
from spectral.operators.operator import Operator
from spectral.operators.structure import Structure
from spectral.operators.tilt import Tilt
from spectral.runtime.team import ALONE, Team

Map = Callable[[Floats], Floats]

SPARE_VECTORS = 60
"""The vectors that a question other than g must have room for, beside the solver's own."""
PATIENT, WIDE = -1, -2
"""The efforts for a filter of low degree: many restarts, with the usual basis or twice that."""
ROUGH_TOLERANCE = 1e-3
"""A tolerance so loose that the smallest basis meets it."""
_BASIS, _SMALLEST_BASIS, _RESTARTS, _PATIENT_RESTARTS = 6, 4, 12, 40
"""The maps are filters that do most of the work, so a few vectors suffice."""
_LARGE, _HUGE = 1 << 20, 1 << 24
"""Beyond 8 MiB a vector the basis does not grow, and beyond 128 MiB it shrinks."""


class Engine(ABC):
    """`team` holds the processes that compete for the machine's memory."""

    advice = "use a smaller model"
    started_vectors = 5
    """The most that `eigen.started` holds: the pair, a vector and its image, and a barrier."""

    def __init__(self, team: Team) -> None:
        self._team = team
        self.holders = ALONE
        """The processes that each hold a part of every vector."""

    @abstractmethod
    def footprint(self, states: int, eigen: bool, vectors: int) -> int:
        """Bytes a process, for `vectors` vectors and, with `eigen`, the eigen solver's own."""

    def admit(self, tilt: Tilt, eigen: bool, vectors: int) -> None:
        """Refuse a model that is too large, before anything is allocated."""
        needed = self.footprint(tilt.states, eigen, vectors)
        self._team.require(needed, f"the exact solution for {tilt.extent}", self.advice)

    def admit_started(self, tilt: Tilt) -> None:
        """The same for a solve from a close start, which needs no eigen solver."""
        self.admit(tilt, False, self.started_vectors)

    def operator(self, structure: Structure) -> Operator:
        return structure.operator()

    @abstractmethod
    def dominant(self, apply: Map, start: Floats, tolerance: float, effort: int) -> Floats | None:
        """The real part of the eigenvector with the largest eigenvalue, or None on giving up.

        `tolerance` is relative to that eigenvalue, which is near 1 for every map that we pass.
        """

    def dominant_whole(self, apply: Map, start: Floats, tol: float, effort: int) -> Floats | None:
        """The same for a map so small that every process applies it to whole vectors."""
        return self.dominant(apply, start, tol, effort)


def arnoldi_limits(states: int, tolerance: float = 0.0, effort: int = 0) -> tuple[int, int]:
    """The size of the Krylov basis and the number of restarts.

    Each unit of `effort` doubles the restarts. The first three double the basis too, where memory
    is no concern.
    """
    if effort in (PATIENT, WIDE):
        return min(-effort * _BASIS, states), _PATIENT_RESTARTS
    if states > _HUGE or (tolerance >= ROUGH_TOLERANCE and not effort):
        basis = _SMALLEST_BASIS  # The basis is filled before the residual is first looked at.
    else:
        basis = _BASIS << (min(effort, 3) if states <= _LARGE else 0)
    return min(basis, states), _RESTARTS << effort
