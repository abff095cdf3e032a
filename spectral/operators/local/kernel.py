"""The matrix-free product with H: compiled, vectorised and threaded. See `tiling` for the scheme.

Each entry of the result is summed in a fixed order, so the number of threads never changes it.
The arithmetic has the precision of the vectors, which is double or single.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import prange

from spectral.core.arrays import Floats, Ints
from spectral.operators.local.tiling import Tiling
from spectral.runtime.compiling import jit
from spectral.runtime.simd import add, flip, fma, forget, keep, load32, mul, prefetch32, store

_TILE, _LOW_SIZE = 64, 12 * 64
"""The low bonds act on a tile through 12 rows of factors, which `tiling.terms` numbers."""
_INNER_FLIPS, _PAIR_FLIPS = 0b1111100, 0b111110000000
"""Rows 2 to 6 flip one of the sites 1 to 5, and rows 7 to 11 flip two neighbours."""
_CACHED_BLOCKS = 256
"""Larger vectors come from main memory, where asking for the next slab ahead pays."""
_NEAR = 8192
"""Sources nearer than this are in the cache already."""


@jit()
def _new_scratch(tiling: Tiling, like: Floats) -> Floats:
    """Room for the low vectors, the middle diagonal and the bond tables, in that order."""
    raw = np.empty(_LOW_SIZE + len(tiling.middle_start) + 16 * tiling.bonds + 16, like.dtype)
    return raw[-np.int64(raw.ctypes.data) % 64 // raw.itemsize :]


@jit()
def _prepare(tiling: Tiling, factor: float, coefficients: Floats, scratch: Floats) -> None:
    for i in range(len(scratch)):
        scratch[i] = 0.0
    diagonal = scratch[_LOW_SIZE:]
    table = diagonal[len(tiling.middle_start) :]
    for k in range(len(tiling.slot)):
        table[tiling.slot[k]] += factor * tiling.weight[k] * coefficients[tiling.column[k]]
    for k in range(len(tiling.low_slot)):
        slot = np.int64(tiling.low_slot[k])
        bond, value = slot >> 4, table[slot]
        first = 64 * tiling.low_row[k] + ((slot >> 2 & 3) << bond)
        for rest in range(16):
            below = rest & ((1 << bond) - 1)
            scratch[np.uint64(first + below + (rest - below) * 4)] += value
    for middle in range(5, min(tiling.slab_bits, tiling.bonds)):
        for run in range(len(tiling.middle_start) - 1):
            diagonal[run] += table[np.uint64(16 * middle + 5 * (run >> (middle - 5) & 3))]


@jit(inline="always")
def _flipped(
    total: Any, scratch: Floats, row: int, sites: int, src: Floats, start: int, mask: int
) -> Any:
    """`total` plus a run of `src` with the bits in `mask` flipped, times a row of factors.

    The factors depend only on the bits in `sites`, so a few of them stand for the whole row.
    """
    forget()
    return fma(keep(load32(scratch, row), sites), flip(load32(src, start), mask), total)


@jit(nogil=True)
def _sweep(
    tiling: Tiling,
    scratch: Floats,
    dst: Floats,
    src: Floats,
    aux: Floats,
    halo: Floats,
    a: float,
    b: float,
    c: float,
    part: int,
    parts: int,
) -> None:
    """One thread's share of dst = a · H src + b · src + c · aux. `scratch` already holds a · H."""
    bits, flips = tiling.slab_bits, tiling.low_flips
    runs = 1 << (bits - 5)
    diagonal = scratch[_LOW_SIZE:]
    table = diagonal[len(tiling.middle_start) :]
    middle_start, middle_offset = tiling.middle_start, tiling.middle_offset
    middle_slot, high_offset, high_slot = tiling.middle_slot, tiling.high_offset, tiling.high_slot
    count = len(tiling.blocks)
    streaming = count > _CACHED_BLOCKS
    for visit in range(count * part // parts, count * (part + 1) // parts):
        block = np.int64(tiling.order[visit])
        base = block << (bits + 1)
        if a == 0.0:
            for j in range(base, base + 64 * runs, 32):
                y = mul(b, load32(src, j))
                store(dst, j, y if c == 0.0 else fma(c, load32(aux, j), y))
            continue
        for half in range(2):
            high = 2 * tiling.blocks[block] + half
            shift = b
            for bond in range(bits, tiling.bonds):
                shift += table[16 * bond + 5 * (high >> (bond - bits) & 3)]
            lists = 4 * block + 2 * half
            first, stop = tiling.high_start[lists], tiling.high_start[lists + 1]
            last = tiling.high_start[lists + 2]
            following = 2 * np.int64(tiling.order[min(visit + half, count - 1)]) + 1 - half
            ahead = following << bits
            soon, later = tiling.high_start[2 * following], tiling.high_start[2 * following + 1]
            for step in range(runs):
                run = half * runs + step
                i = base + 32 * run
                low = 32 * (run & 1)
                if streaming:
                    prefetch32(src, ahead + 32 * step)
                    prefetch32(dst, ahead + 32 * step)
                    for k in range(soon, later):
                        if abs(high_offset[k] - ahead) > _NEAR:
                            prefetch32(src, high_offset[k] + 32 * step)
                y = mul(add(shift + diagonal[np.uint64(run)], load32(scratch, low)), load32(src, i))
                if flips & 0b10:
                    y = _flipped(y, scratch, low + _TILE, 0b11, src, i, 1)
                if flips & _INNER_FLIPS:
                    y = _flipped(y, scratch, low + 2 * _TILE, 0b111, src, i, 2)
                    y = _flipped(y, scratch, low + 3 * _TILE, 0b1110, src, i, 4)
                    y = _flipped(y, scratch, low + 4 * _TILE, 0b11100, src, i, 8)
                    y = _flipped(y, scratch, low + 5 * _TILE, 0b11000, src, i, 16)
                    y = _flipped(y, scratch, low + 6 * _TILE, 0b10000, src, i ^ 32, 0)
                if flips & _PAIR_FLIPS:
                    y = _flipped(y, scratch, low + 7 * _TILE, 0b11, src, i, 3)
                    y = _flipped(y, scratch, low + 8 * _TILE, 0b110, src, i, 6)
                    y = _flipped(y, scratch, low + 9 * _TILE, 0b1100, src, i, 12)
                    y = _flipped(y, scratch, low + 10 * _TILE, 0b11000, src, i, 24)
                    y = _flipped(y, scratch, low + 11 * _TILE, 0b10000, src, i ^ 32, 16)
                for k in range(middle_start[np.uint64(run)], middle_start[np.uint64(run + 1)]):
                    y = fma(table[middle_slot[k]], load32(src, base + middle_offset[k]), y)
                for k in range(first, stop):
                    y = fma(table[high_slot[k]], load32(src, high_offset[k] + 32 * step), y)
                for k in range(stop, last):
                    y = fma(table[high_slot[k]], load32(halo, high_offset[k] + 32 * step), y)
                if c != 0.0:
                    y = fma(c, load32(aux, i), y)
                store(dst, i, y)


@jit(nogil=True)
def run_serial(
    tiling: Tiling,
    vectors: Ints,
    scalars: Floats,
    coefficients: Floats,
    work: Floats,
    stride: int,
    halo: Floats,
) -> None:
    """Run a program on this thread. Vector k starts at work[k · stride]."""
    scratch = _new_scratch(tiling, work)
    for k in range(len(vectors)):
        a, b, c = scalars[k, 0], scalars[k, 1], scalars[k, 2]
        if a != 0.0:
            _prepare(tiling, a, coefficients[k], scratch)
        dst, src = work[vectors[k, 0] * stride :], work[vectors[k, 1] * stride :]
        _sweep(tiling, scratch, dst, src, work[vectors[k, 2] * stride :], halo, a, b, c, 0, 1)


@jit(nogil=True, parallel=True)
def run_threaded(
    tiling: Tiling,
    vectors: Ints,
    scalars: Floats,
    coefficients: Floats,
    work: Floats,
    stride: int,
    halo: Floats,
    threads: int,
) -> None:
    """Run a program on several threads."""
    scratch = _new_scratch(tiling, work)
    for k in range(len(vectors)):
        a, b, c = scalars[k, 0], scalars[k, 1], scalars[k, 2]
        if a != 0.0:
            _prepare(tiling, a, coefficients[k], scratch)
        dst, src = work[vectors[k, 0] * stride :], work[vectors[k, 1] * stride :]
        aux = work[vectors[k, 2] * stride :]
        for part in prange(threads):
            _sweep(tiling, scratch, dst, src, aux, halo, a, b, c, np.int64(part), threads)


@jit(nogil=True)
def multiply_serial(tiling: Tiling, coefficients: Floats, dst: Floats, src: Floats) -> None:
    """dst = H src, on arrays of whole tiles that lie anywhere."""
    scratch = _new_scratch(tiling, dst)
    _prepare(tiling, 1.0, coefficients, scratch)
    _sweep(tiling, scratch, dst, src, src, src, 1.0, 0.0, 0.0, 0, 1)


@jit(nogil=True, parallel=True)
def multiply_threaded(
    tiling: Tiling, coefficients: Floats, dst: Floats, src: Floats, threads: int
) -> None:
    scratch = _new_scratch(tiling, dst)
    _prepare(tiling, 1.0, coefficients, scratch)
    for part in prange(threads):
        _sweep(tiling, scratch, dst, src, src, src, 1.0, 0.0, 0.0, np.int64(part), threads)
