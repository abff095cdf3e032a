"""Everything that is fixed while one λ is solved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from spectral.arrays import Floats
from spectral.operators.chain_operator import ChainOperator
from spectral.operators.tilt import Tilt
from spectral.solvers.budget import Budget

Dominant = Callable[[Callable[[Floats], Floats], Floats, float, int], Floats | None]
"""An eigen solver: (map, start, tolerance, effort) gives the dominant eigenvector, or None."""


@dataclass(frozen=True, eq=False)
class Job:
    """`operator` is H in the balanced gauge, whose site potential is `potential`."""

    tilt: Tilt
    lam: float
    operator: ChainOperator
    potential: Floats
    budget: Budget
    dominant: Dominant
    tol: float | None

    @property
    def whole(self) -> bool:
        """Whether this process holds whole vectors, so that direct solves are possible."""
        return self.operator.size == self.operator.states

    def unmet(self, error: float, rounding: float) -> tuple[str, ...]:
        """The doubt that goes with missing a tolerance that the user asked for."""
        if self.tol is None or error <= self.tol:
            return ()
        cause = "rounding" if error < 100 * rounding else "the conditioning of H"
        return (f"{cause} limits the error to {error:.1e}, above tol = {self.tol:g}; loosen tol",)
