"""One solve under MPI, with one thread a rank. `launch` runs this module under `mpiexec`."""

from __future__ import annotations

import json
import os
import resource
import subprocess
import sys
import time
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import tiltspec
from benchmarks.child import ROOT
from benchmarks.rows import Clocked, trusted
from spectral.kinds.registry import tilt_for
from spectral.operators.local.bonds import Bonds
from spectral.operators.local.distributed import Shard
from spectral.runtime.team import together
from spectral.solvers.exact import tensor_start

_WARM_LENGTH = 20
"""A solve of this size loads the same kernels as a large one, those of the tensor start too."""
_ENVIRONMENT = {
    **dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"),
    # Memory is measured on more ranks than there may be cores.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def bonds(length: int) -> Bonds:
    return tilt_for(tiltspec.asep(length, depth=0), "entropy-flow").structure


def _python() -> str:
    """This interpreter if it has SLEPc, and otherwise the one that `scripts/setup-mpi` makes."""
    if find_spec("slepc4py"):
        return sys.executable
    if not (other := ROOT / ".venv-mpi" / "bin" / "python").exists():
        raise FileNotFoundError("this row needs SLEPc: run scripts/setup-mpi")
    return str(other)


def launch(ranks: int, side: str, length: int, lam: float, tol: float) -> dict[str, Any]:
    """g, the seconds of the solve, the peak memory a rank, and the mean bytes sent a product."""
    line = ["mpiexec", "-n", str(ranks), _python(), "-m", "benchmarks.ranks"]
    job = json.dumps([side, length, lam, tol])
    output = subprocess.check_output([*line, job], cwd=ROOT, env=os.environ | _ENVIRONMENT)
    return json.loads(output)


def timed(ranks: int, side: str, length: int, lam: float, tol: float) -> Clocked:
    found = launch(ranks, side, length, lam, tol)
    return Clocked(found["g"], found["seconds"])


def _assembled(length: int, lam: float, tol: float) -> Any:
    """Krylov–Schur with SLEPc's default basis, on a matrix that is assembled beforehand."""
    from slepc4py import SLEPc

    matrix = tiltspec.tilted_petsc_matrix(tiltspec.asep(length, depth=0), "entropy-flow", lam)
    start = matrix.createVecRight()
    start.set(1.0)
    solver = SLEPc.EPS().create()
    solver.setOperators(matrix)
    solver.setProblemType(solver.ProblemType.NHEP)
    solver.setWhichEigenpairs(solver.Which.LARGEST_REAL)
    solver.setConvergenceTest(solver.Conv.ABS)
    solver.setTolerances(tol)
    solver.setInitialSpace(start)

    def solve() -> float:
        solver.solve()
        return solver.getEigenvalue(0).real

    return solve


def _ours(length: int, lam: float, tol: float, ring: bool = False) -> Any:
    def solve(sites: int) -> float:
        model = tiltspec.tasep(sites, ring=True) if ring else tiltspec.asep(sites, depth=0)
        return trusted(
            tiltspec.scgf(
                model, "current" if ring else "entropy-flow", lam, method="slepc", tol=tol
            )
        ).g[0]

    solve(min(length, _WARM_LENGTH))
    return partial(solve, length)


def _unstarted(length: int, lam: float, tol: float) -> Any:
    """SLEPc does the whole solve, as it must where the tensor start fails."""
    tensor_start.SHORTEST = length + 1
    return _ours(length, lam, tol)


def _rank(side: str, length: int, lam: float, tol: float) -> None:
    sides: dict[str, Any] = {
        "assembled": _assembled,
        "tiltspec": _ours,
        "unstarted": _unstarted,
        "ring": partial(_ours, ring=True),
    }
    solve = sides[side](length, lam, tol)
    began = time.perf_counter()
    g = solve()
    seconds = time.perf_counter() - began
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with together() as team:
        sends = Shard(team, length).exchange(bonds(length)).sends
        sent = np.mean(team.gather(sum(datatype.size for _, datatype in sends)))
        seconds, peak = max(team.gather(seconds)), max(team.gather(peak))
        if team.rank == 0:
            print(json.dumps({"g": g, "seconds": seconds, "peak": peak, "sent": sent}))


if __name__ == "__main__":
    _rank(*json.loads(sys.argv[1]))
