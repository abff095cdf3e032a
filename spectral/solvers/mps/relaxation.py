"""The fixed point of one cycle, by applying the cycle over and over."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from spectral.solvers.mps.evolver import Evolver, OutOfWork
from spectral.solvers.mps.state import State

_LEAST_CYCLES = 4
_SAME = 0.99
"""The cosine above which a state has joined another."""
_NOISE = 2e-7
"""Changes of a state are found from a cosine, so they are blurred at the root of rounding."""


class Branch:
    """A left or a right vector on its way to a fixed point. `g` is its rate of growth."""

    def __init__(self, evolver: Evolver, state: State, left: bool, name: str) -> None:
        self._evolver, self.state, self.left, self.name = evolver, state, left, name
        self.g, self.error, self.cycles, self.discarded = math.nan, math.inf, 0, 0.0
        self.joined = False

    def forked(self, bond: int) -> Branch:
        return Branch(self._evolver, self.state.widened(bond), self.left, self.name)

    def cycle(self, level: int) -> float:
        """Apply the cycle once, and return how far the normalised state moved."""
        before = self.state.copy()
        self.state.log_norm = 0.0
        self.discarded = self._evolver.evolve(self.state, level, self.left)
        self.g = self.state.log_norm / self._evolver.splitting.time
        self.cycles += 1
        return math.sqrt(max(2 - 2 * abs(self.state.cosine(before)), 0.0))

    def relax(
        self, level: int, target: float, share: float = 0.2, others: Sequence[Branch] = ()
    ) -> None:
        """Iterate until `error` ≤ `target`, or the state joins one of `others`.

        It also stops where truncation keeps the state from settling, or after using this `share` of
        the work allowed. `error` then says how well it did.
        """
        evolver = self._evolver
        rates: list[float] = []
        moves, best = [], (math.inf, 0)
        stop = evolver.work + share * evolver.limit
        while len(rates) < _LEAST_CYCLES or (self.error > target and evolver.work < stop):
            try:
                moves.append(self.cycle(level))
            except OutOfWork:
                if len(rates) < _LEAST_CYCLES:
                    raise
                return
            rates.append(self.g)
            self.error = _remaining(rates, moves, evolver.splitting.time)
            if moves[-1] < 0.7 * best[0]:
                best = (moves[-1], len(moves))
            floor = max(_NOISE, math.sqrt(abs(self.discarded)))
            if len(moves) > 2 * best[1] + 20 and moves[-1] < floor:
                return
            if any(abs(self.state.cosine(other.state)) > _SAME for other in others):
                self.joined = True
                return


def _remaining(rates: list[float], moves: list[float], period: float) -> float:
    """How far the last rate of growth is from its limit.

    A front that crosses the chain gives a steady rate that is wrong, so the motion of the state
    counts too. The rate's error shrinks along with that motion. So look back to where the motion
    was three times larger, or a third of the way if it never was, and scale the change since then.
    """
    count = len(rates)
    start = min(2 * count // 3, max(count - _LEAST_CYCLES + 1, 0))
    larger = np.flatnonzero(np.array(moves[start : count - 2]) > 3 * moves[-1] + _NOISE)
    start += int(larger[-1]) if len(larger) else 0
    change = float(np.abs(np.array(rates[start:]) - rates[-1]).max())
    shrinkage = moves[start] - moves[-1]
    ahead = min(moves[-1] / shrinkage, 30.0) if shrinkage > 0 else 30.0
    return change * max(2 * ahead * (moves[-1] > _NOISE), 1.0) + moves[-1] / period
