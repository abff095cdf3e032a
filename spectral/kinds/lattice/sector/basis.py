"""The states that one process holds, each named by a key.

Without a symmetry the key of a configuration is its rank. With one, it is the least code among its
images, where a code has the level of each site in a few bits. The least codes are found without
visiting every configuration: the code of an image is that of the upper half of the sites joined
with that of the lower half, and most upper halves already show that a smaller image exists.

Every rank holds a range of the keys, and asks the others for the numbers of the rest.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from spectral.core.arrays import Floats, Index, Ints
from spectral.kinds.lattice.sector.ranking import Ranking, unrank
from spectral.kinds.lattice.sector.symmetry import Group
from spectral.operators.sites.charges import Charges
from spectral.runtime.compiling import jit
from spectral.runtime.team import Team

Keys = NDArray[np.uint64]
_DEALT = 64
"""Speed only. Upper halves are dealt to so many tasks in turn, as the small ones have most work."""


class Naming(NamedTuple):
    """What a kernel needs to read a key. `bits` is 0 if the keys are ranks."""

    below: Ints
    step: Ints
    images: Keys
    bits: int


class _Halves(NamedTuple):
    """The images [half, element] of both halves. Those in `lower` from first[k] up to stop[k] fit
    the upper half k. `reach` has the bits that the lower half can set in each image."""

    upper: Keys
    lower: Keys
    first: Ints
    stop: Ints
    reach: Keys


class Basis:
    """`mine` is the range of the `states` that this rank of the `team` holds."""

    def __init__(self, charges: Charges, group: Group, team: Team) -> None:
        length, self.group, self.team = group.maps.shape[1], group, team
        ranking, lumped = Ranking(charges, length), group.size > 1
        images = group.images if lumped else np.zeros((0, 0, 0), np.uint64)
        self.naming = Naming(ranking.below, ranking.step, images, group.bits * lumped)
        self.states = charges.states(length)
        if lumped:
            self._list(_halves(charges, images))
        self.mine = team.share(self.states)

    def _list(self, halves: _Halves) -> None:
        team, counts = self.team, np.zeros(len(halves.upper), np.int64)
        _least(halves, np.arange(team.rank, len(counts), team.size), counts, np.empty(0, np.uint64))
        edges = np.append(0, np.cumsum(np.sum(team.gather(counts), axis=0)))
        self.states = int(edges[-1])
        mine = team.share(self.states)
        uppers = np.flatnonzero(
            (edges[1:] > np.maximum(edges[:-1], mine.start)) & (edges[:-1] < mine.stop)
        )
        first, stop = (
            (edges[uppers[0]], edges[uppers[-1] + 1]) if len(uppers) else (mine.start,) * 2
        )
        codes = np.empty(stop - first, np.uint64)
        _least(halves, uppers, edges - first, codes)
        self._codes = codes = codes[mine.start - first : mine.stop - first]
        self._lasts = (
            np.concatenate(team.gather(codes[-1:])),
            np.flatnonzero(team.gather(len(codes))),
        )
        top = int(codes.max(initial=0))
        self._shift = max(top.bit_length() - len(codes).bit_length(), 0)
        buckets = np.bincount((codes >> np.uint64(self._shift)).astype(np.int64), minlength=1)
        self._buckets = np.append(0, np.cumsum(buckets))

    def keys(self, part: range) -> Keys:
        """Of some of the states held here, counted from the first of those."""
        if self.naming.bits:
            return self._codes[part.start : part.stop]
        return np.arange(part.start, part.stop, dtype=np.uint64) + np.uint64(self.mine.start)

    def numbers(self, keys: Keys) -> Index:
        """The states with these keys. All ranks must ask together."""
        if not self.naming.bits:
            return keys.astype(np.int32)
        if self.team.size == 1:
            return self._found(keys)
        (wanted, place), (lasts, holders) = np.unique(keys, return_inverse=True), self._lasts
        owners = holders[np.searchsorted(lasts, wanted)]
        asked = np.split(wanted, np.searchsorted(owners, np.arange(1, self.team.size)))
        answers = self.team.exchange([self._found(each) for each in self.team.exchange(asked)])
        return np.concatenate(answers)[place]

    def _found(self, keys: Keys) -> Index:
        return _places(self._codes, self._buckets, self._shift, self.mine.start, keys)  # type: ignore[no-any-return]

    def masses(self, shares: Floats) -> Floats:
        """The probability of each state held here, if the sites are independent but for the fixed
        numbers, with the `shares` [site, level]."""
        odds, keys = shares / shares.max(axis=1, keepdims=True), self.keys(range(len(self.mine)))
        masses = _masses(self.naming, keys, *self.group, odds, bool((odds == 1).all()))
        return masses / self.team.total(masses.sum())  # type: ignore[no-any-return]

    def label(self, state: int) -> str:
        """A configuration in a state held here."""
        length, key = len(self.naming.below), self.keys(range(state, state + 1))[0]
        return "".join(map(str, _sites(self.naming, key, length)))


def _halves(charges: Charges, images: Keys) -> _Halves:
    def half(sites: range) -> tuple[Keys, Ints]:
        codes, rests = np.zeros((1, images.shape[2]), np.uint64), np.array([charges.rests - 1])
        for site in reversed(sites):
            shorter, level = np.nonzero(charges.step[rests] >= 0)
            codes, rests = codes[shorter] | images[site, level], charges.step[rests[shorter], level]
        return codes, rests

    middle = len(images) // 2
    (upper, needed), (lower, left) = half(range(middle, len(images))), half(range(middle))
    order = np.argsort(taken := charges.rests - 1 - left, kind="stable")
    first, stop = (np.searchsorted(taken[order], needed, side) for side in ("left", "right"))  # type: ignore[call-overload]
    return _Halves(upper, lower[order], first, stop, np.bitwise_or.reduce(lower))


@jit()
def _least_with(halves: _Halves, k: int, rivals: Ints, codes: Keys, place: int) -> int:
    """How many least codes have the upper half k. If there is room, they go in from `place` on."""
    upper, count, found = halves.upper[k], 0, 0
    for g in range(1, len(upper)):
        if upper[g] | halves.reach[g] < upper[0]:
            return 0
        if upper[g] < upper[0] | halves.reach[0]:
            rivals[count] = g
            count += 1
    for row in range(halves.first[k], halves.stop[k]):
        code, least = upper[0] | halves.lower[row, 0], True
        for j in range(count):
            least &= upper[rivals[j]] | halves.lower[row, rivals[j]] >= code
            if not least:
                break
        if least and len(codes):
            codes[place + found] = code
        found += least
    return found


@jit(nogil=True, parallel=True)
def _least(halves: _Halves, uppers: Ints, places: Ints, codes: Keys) -> None:
    """Fill `codes` from the `places` of these upper halves on. If it is empty, count into those."""
    for task in prange(_DEALT):
        rivals = np.empty(len(halves.reach), np.int64)
        for j in range(np.int64(task), len(uppers), _DEALT):
            found = _least_with(halves, uppers[j], rivals, codes, places[uppers[j]])
            if not len(codes):
                places[uppers[j]] = found


@jit(nogil=True, parallel=True)
def _places(codes: Keys, buckets: Ints, shift: int, first: int, keys: Keys) -> Index:
    places = np.empty(len(keys), np.int32)
    for k in prange(len(keys)):
        bucket = np.int64(keys[k] >> np.uint64(shift))
        low, count = buckets[bucket], buckets[bucket + 1] - buckets[bucket]
        while count > 1:
            half = count // 2
            low += half * (codes[low + half] <= keys[k])
            count -= half
        places[k] = first + low
    return places


@jit(inline="always")
def read(naming: Naming, key: Any, sites: Any, rests: Ints, lower: Ints) -> None:
    """The levels of a state's sites. If its key is a rank, also what `unrank` gives."""
    if naming.bits:
        mask = np.uint64((1 << naming.bits) - 1)
        for site in range(len(sites)):
            sites[site] = key >> np.uint64(naming.bits * site) & mask
    else:
        unrank(naming.below, naming.step, np.int64(key), sites, rests, lower)


