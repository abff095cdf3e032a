"""Trajectories of a chain under the Doob rates of a matrix-product state l:

    w(C → C′) = k(C → C′) · exp(λd) · |l(C′) / l(C)|.

Every rate out of C is worked out after each jump, and the waiting time and the next jump are drawn
from them (D. T. Gillespie, J. Comput. Phys. 22, 403, 1976). So there is no time step, and no bound
that could fail. A trajectory has the weight exp ∫ E dt in the tilted ensemble, up to its two ends,
where the local energy

    E(C) = (Hᵀl)(C) / l(C) = Σ w − Σ k + λ · what X gains by staying

is g in every configuration if l is exact. `diagnostics.mismatch` judges l by that.

The *environments* of a cut are the products of the matrices on its left and on its right. A jump
spoils only those that contain its sites, which is one for each cut. Each is also kept with its
nearest site flipped, so that a ratio of l is a quotient of two scalar products. A jump then costs
two products of a vector with a matrix for each site.

The Doob dynamics of a matrix-product state: L. Causer, M. C. Bañuls and J. P. Garrahan,
arXiv:2103.01265 (2021).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from sampling.random import stream, uniform
from sampling.walks.base import Batch, Dynamics
from sampling.walks.lattice.jump_lists import Lattice, Sites, lattice_of
from spectral.core.arrays import Floats, Ints
from spectral.kinds.lattice.tilt import ChainTilt
from spectral.runtime import memory
from spectral.runtime.compiling import jit
from spectral.runtime.progress import Progress
from spectral.runtime.simd import add, fma, lane_sum, load8, mul, store

_LANES = 8
"""Bonds are padded with zeros to a multiple of the kernel's vectors."""
_RANGE = 1e60
"""An environment is rescaled once its squared length is this far from 1, long before underflow."""
_PRODUCTS_A_TURN = 2e8
"""Speed only. After so many multiplications a trajectory visits Python, so that Ctrl-C works."""
_PRODUCTS_A_SITE = 200
"""Speed only. What a site costs at each jump apart from its matrices, in multiplications."""
_LEFT, _RIGHT = range(2)
_EXCESS, _GAIN, _JUMPS, _SQUARES, _CLOCK = range(5)


class Tables(NamedTuple):
    matrices: Floats
    """[side, site, state, row, column]. Those for the right side are transposed."""
    bonds: Ints
    gauge: Floats
    """[bond, pattern, flip]: the factor of l(C′) / l(C) that is not in the matrices."""
    tilted: Floats
    increment: Floats
    """Both for each family."""
    staying: Floats
    """For each group, its part of λ · what X gains by staying − Σ k."""
    g: float
    rate: float
    room: int
    """No configuration has more jumps."""


class Scratch(NamedTuple):
    environments: Floats
    """[side, site + 1, whether that site is flipped]: the product from that end through the site.

    The empty products lie beyond the ends.
    """
    sums: Floats
    moves: Ints
    """The running sum of the rates out of a configuration, and the (bond, jump) of each."""


def cost(left: Sequence[Floats]) -> float:
    """About the multiplications that one jump takes."""
    return float(sum(each.size + _PRODUCTS_A_SITE for each in left))


