"""The lists of `jump_lists` for any lattice model, with its places in the stead of bonds.

A group is a kind of place together with a pattern of its sites. A jump moves every place that
shares a site with its own to another group, whose number differs by a sum over those sites.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spectral.core.arrays import Floats, Ints
from spectral.operators.sites.places import Places
from spectral.runtime import memory

Index = NDArray[np.uint32]
INERT = 4
"""The first groups are empty, as those beyond the ends of a chain are."""


class Web(NamedTuple):
    """It begins as a `Lattice` does, with the first group of each place as its `kind`.

    Place p touches near[k] for k from near_start[p] up to the next. If its own site j rises by a
    level, the pattern of that one rises by near_strides[k, j].
    """

    kind: Index
    list_start: Index
    active: Index
    jump_start: Index
    jump_family: Index
    jump_change: Ints
    dwell: Floats
    levels: int
    sites: Ints
    near_start: Index
    near: Index
    near_strides: Ints


def web_of(places: Places) -> Web:
    """The plain rates on the diagonal are left out, and its last column is what X gains."""
    rules: list[list[tuple[int, int, int]]] = [[] for _ in places.sites]
    gains: list[list[tuple[int, float]]] = [[] for _ in places.sites]
    for place, target, source, column, weight in zip(
        *(a.tolist() for a in places.entries), strict=True
    ):
        if source != target:
            rules[place].append((source, target, column))
        elif column == places.columns - 1:
            gains[place].append((source, weight))
    keys = zip(
        places.patterns.tolist(),
        *(map(tuple, map(sorted, each)) for each in (rules, gains)),
        strict=True,
    )  # type: ignore[arg-type]
    kinds: dict[
        tuple[int, tuple[tuple[int, int, int], ...], tuple[tuple[int, float], ...]], int
    ] = {}
    kind = np.array([kinds.setdefault(key, len(kinds)) for key in keys])
    sizes = np.array([key[0] for key in kinds])
    first = INERT + np.append(0, np.cumsum(sizes))
    room = np.append(np.zeros(INERT, np.int64), np.bincount(kind).repeat(sizes))
    memory.require(64 * int(room.sum()), "the sampler's lists", "use fewer sites or levels")
    jumps = [(first[k] + each[0], *each) for key, k in kinds.items() for each in key[1]]
    (group, source, target, family), dwell = np.array(jumps).T, np.zeros(first[-1])
    for key, k in kinds.items():
        for pattern, weight in key[2]:
            dwell[first[k] + pattern] += weight
    active = np.unique(group)
    indices = (
        first[kind],
        np.append(0, np.cumsum(room)),
        active[np.argsort(-room[active], kind="stable")],
        np.searchsorted(group, np.arange(first[-1] + 1)),
        family,
    )
    change = places.digits(target) - places.digits(source)
    return Web._make(
        [
            *(each.astype(np.uint32) for each in indices),
            change,
            dwell,
            places.levels,
            places.sites,
            *_near(places),
        ]
    )


def _near(places: Places) -> tuple[Index, Index, Ints]:
    rows, holders = places.sites.tolist(), dict[int, list[int]]()
    for place, sites in enumerate(rows):
        for site in set(sites) - {-1}:
            holders.setdefault(site, []).append(place)
    near = [sorted({other for site in sites for other in holders.get(site, ())}) for sites in rows]
    counts, flat = list(map(len, near)), np.concatenate(near)
    own = places.sites.repeat(counts, axis=0)
    same = (own[:, :, None] == places.sites[flat][:, None]) & (own >= 0)[:, :, None]
    strides = same @ places.levels ** np.arange(own.shape[1])
    return np.append(0, np.cumsum(counts)).astype(np.uint32), flat.astype(np.uint32), strides
