"""Walkers on a chain, guided by a matrix-product state."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sampling.random import pick, uniforms
from sampling.walks.base import HORIZON, HUGE_COUNT, MOST_SLICES, Dynamics, Guide, Walk, Walkers
from sampling.walks.lattice import guide
from sampling.walks.lattice.continuous import continuous_dynamics
from sampling.walks.lattice.discrete import discrete_dynamics
from spectral.core.arrays import Floats
from spectral.core.errors import TooLargeError
from spectral.core.remedies import CLOSER_RATES, SMALLER_TILT, remedy, shorter
from spectral.kinds.lattice.listing import Enumeration
from spectral.kinds.lattice.starts import chain_start
from spectral.kinds.lattice.tilt import ChainTilt
from spectral.models.initial import Initial
from spectral.runtime.progress import Progress
from spectral.solvers.tensor.state import State
from spectral.solvers.tensor.tebd import Evolver
from spectral.solvers.tensor.trotter import Splitting

_LEVEL = 1
"""Slices are the steps of a splitting at this level: about half the fastest rate's time."""


class ChainWalk(Walk):
    tilt: ChainTilt

    def __init__(self, tilt: ChainTilt) -> None:
        self.tilt, self.width = tilt, tilt.chain.length

    def draw(self, initial: Initial, key: np.uint64, first: int, count: int) -> Walkers:
        chain = self.tilt.chain
        if initial.probabilities is not None:
            states = pick(initial.probabilities, key, first, count)
            if chain.particles is not None:
                return Enumeration(chain).sites[states]
            return (states[:, None] >> np.arange(chain.length) & 1).astype(np.uint8)
        numbers = uniforms(key, first, count, chain.length)
        if chain.particles is not None and initial.label == "uniform":
            return (numbers.argsort(axis=1) < chain.particles).astype(np.uint8)
        assert initial.densities is not None
        return (numbers < initial.densities).astype(np.uint8)

    def dynamics(self, lam: float, time: float, tau: float | None = None) -> Dynamics:
        if tau is None:
            return continuous_dynamics(self.tilt, lam, time)
        return discrete_dynamics(self.tilt, lam, time, tau)

    def starts(self) -> list[Initial]:
        chain, names = self.tilt.chain, ["uniform", "empty", "full"]
        if chain.particles is not None:
            packed = "1" * chain.particles + "0" * (chain.length - chain.particles)
            names[1:] = packed, packed[::-1]
        return [chain_start(chain, name) for name in names]

    def slices(self, lam: float, time: float | None, horizon: float | None) -> Floats:
        splitting, cycles = Splitting(self.tilt, lam, time), 1
        if time is None:
            span = horizon or HORIZON / self.tilt.fastest_rate
            cycles = 3 * math.ceil(min(span / 3 / splitting.time, HUGE_COUNT))
        if (count := cycles * splitting.steps(_LEVEL)) > MOST_SLICES:
            raise TooLargeError(
                f"the problem is too stiff or too long: λ = {lam:g} takes {count:.1e} slices "
                f"of time, and the limit is {MOST_SLICES}; "
                + remedy(SMALLER_TILT, shorter(time), CLOSER_RATES)
            )
        starts = splitting.times(_LEVEL)[:-1] + splitting.time * np.arange(cycles)[:, None]
        return np.append(starts, cycles * splitting.time)

    def guides(
        self, lam: float, time: float | None, slices: Floats, progress: Progress
    ) -> Iterator[Guide]:
        if time is None and (steady := guide.steady_guide(self.tilt, lam, progress)):
            return itertools.repeat(steady)
        evolver = Evolver(Splitting(self.tilt, lam, time), self.width, math.inf, progress)
        states = guide.left_states(evolver, _LEVEL, time, self.tilt.fastest_rate)
        return map(self._guide, states)

    def _guide(self, state: State) -> Guide:
        def draw(initial: Initial, key: np.uint64, count: int) -> tuple[Walkers, Floats]:
            if initial.densities is None:
                return self.draw(initial, key, 0, count), np.zeros(count)
            return guide.draw_guided(state, initial, key, count)

        return Guide(guide.evaluator(state), draw, "evolution")
