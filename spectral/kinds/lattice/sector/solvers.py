"""The exact solvers on a sector, and which questions may use its symmetry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from spectral.core.arrays import Floats
from spectral.kinds.base import Task
from spectral.kinds.lattice.sector.tilt import SectorTilt, group_of
from spectral.kinds.network.solvers.reducible import ClassSolver, is_reducible
from spectral.models.initial import STATIONARY
from spectral.results.point import Expansion
from spectral.runtime.progress import Progress
from spectral.runtime.team import ALONE
from spectral.solvers.base import LongTime
from spectral.solvers.engines.arpack import Arpack
from spectral.solvers.engines.base import Engine
from spectral.solvers.exact.connection import is_connected
from spectral.solvers.exact.solver import ExactOptions, ExactSolver


class _Classes(ClassSolver):
    """Classes that a symmetry exchanges count as one."""

    tilt: SectorTilt  # type: ignore[assignment]

    def label(self, state: int) -> str:
        return self.tilt.basis.label(state)

    def solver(self, number: int) -> ExactSolver:
        block = self._block(number)
        return ExactSolver(self.tilt, None, STATIONARY, self._options, self._engine, block)


def sector_solver(
    task: Task, options: ExactOptions, engine: Engine, symmetric: bool = True
) -> ExactSolver | ClassSolver:
    """Whole vectors, given or asked for, need all the states. Classes need the whole of H."""
    whole = options.vectors or task.initial.probabilities is not None
    group = group_of(task.tilt, symmetric and not whole)
    tilt = SectorTilt(task.tilt, group, engine.holders)
    if task.time is None and engine.holders.size > 1:
        if tilt.states > 1 and is_connected(tilt, engine.operator(tilt.structure)):
            return ExactSolver(tilt, None, STATIONARY, options, engine)
        tilt = SectorTilt(task.tilt, group, ALONE)
    if task.time is None and is_reducible(tilt):
        return _Classes(tilt, options, engine)  # type: ignore[arg-type]
    return ExactSolver(tilt, task.time, tilt.start(task.initial), options, engine)


@dataclass(frozen=True, eq=False)
class SectorSpectrum(LongTime):
    """The derivatives of g come from the orbits. The slowest mode need have no symmetry."""

    task: Task
    options: ExactOptions

    @cached_property
    def _on_states(self) -> LongTime:
        return sector_solver(self.task, self.options, Arpack(ALONE), symmetric=False)

    def expand(self, lam: float, order: int, tol: float | None, progress: Progress) -> Expansion:
        solver = sector_solver(self.task, self.options, Arpack(ALONE))
        return solver.expand(lam, order, tol, progress)

    def gap(self, lam: float, progress: Progress) -> Expansion:
        return self._on_states.gap(lam, progress)

    def stationary(self, progress: Progress) -> tuple[Floats | None, Expansion]:
        return self._on_states.stationary(progress)
