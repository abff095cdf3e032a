"""The spectral gap of a long chain: g less the highest real part among several candidates.

They are the `modes` of the dominant phase, and the g of each other phase. A mode can be confined to
a few sites, and then sweeps do not carry it elsewhere. So wherever the modes found so far are
absent, another start is made. A candidate is dropped once it lies below the best by both errors.
One to which no start leads is missed, as in the search for phases.

tests/spectral/test_dmrg_spectrum.py::test_the_slowest_of_many_confined_modes_is_found checks it.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from spectral.core.errors import ConvergenceError
from spectral.results.point import Expansion
from spectral.solvers.dmrg.phases import Search
from spectral.solvers.dmrg.run import Climber, OutOfWork, Rung
from spectral.solvers.dmrg.solver import MORE_WORK, advice
from spectral.solvers.dmrg.spectrum.modes import Modes
from spectral.solvers.dmrg.spectrum.series import Series

_AIM, _TRUSTED = 1e-5, 1e-2
"""The relative errors that end the work, and that are not trusted. The exact gap has the second."""
_WINDOW, _PRESENT = 12, 0.001
"""The pairs of sites in one start, and the `Modes.presence` on all of them that spares it. By
judgement: the sweeps move a mode that far, and turn it into any slower one that it overlaps."""
_SAME_PLACE, _SAME_VARIANCES = 0.99, 10
"""Two starts have led to one mode if their presences have this cosine, and their values agree
within so many variances over the rate. By judgement, as for two runs in `phases`."""
_LOST = 3
"""A candidate is left as it stands after so many rungs that have not lowered its error."""
_ZERO = "the gap is too small to resolve, as two phases tie; move lam, or use a shorter chain"


class _Candidate(ABC):
    """An eigenvalue's real part, from the best rung so far."""

    climber: Climber
    value, error, rounding, fruitless = 0.0, math.inf, 0.0, 0

    @abstractmethod
    def _read(self) -> tuple[float, float, float]:
        """The value, error and rounding of the last rung."""

    @property
    def exhausted(self) -> bool:
        return self.climber.exhausted or self.fruitless >= _LOST or self.error <= 2 * self.rounding

    def climb(self) -> None:
        self.climber.climb()
        value, error, rounding = self._read()
        self.fruitless += 1
        if error < self.error or abs(value - self.value) > error + self.error:
            self.value, self.error, self.rounding, self.fruitless = value, error, rounding, 0


class _Mode(_Candidate):
    climber: Modes

    def __init__(self, modes: Modes) -> None:
        self.climber = modes

    def _read(self) -> tuple[float, float, float]:
        return self.climber.value, self.climber.error, self.climber.rounding

    def same_as(self, other: _Mode) -> bool:
        one, two = self.climber, other.climber
        a, b = one.presence[:, 0], two.presence[:, 0]
        slack = _SAME_VARIANCES * one.variance / one.problem.rate + one.rounding + two.rounding
        together = a @ b >= _SAME_PLACE * math.sqrt((a @ a) * (b @ b))
        return bool(one.near and together and abs(one.value - two.value) <= slack)


class _Phase(_Candidate):
    """A series keeps to its own eigenvalue, where a run would in the end go over to the highest."""

    climber: Series

    def __init__(self, search: Search, phase: Rung) -> None:
        terms, self._top = search.problem.terms, search.winner.now.g
        self.climber = Series(search.problem, phase, [terms, terms.with_tables(0 * terms.tables)])
        self.value, self.error = phase.g, self._repelled(phase.g, phase.error, phase.variance)

    def _repelled(self, g: float, error: float, variance: float) -> float:
        return error + variance / max(self._top - g - error, math.sqrt(variance))

    def _read(self) -> tuple[float, float, float]:
        series = self.climber
        g = series.values[0]
        return g, self._repelled(g, series.errors[0], series.variance), series.rounding[0]


def _modes(search: Search) -> Iterator[_Mode]:
    """Each distinct mode, after one rung: from the whole chain, then from the windows it leaves."""
    pairs, found = search.problem.terms.length - 1, list[_Mode]()
    edges = np.linspace(0, pairs, -(-pairs // _WINDOW) + 1).round().astype(int).tolist()
    present = np.zeros(pairs, bool)
    for window in (slice(0, pairs), *map(slice, edges, edges[1:])):
        if not present[window].all():
            mode = _Mode(Modes(search.problem, search.winner.now, window))
            mode.climb()
            present |= mode.climber.near & (mode.climber.presence.max(axis=1) >= _PRESENT)
            if not any(map(mode.same_as, found)):
                found.append(mode)
                yield mode


def gap(search: Search, share: float = _AIM) -> Expansion:
    """The `search` must have converged roughly. It is taken further until the error is this `share`
    of the gap."""
    phases = (run.now for run in search.settled if run is not search.winner)
    rivals: list[_Candidate] = [_Phase(search, each) for each in phases]
    try:
        rivals += _modes(search)
    except OutOfWork:
        raise ConvergenceError("the search for slow modes did not finish", MORE_WORK) from None
    starts = len(rivals)
    try:
        while climbing := _short(search, rivals, share):
            for each in climbing:
                each.climb()
    except OutOfWork:
        search.out_of_work = True
    best, leader = search.best, _leader(rivals)
    assert best is not None
    reach = max(each.value + each.error for each in rivals) - leader.value
    value, error = best.g - leader.value, best.error + max(reach, leader.error)
    if not math.isfinite(error):
        raise ConvergenceError("the sweeps found no estimate", advice(search))
    bond, doubts, notes = leader.climber.state.bond, [], []
    if not error <= _TRUSTED * value:
        cause = f"the error is above {_TRUSTED:.0%} of the gap; {advice(search, bond)}"
        doubts.append(_ZERO if search.tied > 1 else cause)
    elif error > max(share * value, 2 * (best.rounding + leader.rounding)):
        notes.append(f"for a relative error of {share:g}, {advice(search, bond)}")
    diagnostics = {"bond": bond, "candidates": starts, "other_phase": isinstance(leader, _Phase)}
    return Expansion(np.array([value]), np.array([error]), tuple(doubts), diagnostics, tuple(notes))


def _leader(rivals: list[_Candidate]) -> _Candidate:
    return max(rivals, key=lambda each: each.value - each.error)


def _short(search: Search, rivals: list[_Candidate], share: float) -> list[_Candidate]:
    """Drop those that have lost, and give those whose errors still matter. g keeps up with them."""
    leader = _leader(rivals)
    rivals[:] = [each for each in rivals if each.value + each.error >= leader.value - leader.error]
    assert search.best is not None
    aim = share * (search.best.g - leader.value) / 2
    if search.best.error > max(aim, leader.error / 2) and not search.out_of_work:
        search.converge(lambda rung: rung.error / max(aim, leader.error / 2, 2 * rung.rounding))
    if search.tied > 1 and search.winner.exhausted:
        return []
    needed = (each for each in rivals if each.value + each.error > leader.value + aim)
    return [each for each in needed if not each.exhausted]
