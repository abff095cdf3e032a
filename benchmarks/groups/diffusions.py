"""The Ising model's work, beside SciPy's stiff integrators."""

from __future__ import annotations

from functools import partial

import numpy as np

import tiltspec
from benchmarks import references
from benchmarks.groups.eigenvalues import g_of
from benchmarks.peers import collocation
from benchmarks.rows import Peer, Race, Reference, tolerances
from benchmarks.store import Stored

_ACCURACY = 1e-6
_LADDERS = {"points": (32, 48, 64, 80, 96, 112, 128, 160, 192, 256), "tol": tolerances(2, 10)}
_STARTS = {
    "Radau": {"points": 112, "tol": 3e-6},
    "LSODA": {"points": 128, "tol": 1e-7},
}


def rows(quick: bool) -> list[Race]:
    size, count, grids = (10, 2, (100, 200, 300, 400)) if quick else (100, 51, (300, 450, 600, 900))
    lams = np.linspace(-5, 5, count)
    title = f"The Ising model's g at {count} values of λ from −5 to 5, N = {size}"

    def reference() -> Reference:
        return references.together(references.ising_work(size, lam, grids) for lam in lams)

    peers = [
        Peer(f"Collocation, {name}", partial(collocation.sweep, size, name, lams), _LADDERS, start)
        for name, start in _STARTS.items()
    ]
    ours = partial(g_of, tiltspec.ising(size), "work", lams, tol=_ACCURACY)
    return [Race(title, Stored(title, reference), _ACCURACY, ours, peers, target=10)]
