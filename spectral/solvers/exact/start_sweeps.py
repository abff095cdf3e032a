"""The sweeps of DMRG behind a `tensor_start`, which aim at a small residual |Hx − gx|.

The search of `dmrg.phases` chooses the highest phase while its state is rough. Each further sweep
then lowers the cutoff, and with it the residual, tenfold. No error is read on the way, and the
sweeps end when products with H would gain the next digit more cheaply.

Every number here is for speed only.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from spectral.core.arrays import Floats
from spectral.operators.sites.line import LocalTilt
from spectral.runtime.progress import Progress
from spectral.solvers.dmrg.basis import Truncation
from spectral.solvers.dmrg.local import Effort
from spectral.solvers.dmrg.phases import Search
from spectral.solvers.dmrg.run import OutOfWork, Problem, Rung
from spectral.solvers.dmrg.solver import problem_of
from spectral.solvers.dmrg.state import Blocks, Shared, perron_sweep
from spectral.solvers.eigen.constant import Filtered

_LEAST_BOND, _MOST_BOND = 4, 128
"""At the largest bond dimension, contracting a vector costs about as much as five products."""
_LEAST_WORK, _WORK_A_STATE, _MOST_WORK = 0.5, 6e-7, 60.0
"""The limit on all the sweeps, in their nominal seconds. It is under half of an easy solve."""
_DEAR_A_STATE, _CHEAP_A_STATE = 1.2e-7, 2e-8
"""In nominal seconds. A dear sweep is the last. After a cheap one, a digit more than is needed
may spare the barrier."""
_ALONE, _CONTESTED = 1e-3, 1e-5
"""The residual, against the slowest necessary rate, at which the highest phase is chosen: if no
other is left, and otherwise."""
_FIRST_CUTOFF, _FINEST_CUTOFF, _FINER = 1e-5, 1e-15, 1e-3
"""The cutoff that is needed, times the fastest rate, is the last share of the error asked for."""
_STEPS, _ENOUGH = 12, 1e-3
"""Steps of Arnoldi on two sites, unless the residual there is this share of the cutoff already.
With half as many, the TASEP falls behind the cutoff."""
_CLOSE, _TIED = 1e-4, 1e-14
"""Against the size of H: eigenvalues that those steps cannot part, and ones that floats cannot."""
_ITERATIONS = 3
"""Of inverse iteration at an end of the chain."""


def swept(
    tilt: LocalTilt, rate: float, lam: float, tol: float | None, progress: Progress
) -> tuple[Shared, Floats] | None:
    """A state and the potential of its gauge. `rate` is the slowest necessary one."""
    limit = min(_LEAST_WORK + _WORK_A_STATE * tilt.states, _MOST_WORK)
    problem = problem_of(tilt, lam, rate, _MOST_BOND, limit, progress)
    rung = _highest(problem)
    if rung is None:
        return None
    state, potential = rung.state, problem.potential + rung.potential
    h = Blocks(problem.terms.gauged(potential), state)
    tol = tol or Filtered.digits * max(abs(rung.g), min(tilt.fastest_rate, 1.0))
    needed = max(_FINER * tol / tilt.fastest_rate, 10 * _FINEST_CUTOFF)
    with suppress(OutOfWork):  # The last whole sweep stands.
        for digits in range(max(round(math.log10(_FIRST_CUTOFF / needed)), 0), -2, -1):
            keep, before = Truncation(needed * 10.0**digits, _LEAST_BOND, _MOST_BOND), problem.work
            problem.spend(state, len(state.centre) * _STEPS)
            state = perron_sweep(state, h, Effort(_STEPS, _ENOUGH * keep.cutoff * rate), keep)
            state = _end_solved(state, h.at_centre(), problem.terms.size)
            if problem.work - before > (_DEAR_A_STATE if digits else _CHEAP_A_STATE) * tilt.states:
                break
    return state, potential


def _highest(problem: Problem) -> Rung | None:
    search = Search(problem)

    def shortfall(rung: Rung) -> float:
        return max(rung.residuals) / problem.rate / (_CONTESTED if search.runs[1:] else _ALONE)

    search.converge(shortfall)
    return max(search.phases, key=lambda rung: rung.g, default=None)


def _end_solved(state: Shared, matrix: Floats, size: float) -> Shared:
    """With weight in each state of the end site where they all but tie.

    The last site of an East chain makes such a tie in the inactive phase. H at the centre is a tiny
    matrix there, and inverse iteration finds the mixture that Arnoldi's steps cannot.
    """
    if not np.isfinite(matrix).all():
        return state
    second, top = np.sort_complex(np.linalg.eigvals(matrix))[-2:]
    if abs(top - second) > _CLOSE * size or abs(top.imag) > _TIED * size:
        return state
    shifted = (top.real + _TIED * size) * np.eye(len(matrix)) - matrix
    centre = state.centre.sum(axis=1, keepdims=True) + np.zeros_like(state.centre)
    for each, side in zip(centre, (shifted, shifted.T), strict=False):
        for _ in range(_ITERATIONS):
            solved = np.linalg.solve(side, each.ravel())
            each.flat = solved / np.linalg.norm(solved)
    return replace(state, centre=centre)
