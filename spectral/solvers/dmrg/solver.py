"""g(λ) of a long chain at constant rates. The package's docstring has the method and its error."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spectral.core.arrays import Floats
from spectral.core.errors import ConvergenceError, TiltspecError
from spectral.core.remedies import LOOSER_TOL, remedy
from spectral.operators.sites.line import Line, LocalTilt
from spectral.operators.sites.terms import Terms
from spectral.results.point import Point
from spectral.runtime import memory
from spectral.runtime.progress import Progress
from spectral.solvers.base import Solver
from spectral.solvers.dmrg.phases import Search
from spectral.solvers.dmrg.run import Problem, Rung

MORE_WORK, MORE_BOND = "raise max_work (--max-work)", "raise max_bond (--max-bond)"

_AIM, _FINEST_AIM, _TRUSTED = 1e-8, 1e-10, 1e-4
"""With no `tol` the error of g aims at the first, times the fastest rate if that is below 1, but at
no less than the second share of that rate. It is trusted up to the third share."""
_SIDE_AIM = 0.05
"""Slopes and densities have half the digits of g. They aim at this share of the root of its aim."""
_BEYOND_EVOLUTION = 1e-6
"""Speed only. Below this share of the fastest rate, the second resort would do no better."""
_TIED = "two phases tie, and the profile is that of one; break their symmetry to choose"
_FLOATS_A_SITE = 8
"""About what a run holds for each site, in squared bond dimensions. Few sites reach the largest."""
_BYTES_A_PAIR = 400
"""A correlation is read on each rung of each run, with its size and its error."""


def terms_of(tilt: LocalTilt, lam: float, order: int = 0) -> Terms:
    """H(λ), or one of its derivatives in λ."""
    return tilt.short_line.terms(tilt.derivative(lam, np.zeros(1), order)[0])


def problem_of(tilt: LocalTilt, lam: float, *more: Any) -> Problem:
    """`more` are the fields of a `Problem` after its terms."""
    line = tilt.short_line
    return Problem(terms_of(tilt, lam), *more, charges=line.charges, strands=line.strands)  # type: ignore[misc]


def necessary_rate(tilt: LocalTilt) -> float | None:
    """The slowest jump that a chain cannot do without, or None if the sweeps cannot take it.

    They stay in the class of configurations where they start, so there must provably be just one.
    """
    return tilt.line.necessary_rate if tilt.line else None


def least_rate(tilt: LocalTilt, lam: float) -> float:
    """A bound on g from below: 0 at λ = 0, and otherwise the largest entry on the diagonal of H."""
    if not lam or tilt.short_line.charges.particles is not None:
        return -math.inf if lam else 0.0
    terms = terms_of(tilt, lam)
    runs = np.lib.stride_tricks.sliding_window_view(terms.stillest(), terms.reach)
    patterns = runs @ terms.levels ** np.arange(terms.reach)
    return math.fsum(terms.tables[np.arange(len(runs)), patterns, patterns])


def second_tol(tilt: LocalTilt, tol: float | None) -> float | None:
    """The tolerance of the second resort: its own default in place of one that it cannot reach."""
    return tol if tol and tol >= _BEYOND_EVOLUTION * tilt.fastest_rate else None


def require_memory(line: Line, most: int, copies: int = 1) -> None:
    bond = min(most, copies << line.bits // 2)
    size = 4 * _FLOATS_A_SITE * copies * line.length * line.levels * (line.reach - 1) * bond**2
    memory.require(size, f"bond dimension {bond}", "lower max_bond (--max-bond)")


def advice(search: Search, bond: int = 0) -> str:
    """What to change if a search has ended short of its aim, or what followed it at this `bond`."""
    if search.out_of_work:
        return MORE_WORK
    capped = max(bond, search.best.state.bond if search.best else 0) >= search.problem.most
    return MORE_BOND if capped else "use a shorter chain"


@dataclass(frozen=True)
class DmrgOptions:
    """`tiltspec.methods.mps` declares each."""

    tol: float | None
    derivative: bool
    profile: bool
    correlations: bool
    max_bond: int
    max_work: float


class DmrgSolver(Solver):
    """`rate` is the `necessary_rate`. `second` makes the solver to try where the sweeps fail."""

    def __init__(
        self,
        tilt: LocalTilt,
        rate: float,
        options: DmrgOptions,
        second: Callable[[], Solver] | None = None,
    ) -> None:
        self._tilt, self._rate, self._options, self._second = tilt, rate, options, second
        self._length, fastest = tilt.short_line.length, tilt.fastest_rate
        self._aim = options.tol or max(_AIM * min(fastest, 1.0), _FINEST_AIM * fastest)
        self._tol = options.tol or _TRUSTED * fastest
        self._earlier: list[Rung] = []

    def admit(self, lams: Floats) -> None:
        require_memory(self._tilt.short_line, self._options.max_bond)
        if self._options.correlations:
            size = (_BYTES_A_PAIR + 32 * len(lams)) * self._length**2
            memory.require(size, "the correlations", "use a shorter chain, or fewer λ")
        for lam in {float(lams.min()), float(lams.max())}:
            self._tilt.coefficients(lam, np.zeros(1))

    def independent_copy(self) -> DmrgSolver:
        copy = DmrgSolver(self._tilt, self._rate, self._options, self._second)
        copy.admit(np.zeros(1))
        return copy

    def restart(self) -> None:
        self._earlier = []

    def solve(self, lam: float, progress: Progress) -> Point:
        search = self.search(lam, progress)
        best, limit = search.best, _BEYOND_EVOLUTION * self._tilt.fastest_rate
        point = best and self._point(lam, search, best)
        if point and not (point.doubts and (point.error > limit or search.astray)):
            return point
        second = self._evolved(lam, progress)
        if second and best and point and _confirms(second, point):
            checked = self._point(lam, search, best, confirmed=True)
            if not checked.doubts or second.error > self._tol:
                return checked
        if second and (second.error <= self._tol or not point or search.astray):
            return replace(second, doubts=self._unmet(second.error, "use a shorter chain"))
        if not point:
            raise ConvergenceError("the sweeps found no estimate", remedy(advice(search)))
        return point

    def search(self, lam: float, progress: Progress) -> Search:
        """The phases at `lam`, converged as far as the options ask and allow."""
        options = self._options
        derivative = terms_of(self._tilt, lam, 1) if options.derivative else None
        limits = (self._rate, options.max_bond, options.max_work, progress)
        wanted = (derivative, options.profile, options.correlations)
        search = Search(problem_of(self._tilt, lam, *limits, *wanted), self._earlier)
        search.converge(self._shortfall)
        self._earlier = [] if search.astray else search.phases
        return search

    def _shortfall(self, rung: Rung) -> float:
        """How many times too large the errors are. That of g comes first, as `tol` is about it."""
        worst = rung.error / max(self._aim, 2 * rung.rounding)
        if worst > 1:
            return worst + 1
        aims = np.full(len(rung.errors) - 1, math.sqrt(self._aim / self._tilt.fastest_rate))
        if self._options.derivative:
            aims[0] *= max(abs(rung.values[1]), self._tilt.fastest_rate * self._tilt.scale)
        sides = float(((rung.errors[1:] - rung.undecided) / aims).max(initial=0.0)) / _SIDE_AIM
        return 2 * sides / (1 + sides)

    def _evolved(self, lam: float, progress: Progress) -> Point | None:
        """The point of the second resort, if that can be trusted."""
        if self._second is None:
            return None
        try:
            point = self._second().solve(lam, progress)
        except TiltspecError:
            return None
        note = "the sweeps of DMRG did not settle, so the value comes from evolving in time"
        return None if point.doubts else replace(point, notes=(*point.notes, note))

    def _unmet(self, error: float, *steps: str) -> tuple[str, ...]:
        cause = f"the error is {error:.1e}, above tol = {self._tol:g}"
        return (f"{cause}; {remedy(*steps, LOOSER_TOL)}",) if error > self._tol else ()

    def _point(self, lam: float, search: Search, best: Rung, confirmed: bool = False) -> Point:
        """If it is `confirmed`, another method has ruled out a higher phase."""
        options, length, bound = self._options, self._length, least_rate(self._tilt, lam)
        diagnostics = {"route": "dmrg", "bond": best.state.bond, "start": search.winner.name}
        diagnostics |= {"variance": best.variance, "overlap": best.overlap}
        diagnostics |= {"tied_phases": search.tied, "work": search.problem.work}
        diagnostics["symmetric"] = symmetric = search.problem.symmetric
        diagnostics["lower_bound"] = max(bound, best.g - best.rounding) if symmetric else bound
        doubts = [*self._unmet(best.error, *[advice(search)] * (best.error > 2 * best.rounding))]
        doubts += doubts_of(search, best, bound, confirmed)
        mixed = search.tied > 1 and any(map(best.differs_from, search.phases[: search.tied]))
        if mixed and (options.profile or options.correlations):
            doubts.append(_TIED)
        point = Point(lam, best.g, best.error, tuple(doubts), diagnostics)
        if best.error > max(self._aim, 2 * best.rounding) and not doubts:
            point = replace(point, notes=(f"for an error of {self._aim:g}, {advice(search)}",))
        rest, by_site = np.array([best.values, best.errors])[:, 1:], self._tilt.short_line.by_site
        if options.derivative:
            point, rest = replace(point, slope=rest[0, 0], slope_error=rest[1, 0]), rest[:, 1:]
        if options.profile:
            values, errors = map(by_site, rest[:, :length])
            point = replace(point, profile=values, profile_error=errors)
        if options.correlations:
            values, errors = map(by_site, rest[:, -(length**2) :].reshape(2, length, length))
            point = replace(point, correlations=values, correlations_error=errors)
        return point


def _confirms(second: Point, point: Point) -> bool:
    alone = second.diagnostics.get("tied_phases") == point.diagnostics["tied_phases"]
    return alone and abs(second.value - point.value) <= second.error + point.error


def doubts_of(search: Search, best: Rung, bound: float, confirmed: bool = False) -> list[str]:
    """The reasons to think that `best` is not the Perron pair, whose g is at least `bound`."""
    slack = math.sqrt(best.error / search.problem.rate) + sum(best.residuals) / best.overlap
    top = search.problem.terms.levels - 1
    if search.astray and not confirmed:
        return ["a start did not settle, and could have led to a higher phase; use a shorter chain"]
    if best.g + best.error < bound:
        return [f"the value is below its rigorous lower bound, {bound:.6g}; {advice(search)}"]
    if np.abs(best.densities - top / 2).max() > top / 2 + slack * len(best.densities):
        return [f"the vectors are not positive; {advice(search)}"]
    return []
