"""Population dynamics in continuous time, plain (`cloning`) or with a guide (`guided`).

Walkers move at the tilted rates and gather the weight 1/Π. After each short slice of time a guided
walker's weight is also multiplied by the ratio of its new guide to its old one. A population is
resampled when its effective size halves. Errors come from independent populations.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sampling import evidence, guide
from sampling.continuous import ContinuousDynamics
from sampling.evidence import Outcome
from sampling.lattice import draw
from sampling.population import Population
from sampling.random import key_for
from sampling.trajectories import default_jump_limit
from spectral.arrays import EPSILON, Floats
from spectral.errors import ConvergenceError, TooLargeError
from spectral.models.initial import Initial, initial_for
from spectral.operators.splitting import Splitting
from spectral.operators.standstill import standstill_bound, standstill_rate
from spectral.operators.tilt import Tilt
from spectral.parallel.team import Team
from spectral.progress import Progress
from spectral.results.point import Point, Trajectories
from spectral.solvers.mps.evolver import Evolver
from spectral.solvers.mps.state import State

_LEVEL = 1
"""Slices are the steps of a splitting at this level: about half the fastest rate's time."""
_MOST_SLICES = 200_000
_SMALLER = 4
"""Each population has a twin this many times smaller, which shows any drift with size."""
_HORIZON = 240.0
"""The default length of a long-time run, in units of the fastest mean rate."""
_STARTS = ("uniform", "empty", "full")
_DRAW, _MOVE, _RESAMPLE = range(2, 5)


@dataclass(frozen=True)
class CloningOptions:
    """What a user can ask of the method. `tiltspec.scgf` documents each."""

    seed: int
    samples: int = 4000
    populations: int = 12
    horizon: float | None = None
    trajectories: bool = False
    max_jumps: int | None = None


