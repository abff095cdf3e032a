"""Memory and traffic under MPI beside their model, and what the model projects for clusters."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks import ranks, report
from benchmarks.groups.large import zero
from benchmarks.rows import Cost, Figure
from spectral.operators.local.partition import Partition
from spectral.solvers.engines.base import arnoldi_limits

UNIT = "rank"
_GIB, _MIB = 2**30, 2**20
_LIBRARIES = 0.2 * _GIB
"""What Python, Numba and PETSc take before any vector exists."""
_BESIDE_BASIS = 11
"""The vectors held beside the Krylov basis, as counted from a run on one rank."""
_CLUSTERS = ((30, 64), (32, 256), (34, 1024), (36, 4096), (38, 16384), (40, 32768))


def _model(length: int, count: int) -> tuple[float, float]:
    """A rank's peak memory, and its mean traffic in a product, in bytes, from up to 16 ranks."""
    partition, bonds = Partition(length, count), ranks.bonds(length)
    chosen = np.unique(np.linspace(0, count - 1, 16).astype(int))
    halos = [8 * partition.slab * len(partition.halo(bonds, rank)[1]) for rank in chosen]
    vectors = arnoldi_limits(1 << length)[0] + _BESIDE_BASIS
    return _LIBRARIES + vectors * 8 * 2**length / count + max(halos), float(np.mean(halos))


def rows(quick: bool) -> list[Cost]:
    length = 12 if quick else 24
    solve = cache(lambda count: ranks.launch(count, "unstarted", length, 1.0, 1e-10))

    def measure(count: int) -> tuple[Any, list[Figure]]:
        found, (size, traffic) = solve(count), _model(length, count)
        share = found["peak"] / solve(1)["peak"]
        return found["g"], [
            Figure("peak GiB", found["peak"] / _GIB),
            Figure("modelled", size / _GIB),
            Figure("MiB sent a product", found["sent"] / _MIB),
            Figure("modelled", traffic / _MIB),
            Figure("share of one rank's peak", share, 0.6 if count == 2 else None),
        ]

    title = f"g(1) at constant rates, L = {length}"
    return [Cost(title, zero, 1e-10, partial(measure, n), threads=n) for n in (1, 2, 3, 4)]


def footer(_: Sequence[object]) -> str:
    projected = [
        [str(length), str(count), *(f"{size / _GIB:.2g} GiB" for size in _model(length, count))]
        for length, count in _CLUSTERS
    ]
    header = ("L", "Ranks", "Memory a rank", "Traffic a rank and product")
    return f"A projection of the model. None of it was run.\n\n{report.table(header, projected)}"
