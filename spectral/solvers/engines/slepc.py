"""The engine that spreads vectors over MPI ranks, and solves with SLEPc on a shell matrix.

SLEPc's default is the Krylov–Schur method (Stewart, SIAM J. Matrix Anal. Appl. 23, 601, 2001), a
restarted Arnoldi method like ARPACK's.
"""

from __future__ import annotations

import math
from contextlib import ExitStack
from typing import Any

import numpy as np

from spectral.core.arrays import Floats
from spectral.core.errors import InputError
from spectral.operators.local.partition import halo_estimate
from spectral.operators.operator import Operator
from spectral.operators.structure import Structure
from spectral.operators.tilt import Tilt
from spectral.runtime import petsc
from spectral.runtime.team import MpiTeam
from spectral.solvers.engines.base import Engine, Map, arnoldi_limits


class _Shell:
    """What PETSc calls for a product.

    An exception must not unwind through PETSc, which would leave its vectors locked. If all ranks
    have one, it is kept for later and the map turns into the identity, which ends the solve.
    """

    def __init__(self, apply: Map, team: MpiTeam) -> None:
        self._apply, self._team = apply, team
        self.error: BaseException | None = None

    def mult(self, matrix: Any, source: Any, target: Any) -> None:
        x, y = source.array_r, target.array_w
        try:
            if self.error is None:
                y[:] = self._apply(x.real)
                if np.iscomplexobj(x) and any(self._team.gather(bool(x.imag.any()))):
                    y.imag = self._apply(x.imag)
        except BaseException as error:
            self._team.agree_or_abort(error)
            self.error = error
        if self.error is not None:
            y[:] = x


class Slepc(Engine):
    advice = "spread it over more machines, or use a smaller model"
    started_vectors = 8
    """Across ranks, a product copies its vector twice, and nothing is in single precision."""
    _team: MpiTeam

    def __init__(self, team: MpiTeam) -> None:
        self._petsc, self._slepc = petsc.load(team.comm)
        super().__init__(team)
        self.holders = team
        self._kept: dict[str, Any] = {}

    def _basis(self, states: int) -> int:
        return int(self._petsc.Options().getInt("eps_ncv", arnoldi_limits(states)[0]))

    def footprint(self, states: int, eigen: bool, vectors: int) -> int:
        # Beside the basis, SLEPc and the product were measured to hold nine vectors at the peak.
        own = (self._basis(states) + 9) * np.dtype(self._petsc.ScalarType).itemsize // 8
        local = -(-states // self._team.size)
        return 8 * local * (vectors + eigen * own + math.ceil(halo_estimate(self._team.size)))

    def admit(self, tilt: Tilt, eigen: bool, vectors: int) -> None:
        states = tilt.states
        if eigen:
            petsc.require_indices(self._petsc, states, f"a model of {tilt.extent}")
        super().admit(tilt, eigen, vectors)
        if eigen:
            entries = -(-states // self._team.size) * (self._basis(states) + 1)
            petsc.require_indices(self._petsc, entries, "a rank's basis", "use more ranks, ")

    def admit_started(self, tilt: Tilt) -> None:
        petsc.require_indices(self._petsc, tilt.states, f"a model of {tilt.extent}")
        super().admit_started(tilt)

    def operator(self, structure: Structure) -> Operator:
        return structure.spread(self._team, self._kept)

    def dominant_whole(self, apply: Map, start: Floats, tol: float, effort: int) -> Floats | None:
        team, mine = self._team, self._team.share(len(start))

        def on_share(part: Floats) -> Floats:
            return apply(np.concatenate(team.gather(part)))[mine]

        found = self.dominant(on_share, start[mine], tol, effort)
        return None if found is None else np.concatenate(team.gather(found))

    def dominant(self, apply: Map, start: Floats, tolerance: float, effort: int) -> Floats | None:
        team, shell = self._team, _Shell(apply, self._team)
        sizes = (len(start), sum(team.gather(len(start))))
        basis, restarts = arnoldi_limits(sizes[1], tolerance, effort)
        # Destroying is collective, so it cannot be left to the garbage collector.
        objects = ExitStack()
        try:
            matrix = self._petsc.Mat().createPython((sizes, sizes), shell, comm=team.comm)
            objects.callback(matrix.destroy)
            matrix.setUp()
            vector = matrix.createVecRight()
            objects.callback(vector.destroy)
            solver = self._slepc.EPS().create(team.comm)
            objects.callback(solver.destroy)
            solver.setOperators(matrix)
            solver.setProblemType(solver.ProblemType.NHEP)
            solver.setWhichEigenpairs(solver.Which.LARGEST_MAGNITUDE)
            solver.setDimensions(1, basis)
            solver.setTolerances(tolerance, restarts)
            solver.setFromOptions()
            vector.array_w[:] = start
            solver.setInitialSpace(vector)
            solver.solve()
            if shell.error is not None:
                raise shell.error
            found = self._eigenvector(solver, vector) if solver.getConverged() else None
        except BaseException as error:
            team.agree_or_abort(error)
            objects.close()
            # Some builds of slepc4py wrap PETSc's error in a SystemError.
            inner = error.__cause__ if isinstance(error, SystemError) else error
            if isinstance(inner, self._petsc.Error):
                cause = str(inner).splitlines()[-1].partition("] ")[2] or str(inner)
                raise InputError(f"PETSc failed, so check its options: {cause}") from error
            raise
        objects.close()
        return found

    def _eigenvector(self, solver: Any, vector: Any) -> Floats:
        solver.getEigenvector(0, vector)
        # A complex build returns the vector with an arbitrary phase.
        total = vector.sum()
        return np.array((vector.array_r * (abs(total) / total if total else 1)).real)
