"""Running many independent trajectories of a chain or a network."""

from __future__ import annotations

from dataclasses import dataclass
from time import perf_counter

import numba
import numpy as np

from sampling.random import key_for
from sampling.walks.base import Batch, Walk
from spectral.core.arrays import Floats
from spectral.core.errors import ConvergenceError
from spectral.core.remedies import SMALLER_TILT, Step, remedy, shorter
from spectral.models.initial import Initial
from spectral.runtime.progress import Progress
from spectral.runtime.team import ALONE, Team

_BATCH_SECONDS = 0.2
"""Compiled code returns to Python this often, so that Ctrl-C and the progress bar work."""
_BATCH_SITES = 1 << 22
"""Speed only. A batch stops growing once its walkers take so many bytes."""
_JUMPS_A_RUN, _FEWEST_JUMPS, _MOST_JUMPS = 20_000_000_000, 100_000, 100_000_000
"""The default limits on work: the jumps of a run, and the range for one trajectory.

A run then takes minutes at worst, unless it has very many samples. To pass the limit is an error.
"""
_START, _MOTION = range(2)


def default_jump_limit(samples: int) -> int:
    """Jumps a trajectory."""
    return min(max(_JUMPS_A_RUN // samples, _FEWEST_JUMPS), _MOST_JUMPS)


def too_stiff(cause: str, time: float | None) -> ConvergenceError:
    more_jumps = Step("max_jumps", "raise max_jumps (--max-jumps)")
    steps = remedy(more_jumps, SMALLER_TILT, shorter(time))
    return ConvergenceError(f"the problem is too stiff: {cause}", steps)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`samples` trajectories from 0 to `time`, in steps of `tau` or in continuous time.

    Each rank of `team` runs its share, and all get the whole result.
    """

    walk: Walk
    time: float
    initial: Initial
    samples: int
    seed: int
    tau: float | None = None
    max_jumps: int | None = None
    team: Team = ALONE

    def __post_init__(self) -> None:
        self.admit(self.samples, self.team)

    @staticmethod
    def admit(samples: int, team: Team) -> None:
        team.require(96 * samples, f"a run of {samples} samples", "use fewer")

    def run(self, lam: float, progress: Progress) -> Floats:
        """Two rows, ln(1/Π) and X, for trajectories under the rates tilted by `lam`."""
        return self.table(lam, progress)[:2]

    def table(self, lam: float, progress: Progress) -> Floats:
        """Those two, the work, and whatever else the walk's `Dynamics` gives."""
        dynamics, walk = self.walk.dynamics(lam, self.time, self.tau), self.walk
        limit = self.max_jumps or default_jump_limit(self.samples)
        start, motion = key_for(self.seed, lam, _START), key_for(self.seed, lam, _MOTION)
        mine = self.team.share(self.samples)
        results: list[Floats] = []
        done, batch, stiff = mine.start, numba.get_num_threads(), False
        while done < mine.stop and not stiff:
            count, began = min(batch, mine.stop - done), perf_counter()
            sites = walk.draw(self.initial, start, done, count)
            gained = walk.at_end(sites, self.time, 0)
            results.append(dynamics(Batch(sites, motion, done, limit, 0.0, self.time)))
            results[-1][:, :2] += np.outer(gained + walk.at_end(sites, self.time, 1), (lam, 1.0))
            stiff = bool(results[-1][:, 2].max() > limit)
            done += count
            progress.status(f"{done}/{mine.stop} trajectories")
            if perf_counter() - began < _BATCH_SECONDS / 2 and batch * walk.width < _BATCH_SITES:
                batch *= 4
        if any(self.team.gather(stiff)):
            raise too_stiff(f"a trajectory took more than {limit} jumps", self.time)
        return np.concatenate([part for share in self.team.gather(results) for part in share]).T