def doob_dynamics(
    tilt: ChainTilt,
    lam: float,
    left: Sequence[Floats],
    potential: Floats,
    scales: tuple[float, float],
    progress: Progress,
) -> Dynamics:
    """For l = exp Σ potential[site, state] · the product of `left`, with `scales` = (g, a rate).

    A walker's row holds ∫ (E − g) dt, X, its jumps, and ∫ (E − g)² / (rate + |E − g|) dt. The first
    is not finite if the walker has met a configuration in which l is zero.
    """
    lattice, turn = lattice_of(tilt), math.ceil(_PRODUCTS_A_TURN / cost(left))
    row, increment = tilt.coefficients(lam, np.zeros(1))[0], tilt.sample(np.zeros(1))[1][0]
    counts = np.diff(lattice.jump_start)
    groups = np.repeat(np.arange(len(counts)), counts)
    escape = np.bincount(groups, row[tilt.plain][lattice.jump_family], len(lattice.dwell))
    jumps = (row[: tilt.families].copy(), increment.copy(), lam * lattice.dwell - escape)
    tables = Tables(
        *_padded(left), _gauge(potential), *jumps, *scales, int(counts.max()) * len(left)
    )

    def dynamics(batch: Batch) -> Floats:
        rows = np.zeros((len(batch.sites), _CLOCK + 1))
        rows[:, _CLOCK] = batch.stop - batch.start
        randoms, most = np.zeros(len(rows), np.uint64), 0
        while rows[:, _CLOCK].any() and most <= batch.most_jumps:
            if most:
                progress.status(f"{most} jumps")
            most = min(most + turn, batch.most_jumps + 1)
            _advance(lattice, tables, batch.sites, batch.key, batch.first, randoms, rows, most)
        return rows[:, :_CLOCK]

    return dynamics


