"""A sparse H of which each MPI rank holds only its own rows and its own columns."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spectral.core.arrays import Floats
from spectral.models.initial import Initial
from spectral.operators.listed.graph import Graph
from spectral.operators.listed.product import DistributedGraphOperator
from spectral.operators.operator import Operator
from spectral.operators.structure import Bounds, Structure
from spectral.runtime.team import MpiTeam

_ROUND = 1 << 16
"""The columns whose terms are sent to their rows at once. It only bounds the buffers."""


@dataclass(frozen=True, eq=False)
class SpreadGraph(Structure):
    """`own` has this rank's rows of H, and `other` its rows of Hᵀ. It is never gauged."""

    own: Graph
    other: Graph
    team: MpiTeam

    @classmethod
    def of_columns(cls, columns: Graph, team: MpiTeam) -> SpreadGraph:
        """Each term goes to the rank that holds its row."""
        mine, parts = team.share(columns.states), []
        stops = team.gather(mine.stop)
        for first in range(0, int(team.largest(len(mine))), _ROUND):
            some = columns.rows(range(min(first, len(mine)), min(first + _ROUND, len(mine))))
            terms = (
                some.source,
                some.target + np.int32(mine.start + first),
                some.column,
                some.weight,
            )
            owners = np.searchsorted(stops, some.source, "right")
            sent = [[each[owners == rank] for each in terms] for rank in range(team.size)]
            parts += team.exchange(sent)
        row, *rest = (np.concatenate([each.pop(0) for each in parts]) for _ in range(4))
        row -= mine.start
        own = replace(Graph.of(len(mine), columns.columns, row, *rest), states=columns.states)
        return cls(own, columns, team)

    @property
    def states(self) -> int:  # type: ignore[override]
        return self.own.states

    @property
    def columns(self) -> int:  # type: ignore[override]
        return self.own.columns

    @cached_property
    def terms(self) -> int:
        return int(self.team.total(self.own.terms))

    def rows(self, rows: range) -> Graph:
        """They must be this rank's."""
        return self.own

    def operator(self) -> Operator:
        return DistributedGraphOperator(self, self.team)  # type: ignore[arg-type]

    def spread(self, team: MpiTeam, kept: dict[str, Any]) -> Operator:
        return self.operator()

    def transposed(self) -> SpreadGraph:
        return SpreadGraph(self.other, self.own, self.team)

    def absolute(self) -> SpreadGraph:
        return SpreadGraph(self.own.absolute(), self.other.absolute(), self.team)

    def gauged(self, potential: Floats) -> SpreadGraph:
        return self

    def balancing(self, coefficients: Floats, bounded: bool) -> Floats:
        return np.broadcast_to(0.0, self.states)

    def steepest(self, potential: Floats) -> float:
        return 0.0

    def bounds(self, coefficients: Floats) -> Bounds:
        team, found = self.team, []
        mine, column = team.share(self.states), self.other.target
        on_diagonal = np.flatnonzero(self.other.source == column + mine.start)
        for row in coefficients:
            values = self.other.values(row)
            sums = np.bincount(column, values, len(mine))
            diagonal = np.bincount(column[on_diagonal], values[on_diagonal], len(mine))
            sides = (-diagonal, sums, sums - 2 * diagonal)
            decay, growth, depth = (
                team.largest(each.max() if len(mine) else -np.inf) for each in sides
            )
            found.append((decay, growth, -depth, team.total(sums.sum()) / self.states))
        return Bounds(*np.array(found).T)

    def skew(self, coefficients: Floats) -> float:
        """As for a `Graph`."""
        space = self.operator()
        vector = np.random.default_rng(self.team.rank).standard_normal(space.size)
        odd = space.apply(coefficients, vector) - space.transposed.apply(coefficients, vector)
        return math.sqrt(space.dot(odd, odd) / space.dot(vector, vector))

    @property
    def factorising_cost(self) -> float:
        return math.inf

    @cached_property
    def longest_sum(self) -> int:
        lengths = (np.diff(each.pointers).max(initial=0) for each in (self.own, self.other))
        return int(self.team.largest(max(lengths)))

    def log_staying(self, integrals: Floats, initial: Initial, gained: Floats | float) -> float:
        raise NotImplementedError("only the methods that hold all of H ask for this")

    def matrix(self, coefficients: Floats, rows: range | None = None) -> sparse.csr_matrix:
        raise NotImplementedError("only the methods that hold all of H ask for this")