@jit(inline="always")
def imaged(naming: Naming, sites: Any, images: Keys) -> None:
    """The code of each image of a configuration."""
    for g in range(len(images)):
        images[g] = 0
    for site in range(len(naming.images)):
        part = naming.images[site, sites[site]]
        for g in range(len(images)):
            images[g] |= part[g]


@jit()
def _sites(naming: Naming, key: Any, length: int) -> Ints:
    sites, rests = np.empty(length, np.int64), np.empty(length, np.int64)
    read(naming, key, sites, rests, np.empty(length + 1, np.int64))
    return sites


@jit(nogil=True)
def _masses(
    naming: Naming, keys: Keys, maps: Ints, exchanges: Ints, odds: Floats, even: bool
) -> Floats:
    """The sum over the images, each counted once."""
    length, masses = len(odds), np.empty(len(keys))
    sites, rests, lower = (
        np.empty(length, np.int64),
        np.empty(length, np.int64),
        np.empty(length + 1, np.int64),
    )
    images = np.empty(naming.images.shape[2], np.uint64)
    for k in range(len(keys)):
        read(naming, keys[k], sites, rests, lower)
        imaged(naming, sites, images)
        repeats, total = 1, 0.0
        for g in range(1, len(images)):
            repeats += images[g] == images[0]
        for g in range(len(maps)):
            weight = 1.0
            for site in range(0 if even else length):
                weight *= odds[maps[g, site], exchanges[g, sites[site]]]
                if weight == 0.0:
                    break
            total += weight
        masses[k] = total / repeats
    return masses
