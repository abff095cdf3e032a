"""Trajectories of the Doob dynamics, which are typical of the ensemble tilted by λ.

Its rates are k · exp(λd) · l(to) / l(from), for the left vector l. From the start l·x its
trajectories are the middle part of very long ones that are weighted by exp(λX), and the mean of X
is t · g′(λ) at constant rates: R. L. Jack and P. Sollich, Prog. Theor. Phys. Suppl. 184, 304, 2010.

A model that is quick to list, or that the DMRG cannot take, gets the exact transform. A long chain
gets the DMRG's l, with no larger a bond dimension than the run needs. Short pilot runs find that,
with random numbers of their own, so that they do not select among the trajectories of the result.
Those are then judged by `diagnostics.mismatch`, and their mean is compared with the DMRG's g′.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sampling.diagnostics import mismatch
from sampling.diagnostics.significance import SIGNIFICANT, standard_error
from sampling.diagnostics.slopes import plain_mean
from sampling.estimators.trajectories import Ensemble, default_jump_limit, too_stiff
from sampling.walks.lattice.perron import Perron, PerronSearch, reducible_slope_error
from sampling.walks.lattice.walk import DoobWalk
from sampling.walks.network.doob import exact_doob_walk
from spectral.core.arrays import Floats
from spectral.core.errors import ConvergenceError, TooLargeError
from spectral.core.offers import Offer
from spectral.core.remedies import SMALLER_TILT, remedy
from spectral.kinds.base import Task
from spectral.models.initial import Initial
from spectral.results.point import Point
from spectral.runtime.progress import Progress
from spectral.runtime.team import ALONE, Team
from spectral.solvers.dmrg.solver import necessary_rate

TILTED = Initial("tilted")
"""The start l·x."""
_LIMITS = (64, 60.0)
"""The DMRG's bond dimension, and its work in nominal seconds. A run that needs more is doubted."""
_COARSEST_AIM = 1e-7
"""The error of g over the fastest rate, even for a small run. It tells close phases apart."""
_SHARE = 0.1
"""Speed only. The pilots aim at this share of the variance that the tests allow, since the run
itself will meet rarer configurations."""
_ATTEMPTS, _TIGHTER = 8, 10.0
"""Speed only. So many pilots are run at most, each with an aim that many times tighter."""
_PILOTS, _PILOT_JUMPS = 128, 4
"""Speed only. The trajectories of a pilot, and about the most jumps in each for each site."""
_PRODUCTS_A_RUN, _FEWEST_JUMPS = 2e13, 1000
"""The default limit on work: about an hour's multiplications, or so many jumps a trajectory."""
_TIED = "two phases tie, and these trajectories are those of one"
_SMALLER_RUN, _NO_START = "use fewer samples or a shorter time", "leave initial out"


