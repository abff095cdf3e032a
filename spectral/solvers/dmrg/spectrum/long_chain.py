"""The questions beyond g for a long chain at constant rates. Each begins with its phases."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spectral.core.errors import ConvergenceError, InputError, TooLargeError
from spectral.operators.sites.line import LocalTilt
from spectral.results.point import Expansion
from spectral.runtime.progress import Progress
from spectral.solvers.base import Spectrum
from spectral.solvers.dmrg.phases import Search
from spectral.solvers.dmrg.run import Problem
from spectral.solvers.dmrg.solver import (
    advice,
    doubts_of,
    least_rate,
    problem_of,
    require_memory,
    terms_of,
)
from spectral.solvers.dmrg.spectrum.derivatives import derivatives
from spectral.solvers.dmrg.spectrum.gap import gap

HIGHEST_ORDER = 4
"""The errors of higher ones have not been calibrated."""
_PHASES = 1e-9
"""Speed only. The search aims at this share of the fastest rate. Closer phases count as tied."""
_COPIES = 4
"""About how many runs' worth of bases and blocks a series holds, or the candidates for a gap."""


class LongChain(Spectrum):
    """`rate` is the `necessary_rate`, and the limits are those of the method `mps`."""

    def __init__(self, tilt: LocalTilt, rate: float, max_bond: int, max_work: float) -> None:
        self._tilt, self._limits = tilt, (rate, max_bond, max_work)
        require_memory(tilt.short_line, max_bond, _COPIES)

    def expand(self, lam: float, order: int, tol: float | None, progress: Progress) -> Expansion:
        if order > HIGHEST_ORDER:
            raise TooLargeError(
                f"a matrix-product state gives cumulants up to order {HIGHEST_ORDER}; "
                "ask for a lower order, or solve a smaller chain exactly"
            )
        tilt = self._tilt
        terms = [terms_of(tilt, lam, k) for k in range(order + 1)]
        units = tilt.fastest_rate * tilt.scale ** np.arange(order + 1)
        problem = problem_of(tilt, lam, *self._limits, progress, terms[1])
        return self._answer(
            lam, problem, lambda search: derivatives(search, terms, units, tilt.scale)
        )

    def gap(self, lam: float, progress: Progress) -> Expansion:
        if self._tilt.states <= 2:
            raise InputError(
                "the sweeps follow two modes, and the model has fewer; solve it exactly"
            )
        return self._answer(lam, problem_of(self._tilt, lam, *self._limits, progress), gap)

    def _answer(
        self, lam: float, problem: Problem, ask: Callable[[Search], Expansion]
    ) -> Expansion:
        search, aim = Search(problem), _PHASES * self._tilt.fastest_rate
        search.converge(lambda rung: rung.error / max(aim, 2 * rung.rounding))
        if search.best is None:
            raise ConvergenceError("the sweeps found no estimate", advice(search))
        found = ask(search)
        diagnostics = {"route": "dmrg", "tied_phases": search.tied, "work": problem.work}
        diagnostics |= found.diagnostics
        if doubts := doubts_of(search, search.best, least_rate(self._tilt, lam)):
            diagnostics.pop("good_orders", None)
        return found._replace(doubts=(*doubts, *found.doubts), diagnostics=diagnostics)
