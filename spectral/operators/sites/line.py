"""The sites of a lattice model put on a line, as tensor networks need them.

H is then a sum of terms on `reach` consecutive sites. A ring is folded flat, so that neighbours are
at most two apart, and a plane is taken row by row.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from spectral.core.arrays import Floats, Ints
from spectral.core.errors import InputError
from spectral.operators.local.bonds import Bonds
from spectral.operators.sites.charges import Charges
from spectral.operators.sites.mixing import slowest_link
from spectral.operators.sites.pair_gauge import PairGauge, pair_gauge
from spectral.operators.sites.places import Places
from spectral.operators.sites.reach import bottleneck
from spectral.operators.sites.terms import Terms
from spectral.operators.tilt import Tilt
from spectral.runtime import memory

_MOST_PATTERNS = 1024
"""A term is a dense matrix over its patterns, which beyond this takes too long to handle."""
_COPIES = 12
"""About how many sets of tables a solver holds at once. It decides only what is refused."""


def _unpadded(sites: Ints) -> Ints:
    """The sites of each place, with its first in place of the padding."""
    return np.where(sites < 0, sites[:, :1], sites)


def narrowest(sites: Ints, orders: Iterable[Ints]) -> tuple[Ints, int]:
    """The first of the orders in which the places with these sites reach least far, and how far."""

    def reach(order: Ints) -> int:
        positions = np.argsort(order)[_unpadded(sites)]
        return max(int(np.ptp(positions, axis=1).max()) + 1, 2)

    return min(((order, reach(order)) for order in orders), key=lambda pair: pair[1])


@dataclass(frozen=True, eq=False)
class Line:
    """`order` gives the site at each position. A single site gets an idle neighbour."""

    places: Places
    order: Ints
    reach: int
    charges: Charges
    rates: Floats | None = None
    """The coefficients of the untilted H, if they are constant."""

    @staticmethod
    def is_short(levels: int, reach: int) -> bool:
        return bool(levels**reach <= _MOST_PATTERNS)

    @property
    def length(self) -> int:
        return self.places.length

    @property
    def levels(self) -> int:
        return self.places.levels

    @property
    def bits(self) -> int:
        """The length of a chain of two-state sites that needs bonds at least as large."""
        half = math.ceil(self.length // 2 * math.log2(self.levels))
        return self.length if self.levels == 2 else 2 * half

    @cached_property
    def windows(self) -> Places:
        """Each place is put in the window that begins at its first position, or in the last."""
        count, sites = max(self.length - self.reach + 1, 1), self.places.sites
        size = 8 * _COPIES * count * self.levels ** (2 * self.reach)
        memory.require(size, "the local terms", "use fewer sites or levels, or shorter rules")
        padded = np.append(self.order, self.length)
        windows = padded[np.arange(count)[:, None] + np.arange(self.reach)]
        first = np.argsort(self.order)[_unpadded(sites)].min(axis=1)
        return self.places.within(windows, np.minimum(first, count - 1))

    @cached_property
    def _assembly(self) -> sparse.csc_matrix:
        windows, size = self.windows, self.levels**self.reach
        slots = (windows.place * size + windows.target) * size + windows.source
        shape = (len(windows.sites) * size**2, windows.columns)
        return sparse.csc_matrix((windows.weight, (slots, windows.column)), shape)

    def tables(self, coefficients: Floats, windows: Ints | None = None) -> Floats:
        """The terms for rows of coefficients, indexed [row, window, target, source]."""
        size, assembly = self.levels**self.reach, self._assembly
        if windows is not None:
            assembly = assembly[(windows[:, None] * size**2 + np.arange(size**2)).ravel()]
        flat = np.ascontiguousarray((assembly @ coefficients.T).T)
        return flat.reshape(len(coefficients), -1, size, size)

    @cached_property
    def gauge(self) -> PairGauge:
        return pair_gauge(self.places, self.rates)

    @cached_property
    def _gauged(self) -> Line:
        return replace(self, places=self.gauge.places) if len(self.gauge.pairs) else self

    def terms(self, coefficients: Floats) -> Terms:
        """In the `gauge`."""
        return Terms(self._gauged.tables(coefficients[None])[0], self.levels, self.reach)

    @cached_property
    def necessary_rate(self) -> float | None:
        """The slowest jump without which no proof was found that the configurations all reach each
        other. On a ring, those that do not close it may give one."""
        if self.rates is None or self.length < 2:
            return None
        if self.charges.particles is not None:
            return slowest_link(self.places, self.charges, self.rates)
        lines, sites = [self], self.places.sites
        if (self.order != np.arange(self.length)).any():
            short = np.ptp(_unpadded(sites), axis=1) < sites.shape[1]
            places = self.places.picked(np.flatnonzero(short[self.places.place]))
            places = replace(places, sites=np.where(short[:, None], sites, 0))
            lines += [Line(places, np.arange(self.length), max(sites.shape[1], 2), self.charges)]
        every = (
            Terms(e.tables(self.rates[None])[0], e.levels, e.reach)
            for e in lines
            if len(e.places.place)
        )
        return next(filter(None, map(bottleneck, every)), None)

    @property
    def strands(self) -> int:
        """About how many chains lie side by side across a cut: 2 on a ring."""
        return -(-(self.reach - 1) // max(self.places.sites.shape[1] - 1, 1))

    def by_site(self, by_position: Floats) -> Floats:
        """An array whose every axis runs along the line, in the order of the sites."""
        return by_position[np.ix_(*[np.argsort(self.order)] * by_position.ndim)]


class LocalTilt(Tilt[Bonds]):
    """The tilt of a model with local terms."""

    @property
    @abstractmethod
    def places(self) -> Places: ...

    @property
    @abstractmethod
    def line(self) -> Line | None:
        """None if the terms reach too far on any line."""

    @property
    def short_line(self) -> Line:
        if self.line is None:
            raise InputError(
                "the patterns of the observable span too many sites or levels for a tensor network"
            )
        return self.line

    @abstractmethod
    def whole(self, probabilities: Floats) -> Floats:
        """A vector over the model's states as one over all levels of all sites."""
