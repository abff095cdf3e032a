"""Sequences of fused vector operations, y = a·Ax + b·x + c·z, for a linear operator A.

Three-term recurrences, Horner's rule and Runge–Kutta steps can all be written in this one
operation, which passes over memory once. An operator can then run thousands of products in compiled
code, with no temporary vectors, and whoever wrote the program need not know how.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from spectral.core.arrays import Floats, Ints

SMALLEST_VECTOR = 64
"""A kernel may work on tiles of this many entries, so shorter vectors are padded with zeros."""


class Program(NamedTuple):
    """Operation k sets w[dst] = a · A w[src] + b · w[src] + c · w[aux] in a workspace w.

    Row k of `vectors` is (dst, src, aux), row k of `scalars` is (a, b, c), and row rows[k] of
    `coefficients` fixes A. dst must differ from src unless a = 0. With c = 0, aux is not read.
    """

    vectors: Ints
    scalars: Floats
    coefficients: Floats
    rows: Ints

    @classmethod
    def of(cls, vectors: ArrayLike, scalars: ArrayLike, coefficients: Floats) -> Program:
        """A program from nested lists. One row of coefficients serves every operation."""
        places = np.array(vectors, dtype=np.int64, order="C").reshape(-1, 3)
        table = np.require(np.atleast_2d(coefficients), np.float64, ["C", "W"])
        numbers = np.array(scalars, dtype=np.float64, order="C").reshape(-1, 3)
        return cls(places, numbers, table, np.arange(len(places)) * (len(table) > 1))

    def part(self, start: int, stop: int) -> Program:
        vectors, scalars, rows = (a[start:stop] for a in (self.vectors, self.scalars, self.rows))
        return Program(vectors, scalars, self.coefficients, rows)  # type: ignore[arg-type]


class Workspace:
    """A few vectors of one size, aligned to cache lines, with undefined contents."""

    def __init__(self, vectors: int, size: int, dtype: DTypeLike = np.float64) -> None:
        width = np.dtype(dtype).itemsize
        line = 64 // width
        # The odd number of spare cache lines keeps the vectors out of each other's cache sets.
        self.stride = max(size, SMALLEST_VECTOR) + line * 37
        allocate = np.zeros if size < SMALLEST_VECTOR else np.empty
        raw = allocate(vectors * self.stride + line, dtype)
        skip = -raw.ctypes.data // width % line
        self.flat = raw[skip : skip + vectors * self.stride]
        self.rows = self.flat.reshape(vectors, self.stride)[:, :size]