@dataclass(frozen=True, eq=False)
class CloningSampler:
    """g(λ) in the long-time limit if `time` is None, and otherwise ln Ψ(λ, time).

    A long-time run spends its first third as a burn-in. Each rank of `team` runs some populations.
    """

    tilt: Tilt
    time: float | None
    initial: Initial
    options: CloningOptions
    guided: bool
    team: Team

    def _slices(self, lam: float) -> tuple[Splitting, Floats]:
        splitting, cycles = Splitting(self.tilt, lam, self.time), 1
        if self.time is None:
            horizon = self.options.horizon or _HORIZON / self.tilt.fastest_rate
            cycles = 3 * math.ceil(horizon / 3 / splitting.time)
        if (count := cycles * splitting.steps(_LEVEL)) > _MOST_SLICES:
            raise TooLargeError(
                f"the problem is too stiff or too long: λ = {lam:g} takes {count:.1e} slices "
                f"of time, and the limit is {_MOST_SLICES}; use a smaller |λ|, a shorter time or "
                "closer rates"
            )
        starts = splitting.times(_LEVEL)[:-1] + splitting.time * np.arange(cycles)[:, None]
        return splitting, np.append(starts, cycles * splitting.time)

    def admit(self, lams: Floats) -> None:
        options, length = self.options, self.tilt.chain.length
        slices = max(len(self._slices(float(lam))[1]) for lam in {lams.min(), lams.max()})
        history = slices * (length // 8 + 9) * options.trajectories
        walkers = options.samples * -(-options.populations // self.team.size)
        size = walkers * (3 * length + 100 + history) + options.samples * (8 * length + 1000)
        self.team.require(size, f"a run of {walkers} walkers", "use fewer samples or populations")

    def solve(self, lam: float, progress: Progress) -> Point:
        splitting, times = self._slices(lam)
        mine = self._run(lam, times, self._guides(splitting, progress), progress)
        shares = self.team.gather(mine)
        if None in shares:
            raise ConvergenceError(
                "the problem is too stiff: a walker took too many jumps",
                "raise max_jumps (--max-jumps), or use a smaller |λ| or a shorter time",
            )
        outcomes = [outcome for share in shares for outcome in share or ()]
        return self._point(lam, times, outcomes[::2], outcomes[1::2])

    def _guides(self, splitting: Splitting, progress: Progress) -> Iterator[State | None]:
        if not self.guided:
            return itertools.repeat(None)
        evolver = Evolver(splitting, self.tilt.chain.length, math.inf, progress)
        if self.time is not None:
            return guide.finite_time_guides(evolver, _LEVEL)
        return guide.long_time_guides(evolver, _LEVEL, 3e-4 * self.tilt.fastest_rate)

    def _start(self, lam: float, number: int, small: int, state: State | None) -> Population:
        length, seed = self.tilt.chain.length, self.options.seed
        size = max(self.options.samples // _SMALLER**small, 2)
        initial = self.initial if self.time else initial_for(length, _STARTS[self._kind(number)])
        key = key_for(seed, lam, _DRAW, number, small)
        rng = np.random.default_rng(int(key_for(seed, lam, _RESAMPLE, number, small)))
        if state is None:
            return Population(draw(initial, length, key, 0, size), np.zeros(size), rng)
        population = Population(*guide.draw_guided(state, initial, key, size), rng)
        population.reguide(guide.evaluator(state)(population.sites))
        return population

    def _kind(self, number: int) -> int:
        """Unguided long-time runs start from different ends, so that a metastable phase shows."""
        return 0 if self.guided or self.time else number % len(_STARTS)

    def _run(
        self, lam: float, times: Floats, guides: Iterator[State | None], progress: Progress
    ) -> list[Outcome] | None:
        """This rank's populations, each followed by its twin. None if the rates are too fast."""
        options, slices = self.options, len(times) - 1
        names = list(itertools.product(self.team.share(options.populations), range(2)))
        dynamics = ContinuousDynamics(self.tilt, lam, float(times[-1]))
        limit = options.max_jumps or default_jump_limit(options.samples * options.populations)
        state = next(guides)
        populations = [self._start(lam, *name, state) for name in names]
        keys = [key_for(options.seed, lam, _MOVE, *name) for name in names]
        burn_in, middle = (0, slices) if self.time else (slices // 3, 2 * slices // 3)
        marks, jumps = {0: np.zeros(len(names))}, 0.0
        for k in range(slices if names else 0):
            progress.status(f"slice {k}/{slices}")
            state = next(guides)
            log_guide = state and guide.evaluator(state)
            for (_, small), population, key in zip(names, populations, keys, strict=True):
                if k == burn_in:
                    population.begin_record(options.trajectories and not small)
                population.resample()
                first = k * options.samples
                found = dynamics.advance(population.sites, key, first, limit, *times[k : k + 2])
                population.log_weight += found[:, 0]
                if burn_in <= k < middle:
                    population.observable += found[:, 1]
                if log_guide:
                    population.reguide(log_guide(population.sites))
                population.snapshot()
                jumps += found[:, 2].mean() / len(names)
                if max(jumps, found[:, 2].max()) > limit:
                    return None
            if k + 1 in (burn_in, middle, slices):
                marks[k + 1] = np.array(
                    [population.log_mean_weight() for population in populations]
                )
        return [
            Outcome(
                log_psi=marks[slices][i] - marks[burn_in][i],
                first_half=marks[middle][i] - marks[burn_in][i],
                mean=float(population.shares() @ population.observable),
                ancestors=population.effective_ancestors(),
                least_effective_size=population.least_effective_size,
                start=self._kind(names[i][0]),
                trajectory=population.trajectory(),
            )
            for i, population in enumerate(populations)
        ]

    def _point(self, lam: float, times: Floats, full: list[Outcome], small: list[Outcome]) -> Point:
        value, error = evidence.log_mean(np.array([outcome.log_psi for outcome in full]))
        slope, slope_error = evidence.weighted_mean(full)
        if self.time is None:
            span = 2 * times[-1] / 3
            bound = standstill_rate(self.tilt, lam) * span
            # Whatever drift stands out from the noise is a transient that the burn-in left.
            drift, noise = evidence.drift_in_time(full)
            error = math.hypot(error, max(abs(drift) - 2 * noise, 0.0))
            slope, slope_error = 2 * slope / span, 2 * slope_error / span
        else:
            span, bound = 1.0, standstill_bound(self.tilt, lam, self.time, self.initial)
        error += EPSILON * len(times) * (abs(value) + self.tilt.chain.length)
        causes, figures = evidence.examine(full, small, bound, self.time is None)
        if lam and not slope_error:
            causes.append("every walker gave the same value")
        remedy = "use more samples" + (
            ", or method 'mps'" if self.guided else ", or method 'guided'"
        )
        doubts = (f"{', and '.join(causes)}; {remedy}",) if causes else ()
        paths = [outcome.trajectory for outcome in full if outcome.trajectory is not None]
        return Point(
            lam,
            value / span,
            error / span,
            doubts,
            figures | {"lower_bound": bound / span},
            slope,
            slope_error,
            trajectories=Trajectories(times[-len(paths[0]) :], np.array(paths)) if paths else None,
        )
