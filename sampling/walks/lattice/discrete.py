"""The discrete-time scheme of Imparato and Peliti: at most one jump in each step τ.

A jump has the probability τ·k·exp(λd), and a step without one multiplies the weight by
(1 − τ·escape rate) / (1 − τ·tilted escape rate). The mean weight is that of the product of the
matrices 1 + τH(λ, kτ), which differs from the continuous evolution at first order in τ.

The scheme is that of section 4 of the paper that `walks.base` cites.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numba import prange

from sampling.random import stream, uniform
from sampling.walks.base import Batch, Dynamics, check_staying, discrete_steps
from sampling.walks.lattice import jump_lists
from sampling.walks.lattice.jump_lists import Lattice, lattice_of, over_groups, total_rate
from spectral.core.arrays import Floats
from spectral.kinds.lattice.tilt import ChainTilt
from spectral.operators.local.bonds import largest_total
from spectral.runtime.compiling import jit

_WEIGHT_RANGE = 1e100
"""Beyond this factor from 1, a weight moves into its logarithm. A step changes it by under 1/ε."""


class Steps(NamedTuple):
    """Probabilities of a jump, and increments, a row for each step."""

    family_tilted: Floats
    group_tilted: Floats
    group_plain: Floats
    increment: Floats


def discrete_dynamics(tilt: ChainTilt, lam: float, time: float, tau: float) -> Dynamics:
    """Moves configurations from 0 to `time` in steps of `tau`, which fix the work."""
    lattice = lattice_of(tilt)
    times, lengths = discrete_steps(tilt, time, tau, 32 * (len(lattice.dwell) + 2 * tilt.families))
    tilted, plain = np.split(tilt.coefficients(lam, times)[:, :-1] * lengths[:, None], 2, axis=1)
    by_group = [over_groups(lattice, table) for table in (tilted, plain)]
    steps = Steps(*map(np.array, (tilted, *by_group, tilt.sample(times)[1])))
    check_staying(max(_likeliest_jump(lattice, table) for table in by_group), lam, tau)
    return partial(_advance, lattice, steps)


def _likeliest_jump(lattice: Lattice, table: Floats) -> float:
    """The largest probability of a jump, over all steps and configurations."""
    if not hasattr(lattice, "wrap"):  # On a web it is bounded place by place.
        firsts, counts = np.unique(lattice.kind, return_counts=True)
        return float((np.maximum.reduceat(table, firsts.astype(np.intp), axis=1) @ counts).max())
    groups = 4 * lattice.kind[1:-1, None] + np.arange(4)
    chunks = np.array_split(table, 1 + table.shape[0] * groups.size // 2**22)
    return max(largest_total(chunk[:, groups]).max(initial=0.0) for chunk in chunks)


@jit(error_model="numpy")
def _trajectory(lattice: Lattice, steps: Steps, batch: Batch, row: int) -> tuple[float, float]:
    lists, random = jump_lists.new_lists(lattice), stream(batch.key, batch.first + row)
    jump_lists.load(lattice, lists, batch.sites[row])
    log_weight, weight, observable = 0.0, 1.0, 0.0
    for step in range(len(steps.increment)):
        plain = total_rate(lattice, lists, steps.group_plain, step)
        tilted = total_rate(lattice, lists, steps.group_tilted, step)
        number, random = uniform(random)
        if number >= tilted:
            weight *= (1 - plain) / (1 - tilted)
            if not 1 / _WEIGHT_RANGE < weight < _WEIGHT_RANGE:
                log_weight, weight = log_weight + math.log(weight), 1.0
            continue
        bond, jump, rest = jump_lists.choose(
            lattice, lists, steps.group_tilted, steps.family_tilted, step, number
        )
        if rest != math.inf:
            observable += steps.increment[step, lattice.jump_family[jump]]
            jump_lists.apply(lattice, lists, bond, jump)
    jump_lists.save(lattice, lists, batch.sites[row])
    return log_weight + math.log(weight), observable


@jit(nogil=True, parallel=True)
def _advance(lattice: Lattice, steps: Steps, batch: Batch) -> Floats:
    results = np.zeros((len(batch.sites), 3))
    for row in prange(len(results)):
        results[row, 0], results[row, 1] = _trajectory(lattice, steps, batch, np.int64(row))
    return results
