"""The translations, reflections and exchanges of levels that leave H as it is, at every λ and t.

A map of the sites and the levels is a symmetry if it keeps the fixed numbers and takes each local
entry of H to one with the same coefficient and weight. That test is exact, so rates that differ in
their last bit have no symmetry. One that it misses costs only time.

Each symmetry commutes with H. So the orbits of the configurations are the states of a smaller
process, whose weight Ψ at any time, and so whose g, is that of the model (J. Kemeny and J. Snell,
Finite Markov Chains, section 6.3).
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectral.core.arrays import Ints
from spectral.operators.sites.charges import Charges
from spectral.operators.sites.places import Places

_WORD = 64
"""A configuration is compared with its images as one whole number of so many bits."""
_FEW_LEVELS = 4
"""Speed only. With more levels, only their cyclic shifts and reversals are tried."""


class Group(NamedTuple):
    """Element g takes site i to maps[g, i], and level n to exchanges[g, n]. The first is 1."""

    maps: Ints
    exchanges: Ints

    @classmethod
    def trivial(cls, length: int, levels: int) -> Group:
        return cls(np.arange(length)[None], np.arange(levels)[None])

    @property
    def size(self) -> int:
        return len(self.maps)

    @property
    def bits(self) -> int:
        return int(self.exchanges.shape[1] - 1).bit_length()

    @property
    def images(self) -> NDArray[np.uint64]:
        """What a site adds to the code of each image, indexed [site, level, element]."""
        shifts = (self.bits * self.maps.T).astype(np.uint64)
        return np.ascontiguousarray(self.exchanges.T.astype(np.uint64) << shifts[:, None])


def symmetries(places: Places, charges: Charges, maps: Iterable[Ints]) -> Group:
    """`maps` are a group of candidates for the sites, beginning with the identity."""
    trivial = Group.trivial(places.length, places.levels)
    if trivial.bits * places.length > _WORD:
        return trivial
    entries, exchanges = _entries(places), list(_exchanges(charges, places.length))
    found = []
    for sites in dict.fromkeys(tuple(each.tolist()) for each in maps):
        for levels in exchanges:
            moved = (
                (column, frozenset((sites[i], levels[a], levels[b]) for i, a, b in changes))
                for column, changes in entries
            )
            if all(entries.get(key) == w for key, w in zip(moved, entries.values(), strict=True)):
                found.append((sites, levels))
    return Group(*map(np.array, zip(*found, strict=True)))


def _entries(places: Places) -> dict[tuple[int, Any], float]:
    """The weight of each column and set of (site, level before, level after)."""
    parts = (places.sites[places.place], places.digits(places.source), places.digits(places.target))
    rows = zip(np.stack(parts, axis=2).tolist(), places.column.tolist(), places.weight, strict=True)
    found: dict[tuple[int, Any], float] = {}
    for changes, column, weight in rows:
        key = column, frozenset(tuple(each) for each in changes if each[0] >= 0)
        found[key] = found.get(key, 0.0) + weight
    return found


def _exchanges(charges: Charges, length: int) -> Iterator[tuple[int, ...]]:
    """Those that keep the set of configurations, beginning with the identity."""
    plain, total = tuple(range(charges.levels)), charges.particles
    if isinstance(total, int):
        yield from [plain, *[plain[::-1]] * (2 * total == length * plain[-1])]
        return
    turns = (each[k:] + each[:k] for each in (plain, plain[::-1]) for k in plain)
    counts = np.zeros(len(plain)) if total is None else np.array([length - sum(total), *total])
    for each in itertools.permutations(plain) if len(plain) <= _FEW_LEVELS else turns:
        if (counts[list(each)] == counts).all():
            yield each
