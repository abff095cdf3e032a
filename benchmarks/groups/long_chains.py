"""Matrix-product states at constant rates, to nine decimals, beside TeNPy's DMRG."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import tiltspec
from benchmarks import lattices, references
from benchmarks.groups.eigenvalues import g_of
from benchmarks.groups.tensors import LONG, SHORT
from benchmarks.harness import shortest
from benchmarks.peers import tensors
from benchmarks.rows import Cost, Figure, Peer, Race, Row
from benchmarks.store import Stored

_ACCURACY = 1e-9
_C = 0.2
_EMPTY = 0.001
"""A density that starts a DMRG in the inactive or the jammed phase."""
_RATIO, _SECONDS, _POWER = 10, 2, 1.15
"""The targets: the ratio to TeNPy, the time of a point, and the power of L in the time."""
_LADDERS = {
    "bond": (4, 5, 6, 8, 12, 14, 16, 18, 20, 24, 28, 32, 40, 48),
    "sweeps": (1, 2, 3, 4, 6, 8, 12),
    "steps": (4, 6, 8, 10, 14, 20, 24, 30, 40),
}


class _Job(NamedTuple):
    """One g at any length. The start's density and the bonds are those of its reference."""

    name: str
    model: Callable[[int], Any]
    observable: str
    lam: float
    terms: lattices.Terms
    density: float
    bonds: Sequence[int]

    def title(self, length: int | str) -> str:
        return f"{self.name}, {self.observable} at {self.lam}, L = {length}"

    def ours(self, length: int) -> Callable[[], Any]:
        return g_of(self.model(length), self.observable, self.lam, method="mps", tol=_ACCURACY)

    def reference(self, length: int) -> Stored:
        compute = partial(references.long_chain, self.terms, length, self.density, self.bonds)
        return Stored(self.title(length), compute)


def _east(lam: float, density: float, bonds: Sequence[int]) -> _Job:
    model, terms = partial(tiltspec.east, c=_C), lattices.facilitated(_C, lam, both_sides=False)
    return _Job(f"East, c = {_C}", model, "activity", lam, terms, density, bonds)


def _paper(lam: float, bonds: Sequence[int]) -> _Job:
    model, terms = partial(tiltspec.asep, depth=0), lattices.Exclusion().entropy_flow(lam)
    return _Job("The paper's ASEP", model, "entropy-flow", lam, terms, _EMPTY, bonds)


def _race(job: _Job, densities: Sequence[float], combine: bool, **start: int) -> Race:
    length, prepare = len(densities), partial(tensors.dmrg, job.terms, densities, combine)
    peer = Peer("TeNPy's DMRG", prepare, _LADDERS, start, costly=True)
    ours = partial(job.ours, length)
    return Race(job.title(length), job.reference(length), _ACCURACY, ours, [peer], _RATIO)


def _layer(width: int, length: int) -> list[float]:
    """Equilibrium on the first sites, and the rest empty. A DMRG grows such a layer slowly."""
    return [_C * (site < width) for site in range(length)]


def _point(job: _Job, length: int) -> Cost:
    """TeNPy's DMRG needs a symmetric H, so this row has no peer."""

    def measure() -> tuple[Any, list[Figure]]:
        run = shortest(job.ours(length))
        return run.answer, [Figure("seconds", run.seconds, _SECONDS)]

    return Cost(job.title(length), job.reference(length), _ACCURACY, measure)


def _growth(job: _Job, length: int) -> Cost:
    """The shorter chain's answer is checked in its own row. The longer is asked for the same
    accuracy, but the rounding of its reference lets that be judged only to twice as much."""

    def measure() -> tuple[Any, list[Figure]]:
        short, long = (shortest(job.ours(sites)) for sites in (length, 10 * length))
        power = Figure(
            f"power of L from {length}", math.log10(long.seconds / short.seconds), _POWER
        )
        return long.answer, [Figure("seconds", long.seconds), power]

    return Cost(job.title(10 * length), job.reference(10 * length), 2 * _ACCURACY, measure)


def rows(quick: bool) -> list[Row]:
    length = SHORT if quick else LONG
    inactive = _east(-0.1, _EMPTY, (4, 8, 16, 24, 32))
    critical = _east(-0.001, _EMPTY, (4, 8, 8, 16, 16, 24, 32, 40, 48))
    active = _east(0.1, _C, (4, 8, 16, 24, 32, 36))
    near, jammed = _paper(0.03, (8, 16, 24, 32, 36)), _paper(0.3, (8, 16, 24))
    return [
        _race(inactive, _layer(12, length), combine=False, bond=6, sweeps=2, steps=6),
        _race(critical, _layer(38, length), combine=True, bond=28, sweeps=3, steps=24),
        _race(active, [0.3] * length, combine=True, bond=18, sweeps=3, steps=8),
        _point(near, length),
        _point(jammed, length),
        _growth(jammed, length),
        _growth(active, length),
    ]
