"""Jobs of minutes each, which are left out of the usual run."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

import tiltspec
from benchmarks import references
from benchmarks.groups import tensors
from benchmarks.harness import clock
from benchmarks.lattices import PERIOD
from benchmarks.rows import Cost, Figure, Reference, Row, trusted
from benchmarks.store import Stored
from spectral.kinds.registry import tilt_for
from spectral.runtime.progress import Progress
from spectral.solvers.tensor.state import State
from spectral.solvers.tensor.tebd import Evolver
from spectral.solvers.tensor.trotter import Splitting

_GUIDED_ERROR = 0.1


def zero(count: int = 1) -> Reference:
    """Of g(1), or of g(λ) − g(1 − λ). No method of tiltspec uses the symmetry."""
    return Reference(np.zeros(count), 0, "The Gallavotti–Cohen symmetry")


def _guided(length: int) -> Cost:
    lams = (0.1, 0.5)

    def measure() -> tuple[Any, list[Figure]]:
        solve = partial(tiltspec.scgf, tiltspec.asep(length), "entropy-flow", method="guided")
        runs = [clock(partial(solve, lam, periods=10, seed=1)) for lam in lams]
        return [trusted(run.answer).log_psi for run in runs], [
            Figure("seconds a point", max(run.seconds for run in runs), 30),
            Figure("standard error", max(r.answer.log_psi_error[0] for r in runs), _GUIDED_ERROR),
        ]

    def reference() -> Reference:
        return references.together(tensors.ten_periods(length, lam) for lam in lams)

    title = f"Guided sampling of ln Ψ at 0.1 and 0.5, L = {length}"
    return Cost(title, reference, 3 * _GUIDED_ERROR, measure)


def _long_time(length: int, count: int) -> Cost:
    def measure() -> tuple[Any, list[Figure]]:
        solve = partial(tiltspec.scgf, tiltspec.asep(length), "entropy-flow", method="mps")
        run = clock(partial(solve, np.linspace(0, 1, count)))
        g, error = trusted(run.answer).g, Figure("worst error", run.answer.error.max(), 1e-4)
        return g - g[::-1], [Figure("seconds", run.seconds), error]

    title = f"{count} points of the long-time g over [0, 1], L = {length}"
    return Cost(title, partial(zero, count), 1e-4, measure)


def _growth(length: int) -> Cost:
    """The evolution alone, since the public call would choose a bond dimension for each length."""
    lengths, lam, bond = (length, 10 * length), 0.02, 16

    def evolve(sites: int) -> float:
        splitting = Splitting(tilt_for(tiltspec.asep(sites), "entropy-flow"), lam, 2 * PERIOD)
        state, flat = State.flat(sites, bond), State.flat(sites, bond)
        Evolver(splitting, math.inf, Progress()).evolve(state, 2, True)
        return state.log_dot(flat) / sites - math.log(2)

    def measure() -> tuple[Any, list[Figure]]:
        runs = [[clock(partial(evolve, sites)) for sites in lengths] for _ in range(3)]
        short, long = np.min([[run.seconds for run in pair] for pair in runs], axis=0)
        return [run.answer for run in runs[0]], [
            Figure("power of L", math.log10(long / short), 1.15)
        ]

    def per_site(sites: int) -> Reference:
        found = references.long_finite_time(sites, lam, 2, 8, 32)
        return Reference(found.value / sites, found.error / sites, found.origin)

    title = f"ln Ψ({lam}, 4π) / L at bond dimension {bond}, from L = {length} to {10 * length}"
    return Cost(
        title, Stored(title, lambda: references.together(map(per_site, lengths))), 1e-3, measure
    )


def rows(quick: bool) -> list[Row]:
    length, count = (tensors.SHORT, 3) if quick else (tensors.LONG, 21)
    return [_guided(length), _long_time(length, count), _growth(length)]
