"""The exact solver on half-filled rings, with their symmetry and without."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

import tiltspec
from benchmarks import child, lattices, ranks, references
from benchmarks.groups.eigenvalues import TOLERANCES, g_of
from benchmarks.peers import momentum, sparse
from benchmarks.rows import Cost, Figure, Peer, Race, Row, trusted
from benchmarks.store import Stored

_LAM, _ACCURACY, _WARM_LENGTH = 0.1, 1e-9, 20
_SEARCHED_UP_TO = 24
"""On a longer ring, each looser setting of the peer would take a minute to try."""
_RATIO, _GIB, _SHARE = 3, 16, 0.6
"""The targets: the ratio to each peer, the peak memory, and its share on each of two ranks."""


def _uniform(length: int, tol: float) -> Race:
    solver = partial(momentum.ring, length, _LAM)
    name = "QuSpin at momentum 0, then `eigs`"
    peer = Peer(name, solver, TOLERANCES, {"tol": tol}, costly=length > _SEARCHED_UP_TO)
    ours = partial(g_of, tiltspec.tasep(length, ring=True), "current", _LAM, tol=_ACCURACY)
    reference = partial(references.bethe_ring, length, _LAM)
    return Race(f"TASEP, L = {length}", reference, _ACCURACY, ours, [peer], _RATIO)


def _disordered(length: int, tol: float) -> Race:
    title, rates = (
        f"TASEP with disorder, L = {length}",
        np.random.default_rng(0).uniform(0.5, 1.5, length),
    )
    ring = tiltspec.Chain(
        length, [tiltspec.Jump("10", "01", rates)], ring=True, particles=length // 2
    )
    matrix = partial(lattices.ring_matrix, rates, _LAM)
    peer = Peer(
        "`eigs`, basis 20",
        lambda: sparse.arnoldi(matrix(), 20),
        TOLERANCES,
        {"tol": tol},
        costly=True,
    )
    reference = Stored(title, lambda: references.bracket(matrix(), width=_ACCURACY / 10))
    ours = partial(g_of, ring, "current", _LAM, tol=_ACCURACY)
    return Race(title, reference, _ACCURACY, ours, [peer], _RATIO)


def _largest(length: int) -> Cost:
    job = {"name": "tasep", "model": {"L": length, "ring": True}, "observable": "current"}
    job |= {"lam": _LAM, "tol": _ACCURACY, "method": "arpack"}  # type: ignore[dict-item]

    def measure() -> tuple[Any, list[Figure]]:
        found = trusted(child.scgf(job, {"model": {"L": min(length, _WARM_LENGTH), "ring": True}}))
        return found.g, [
            Figure("peak GiB", found.peak / 2**30, _GIB),
            Figure("seconds", found.seconds),
        ]

    return Cost(
        f"TASEP, L = {length}, alone",
        partial(references.bethe_ring, length, _LAM),
        _ACCURACY,
        measure,
    )


def _spread(length: int) -> Cost:
    def measure() -> tuple[Any, list[Figure]]:
        one, two = (ranks.launch(count, "ring", length, _LAM, _ACCURACY) for count in (1, 2))
        return two["g"], [
            Figure("peak GiB on one rank", one["peak"] / 2**30),
            Figure("share of that on each of two", two["peak"] / one["peak"], _SHARE),
        ]

    title = f"TASEP, L = {length}, by SLEPc on two ranks"
    return Cost(title, partial(references.bethe_ring, length, _LAM), _ACCURACY, measure)


def rows(quick: bool) -> list[Row]:
    """Under MPI there is no quick row, as SLEPc may be missing."""
    if quick:
        return [_uniform(10, 1e-9), _disordered(10, 1e-9), _largest(10)]
    return [
        _uniform(24, 3e-8),
        _uniform(28, 3e-8),
        _disordered(22, 1e-8),
        _largest(32),
        _spread(30),
    ]
