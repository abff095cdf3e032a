"""The Perron vector of one cycle by the power method, and the error of stopping early.

Each cycle, of duration T, multiplies the norm of the state by exp(gₙT) and moves the normalised
state by a distance dₙ. As n grows, gₙ → g and dₙ → 0. A steady gₙ proves nothing: a front that
crosses the chain gives a steady rate that is wrong. But gₙ − g and dₙ are both linear in what is
left of the slowest mode, so they shrink together, and their ratio s can be read off recent cycles:

    error = max(the recent change of gₙ, s · dₙ) + dₙ / T.

The last term is the effect on the growth of the norm of a state that is off by dₙ.

The estimate is our own. Its margins are chosen by judgement, and are held in
`tests/spectral/test_mps.py`: for g by `test_any_chain_agrees_with_the_exact_solver` and
`test_a_short_period_is_not_taken_for_convergence`, and for the slope by
`test_the_slope_allows_for_a_drift_too_slow_to_show_in_g` and
`test_reservoirs_too_slow_to_relax_widen_the_error_of_the_slope`.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence

import numpy as np

from spectral.core.arrays import EPSILON, Floats
from spectral.solvers.tensor.spaces import Start
from spectral.solvers.tensor.state import State
from spectral.solvers.tensor.tebd import Evolver, OutOfWork

_LEAST_CYCLES = 4
"""The first cycle holds the jump from the start, and a trend needs three more."""
_NOISE = 2e-7
"""A move is √(2 − 2·cosine), so rounding blurs it. One below this, which is about a hundred
roundings of the cosine, tells nothing of the trend."""
_LEAST_MOVE = 5e-8
"""No move counts as less than this, which is about six roundings of the cosine."""
_TREND_FALL = 3
"""The ratio s is read since the move was this many times larger, so that it belongs to the modes
that are left. By judgement."""
_STAGNANT = 30
"""A move that hardly shrinks is taken to have shrunk by one part in this many, which keeps s
finite. By judgement."""
_SLOWING = 2
"""A measured trend is taken this many times, as a margin for slower modes that take over later."""
_DRIFT_MARGIN = 3
"""The error of a slope is at least this many times its change over all three measurements, as a
margin for modes that mix and so follow no one ratio."""
_SLOWEST = 1e-6
"""A steady drift of a slope is taken to slow by at least this share between two measurements,
which keeps its error finite. By judgement."""
_ROUNDING = 1e3 * EPSILON
"""A smaller relative change of a slope is taken for rounding, and not for a drift. By judgement."""
_PROGRESS, _PATIENCE = 0.7, 20
"""The iteration has stalled if the move has not shrunk by this factor in the later half of its
cycles, and this many more. Speed only: the error then stays as large as it is."""
_EXPLAINED = 0.98
"""A state holds no new phase if this share of its weight is in the span of others. By judgement,
and since distinct phases can pass it, `phases.contenders` compares their rates of growth too."""
_DEPENDENT = 1e-9
"""Directions of that span with a smaller relative weight are left out, as too near rounding."""


class PowerIteration:
    """A left or a right vector on its way to a fixed point. `g` is its rate of growth."""

    def __init__(self, evolver: Evolver, start: Start, bond: int, left: bool) -> None:
        self._evolver, self.start, self.left = evolver, start, left
        self.state: State = evolver.space.start(start, bond)
        self.g, self.error, self.cycles, self.discarded = math.nan, math.inf, 0, 0.0
        self._sensitivity = 0.0
        """The ratio s."""

    def forked(self, bond: int) -> PowerIteration:
        """A copy to go on from. Its first cycles hide slow modes, so it inherits their ratio s."""
        fork = copy.copy(self)
        fork.state, fork.cycles = self.state.widened(bond), 0
        return fork

    def cycle(self, level: int) -> float:
        """Apply the cycle once, and return how far the normalised state moved."""
        before = self.state.copy()
        self.state.log_norm = 0.0
        self.discarded = self._evolver.evolve(self.state, level, self.left)
        self.g = self.state.log_norm / self._evolver.splitting.time
        self.cycles += 1
        return math.sqrt(max(2 - 2 * abs(self.state.cosine(before)), 0.0))

    def relax(
        self, level: int, target: float, share: float = 0.2, others: Sequence[PowerIteration] = ()
    ) -> None:
        """Iterate until `error` ≤ `target`, or the state is a mixture of `others`.

        It also stops where truncation keeps the state from settling, or after using this `share` of
        the work allowed. `error` then says how well it did.
        """
        evolver = self._evolver
        rates: list[float] = []
        moves, record, record_at = [], math.inf, 0
        stop, inherited = evolver.work + share * evolver.limit, self._sensitivity
        while len(rates) < _LEAST_CYCLES or (self.error > target and evolver.work < stop):
            try:
                moves.append(move := self.cycle(level))
            except OutOfWork:
                if len(rates) < _LEAST_CYCLES:
                    raise
                return
            rates.append(self.g)
            change, sensitivity = _trend(rates, moves)
            self._sensitivity = max(inherited, sensitivity)
            self.error = max(change, self._sensitivity * (move - _NOISE))
            self.error += max(move, _LEAST_MOVE) / evolver.splitting.time
            if move < _PROGRESS * record:
                record, record_at = move, len(moves)
            # Discarding a weight w moves the state by √w in every cycle.
            floor = max(_NOISE, math.sqrt(abs(self.discarded)))
            stalled = len(moves) > 2 * record_at + _PATIENCE and move < floor
            if stalled or self.explained_by(others):
                return

    def explained_by(self, others: Sequence[PowerIteration]) -> bool:
        """Whether the state is close to a mixture of the others."""
        if not others:
            return False
        gram = np.array([[a.state.cosine(b.state) for a in others] for b in others])
        cosines = np.array([self.state.cosine(other.state) for other in others])
        return bool(cosines @ np.linalg.lstsq(gram, cosines, rcond=_DEPENDENT)[0] > _EXPLAINED)


def _trend(rates: list[float], moves: list[float]) -> tuple[float, float]:
    """The recent change in the rate of growth, and the ratio s of that to the fall of the move.

    Recent is the last third of the cycles, or less if the move has fallen fast within it.
    """
    count = len(rates)
    start = min(2 * count // 3, max(count - _LEAST_CYCLES + 1, 0))
    larger = np.flatnonzero(np.array(moves[start : count - 2]) > _TREND_FALL * moves[-1] + _NOISE)
    start += int(larger[-1]) if len(larger) else 0
    change = float(np.abs(np.array(rates[start:]) - rates[-1]).max())
    fall = max(moves[start] - moves[-1], moves[-1] / _STAGNANT, _NOISE)
    return change, _SLOWING * change / fall


def remainder(measured: Floats) -> Floats:
    """How far each column may still move after three measurements at equal intervals.

    g settles once the states drift slowly, but a slope may then have far to go. Changes that shrink
    by a ratio r leave r / (1 − r) times the last.

    >>> remainder(1 + 0.99 ** np.arange(3.0)[:, None]).round(2).tolist()  # The truth is 0.98.
    [2.02]
    """
    first, last = np.diff(measured, axis=0)
    steady = (first * last > 0) & (np.abs(last) > _ROUNDING * np.abs(measured[-1]))
    ratio = np.divide(last, first, out=np.zeros_like(last), where=steady)
    # A change that grows sets the time scale of what is still to come in the same way.
    decay = np.maximum(np.abs(1 - ratio), _SLOWEST)
    return _DRIFT_MARGIN * np.abs(first + last) + _SLOWING * np.abs(last) * ratio / decay
