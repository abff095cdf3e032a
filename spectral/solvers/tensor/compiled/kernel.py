"""Compiled sweeps and contractions of matrix-product states.

Row i of `tensors` starts with the tensor [left bond, site, right bond] of site i, whose bonds have
the dimensions `bonds[i]` and `bonds[i + 1]`. In a gate, bit 0 of a pattern is the left site.

After a gate, the pair of sites is a matrix Θ that must be split at rank χ. The best split is by the
SVD. But a gate moves the best basis only a little, so one step of subspace iteration from the old
right tensor B does almost as well, and is several times cheaper:

    Θ Bᵀ = Q R,        Θ ≈ Q · (Qᵀ Θ).

A sweep to the left does the same in a mirror, and `blocks` does the arithmetic. A poorer basis only
adds to the error of truncation, which `convergence` measures. For truncation by QR see J. Unfried,
J. Hauschild and F. Pollmann, Phys. Rev. B 107, 155133 (2023), doi:10.1103/PhysRevB.107.155133.
"""

from __future__ import annotations

import numpy as np

from spectral.core.arrays import Floats, Ints
from spectral.runtime.compiling import jit
from spectral.runtime.simd import fma, lane_sum, load8, mul, store
from spectral.solvers.tensor.compiled.blocks import LANES, multiply, orthonormalise, padded

_Triple = tuple[int, int, int]
_SWAPPED = (0, 2, 1, 3)
"""Each pattern of two sites, with the sites exchanged."""
_MATRICES = 7
"""How many matrices a sweep works on."""


@jit(inline="always")
def _pair(tensors: Floats, bonds: Ints, site: int) -> tuple[Floats, Floats]:
    """The tensors of a site and the next, as two matrices whose product is the pair."""
    left, middle, right = bonds[site], bonds[site + 1], bonds[site + 2]
    first = tensors[site, : 2 * left * middle].reshape(2 * left, middle)
    return first, tensors[site + 1, : 2 * middle * right].reshape(middle, 2 * right)


@jit()
def _copy(out: Floats, to: _Triple, source: Floats, of: _Triple, shape: tuple[int, int]) -> None:
    """A tensor [bond, site, bond] from one layout to another. Each is given by its strides."""
    for i in range(shape[0]):
        for n in range(2):
            target, origin = i * to[0] + n * to[1], i * of[0] + n * of[1]
            for j in range(shape[1]):
                out[np.uintp(target + j * to[2])] = source[np.uintp(origin + j * of[2])]


@jit()
def _strides(behind: int, ahead: int, leftwards: bool) -> _Triple:
    """Of a stored tensor, seen as [the bond behind, site, the bond ahead] of a sweep."""
    return (1, behind, 2 * behind) if leftwards else (2 * ahead, ahead, 1)


@jit()
def _gate(pair: Floats, gate: Floats, near: int, width: int) -> None:
    """In place, on a pair [near bond, pattern, far bond]. The near site is bit 1 of a pattern."""
    for row in range(near):
        for at in range(4 * row * width, (4 * row + 1) * width, LANES):
            one, two = load8(pair, at), load8(pair, at + width)
            three, four = load8(pair, at + 2 * width), load8(pair, at + 3 * width)
            for k in range(4):
                total = fma(gate[k, 1], two, mul(gate[k, 0], one))
                store(pair, at + k * width, fma(gate[k, 3], four, fma(gate[k, 2], three, total)))


@jit()
def _squares(array: Floats, size: int) -> float:
    """The sum of the squares of the first entries, whose number is a multiple of two vectors."""
    even = odd = mul(0.0, load8(array, 0))
    for at in range(0, size, 2 * LANES):
        one, two = load8(array, at), load8(array, at + LANES)
        even, odd = fma(one, one, even), fma(two, two, odd)
    return float(lane_sum(even) + lane_sum(odd))


