"""The paper's driven chain: exact on a few sites, and by matrix-product states on 100."""

from __future__ import annotations

import sys
from functools import partial
from typing import Any

import numpy as np

import tiltspec
from benchmarks import child, lattices, references
from benchmarks.groups.eigenvalues import g_of
from benchmarks.groups.tensors import LOG_PSI_ACCURACY, LONG, SHORT, ten_periods
from benchmarks.harness import clock
from benchmarks.peers import sparse
from benchmarks.rows import Clocked, Cost, Figure, Peer, Race, Reference, Row, tolerances, trusted
from benchmarks.store import Stored

_LAM = 0.3
_BASELINE = "cca2130"
"""The commit that the curve's speed is measured against."""
_CURVE_TOL = 0.01
"""What `tiltspec paper` asks of this curve."""
_CHECKED = (0.1, 0.5)
"""The points of the curve that have independent values."""


def _floquet(length: int) -> Race:
    title, accuracy = f"One Floquet value, L = {length}", 1e-8

    def prepare() -> Any:
        product = lattices.driven_product(length, _LAM)
        return lambda rtol, tol: sparse.monodromy_pair(product, 1 << length, rtol, tol)[0]

    ladders = {"rtol": tolerances(2, 12), "tol": tolerances(2, 12)}
    return Race(
        title,
        Stored(title, partial(references.floquet, length, _LAM)),
        accuracy,
        partial(g_of, tiltspec.asep(length), "entropy-flow", _LAM, method="arpack", tol=accuracy),
        [Peer("DOP853 under `eigs`", prepare, ladders, {"rtol": 3e-8, "tol": 3e-7}, costly=True)],
        target=30,
    )


def _curve(length: int, count: int) -> Race:
    """Both sides run in a process of their own. Only the present one has to trust every point."""
    lams = np.linspace(0, 1, count).round(9).tolist()
    job = {"model": {"L": length}, "lam": lams, "periods": 10, "method": "mps", "tol": _CURVE_TOL}
    warm = {"lam": [0.4, 0.5]}

    def checked(found: Any) -> Clocked:
        return Clocked([found.log_psi[lams.index(lam)] for lam in _CHECKED], found.seconds)

    def ours() -> Clocked:
        return checked(trusted(child.scgf(job, warm)))

    def baseline() -> Clocked:
        with child.unpacked(_BASELINE) as source:
            return checked(child.scgf(job, warm, source))

    def reference() -> Reference:
        return references.together(ten_periods(length, lam) for lam in _CHECKED)

    title = f"{count} points of the paper's ln Ψ over [0, 1], each to {_CURVE_TOL}, L = {length}"
    peers = [Peer(f"tiltspec at commit {_BASELINE}", lambda: baseline, threads=(2,))]
    if not child.has_commit(_BASELINE):
        print(
            f"Skipping commit {_BASELINE} and its target: no git history has it.", file=sys.stderr
        )
        peers = []
    target = 4 if peers else None
    return Race(title, reference, LOG_PSI_ACCURACY, lambda: ours, peers, target, threads=(2,))


def _long_time(length: int) -> Cost:
    title, accuracy = f"The paper's long-time g at {_LAM}, L = {length}", 1e-6

    def measure() -> tuple[Any, list[Figure]]:
        run = clock(g_of(tiltspec.asep(length), "entropy-flow", _LAM, method="mps", tol=accuracy))
        return run.answer, [Figure("seconds", run.seconds)]

    def reference() -> Reference:
        if length == SHORT:
            return references.floquet(length, _LAM)
        return references.long_floquet(length, _LAM, 20, (32, 48, 64, 96))

    return Cost(title, Stored(title, reference), accuracy, measure)


def rows(quick: bool) -> list[Row]:
    exact, length, count = (SHORT, SHORT, 11) if quick else (16, LONG, 21)
    return [_floquet(exact), _curve(length, count), _long_time(length)]
