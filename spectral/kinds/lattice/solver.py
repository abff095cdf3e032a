"""The long-time limit of an open chain, whose configurations may not all reach each other.

Listing the configurations costs far more than a matrix-free solve, and most chains with classes do
not need it. So they are solved class by class only where that solve fails, or falls below the
weight of the trajectories that never jump, which shows that it has missed a frozen configuration.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from spectral.core.errors import ConvergenceError
from spectral.core.remedies import FINITE_TIME, TIGHTER_TOL, remedy
from spectral.kinds.lattice.listing import Enumeration, can_list
from spectral.kinds.lattice.tilt import ChainTilt
from spectral.kinds.network.solvers.decimals import DecimalSolver
from spectral.kinds.network.solvers.reducible import is_reducible
from spectral.kinds.network.tilt import NetworkTilt
from spectral.models.initial import STATIONARY
from spectral.operators.lower_bounds import standstill_rate
from spectral.results.point import Point
from spectral.runtime.progress import Progress
from spectral.solvers.base import Solver
from spectral.solvers.budget import Exhausted
from spectral.solvers.engines.base import Engine
from spectral.solvers.exact.connection import is_connected
from spectral.solvers.exact.solver import ExactOptions, ExactSolver
from spectral.solvers.exact.tensor_start import TensorStart
from spectral.solvers.fixed_tilt import entry_rounding

_MOST_CHAIN_STATES = 1 << 10
"""No longer chain is within the work allowed for decimals, so none is listed to find out."""


class ChainSolver(ExactSolver):
    """`by_class` makes the solver for the listed configurations."""

    tilt: ChainTilt

    def __init__(
        self,
        tilt: ChainTilt,
        options: ExactOptions,
        engine: Engine,
        by_class: Callable[[], Solver],
    ) -> None:
        super().__init__(tilt, None, STATIONARY, options, engine)
        self._by_class, self.start = cache(by_class), TensorStart(tilt)

    @cached_property
    def decimals(self) -> DecimalSolver | None:  # type: ignore[override]
        if not self.tilt.schedule.constant or self.tilt.states > _MOST_CHAIN_STATES:
            return None
        listing = Enumeration(self.tilt.chain)
        tilt = NetworkTilt(listing.network, listing.observable(self.tilt.observable))
        return None if is_reducible(tilt) else DecimalSolver(tilt, np.arange(tilt.states))

    @cached_property
    def connected(self) -> bool:
        """Whether every configuration reaches every other."""
        return is_connected(self.tilt, self._engine.operator(self.structure))

    @cached_property
    def _has_classes(self) -> bool:
        """And room to list them. Without that, the matrix-free verdict stands."""
        team = self._engine.operator(self.structure).team
        return can_list(self.tilt.chain, team) and not self.connected

    def _frozen(self, lam: float) -> Point | None:
        """g lies between the largest diagonal entry and the largest column sum, and they may meet.

        They do where the best that a trajectory can do is to stay in an absorbing configuration.
        """
        if not self.tilt.schedule.constant or self._options.derivative or self._options.vectors:
            return None
        row = self.tilt.coefficients(lam, np.zeros(1))
        below, above = standstill_rate(self.tilt, lam), float(self.structure.bounds(row).growth[0])
        sizes = float(self.structure.absolute().bounds(np.abs(row)).growth[0])
        rounding = entry_rounding(self.tilt, lam, self.structure) * sizes
        if above - below > rounding or 2 * rounding > (self._options.tol or np.inf):
            return None
        return Point(lam, below, 2 * rounding, (), {"route": "frozen", "bracket": (below, above)})

    def solve(self, lam: float, progress: Progress) -> Point:
        if point := self._frozen(lam):
            return point
        try:
            point = super().solve(lam, progress)
        except ConvergenceError as failure:
            if isinstance(failure, Exhausted) or not self._has_classes:
                raise
            return self._by_class().solve(lam, progress)
        if point.value + 2 * point.error < standstill_rate(self.tilt, lam):
            doubt = f"the solver missed a frozen phase; {remedy(TIGHTER_TOL, FINITE_TIME)}"
            point = replace(point, doubts=(doubt,))
        if point.doubts and not self._options.vectors and self._has_classes:
            return self._by_class().solve(lam, progress)
        return point
