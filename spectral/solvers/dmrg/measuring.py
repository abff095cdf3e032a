"""What a state says on the whole chain: residuals, densities and correlations.

The residual |Hx − gx| is found without subtracting g² from ⟨H²⟩, which would lose half its digits.
With Pₙ the projector on the basis of the last n sites, 1 = P + Σ (Pₙ₋₁ − Pₙ), where P keeps all the
bases. The parts are orthogonal, and x has none but the first. So

    |Hx − gx|² = |PHx − gx|² + Σₙ |(Pₙ₋₁ − Pₙ) H x|²,

and each term of the sum is small by itself. It is the exact form of the variance of C. Hubig,
J. Haegeman and U. Schollwöck, Phys. Rev. B 97, 045125 (2018), doi:10.1103/PhysRevB.97.045125, and
tests/spectral/test_dmrg_parts.py::test_the_residual_is_that_of_the_whole_vector checks it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spectral.core.arrays import Floats
from spectral.runtime.compiling import jit
from spectral.solvers.dmrg.local import add, dot, enlarged, flipped
from spectral.solvers.dmrg.state import Blocks, Shared


@jit(nogil=True)
def _grown(gram: Floats, matrix: Floats, tensor: Floats) -> Floats:
    """The scalar products [(channel, bond), (channel, bond)] of the operators of the sites behind
    on a vector, with one more site. The last channel, that of a finished term, is not needed."""
    channels, (levels, near, far) = len(matrix) - 1, tensor.shape
    half = np.zeros((levels, channels * near, channels * far))
    for source in range(levels):
        moved = gram.reshape(-1, near) @ tensor[source]
        for old, new, target in np.ndindex(channels, channels, levels):
            entry = matrix[old, new, target, source]
            if entry != 0.0:
                for i in range(channels * near):
                    add(half[target, i, new * far :][:far], entry, moved[i * channels + old])
    grown, parts = np.empty((channels * far, channels * far)), half.reshape(levels, channels, -1)
    for new in range(channels):
        mixed = np.zeros((levels, near * channels * far))
        for old, target, source in np.ndindex(channels, levels, levels):
            entry = matrix[old, new, target, source]
            if entry != 0.0:
                add(mixed[source], entry, parts[target, old])
        rows = grown[new * far : (new + 1) * far]
        np.dot(tensor.reshape(-1, far).T, mixed.reshape(-1, channels * far), rows)
    return grown


@jit(nogil=True)
def _lost(gram: Floats, operators: Floats, basis: Floats) -> float:
    """|(Pₙ₋₁ − Pₙ) H x|², from the operators of the enlarged block that `basis` truncates."""
    (rows, bond), channels = basis.shape, len(operators) - 1
    outside = np.zeros((rows, channels * bond))
    for channel in range(channels):
        image = operators[channels - channel] @ basis
        add(image.reshape(-1), -1.0, (basis @ (basis.T @ image)).reshape(-1))
        for i in range(rows):
            add(outside[i, channel * bond :][:bond], 1.0, image[i])
    return abs(dot(outside.reshape(-1), (outside @ gram).reshape(-1)))  # type: ignore[no-any-return]


@jit(nogil=True)
def _residual_step(
    gram: Floats, basis: Floats, along: Floats, against: Floats, ahead: Floats, left: bool
) -> tuple[float, Floats]:
    operators, levels = enlarged(ahead, against), along.shape[2]
    lost = _lost(gram, flipped(operators) if left else operators, basis)
    return lost, _grown(gram, along, flipped(basis.reshape(levels, -1, basis.shape[1])))


def residual(state: Shared, h: Blocks, centre: Any, value: complex, left: bool = False) -> float:
    """|Hx − value · x| for the vector with this flat centre, or with `left` that under Hᵀ."""
    matrix = h.at_centre().T if left else h.at_centre()
    along = np.ascontiguousarray(h.along.swapaxes(3, 4)) if left else h.along
    total = float(np.sum(np.abs(matrix @ centre - value * centre) ** 2))
    start = np.eye(along.shape[1] - 1, 1)
    for part in filter(np.any, (centre.real, centre.imag)):
        gram = _grown(start @ start.T, along[0], part.reshape(state.levels, 1, -1).copy())
        for site, basis in enumerate(state.bases, 1):
            lost, gram = _residual_step(
                gram, basis, along[site], h.against[-1 - site], h.ahead[-1 - site], left
            )
            total += lost
    return math.sqrt(total)


def sandwich(
    left: list[Floats], potential: Floats, matrices: Floats, right: list[Floats]
) -> tuple[float, Floats]:
    """l·Dx and l·DHx, for tensors in any bases and the gauge D with this potential.

    They are given as the logarithm of a common factor, and what it multiplies.
    """
    behind, total = np.eye(matrices.shape[1], 1)[:, :, None], float(potential.max(axis=1).sum())
    factors = np.exp(potential - potential.max(axis=1, keepdims=True))
    for bra, weights, matrix, ket in zip(left, factors, matrices, right, strict=True):
        stacks = (np.ascontiguousarray(each.swapaxes(0, 1)) for each in (bra, ket))
        behind = _sandwiched(behind, matrix * weights[:, None], *stacks)
        size = float(np.abs(behind).max()) or 1.0
        behind, total = behind / size, total + math.log(size)
    return total, behind[[0, -1], 0, 0]


@jit(nogil=True)
def _sandwiched(behind: Floats, matrix: Floats, bra: Floats, ket: Floats) -> Floats:
    """[channel, bra's bond, ket's bond] with one more site. Tensors are [state, near, far]."""
    grown = np.zeros((len(matrix), bra.shape[2], ket.shape[2]))
    for old, source in np.ndindex(len(matrix), len(ket)):
        half = behind[old] @ ket[source]
        for new, target in np.ndindex(len(matrix), len(bra)):
            entry = matrix[old, new, target, source]
            if entry != 0.0:
                add(grown[new].reshape(-1), entry, (bra[target].T @ half).reshape(-1))
    return grown


@jit(nogil=True)
def _counted(behind: Floats, basis: Floats, levels: int, pairs: bool) -> tuple[Floats, Floats]:
    """Scalar products [k, left bond, right bond] with one more site, and their traces [k, state].

    k = 0 counts nothing. With `pairs`, a new k counts this site.
    """
    stack, count = basis.reshape(levels, -1, basis.shape[1]), len(behind)
    bond = stack.shape[1]
    grown, traces = np.zeros((count + pairs, bond, bond)), np.zeros((count, levels))
    for k, state in np.ndindex(count, levels):
        part = stack[state] @ behind[k] @ stack[state].T
        add(grown[k].reshape(-1), 1.0, part.reshape(-1))
        if pairs and k == 0:
            add(grown[count].reshape(-1), float(state), part.reshape(-1))
        for i in range(bond):
            traces[k, state] += part[i, i]
    return grown, traces


def occupations(state: Shared, pairs: bool) -> tuple[Floats, Floats | None]:
    """⟨nᵢ⟩ under the product of the first two vectors, and with `pairs` ⟨nᵢnⱼ⟩ − ⟨nᵢ⟩⟨nⱼ⟩.

    One vector serves as both. n is the state of a site. As the bases are shared and orthonormal,
    the sites ahead contribute the identity.
    """
    length, units, counts = len(state.bases) + 1, state.units[:2], np.arange(state.levels)
    behind = np.outer(units[-1] / (units[-1] @ units[0]), units[0])[None]
    shares, products = np.empty((length, state.levels)), np.zeros((length, length) * pairs)
    for site, basis in enumerate([np.eye(units.shape[1]), *state.bases]):
        behind, traces = _counted(behind, basis, state.levels, pairs)
        shares[site] = traces[0]
        if pairs:
            products[site, :site] = products[:site, site] = traces[1:] @ counts
    means = shares @ counts
    if not pairs:
        return state.in_order(means), None
    covariances = products + np.diag(shares @ counts**2) - np.outer(means, means)
    return state.in_order(means), state.in_order(state.in_order(covariances).T)
