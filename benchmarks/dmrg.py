"""A two-site DMRG in plain NumPy, for references on chains whose H need not be symmetric.

One orthonormal basis holds the right and the left vector (Carlon, Henkel and Schollwöck). A product
gauge makes the two alike, or the projected H would have spurious eigenvalues. For a symmetric H
they are the same already, and this is White's DMRG.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs, eigsh

from benchmarks import lattices

_GAUGE_BONDS = (2,) * 8 + (4,) * 8 + (8,) * 4
"""The bond dimensions of the round trips that find the gauge."""
_DENSE = 64
"""A local problem of at most this size is quicker to solve densely than by ARPACK."""
_NEGLIGIBLE = 1e-15
"""Singular values below this are rounding."""
_ROUGH, _FINE = 1e-6, 1e-14
"""ARPACK's tolerances while the gauge is found, and afterwards."""
_SHIFT = 5.0
"""ARPACK's tolerance is relative, so H is shifted to keep g away from 0."""


def _grown(block: Any, site: Any, term: Any) -> Any:
    """H of a block, in the basis that `site` keeps, with one more site joined on by `term`."""
    basis = site.reshape(-1, site.shape[2])
    edge = np.tensordot(site, site, (0, 0))
    joint = np.einsum("aibj,acbd->icjd", edge, term).reshape(2 * site.shape[2], -1)
    return np.kron(basis.T @ block @ basis, np.eye(2)) + joint


def _leading(
    before: Any, term: Any, after: Any, start: Any, tol: float, symmetric: bool
) -> tuple[float, Any]:
    """The leading eigenpair of two blocks and the bond between them."""
    shape = len(before) // 2, 2, 2, len(after) // 2

    def product(x: Any) -> Any:
        x = x.reshape(len(before), len(after))
        y = before @ x + x @ after.T + _SHIFT * x
        return y.ravel() + (term @ x.reshape(shape[0], 4, -1)).ravel()

    if (size := start.size) <= _DENSE:
        whole = np.kron(before, np.eye(len(after))) + np.kron(np.eye(len(before)), after)
        whole += np.kron(np.kron(np.eye(shape[0]), term), np.eye(shape[3]))
        values, vectors = (np.linalg.eigh if symmetric else np.linalg.eig)(whole)
    else:
        operator = LinearOperator((size, size), product, dtype=float)
        solve, which = (eigsh, "LA") if symmetric else (eigs, "LR")
        values, vectors = solve(operator, 1, which=which, v0=start.ravel(), tol=tol)
        values -= _SHIFT
    best = values.real.argmax()
    vector = vectors[:, best].real
    return values[best].real, vector.reshape(len(before), -1) / np.linalg.norm(vector)


class Sweeper:
    """Both leading vectors of H. Every sweep goes to the right, and then mirrors the chain.

    It starts from independent sites of the given density, and stays in the phase that they lead to.
    """

    def __init__(self, terms: lattices.Terms, length: int, density: float = 0.5) -> None:
        bonds = lattices.bond_terms(terms, length)
        self.terms = [term.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2) for term in bonds]
        self.sites = [np.sqrt([1 - density, density]).reshape(1, 2, 1)] * length
        self.centres = [self.sites[0]] * 2
        """The first site's tensor in the right and in the left vector."""
        self.symmetric = all(np.array_equal(term, term.T) for term in terms)
        self.gauge = np.zeros(length)
        for bond in () if self.symmetric else _GAUGE_BONDS:
            self._sweep(bond, _ROUGH)
            right, left = self._sweep(bond, _ROUGH)[1].T
            self.gauge += np.clip((right - left) / 4, -0.5, 0.5)

    def _gauged(self, i: int) -> Any:
        scale = np.exp(np.add.outer([0, self.gauge[i]], [0, self.gauge[i + 1]]))
        return self.terms[i] * scale / scale[:, :, None, None]

    def _sweep(self, bond: int, tol: float) -> tuple[float, Any]:
        """g at the middle, and each site's log-odds of being full under each vector's square."""
        length, sites = len(self.sites), self.sites
        terms = [self._gauged(i) for i in range(length - 1)]
        blocks, before = [np.zeros((2, 2))], np.zeros((2, 2))
        for i in range(length - 2, 0, -1):
            blocks.append(_grown(blocks[-1], sites[i + 1].T, terms[i].transpose(1, 0, 3, 2)))
        values, weights, centres = [], [], self.centres
        for i, term in enumerate(terms):
            size, h = sites[i + 1].shape[2], term.reshape(4, 4)
            after = blocks.pop().reshape(size, 2, size, 2).transpose(1, 0, 3, 2)
            after = after.reshape(2 * size, -1)
            right, left = (np.tensordot(centre, sites[i + 1], 1) for centre in centres)
            value, right = _leading(before, h, after, right, tol, self.symmetric)
            if self.symmetric:
                left = right
            else:
                left = _leading(before.T, h.T, after.T, left, tol, False)[1]
            values.append(value)
            pair = np.array([right, left])
            weights.append((pair.reshape(2, -1, 2, 2 * size) ** 2).sum(axis=(1, 3)))
            basis, singular, _ = np.linalg.svd(np.hstack(pair), full_matrices=False)
            basis = basis[:, : min(bond, np.sum(singular > _NEGLIGIBLE))]
            sites[i] = basis.reshape(-1, 2, basis.shape[1])
            centres = [(basis.T @ vector).reshape(-1, 2, size) for vector in pair]
            if blocks:
                before = _grown(before, sites[i], term)
        weights.append([(centre**2).sum(axis=(0, 2)) for centre in centres])
        self.sites, self.centres = [site.T for site in sites[::-1]], [one.T for one in centres]
        self.terms = [term.transpose(1, 0, 3, 2) for term in self.terms[::-1]]
        self.gauge = self.gauge[::-1]
        return values[length // 2 - 1], np.diff(np.log(np.array(weights) + 1e-300))[::-1, :, 0]

    def refine(self, bonds: Sequence[int]) -> list[float]:
        """g after a round trip at each of these bond dimensions."""
        return [[self._sweep(bond, _FINE)[0] for _ in range(2)][1] for bond in bonds]

    def vector(self) -> Any:
        """The whole right vector, out of the gauge and in the order of `lattices.matrix`."""
        x, sites = np.ones((1, 1)), [*self.sites[:0:-1], self.centres[0]]
        for site, gauge in zip(sites, self.gauge[::-1], strict=True):
            plain = site.T * np.exp([[0], [gauge]])
            x = (x @ plain.reshape(x.shape[1], -1)).reshape(-1, len(site))
        return x.ravel()
