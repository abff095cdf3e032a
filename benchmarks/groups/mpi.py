"""SLEPc under MPI. A side gets a rank of one thread for each thread that the harness allows."""

from __future__ import annotations

from functools import partial

import numba

from benchmarks import lattices, ranks, references
from benchmarks.groups.eigenvalues import TOLERANCES
from benchmarks.rows import Clocked, Peer, Race
from benchmarks.store import Stored

UNIT = "rank"
_LAM, _ACCURACY = 0.3, 1e-10


def rows(quick: bool) -> list[Race]:
    length, terms = 12 if quick else 22, lattices.Exclusion().entropy_flow(_LAM)
    title = f"One eigenvalue, L = {length}"

    def solve(side: str, tol: float) -> Clocked:
        return ranks.timed(numba.get_num_threads(), side, length, _LAM, tol)

    name, assembled = "SLEPc on an assembled matrix", partial(solve, "assembled")
    peer = Peer(name, lambda: assembled, TOLERANCES, {"tol": 3e-8}, threads=(2,), costly=True)
    reference = Stored(title, lambda: references.bracket(lattices.matrix(terms, length)))
    ours = partial(solve, "tiltspec", _ACCURACY)
    return [Race(title, reference, _ACCURACY, lambda: ours, [peer], target=30, scaling=1.5)]
