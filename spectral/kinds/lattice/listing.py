"""A lattice model written out as a network, for small models and the Doob transform."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from spectral.core.errors import TooLargeError
from spectral.kinds.lattice.model import Move, Sites, charges_of, moves_of
from spectral.kinds.lattice.observables import dwelling, move_counts
from spectral.kinds.lattice.sector.basis import Basis
from spectral.kinds.lattice.sector.columns import columns_of
from spectral.kinds.lattice.sector.ranking import Ranking
from spectral.kinds.lattice.sector.symmetry import Group
from spectral.kinds.network.edges import MOST, Edges
from spectral.kinds.network.model import Network, network_of
from spectral.models.initial import Initial
from spectral.models.observable import Observable, weight_of
from spectral.operators.sites.places import Places
from spectral.runtime import memory
from spectral.runtime.team import ALONE, Team

_BYTES_AN_EDGE = 160
"""A rough allowance for an edge in the list, the tilt and H. It decides only what is refused."""
_REMEDY = "use a smaller model"
_LARGEST_POTENTIAL = 50
"""A chemical potential of this size leaves the sites of any model all but empty, or full."""


def mean_jumps(model: Sites) -> float:
    """About how many jumps lead out of a configuration, as if its sites were independent."""
    levels, total = np.arange(model.levels), model.particles
    if isinstance(total, tuple):
        odds = np.array([model.length - sum(total), *total]) / model.length
    elif total is None or total in (0, model.length * levels[-1]):
        odds = np.ones(model.levels) / model.levels
    else:
        ends = (-_LARGEST_POTENTIAL, _LARGEST_POTENTIAL)
        potential = brentq(lambda u: softmax(u * levels) @ levels * model.length - total, *ends)
        odds = softmax(potential * levels)
    counts = Counter(move.before for move in moves_of(model) if move.rate != 0)
    return float(sum(n * math.prod(odds[int(k)] for k in before) for before, n in counts.items()))


def size_of(model: Sites) -> str:
    return f"the {Decimal(model.states):.3g} configurations of {model.length} sites"


def footprint(model: Sites) -> int:
    """About the bytes that solving the model as a network takes."""
    return model.states * int(_BYTES_AN_EDGE * (2 + mean_jumps(model)) + 12 * model.length)


def can_list(model: Sites, team: Team) -> bool:
    return model.states <= MOST and team.fits(footprint(model))


class Enumeration:
    """`sites` has a row of levels for each state, in the order of the states' indices."""

    def __init__(self, chain: Sites) -> None:
        memory.require(footprint(chain), f"listing {size_of(chain)}", _REMEDY)
        if chain.states > MOST:
            raise TooLargeError(f"{size_of(chain)} are too many to list; {_REMEDY}")
        self._chain, moves, charges = chain, moves_of(chain), charges_of(chain)
        self.sites = Ranking(charges, chain.length).sites(np.arange(chain.states))
        rows = [(m.sites, m.before, m.after, k, 1.0) for k, m in enumerate(moves) if m.rate != 0]
        basis = Basis(charges, Group.trivial(chain.length, chain.levels), ALONE)
        jumps = columns_of(Places.of(chain.length, chain.levels, len(moves), rows), basis)
        order = np.argsort(jumps.column, kind="stable")
        self._move, channels = jumps.column[order], dict[str, int]()
        channel = [channels.setdefault(_channel(move), len(channels)) for move in moves]
        each = Edges.of(chain.states, [], [], [m.rate for m in moves], channel, list(channels))
        edges = replace(
            each,
            source=jumps.target[order],  # The rows of Hᵀ are where the jumps begin.
            target=jumps.source[order],
            **{name: getattr(each, name)[self._move] for name in ("factor", "shape", "channel")},
        )
        self.network: Network = network_of(
            edges, _Patterns(self.sites), {}, chain.name, chain.parameters
        )

    def observable(self, observable: Observable) -> Observable:
        """The same observable on the network."""
        counts, gains = move_counts(self._chain, observable), np.zeros(len(self.sites))
        for (sites, pattern), weight in dwelling(self._chain, observable).items():
            gains += weight * (self.sites[:, sites] == list(map(int, pattern))).all(axis=1)
        return Observable(
            observable.name,
            jump=counts[self._move] if len(self._move) else None,
            entropy=weight_of(observable, "entropy"),
            occupation=gains.tolist() if gains.any() else 0.0,
        )

    def initial(self, initial: Initial) -> Initial:
        if initial.shares is None:
            return initial
        weights = np.ones(len(self.sites))
        for column, shares in zip(self.sites.T, initial.shares, strict=True):
            weights *= shares[column] / shares.max()
        return Initial(initial.label, probabilities=weights / weights.sum())


def _channel(move: Move) -> str:
    run = move.axis == "x" or not move.sites[1:]
    place = f"{move.site}+{len(move.sites)}" if run else ",".join(map(str, move.sites))
    return f"{move.channel} {move.reservoir or ''} {place}".strip()


class _Patterns(Sequence[str]):
    """Labels such as "0110", made only when asked for."""

    def __init__(self, sites: Any) -> None:
        self._sites = sites

    def __len__(self) -> int:
        return len(self._sites)

    def __getitem__(self, state: Any) -> Any:
        return (self._sites[state] + ord("0")).tobytes().decode()
