"""Trajectories of a chain under the tilted rates in continuous time, with their weights.

The weight is 1/Π = exp ∫ (tilted escape rate − escape rate) dt, as `walks.base` explains. Within a
cell of the `Clock`, each jump is proposed at a constant bound on its rate, and accepted with the
probability rate(t) / bound. This thinning gives exactly the time-dependent process, and the weight
is integrated in closed form, so there is no time step.

P. A. W. Lewis and G. S. Shedler, Naval Res. Logist. Q. 26, 403 (1979), doi:10.1002/nav.3800260304.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np
from numba import prange

from sampling.random import stream, uniform
from sampling.walks.base import Batch, Dynamics
from sampling.walks.clock import Clock, Stretch
from sampling.walks.lattice import jump_lists
from sampling.walks.lattice.jump_lists import Lattice, Lists, lattice_of, over_groups, total_rate
from spectral.core.arrays import Floats
from spectral.kinds.lattice.tilt import ChainTilt
from spectral.runtime import memory
from spectral.runtime.compiling import jit
from spectral.runtime.simd import add, fma, lane_sum, load8, mul, powers8, sub

_TABLE_BYTES = 256
"""For each cell and each group or jump: four arrays of eight floats, while the tables are built."""
_CANCELLATION = 1e-4
"""The running total of the rates is added up afresh once it falls below this share of its peak.

