"""H of a network as a list of terms, sorted by the state that they lead to.

This is the compressed-row form, except that an entry is a weight times one of a few coefficients.
So the list is built once, and serves every λ and every time. The bounds on the spectrum are those
of Gershgorin's discs, taken by columns.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp

from spectral.core.arrays import Bools, Floats, Index, Ints
from spectral.models.initial import Initial
from spectral.numerics.balancing import balanced, limited
from spectral.operators.operator import Operator
from spectral.operators.structure import SLOW_TO_FACTORISE, Bounds, Structure
from spectral.runtime.compiling import jit
from spectral.runtime.simd import prefetch8
from spectral.runtime.team import MpiTeam

_AHEAD = 48
"""How many terms ahead a scattered entry is prefetched. Speed only."""
_WORTH_BALANCING = SLOW_TO_FACTORISE / 100
"""Balancing takes a factorisation for each of its Newton steps, so each must be cheap."""
_TREE_LIKE = 5
"""With fewer terms a state than this, a graph may be nearly a tree, and its cycles are counted."""


@dataclass(frozen=True, eq=False)
class Graph(Structure):
    """Term k adds weight[k] · coefficients[column[k]] to H[i, source[k]], for its row i.

    Row i has the terms from pointers[i] up to pointers[i + 1].
    """

    states: int
    columns: int
    pointers: Ints
    source: Index
    column: Index
    weight: Floats

    @classmethod
    def of(
        cls, states: int, columns: int, target: Any, source: Any, column: Any, weight: Floats
    ) -> Self:
        indices = (np.asarray(index, np.int32) for index in (target, source, column))
        return cls(states, columns, *_by_row(states, *indices, weight))

    @classmethod
    def of_columns(cls, columns: Graph) -> Self:
        """H from Hᵀ, which it keeps."""
        parts = (columns.source, columns.target, columns.column, columns.weight)
        graph = cls.of(columns.states, columns.columns, *parts)
        vars(graph)["_transposed"] = columns
        return graph

    @property
    def terms(self) -> int:
        return len(self.source)

    @property
    def target(self) -> Index:
        return np.repeat(np.arange(len(self.pointers) - 1, dtype=np.int32), np.diff(self.pointers))

    def operator(self) -> Operator:
        from spectral.operators.listed.product import GraphOperator

        return GraphOperator(self)

    def spread(self, team: MpiTeam, kept: dict[str, Any]) -> Operator:
        from spectral.operators.listed.product import DistributedGraphOperator

        return DistributedGraphOperator(self, team)

    def log_staying(self, integrals: Floats, initial: Initial, gained: Floats | float) -> float:
        return float(logsumexp(self.sums(integrals)[0] + gained, b=initial.probabilities))

    @cached_property
    def _transposed(self) -> Self:
        return self.of(
            self.states, self.columns, self.source, self.target, self.column, self.weight
        )

    def transposed(self) -> Self:
        return self._transposed

    def gauged(self, potential: Floats) -> Self:
        if not potential.any():
            return self
        graph = replace(self, weight=self.weight * np.exp(self._rises(potential)))
        vars(graph)["factorising_cost"] = self.factorising_cost
        return graph

    @cached_property
    def longest_sum(self) -> int:
        return int(max(np.diff(each.pointers).max() for each in (self, self.transposed())))

    def steepest(self, potential: Floats) -> float:
        return float(np.abs(self._rises(potential)).max()) if potential.any() else 0.0

    def _rises(self, potential: Floats) -> Floats:
        return potential[self.target] - potential[self.source]

    def values(self, coefficients: Floats) -> Floats:
        return _multiplied(self.weight, self.column, coefficients)

    def balancing(self, coefficients: Floats, bounded: bool) -> Floats:
        """Only where the graph is narrow. Elsewhere paths are short, and little is gained."""
        if self.factorising_cost > _WORTH_BALANCING:
            return np.zeros(self.states)
        values, target = self.values(coefficients), self.target
        jumps = np.flatnonzero((target != self.source) & (values > 0))
        ends = np.column_stack([target[jumps], self.source[jumps]]).ravel()
        layout = (np.tile([1.0, -1.0], len(jumps)), ends, 2 * np.arange(len(jumps) + 1))
        changes = sparse.csr_matrix(layout, (len(jumps), self.states))
        potential = balanced(changes, values[jumps], restoring=bounded)
        potential -= (potential.max() + potential.min()) / 2
        return limited(potential, np.ptp(potential)) if bounded else potential

    def sums(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The diagonal of H, and the sum of each column."""
        return _sums(self.pointers, self.source, self.column, self.weight, coefficients)

    def bounds(self, coefficients: Floats) -> Bounds:
        found = []
        for row in coefficients:
            diagonal, sums = self.sums(row)
            found.append((-diagonal.min(), sums.max(), (2 * diagonal - sums).min(), sums.mean()))
        return Bounds(*np.array(found).T)

    def skew(self, coefficients: Floats) -> float:
        """Twice what the antisymmetric part does to a fixed random vector."""
        matrix = self._sparse(self.values(coefficients))
        vector = np.random.default_rng(0).standard_normal(self.states)
        return float(np.linalg.norm(matrix @ vector - matrix.T @ vector) / np.linalg.norm(vector))

    def matrix(self, coefficients: Floats, rows: range | None = None) -> sparse.csr_matrix:
        part = self if rows is None else self.rows(rows)
        matrix = part._sparse(part.values(coefficients))
        matrix.sum_duplicates()
        return matrix

    def rows(self, rows: range) -> Self:
        """The terms in a range of rows, which are numbered from 0. Sources keep their numbers."""
        pointers = self.pointers[rows.start : rows.stop + 1]
        terms = slice(pointers[0], pointers[-1])
        parts = (pointers - pointers[0], self.source[terms], self.column[terms], self.weight[terms])
        return type(self)(self.states, self.columns, *parts)

    def _sparse(self, values: Floats) -> sparse.csr_matrix:
        """With a value for each term. SciPy sorts the indices in place, so it gets copies."""
        layout = (values, self.source.copy(), self.pointers.copy())
        return sparse.csr_matrix(layout, (len(self.pointers) - 1, self.states))

    def entries(self) -> sparse.csr_matrix:
        places = (self.target.astype(np.int64) * self.states + self.source, self.column)
        return sparse.csr_matrix((self.weight, places), (self.states**2, self.columns))

    @cached_property
    def factorising_cost(self) -> float:
        """The cost of a band as wide as the graph, or of a tree with a dense core of its cycles."""
        other = self.transposed()
        cost = _band_cost(
            self.pointers, self.source, other.pointers, other.source, SLOW_TO_FACTORISE
        )
        if cost > SLOW_TO_FACTORISE and len(self.source) < _TREE_LIKE * self.states:
            links = self._pattern() + other._pattern()
            cycles = (links.nnz - np.count_nonzero(links.diagonal())) // 2 - self.states + 1
            cost = 10.0 * self.states + (2.0 * max(cycles, 0)) ** 3
        return cost if cost <= SLOW_TO_FACTORISE else math.inf

    def _pattern(self) -> sparse.csr_matrix:
        return self._sparse(np.ones(len(self.source)))

    @cached_property
    def classes(self) -> Index:
        """For each state, its class: the states that it can reach and be reached from."""
        if all(_quickly_reached(each.pointers, each.source) for each in (self, self.transposed())):
            return np.zeros(self.states, np.int32)
        pattern = self._pattern()
        pattern.sum_duplicates()
        return connected_components(pattern, connection="strong")[1]

    def closed_classes(self) -> Bools:
        """For each class, whether nothing leaves it."""
        origin = self.classes[self.source]
        leaving = origin[origin != self.classes[self.target]]
        return np.bincount(leaving, minlength=self.classes.max() + 1) == 0

    def within_classes(self) -> tuple[Self, Ints]:
        """The graph without the jumps between classes, with its states sorted by class."""
        order, target = np.argsort(self.classes, kind="stable"), self.target
        place, kept = np.argsort(order), self.classes[self.source] == self.classes[target]
        ends = (place[target[kept]], place[self.source[kept]])
        graph = self.of(self.states, self.columns, *ends, self.column[kept], self.weight[kept])
        return graph, order

    def block(self, first: int, stop: int) -> Self:
        """A range of states that no jump enters."""
        part = self.rows(range(first, stop))
        return replace(part, states=stop - first, source=(part.source - first).astype(np.int32))


