"""Where the sites of a lattice model lie: on a line, on a square lattice, or on a graph."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from spectral.core.arrays import Ints
from spectral.core.errors import InputError
from spectral.kinds.lattice.rules import AXES, ENDS


class Place(NamedTuple):
    """The sites of one pattern, and the axis on which they follow each other, if any."""

    sites: tuple[int, ...]
    axis: str | None = None


@dataclass(frozen=True)
class Layout:
    """The site at (x, y) has the number x + shape[0] · y. A graph has `links` and no axes."""

    shape: tuple[int, ...]
    periodic: tuple[bool, ...]
    links: tuple[tuple[int, int], ...] | None = None

    @property
    def length(self) -> int:
        return math.prod(self.shape)

    @property
    def axes(self) -> Sequence[str]:
        return AXES[: len(self.shape)] if self.links is None else ()

    def places(
        self, owner: str, width: int, at: Any = None, along: str | None = None
    ) -> list[Place]:
        """Where a pattern on `width` sites acts, for the `at` and `along` of a `Jump`."""
        if along and along not in self.axes:
            raise InputError(f"{owner} lies along {along}, and the model has no such axis")
        if isinstance(at, str):
            return self._at_end(owner, width, at, along)
        if at is None:
            return self._everywhere(owner, width, along)
        starting: dict[int, list[Place]] = {}
        if not all(isinstance(each, tuple) for each in at):
            for place in self._everywhere(owner, width, along):
                starting.setdefault(place.sites[0], []).append(place)
        found = []
        for each in at:
            explicit = isinstance(each, tuple)
            if max(each) >= self.length if explicit else each not in starting:
                site = max(each) if explicit else each
                raise InputError(f"{owner} at site {site} does not fit {self.length} sites")
            found += [Place(each, self._axis_of(each))] if explicit else starting[each]
        return found

    def _everywhere(self, owner: str, width: int, along: str | None) -> list[Place]:
        if width == 1:
            return [Place((site,)) for site in range(self.length)]
        if self.links is not None:
            if width > 2:
                raise InputError(f"on a graph, {owner} needs at, with a list of its {width} sites")
            return list(map(Place, self.links))
        found = []
        for k, axis in enumerate(self.axes):
            if along in (None, axis):
                if self.periodic[k] and self.shape[k] < width:
                    raise InputError(f"{owner} has {width} sites, and a ring has {self.shape[k]}")
                runs = (self._run(site, k, width) for site in range(self.length))
                found += [Place(sites, axis) for sites in runs if sites]
        if not found and width > 2:
            raise InputError(f"{owner} has {width} sites, and fits nowhere")
        return found

    def _run(self, site: int, k: int, width: int) -> tuple[int, ...]:
        """So many sites along an axis, or none if they pass its end."""
        stride, size = math.prod(self.shape[:k]), self.shape[k]
        first = site // stride % size
        if first + width > size and not self.periodic[k]:
            return ()
        return tuple(site + ((first + j) % size - first) * stride for j in range(width))

    def _axis_of(self, sites: tuple[int, ...]) -> str | None:
        runs = (a for k, a in enumerate(self.axes) if self._run(sites[0], k, len(sites)) == sites)
        return next(runs, None) if sites[1:] else None

    def _at_end(self, owner: str, width: int, end: str, along: str | None) -> list[Place]:
        k, far = divmod(ENDS.index(end), 2)
        if k >= len(self.axes) or self.periodic[k]:
            what = "a graph" if not self.axes else "this plane" if self.shape[1:] else "a chain"
            what = "a ring" if self.periodic == (True,) else what
            raise InputError(f"{what} has no {end} end; give {owner} a site")
        stride, size = math.prod(self.shape[:k]), self.shape[k]
        places = self._everywhere(owner, width, along or AXES[k])
        found = [each for each in places if each.sites[-far] // stride % size == far * (size - 1)]
        if not found:
            raise InputError(f"{owner} at site 0 does not fit {self.length} sites")
        return found

    def maps(self) -> Iterator[Ints]:
        """The group of translations, reflections and turns, as the image of each site."""
        grid = np.arange(self.length).reshape(self.shape[::-1]).T
        if not self.axes:
            yield grid
            return
        square = len(set(zip(self.shape, self.periodic, strict=True))) == 1
        axes = tuple(range(grid.ndim))
        shifts = [
            range(size if ring else 1) for size, ring in zip(self.shape, self.periodic, strict=True)
        ]
        for turn in itertools.permutations(axes) if square else [axes]:
            for flips in itertools.product((1, -1), repeat=grid.ndim):
                mirrored = grid.transpose(turn)[tuple(slice(None, None, each) for each in flips)]
                for shift in itertools.product(*shifts):
                    yield np.roll(mirrored, shift, axes).T.ravel()

    def orders(self) -> Iterator[Ints]:
        """Ways to put the sites on a line so that neighbours stay close. A ring is folded flat."""
        yield np.arange(self.length)
        if self.links is not None:
            ends = np.array(self.links).reshape(-1, 2).T
            graph = sparse.csr_matrix((np.ones(ends.shape[1]), ends), (self.length,) * 2)
            yield reverse_cuthill_mckee(graph).astype(np.int64)
            return
        grid = np.arange(self.length).reshape(self.shape[::-1]).T
        for k in np.flatnonzero(self.periodic):
            line = np.arange(self.shape[k])
            grid = grid.take(np.column_stack([line, line[::-1]]).ravel()[: len(line)], k)
        yield grid.T.ravel()
        yield grid.ravel()
