"""The tilt of a lattice model on its own states or on their orbits, with H as a sparse matrix."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from spectral.core.errors import TooLargeError
from spectral.kinds.lattice.listing import mean_jumps, size_of
from spectral.kinds.lattice.model import charges_of, layout_of
from spectral.kinds.lattice.sector.basis import Basis
from spectral.kinds.lattice.sector.columns import columns_of
from spectral.kinds.lattice.sector.symmetry import Group, symmetries
from spectral.kinds.lattice.tilt import ChainTilt, RuleTilt
from spectral.kinds.network.edges import MOST
from spectral.models.initial import Initial
from spectral.models.protocol import Protocol
from spectral.operators.listed.graph import Graph
from spectral.operators.listed.spread import SpreadGraph
from spectral.operators.sites.places import Places
from spectral.runtime.team import MpiTeam, Team

_BYTES_A_TERM, _BYTES_A_STATE = 64, 200
"""A term is held in H and in its transpose, with its value, and is copied on the way. A state has
its key, its pointers and the solver's vectors. They decide only what is refused."""


def group_of(tilt: ChainTilt, symmetric: bool) -> Group:
    chain = tilt.chain
    if not symmetric:
        return Group.trivial(chain.length, chain.levels)
    return symmetries(tilt.places, charges_of(chain), layout_of(chain).maps())


def footprint(tilt: ChainTilt, group: Group, ranks: int = 1) -> int:
    """About the bytes that each rank needs for a solve."""
    each = _BYTES_A_STATE + _BYTES_A_TERM * (mean_jumps(tilt.chain) + 1 + bool(tilt.dwelling))
    return int(tilt.states * int(each) // (group.size * ranks))


def fits(tilt: ChainTilt, group: Group, team: Team, ranks: int = 1) -> bool:
    return tilt.states // group.size < MOST and team.fits(footprint(tilt, group, ranks))


class SectorTilt(RuleTilt[Graph]):
    """Each rank of the `team` holds only its own part of the states and of H."""

    extended = True

    def __init__(self, tilt: ChainTilt, group: Group, team: Team) -> None:
        chain, fewer = tilt.chain, f", or {group.size} times fewer by symmetry" * (group.size > 1)
        job, remedy = f"solving for {size_of(chain)}{fewer},", "use a smaller model"
        team.require(footprint(tilt, group, team.size), job.removesuffix("," * (not fewer)), remedy)
        if tilt.states // group.size >= MOST:
            raise TooLargeError(f"{size_of(chain)} are too many to number; {remedy}")
        super().__init__(chain, tilt.observable)
        self.basis = Basis(charges_of(chain), group, team)
        self.states, self.extent = self.basis.states, f"{self.basis.states} states"

    @cached_property
    def structure(self) -> Graph:
        team, columns = self.basis.team, columns_of(self._merged(), self.basis)
        if isinstance(team, MpiTeam) and team.size > 1:
            return SpreadGraph.of_columns(columns, team)  # type: ignore[return-value]
        return Graph.of_columns(columns)

    def _merged(self) -> Places:
        """Escape rates that keep in proportion share a column, so that a state has few of them."""
        places, first = self.places, dict[object, int]()
        kinds = [rate if isinstance(rate, Protocol) else None for rate in self.rates]
        leaders = np.array([first.setdefault(kind, k) for k, kind in enumerate(kinds)])
        sizes = np.array(
            [1.0 if kind else rate for kind, rate in zip(kinds, self.rates, strict=True)]
        )
        column, factor = np.arange(places.columns), np.ones(places.columns)
        column[self.plain], factor[self.plain] = self.families + leaders, sizes / sizes[leaders]
        return replace(
            places, column=column[places.column], weight=places.weight * factor[places.column]
        )

    def start(self, initial: Initial) -> Initial:
        """A start of independent sites as a vector, in which only this rank's part is filled."""
        if initial.shares is None:
            return initial
        mine, probabilities = self.basis.mine, np.zeros(self.states)
        probabilities[mine.start : mine.stop] = self.basis.masses(initial.shares)
        return Initial(initial.label, probabilities=probabilities)
