"""The tilt of a lattice model, where each family is a shape of its own.

Moves with the same rate and the same increment share their coefficients, so a uniform model has a
handful however large it is. A move puts its tilted rate off the diagonal of its place's matrix, and
minus its plain rate on the diagonal.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spectral.core.arrays import Floats
from spectral.core.errors import TooLargeError
from spectral.kinds.lattice.model import (
    Sites,
    charges_of,
    has_bonds,
    is_plain,
    layout_of,
    moves_of,
    reverse_rates,
)
from spectral.kinds.lattice.observables import dwelling, move_counts
from spectral.kinds.lattice.rules import WIDEST, Move
from spectral.kinds.lattice.sector.ranking import Ranking
from spectral.models.observable import Observable, weight_of
from spectral.models.protocol import Rate
from spectral.operators.local.bonds import Bonds
from spectral.operators.sites.line import Line, LocalTilt, narrowest
from spectral.operators.sites.places import Places
from spectral.operators.tilt import S, Tilt

_MOST_WHOLE = 1 << 26
"""A vector over more configurations than this would take gigabytes to decompose."""


def fits_a_line(model: Sites) -> bool:
    """Whether its jumps are short enough on some line for tensor networks."""
    if has_bonds(model):
        return True
    places = {move.sites for move in moves_of(model) if move.rate != 0}
    sites = np.array([each + (-1,) * (WIDEST - len(each)) for each in places])
    return Line.is_short(model.levels, narrowest(sites, layout_of(model).orders())[1])


class RuleTilt(Tilt[S]):
    """`family` has an entry for each of `moves`."""

    def __init__(self, chain: Sites, observable: Observable) -> None:
        self.chain, self.states, self.extent = chain, chain.states, f"{chain.length} sites"
        self.sites = chain.length * max(len(layout_of(chain).axes), 1)
        self.moves: list[Move] = []
        entropy, members = weight_of(observable, "entropy"), []
        families: dict[tuple[Rate, Rate, float], int] = {}
        every = zip(
            moves_of(chain), reverse_rates(chain), move_counts(chain, observable), strict=True
        )
        for move, reverse, count in every:
            if move.rate == 0:
                continue
            key = (move.rate, reverse if entropy else 1.0, float(count))
            self.moves.append(move)
            members.append(families.setdefault(key, len(families)))
        self.family, self.dwelling = np.array(members), dwelling(chain, observable)
        self.rates = [key[0] for key in families]
        shapes, counts = [key[:2] for key in families], np.array([key[2] for key in families])
        super().__init__(chain, observable, entropy, shapes, np.arange(len(shapes)), counts)
        largest: dict[tuple[int, ...], float] = {}
        for (sites, _), weight in self.dwelling.items():
            largest[sites] = max(largest.get(sites, 0.0), abs(weight))
        self.largest_gain = float(np.sum([0.0, *largest.values()]))
        held = max(largest.values(), default=0.0) * self.typical_time
        self.scale = max(self.largest_increment, held) or 1.0

    def describe(self, shape: int) -> tuple[str, str]:
        move = self.moves[(self.family == shape).argmax()]
        return move.name, f"{move.before} to {move.after} at site {move.site}"

    @cached_property
    def places(self) -> Places:
        """H, place by place."""
        count, rows = self.families, []
        for move, family in zip(self.moves, self.family.tolist(), strict=True):
            rows.append((move.sites, move.before, move.after, family, 1.0))
            rows.append((move.sites, move.before, move.before, count + family, -1.0))
        rows += [(sites, held, held, 2 * count, w) for (sites, held), w in self.dwelling.items()]
        return Places.of(self.chain.length, self.chain.levels, 2 * count + 1, rows)


class ChainTilt(RuleTilt[Bonds], LocalTilt):
    """It has a `structure` only if it is `on_bonds`. That is all of H if it `spans_states`."""

    def __init__(self, chain: Sites, observable: Observable) -> None:
        super().__init__(chain, observable)
        self.on_bonds = has_bonds(chain) and all(len(held) <= 2 for _, held in self.dwelling)
        self.spans_states = self.on_bonds and is_plain(chain)

    @cached_property
    def structure(self) -> Bonds:
        """A site belongs to the bond on its right, or at the end to that on its left."""
        assert self.on_bonds
        length, (ring,), places = self.chain.length, layout_of(self.chain).periodic, self.places
        first = np.arange(max(length - 1 + ring, 1))
        pairs = np.column_stack([first, (first + 1) % length if ring else first + 1])
        bonds = places.within(pairs, np.minimum(places.sites[:, 0], first[-1]))
        return Bonds(length, places.columns, *bonds.entries, ring)

    @cached_property
    def line(self) -> Line | None:
        order, reach = narrowest(self.places.sites, layout_of(self.chain).orders())
        if not Line.is_short(self.chain.levels, reach):
            return None
        rates = self.coefficients(0.0, np.zeros(1))[0] if self.schedule.constant else None
        return Line(self.places, order, reach, charges_of(self.chain), rates)

    def whole(self, probabilities: Floats) -> Floats:
        chain = self.chain
        if chain.particles is None:
            return probabilities
        if chain.levels**chain.length > _MOST_WHOLE:
            raise TooLargeError(
                "a matrix-product state cannot start from a list of so many probabilities; "
                "start from a configuration"
            )
        sites = Ranking(charges_of(chain), chain.length).sites(np.arange(self.states))
        vector = np.zeros(chain.levels**chain.length)
        vector[sites @ chain.levels ** np.arange(chain.length)] = probabilities
        return vector
