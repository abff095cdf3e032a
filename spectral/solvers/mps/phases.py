"""Finding the dominant phase, where a single start could settle in a metastable one."""

from __future__ import annotations

import numpy as np

from spectral.solvers.mps.evolver import Evolver
from spectral.solvers.mps.relaxation import Branch
from spectral.solvers.mps.state import State

_STARTS = {"flat": 0.5, "empty": 0.0, "full": 1.0}
_TRIAL_CYCLES = 3
_RELATED = 0.5
"""The cosine above which one state holds much of another's phase."""


def start(evolver: Evolver, name: str, bond: int, left: bool) -> Branch:
    """A start has every configuration a little, so that it is orthogonal to no phase."""
    full = np.full(evolver.length, np.clip(_STARTS[name], 1e-3, 1 - 1e-3))
    return Branch(evolver, State.product(1 - full, full, bond), left, name)


def easier_side(evolver: Evolver, bond: int) -> bool:
    """Whether the left vector loses less to truncation than the right one."""
    trials = [start(evolver, "flat", bond, left) for left in (True, False)]
    for trial in trials * _TRIAL_CYCLES:
        trial.cycle(0)
    return trials[0].discarded <= trials[1].discarded + 1e-12


def contenders(evolver: Evolver, bonds: list[int], left: bool, target: float) -> list[Branch]:
    """The distinct phases that may be the dominant one, best first, relaxed at `bonds[0]`.

    The next bond dimension, if there is one, shows how uncertain each rate of growth is.
    """
    flat = start(evolver, "flat", bonds[0], left)
    if flat.cycle(0) < 1e-6:
        return [flat]  # A positive fixed point is the Perron vector.
    found: list[Branch] = []
    for name in reversed(_STARTS):
        branch = start(evolver, name, bonds[0], left)
        branch.relax(0, target, 0.04, found)
        if not branch.joined:
            found.append(branch)
    if len(found) == 1:
        return found
    ranges = {}
    for branch in found:
        wider = branch.forked(bonds[:2][-1])
        wider.relax(0, target, 0.04)
        ranges[branch] = wider.g + (3 * abs(wider.g - branch.g) + wider.error) * np.array([-1, 1])
    best, *rest = sorted(found, key=lambda branch: -ranges[branch][0])
    kept = [best]
    for branch in rest:
        related = any(abs(branch.state.cosine(other.state)) > _RELATED for other in kept)
        if not related and ranges[branch][1] + target >= ranges[best][0]:
            kept.append(branch)
    return kept
