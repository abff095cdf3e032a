"""A vector over configurations as a matrix-product state.

    v(n₁, …, n_L) = exp(log_norm) · A₁[n₁] A₂[n₂] ⋯ A_L[n_L],

where Aᵢ[n] is a matrix of at most χ × χ, and χ is the bond dimension. The state is kept
right-canonical, Σₙ Aᵢ[n] Aᵢ[n]ᵀ = 1, so the product has norm 1 and cannot overflow. Every bond has
its full dimension from the start, so a sweep never resizes a tensor.

U. Schollwöck, Ann. Phys. 326, 96 (2011), doi:10.1016/j.aop.2010.09.012.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spectral.core.arrays import Floats, Ints
from spectral.models.initial import Initial
from spectral.solvers.tensor.compiled import kernel


def full_bond(length: int) -> int:
    """The bond dimension at which nothing is truncated."""
    return 1 << max(length, 2) // 2


def bond_dimensions(length: int, bond: int) -> Ints:
    """Of each bond and both ends. The k sites beyond a bond need no more than 2ᵏ.

    >>> bond_dimensions(7, 6).tolist()
    [1, 2, 4, 6, 6, 4, 2, 1]
    """
    beyond = np.minimum(np.arange(length + 1), np.arange(length, -1, -1))
    return np.minimum(bond, 1 << np.minimum(beyond, bond.bit_length()))


def state_bytes(length: int, bond: int) -> int:
    return 16 * max(length, 2) * bond**2


@dataclass(eq=False)
class State:
    """exp(`log_norm`) times a right-canonical state of norm 1, laid out as `kernel` describes.

    A chain of one site gets a second one that stays empty, so that it has a bond.
    """

    tensors: Floats
    bonds: Ints
    log_norm: float

    @classmethod
    def of(cls, sites: Sequence[Floats], bond: int) -> State:
        """From tensors [left, site, right] whose bonds are no larger than `bond`."""
        sites = [*sites, np.array([1.0, 0.0]).reshape(1, 2, 1)] if len(sites) == 1 else sites
        length, bonds = len(sites), bond_dimensions(len(sites), bond)
        tensors, carried, log_norm = np.zeros((length, 2 * bond**2)), np.ones((1, 1)), 0.0
        for site in range(length - 1, -1, -1):
            padded = np.zeros((bonds[site], 2, bonds[site + 1]))
            padded[: sites[site].shape[0], :, : sites[site].shape[2]] = sites[site]
            # Householder's QR fills the unused part of the bond with orthonormal directions.
            basis, rest = np.linalg.qr((padded @ carried).reshape(bonds[site], -1).T)
            tensors[site, : basis.size] = basis.T.ravel()
            norm = float(np.linalg.norm(rest))
            carried, log_norm = rest.T / norm, log_norm + math.log(norm)
        tensors[0] *= carried[0, 0]
        return cls(tensors, bonds, log_norm)

    @classmethod
    def product(cls, empty: Floats, full: Floats, bond: int) -> State:
        return cls.of(list(np.column_stack([empty, full]).reshape(-1, 1, 2, 1)), bond)

    @classmethod
    def flat(cls, length: int, bond: int) -> State:
        """All entries 1: the left vector that sums over final configurations."""
        return cls.product(np.ones(length), np.ones(length), bond)

    @classmethod
    def distribution(cls, initial: Initial, length: int, bond: int) -> State:
        if initial.densities is not None:
            return cls.product(1 - initial.densities, initial.densities, bond)
        assert initial.probabilities is not None
        rest, sites = initial.probabilities.reshape([2] * length).T.reshape(1, -1), []
        for _ in range(length - 1):
            matrix = rest.reshape(2 * len(rest), -1)
            basis = np.linalg.svd(matrix, full_matrices=False)[0][:, :bond]
            sites.append(basis.reshape(len(rest), 2, -1))
            rest = basis.T @ matrix
        return cls.of([*sites, rest.reshape(-1, 2, 1)], bond)

    @property
    def bond(self) -> int:
        return math.isqrt(self.tensors.shape[1] // 2)

    def site(self, i: int) -> Floats:
        left, right = self.bonds[i], self.bonds[i + 1]
        return self.tensors[i, : 2 * left * right].reshape(left, 2, right)

    def copy(self) -> State:
        return replace(self, tensors=self.tensors.copy())

    def widened(self, bond: int) -> State:
        """A copy with room to grow to a bond dimension no smaller than ours."""
        if bond == self.bond:
            return self.copy()
        wider = State.of([self.site(i) for i in range(len(self.tensors))], bond)
        return replace(wider, log_norm=self.log_norm)

    def apply(self, gates: Floats, kind: Ints, transposed: bool) -> float:
        """Evolve in place, a left vector by `transposed` gates. Returns the weight discarded."""
        if transposed:
            gates = np.ascontiguousarray(gates[::-1].swapaxes(2, 3))
        log_growth, discarded = kernel.sweep(self.tensors, self.bonds, gates, kind)
        self.log_norm += log_growth
        return discarded

    def marginals(self, right: State) -> Floats:
        """The two-site marginals between this left vector and a right one."""
        return kernel.bond_marginals(self.tensors, right.tensors, self.bonds)

    def cosine(self, other: State) -> float:
        sign, log_size = kernel.overlap(self.tensors, other.tensors, self.bonds)
        return sign * math.exp(log_size)

    def log_dot(self, other: State) -> float:
        """ln of the scalar product, and NaN if truncation has left it at or below zero."""
        sign, log_size = kernel.overlap(self.tensors, other.tensors, self.bonds)
        return log_size + self.log_norm + other.log_norm if sign > 0 else math.nan
