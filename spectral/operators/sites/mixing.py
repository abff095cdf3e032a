"""Proving that all configurations with the fixed numbers of particles reach each other.

Call a → b a *link* if a particle can hop from a to b whatever the other sites hold. With several
species, it must be able to change places with any that ranks lower. On a cycle of links these hops
alone reach every arrangement, as in the totally asymmetric exclusion process on a ring. So they do
on the whole lattice if the links lead from every site to every other. A model that fails may still
be connected. The check is
tests/spectral/test_lattice_tensors.py::test_a_proof_of_mixing_is_never_wrong.
"""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spectral.core.arrays import Floats
from spectral.operators.sites.charges import Charges
from spectral.operators.sites.places import Places

_FEW_LEVELS = 4
"""With more levels, species are ranked only in their order or its reverse, above the holes."""
Change = tuple[int, int, int, int]
"""The levels of two sites before a hop, and after."""


def slowest_link(places: Places, charges: Charges, coefficients: Floats) -> float | None:
    """The slowest rate that the proof needs, or None if there is no proof."""
    hops, best = _free_hops(places, coefficients), 0.0
    for needed in _needed(charges):
        links = {pair: min(rates.get(each, 0.0) for each in needed) for pair, rates in hops.items()}
        best = max(best, _bottleneck(links, places.length))
    return best or None


def _bottleneck(links: dict[tuple[int, int], float], length: int) -> float:
    def breaks(slowest: float) -> bool:
        ends = np.array([pair for pair, rate in links.items() if rate >= slowest]).T
        graph = sparse.csr_matrix((np.ones(ends.shape[1]), ends), (length, length))
        return bool(connected_components(graph, connection="strong")[0] > 1)

    rates = sorted(set(links.values()) - {0.0})
    count = bisect_left(rates, True, key=breaks)
    return rates[count - 1] if count else 0.0


def _needed(charges: Charges) -> Iterator[list[Change]]:
    """The hops that make a link, for each way to rank the species."""
    levels = range(charges.levels)
    if not isinstance(charges.particles, tuple):
        yield [(a, b, a - 1, b + 1) for a in levels[1:] for b in levels[:-1]]
        return
    simple = [(*levels[1:], 0), tuple(levels[::-1])]
    for order in itertools.permutations(levels) if len(levels) <= _FEW_LEVELS else simple:
        yield [(a, b, b, a) for a, b in itertools.combinations(order, 2)]


def _free_hops(places: Places, coefficients: Floats) -> dict[tuple[int, int], dict[Change, float]]:
    """For each ordered pair of sites, the least rate of each change that nothing else can block."""
    rates = places.weight * coefficients[places.column]
    before, after = places.digits(places.source), places.digits(places.target)
    seen: dict[tuple[int, int, int, Change], dict[int, float]] = defaultdict(dict)
    for k in np.flatnonzero(((before != after).sum(axis=1) == 2) & (rates > 0)).tolist():
        for i, j in itertools.permutations(np.flatnonzero(before[k] != after[k]).tolist()):
            change = (before[k, i], before[k, j], after[k, i], after[k, j])
            contexts = seen[places.place[k], i, j, change]
            contexts[places.source[k]] = contexts.get(places.source[k], 0.0) + rates[k]
    hops: dict[tuple[int, int], dict[Change, float]] = defaultdict(dict)
    contexts_of = places.patterns // places.levels**2
    for (place, i, j, change), contexts in seen.items():
        if len(contexts) == contexts_of[place]:
            known = hops[places.sites[place, i], places.sites[place, j]]
            known[change] = known.get(change, 0.0) + min(contexts.values(), default=math.inf)
    return hops
