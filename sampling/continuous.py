"""Trajectories under the tilted rates in continuous time, with their weights.

A trajectory that jumps at the rates k·exp(λd) has the weight 1/Π = exp ∫ (tilted escape rate −
escape rate) dt, whose mean is Ψ. Time is cut into cells, on each of which the rates are polynomials
to nine digits. Jumps are proposed at each cell's highest rate and thinned, and the weight is
integrated in closed form, so there is no time step.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numba
import numpy as np
from numba import njit, prange
from numpy.polynomial import chebyshev, polynomial

from sampling.lattice import (
    Lattice,
    Lists,
    Sites,
    choose,
    lattice_of,
    load,
    new_lists,
    over_groups,
    regroup,
    save,
    total_rate,
)
from sampling.random import stream, uniform
from spectral import memory
from spectral.arrays import Floats
from spectral.operators.panels import resolve
from spectral.operators.tilt import Tilt
from spectral.simd import add, fma, lane_sum, load8, mul, powers8, sub

_DEGREE = 6
"""One less than a vector holds, to leave room for the integral."""
_ACCURACY = 1e-9
_MOST_EVEN_CELLS = 96


class Cells(NamedTuple):
    """Polynomials in u, which runs from −1 to 1 across a cell, indexed [cell, owner, power]."""

    half_width: Floats
    tilted: Floats
    increment: Floats
    excess: Floats
    """For each group, the logarithm of the weight gained since the start of the cell."""
    family_bound: Floats
    group_bound: Floats


class Stretch(NamedTuple):
    """`cells` cells from `first` on, around the cycle, from u = `start` to u = `stop`."""

    first: int
    cells: int
    start: float
    stop: float


class ContinuousDynamics:
    """Moves configurations through any part of the time from 0 to `time`."""

    def __init__(self, tilt: Tilt, lam: float, time: float) -> None:
        self.time = time
        self.lattice = lattice_of(tilt)
        families, cycle = tilt.families, tilt.schedule.cycle(time)

        def columns(times: Floats) -> Floats:
            return np.hstack([tilt.coefficients(lam, times)[:, :-1], tilt.sample(times)[1]])

        edges, scan = tilt.schedule.edges(cycle), tilt.schedule.scan(cycle)
        if not tilt.schedule.constant:
            # Narrow cells keep the bounds tight, but each costs about as much as a jump.
            jumps = columns(scan)[:, tilt.family].mean(axis=0).sum() * cycle / 4
            even = np.linspace(0, cycle, int(min(jumps / 8, _MOST_EVEN_CELLS)) + 2)
            far = np.abs(even - edges[:, None]).min(axis=0) > 1e-6 * cycle
            edges = np.union1d(edges, even[far])
        panels = resolve(columns, edges, scan, _DEGREE, _ACCURACY)
        self._edges = panels.edges
        half_width = np.diff(panels.edges) / 2
        memory.require(
            256 * len(half_width) * (len(self.lattice.dwell) + len(self.lattice.jump_flip)),
            "the sampler's tables",
            "use fewer distinct rates or smoother protocols",
        )
        to_powers = np.zeros((_DEGREE + 1, 8))
        for k in range(_DEGREE + 1):
            to_powers[k, : k + 1] = chebyshev.cheb2poly(np.eye(k + 1)[k])
        series = panels.series.transpose(0, 2, 1)
        tilted, rates, increment = np.split(series @ to_powers, 3, axis=1)
        excess = over_groups(self.lattice, tilted - rates)[..., :-1]
        excess[..., 0] += lam * self.lattice.dwell
        excess = _integral(excess) * half_width[:, None, None]
        bound = np.abs(series[:, :families]).sum(axis=2)
        tables = (half_width, tilted, increment, excess, bound, over_groups(self.lattice, bound))
        self._cells = Cells(*map(np.ascontiguousarray, tables))

    def _locate(self, time: float) -> tuple[int, float]:
        """The cell of a time, counted through all cycles, and u within it."""
        cycles, phase = divmod(time, self._edges[-1])
        cell = int(np.searchsorted(self._edges, phase, side="right")) - 1
        u = (phase - self._edges[cell]) / self._cells.half_width[cell] - 1
        return int(cycles) * (len(self._edges) - 1) + cell, float(u)

    def advance(
        self,
        sites: Sites,
        key: np.uint64,
        first: int,
        most_jumps: int,
        start: float = 0.0,
        stop: float | None = None,
    ) -> Floats:
        """Move each row of `sites` in place, as trajectories `first` onwards.

        Returns a row for each: the logarithm of its weight, its observable, and the work it took in
        proposed jumps and cells. A trajectory is cut short once that work passes `most_jumps`.
        """
        (cell, u), (last, end) = map(self._locate, (start, self.time if stop is None else stop))
        stretch = Stretch(cell % (len(self._edges) - 1), last - cell + 1, u, end)
        threads = numba.get_num_threads()
        return _advance(self.lattice, self._cells, stretch, sites, key, first, most_jumps, threads)


def _integral(powers: Floats) -> Floats:
    """The integrals from −1 of polynomials along the last axis."""
    integral = np.zeros((*powers.shape[:-1], 8))
    integral[..., 1:] = powers / np.arange(1, 8)
    integral[..., 0] = -integral @ polynomial.polyvander(-1.0, 7)[0]
    return integral


@njit(cache=True, inline="always")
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


@njit(cache=True, error_model="numpy", _nrt=False)
def _trajectory(
    lattice: Lattice,
    lists: Lists,
    cells: Cells,
    stretch: Stretch,
    sites: Sites,
    random: np.uint64,
    most_jumps: int,
) -> tuple[float, float, int]:
    load(lattice, lists, sites)
    groups, families = len(lattice.dwell), cells.tilted.shape[1]
    cell, u, work = stretch.first, stretch.start, 0
    log_weight, observable = _so_far(lattice, lists, cells, cell, u)
    log_weight, observable = -log_weight, -observable
    # Sums of polynomials stay in vectors, and their lanes are added up once, at the end.
    weight_lanes = observable_lanes = mul(0.0, powers8(0.0))
    number, random = uniform(random)
    hazard = -math.log(number)
    for remaining in range(stretch.cells - 1, -1, -1):
        half, end = cells.half_width[cell], 1.0 if remaining else stretch.stop
        bounds = cells.group_bound[cell]
        total = peak = total_rate(lattice, lists, cells.group_bound, cell)
        work += 1
        while hazard < (end - u) * half * total and work <= most_jumps:
            work += 1
            u += hazard / (half * total)
            number, random = uniform(random)
            hazard = -math.log(number)
            number, random = uniform(random)
            bond, jump, mark = choose(
                lattice, lists, cells.group_bound, cells.family_bound, cell, number * total
            )
            at, powers = 8 * (cell * families + lattice.jump_family[jump]), powers8(u)
            if mark >= lane_sum(mul(load8(cells.tilted, at), powers)):
                continue
            observable_lanes = fma(load8(cells.increment, at), powers, observable_lanes)
            flip, base = np.int64(lattice.jump_flip[jump]), 8 * cell * groups
            a, b = regroup(lattice, lists, np.uint32(bond - 1), (flip & 1) << 1)
            c, d = regroup(lattice, lists, bond, flip)
            e, f = regroup(lattice, lists, np.uint32(bond + 1), flip >> 1)
            # The end of the cell credits the new groups from its start, so correct for that now.
            rise = mul(0.0, powers)
            faster = later = 0.0
            for old, new in ((a, b), (c, d), (e, f)):
                step = sub(load8(cells.excess, base + 8 * new), load8(cells.excess, base + 8 * old))
                rise = add(rise, step)
                later += lattice.dwell[new] - lattice.dwell[old]
                faster += bounds[new] - bounds[old]
            weight_lanes = sub(weight_lanes, mul(rise, powers))
            observable -= later * (u + 1) * half
            total += faster
            peak = max(peak, total)
            if total < 1e-4 * peak:  # The running sum has lost digits to a much faster rate.
                total = peak = total_rate(lattice, lists, cells.group_bound, cell)
        if work > most_jumps:
            break
        hazard -= (end - u) * half * total
        gained = _so_far(lattice, lists, cells, cell, end)
        log_weight, observable = log_weight + gained[0], observable + gained[1]
        cell, u = (cell + 1 if cell + 1 < len(cells.half_width) else 0), -1.0
    save(lists, sites)
    return log_weight + lane_sum(weight_lanes), observable + lane_sum(observable_lanes), work


@njit(cache=True)
def _share(
    lattice: Lattice,
    cells: Cells,
    stretch: Stretch,
    sites: Sites,
    key: np.uint64,
    first: int,
    most_jumps: int,
    results: Floats,
    part: int,
    parts: int,
) -> None:
    lists = new_lists(lattice)
    for row in range(len(sites) * part // parts, len(sites) * (part + 1) // parts):
        random = stream(key, first + row)
        found = _trajectory(lattice, lists, cells, stretch, sites[row], random, most_jumps)
        results[row, 0], results[row, 1], results[row, 2] = found


@njit(cache=True, nogil=True, parallel=True)
def _advance(
    lattice: Lattice,
    cells: Cells,
    stretch: Stretch,
    sites: Sites,
    key: np.uint64,
    first: int,
    most_jumps: int,
    threads: int,
) -> Floats:
    results = np.empty((len(sites), 3))
    for part in prange(threads):
        _share(
            lattice, cells, stretch, sites, key, first, most_jumps, results, np.int64(part), threads
        )
    return results