@jit()
def _multiplied(weight: Floats, column: Index, coefficients: Floats) -> Floats:
    values = np.empty(len(weight))
    for k in range(len(weight)):
        values[k] = weight[k] * coefficients[column[k]]
    return values


@jit()
def _by_row(
    states: int, target: Index, source: Index, column: Index, weight: Floats
) -> tuple[Ints, Index, Index, Floats]:
    """A counting sort."""
    pointers = np.zeros(states + 2, np.int64)
    for row in target:
        pointers[row + 2] += 1
    pointers = np.cumsum(pointers)
    sources, columns, weights = np.empty_like(source), np.empty_like(column), np.empty_like(weight)
    for k in range(len(target)):
        prefetch8(weights, pointers[target[min(k + _AHEAD, len(target) - 1)] + 1])
        place = pointers[target[k] + 1]
        pointers[target[k] + 1] += 1
        sources[place], columns[place], weights[place] = source[k], column[k], weight[k]
    return pointers[:-1], sources, columns, weights


@jit()
def _sums(
    pointers: Ints, source: Index, column: Index, weight: Floats, coefficients: Floats
) -> tuple[Floats, Floats]:
    diagonal, sums = np.zeros(len(pointers) - 1), np.zeros(len(pointers) - 1)
    for row in range(len(diagonal)):
        for k in range(pointers[row], pointers[row + 1]):
            prefetch8(sums, np.int64(source[min(k + _AHEAD, len(source) - 1)]))
            value = weight[k] * coefficients[column[k]]
            sums[source[k]] += value
            diagonal[row] += value * (source[k] == row)
    return diagonal, sums


