"""The bookkeeping that lets a sampler pick the next jump of a chain in constant time.

Bonds with the same jumps are of one *kind*. A *group* is a kind together with a pattern of its two
sites, so all bonds in a group have the same rates. Each group keeps a list of its bonds, and a jump
moves three bonds from one list to another (the n-fold way). Picking a jump costs in proportion to
the number of groups, which grows with the length only if the rates depend on the site.

A. B. Bortz, M. H. Kalos and J. L. Lebowitz, J. Comput. Phys. 17, 10 (1975),
doi:10.1016/0021-9991(75)90060-1.
"""

from __future__ import annotations

from functools import wraps
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from sampling.walks.lattice.place_lists import Web, web_of
from spectral.core.arrays import Floats
from spectral.kinds.lattice.tilt import ChainTilt
from spectral.runtime.compiling import jit

Index = NDArray[np.uint32]
Sites = NDArray[np.uint8]


class Lattice(NamedTuple):
    """Group 4·kind + pattern. Bond b is stored at b + 1, between two inert ones of kind 0."""

    kind: Index
    list_start: Index
    active: Index
    """The groups that have jumps, those of the commonest kind first."""
    jump_start: Index
    jump_family: Index
    jump_flip: Index
    dwell: Floats
    """What a unit of time in each group adds to the observable."""
    wrap: int
    """The length of a ring, whose last bond neighbours its first, and otherwise 0."""


class Lists(NamedTuple):
    """The changing state of one trajectory."""

    group: Index
    position: Index
    size: Index
    members: Index
    moves: Index
    """The old and the new group of each place that the last jump has changed."""


