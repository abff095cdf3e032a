"""A gauge D = exp Σ V[pair of sites, their levels] that takes the interactions out of H.

Where rates obey detailed balance with an energy of neighbouring pairs, half that energy makes
D H D⁻¹ symmetric, which no product over single sites can do. It leaves the terms as short as they
were if every jump that changes either site of a pair also reads the other. V is fitted by least
squares to half the logarithm of the ratio of each rate to its reverse, along with a potential for
each site. Any gauge leaves g and the tilted ensemble as they are, so this is for speed only.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from spectral.core.arrays import Floats, Ints
from spectral.numerics.balancing import least_squares
from spectral.operators.sites.places import Places


class PairGauge(NamedTuple):
    """`potential` is indexed [pair, level, level], and `places` are D H D⁻¹."""

    pairs: Ints
    potential: Floats
    places: Places

    def log(self, sites: Any) -> Floats:
        """ln D for rows of levels."""
        first, second = (sites[:, each] for each in self.pairs.T)
        return self.potential[np.arange(len(self.pairs)), first, second].sum(axis=1)  # type: ignore[no-any-return]


def pair_gauge(places: Places, coefficients: Floats | None) -> PairGauge:
    """For the untilted H with these coefficients. Without any, or any such pairs, it is 1."""
    levels, pairs = places.levels, _pairs(places) if places.sites.shape[1] > 2 else {}
    if coefficients is None or not pairs:
        return PairGauge(np.zeros((0, 2), np.int64), np.zeros((0, levels, levels)), places)
    changes, size = _changes(places, pairs), levels ** places.sites.shape[1]
    forward, back = (
        (places.place * size + a) * size + b
        for a, b in ((places.target, places.source), (places.source, places.target))
    )
    slots, entry, slot = np.unique(forward, return_index=True, return_inverse=True)
    rates = np.bincount(slot, places.weight * coefficients[places.column])
    partner = np.minimum(np.searchsorted(slots, back[entry]), len(slots) - 1)
    both = (slots[partner] == back[entry]) & (forward != back)[entry]
    wanted = (np.log(rates[partner[both]]) - np.log(rates[both])) / 2
    free = least_squares(changes[entry[both]], wanted)
    free[len(pairs) * levels**2 :] = 0
    gauged = replace(places, weight=places.weight * np.exp(changes @ free))
    potential = free[: len(pairs) * levels**2].reshape(-1, levels, levels)
    return PairGauge(np.array(list(pairs)), potential, gauged)


def _pairs(places: Places) -> dict[tuple[int, int], int]:
    changed = places.digits(places.source) != places.digits(places.target)
    entry, position = np.nonzero(changed)
    read: dict[int, set[int]] = {}
    for place, j in np.unique(np.column_stack([places.place[entry], position]), axis=0).tolist():
        sites = places.sites[place].tolist()
        read[sites[j]] = read.get(sites[j], set(sites)) & set(sites)
    found = ((a, b) for a, others in read.items() for b in others if a < b and a in read.get(b, ()))
    return {pair: k for k, pair in enumerate(found)}


def _changes(places: Places, pairs: dict[tuple[int, int], int]) -> sparse.csr_matrix:
    """How each entry changes each potential: those of the pairs, and then those of the sites.

    Level 0 has none.
    """
    levels, width, parts = places.levels, places.sites.shape[1], []
    sites = places.sites[places.place]
    for sign, digits in ((1, places.digits(places.target)), (-1, places.digits(places.source))):
        for j in range(width):
            column = len(pairs) * levels**2 + sites[:, j] * levels + digits[:, j]
            parts.append((sign * (digits[:, j] > 0), column))
        for j, k in (each for pair in combinations(range(width), 2) for each in (pair, pair[::-1])):
            pair = np.array([pairs.get((a, b), -1) for a, b in places.sites[:, [j, k]].tolist()])
            held = (pair[places.place] >= 0) & (digits[:, j] > 0) & (digits[:, k] > 0)
            parts.append(
                (sign * held, (pair[places.place] * levels + digits[:, j]) * levels + digits[:, k])
            )
    signs, columns = map(np.concatenate, zip(*parts, strict=True))
    rows, kept = np.tile(np.arange(len(sites)), len(parts)), signs != 0
    shape = (len(sites), len(pairs) * levels**2 + places.length * levels)
    return sparse.csr_matrix((signs[kept].astype(float), (rows[kept], columns[kept])), shape)