An update rounds it by ε times the peak. That is then at most 10⁴ε ≈ 2e-12 of the total, well below
the accuracy of the clock.
"""


class Cells(NamedTuple):
    """Polynomials in u, which runs from −1 to 1 across a cell, indexed [cell, owner, power]."""

    half_width: Floats
    tilted: Floats
    increment: Floats
    excess: Floats
    """For each group, the logarithm of the weight gained since the start of the cell."""
    family_bound: Floats
    group_bound: Floats


def continuous_dynamics(tilt: ChainTilt, lam: float, time: float) -> Dynamics:
    """Moves configurations through any part of the time from 0 to `time`."""

    def columns(times: Floats) -> Floats:
        return np.hstack([tilt.coefficients(lam, times)[:, :-1], tilt.sample(times)[1]])

    def pace(rows: Floats) -> float:
        return float(rows[:, tilt.family].mean(axis=0).sum() / 4)  # A bond has four patterns.

    lattice, clock = lattice_of(tilt), Clock(columns, pace, tilt.schedule, time)
    memory.require(
        _TABLE_BYTES * len(clock.half_width) * (len(lattice.dwell) + len(lattice.jump_family)),
        "the sampler's tables",
        "use fewer distinct rates or smoother protocols",
    )
    tilted, rates, increment = np.split(clock.powers, 3, axis=1)
    excess, bound = over_groups(lattice, tilted - rates), clock.bounds[:, : tilt.families]
    excess[..., 0] += lam * lattice.dwell
    polynomials = (tilted, increment, clock.integral(excess))
    tables = (clock.half_width, *polynomials, bound, over_groups(lattice, bound))
    cells = Cells(*map(np.ascontiguousarray, tables))
    return lambda batch: _advance(
        lattice, cells, clock.stretch(batch.start, batch.stop), batch, numba.get_num_threads()
    )


@jit(inline="always")
def _so_far(
    lattice: Lattice, lists: Lists, cells: Cells, cell: int, u: float
) -> tuple[float, float]:
    """What the log weight and the observable gain up to u if nothing jumps in this cell."""
    base = 8 * cell * len(lattice.dwell)
    excess, dwell = mul(0.0, load8(cells.excess, base)), 0.0
    for group in range(4, len(lattice.dwell)):
        excess = fma(lists.size[group], load8(cells.excess, base + 8 * group), excess)
        dwell += lists.size[group] * lattice.dwell[group]
    return lane_sum(mul(excess, powers8(u))), dwell * (u + 1) * cells.half_width[cell]


# It allocates nothing, and counting references to its arrays would make it half as slow again.
@jit(error_model="numpy", _nrt=False)
def _trajectory(
    lattice: Lattice, lists: Lists, cells: Cells, stretch: Stretch, batch: Batch, row: int
) -> tuple[float, float, int]:
    jump_lists.load(lattice, lists, batch.sites[row])
    groups, families = len(lattice.dwell), cells.tilted.shape[1]
    cell, u, work = stretch.first, stretch.start, 0
    log_weight, observable = _so_far(lattice, lists, cells, cell, u)
    log_weight, observable = -log_weight, -observable
    # Sums of polynomials stay in vectors, and their lanes are added up once, at the end.
    weight_lanes = observable_lanes = mul(0.0, powers8(0.0))
    number, random = uniform(stream(batch.key, batch.first + row))
    hazard = -math.log(number)
    for remaining in range(stretch.cells - 1, -1, -1):
        half, end = cells.half_width[cell], 1.0 if remaining else stretch.stop
        bounds = cells.group_bound[cell]
        total = peak = total_rate(lattice, lists, cells.group_bound, cell)
        work += 1
        while hazard < (end - u) * half * total and work <= batch.most_jumps:
            work += 1
            u += hazard / (half * total)
            number, random = uniform(random)
            hazard = -math.log(number)
            number, random = uniform(random)
            bond, jump, mark = jump_lists.choose(
                lattice, lists, cells.group_bound, cells.family_bound, cell, number * total
            )
            at, powers = 8 * (cell * families + lattice.jump_family[jump]), powers8(u)
            if mark >= lane_sum(mul(load8(cells.tilted, at), powers)):
                continue
            observable_lanes = fma(load8(cells.increment, at), powers, observable_lanes)
            base, moves = 8 * cell * groups, jump_lists.apply(lattice, lists, bond, jump)
            # The end of the cell credits the new groups from its start, so correct for that now.
            rise = mul(0.0, powers)
            faster = later = 0.0
            for k in range(moves):
                old, new = lists.moves[k, 0], lists.moves[k, 1]
                step = sub(load8(cells.excess, base + 8 * new), load8(cells.excess, base + 8 * old))
                rise = add(rise, step)
                later += lattice.dwell[new] - lattice.dwell[old]
                faster += bounds[new] - bounds[old]
            weight_lanes = sub(weight_lanes, mul(rise, powers))
            observable -= later * (u + 1) * half
            total += faster
            peak = max(peak, total)
            if total < _CANCELLATION * peak:
                total = peak = total_rate(lattice, lists, cells.group_bound, cell)
        if work > batch.most_jumps:
            break
        hazard -= (end - u) * half * total
        gained = _so_far(lattice, lists, cells, cell, end)
        log_weight, observable = log_weight + gained[0], observable + gained[1]
        cell, u = (cell + 1 if cell + 1 < len(cells.half_width) else 0), -1.0
    jump_lists.save(lattice, lists, batch.sites[row])
    return log_weight + lane_sum(weight_lanes), observable + lane_sum(observable_lanes), work


@jit()
def _share(
    lattice: Lattice, cells: Cells, stretch: Stretch, batch: Batch, results: Floats, rows: range
) -> None:
    """One thread's trajectories, which use the same lists in turn."""
    lists = jump_lists.new_lists(lattice)
    for row in rows:
        found = _trajectory(lattice, lists, cells, stretch, batch, row)
        results[row, 0], results[row, 1], results[row, 2] = found


@jit(nogil=True, parallel=True)
def _advance(lattice: Lattice, cells: Cells, stretch: Stretch, batch: Batch, parts: int) -> Floats:
    count = len(batch.sites)
    results = np.empty((count, 3))
    for part in prange(parts):
        rows = range(count * np.int64(part) // parts, count * (np.int64(part) + 1) // parts)
        _share(lattice, cells, stretch, batch, results, rows)
    return results
