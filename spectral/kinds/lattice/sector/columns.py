"""The columns of H: for each state, the jumps out of it and its diagonal entries.

A jump changes the code of every image of a configuration by bits that depend on the jump alone. So
the images are made once for a state, and the key of each target is the least of a row of numbers.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import prange

from spectral.core.arrays import Floats, Index, Ints
from spectral.kinds.lattice.sector.basis import Basis, Keys, Naming, imaged, read
from spectral.kinds.lattice.sector.ranking import reranked
from spectral.operators.listed.graph import Graph
from spectral.operators.sites.places import Places
from spectral.runtime.compiling import jit

_TASK, _ROUND = 1 << 10, 1 << 18
"""Speed only. The states of one thread's task, and those whose targets are looked up together."""


class _Rules(NamedTuple):
    """A *case* is a place with a pattern. Those of a place are numbered from its `offset` on.

    The jumps of case c are first[c] up to first[c + 1]. Its row of `diagonal` has a weight for each
    of the `diagonal_columns`.
    """

    sites: Ints
    strides: Ints
    offset: Ints
    first: Ints
    after: Ints
    span: Ints
    flips: Keys
    column: Index
    weight: Floats
    diagonal: Floats
    diagonal_columns: Index


class _Terms(NamedTuple):
    keys: Keys
    column: Index
    weight: Floats


def _rules(places: Places, naming: Naming) -> _Rules:
    """A place with fewer sites than others repeats its first, with a stride of 0."""
    offset, real = np.append(0, np.cumsum(places.patterns)), places.sites >= 0
    case, still = offset[places.place] + places.source, places.source == places.target
    columns, slot = np.unique(places.column[still], return_inverse=True)
    diagonal = np.zeros((offset[-1], len(columns)))
    np.add.at(diagonal, (case[still], slot), places.weight[still])
    order = np.flatnonzero(~still)[np.argsort(case[~still], kind="stable")]
    jumps, sites = places.picked(order), np.where(real, places.sites, places.sites[:, :1])
    before, after, at = jumps.digits(jumps.source), jumps.digits(jumps.target), sites[jumps.place]
    flips = np.zeros((len(order), naming.images.shape[2]), np.uint64)
    for j in range(sites.shape[1] if naming.bits else 0):
        flips ^= naming.images[at[:, j], before[:, j]] ^ naming.images[at[:, j], after[:, j]]
    return _Rules(
        sites,
        real * places.levels ** np.arange(sites.shape[1]),
        offset,
        np.searchsorted(case[order], np.arange(offset[-1] + 1)),
        np.where(real[jumps.place], after, after[:, :1]),
        np.column_stack([sites.min(axis=1), sites.max(axis=1)]),
        flips,
        jumps.column.astype(np.int32),
        jumps.weight,
        diagonal,
        columns.astype(np.int32),
    )


def columns_of(places: Places, basis: Basis) -> Graph:
    """The rows of Hᵀ that this rank holds. All ranks must call it together."""
    rules, naming, count = _rules(places, basis.naming), basis.naming, len(basis.mine)
    rounds = int(basis.team.largest(-(-count // _ROUND)))
    parts = [range(min(k * _ROUND, count), min((k + 1) * _ROUND, count)) for k in range(rounds)]
    pointers = np.zeros(count + 1, np.int64)
    nothing = _Terms(np.empty(0, np.uint64), np.empty(0, np.int32), np.empty(0))
    for part in parts:
        _columns(naming, rules, basis.keys(part), pointers[1:][part.start : part.stop], nothing)
    np.cumsum(pointers, out=pointers)
    target, column, weight = (np.empty(pointers[-1], each) for each in (np.int32, np.int32, float))
    for part in parts:
        terms = slice(pointers[part.start], pointers[part.stop])
        keys, starts = (
            np.empty(terms.stop - terms.start, np.uint64),
            pointers[part.start : part.stop],
        )
        found = _Terms(keys, column[terms], weight[terms])
        _columns(naming, rules, basis.keys(part), starts - terms.start, found)
        target[terms] = basis.numbers(keys)
    return Graph(basis.states, places.columns, pointers, target, column, weight)


@jit(inline="always")
def _target(naming: Naming, rules: _Rules, place: int, jump: int, scratch: Any) -> Any:
    sites, rests, lower, images, saved = scratch
    if naming.bits:
        least, flips = ~np.uint64(0), rules.flips[jump]
        for g in range(len(images)):
            least = min(least, images[g] ^ flips[g])
        return least
    width = rules.sites.shape[1]
    for j in range(width):
        saved[j] = sites[rules.sites[place, j]]
    for j in range(width):
        sites[rules.sites[place, j]] = rules.after[jump, j]
    low, high = rules.span[place, 0], rules.span[place, 1]
    rank = reranked(naming.below, naming.step, sites, rests, lower, low, high)
    for j in range(width):
        sites[rules.sites[place, j]] = saved[j]
    return np.uint64(rank)


# Counting references to its arrays would take most of its time.
@jit(_nrt=False)
def _column(
    naming: Naming,
    rules: _Rules,
    key: Any,
    at: int,
    terms: _Terms,
    scratch: Any,
    sums: Floats,
    live: Ints,
) -> int:
    """Write one state's terms from `at` on, if there is room for any, and say where they end."""
    sites, rests, lower, images, _ = scratch
    read(naming, key, sites, rests, lower)
    writing, count = len(terms.keys) > 0, 0
    for slot in range(len(sums)):
        sums[slot] = 0.0
    for place in range(len(rules.sites)):
        case = rules.offset[place]
        for j in range(rules.sites.shape[1]):
            case += rules.strides[place, j] * sites[rules.sites[place, j]]
        for slot in range(len(sums)):
            sums[slot] += rules.diagonal[case, slot]
        live[count, 0], live[count, 1] = place, case
        count += rules.first[case + 1] > rules.first[case]
    if writing:
        imaged(naming, sites, images)
    for k in range(count):
        for jump in range(rules.first[live[k, 1]], rules.first[live[k, 1] + 1]):
            if writing:
                terms.keys[at] = _target(naming, rules, live[k, 0], jump, scratch)
                terms.column[at], terms.weight[at] = rules.column[jump], rules.weight[jump]
            at += 1
    for slot in range(len(sums)):
        if sums[slot] != 0.0:
            if writing:
                terms.keys[at], terms.column[at] = key, rules.diagonal_columns[slot]
                terms.weight[at] = sums[slot]
            at += 1
    return at


@jit()
def _task(naming: Naming, rules: _Rules, keys: Keys, starts: Ints, terms: _Terms) -> None:
    length, sums = len(naming.below), np.empty(len(rules.diagonal_columns))
    whole, live = np.empty((4, length + 1), np.int64), np.empty((len(rules.sites) + 1, 2), np.int64)
    images = np.empty(naming.images.shape[2], np.uint64)
    scratch = (
        whole[0, :length],
        whole[1],
        whole[2],
        images,
        np.empty(rules.sites.shape[1], np.int64),
    )
    for k in range(len(keys)):
        end = _column(naming, rules, keys[k], starts[k], terms, scratch, sums, live)
        if not len(terms.keys):
            starts[k] = end


@jit(nogil=True, parallel=True)
def _columns(naming: Naming, rules: _Rules, keys: Keys, starts: Ints, terms: _Terms) -> None:
    """Fill `terms` from the `starts` of these states on. If it is empty, put the counts there."""
    for task in prange(-(-len(keys) // _TASK)):
        first = np.int64(task) * _TASK
        _task(naming, rules, keys[first : first + _TASK], starts[first : first + _TASK], terms)
