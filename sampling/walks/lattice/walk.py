"""Walkers on a lattice model, guided by a matrix-product state or at its Doob rates."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sampling.random import pick, uniforms
from sampling.walks.base import (
    HORIZON,
    HUGE_COUNT,
    MOST_SLICES,
    Dynamics,
    Guide,
    Walk,
    Walkers,
    level_drawn,
)
from sampling.walks.lattice import doob, guide
from sampling.walks.lattice.continuous import continuous_dynamics
from sampling.walks.lattice.discrete import discrete_dynamics
from sampling.walks.lattice.perron import Perron
from spectral.core.arrays import Floats
from spectral.core.errors import TooLargeError
from spectral.core.remedies import CLOSER_RATES, SMALLER_TILT, remedy, shorter
from spectral.kinds.lattice.model import charges_of
from spectral.kinds.lattice.sector.ranking import Ranking
from spectral.kinds.lattice.starts import chain_start
from spectral.kinds.lattice.tilt import ChainTilt
from spectral.models.initial import Initial
from spectral.runtime.progress import Progress
from spectral.solvers.tensor.tebd import Evolver
from spectral.solvers.tensor.trotter import Splitting

_LEVEL = 1
"""Slices are the steps of a splitting at this level: about half the fastest rate's time."""


class ChainWalk(Walk):
    tilt: ChainTilt

    def __init__(self, tilt: ChainTilt) -> None:
        self.tilt, self.width = tilt, tilt.chain.length
        if tilt.chain.levels > 2:
            self.sites_a_byte = 1

    def draw(self, initial: Initial, key: np.uint64, first: int, count: int) -> Walkers:
        length, charges = self.width, charges_of(self.tilt.chain)
        if initial.probabilities is not None:
            return Ranking(charges, length).sites(pick(initial.probabilities, key, first, count))
        assert initial.shares is not None
        numbers = uniforms(key, first, count, length)
        if charges.particles is None or initial.label != "uniform":
            return level_drawn(initial.shares, numbers).astype(np.uint8)
        if charges.levels == 2 or isinstance(charges.particles, tuple):
            return charges.packed(length)[numbers.argsort(axis=1)].astype(np.uint8)
        ways = charges.log_weights(np.zeros((length, charges.levels)))
        sites, rests = np.empty((count, length), np.uint8), np.full(count, charges.rests - 1)
        for site in range(length):
            odds = np.exp(ways[site + 1, charges.step[rests]] - ways[site, rests, None])
            sites[:, site] = level_drawn(odds, numbers[:, site])
            rests = charges.step[rests, sites[:, site]]
        return sites

    def dynamics(self, lam: float, time: float, tau: float | None = None) -> Dynamics:
        if tau is None:
            return continuous_dynamics(self.tilt, lam, time)
        return discrete_dynamics(self.tilt, lam, time, tau)

    def starts(self) -> list[Initial]:
        chain, names = self.tilt.chain, ["uniform", "empty", "full"]
        if chain.particles is not None:
            packed = "".join(map(str, charges_of(chain).packed(chain.length)))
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
        evolver = Evolver(Splitting(self.tilt, lam, time), math.inf, progress)
        states = guide.left_states(evolver, _LEVEL, time, self.tilt.fastest_rate)
        return map(self._guide, states)

    def _guide(self, state: Any) -> Guide:
        plain = self.tilt.spans_states

        def draw(initial: Initial, key: np.uint64, count: int) -> tuple[Walkers, Floats]:
            if initial.shares is None or not plain:
                return self.draw(initial, key, 0, count), np.zeros(count)
            return guide.draw_guided(state, initial, key, count)

        if plain:
            return Guide(guide.evaluator(state), draw, "evolution")
        line = self.tilt.short_line
        shift = np.full((line.length, line.levels), state.log_norm / line.length)
        return Guide(guide.on_line(line, state.tensors, shift), draw, "evolution")


class DoobWalk(ChainWalk):
    """At the Doob rates of a phase, from which walkers are also drawn if their start is not given.

    `rate` is the `necessary_rate`. l is truncated as far as would move g by about `aim`.
    """

    def __init__(
        self, tilt: ChainTilt, perron: Perron, rate: float, aim: float, progress: Progress
    ) -> None:
        super().__init__(tilt)
        self.perron, self._rate, self._progress = perron, rate, progress
        floor = math.sqrt(aim * rate / self.width) / tilt.fastest_rate
        self.left = perron.truncated(perron.rung.state.bond, floor)
        self.cost = doob.cost(self.left)

    def pace(self, lam: float) -> float:
        """About the most jumps in a unit of time, from Σ w = g + Σ k − λ · the gain by staying."""
        tilt = self.tilt
        return (
            abs(self.perron.rung.g) + self.width * tilt.fastest_rate + abs(lam) * tilt.largest_gain
        )

    def draw(self, initial: Initial, key: np.uint64, first: int, count: int) -> Walkers:
        if initial.shares is None and initial.probabilities is None:
            return self.perron.draw(key, first, count)
        return super().draw(initial, key, first, count)

    def dynamics(self, lam: float, time: float, tau: float | None = None) -> Dynamics:
        scales, potential = (self.perron.rung.g, self._rate), self.perron.potential
        return doob.doob_dynamics(self.tilt, lam, self.left, potential, scales, self._progress)
