"""The paper's sampler for its own chain, as a compiled Gillespie loop with O(1) work a jump.

The bonds that can hop are kept in two lists, and a jump refiles only the three bonds that it
touches. The rates are tabulated as their means over the cells of a period, so the loop calls no
sine or power. A trajectory's weight is exp ∫ (tilted escape rate − plain escape rate) dt.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit, prange
from scipy.special import logsumexp

from benchmarks.lattices import PERIOD, driven_terms

_RIGHT, _LEFT = 1, 2
"""A bond's kind is its left site plus twice its right site. Only these two kinds can hop."""


@njit(inline="always")
def _uniform(state: Any) -> tuple[Any, float]:
    """The next state of SplitMix64, and a number in (0, 1)."""
    state += np.uint64(0x9E3779B97F4A7C15)
    z = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state, (np.int64((z ^ z >> np.uint64(31)) >> np.uint64(12)) + 0.5) * 2.0**-52


@njit(fastmath=True, error_model="numpy")
def _log_weight(sites: Any, hops: Any, ends: Any, periods: int, state: Any) -> float:
    bonds = len(sites) - 1
    kinds, places = sites[:-1] + 2 * sites[1:], np.empty(bonds, np.int64)
    lists, counts = np.empty((4, bonds), np.int64), np.zeros(4, np.int64)
    for bond in range(bonds):
        places[bond] = counts[kinds[bond]]
        lists[kinds[bond], places[bond]] = bond
        counts[kinds[bond]] += 1

    def refile(bond: int, flipped: int) -> None:
        old, new = kinds[bond], kinds[bond] ^ flipped
        counts[old] -= 1
        moved = lists[old, counts[old]]
        lists[old, places[bond]], places[moved] = moved, places[bond]
        kinds[bond], places[bond], lists[new, counts[new]] = new, counts[new], bond
        counts[new] += 1

    state, u = _uniform(state)
    hazard, log_weight = -math.log(u), 0.0
    for cell in range(periods * len(hops)):
        right, left, right_gain, left_gain = hops[cell % len(hops)]
        remaining = PERIOD / len(hops)
        while True:
            first, last = kinds[0] & 1, kinds[bonds - 1] >> 1
            rights, lefts = counts[_RIGHT] * right, counts[_LEFT] * left
            total = rights + lefts + ends[0, first, 0] + ends[1, last, 0]
            gain = counts[_RIGHT] * right_gain + counts[_LEFT] * left_gain
            gain += ends[0, first, 1] + ends[1, last, 1]
            wait = hazard / total
            if wait >= remaining:
                hazard -= total * remaining
                log_weight += gain * remaining
                break
            remaining -= wait
            log_weight += gain * wait
            state, u = _uniform(state)
            hazard = -math.log(u)
            state, u = _uniform(state)
            mark = u * total
            if mark < rights + lefts:
                kind = _RIGHT if mark < rights else _LEFT
                place = mark / right if mark < rights else (mark - rights) / left
                bond = lists[kind, min(int(place), counts[kind] - 1)]
                refile(bond, 3)
                if bond > 0:
                    refile(bond - 1, 2)
                if bond < bonds - 1:
                    refile(bond + 1, 1)
            elif mark < rights + lefts + ends[0, first, 0]:
                refile(0, 1)
            else:
                refile(bonds - 1, 2)
    return log_weight


@njit(parallel=True)
def _log_weights(starts: Any, hops: Any, ends: Any, periods: int, seeds: Any) -> Any:
    found = np.empty(len(starts))
    for sample in prange(len(starts)):
        found[sample] = _log_weight(starts[sample], hops, ends, periods, seeds[sample])
    return found


def sampler(length: int, lam: float, periods: int, samples: int) -> Callable[[int], float]:
    """ln Ψ from a uniform start, as a function of the number of cells in a period."""

    def solve(cells: int) -> float:
        dt, rng = PERIOD / cells, np.random.default_rng(1)
        terms = [driven_terms(lam, dt * cell, dt * (cell + 1)) for cell in range(cells)]
        hops = np.array([[h[2, 1], h[1, 2], *h.sum(axis=0)[1:3]] for h, _, _ in terms])
        ends = np.array([[[h[1 - n, n], h[:, n].sum()] for n in (0, 1)] for h in terms[0][1:]])
        starts = rng.integers(2, size=(samples, length))
        seeds = rng.integers(2**64, size=samples, dtype=np.uint64)
        return logsumexp(_log_weights(starts, hops, ends, periods, seeds)) - math.log(samples)

    return solve
