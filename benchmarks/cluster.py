"""SLEPc under MPI: `python benchmarks/cluster.py [NAME...]`, in an environment that has it."""

from __future__ import annotations

import json
import resource
import subprocess
import sys
import time
from typing import Any

import numpy as np
from common import run, verdict

from spectral.operators.bonds import Bonds
from spectral.operators.distributed import Shard
from spectral.operators.partition import Partition
from spectral.parallel.team import together
from spectral.solvers.engine import arnoldi_limits
from tiltspec import asep, scgf, tilted_petsc_matrix
from tiltspec.request import tilt_for

LAM, TOL = 0.3, 1e-10
GIB = 2**30
LIBRARIES = 0.2 * GIB
"""What Python, Numba and PETSc take before any vector exists."""


def _assembled(length: int) -> tuple[float, float]:
    """g and the seconds of the solve alone, by Krylov-Schur with SLEPc's default basis."""
    from slepc4py import SLEPc

    matrix = tilted_petsc_matrix(asep(length, depth=0), "entropy-flow", LAM)
    start = matrix.createVecRight()
    start.set(1.0)
    solver = SLEPc.EPS().create()
    solver.setOperators(matrix)
    solver.setProblemType(solver.ProblemType.NHEP)
    solver.setWhichEigenpairs(solver.Which.LARGEST_REAL)
    solver.setConvergenceTest(solver.Conv.ABS)
    solver.setTolerances(TOL)
    solver.setInitialSpace(start)
    began = time.perf_counter()
    solver.solve()
    return solver.getEigenvalue(0).real, time.perf_counter() - began


def _shell(length: int) -> tuple[float, float]:
    scgf(asep(17, depth=0), "entropy-flow", LAM, method="slepc")  # Loads the kernels.
    began = time.perf_counter()
    result = scgf(asep(length, depth=0), "entropy-flow", LAM, method="slepc", tol=TOL)
    return result.g[0], time.perf_counter() - began


def _rank(kind: str, length: int) -> None:
    g, seconds = {"assembled": _assembled, "shell": _shell}[kind](length)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with together() as team:
        sends = Shard(team, length).exchange(_bonds(length)).sends
        sent = sum(datatype.size for _, datatype in sends)
        peak, sent = max(team.gather(peak)), np.mean(team.gather(sent))
        if team.rank == 0:
            print(json.dumps({"g": g, "seconds": seconds, "peak": peak, "sent": sent}))


def _launch(ranks: int, kind: str, length: int) -> dict[str, Any]:
    """One thread a rank, so that ranks are cores."""
    line = ["env", "NUMBA_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1", "mpiexec", "-n", str(ranks)]
    line += [sys.executable, __file__, "--rank", kind, str(length)]
    return json.loads(subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout)


def _bonds(length: int) -> Bonds:
    return Bonds.of(tilt_for(asep(length, depth=0), "entropy-flow"))


def _model(length: int, ranks: int) -> tuple[float, float]:
    """A rank's peak memory, and its mean traffic in a product, in bytes, from up to 16 ranks."""
    partition, bonds = Partition(length, ranks), _bonds(length)
    chosen = np.unique(np.linspace(0, ranks - 1, 16).astype(int))
    halos = [8 * partition.slab * len(partition.halo(bonds, rank)[1]) for rank in chosen]
    vectors = arnoldi_limits(1 << length)[0] + 11
    return LIBRARIES + vectors * 8 * 2**length / ranks + max(halos), float(np.mean(halos))


def speed() -> bool:
    """One eigenvalue at L = 22, to 1e-10. The peer's matrix is assembled beforehand."""
    rounds = [[_launch(ranks, "shell", 22) for ranks in (1, 2)] for _ in range(3)]
    one, two = (min(runs, key=lambda found: found["seconds"]) for runs in zip(*rounds, strict=True))
    peer = _launch(2, "assembled", 22)
    for name, found in (("tiltspec, 1 rank", one), ("tiltspec, 2 ranks", two), ("assembled", peer)):
        print(f"  {name:18} {found['seconds']:6.1f} s   g = {found['g']:.12f}")
        assert abs(found["g"] - two["g"]) <= TOL
    ahead = verdict("speed-up over the assembled matrix", peer["seconds"] / two["seconds"], 5)
    return verdict("speed-up of two ranks", one["seconds"] / two["seconds"], 1.5) and ahead


def memory() -> bool:
    """Peak memory and traffic a rank at L = 24, beside the model."""
    peaks = []
    for ranks in (1, 2, 3, 4):
        found, (size, traffic) = _launch(ranks, "shell", 24), _model(24, ranks)
        peaks.append(found["peak"])
        print(
            f"  {ranks} ranks: {found['peak'] / GIB:.2f} GiB (model {size / GIB:.2f}), "
            f"{found['sent'] / 2**20:.1f} MiB sent a product (model {traffic / 2**20:.1f})"
        )
    return verdict("memory of two ranks over one", peaks[1] / peaks[0], 0.6, at_most=True)


def projection() -> bool:
    """The same model on clusters. Nothing is run."""
    for length, ranks in ((30, 64), (32, 256), (34, 1024), (36, 4096), (38, 16384), (40, 32768)):
        size, traffic = _model(length, ranks)
        print(
            f"  L = {length}, {ranks} ranks: {size / GIB:.1f} GiB, {traffic / GIB:.2f} GiB traffic"
        )
    return True


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        _rank(sys.argv[2], int(sys.argv[3]))
    else:
        sys.exit(run({f.__name__: f for f in (speed, memory, projection)}, sys.argv[1:]))
