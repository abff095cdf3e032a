"""Finding the dominant phase, where a single start could settle in a metastable one.

Truncation removes the rare passage from one phase to another, so the sweeps have a fixed point in
each, and g is the highest. Several starts climb side by side. One is dropped when it has joined
another, or lies below the best by more than both errors. A phase to which no start leads is missed.

Two phases with the coupling t and the distance Δ in g repel each other, which raises the higher by
at most min(t, t²/Δ), and gives the lower the share (t/Δ)² of the ensemble. t is a part of the
residual, so t² is at most the variance V. Where that is not enough, t is measured on H, between
one phase's left vector and the other's right. That shows that two jams at L = 100 do not mix.

The search is our own. It is checked in tests/spectral/test_dmrg.py, by
`test_the_right_phase_wins_on_either_side_of_a_transition` and `test_two_phases_that_tunnel`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from spectral.core.arrays import Floats
from spectral.numerics.balancing import LARGEST_EXPONENT
from spectral.solvers.dmrg.measuring import sandwich
from spectral.solvers.dmrg.run import OutOfWork, Problem, Run, Rung
from spectral.solvers.dmrg.starts import starts

_SAME_DENSITIES, _SAME_VARIANCES = 0.02, 10
"""Two runs have joined if the sum over sites of their squared Hellinger distances is below this,
and their g agree within so many variances over the rate. By judgement: runs that came from far
apart to so close have shown that the sweeps remove the difference."""
_PATIENCE = 3
"""A needed start that is still on its way after so many rungs leaves the search `astray`."""
_COUPLING_MARGIN = 3
"""A measured coupling rests on the tails of both vectors, which truncation has thinned."""

Shortfall = Callable[[Rung], float]
"""How many times too large the errors of a rung are."""


class Search:
    """`earlier` are the phases of a neighbouring λ.

    `best` is the rung with the least shortfall so far, whose errors allow for the other phases.
    `astray` says that a start never settled, so that a higher phase is not ruled out.
    """

    winner: Run

    def __init__(self, problem: Problem, earlier: Sequence[Rung] = ()) -> None:
        self.problem, self._earlier = problem, earlier
        self.runs: list[Run] = []
        self._losers: list[Run] = []
        self.best: Rung | None = None
        self.tied = 1
        self._given_up = self.out_of_work = False

    @property
    def astray(self) -> bool:
        return self._given_up or not all(run.near for run in self.runs)

    @property
    def phases(self) -> list[Rung]:
        """The distinct fixed points that were found."""
        return [run.now for run in self.settled]

    @property
    def settled(self) -> list[Run]:
        """The runs that have found them."""
        return [run for run in self.runs if run.near] + self._losers

    def converge(self, shortfall: Shortfall) -> None:
        """Climb until the shortfall of the best rung is at most 1, or no more can be done."""
        try:
            self._climb(self.runs or starts(self.problem, self._earlier))
            while self.runs:
                if settled := [run for run in self.runs if run.near]:
                    best = self._judge(settled, shortfall)
                    ended = shortfall(best) <= 1 or settled[0].exhausted
                    if ended and len(settled) == len(self.runs):
                        return
                self._climb(self.runs)
        except OutOfWork:
            self.out_of_work = True

    def _climb(self, runs: Iterable[Run]) -> None:
        distinct: list[Run] = []

        def joined(run: Run) -> bool:
            return any(self.alike(run.now, other.now, other.now.densities) for other in distinct)

        moving: list[Run] = []
        for run in runs:
            run.climb(partial(joined, run), run.needed)
            if not joined(run):
                (distinct if run.near else moving).append(run)
        distinct.sort(key=lambda run: run.now.error - run.now.g)
        for run in distinct[::-1]:
            others = [other.now for other in distinct if other is not run]
            if run.now.g + run.now.error < distinct[0].now.g - distinct[0].now.error:
                distinct.remove(run)
                self._losers.append(run)
            elif any(self._between(run.now, *pair) for pair in combinations(others, 2)):
                distinct.remove(run)
        awaited = [run for run in moving if run.needed or run.rung > 1]
        self._given_up |= any(run.rung >= _PATIENCE for run in awaited)
        self.runs = distinct + [run for run in awaited if run.rung < _PATIENCE]

    def alike(self, one: Rung, other: Rung, densities: Floats) -> bool:
        """Whether `one` has the g of the `other`, and these densities."""
        shares = np.array([one.densities, densities]) / (self.problem.terms.levels - 1)
        distance = np.sum(np.diff(np.arcsin(np.sqrt(np.clip(shares, 0, 1))), axis=0) ** 2)
        slack = _SAME_VARIANCES * min(one.variance, other.variance) / self.problem.rate
        slack += one.rounding + other.rounding
        return bool(distance <= _SAME_DENSITIES and abs(one.g - other.g) <= slack)

    def _between(self, rung: Rung, one: Rung, other: Rung) -> bool:
        """Whether a rung is a mixture of two phases, and so tells nothing that they do not."""
        line = other.densities - one.densities
        share = float(np.clip((rung.densities - one.densities) @ line / (line @ line or 1), 0, 1))
        return self.alike(rung, max(one, other, key=lambda r: r.g), one.densities + share * line)

    def _judge(self, runs: list[Run], shortfall: Shortfall) -> Rung:
        """The highest run, with errors that reach as far as any other phase could move it."""
        winner = max(runs, key=lambda run: run.now.g)
        others = [run.now for run in runs + self._losers if run is not winner]
        best, tied = self._among(winner.now, others, measured=False)
        if shortfall(best) > 1 and (shortfall(winner.now) <= 1 or winner.exhausted):
            best, tied = self._among(winner.now, others, measured=True)
        contradicted = self.best and abs(best.g - self.best.g) > best.error + self.best.error
        if self.best is None or contradicted or shortfall(best) < shortfall(self.best):
            self.best, self.winner, self.tied = best, winner, tied
        return self.best

    def _among(self, best: Rung, others: list[Rung], measured: bool) -> tuple[Rung, int]:
        errors, undecided, tied = best.errors.copy(), np.zeros(len(best.errors) - 1), 1
        for other in others:
            apart = max(best.lead_over(other), 0.0)
            coupling = self.coupling(best, other) if measured else math.sqrt(best.variance)
            mixing = min(coupling / apart, 1.0) if apart else 1.0
            differences = np.abs(best.values - other.values)[1:]
            errors[0] = max(errors[0], other.g + other.error - best.g) + coupling * mixing
            errors[1:] += mixing**2 * differences
            tied, undecided = tied + (not apart), undecided + (not apart) * differences
        return best._replace(errors=errors, undecided=undecided), tied

    def coupling(self, one: Rung, other: Rung) -> float:
        """The most that t can be between two phases."""
        return min(math.sqrt(one.variance), _COUPLING_MARGIN * self._coupling(one, other))

    def _coupling(self, one: Rung, other: Rung) -> float:
        """t² = (l′·r)(l·r′) / (1 − (l′·x)(l·x′)), for vectors with l·x = l′·x′ = 1."""
        problem, log_scale = self.problem, -math.log(one.overlap * other.overlap)
        overlaps = couplings = 1.0
        for bra, ket in ((one, other), (other, one)):
            h = problem.terms.gauged(problem.potential + ket.potential).product_operator()
            shift = bra.potential - ket.potential
            log_size, (s, k) = sandwich(bra.state.tensors(-1), shift, h, ket.state.tensors(0))
            log_scale, overlaps, couplings = (
                log_scale + log_size,
                overlaps * s,
                couplings * (k - ket.g * s),
            )
        scale = math.exp(min(log_scale, LARGEST_EXPONENT))
        independent = 1 - abs(overlaps) * scale
        return math.sqrt(abs(couplings) * scale / independent) if independent > 0 else math.inf
