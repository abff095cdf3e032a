"""Finding the dominant phase, where a single start could settle in a metastable one.

On a long chain, passing from one phase to another is exponentially rare, and truncation removes
what little of it there is. The power method then has a fixed point in each phase, and

    g = the largest rate of growth of any phase.

So it is run from a full, an empty and a flat start. `contenders` keeps the distinct phases that
could be the highest, and once each is converged, `dominant` picks one and lets its errors cover the
others. A phase to which no start leads is missed.

The search is our own. It is checked in `tests/spectral/test_mps.py`, by
`test_a_metastable_phase_is_not_taken_for_the_answer`,
`test_two_phases_with_nearly_parallel_vectors` and
`test_the_slope_allows_for_a_phase_that_has_only_just_lost`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from spectral.results.point import Point
from spectral.solvers.tensor.power_iteration import PowerIteration
from spectral.solvers.tensor.spaces import Start
from spectral.solvers.tensor.tebd import Evolver

_TRIAL_CYCLES, _NOTHING_DISCARDED = 24, 1e-12
"""The two sides are compared after this many cycles, and weights closer than this tie. Speed only:
either side has the same g."""
_EVEN = 1e-14
"""The sums of a gate's columns, which are near 1, are equal if they differ by only some tens of
roundings."""
_WORK_SHARE, _ROUGHER = 0.04, 10
"""A trial relaxation gets this share of the work, and the finer one a target this much looser.
Speed only: a rougher trial has a wider range, which keeps more contenders."""
_RANGE_MARGIN = 2
"""A phase's g lies within this many times its change under one refinement. Halving the steps leaves
a third of that change, and the rest is a margin for truncation, by judgement."""


def easier_side(evolver: Evolver, bond: int) -> bool:
    """Whether the left vector loses less to truncation than the right one."""
    for left in (True, False):
        if _flat_is_fixed(evolver, left):
            return left
    trials = [PowerIteration(evolver, Start.EMPTY, bond, left) for left in (True, False)]
    for trial in trials * _TRIAL_CYCLES:
        trial.cycle(0)
    return trials[0].discarded <= trials[1].discarded + _NOTHING_DISCARDED


def _flat_is_fixed(evolver: Evolver, left: bool) -> bool:
    """Whether every gate scales the flat vector evenly, as at λ = 0, making it Perron's."""
    sums = [segment.gates.sum(axis=2 if left else 3) for segment in evolver.splitting.segments(0)]
    return all(np.ptp(total, axis=2).max() <= _EVEN for total in sums)


def contenders(
    evolver: Evolver, bonds: list[int], left: bool, target: float, thorough: bool = False
) -> list[PowerIteration]:
    """The distinct phases that may be the dominant one, best first, relaxed at `bonds[0]`.

    Shorter steps at the next bond dimension, if there is one, show how uncertain each rate of
    growth is. A flat start is dropped once it is a mixture of the others, which needs larger bonds.
    `thorough` tries every start even if g is known, to see whether they stay in different phases.
    """
    if _flat_is_fixed(evolver, left) and not thorough:
        return [PowerIteration(evolver, Start.FLAT, bonds[0], left)]
    found: list[PowerIteration] = []
    for start in Start:
        phase = PowerIteration(evolver, start, bonds[0], left)
        phase.relax(0, target, _WORK_SHARE, found if start is Start.FLAT else ())
        # Two phases can have nearly parallel vectors, and differ only in their rates of growth.
        alike = any(abs(phase.g - other.g) <= phase.error + other.error for other in found)
        if not (phase.explained_by(found) and (alike or start is Start.FLAT)):
            found.append(phase)
    if len(found) == 1:
        return found
    lows, highs = np.empty((2, len(found)))
    for i, phase in enumerate(found):
        finer = phase.forked(bonds[:2][-1])
        finer.relax(1, _ROUGHER * target, _WORK_SHARE)
        width = _RANGE_MARGIN * abs(finer.g - phase.g) + finer.error
        lows[i], highs[i] = finer.g - width, finer.g + width
    return [found[i] for i in np.argsort(-lows) if highs[i] + target >= max(lows)]


def dominant(points: list[Point]) -> Point:
    """The phase with the highest g. Its error reaches as high as any phase that ties with it."""
    best = max(points, key=lambda point: point.value)
    others = [point for point in points if point is not best]
    tied = [other for other in others if other.value + other.error >= best.value - best.error]
    best.diagnostics["tied_phases"] = 1 + len(tied)
    for other in others:
        best = _mixed(best, other)
    for other in tied:
        error = max(best.error, other.value + other.error - best.value)
        best = replace(best, error=error, doubts=best.doubts or other.doubts)
    if tied and best.profile is not None:
        doubt = "two phases tie, and the profile is that of one; break their symmetry to choose"
        best = replace(best, doubts=(*best.doubts, doubt))
    return best


def _mixed(best: Point, other: Point) -> Point:
    """`best`, with errors that cover the share that another phase may have in the ensemble.

    Two phases that leak into each other at the rates u and v mix with the share uv / Δg², by
    perturbation theory. A leak moves the state, so each is within the error of that phase's g.
    """
    leaks, apart = best.error + other.error, best.value - other.value
    share = 1.0 if apart <= leaks else (leaks / apart) ** 2
    if best.slope is not None and best.slope_error is not None:
        gap = abs(best.slope - (other.slope or 0.0))
        best = replace(best, slope_error=best.slope_error + share * gap)
    if best.profile is not None and best.profile_error is not None and other.profile is not None:
        gaps = np.abs(best.profile - other.profile)
        best = replace(best, profile_error=best.profile_error + share * gaps)
    return best
