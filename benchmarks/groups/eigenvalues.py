"""One exact eigenvalue of ten chains, from the easy to the hard."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import tiltspec
from benchmarks import lattices, references, report
from benchmarks.lattices import Exclusion, Terms
from benchmarks.peers import sparse
from benchmarks.rows import Peer, Race, tolerances, trusted
from benchmarks.store import Stored

footer = report.spread
TOLERANCES = {"tol": tolerances(1, 13)}
_ACCURACY = 1e-9
_DENSITY = 0.3


def g_of(model: Any, observable: str, lam: Any, **options: Any) -> Callable[[], Any]:
    """tiltspec's side of most rows: the whole public call."""
    return lambda: trusted(tiltspec.scgf(model, observable, lam, **options)).g


def arnoldi(terms: Terms, length: int, basis: int, tol: float) -> Peer:
    def prepare() -> Any:
        return sparse.arnoldi(lattices.matrix(terms, length), basis)

    return Peer(f"`eigs`, basis {basis}", prepare, TOLERANCES, {"tol": tol})


def _lanczos(terms: Terms, length: int, basis: int, tol: float) -> Peer:
    """It starts from the exact vector at λ = 0, the square root of the equilibrium state."""

    def prepare() -> Any:
        start = np.ones(1)
        for _ in range(length):
            start = np.kron(start, np.sqrt([1 - _DENSITY, _DENSITY]))
        return sparse.lanczos(lattices.matrix(terms, length), start, basis)

    return Peer(f"`eigsh`, basis {basis}", prepare, TOLERANCES, {"tol": tol})


def race(
    title: str, ours: Any, terms: Terms, length: int, peer: Peer, accuracy: float = _ACCURACY
) -> Race:
    title = f"{title}, L = {length}"
    reference = Stored(title, lambda: references.bracket(lattices.matrix(terms, length)))
    return Race(title, reference, accuracy, partial(ours, tol=accuracy), [peer])


def rows(quick: bool) -> list[Race]:
    length = 8 if quick else 18
    ends = {"alpha": 0.9, "beta": 0.5, "gamma": 0.1, "delta": 0.3}
    paper = tiltspec.asep(length, depth=0), Exclusion()
    biased = tiltspec.asep(length, depth=0, q0=0.3), Exclusion(0.301)
    uneven = tiltspec.asep(length, depth=0, q0=0.3, **ends), Exclusion(0.301, **ends)
    tasep = tiltspec.tasep(length), Exclusion(0, 1, 0, 1, 0)
    ssep = tiltspec.ssep(length), Exclusion(1, 0.75, 0.25, 0.75, 0.25)
    found = []
    for name, (model, chain), observable, lam, basis, tol in (
        ("The paper's ASEP", paper, "entropy-flow", 0.3, 14, 3e-7),
        ("The paper's ASEP", paper, "entropy-flow", 0.05, 14, 1e-5),
        ("The paper's ASEP", paper, "entropy-flow", -0.5, 14, 1e-8),
        ("ASEP with q0 = 0.3", biased, "current", -0.5, 10, 3e-7),
        ("TASEP", tasep, "current", 0.1, 10, 3e-7),
        ("TASEP", tasep, "current", -0.5, 10, 3e-8),
        ("SSEP", ssep, "current", 0.5, 14, 1e-6),
        ("ASEP with q0 = 0.3 and uneven ends", uneven, "entropy-flow", 0.2, 10, 3e-7),
    ):
        terms = chain.current(lam, length) if observable == "current" else chain.entropy_flow(lam)
        ours, peer = partial(g_of, model, observable, lam), arnoldi(terms, length, basis, tol)
        found.append(race(f"{name}, {observable} at {lam}", ours, terms, length, peer))
    for name, make, lam, basis, tol in (
        ("Fredrickson–Andersen", tiltspec.fredrickson_andersen, 0.1, 10, 1e-4),
        ("East", tiltspec.east, -0.02, 30, 1e-3),
    ):
        terms = lattices.facilitated(_DENSITY, lam, both_sides=make is not tiltspec.east)
        ours = partial(g_of, make(length, c=_DENSITY), "activity", lam)
        peer = _lanczos(terms, length, basis, tol)
        found.append(race(f"{name}, activity at {lam}", ours, terms, length, peer))
    return found
