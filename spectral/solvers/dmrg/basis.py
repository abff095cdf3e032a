"""Compiled steps that move the centre of a state by one site, in one basis for all its vectors.

The new basis A spans the leading left singular vectors of all the matrices X side by side
(E. Carlon, M. Henkel and U. Schollwöck, Eur. Phys. J. B 12, 99, 1999, doi:10.1007/s100510050983).
Two pivoted orthogonalisations, of the rows and then of the columns, find them almost as well as the
SVD, at a fraction of its cost and down to rounding (G. W. Stewart, SIAM J. Sci. Comput. 20, 1336,
1999, doi:10.1137/S1064827597319519). A poorer basis only adds to the residual, which is measured.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral.core.arrays import Floats
from spectral.runtime.compiling import jit
from spectral.solvers.dmrg.local import add, dot, enlarged, flipped, improve, joined, transposed

_NOTHING = 3e-16
"""A direction with less weight, in vectors of length 1, is rounding and is never kept."""
_SPARE, _FINER = 4, 0.1
"""Speed only. The first pass keeps this many more directions, down to this share of the cutoff."""
_ROOM = 0.02
"""Speed only. The weight of what is added to the basis in `split_with_room`."""


class Truncation(NamedTuple):
    """Keep the directions that weigh more than `cutoff`, but from `least` to `most` of them."""

    cutoff: float
    least: int
    most: int


@jit(nogil=True)
def _pivoted(rows: Floats, cutoff: float, least: int, most: int, exact: bool) -> Floats:
    """Orthogonalise the rows in place, longest first.

    With `exact` the result is the orthonormal rows, and otherwise each row's part along each.
    """
    count, most = len(rows), min(most, len(rows), rows.shape[1])
    units, parts = np.zeros((most, rows.shape[1])), np.zeros((most, count))
    squares, rank = np.empty(count), 0
    for i in range(count):
        squares[i] = dot(rows[i], rows[i])
    while rank < most:
        pivot = np.argmax(squares)
        size, row = np.sqrt(squares[pivot]), rows[pivot]
        if rank and not size > (cutoff if rank >= least else _NOTHING):
            break
        if exact:
            for k in range(rank):
                add(row, -dot(units[k], row), units[k])
            size = np.sqrt(dot(row, row))
        add(units[rank], 1 / size, row)
        parts[rank, pivot], squares[pivot] = size, 0.0
        for i in range(count):
            if squares[i] > 0.0:
                parts[rank, i] = dot(units[rank], rows[i])
                add(rows[i], -parts[rank, i], units[rank])
                squares[i] = dot(rows[i], rows[i])
        rank += 1
    return units[:rank] if exact else parts[:rank]


@jit(nogil=True)
def split(pairs: Floats, levels: int, keep: Truncation) -> tuple[Floats, Floats]:
    """The new basis [(site, old bond), new bond], and the centre on the next site."""
    count, rows, columns = pairs.shape
    beside = np.zeros((rows, count * columns))
    for k, i in np.ndindex(count, rows):
        add(beside[i, k * columns :][:columns], 1.0, pairs[k, i])
    cutoff = max(keep.cutoff, _NOTHING)
    parts = _pivoted(beside, _FINER * cutoff, keep.least + _SPARE, keep.most + _SPARE, False)
    units = _pivoted(parts, cutoff, keep.least, keep.most, True)
    bond, beyond = len(units), columns // levels
    centre = np.zeros((count, levels * bond, beyond))
    for k in range(count):
        kept = units @ pairs[k]
        for state, i in np.ndindex(levels, bond):
            add(centre[k, state * bond + i], 1.0, kept[i, state * beyond :][:beyond])
    return flipped(units.reshape(1, bond, rows))[0], centre


@jit(nogil=True)
def split_with_room(
    pairs: Floats, far: Floats, sides: int, levels: int, keep: Truncation
) -> tuple[Floats, Floats]:
    """`split`, in a basis that also holds a little of what the `far` operators make of each vector.

    A term that reaches past the two sites acts only through such directions, so without them the
    sweeps can stall (S. R. White, Phys. Rev. B 72, 180403, 2005). With two `sides`, the second half
    of the vectors are left ones.
    """
    count = len(pairs)
    more = np.zeros(((1 + len(far)) * count, pairs.shape[1], pairs.shape[2]))
    add(more[:count].reshape(-1), 1.0, pairs.reshape(-1))
    turned = flipped(far)
    for k, j in np.ndindex(len(far), count):
        size = np.abs(far[k]).max()
        if size > 0.0:
            image = (far[k] if j * sides < count else turned[k]) @ pairs[j]
            add(more[(1 + k) * count + j].reshape(-1), _ROOM / size, image.reshape(-1))
    basis, centre = split(more, levels, keep)
    return basis, centre[:count].copy()


@jit(nogil=True)
def paired(centre: Floats, following: Floats) -> Floats:
    """The matrices X, from the centre and the basis of the next site."""
    count, rows, bond = centre.shape
    return (centre.reshape(count * rows, bond) @ following.T).reshape(count, rows, len(following))


@jit(nogil=True)
def projected(operators: Floats, basis: Floats) -> Floats:
    """The operators of an enlarged block in its new basis. That of channel 0 is the identity."""
    block = np.zeros((len(operators), basis.shape[1], basis.shape[1]))
    for i in range(basis.shape[1]):
        block[0, i, i] = 1.0
    for channel in range(1, len(operators)):
        np.dot(basis.T, operators[channel] @ basis, block[channel])
    return block


@jit(nogil=True)
def perron_step(
    centre: Floats,
    following: Floats,
    behind: Floats,
    first: Floats,
    second: Floats,
    ahead: Floats,
    steps: int,
    enough: float,
    squarings: int,
    cutoff: float,
    least: int,
    most: int,
    roomy: bool,
) -> tuple[Floats, Floats, Floats]:
    """Improve the right vector and any left one on two sites: the new basis, centre and block."""
    pairs, left = paired(centre, following), enlarged(behind, first)
    h = joined(left, first, second, enlarged(ahead, second))
    improve(h, pairs[0].reshape(-1), steps, enough, squarings)
    if len(pairs) > 1:
        improve(transposed(h), pairs[1].reshape(-1), steps, enough, squarings)
    keep = Truncation(cutoff, least, most)
    if roomy:
        basis, centre = split_with_room(pairs, h.far_left, len(pairs), first.shape[2], keep)
    else:
        basis, centre = split(pairs, first.shape[2], keep)
    return basis, centre, projected(left, basis)
