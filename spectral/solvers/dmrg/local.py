"""The compiled problem on two sites, between two blocks in orthonormal bases.

A vector there is a matrix X, whose rows are (left site, left block) and whose columns are (right
site, right block). With the operators L and R that the blocks and their sites have in each channel,

    H X = Σ L X Rᵀ = H_left X + X H_rightᵀ + gate(X) + Σ over far channels of L X Rᵀ.

A term that touches neither block goes into the gate, so nearest neighbours cost two products.

Every number here is for speed only. A poor local solve shows in the residual on the whole chain.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spectral.core.arrays import Floats
from spectral.runtime.compiling import jit

CONVERGED, _RANK_ONE = 30, 1e-9
"""A power of the small matrix is squared at most so often, or until it changes by this share."""
_CANCELLED = 0.1
"""A vector that orthogonalising shrinks by this factor is orthogonalised again."""
_INVARIANT = 1e-14
"""A new direction this short, against the product that it came from, is rounding."""


class Effort(NamedTuple):
    """So many `steps` of Arnoldi, unless the residual is small `enough` already.

    Few `squarings` of the small matrix make the solve a short evolution in time. That cannot jump
    to an eigenvalue which the projection of H has, and H has not.
    """

    steps: int
    enough: float
    squarings: int = CONVERGED


class Local(NamedTuple):
    """H on two sites. What acts on the right is held transposed."""

    left: Floats
    right: Floats
    gate: Floats
    far_left: Floats
    far_right: Floats


@jit(nogil=True, fastmath=True)
def dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@jit(nogil=True, fastmath=True)
def add(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@jit(nogil=True)
def flipped(stack: Floats) -> Floats:
    """Each matrix of a stack, transposed."""
    result = np.empty((len(stack), stack.shape[2], stack.shape[1]))
    for k in range(len(stack)):
        for i in range(stack.shape[1]):
            for j in range(stack.shape[2]):
                result[k, j, i] = stack[k, i, j]
    return result


@jit(nogil=True, fastmath=True)
def enlarged(block: Floats, matrix: Floats) -> Floats:
    """The operators of a block with one more site, whose W is `matrix`, in each channel."""
    channels, levels, bond = len(matrix), matrix.shape[2], block.shape[1]
    result = np.zeros((channels, levels * bond, levels * bond))
    for old, new, target, source in np.ndindex(matrix.shape):
        entry = matrix[old, new, target, source]
        if entry != 0.0:
            for i in range(bond):
                add(result[new, target * bond + i, source * bond :][:bond], entry, block[old, i])
    return result


@jit(nogil=True)
def joined(left: Floats, first: Floats, second: Floats, right: Floats) -> Local:
    """H from two enlarged blocks and the W of their sites. The right counts channels backwards."""
    last, levels = len(first) - 1, first.shape[2]
    gate, right = np.zeros((levels, levels, levels, levels)), flipped(right)
    far_left, far_right, far = np.empty_like(left), np.empty_like(right), 0
    for channel in range(1, last):
        other, near = last - channel, True
        for old, target, source in np.ndindex(last, levels, levels):
            near &= first[old + 1, channel, target, source] == 0.0
            near &= second[old + 1, other, target, source] == 0.0
        if near:
            for a, b, c, d in np.ndindex(gate.shape):
                gate[a, b, c, d] += first[0, channel, a, c] * second[0, other, b, d]
        else:
            for i, j in np.ndindex(left.shape[1:]):
                far_left[far, i, j] = left[channel, i, j]
            for i, j in np.ndindex(right.shape[1:]):
                far_right[far, i, j] = right[other, i, j]
            far += 1
    square = gate.reshape(1, levels**2, levels**2)
    return Local(left[last:], right[last:], square, far_left[:far], far_right[:far])


@jit(nogil=True)
def transposed(h: Local) -> Local:
    return Local(
        flipped(h.left),
        flipped(h.right),
        flipped(h.gate),
        flipped(h.far_left),
        flipped(h.far_right),
    )


@jit(nogil=True, fastmath=True)
def apply(h: Local, vector: Floats) -> Floats:
    """H · vector, for X as a flat array."""
    rows, columns = h.left.shape[1], h.right.shape[1]
    x = vector.reshape(rows, columns)
    image = h.left[0] @ x
    flat = image.reshape(-1)
    add(flat, 1.0, (x @ h.right[0]).reshape(-1))
    for k in range(len(h.far_left)):
        add(flat, 1.0, (h.far_left[k] @ x @ h.far_right[k]).reshape(-1))
    levels = round(np.sqrt(h.gate.shape[1]))
    tall, wide = rows // levels, columns // levels
    for target, source in np.ndindex(h.gate.shape[1:]):
        entry = h.gate[0, target, source]
        if entry != 0.0:
            to = np.uint64(target // levels * tall * columns + target % levels * wide)
            of = np.uint64(source // levels * tall * columns + source % levels * wide)
            for _ in range(tall):
                for j in range(np.uint64(wide)):
                    flat[to + j] += entry * vector[of + j]
                to, of = to + np.uint64(columns), of + np.uint64(columns)
    return flat


@jit(nogil=True)
def extend(basis: Floats, small: Floats, j: int, image: Floats) -> bool:
    """One step of Arnoldi's process, from the image of `basis[j]`. False if there is no next."""
    first = size = np.sqrt(dot(image, image))
    for _ in range(2):
        before = size
        for i in range(j + 1):
            part = dot(basis[i], image)
            small[i, j] += part
            add(image, -part, basis[i])
        size = np.sqrt(dot(image, image))
        if size > _CANCELLED * before:
            break
    if not size > _INVARIANT * first:
        return False
    small[j + 1, j] = size
    add(basis[j + 1], 1 / size, image)
    return True


@jit(nogil=True)
def _relaxed(small: Floats, size: int, squarings: int) -> Floats:
    """Where the first unit vector ends up under a high power of 1 + the small matrix."""
    power = small[:size, :size].copy()
    flat = power.reshape(-1)
    for i in range(size):
        power[i, i] -= small[0, 0]
    shift = np.sqrt(dot(flat, flat)) or 1.0
    for i in range(size):
        power[i, i] += shift
    for _ in range(squarings):
        following = np.zeros(size * size)
        add(following, 1 / dot(flat, flat), (power @ power).reshape(-1))
        add(flat, -dot(following, flat) / dot(following, following), following)
        ended = dot(flat, flat) <= _RANK_ONE**2 * dot(following, following)
        power, flat = following.reshape(size, size), following
        if ended:
            break
    return power[:, 0].copy()


@jit(nogil=True, error_model="numpy")
def improve(h: Local, vector: Floats, steps: int, enough: float, squarings: int) -> None:
    """Move `vector` towards the rightmost eigenvector in place, and give it the length 1.

    It stays as it is if its residual is small `enough`.
    """
    basis, small = np.zeros((steps + 1, len(vector))), np.zeros((steps + 1, steps))
    add(basis[0], 1 / np.sqrt(dot(vector, vector)), vector)
    size = 0
    while size < steps:
        size += 1
        if not extend(basis, small, size - 1, apply(h, basis[size - 1])) or small[1, 0] < enough:
            break
    weights = _relaxed(small, size, squarings)
    scale = np.copysign(1 / np.sqrt(dot(weights, weights)), weights[0])
    if np.isfinite(scale):
        vector[:] = 0.0
        for i in range(size):
            add(vector, scale * weights[i], basis[i])