@jit(inline="always")
def _visit(pointers: Ints, source: Index, state: int, seen: Bools, queue: Index, end: int) -> int:
    for other in source[pointers[state] : pointers[state + 1]]:
        if not seen[other]:
            seen[other], queue[end] = True, other
            end += 1
    return end


@jit()
def _quickly_reached(pointers: Ints, source: Index) -> bool:
    """Whether a few sweeps in the order of memory show that state 0 reaches all the others."""
    states = len(pointers) - 1
    seen, count = np.zeros(states, np.bool_), 1
    seen[0] = True
    for sweep in range(4):
        for row in range(states) if sweep % 2 == 0 else range(states - 1, -1, -1):
            for k in range(pointers[row], pointers[row] if seen[row] else pointers[row + 1]):
                if seen[source[k]]:
                    seen[row], count = True, count + 1
                    break
    return count == states


@jit()
def _band_cost(pointers: Ints, source: Index, others: Ints, target: Index, most: float) -> float:
    """Eliminating in breadth-first order, each state costs the square of the queue behind it."""
    seen, queue = np.zeros(len(pointers) - 1, np.bool_), np.zeros(len(pointers) - 1, np.int32)
    cost, end, fresh = 0.0, 0, 0
    for done in range(len(seen)):
        while done == end:
            if not seen[fresh]:
                seen[fresh], queue[end], end = True, fresh, end + 1
            fresh += 1
        end = _visit(pointers, source, queue[done], seen, queue, end)
        end = _visit(others, target, queue[done], seen, queue, end)
        cost += 10 + float(end - done) ** 2
        if cost > most:
            break
    return cost
