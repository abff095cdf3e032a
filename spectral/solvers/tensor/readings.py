"""One reading v(χ, h): ln Ψ or g at a fixed bond dimension and a fixed step.

With U the product of all gates, p₀ the initial distribution and 1 the flat vector,

    ln Ψ = ln ⟨1| U |p₀⟩,        g = ln (the Perron root of U over one cycle) / its duration.

U can act forwards on the right vector, or backwards on the left one, or partly on each. What is
truncated from one vector costs its overlap with the other, relative to theirs. After a long time a
vector has settled in the dominant phase and is nearly orthogonal to the other's start, so that Ψ
hangs on the very tail that truncation drops. If they meet half way, neither has gone so far, and
each has moved towards the other. For the paper's chain at λ = 0.05 their cosine is then 0.5, and
at either end 1e-8. `test_vectors_that_meet_half_way_need_smaller_bonds` holds the gain.

The slope and the profile need both vectors at all times, and follow the value in a reading. A
reading's errors are those that a `Ladder` cannot see by comparing readings: rounding, and for g
what is left of the relaxation.
"""

from __future__ import annotations

from enum import Enum

import numpy as np

from spectral.core.arrays import EPSILON
from spectral.models.initial import Initial
from spectral.solvers.tensor.convergence import Reading
from spectral.solvers.tensor.power_iteration import PowerIteration, remainder
from spectral.solvers.tensor.tebd import Evolver

_ROUNDINGS = 64
"""For each site and step, which is two gates with their QR factorisations. A margin by judgement.
`tests/spectral/test_mps.py::test_the_papers_chain_at_the_default_tolerance` holds it at λ = 0,
where the gates conserve probability and rounding is the only error."""
_RELAXATION_SHARE, _WORK_SHARE = 1 / 20, 0.1
"""A relaxation aims at this share of the tolerance, within this share of the work. Speed only: the
error that it reaches is what counts."""
_SPACING, _LEAST_SPACING = 1 / 4, 3
"""The slope is measured three times, this share of the cycles so far apart and at least this many
cycles. Slow modes needed many cycles to relax, and need as many to show a drift. By judgement."""


class Meeting(Enum):
    """The share of the steps that the right vector takes, named after the side that is evolved."""

    LEFT = 0.0
    RIGHT = 1.0
    BOTH = 0.5


def _rounding(evolver: Evolver, level: int) -> float:
    return _ROUNDINGS * EPSILON * evolver.length * evolver.splitting.steps(level)


def read_evolution(
    evolver: Evolver, initial: Initial, meeting: Meeting, bond: int, level: int
) -> Reading:
    """ln Ψ, from the overlap of the two vectors at the time of their `meeting`."""
    flat, start = evolver.space.flat(bond), evolver.space.distribution(initial, bond)
    left, right = flat.copy(), start.copy()
    evolver.meet(left, right, level, meeting.value)
    values = np.array([left.log_dot(right)])
    if evolver.splitting.slopes:
        values = np.append(values, evolver.measure(flat, start, level))
    return Reading(values, np.full_like(values, _rounding(evolver, level)))


class FixedPoints:
    """Readings of g in one phase. Each relaxation goes on from the nearest one before it."""

    def __init__(self, evolver: Evolver, phase: PowerIteration, tol: float) -> None:
        self._evolver, self._phase, self._target = evolver, phase, _RELAXATION_SHARE * tol
        self._known: dict[tuple[bool, int], PowerIteration] = {}
        """The last fixed point of each side and bond dimension."""

    def read(self, bond: int, level: int) -> Reading:
        evolver, period = self._evolver, self._evolver.splitting.time
        main = self._relaxed(self._phase.left, bond, level)
        values, errors = np.array([main.g]), np.array([main.error])
        if evolver.splitting.slopes:
            other = self._relaxed(not main.left, bond, level)
            left, right = (main, other) if main.left else (other, main)
            spacings = [max(int(_SPACING * side.cycles), _LEAST_SPACING) for side in (main, other)]
            seen = [evolver.measure(left.state, right.state, level)]
            for _ in range(2):
                for side in [main] * spacings[0] + [other] * spacings[1]:
                    side.cycle(level)
                seen.append(evolver.measure(left.state, right.state, level))
            measured = np.array(seen)
            measured[:, 0] /= period
            values, errors = np.append(values, measured[-1]), np.append(errors, remainder(measured))
        return Reading(values, errors + _rounding(evolver, level) / period)

    def _relaxed(self, left: bool, bond: int, level: int) -> PowerIteration:
        if smaller := [size for side, size in self._known if side == left and size <= bond]:
            found = self._known[left, max(smaller)].forked(bond)
        elif left == self._phase.left and self._phase.state.bond <= bond:
            found = self._phase.forked(bond)
        else:
            found = PowerIteration(self._evolver, self._phase.start, bond, left)
        found.relax(level, self._target, _WORK_SHARE)
        self._known[left, bond] = found
        return found
