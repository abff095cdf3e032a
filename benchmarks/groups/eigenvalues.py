"""One exact eigenvalue of ten chains, from the easy to the hard."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any
from unittest.mock import patch

import numpy as np

import tiltspec
from benchmarks import lattices, references, report
from benchmarks.harness import OURS, Outcome
from benchmarks.lattices import Exclusion, Terms
from benchmarks.peers import sparse
from benchmarks.rows import Peer, Race, tolerances, trusted
from benchmarks.store import Stored

TOLERANCES = {"tol": tolerances(1, 13)}
_ACCURACY = 1e-9
_DENSITY = 0.3
_MEDIAN, _WORST = 100, 20
"""The targets for the ratio to `eigs`."""
_CHAINS = 10
_UNSTARTED = "tiltspec without the tensor start"


def g_of(model: Any, observable: str, lam: Any, **options: Any) -> Callable[[], Any]:
    """tiltspec's side of most rows: the whole public call."""
    return lambda: trusted(tiltspec.scgf(model, observable, lam, **options)).g


def _unstarted(solve: Callable[[], Any]) -> Callable[[], Any]:
    return patch("spectral.solvers.exact.tensor_start.SHORTEST", 10**9)(solve)


def _peers(terms: Terms, length: int, basis: int, tol: float, symmetric: bool) -> list[Peer]:
    """A symmetric H starts from the exact vector at λ = 0, the root of the equilibrium state."""
    site = np.sqrt([1 - _DENSITY, _DENSITY]) if symmetric else np.ones(2)

    def peer(name: str, method: Callable[..., Any], beside: bool) -> Peer:
        def prepare() -> Any:
            start = reduce(np.kron, [site] * length)
            return method(lattices.matrix(terms, length), basis, start)

        name = f"`{name}`, basis {basis}"
        return Peer(name, prepare, TOLERANCES, {"tol": tol}, costly=True, beside=beside)

    return [peer("eigs", sparse.arnoldi, False), *[peer("eigsh", sparse.lanczos, True)] * symmetric]


def _race(name: str, question: tuple[Any, str, float], terms: Terms, peers: list[Peer]) -> Race:
    model, observable, lam = question
    title = f"{name}, {observable} at {lam}, L = {model.length}"
    reference = Stored(title, partial(references.whole_vector, terms, model.length))
    ours = partial(g_of, *question, method="arpack", tol=_ACCURACY)
    variants = {_UNSTARTED: lambda: _unstarted(ours())}
    return Race(title, reference, _ACCURACY, ours, peers, _WORST, variants=variants)


def rows(quick: bool) -> list[Race]:
    length = 8 if quick else 22
    ends = {"alpha": 0.9, "beta": 0.5, "gamma": 0.1, "delta": 0.3}
    paper = tiltspec.asep(length, depth=0), Exclusion()
    biased = tiltspec.asep(length, depth=0, q0=0.3), Exclusion(0.301)
    uneven = tiltspec.asep(length, depth=0, q0=0.3, **ends), Exclusion(0.301, **ends)
    tasep = tiltspec.tasep(length), Exclusion(0, 1, 0, 1, 0)
    ssep = tiltspec.ssep(length), Exclusion(1, 0.75, 0.25, 0.75, 0.25)
    found = []
    for name, (model, chain), observable, lam, basis, tol in (
        ("The paper's ASEP", paper, "entropy-flow", 0.3, 14, 1e-4),
        ("The paper's ASEP", paper, "entropy-flow", 0.05, 14, 1e-6),
        ("The paper's ASEP", paper, "entropy-flow", -0.5, 14, 3e-8),
        ("ASEP with q0 = 0.3", biased, "current", -0.5, 10, 3e-7),
        ("TASEP", tasep, "current", 0.1, 10, 3e-7),
        ("TASEP", tasep, "current", -0.5, 10, 1e-7),
        ("SSEP", ssep, "current", 0.5, 14, 1e-6),
        ("ASEP with q0 = 0.3 and uneven ends", uneven, "entropy-flow", 0.2, 10, 1e-7),
    ):
        terms = chain.current(lam, length) if observable == "current" else chain.entropy_flow(lam)
        peers = _peers(terms, length, basis, tol, symmetric=False)
        found.append(_race(name, (model, observable, lam), terms, peers))
    for name, make, lam, basis, tol in (
        ("Fredrickson–Andersen", tiltspec.fredrickson_andersen, 0.1, 10, 3e-5),
        ("East", tiltspec.east, -0.02, 30, 1e-3),
    ):
        terms = lattices.facilitated(_DENSITY, lam, both_sides=make is not tiltspec.east)
        peers = _peers(terms, length, basis, tol, symmetric=True)
        found.append(_race(name, (make(length, c=_DENSITY), "activity", lam), terms, peers))
    return found


def _to_fastest(outcome: Outcome) -> float:
    peers = [side.seconds for side in outcome.sides if not side.name.startswith(OURS)]
    return float(np.min(peers or math.nan)) / outcome.ours(2).seconds


def _without_start(outcome: Outcome) -> float:
    unstarted = next((side.seconds for side in outcome.sides if side.name == _UNSTARTED), math.nan)
    return rival.seconds / unstarted if (rival := outcome.rival(2)) else math.nan


def footer(outcomes: Sequence[Outcome]) -> str:
    columns = {
        "To `eigs`, 1 thread": lambda outcome: outcome.ratio(1),
        "To `eigs`, 2 threads": lambda outcome: outcome.ratio(2),
        "To the faster of `eigs` and `eigsh`, 2 threads": _to_fastest,
        "To `eigs` without the tensor start, 2 threads": _without_start,
    }
    return report.spread(outcomes, columns)


def targets(outcomes: Sequence[Outcome]) -> list[tuple[str, bool]]:
    """The median is judged only when all the chains have run."""
    median = np.median([outcome.ratio(2) for outcome in outcomes])
    return [(f"median ratio {_MEDIAN}", bool(median >= _MEDIAN))] * (len(outcomes) == _CHAINS)