def _padded(left: Sequence[Floats]) -> tuple[Floats, Ints]:
    bonds = np.array([*map(len, left), 1])
    width = -(-int(bonds.max()) // _LANES) * _LANES
    memory.require(32 * len(left) * width**2, "the chain's left vector", "use a shorter chain")
    matrices = np.zeros((2, len(left), 2, width, width))
    for site, tensor in enumerate(left):
        matrices[_LEFT, site, :, : bonds[site], : bonds[site + 1]] = tensor.swapaxes(0, 1)
    matrices[_RIGHT] = matrices[_LEFT].swapaxes(2, 3)
    return matrices, bonds


def _gauge(potential: Floats) -> Floats:
    """Steps are added before the exponential is taken, since those of a hop nearly cancel."""
    rise, patterns = potential[:, 1] - potential[:, 0], np.arange(4)
    bits = np.array([patterns & 1, patterns >> 1])
    steps = bits[:, patterns[:, None] ^ patterns] - bits[:, :, None]
    with np.errstate(over="ignore"):  # In changes that no jump makes.
        return np.exp(rise[:-1, None, None] * steps[0] + rise[1:, None, None] * steps[1])


@jit(inline="always")
def _renew(tables: Tables, held: Floats, sites: Sites, side: int, start: int) -> None:
    """The environments of one side, from the site `start` on to the other end."""
    matrices, length, width = tables.matrices, len(sites), held.shape[3]
    zero = mul(0.0, load8(matrices, 0))
    for site in range(start, 0 if side else length - 1, 1 - 2 * side):
        rows, columns = tables.bonds[site + side], tables.bonds[site + 1 - side]
        before, place = site + 2 * side, 2 * (side * (length + 2) + site + 1) * width
        matrix, squares = 2 * (side * length + site) + np.int64(sites[site]), zero
        for column in range(0, columns, _LANES):
            plain = flipped = zero
            for row in range(rows):
                entry, at = held[side, before, 0, row], row * width + column
                plain = fma(entry, load8(matrices, matrix * width * width + at), plain)
                flipped = fma(entry, load8(matrices, (matrix ^ 1) * width * width + at), flipped)
            squares = add(squares, mul(plain, plain))
            store(held, place + column, plain)
            store(held, place + width + column, flipped)
        size = lane_sum(squares)
        if size and not 1 / _RANGE < size < _RANGE:
            for at in range(place, place + 2 * width, _LANES):
                store(held, at, mul(1 / math.sqrt(size), load8(held, at)))


@jit(inline="always")
def _across(held: Floats, bond: int, flip: int, size: int) -> float:
    """The scalar product of two environments that meet on a bond, with these sites flipped."""
    left = (2 * (bond + 1) + (flip & 1)) * held.shape[3]
    right = (2 * (held.shape[1] + bond + 2) + (flip >> 1)) * held.shape[3]
    total = mul(load8(held, left), load8(held, right))
    for column in range(_LANES, size, _LANES):
        total = add(total, mul(load8(held, left + column), load8(held, right + column)))
    return lane_sum(total)  # type: ignore[no-any-return]


@jit(inline="always")
def _rates(
    lattice: Lattice, tables: Tables, scratch: Scratch, sites: Sites
) -> tuple[int, float, float]:
    """List the jumps. Returns their number, the local energy, and what X gains by staying."""
    held, sums, moves = scratch
    count, total, staying, dwell = 0, 0.0, 0.0, 0.0
    for bond in range(len(sites) - 1):
        pattern = np.int64(sites[bond]) + 2 * np.int64(sites[bond + 1])
        group, size = 4 * np.int64(lattice.kind[bond + 1]) + pattern, tables.bonds[bond + 1]
        staying, dwell = staying + tables.staying[group], dwell + lattice.dwell[group]
        for jump in range(lattice.jump_start[group], lattice.jump_start[group + 1]):
            flip = np.int64(lattice.jump_flip[jump])
            ratio = _across(held, bond, flip, size) / _across(held, bond, 0, size)
            tilted = tables.tilted[lattice.jump_family[jump]] * tables.gauge[bond, pattern, flip]
            total += tilted * abs(ratio)
            sums[count], moves[count, 0], moves[count, 1] = total, bond, jump
            count += 1
    return count, total + staying, dwell


# It allocates nothing, so it need not count references to its arrays.
@jit(error_model="numpy", _nrt=False)
def _trajectory(
    lattice: Lattice,
    tables: Tables,
    scratch: Scratch,
    sites: Sites,
    random: np.uint64,
    row: Floats,
    most: int,
) -> np.uint64:
    """Go on until the row's clock has run down, or it has `most` jumps."""
    held, sums, moves = scratch
    held[_LEFT, 0, 0, 0] = held[_RIGHT, len(sites) + 1, 0, 0] = 1.0
    first, last = 0, len(sites) - 1
    while row[_JUMPS] < most:
        for side in range(2):
            _renew(tables, held, sites, side, last if side else first)
        count, energy, dwell = _rates(lattice, tables, scratch, sites)
        excess = energy - tables.g
        if not abs(excess) < np.inf:
            row[_EXCESS], row[_CLOCK] = np.inf, 0.0
            break
        number, random = uniform(random)
        total = sums[count - 1] if count else 0.0
        stay = min(-math.log(number) / total, row[_CLOCK])
        row[_EXCESS] += excess * stay
        row[_SQUARES] += abs(excess) * stay * (abs(excess) / (tables.rate + abs(excess)))
        row[_GAIN] += dwell * stay
        row[_CLOCK] -= stay
        if not row[_CLOCK]:
            break
        number, random = uniform(random)
        chosen = 0
        while sums[chosen] < number * total:
            chosen += 1
        bond, jump = moves[chosen, 0], moves[chosen, 1]
        flip = np.int64(lattice.jump_flip[jump])
        sites[bond] ^= flip & 1
        sites[bond + 1] ^= flip >> 1
        first, last = bond + 1 - (flip & 1), bond + (flip >> 1)
        row[_GAIN] += tables.increment[lattice.jump_family[jump]]
        row[_JUMPS] += 1
    return random


@jit()
def _scratch(tables: Tables) -> Scratch:
    shape = (2, tables.matrices.shape[1] + 2, 2, tables.matrices.shape[3])
    return Scratch(np.zeros(shape), np.zeros(tables.room), np.zeros((tables.room, 2), np.int64))


@jit(nogil=True, parallel=True)
def _advance(
    lattice: Lattice,
    tables: Tables,
    sites: Sites,
    key: np.uint64,
    first: int,
    randoms: NDArray[np.uint64],
    rows: Floats,
    most: int,
) -> None:
    for k in prange(len(sites)):
        row = rows[k]
        if row[_CLOCK]:
            random = randoms[k] if row[_JUMPS] else stream(key, first + np.int64(k))
            randoms[k] = _trajectory(lattice, tables, _scratch(tables), sites[k], random, row, most)
