"""Population dynamics in continuous time, plain (`cloning`) or with a guide (`guided`).

Walkers move at the tilted rates and gather the weight 1/Π of `walks.base`. After each short slice
of time a `Population` may be resampled. Its mean weight stays an unbiased estimate of Ψ(λ, t), and

    g = [ln Ψ(λ, T) − ln Ψ(λ, T/3)] / (2T/3)

in a long-time run, whose first third is a burn-in. The slope is the mean gain in the middle third,
with the weights of the end, so that it is typical of the tilted ensemble and not of its last state.

With a guide l(x, t), each slice also multiplies a weight by l(new) / l(old). These ratios cancel
along a trajectory, so Ψ is unchanged. But resampling now favours the walkers that will gather
weight later, and with the exact left vector it would select by just that.

Errors come from independent populations: see `diagnostics.replicas` and `diagnostics.slopes`.

Cloning: C. Giardinà, J. Kurchan and L. Peliti, Phys. Rev. Lett. 96, 120603 (2006),
doi:10.1103/PhysRevLett.96.120603; V. Lecomte and J. Tailleur, J. Stat. Mech. P03004 (2007). The
guide is a look-ahead function, as in P. Guarniero, A. M. Johansen and A. Lee, J. Am. Stat. Assoc.
112, 1636 (2017), doi:10.1080/01621459.2016.1222291.
"""

from __future__ import annotations

import itertools
import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sampling.diagnostics import replicas, slopes
from sampling.diagnostics.significance import excess
from sampling.diagnostics.weights import log_mean
from sampling.estimators.population import Population
from sampling.estimators.trajectories import default_jump_limit, too_stiff
from sampling.random import key_for
from sampling.walks.base import Batch, Guide, Walk, Walkers
from spectral.core.arrays import EPSILON, Floats, Ints
from spectral.core.remedies import Step, remedy
from spectral.models.initial import Initial
from spectral.results.point import Point, Trajectories
from spectral.runtime.progress import Progress
from spectral.runtime.team import Team
from spectral.solvers.base import Solver

_SMALLER = 4
"""Each population has a twin this many times smaller, for the test of drift with size.

A bias of order 1/size then shows three times over, for a quarter more work.
"""
_WALKER_BYTES, _SCRATCH_BYTES = 150, 1000
"""Generous guesses at the memory beside a walker's sites: always, and while it is being drawn."""
_LONGER_HORIZON = Step("horizon", "give a longer horizon (--horizon)")
_DRAW, _MOVE, _RESAMPLE = range(2, 5)


@dataclass(frozen=True)
class CloningOptions:
    """`tiltspec.methods.samplers` declares each."""

    derivative: bool
    """Whether the slope was asked for, so that a point is no better than its slope."""
    seed: int
    samples: int
    populations: int
    horizon: float | None
    trajectories: bool
    max_jumps: int | None


class _Report(NamedTuple):
    """All that is kept of a population."""

    figures: tuple[float, ...]
    """Its entries in `Replicas`."""
    moments: Floats
    stretches: slopes.Stretches | None
    trajectory: Walkers | None


