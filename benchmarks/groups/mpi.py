"""SLEPc under MPI. A side gets a rank of one thread for each thread that the harness allows."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numba

from benchmarks import ranks
from benchmarks.groups import chains
from benchmarks.groups.eigenvalues import TOLERANCES
from benchmarks.rows import Clocked, Peer, Race

UNIT = "rank"


def rows(quick: bool) -> list[Race]:
    length = 12 if quick else 22
    row = chains.eigenvalue(length)

    def solve(side: str, tol: float) -> Clocked:
        return ranks.timed(numba.get_num_threads(), side, length, chains.LAM, tol)

    name, assembled = "SLEPc on an assembled matrix", partial(solve, "assembled")
    peer = Peer(name, lambda: assembled, TOLERANCES, {"tol": 1e-8}, threads=(1, 2))
    ours = partial(solve, "tiltspec", row.accuracy)
    return [replace(row, ours=lambda: ours, peers=[peer], target=5, scaling=1.5)]