def lattice_of(tilt: ChainTilt) -> Any:
    """A `Lattice` if the model is `on_bonds`, and otherwise a `Web`. The kernels take either."""
    if not tilt.on_bonds:
        return web_of(tilt.places)
    bonds = tilt.structure
    rules: list[list[tuple[int, int, int]]] = [[] for _ in range(bonds.count + 2)]
    dwell = np.zeros((bonds.count + 2, 4))
    terms = zip(bonds.bond, bonds.source, bonds.target, bonds.column, bonds.weight, strict=True)
    for bond, source, target, column, weight in terms:
        if source != target:
            rules[bond + 1].append((source, column, source ^ target))
        elif column == bonds.columns - 1:
            dwell[bond + 1, source] += weight
    kinds: dict[tuple[tuple[tuple[int, int, int], ...], tuple[float, ...]], int] = {}
    kind = [
        kinds.setdefault((tuple(sorted(rule)), tuple(row)), len(kinds))
        for rule, row in zip(rules, dwell, strict=True)
    ]
    group, family, flip = np.array(
        [(4 * k + source, *rest) for (rule, _), k in kinds.items() for source, *rest in rule]
    ).T
    active = np.unique(group)
    indices = (
        kind,
        np.concatenate([[0], np.cumsum(np.bincount(kind).repeat(4))]),
        active[np.argsort(-np.bincount(kind)[active // 4], kind="stable")],
        np.searchsorted(group, np.arange(4 * len(kinds) + 1)),
        family,
        flip,
    )
    dwells = np.array([row for _, row in kinds]).ravel()
    return Lattice._make(
        [*(np.array(i, dtype=np.uint32) for i in indices), dwells, bonds.ring * bonds.length]
    )


def over_groups(lattice: Lattice, values: Floats) -> Floats:
    """Sum values[time, family, ...] over the jumps of each group."""
    sums = np.zeros((len(values), len(lattice.dwell), *values.shape[2:]))
    groups = np.sort(lattice.active)
    starts = lattice.jump_start[groups].astype(np.intp)
    sums[:, groups] = np.add.reduceat(values[:, lattice.jump_family], starts, axis=1)
    return sums


@jit()
def new_lists(lattice: Lattice) -> Lists:
    # The spare room keeps two threads' lists off each other's cache lines.
    bonds, groups = len(lattice.kind), len(lattice.dwell)
    return Lists(
        np.empty(bonds + 32, np.uint32),
        np.empty(bonds + 32, np.uint32),
        np.empty(groups + 32, np.uint32),
        np.empty(lattice.list_start[-1] + 32, np.uint32),
        np.empty((bonds + 32, 2), np.uint32),
    )


@jit(inline="always")
def _enter(lattice: Lattice, lists: Lists, bond: np.uint32, group: np.uint32) -> None:
    place = np.uint32(lattice.list_start[group] + lists.size[group])
    lists.group[bond], lists.position[bond], lists.members[place] = group, place, bond
    lists.size[group] += np.uint32(1)


@jit(inline="always")
def _load(lattice: Lattice, lists: Lists, sites: Sites) -> None:
    for group in range(len(lattice.dwell)):
        lists.size[group] = 0
    bonds, left = len(lattice.kind), np.int64(0)
    for bond in range(bonds):
        right = np.int64(sites[bond]) if bond < len(sites) else np.int64(0)
        right = np.int64(sites[0]) if bond == lattice.wrap else right
        group = 4 * lattice.kind[bond] + left + 2 * right
        _enter(lattice, lists, np.uint32(bond), np.uint32(group))
        left = right


@jit(inline="always")
def _save(lattice: Lattice, lists: Lists, sites: Sites) -> None:
    for site in range(len(sites)):
        sites[site] = lists.group[site + 1] & 1


@jit(inline="always")
def _regroup(lattice: Lattice, lists: Lists, bond: np.uint32, new: np.uint32, move: int) -> None:
    old = lists.group[bond]
    lists.size[old] -= np.uint32(1)
    last = lists.members[np.uint32(lattice.list_start[old] + lists.size[old])]
    lists.members[lists.position[bond]] = last
    lists.position[last] = lists.position[bond]
    _enter(lattice, lists, bond, new)
    lists.moves[move, 0], lists.moves[move, 1] = old, new


@jit(inline="always")
def _flip(lattice: Lattice, lists: Lists, bond: np.uint32, flip: int, move: int) -> None:
    _regroup(lattice, lists, bond, np.uint32(lists.group[bond] ^ flip), move)


@jit(inline="always")
def _apply(lattice: Lattice, lists: Lists, bond: np.uint32, jump: int) -> int:
    """A jump moves its bond and the two neighbours to other groups."""
    flip = np.int64(lattice.jump_flip[jump])
    before = lattice.wrap if bond == 1 else np.int64(bond) - 1
    after = 1 if bond == lattice.wrap else np.int64(bond) + 1
    _flip(lattice, lists, np.uint32(before), (flip & 1) << 1, 0)
    _flip(lattice, lists, bond, flip, 1)
    _flip(lattice, lists, np.uint32(after), flip >> 1, 2)
    return 3


@jit(inline="always")
def _load_web(lattice: Web, lists: Lists, sites: Sites) -> None:
    for group in range(len(lattice.dwell)):
        lists.size[group] = 0
    for place in range(len(lattice.kind)):
        pattern = 0
        for j in range(lattice.sites.shape[1] - 1, -1, -1):
            if lattice.sites[place, j] >= 0:
                pattern = pattern * lattice.levels + sites[lattice.sites[place, j]]
        _enter(lattice, lists, np.uint32(place), np.uint32(lattice.kind[place] + pattern))


@jit(inline="always")
def _save_web(lattice: Web, lists: Lists, sites: Sites) -> None:
    for place in range(len(lattice.kind)):
        pattern = np.int64(lists.group[place]) - np.int64(lattice.kind[place])
        for j in range(lattice.sites.shape[1]):
            if lattice.sites[place, j] >= 0:
                pattern, sites[lattice.sites[place, j]] = divmod(pattern, lattice.levels)


@jit(inline="always")
def _apply_web(lattice: Web, lists: Lists, bond: np.uint32, jump: int) -> int:
    count = 0
    for k in range(lattice.near_start[bond], lattice.near_start[bond + 1]):
        rise, other = 0, lattice.near[k]
        for j in range(lattice.sites.shape[1]):
            rise += lattice.near_strides[k, j] * lattice.jump_change[jump, j]
        if rise:
            _regroup(lattice, lists, other, np.uint32(lists.group[other] + rise), count)
            count += 1
    return count


def load(lattice: Any, lists: Lists, sites: Sites) -> None:
    """Sort the places of a configuration into their lists. Like the next two, it is for kernels."""


def save(lattice: Any, lists: Lists, sites: Sites) -> None:
    """Write the configuration back."""


def apply(lattice: Any, lists: Lists, bond: np.uint32, jump: int) -> Any:
    """Make a jump, and give the number of its `moves`."""


def _by_kind(function: Any, on_bonds: Any, on_web: Any) -> None:
    @wraps(function)
    def choice(lattice: Any, *_: Any) -> Any:
        return (on_web if lattice.instance_class is Web else on_bonds).py_func

    # Numba's own inlining would drop the writes to lists that a kernel has made itself.
    overload(function, {"forceinline": True, "_nrt": False}, strict=False)(choice)


_by_kind(load, _load, _load_web)
_by_kind(save, _save, _save_web)
_by_kind(apply, _apply, _apply_web)


@jit(inline="always")
def total_rate(lattice: Lattice, lists: Lists, rates: Floats, row: int) -> float:
    """The sum over bonds of rates[row, group]."""
    total = 0.0
    for group in lattice.active:
        total += lists.size[group] * rates[np.uint64(row), group]
    return total


@jit(inline="always")
def choose(
    lattice: Lattice, lists: Lists, rates: Floats, family_rates: Floats, row: int, mark: float
) -> tuple[np.uint32, np.uint32, float]:
    """The bond and the jump at `mark`, between 0 and the total rate, and the rest of the mark.

    If rounding puts the mark past the last jump, the rest is infinite and nothing may jump.
    """
    for k in range(len(lattice.active)):
        group = lattice.active[k]
        rate = rates[np.uint64(row), group]
        if mark < lists.size[group] * rate:
            break
        mark -= lists.size[group] * rate
    else:
        return np.uint32(1), np.uint32(0), np.inf
    member = min(np.int64(mark / rate), np.int64(lists.size[group]) - 1)
    mark -= member * rate
    jump = lattice.jump_start[group]
    while jump + 1 < lattice.jump_start[np.uint32(group + 1)]:
        if mark < family_rates[np.uint64(row), lattice.jump_family[jump]]:
            break
        mark -= family_rates[np.uint64(row), lattice.jump_family[jump]]
        jump = np.uint32(jump + 1)
    return lists.members[np.uint32(lattice.list_start[group] + member)], jump, mark
