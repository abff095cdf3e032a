"""The errors of truncation and of the time step, from how the answer moves as each is reduced.

A reading v(χ, h) has a bond dimension χ, its *rung*, and a step h that was halved *level* times.
The two errors are nearly independent, and a reading costs χ³ / h. So χ is raised on the coarsest
steps, and the steps are halved at a lower rung χ′, where they are cheap:

    rung       6    8   12   16   24
    level 0    •    •    •    •    •     the last three give the error of truncation
    level 1              •
    level 2              •               the last three are extrapolated to h = 0
                         χ′        χ

The splitting is symmetric, so v(χ′, h) = v(χ′, 0) + a·h² + b·h⁴ + …, and Richardson's rule on three
levels removes a and b. `Ladder.reading` adds that correction to the top rung, and sums the errors.

The scheme is our own. Its margins are chosen by judgement, and are held by
`tests/spectral/test_mps.py::test_fourteen_lopsided_sites_agree_with_the_exact_solver`, and by the
other tests that the package's docstring lists.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spectral.core.arrays import Floats
from spectral.numerics.richardson import extrapolation_weights
from spectral.solvers.tensor.state import full_bond
from spectral.solvers.tensor.tebd import OutOfWork

MORE_WORK = "raise max_work (--max-work)"

_TAIL = 2
"""The error of truncation over the last change. If each further change is at most r times the one
before, they add up to r / (1 − r) times the last, so this covers r ≤ 2/3."""
_FASTEST_FALL = 3
"""Convergence in χ is not monotonic, and two rungs can agree by chance. So a change is not believed
to be more than this many times smaller than the one before it. A margin."""
_LEAST_RUNGS = 4
"""The three smallest bond dimensions can all miss the same feature. As a margin, the climb goes
past them even if they agree."""
_STEP_GAIN = 20
"""Two extrapolations can agree by chance too. So extrapolating is not believed to leave less than
the last change of level over this. A margin."""
_LOWER_RUNG_WEIGHT = 0.5
"""Shorter steps can undo a lucky agreement of χ′ with the top, so the distance of the rung below χ′
counts too, with this weight. A margin."""
_LOSER_MARGIN = 3
"""A ladder that lost the race was not converged, so its error is a rough one, and is
taken this many times before a difference is blamed on the winner. A margin."""
_TRUNCATION_SHARE, _TRANSFER_SHARE, _DISAGREEMENT_SHARE = 1 / 2, 1 / 6, 1 / 100
"""The shares of the tolerance that these errors aim at. Speed only: the sum is what counts."""
_MINOR_SHARE, _FINEST_LEVEL = 1 / 8, 9
"""Halving ends when the steps make this share of the error, or at this level. Speed only: what is
left stays in the error."""
_CHEAP_BOND = 16
"""If this bond dimension truncates nothing, the lower rungs are skipped. Speed only."""


class Reading(NamedTuple):
    """Entry 0 is g or ln Ψ, to which the tolerance applies. The slope and profile may follow."""

    values: Floats
    errors: Floats


def rungs(length: int, most: int) -> list[int]:
    """Bond dimensions that grow by about √2, up to `most` or to the one that is exact.

    >>> rungs(100, 50), rungs(7, 50), rungs(1, 50)
    ([6, 8, 12, 16, 24, 32, 48, 50], [8], [2])
    """
    top = min(most, full_bond(length))
    if top == full_bond(length) <= _CHEAP_BOND:
        return [top]
    sizes = (base << power for power in range(top.bit_length()) for base in (6, 8))
    return [*(size for size in sizes if size < top), top]


class Ladder:
    """The readings of one quantity, on a chain of `length` sites with bonds of at most `most`.

    `read(bond, level)` makes a reading, whose errors are those of rounding and relaxation.
    `affordable(bond)` says whether climbing to that rung would leave work for the steps.
    """

    def __init__(
        self,
        length: int,
        most: int,
        tol: float,
        read: Callable[[int, int], Reading],
        affordable: Callable[[int], bool],
    ) -> None:
        self.tol, self._read, self._affordable = tol, read, affordable
        self._rungs, self._full = rungs(length, most), full_bond(length)
        self._coarse: list[Reading] = []
        """At level 0, on each rung so far."""
        self._finer: list[Reading] = []
        """From level 1 on, on the rung `_base`, which is χ′."""
        self._base, self._out_of_work = 0, False

    @property
    def height(self) -> int:
        return len(self._coarse)

    @property
    def bond(self) -> int:
        return self._rungs[self.height - 1]

    @property
    def level(self) -> int:
        return len(self._finer)

    def reading(self) -> Reading:
        """The value v(χ, h) + v(χ′, 0) − v(χ′, h), with the sum of its errors."""
        top, base = self._coarse[-1], self._coarse[self._base]
        limit, inherited = self._extrapolated()
        errors = self.truncated().errors + limit.errors + inherited
        if self._base < self.height - 1:  # At χ′ = χ these two readings cancel, errors and all.
            errors = errors + top.errors + base.errors
        if self._base < self.height - 2:  # The next rung down is in the error of truncation.
            errors = errors + self._transfer(self._base)
        return Reading(top.values + limit.values - base.values, _unknown_as_infinite(errors))

    def truncated(self) -> Reading:
        """The top rung, with the error of truncation alone."""
        top = self._coarse[-1].values
        if self.bond == self._full:
            return Reading(top, np.zeros_like(top))
        if self.height < 3:
            return Reading(top, np.full_like(top, math.inf))
        before, last = np.abs(np.diff([r.values for r in self._coarse[-3:]], axis=0))
        return Reading(top, _unknown_as_infinite(_TAIL * np.maximum(last, before / _FASTEST_FALL)))

    def _extrapolated(self) -> tuple[Reading, Floats]:
        """v(χ′, 0) with the error of the steps, and the rounding and relaxation that it inherits.

        Each pair of levels gives a value of order 4, the finer one plus a third of their change.
        The gap between those two is taken for the error of the value of order 6 from all three.
        """
        readings = [self._coarse[self._base], *self._finer][-3:]
        values, errors = (np.array(column) for column in zip(*readings, strict=True))
        if len(readings) < 3:
            return Reading(values[-1], np.full_like(values[-1], math.inf)), errors[-1]
        weights, (first, second) = extrapolation_weights([16, 4, 1]), np.diff(values, axis=0)
        gap = np.maximum(np.abs(first - 4 * second) / 3, np.abs(second) / _STEP_GAIN)
        return Reading(weights @ values, gap), np.abs(weights) @ errors

    def _transfer(self, rung: int) -> Floats:
        """The error of carrying the correction for the steps from this rung to the top one."""
        top = self._coarse[-1].values
        own, lower = (np.abs(self._coarse[r].values - top) for r in (rung, max(rung - 1, 0)))
        return own + _LOWER_RUNG_WEIGHT * lower

    def converge(self) -> None:
        """Climb, and then halve the steps. Raises `OutOfWork` only if there is no reading."""
        try:
            while self.climb():
                pass
            self._base = self._cheapest_base()
            while self.level < _FINEST_LEVEL and not self._steps_suffice():
                self._finer.append(self._read(self._rungs[self._base], self.level + 1))
        except OutOfWork:
            if not self.height:
                raise
            self._out_of_work = True

    def climb(self) -> bool:
        """Read the next rung, if one is needed and can be had. Says whether it did."""
        return not self._settled() and self.step_up()

    def step_up(self) -> bool:
        """Read the next rung, needed or not, if it can be had. Says whether it did."""
        if self.height == len(self._rungs):
            return False
        bond = self._rungs[self.height]
        if self.height >= 3 and not self._affordable(bond):  # Fewer rungs give no error at all.
            self._out_of_work = True
            return False
        self._coarse.append(self._read(bond, 0))
        return True

    @property
    def advice(self) -> str:
        """What to change if the error is above the tolerance."""
        if self._out_of_work:
            return MORE_WORK
        return "use a shorter chain" if self._settled() else "raise max_bond (--max-bond)"

    def _settled(self) -> bool:
        enough = self.height >= min(_LEAST_RUNGS, len(self._rungs))
        return enough and self.truncated().errors[0] <= _TRUNCATION_SHARE * self.tol

    def _cheapest_base(self) -> int:
        """The lowest rung that agrees well with the top, or else the one below the top."""
        if self.bond == self._full:
            return self.height - 1
        rung = max(self.height - 2, 0)
        # If the climb was cut short, the work is better spent on more halvings at a lower rung.
        aim = max(self.tol, self.truncated().errors[0])
        while rung > 1 and self._transfer(rung - 1)[0] < _TRANSFER_SHARE * aim < math.inf:
            rung -= 1
        return rung

    def _steps_suffice(self) -> bool:
        total, steps = self.reading().errors[0], self._extrapolated()[0].errors[0]
        return self.level >= 2 and (total <= self.tol or not steps > _MINOR_SHARE * total)


def race(*ladders: Ladder) -> list[Ladder]:
    """Climb whichever ladder has the least error of truncation, until that one stops.

    Each first gets the three rungs that an error needs. If another then disagrees with the winner,
    one of the two is on a plateau, so the lower climbs on. They are returned with the winner first.
    """
    for ladder in ladders * 3:
        ladder.climb()
    while True:
        winner, *others = sorted(
            ladders, key=lambda each: (each.truncated().errors[0], each.height)
        )
        if not (winner.climb() or any(_contest(winner, other) for other in others)):
            return [winner, *others]


def _contest(winner: Ladder, other: Ladder) -> bool:
    """Climb the lower of two ladders that disagree by enough to matter. Says whether it did."""
    if disagreement(winner, other) <= _DISAGREEMENT_SHARE * winner.tol:
        return False
    return min(other, winner, key=lambda each: each.height).step_up()


def disagreement(winner: Ladder, loser: Ladder) -> float:
    """How much further apart two ladders of ln Ψ are than their errors allow.

    They contract the same gates, so without truncation they would agree. They truncate different
    vectors, which makes one an independent check on the other.
    """
    ours, other = winner.truncated(), loser.truncated()
    apart = abs(ours.values[0] - other.values[0])
    excess = apart - ours.errors[0] - _LOSER_MARGIN * other.errors[0]
    return excess if excess > 0 else 0.0


def _unknown_as_infinite(errors: Floats) -> Floats:
    return np.where(np.isnan(errors), math.inf, errors)
