"""The sparse H of a network, in one process or with its rows spread over MPI ranks.

Each entry of a product is gathered from its own row, in a fixed order. So threads need no locks,
and their number never changes the result. All the numbers here are for speed only.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

import numba
import numpy as np
from numba import prange

from spectral.core.arrays import Floats, Ints
from spectral.numerics.program import Program, Workspace
from spectral.operators.listed.graph import Graph
from spectral.operators.operator import Operator, uneven
from spectral.runtime.compiling import jit
from spectral.runtime.simd import prefetch8
from spectral.runtime.team import MpiTeam

_THREADED_FROM = 1 << 16
"""Below this many terms, starting threads costs more than they save."""
_AHEAD, _CACHED_STATES = 96, 1 << 17
"""Scattered entries are prefetched this many terms ahead, in a vector longer than this."""
_SAMPLE, _LINE = 4096, 8
"""The terms that are looked at to tell if they are scattered, and the floats in a cache line."""


class GraphOperator(Operator):
    slow = True

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self._rows = self.team.share(graph.states)
        self.size, self.cost = len(self._rows), 4 * graph.terms + 1
        self._part = part = graph.rows(self._rows)
        self._frozen = (np.empty(0), np.empty(0))
        sample = part.source[len(part.source) // 2 :][:_SAMPLE] // _LINE
        self._scattered = self.size > _CACHED_STATES and len(np.unique(sample)) > len(sample) // 4

    def indices(self) -> Ints:
        return np.arange(self._rows.start, self._rows.stop)

    def log_gauge(self, potential: Floats) -> Floats:
        return potential[self._rows.start : self._rows.stop]

    def generic(self) -> Floats:
        return uneven(self.indices()) / self.states

    def run(self, program: Program, work: Workspace) -> None:
        part, table = self._part, program.coefficients
        column, weight = part.column, part.weight
        if len(table) == 1 and len(program.vectors) > 4:
            # A filter uses one row many times, so its entries are multiplied out once.
            if not np.array_equal(self._frozen[0], table[0]):
                self._frozen = (table[0].copy(), part.values(table[0]))
            column, weight = column[:0], self._frozen[1]
        source, columns = part.source.view(np.uint32), column.view(np.uint32)
        terms = (part.pointers, source, columns, weight, self._scattered)
        threads = numba.get_num_threads() if len(weight) >= _THREADED_FROM else 1
        if threads > 1:
            _run_threaded(terms, *program, work.flat, work.stride, threads)
        else:
            _run_serial(terms, *program, work.flat, work.stride)


class DistributedGraphOperator(GraphOperator):
    """Each vector is followed in memory by a halo, the entries of other ranks that we read."""

    whole = False
    team: MpiTeam

    def __init__(self, graph: Graph, team: MpiTeam) -> None:
        self.team = team
        super().__init__(graph)
        source, rows = self._part.source, self._rows
        remote = (source < rows.start) | (source >= rows.stop)
        wanted, place = np.unique(source[remote], return_inverse=True)
        self._part = replace(self._part, source=(source - rows.start).astype(np.int32))
        self._part.source[remote] = self.size + place
        asked = np.split(wanted, np.searchsorted(wanted, team.gather(rows.stop)[:-1]))
        given = team.exchange(asked)
        self._halo, self._sent = len(wanted), np.concatenate(given) - rows.start
        self._counts = [[len(part) for part in parts] for parts in (given, asked)]

    def like(self, graph: Graph) -> Self:
        return type(self)(graph, self.team)

    def workspace(self, vectors: int) -> Workspace:
        work = Workspace(vectors, self.size + self._halo)
        work.rows = work.rows[:, : self.size]
        return work

    def run(self, program: Program, work: Workspace) -> None:
        for k, (_, source, _) in enumerate(program.vectors):
            if program.scalars[k, 0]:
                vector = work.flat[source * work.stride :][: self.size + self._halo]
                sent, received = vector[self._sent], vector[self.size :]
                self.team.comm.Alltoallv([sent, self._counts[0]], [received, self._counts[1]])
            super().run(program.part(k, k + 1), work)


@jit(inline="always")
def _rows(
    terms: Any,
    where: Ints,
    scalars: Floats,
    row: Floats,
    flat: Floats,
    stride: int,
    first: int,
    stop: int,
) -> None:
    pointers, source, column, weight, scattered = terms
    y, x, z = flat[where[0] * stride :], flat[where[1] * stride :], flat[where[2] * stride :]
    a, b, c = scalars[0], scalars[1], scalars[2]
    low, high, one = np.uint64(first), np.uint64(stop), np.uint64(1)
    last = np.uint64(max(len(source) - 1, 0))
    for i in range(low, high):
        total, begin, end = 0.0, np.uint64(pointers[i]), np.uint64(pointers[i + one])
        if a != 0 and len(column):
            for k in range(begin, end):
                total += weight[k] * row[column[k]] * x[source[k]]
        elif a != 0 and scattered:
            for k in range(begin, end):
                prefetch8(x, np.int64(source[min(k + np.uint64(_AHEAD), last)]))
                total += weight[k] * x[source[k]]
        elif a != 0:
            for k in range(begin, end):
                total += weight[k] * x[source[k]]
        y[i] = a * total + b * x[i] + (c * z[i] if c != 0 else 0.0)


@jit(nogil=True)
def _run_serial(
    terms: Any, vectors: Ints, scalars: Floats, table: Floats, rows: Ints, flat: Floats, stride: int
) -> None:
    for k in range(len(vectors)):
        _rows(terms, vectors[k], scalars[k], table[rows[k]], flat, stride, 0, len(terms[0]) - 1)


@jit(nogil=True)
def _share(
    terms: Any,
    where: Ints,
    scalars: Floats,
    row: Floats,
    flat: Floats,
    stride: int,
    first: int,
    stop: int,
) -> None:
    _rows(terms, where, scalars, row, flat, stride, first, stop)


@jit(nogil=True, parallel=True)
def _run_threaded(
    terms: Any,
    vectors: Ints,
    scalars: Floats,
    table: Floats,
    rows: Ints,
    flat: Floats,
    stride: int,
    threads: int,
) -> None:
    pointers, source, column, weight, scattered = terms
    cuts = np.full(threads + 1, len(pointers) - 1)
    for part in range(threads):
        cuts[part] = np.searchsorted(pointers, pointers[-1] * part // threads)
    for k in range(len(vectors)):
        for part in prange(threads):
            parts = (pointers, source, column, weight, scattered)
            _share(
                parts,
                vectors[k],
                scalars[k],
                table[rows[k]],
                flat,
                stride,
                cuts[part],
                cuts[part + 1],
            )
