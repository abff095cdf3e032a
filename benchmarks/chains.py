"""The exact solvers and the sampler beside their peers: `python benchmarks/chains.py [NAME...]`."""

from __future__ import annotations

import math
import os
import subprocess
import sys
from functools import partial

import numpy as np
import peers
from common import best_of, run, verdict
from scipy.sparse._sparsetools import csr_matvec
from scipy.special import logsumexp

from spectral.operators.bonds import Bonds
from spectral.operators.chain_operator import ChainOperator
from spectral.operators.program import Program
from tiltspec import asep, scgf, tilted_operator
from tiltspec.request import tilt_for

LAM = 0.3
COMMAND = [sys.executable, "-m", "tiltspec"]


def product() -> bool:
    """H·x at L = 22: into a vector that exists, as in a solver, and into a new one."""
    matrix, size = peers.constant_matrix(22, LAM), 1 << 22
    public = tilted_operator(asep(22, depth=0), "entropy-flow", LAM)
    tilt = tilt_for(asep(22, depth=0), "entropy-flow")
    operator = ChainOperator(Bonds.of(tilt))
    program = Program.of((1, 0, 0), (1, 0, 0), tilt.coefficients(LAM, np.zeros(1)))
    work, x, y = operator.workspace(2), np.random.default_rng(0).random(size), np.zeros(size)
    work.rows[0] = x
    found = best_of(
        20,
        csr=partial(csr_matvec, size, size, matrix.indptr, matrix.indices, matrix.data, x, y),
        tiltspec=partial(operator.run, program, work),
        csr_new=lambda: matrix @ x,
        tiltspec_new=lambda: public @ x,
    )
    for ours in (work.rows[1], found["tiltspec_new"][1]):
        assert np.abs(ours - found["csr_new"][1]).max() < 1e-12
    for name, (seconds, _) in found.items():
        print(f"  {name:13} {1e3 * seconds:6.2f} ms")
    print(f"  speed-up into a new vector: {found['csr_new'][0] / found['tiltspec_new'][0]:.3g}")
    return verdict("speed-up", found["csr"][0] / found["tiltspec"][0], 8)


def _race(repeats: int, truth: float, accuracy: float, **contenders: partial[float]) -> float:
    found = best_of(repeats, **contenders)
    for name, (seconds, value) in found.items():
        print(f"  {name:9} {seconds:7.2f} s   off by {abs(value - truth):.0e}")
        assert abs(value - truth) <= accuracy
    return found["scipy"][0] / found["tiltspec"][0]


def _g(length: int, depth: float, tol: float) -> float:
    return float(scgf(asep(length, depth=depth), "entropy-flow", LAM, tol=tol).g[0])


def eigenvalue() -> bool:
    """One eigenvalue at L = 20, to 1e-10. The peers' operators are built beforehand."""
    contenders = {"scipy": partial(peers.top_eigenvalue, peers.constant_matrix(20, LAM), 1e-10)}
    if (quspin := peers.quspin_operator(20, LAM)) is None:
        print("  quspin is not installed: pip install '.[bench]'")
    else:
        contenders["quspin"] = partial(peers.top_eigenvalue, quspin, 1e-10)
    ours = partial(_g, 20, 0, 1e-10)
    return verdict("speed-up", _race(3, _g(20, 0, 1e-13), 1e-10, tiltspec=ours, **contenders), 10)


def floquet() -> bool:
    """One Floquet value at L = 16, to 1e-8, against DOP853 on CSR matrices under eigs."""
    peer, ours = partial(peers.floquet_solver(16, LAM), 5e-9), partial(_g, 16, 1, 1e-8)
    return verdict("speed-up", _race(3, _g(16, 1, 1e-11), 1e-8, tiltspec=ours, scipy=peer), 10)


def sampler() -> bool:
    """10⁴ trajectories at L = 100 over ten periods, against a plain one-thread Numba loop."""

    def ours(samples: int) -> float:
        result = scgf(asep(), "entropy-flow", 0.02, periods=10, method="tilted", samples=samples)
        return float(result.g[0] * 20 * math.pi)

    def plain(samples: int) -> float:
        return logsumexp(peers.plain_sampler(100, 0.02, 20 * math.pi, samples, 1), b=1 / samples)

    ours(10_000), plain(2)
    found = best_of(3, tiltspec=partial(ours, 10_000), plain=partial(plain, 10_000))
    for name, (seconds, value) in found.items():
        print(f"  {name:9} {seconds:7.2f} s   ln Ψ = {value:.2f}")
    return verdict("speed-up", found["plain"][0] / found["tiltspec"][0], 5)


def memory() -> bool:
    """The peak memory of the command at L = 26, constant rates."""

    def solve() -> float:
        question = ["scgf", "asep", "L=26", "depth=0", "--lam", "0.3", "--method", "arpack"]
        with subprocess.Popen([*COMMAND, *question]) as job:
            _, status, usage = os.wait4(job.pid, 0)
        assert status == 0
        return usage.ru_maxrss / 2**20

    seconds, peak = best_of(1, solve=solve)["solve"]
    print(f"  {seconds:.0f} s")
    return verdict("GiB", peak, 8, at_most=True)


def startup() -> bool:
    """A small solve from the command line, with the kernels cached."""
    call = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)
    solve = [*COMMAND, "scgf", "asep", "L=8", "--lam", "0.1,0.5"]
    found = best_of(4, solve=partial(call, solve), help=partial(call, [*COMMAND, "--help"]))
    print(f"  --help takes {found['help'][0]:.2f} s")
    return verdict("seconds", found["solve"][0], 2, at_most=True)


if __name__ == "__main__":
    chosen = (startup, memory, product, eigenvalue, floquet, sampler)
    sys.exit(run({function.__name__: function for function in chosen}, sys.argv[1:]))
