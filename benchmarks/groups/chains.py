"""The exact solvers on the paper's chain."""

from __future__ import annotations

import json
import subprocess
import sys
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.sparse._sparsetools import csr_matvec

import tiltspec
from benchmarks import lattices, references
from benchmarks.groups.eigenvalues import TOLERANCES, g_of
from benchmarks.harness import clock
from benchmarks.lattices import Exclusion
from benchmarks.peers import sparse
from benchmarks.rows import Cost, Figure, Peer, Race, Reference, Row, trusted
from benchmarks.store import Stored
from spectral.kinds.registry import tilt_for
from spectral.numerics.program import Program
from spectral.operators.local.product import ChainOperator

LAM = 0.3
TERMS = Exclusion().entropy_flow(LAM)
_COMMAND = [sys.executable, "-m", "tiltspec"]


def _vector(length: int) -> Any:
    return np.random.default_rng(0).random(1 << length)


def _bond_by_bond(length: int) -> Reference:
    x, y = _vector(length), np.zeros(1 << length)
    for site, term in enumerate(lattices.bond_terms(TERMS, length)):
        y += (term @ x.reshape(-1, 4, 1 << site)).ravel()
    return Reference(y, length**2 * 2.0**-52, "Dense terms, bond by bond")


def _products(length: int) -> list[Race]:
    model, size = tiltspec.asep(length, depth=0), 1 << length

    def ours_in_place() -> Any:
        tilt = tilt_for(model, "entropy-flow")
        operator = ChainOperator(tilt.structure)
        program = Program.of((1, 0, 0), (1, 0, 0), tilt.coefficients(LAM, np.zeros(1)))
        work = operator.workspace(2)
        work.rows[0] = _vector(length)

        def solve() -> Any:
            operator.run(program, work)
            return work.rows[1]

        return solve

    def csr_in_place() -> Any:
        matrix, x, y = lattices.matrix(TERMS, length), _vector(length), np.empty(size)

        def solve() -> Any:
            y.fill(0)
            csr_matvec(size, size, matrix.indptr, matrix.indices, matrix.data, x, y)
            return y

        return solve

    def ours_new() -> Any:
        operator, x = tiltspec.tilted_operator(model, "entropy-flow", LAM), _vector(length)
        return lambda: operator @ x

    def csr_new() -> Any:
        return partial(lattices.matrix(TERMS, length).dot, _vector(length))

    check = partial(_bond_by_bond, length), 1e-12
    title = f"H·x, L = {length}, into"
    return [
        Race(f"{title} a given vector", *check, ours_in_place, [Peer("CSR", csr_in_place)], 8),
        Race(f"{title} a new vector", *check, ours_new, [Peer("CSR", csr_new)]),
    ]


def _sweep(length: int) -> Race:
    lams, accuracy = np.linspace(-0.5, 0.5, 21), 1e-9
    title = f"21 eigenvalues from λ = −0.5 to 0.5, L = {length}"

    def matrices() -> list[Any]:
        return [lattices.matrix(Exclusion().entropy_flow(lam), length) for lam in lams]

    name = "`eigs`, basis 14, warm starts"
    return Race(
        title,
        Stored(title, lambda: references.together(map(references.bracket, matrices()))),
        accuracy,
        partial(g_of, tiltspec.asep(length, depth=0), "entropy-flow", lams, tol=accuracy),
        [Peer(name, lambda: sparse.warm_sweep(matrices(), 14), TOLERANCES, {"tol": 3e-9})],
    )


def _printed_g(output: bytes) -> Any:
    """The trusted g in the JSON that the command prints."""
    return trusted(SimpleNamespace(**json.loads(output))).g


def _startup() -> Cost:
    line = [*_COMMAND, "scgf", "asep", "L=8", "--lam", "0.1", "--json"]

    def measure() -> tuple[Any, list[Figure]]:
        runs = [clock(partial(subprocess.check_output, line)) for _ in range(3)]
        return _printed_g(runs[-1].answer), [Figure("seconds", min(r.seconds for r in runs), 2)]

    title = "A small solve from the command line, with the kernels cached"
    return Cost(title, partial(references.floquet, 8, 0.1), 1e-8, measure)


def rows(quick: bool) -> list[Row]:
    product, several = (8, 8) if quick else (22, 16)
    return [*_products(product), _sweep(several), _startup()]