@jit(nogil=True, error_model="numpy")
def _sweep(
    tensors: Floats, bonds: Ints, gates: Floats, kind: Ints, room: Floats
) -> tuple[float, float]:
    centre, ahead, turned, basis = room[0], room[1], room[2], room[3]
    mirrors, strip, pair, gate = room[4], room[5], room[6], np.empty((4, 4))
    log_growth = discarded = 0.0
    last, unit = len(kind), bonds[0]
    for half in range(len(gates)):
        left = half % 2 == 1
        site, step = (last, -1) if left else (0, 1)
        middle, scale = bonds[site + 1 - left], 1.0
        width = padded(middle)
        layout = (2 * width, width, unit)
        _copy(centre, layout, tensors[site], _strides(unit, middle, left), (unit, middle))
        for _ in range(last):
            near, middle = bonds[site + left], bonds[site + 1 - left]
            far = bonds[site + step + 1 - left]
            inner, width = padded(middle), padded(far)
            layout, stored = (2 * width, width, unit), _strides(middle, far, left)
            if width > far:
                for at in range(2 * middle * width):
                    ahead[np.uintp(at)] = 0.0
            _copy(ahead, layout, tensors[site + step], stored, (middle, far))
            _copy(turned, (unit, width * inner, inner), ahead, layout, (middle, far))
            multiply(pair, centre, inner, unit, ahead, 2 * near, middle, 2 * width)
            which = kind[site - left]
            for row in range(4):
                for column in range(4):
                    i, j = (row, column) if left else (_SWAPPED[row], _SWAPPED[column])
                    gate[row, column] = scale * gates[half, which, i, j]
            _gate(pair, gate, near, width)
            multiply(basis, pair, 2 * width, unit, turned, 2 * near, width + far, inner)
            orthonormalise(basis, 2 * near, middle, mirrors, strip)
            multiply(centre, basis, unit, inner, pair, middle, 2 * near, 2 * width)
            stored = _strides(near, middle, left)
            _copy(tensors[site], stored, basis, (2 * inner, inner, unit), (near, middle))
            kept = _squares(centre, 2 * middle * width)
            discarded += 1 - kept / _squares(pair, 4 * near * width)
            log_growth += np.log(kept) / 2
            site, scale = site + step, 1 / np.sqrt(kept)
        for at in range(2 * middle * width):
            centre[np.uintp(at)] *= scale
        _copy(tensors[site], _strides(middle, unit, left), centre, layout, (middle, unit))
    return log_growth, discarded


def sweep(tensors: Floats, bonds: Ints, gates: Floats, kind: Ints) -> tuple[float, float]:
    """Apply gates[half step, kind], sweeping right and left in turn, at fixed bond dimensions.

    The state must be right-canonical, and is so again after an even number of sweeps. Returns the
    logarithm of the growth of its norm, which is divided out, and the weight discarded.
    """
    size = 4 * (-(-int(bonds.max()) // LANES) * LANES) ** 2 + LANES
    whole = np.zeros(_MATRICES * size + LANES)
    # A vector that straddles two cache lines is slow to load.
    start = -(whole.ctypes.data // whole.itemsize) % LANES
    room = whole[start : start + _MATRICES * size].reshape(_MATRICES, size)
    log_growth, discarded = _sweep(tensors, bonds, gates, kind, room)
    return log_growth, discarded


@jit()
def _extend(environment: Floats, one: Floats, other: Floats, left: int, right: int) -> Floats:
    """Add a site to the left environment [one's bond, other's bond] of two states."""
    half = environment @ other[: 2 * left * right].reshape(left, 2 * right)
    return one[: 2 * left * right].reshape(2 * left, right).T @ half.reshape(2 * left, right)


@jit(nogil=True)
def overlap(one: Floats, other: Floats, bonds: Ints) -> tuple[float, float]:
    """The sign and the logarithm of the scalar product of two states with the same bonds."""
    environment, log_size = np.ones((1, 1)), 0.0
    for site in range(len(one)):
        environment = _extend(environment, one[site], other[site], bonds[site], bonds[site + 1])
        size = np.abs(environment).max()
        if size == 0.0:
            return 0.0, -np.inf
        environment /= size
        log_size += np.log(size)
    return environment[0, 0], log_size


@jit(nogil=True, error_model="numpy")
def bond_marginals(left: Floats, right: Floats, bonds: Ints) -> Floats:
    """⟨left|target⟩⟨source|right⟩ / ⟨left|right⟩, indexed [bond, target, source] like a gate."""
    environments = [np.ones((1, 1))]
    for site in range(len(left) - 2):
        grown = _extend(environments[-1], left[site], right[site], bonds[site], bonds[site + 1])
        environments.append(grown / np.abs(grown).max())
    marginals, beyond = np.zeros((len(left) - 1, 4, 4)), np.ones((1, 1))
    for site in range(len(left) - 2, -1, -1):
        near, far = bonds[site], bonds[site + 2]
        (left_1, left_2), (right_1, right_2) = _pair(left, bonds, site), _pair(right, bonds, site)
        closed = (right_2.reshape(-1, far) @ beyond.T).reshape(-1, 2 * far)
        bra = (left_1 @ left_2).reshape(near, 4, far)
        ket = (environments[site] @ (right_1 @ closed).reshape(near, 4 * far)).reshape(near, 4, far)
        for target in range(4):
            for source in range(4):
                total = 0.0
                for i in range(near):
                    for j in range(far):
                        total += bra[i, target, j] * ket[i, source, j]
                row, column = target >> 1 | (target & 1) << 1, source >> 1 | (source & 1) << 1
                marginals[site, row, column] = total
        marginals[site] /= np.trace(marginals[site])
        beyond = left_2 @ closed.T
        beyond /= np.abs(beyond).max()
    return marginals
