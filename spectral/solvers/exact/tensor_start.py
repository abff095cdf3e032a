"""A start for the exact solver: the two vectors of the DMRG, contracted into whole ones.

    x(n₁ … n_L) = A₁(n₁) A₂(n₂) ⋯ A_L(n_L).

A sweep costs a power of the bond dimension where a product with H costs 2^L, so on a long chain it
gains digits far more cheaply (`start_sweeps`). Nothing that the sweeps say is believed:
`eigen.started` establishes g on H itself.
"""

from __future__ import annotations

from functools import cached_property, reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spectral.core.arrays import Floats
from spectral.numerics.balancing import limited
from spectral.operators.local.product import ChainOperator
from spectral.operators.operator import Operator
from spectral.operators.sites.line import LocalTilt
from spectral.runtime.progress import Progress
from spectral.runtime.team import Team
from spectral.solvers.eigen.eigenpair import Pair

if TYPE_CHECKING:
    from spectral.solvers.dmrg.state import Shared

SHORTEST = 20
"""The least length that gets the start. Speed only: a shorter chain mostly takes about a second
without it, and so would not repay compiling the sweeps."""


class Tensors(NamedTuple):
    """Both vectors with the sum 1, in the gauge with this potential for each site."""

    potential: Floats
    left: list[Floats]
    right: list[Floats]

    @classmethod
    def of(cls, state: Shared, potential: Floats) -> Tensors | None:
        """The gauge of the sweeps, in which the vectors are alike, is kept as far as floats can
        hold it. None if the state has blown up."""
        own = potential[:, 1] - potential[:, 0]
        kept, found = limited(own, np.abs(own).sum()), []
        with np.errstate(all="ignore"):
            for vector, sign in ((-1, -1), (0, 1)):
                factors = np.exp(sign * np.outer(kept - own, [-0.5, 0.5]))[:, :, None]
                tensors = [a * b for a, b in zip(state.tensors(vector), factors, strict=True)]
                tensors[0] /= reduce(np.matmul, (each.sum(axis=1) for each in tensors))
                found.append(tensors)
        finite = all(np.isfinite(each).all() for tensors in found for each in tensors)
        return cls(kept, *found) if finite else None

    @property
    def bond(self) -> int:
        return max(int(each.shape[2]) for each in self.right)

    def contracted(self, space: Operator) -> Pair:
        """The entries that this process holds."""
        assert isinstance(space, ChainOperator)
        right = space.contracted(self.right)
        alike = all(map(np.array_equal, self.left, self.right))
        return Pair(right.copy() if alike else space.contracted(self.left), right)


class TensorStart:
    """The DMRG is imported only for a chain that is long enough, as that takes time too."""

    def __init__(self, tilt: LocalTilt) -> None:
        self._tilt = tilt

    @property
    def applies(self) -> bool:
        long = self._tilt.structure.length >= SHORTEST and self._tilt.schedule.constant
        return long and self._rate is not None

    @cached_property
    def _rate(self) -> float | None:
        from spectral.solvers.dmrg.solver import necessary_rate

        return necessary_rate(self._tilt)

    def at(self, lam: float, tol: float | None, team: Team, progress: Progress) -> Tensors | None:
        """None if the sweeps find nothing. The first rank sweeps, so that all have one state."""
        from spectral.solvers.exact.start_sweeps import swept

        assert self._rate is not None
        found = swept(self._tilt, self._rate, lam, tol, progress) if team.rank == 0 else None
        return team.gather(found and Tensors.of(*found))[0]
