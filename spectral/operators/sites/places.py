"""H as a sum of small matrices, each on a few sites that may lie anywhere."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spectral.core.arrays import Floats, Ints
from spectral.runtime import memory

Entry = tuple[tuple[int, ...], str, str, int, float]
"""Sites, their patterns before and after, a column of the coefficients, and a weight."""
_BYTES_AN_ENTRY = 120
"""A rough allowance, with the copies made on the way. It decides only what is refused."""


@dataclass(frozen=True, eq=False)
class Places:
    """Entry k adds weight[k] · coefficients[column[k]] to (target[k], source[k]) at place[k].

    A row of `sites` lists those of a place, padded with −1. Digit j of a pattern, counted from the
    least in the base `levels`, is the level of the place's site j.
    """

    length: int
    levels: int
    columns: int
    sites: Ints
    place: Ints
    target: Ints
    source: Ints
    column: Ints
    weight: Floats

    @classmethod
    def of(cls, length: int, levels: int, columns: int, entries: Sequence[Entry]) -> Places:
        sites, before, after, column, weight = zip(*entries, strict=True)
        known = {each: k for k, each in enumerate(dict.fromkeys(sites))}
        codes = {pattern: int(pattern[::-1], levels) for pattern in {*before, *after}}
        width = max(map(len, known))
        table = np.array([each + (-1,) * (width - len(each)) for each in known])
        numbers = (
            [look[k] for k in keys]
            for look, keys in ((known, sites), (codes, after), (codes, before))
        )  # type: ignore[index]
        return cls(length, levels, columns, table, *map(np.array, (*numbers, column, weight)))

    @property
    def entries(self) -> tuple[Ints, Ints, Ints, Ints, Floats]:
        return self.place, self.target, self.source, self.column, self.weight

    @property
    def patterns(self) -> Ints:
        """How many each place has."""
        return self.levels ** (self.sites >= 0).sum(axis=1)  # type: ignore[no-any-return]

    def digits(self, patterns: Ints) -> Ints:
        """The level of each site in these patterns, as a last axis."""
        return patterns[..., None] // self.levels ** np.arange(self.sites.shape[1]) % self.levels

    def picked(self, entries: Ints) -> Places:
        parts: Any = [each[entries] for each in self.entries]
        return Places(self.length, self.levels, self.columns, self.sites, *parts)

    def within(self, windows: Ints, hosts: Ints) -> Places:
        """The same H on larger places. Place k lies within the row hosts[k] of `windows`.

        An entry is repeated for each pattern of the sites that it does not touch.
        """
        levels, width = self.levels, windows.shape[1]
        same = (self.sites[:, :, None] == windows[hosts][:, None]) & (self.sites >= 0)[:, :, None]
        strides = same @ levels ** np.arange(width)
        free = (windows[hosts] >= 0) & ~same.any(axis=1)
        copies = (levels ** free.sum(axis=1))[self.place]
        size = _BYTES_AN_ENTRY * int(copies.sum())
        memory.require(size, "the local terms", "use fewer sites, levels or wildcards")
        entry = np.repeat(np.arange(len(copies)), copies)
        rest, others = np.arange(len(entry)) - (np.cumsum(copies) - copies)[entry], 0 * entry
        for j in range(width):
            open_site = free[self.place[entry], j]
            others += open_site * (rest % levels) * levels**j
            rest = np.where(open_site, rest // levels, rest)
        target, source = (
            (self.digits(each) * strides[self.place]).sum(axis=1)[entry] + others
            for each in (self.target, self.source)
        )
        found = replace(self.picked(entry), sites=windows, place=hosts[self.place[entry]])
        return replace(found, target=target, source=source)

    @cached_property
    def _by_slot(self) -> sparse.csr_matrix:
        size = self.levels ** self.sites.shape[1]
        slots = np.unique(
            (self.place * size + self.target) * size + self.source, return_inverse=True
        )[1]
        return sparse.csr_matrix(
            (self.weight, (slots, self.column)), (slots.max() + 1, self.columns)
        )

    def largest(self, coefficients: Floats) -> Floats:
        """The largest entry of any place's matrix, in size, for each row of coefficients."""
        return np.array([np.abs(self._by_slot @ row).max() for row in coefficients])