@dataclass(frozen=True, eq=False)
class CloningSampler(Solver):
    """g(λ) in the long-time limit if `time` is None, and otherwise ln Ψ(λ, time).

    Each rank of `team` runs some populations.
    """

    walk: Walk
    time: float | None
    initial: Initial
    options: CloningOptions
    guided: bool
    team: Team

    def _slices(self, lam: float) -> Floats:
        return self.walk.slices(lam, self.time, self.options.horizon)

    def admit(self, lams: Floats) -> None:
        options, length = self.options, self.walk.width
        slices = max(len(self._slices(float(lam))) for lam in {lams.min(), lams.max()})
        history = slices * (length // self.walk.sites_a_byte + 16) * options.trajectories
        walkers = options.samples * -(-options.populations // self.team.size)
        size = walkers * (3 * length + _WALKER_BYTES + history)
        size += options.samples * (8 * length + _SCRATCH_BYTES)
        self.team.require(size, f"a run of {walkers} walkers", "use fewer samples or populations")
        if self.guided:
            self.walk.admit_guides(self.time, slices)

    def solve(self, lam: float, progress: Progress) -> Point:
        times = self._slices(lam)
        guides = self.walk.guides(lam, self.time, times, progress) if self.guided else None
        first = next(guides) if guides else None
        every = itertools.chain([first], guides or itertools.repeat(None))
        shares = self.team.gather(self._run(lam, times, every, progress))
        if None in shares:
            raise too_stiff("a walker took too many jumps", self.time)
        point = self._point(lam, times, [report for share in shares for report in share or ()])
        if first and first.source:
            point.diagnostics["guide"] = first.source
        return point

    def _stretches(self, times: Floats) -> tuple[list[int], bool]:
        """The slices that bound the `slopes.Stretches`, and whether those last whole periods."""
        third, period = (len(times) - 1) // 3, self.walk.tilt.schedule.period
        cycles = round(times[third] / period) if period else third
        half = cycles // 2 * (third // cycles) if cycles > 1 else third // 2
        return [half, third, third + half, 2 * third], cycles > 1

    def _start(self, lam: float, number: int, small: int, guide: Guide | None) -> Population:
        walk, seed = self.walk, self.options.seed
        size = max(self.options.samples // _SMALLER**small, 2)
        initial = self.initial if self.time else walk.starts()[self._starts[number]]
        key = key_for(seed, lam, _DRAW, number, small)
        rng = np.random.default_rng(int(key_for(seed, lam, _RESAMPLE, number, small)))
        if guide is None:
            population = Population(walk.draw(initial, key, 0, size), np.zeros(size), rng)
        else:
            population = Population(*guide.draw(initial, key, size), rng)
            population.reguide(guide.log(population.sites))
        population.gain(lam, walk.at_end(population.sites, self.time, 0))
        return population

    @property
    def _starts(self) -> Ints:
        """Where each population starts a long-time run. Without a guide, different phases show."""
        return np.arange(self.options.populations) % (1 if self.guided else 3)

    def _run(
        self, lam: float, times: Floats, guides: Iterator[Guide | None], progress: Progress
    ) -> list[_Report] | None:
        """This rank's populations, each followed by its twin. None if the rates are too fast."""
        options, slices = self.options, len(times) - 1
        names = list(itertools.product(self.team.share(options.populations), range(2)))
        dynamics = self.walk.dynamics(lam, float(times[-1]))
        limit = options.max_jumps or default_jump_limit(options.samples * options.populations)
        guide = next(guides)
        populations = [self._start(lam, *name, guide) for name in names]
        keys = [key_for(options.seed, lam, _MOVE, *name) for name in names]
        burn_in, middle = (0, slices) if self.time else (slices // 3, 2 * slices // 3)
        marks, jumps = {0: np.zeros(len(names))}, 0.0
        bounds = [] if self.time else self._stretches(times)[0]
        for population in populations:
            population.gains = np.zeros((len(bounds[1:]), len(population.sites)))
        for k in range(slices if names else 0):
            progress.status(f"slice {k}/{slices}")
            guide = next(guides)
            for (_, small), population, key in zip(names, populations, keys, strict=True):
                if k == burn_in:
                    population.begin_record(options.trajectories and not small)
                population.resample()
                batch = Batch(population.sites, key, k * options.samples, limit, *times[k : k + 2])
                log_weight, gained, work = dynamics(batch).T
                population.log_weight += log_weight
                if burn_in <= k < middle:
                    population.observable += gained
                if 0 <= (stretch := bisect_right(bounds, k) - 1) < len(population.gains):
                    population.gains[stretch] += gained
                if guide:
                    population.reguide(guide.log(population.sites))
                if k + 1 == slices:
                    population.gain(lam, self.walk.at_end(population.sites, self.time, 1))
                population.snapshot()
                jumps += work.mean() / len(names)
                if max(jumps, work.max()) > limit:
                    return None
            if k + 1 in (burn_in, middle, slices):
                marks[k + 1] = np.array([log_mean(each.log_weight) for each in populations])
        reports, lengths = [], np.diff(times[bounds])
        for i, population in enumerate(populations):
            shares, observable = population.shares(), population.observable
            figures = (
                marks[slices][i] - marks[burn_in][i],
                marks[middle][i] - marks[burn_in][i],
                float(shares @ observable),
                population.effective_ancestors(),
                population.least_effective_size,
            )
            moments = slopes.moments(shares, observable, self.walk.tilt.scale)
            gains = slopes.stretches(shares, population.gains.T / lengths) if bounds else None
            reports.append(_Report(figures, moments, gains, population.trajectory()))
        return reports

    def _slope_checks(self, times: Floats, reports: list[_Report]) -> tuple[float, str | None]:
        """The bias that the start may leave in the slope, and any reason to doubt it."""
        if cause := slopes.rare_events(np.sum([each.moments for each in reports], axis=0)):
            return 0.0, f"{cause}; use more samples"
        if self.time:
            return 0.0, None
        found = [each.stretches for each in reports if each.stretches]
        bias, cause = slopes.relaxation(self._starts, found, self._stretches(times)[1])
        return bias, cause and f"{cause}; {remedy(_LONGER_HORIZON)}"

    def _point(self, lam: float, times: Floats, reports: list[_Report]) -> Point:
        table = np.array([each.figures for each in reports])
        full, small = replicas.Replicas(*table[::2].T), replicas.Replicas(*table[1::2].T)
        (value, error), (slope, slope_error) = full.pooled_log_psi(), full.pooled_mean()
        span, starts = 1.0, None
        if self.time is None:
            span, starts = 2 * times[-1] / 3, self._starts
            # Whatever drift stands out from the noise is a transient that the burn-in left.
            error = math.hypot(error, max(excess(full.time_drift, 2), 0.0))
            slope, slope_error = 2 * slope / span, 2 * slope_error / span
        error += EPSILON * len(times) * (abs(value) + self.walk.width)  # A rounding in each slice.
        bound = self.walk.lower_bound(lam, self.time, self.initial) * span
        causes, figures = replicas.examine(full, small, bound, starts)
        figures["lower_bound"] = bound / span
        if lam and not slope_error:
            causes.append("every walker gave the same value")
        doubts = (f"{', and '.join(causes)}; use more samples",) if causes else ()
        paths = [each.trajectory for each in reports if each.trajectory is not None]
        kept = Trajectories(times[-len(paths[0]) :], np.array(paths)) if paths else None
        bias, doubt = self._slope_checks(times, reports[::2])
        found = (value / span, error / span, doubts, figures, slope, math.hypot(slope_error, bias))
        return slopes.judged(Point(lam, *found, trajectories=kept), doubt, self.options.derivative)