@dataclass(frozen=True, eq=False)
class DoobSampler:
    """`task` has a finite time, and may start in `TILTED`."""

    task: Task
    lam: float
    samples: int
    seed: int
    max_jumps: int | None
    team: Team

    def run(self, progress: Progress) -> tuple[Floats, Point]:
        """X on each trajectory, and their mean."""
        task, kind = self.task, self.task.kind
        Ensemble.admit(self.samples, self.team)
        task.tilt.coefficients(self.lam, np.zeros(1))  # Refuses a λ that would overflow.
        if kind.quick_to_list:
            return self._exact(progress)
        if not task.tilt.schedule.constant:
            raise TooLargeError(
                "under driving, the Doob dynamics needs a model of few states; use constant rates, "
                "or ask scgf for trajectories"
            )
        plain = kind.offers & Offer.LOCAL_TERMS and task.tilt.spans_states
        if plain and (rate := necessary_rate(task.tilt)):
            return self._long_chain(rate, progress)
        if not kind.can_list(self.team):
            raise TooLargeError(
                "the Doob dynamics needs a model that can be listed, or an open chain of two-state "
                "sites, with jumps on one or two, whose configurations can be shown to reach each "
                "other; use a smaller model"
            )
        return self._exact(progress)

    @property
    def _time(self) -> float:
        assert self.task.time is not None
        return self.task.time

    @property
    def _tilted_start(self) -> bool:
        return self.task.initial is TILTED

    def _exact(self, progress: Progress) -> tuple[Floats, Point]:
        listed = self.task.listed
        walk, initial, found = exact_doob_walk(listed, self.lam, self._tilted_start, progress)
        options = (self.samples, self.seed, None, self.max_jumps, self.team)
        _, values, jumps = Ensemble(walk, self._time, initial, *options).table(0.0, progress)
        error = float(found.errors[1])
        size = mismatch.of_rates(error, jumps, initial.error)
        return self._judged(values, size, found.doubts, {"route": "exact", "rate_error": error})

    def _judged(
        self, values: Floats, size: float, doubts: tuple[str, ...], figures: dict[str, object]
    ) -> tuple[Floats, Point]:
        if cause := mismatch.examine(size, self.samples):
            steps = [_NO_START] * (not self._tilted_start) + [_SMALLER_RUN] * (size < 1)
            doubts += (f"{cause}; {remedy(*steps) if steps else remedy(SMALLER_TILT)}",)
        mean, figures = plain_mean(values), figures | {"mismatch": size}
        return values.copy(), replace(mean, doubts=doubts + mean.doubts, diagnostics=figures)

    def _long_chain(self, rate: float, progress: Progress) -> tuple[Floats, Point]:
        (walk, ensemble), time = self._piloted(rate, progress), self._time
        excess, values, _, squares = self._followed(ensemble, progress)
        perron, rung = walk.perron, walk.perron.rung
        size = self._mismatch(perron, excess, squares, rate)
        slope, slope_error = float(rung.values[1]), float(rung.errors[1])
        doubts = [f"{cause}; use a shorter chain" for cause in perron.doubts]
        spread = float(values.std(ddof=1))
        if spread and time * slope_error > spread / math.sqrt(self.samples):
            cause = f"the DMRG's g′ has the error {slope_error:.1e}, more than that of mean / time"
            doubts.append(f"{cause}; {_SMALLER_RUN}")
        allowed = SIGNIFICANT * standard_error(spread, self.samples) + time * slope_error
        if self._tilted_start and spread and abs(values.mean() - time * slope) > allowed:
            doubts.append(f"the mean is not the DMRG's t·g′ = {time * slope:.6g}; use more samples")
        if not (perron.lead or self._tilted_start):
            doubts.append(f"{_TIED}; {_NO_START}, or break their symmetry")
        figures: dict[str, object] = {"route": "dmrg", "bond": max(map(len, walk.left))}
        figures |= {"g": rung.g, "local_energy": rung.g + float(excess.mean()) / time}
        figures |= {"slope": slope, "slope_error": slope_error}
        values, mean = self._judged(values, size, tuple(doubts), figures)
        return values, replace(mean, notes=() if perron.lead else (_TIED,))

    def _mismatch(self, perron: Perron, excess: Floats, squares: Floats, rate: float) -> float:
        size = mismatch.of_local_energy(excess, squares, perron.rung.error, self._time, rate)
        if self._tilted_start or not perron.lead:  # From a given start, a tie is a doubt in itself.
            return size
        return mismatch.beside_rival(size, perron.lead, self._time)

    def _followed(self, ensemble: Ensemble, progress: Progress) -> Floats:
        table = ensemble.table(self.lam, progress)
        if not np.isfinite(table).all():
            raise ConvergenceError(
                "the DMRG's left vector vanishes in a configuration that a trajectory met",
                remedy(SMALLER_TILT) if self._tilted_start else _NO_START,
            )
        return table

    def _piloted(self, rate: float, progress: Progress) -> tuple[DoobWalk, Ensemble]:
        """The run, with the first left vector that passes a pilot, or else with the finest."""
        tilt, time, count = self.task.tilt, self._time, self.samples
        search = PerronSearch(tilt, self.lam, rate, _LIMITS, progress, slope=True)
        aim, slope_aim = _SHARE / (count * mismatch.span(time, rate)), math.inf
        for _ in range(_ATTEMPTS):
            perron = search.converged(min(aim, _COARSEST_AIM * tilt.fastest_rate), slope_aim)
            if perron is None:
                raise ConvergenceError("the DMRG found no left vector", "use a shorter chain")
            walk = DoobWalk(tilt, perron, rate, aim, progress)
            affordable = max(int(_PRODUCTS_A_RUN / (count * walk.cost)), _FEWEST_JUMPS)
            limit = self.max_jumps or min(affordable, default_jump_limit(count))
            initial = self.task.initial
            ensemble = Ensemble(walk, time, initial, count, self.seed, None, limit, self.team)
            brief = min(_PILOT_JUMPS * tilt.sites / walk.pace(self.lam), time)
            pilot = replace(ensemble, time=brief, samples=_PILOTS, seed=self.seed + 1, team=ALONE)
            excess, values, jumps, squares = self._followed(pilot, progress)
            if self._tilted_start and (due := jumps.mean() * time / brief) > limit:
                raise too_stiff(f"a trajectory would take {due:.1e} jumps, above {limit}", time)
            # Variances are taken to grow in proportion to the time.
            excess, squares = excess * math.sqrt(time / brief), squares * time / brief
            size = self._mismatch(perron, excess, squares, rate)
            slope_aim = math.sqrt(_SHARE * values.var() / (brief * time * count)) or math.inf
            if count * size**2 > _SHARE:
                aim /= _TIGHTER
            elif reducible_slope_error(perron.rung) <= slope_aim:
                break
        return walk, ensemble
