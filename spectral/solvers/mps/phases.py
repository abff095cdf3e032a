"""Finding the dominant phase, where a single start could settle in a metastable one."""

from __future__ import annotations

import numpy as np

from spectral.solvers.mps.evolver import Evolver
from spectral.solvers.mps.relaxation import Branch
from spectral.solvers.mps.state import State

_STARTS = {"flat": 0.5, "empty": 0.0, "full": 1.0}
_TRIAL_CYCLES = 24


def start(evolver: Evolver, name: str, bond: int, left: bool) -> Branch:
    """A start has every configuration a little, so that it is orthogonal to no phase."""
    full = np.full(evolver.length, np.clip(_STARTS[name], 1e-3, 1 - 1e-3))
    return Branch(evolver, State.product(1 - full, full, bond), left, name)


def easier_side(evolver: Evolver, bond: int) -> bool:
    """Whether the left vector loses less to truncation than the right one."""
    for left in (True, False):
        if _is_fixed(start(evolver, "flat", bond, left)):
            return left
    trials = [start(evolver, "empty", bond, left) for left in (True, False)]
    for trial in trials * _TRIAL_CYCLES:
        trial.cycle(0)
    return trials[0].discarded <= trials[1].discarded + 1e-12


def _is_fixed(branch: Branch) -> bool:
    return branch.cycle(0) < 1e-6


def contenders(evolver: Evolver, bonds: list[int], left: bool, target: float) -> list[Branch]:
    """The distinct phases that may be the dominant one, best first, relaxed at `bonds[0]`.

    Shorter steps at the next bond dimension, if there is one, show how uncertain each rate of
    growth is. The pure starts come first: a flat one tends to a mixture, which needs larger bonds.
    """
    flat = start(evolver, "flat", bonds[0], left)
    if _is_fixed(flat):
        return [flat]  # A positive fixed point is the Perron vector.
    found: list[Branch] = []
    for name in reversed(_STARTS):
        branch = start(evolver, name, bonds[0], left)
        branch.relax(0, target, 0.04, found)
        if not branch.joined:
            found.append(branch)
    if len(found) == 1:
        return found
    ranges = []
    for branch in found:
        finer = branch.forked(bonds[:2][-1])
        finer.relax(1, 10 * target, 0.04)
        ranges.append(finer.g + (2 * abs(finer.g - branch.g) + finer.error) * np.array([-1, 1]))
    least = max(low for low, _ in ranges)
    order = np.argsort([-low for low, _ in ranges])
    return [found[i] for i in order if ranges[i][1] + target >= least]
