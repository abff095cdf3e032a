"""The matrix-free H of a chain, as the solvers see it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numba
import numpy as np

from spectral.core.arrays import Floats, Ints
from spectral.models.initial import Initial
from spectral.numerics.program import SMALLEST_VECTOR, Program, Workspace
from spectral.operators.local import kernel, tiling
from spectral.operators.local.bonds import Bonds
from spectral.operators.local.partition import owners, visiting_order
from spectral.operators.operator import Operator, uneven

_THREADED_FROM = 1 << 16
"""Below this many states, passing data between cores costs more than threads save."""
_SINGLES_FROM = 1 << 14
"""Below this many states, single precision saves too little to be worth compiling a kernel for."""


class ChainOperator(Operator):
    def __init__(self, bonds: Bonds) -> None:
        super().__init__(bonds)
        self.bonds, self._bits = bonds, tiling.block_bits(bonds.length)
        self._blocks = np.arange(max(self.states >> self._bits, 1))
        self.size = self.cost = self.states
        self.quicker_in_singles = self.states >= _SINGLES_FROM

    @cached_property
    def _tiling(self) -> tiling.Tiling:
        blocks = self._blocks
        high = tiling.links(self.bonds, self._bits - 1, self.bonds.count, tiling.slabs_of(blocks))
        order = visiting_order(blocks, owners(len(blocks).bit_length() - 1, self._threads()))
        return tiling.tile(self.bonds, self._bits, blocks, high, order)

    def _threads(self) -> int:
        return numba.get_num_threads() if self.size >= _THREADED_FROM else 1

    def run(self, program: Program, work: Workspace) -> None:
        self._compute(program, work, work.flat)

    def _compute(self, program: Program, work: Workspace, halo: Floats) -> None:
        steps = (program.vectors, program.scalars, program.coefficients[program.rows])
        if (threads := self._threads()) > 1:
            kernel.run_threaded(self._tiling, *steps, work.flat, work.stride, halo, threads)
        else:
            kernel.run_serial(self._tiling, *steps, work.flat, work.stride, halo)

    def apply(self, coefficients: Floats, vector: Floats) -> Floats:
        if self.size < SMALLEST_VECTOR:
            vector = np.pad(vector, (0, SMALLEST_VECTOR - self.size))
        source, work = np.require(vector, np.float64, ["C", "W"]), self.workspace(1)
        if (threads := self._threads()) > 1:
            kernel.multiply_threaded(self._tiling, coefficients, work.flat, source, threads)
        else:
            kernel.multiply_serial(self._tiling, coefficients, work.flat, source)
        return work.rows[0]

    def indices(self) -> Ints:
        inner = np.arange(min(1 << self._bits, self.states))
        return ((self._blocks[:, None] << self._bits) + inner).ravel()

    def product(self, empty: Floats, full: Floats) -> Floats:
        """The vector with entries Π over sites of `empty[i]` or `full[i]`."""

        def factor(states: Ints, first: int, stop: int) -> Floats:
            values = np.ones(len(states))
            for site in range(first, stop):
                values *= np.where(states >> site - first & 1, full[site], empty[site])
            return values

        bits = min(self._bits, self.bonds.length)
        outer = factor(self._blocks, bits, self.bonds.length)
        return np.outer(outer, factor(np.arange(1 << bits), 0, bits)).ravel()

    def contracted(self, tensors: Sequence[Floats]) -> Floats:
        """The matrix product of tensors [left bond, state, right bond].

        The sites within a block make one matrix, and the others make a row for each block held
        here. So it takes one product of matrices, and nothing from other ranks.
        """
        bits, within = min(self._bits, self.bonds.length), np.ones((1, 1))
        for tensor in tensors[:bits]:
            within = np.concatenate(within @ np.ascontiguousarray(tensor.swapaxes(0, 1)))
        return (_rows(tensors[bits:], self._blocks) @ within.T).ravel()

    def distribution(self, initial: Initial) -> Floats:
        if initial.densities is not None:
            return self.product(1 - initial.densities, initial.densities)
        return super().distribution(initial)

    def gauge(self, potential: Floats) -> Floats:
        return self.product(np.exp(-potential / 2), np.exp(potential / 2))

    def log_gauge(self, potential: Floats) -> Floats:
        return np.log(self.gauge(potential))

    def generic(self) -> Floats:
        odds = uneven(np.arange(self.bonds.length))
        return self.product(1 / (1 + odds), odds / (1 + odds))


def _rows(tensors: Sequence[Floats], patterns: Ints) -> Floats:
    """The product of the last tensors of a chain, as [pattern of their sites, left bond]."""
    if not tensors:
        return np.ones((len(patterns), 1))
    beyond, place = np.unique(patterns >> 1, return_inverse=True)
    matrices = np.ascontiguousarray(tensors[0].transpose(1, 2, 0))
    return (_rows(tensors[1:], beyond) @ matrices)[patterns & 1, place]
