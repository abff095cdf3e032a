"""Sites with a few levels each that evolve by local jumps: a chain, a plane or a graph."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from spectral.core import checks
from spectral.core.errors import InputError, TooLargeError
from spectral.core.frozen import FrozenDict
from spectral.kinds.lattice.layout import Layout
from spectral.kinds.lattice.rules import DIGITS, Jump, Move, spelled_out
from spectral.models.model import Model
from spectral.models.protocol import Rate
from spectral.models.schedule import Schedule
from spectral.operators.sites.charges import Charges

_LONGEST, _MOST_MOVES = 100_000, 2_000_000
"""Sites, and jumps at all their places. Limits by judgement: each of those is an object, so a slip
such as 10⁹ would fill the memory before any method could refuse it."""


class Sites(Model):
    """What a `Chain` and a `Lattice` share."""

    length: int
    jumps: Sequence[Jump]
    levels: int
    particles: int | Sequence[int] | None
    capped: bool
    _title: str

    @property
    def _layout(self) -> Layout:
        raise NotImplementedError

    def _check(self) -> None:
        if self.length > _LONGEST:
            raise TooLargeError(f"a {self._title} has at most {_LONGEST} sites, not {self.length}")
        if not isinstance(self.jumps, Sequence) or not all(isinstance(j, Jump) for j in self.jumps):
            raise InputError(f"a {self._title} needs a list of Jump objects")
        levels, capped = checks.whole("levels", self.levels, 2), checks.flag("capped", self.capped)
        if levels > len(DIGITS):
            raise InputError(f"a site has at most {len(DIGITS)} levels, not {levels}")
        vars(self).update(jumps=tuple(self.jumps), parameters=FrozenDict(self.parameters))
        vars(self).update(levels=levels, capped=capped)
        if not any(move.rate != 0 for move in self._placed):
            raise InputError(f"the {self._title} has no jump with a rate above zero")
        if self.particles is not None:
            self._check_particles(self.particles)

    def _check_particles(self, given: Any) -> None:
        species, top = isinstance(given, list | tuple) or np.ndim(given), self.levels - 1
        counts = [checks.whole("particles", each, 0) for each in (given if species else [given])]
        if species and len(counts) != top:
            raise InputError(
                f"particles has {len(counts)} numbers for {self.levels} levels; give one for each "
                "level from 1 on, or one number for the sum of all levels"
            )
        if species and self.capped:
            raise InputError("the levels of a capped model are occupations, and not species")
        vars(self)["particles"] = tuple(counts) if species and top > 1 else counts[0]
        if sum(counts) > self.length * (1 if species else top):
            raise InputError(f"{sum(counts)} particles do not fit {self.length} sites")
        carried = charges_of(self).carried
        for jump in (each for each in self._rules if np.any(np.array(each.rate) != 0)):
            before, after = (carried[list(map(int, p))].sum(0) for p in (jump.before, jump.after))
            for k in np.flatnonzero(before != after):
                what = f"sites at level {k + 1}" if len(counts) > 1 else "particles"
                where = f", from {jump.before} to {jump.after}" * (jump not in self.jumps)
                raise InputError(
                    f"the jump {jump.name} changes the number of {what}{where}; leave particles out"
                )

    @cached_property
    def states(self) -> int:
        """The number of configurations."""
        return charges_of(self).states(self.length)

    @cached_property
    def _rules(self) -> tuple[Jump, ...]:
        return tuple(each for jump in self.jumps for each in spelled_out(jump, self.levels))

    @cached_property
    def _placed(self) -> tuple[Move, ...]:
        moves: dict[tuple[object, ...], Move] = {}
        layout, known, where = self._layout, dict[Any, Any](), []
        for jump in self._rules:
            if (key := (len(jump.before), jump.at, jump.along)) not in known:
                known[key] = layout.places(f"the jump {jump.name}", *key)
            where.append(known[key])
        if (count := sum(map(len, where))) > _MOST_MOVES:
            raise TooLargeError(
                f"the rules make {count} jumps at all their places, and the most is {_MOST_MOVES}; "
                "use fewer sites, levels or wildcards"
            )
        for jump, places in zip(self._rules, where, strict=True):
            rates: Any = jump.rate if isinstance(jump.rate, tuple) else [jump.rate] * len(places)
            if len(rates) != len(places):
                raise InputError(
                    f"the jump {jump.name} has {len(rates)} rates for {len(places)} places"
                )
            change = (
                jump.before,
                jump.after,
                jump.channel,
                jump.at if isinstance(jump.at, str) else None,
            )
            for place, rate in zip(places, rates, strict=True):
                move = Move(jump.name, place.sites[0], *change, rate, *place)
                if moves.setdefault(_key(move, move.before, move.after), move) is not move:
                    raise InputError(
                        f"the jump {move.before}->{move.after} is given twice at site {move.site}; "
                        "add the rates, or give each its own channel"
                    )
        return tuple(moves.values())

    @cached_property
    def _schedule(self) -> Schedule:
        return Schedule(move.rate for move in self._placed)


@dataclass(frozen=True, eq=False)
class Chain(Sites):
    """A chain of sites that evolves by local jumps. By default each is empty (0) or full (1).

    In a vector over configurations, site i is digit i of the index, counted from the least in the
    base `levels`. Site 0 is the left end.

    Args:
        length: The number of sites, L.
        jumps: The rules, as a list of `Jump` objects.
        ring: Whether the last site neighbours the first.
        particles: What every jump must conserve: the sum of the levels of all sites, or a list with
            the number of sites at each level from 1 on. Only the configurations with those numbers
            then count, in the order of their indices.
        levels: How many states a site has, up to 10.
        capped: Whether the highest level only cuts off an unbounded occupation. The errors of g,
            the cumulants and the gap then include the effect of that cap.
        name: What results call the model.
        parameters: Values that results record with it. They have no other effect.

    Raises:
        InputError: A jump does not fit the chain or its levels, is given twice, or changes a fixed
            number of particles. Or no rate is above zero, a ring has one site or a reservoir, a
            number is out of range, or there are more than 100,000 sites (`TooLargeError`).

    >>> tasep = Chain(3, [Jump("10", "01", 1), Jump("0", "1", 1, at="left"),
    ...                   Jump("1", "0", 1, at="right")])
    >>> tasep.states, tasep.period
    (8, None)
    >>> Chain(6, [Jump("120", "210", 1)], levels=3, ring=True, particles=[2, 2]).states
    90
    """

    length: int
    jumps: Sequence[Jump] = field(repr=False)
    _: KW_ONLY
    ring: bool = False
    particles: int | Sequence[int] | None = None
    levels: int = 2
    capped: bool = False
    name: str = "chain"
    parameters: Mapping[str, Any] = field(default_factory=FrozenDict)
    _title = "chain"

    def __post_init__(self) -> None:
        vars(self)["length"] = checks.whole("the length L", self.length, 1)
        if checks.flag("ring", self.ring) and self.length < 2:
            raise InputError("a ring needs at least 2 sites")
        self._check()

    @property
    def _layout(self) -> Layout:
        return Layout((self.length,), (bool(self.ring),))


@dataclass(frozen=True, eq=False)
class Lattice(Sites):
    """Sites on a square lattice, or on any graph, that evolve by local jumps.

    The site at (x, y) has the number x + shape[0] · y, and is that digit of an index.

    Args:
        shape: The number of sites along x and along y. With `links`, just the number of sites.
        jumps: The rules, as a list of `Jump` objects. A pattern lies along each axis, from left to
            right and from bottom to top. On a graph it lies on each link, as that is ordered.
        periodic: Whether the lattice closes on itself: one flag, or one for x and one for y.
        links: The pairs of sites that are neighbours on a graph.
        particles: What every jump must conserve, as for a `Chain`.
        levels: How many states a site has, up to 10.
        capped: Whether the highest level only cuts off an unbounded occupation.
        name: What results call the model.
        parameters: Values that results record with it. They have no other effect.

    Raises:
        InputError: As for a `Chain`, or the shape or a link is invalid.

    >>> hops = [Jump("10", "01", 1), Jump("01", "10", 1)]
    >>> Lattice((4, 4), hops, periodic=True, particles=8).states
    12870
    >>> Lattice(4, hops, links=[(0, 1), (0, 2), (0, 3)], particles=2).states
    6
    """

    shape: int | Sequence[int]
    jumps: Sequence[Jump] = field(repr=False)
    _: KW_ONLY
    periodic: bool | Sequence[bool] = False
    links: Sequence[Sequence[int]] | None = field(default=None, repr=False)
    particles: int | Sequence[int] | None = None
    levels: int = 2
    capped: bool = False
    name: str = "lattice"
    parameters: Mapping[str, Any] = field(default_factory=FrozenDict)
    _title = "lattice"

    def __post_init__(self) -> None:
        sizes, flags = (np.array(each, object, ndmin=1) for each in (self.shape, self.periodic))
        if sizes.shape != (2 if self.links is None else 1,):
            raise InputError(
                "shape is two numbers for a square lattice, or with links the number of sites, "
                f"not {self.shape!r}"
            )
        shape = tuple(checks.whole("shape", each, 1) for each in sizes)
        if flags.shape not in ((1,), sizes.shape):
            raise InputError("periodic is one flag, or one for each axis")
        periodic = tuple(checks.flag("periodic", each) for each in np.resize(flags, len(shape)))
        if any(periodic) and self.links is not None:
            raise InputError("a graph has no axes; leave periodic out, and close it by a link")
        if any(ring and size < 2 for size, ring in zip(shape, periodic, strict=True)):
            raise InputError("a periodic axis needs at least 2 sites")
        vars(self).update(shape=shape, periodic=periodic, length=math.prod(shape))
        if self.links is not None:
            vars(self)["links"] = _links(self.links, self.length)
        self._check()

    @property
    def _layout(self) -> Layout:
        return Layout(self.shape, self.periodic, self.links)  # type: ignore[arg-type]


def _links(given: Any, length: int) -> tuple[tuple[int, ...], ...]:
    found: dict[frozenset[int], tuple[int, ...]] = {}
    for link in given if np.iterable(given) else [given]:
        sites = [
            checks.whole("a site", each, 0) for each in (link if np.iterable(link) else [link])
        ]
        if not len(set(sites)) == len(sites) == 2 or max(sites) >= length:
            raise InputError(f"a link is two different sites from 0 to {length - 1}, not {link!r}")
        if frozenset(sites) in found:
            raise InputError(
                f"the link {sites} is given twice; give it once, with a jump for each direction"
            )
        found[frozenset(sites)] = tuple(sites)
    return tuple(found.values())


def moves_of(model: Sites) -> tuple[Move, ...]:
    """Every jump at every place where it acts."""
    return model._placed


def rules_of(model: Sites) -> tuple[Jump, ...]:
    """The jumps with their wildcards spelled out."""
    return model._rules


def layout_of(model: Sites) -> Layout:
    return model._layout


def charges_of(model: Sites) -> Charges:
    return Charges(model.levels, model.particles)  # type: ignore[arg-type]


def has_bonds(model: Sites) -> bool:
    """Whether it is a chain of two-state sites whose jumps take one site or two neighbours."""
    layout = model._layout
    if model.levels > 2 or len(layout.axes) != 1:
        return False
    if any(len(jump.before) > 2 for jump in model._rules):
        return False
    return all(move.axis or not move.sites[1:] for move in model._placed)


def is_plain(model: Sites) -> bool:
    """Whether it also has open ends and all 2^L configurations, as the vector kernel needs."""
    return model.particles is None and not any(model._layout.periodic) and has_bonds(model)


def reverse_rates(model: Sites) -> list[Rate]:
    """The rate of the reverse of each move, and 0 where there is none."""
    rates = {_key(move, move.before, move.after): move.rate for move in model._placed}
    return [rates.get(_key(move, move.after, move.before), 0.0) for move in model._placed]


def _key(move: Move, before: str, after: str) -> tuple[object, ...]:
    return (move.sites, move.channel, move.reservoir, before, after)
