"""Products and orthonormal bases of matrices that are too small for BLAS and LAPACK to be quick.

A matrix lies by rows in a flat array, and its columns are padded with zeros to a multiple of
`LANES`, so that every loop runs on whole vectors and nothing is packed or allocated.

The basis is Q of Y = QR, by Householder's reflections Pⱼ = 1 − vⱼvⱼᵀ, with |vⱼ|² = 2:

    R = Pₙ ⋯ P₂ P₁ Y,        Q = the first n columns of P₁ P₂ ⋯ Pₙ.

It is orthonormal to rounding whatever the rank of Y, which Gram–Schmidt and Cholesky's are not. The
reflections are applied to one strip of `LANES` columns at a time, which stays in the nearest cache.
Both routines are held to NumPy's in `tests/spectral/test_mps_kernel.py`.

A. S. Householder, J. ACM 5, 339 (1958), doi:10.1145/320941.320947.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spectral.core.arrays import Floats
from spectral.runtime.compiling import jit
from spectral.runtime.simd import add, fma, load8, mul, store, sub

LANES = 8
"""The width of the vectors that are used here."""
ROWS = 4
"""A product makes this many rows at once, which fills half the registers of AVX2. Speed only."""
_NEGLIGIBLE = 1e-280
"""A column with a smaller squared norm is not reflected, since its squares may have underflowed.
The matrices have norms near 1, so this is far below their rounding."""


@jit(inline="always")
def padded(size: int) -> int:
    return -(-size // LANES) * LANES


@jit(inline="always")
def _entry(array: Floats, offset: int) -> float:
    """An unsigned index spares Numba's test for a negative one."""
    return float(array[np.uintp(offset)])


@jit()
def multiply(
    out: Floats, a: Floats, down: int, across: int, b: Floats, rows: int, inner: int, width: int
) -> None:
    """out = a·b, where a[i, k] lies at i·`down` + k·`across`, and b has the padded `width`.

    The rows are rounded up to a multiple of `ROWS`, for which both `a` and `out` must have room.
    """
    for column in range(0, width, LANES):
        for row in range(0, rows, ROWS):
            at, vector = row * down, load8(b, column)
            one, two = mul(_entry(a, at), vector), mul(_entry(a, at + down), vector)
            three = mul(_entry(a, at + 2 * down), vector)
            four = mul(_entry(a, at + 3 * down), vector)
            for k in range(1, inner):
                at, vector = at + across, load8(b, k * width + column)
                one = fma(_entry(a, at), vector, one)
                two = fma(_entry(a, at + down), vector, two)
                three = fma(_entry(a, at + 2 * down), vector, three)
                four = fma(_entry(a, at + 3 * down), vector, four)
            at = row * width + column
            store(out, at, one)
            store(out, at + width, two)
            store(out, at + 2 * width, three)
            store(out, at + 3 * width, four)


@jit(inline="always")
def _dots(strip: Floats, mirrors: Floats, at: int, step: int, first: int, rows: int) -> Any:
    """The scalar products of a strip's columns with a vector, from the even row `first` on."""
    even = mul(_entry(mirrors, at + first * step), load8(strip, first * LANES))
    odd = mul(_entry(mirrors, at + (first + 1) * step), load8(strip, (first + 1) * LANES))
    for row in range(first + 2, rows, 2):
        even = fma(_entry(mirrors, at + row * step), load8(strip, row * LANES), even)
        odd = fma(_entry(mirrors, at + (row + 1) * step), load8(strip, (row + 1) * LANES), odd)
    return add(even, odd)


@jit()
def _reflect(strip: Floats, mirrors: Floats, rows: int, start: int, stop: int, step: int) -> None:
    """Apply the reflections range(start, stop, step). Each pass finds the next one's products."""
    dots = _dots(strip, mirrors, start * rows, 1, start & -2, rows)
    for j in range(start, stop, step):
        after = j if j + step == stop else j + step
        this, following, change = j * rows, after * rows, mul(-1.0, dots)
        even = odd = sub(dots, dots)
        for row in range(min(j, after) & -2, rows, 2):
            at = row * LANES
            upper = fma(_entry(mirrors, this + row), change, load8(strip, at))
            lower = fma(_entry(mirrors, this + row + 1), change, load8(strip, at + LANES))
            even = fma(_entry(mirrors, following + row), upper, even)
            odd = fma(_entry(mirrors, following + row + 1), lower, odd)
            store(strip, at, upper)
            store(strip, at + LANES, lower)
        dots = add(even, odd)


@jit(error_model="numpy")
def _triangulate(strip: Floats, mirrors: Floats, rows: int, first: int, stop: int) -> None:
    """Find and apply the reflections of a strip's own columns, which are range(first, stop)."""
    spare = rows * LANES
    for j in range(first, stop):
        lane, this = j - first, j * rows
        if j:  # That row of R is not needed, and the loops start on an even one.
            store(strip, (j - 1) * LANES, mul(0.0, load8(strip, (j - 1) * LANES)))
        dots = _dots(strip, strip, lane, LANES, j & -2, rows)
        store(strip, spare, dots)
        square, head = _entry(strip, spare + lane), _entry(strip, j * LANES + lane)
        shift = math.copysign(math.sqrt(square), head)
        scale = 1 / math.sqrt(square + shift * head) if square > _NEGLIGIBLE else 0.0
        dots = fma(shift, load8(strip, j * LANES), dots)
        change = mul(-scale, dots)
        for row in range(max(j - 2, 0), j):
            mirrors[np.uintp(this + row)] = 0.0
        mirrors[np.uintp(this + j)] = scale * (head + shift)
        for row in range(j + 1, rows):
            mirrors[np.uintp(this + row)] = entry = scale * _entry(strip, row * LANES + lane)
            store(strip, row * LANES, fma(entry, change, load8(strip, row * LANES)))


@jit()
def orthonormalise(matrix: Floats, rows: int, columns: int, mirrors: Floats, strip: Floats) -> None:
    """Replace Y by Q. The `rows` are even, and no fewer than the `columns`.

    `mirrors` and `strip` are room for rows · columns and (rows + 1) · `LANES` numbers.
    """
    width, down = padded(columns), np.int64(-1)
    for first in range(0, columns, LANES):
        for row in range(rows):
            store(strip, row * LANES, load8(matrix, row * width + first))
        if first:
            _reflect(strip, mirrors, rows, np.int64(0), first, -down)
        _triangulate(strip, mirrors, rows, first, min(first + LANES, columns))
    for first in range(0, columns, LANES):
        stop = min(first + LANES, columns)
        for at in range(rows * LANES):
            strip[np.uintp(at)] = 0.0
        for j in range(first, stop):
            strip[np.uintp(j * LANES + j - first)] = 1.0
        _reflect(strip, mirrors, rows, stop - 1, down, down)
        for row in range(rows):
            store(matrix, row * width + first, load8(strip, row * LANES))
