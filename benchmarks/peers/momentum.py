"""The TASEP on a ring by QuSpin, which keeps only the states of momentum 0."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from benchmarks.peers.sparse import arnoldi


def ring(length: int, lam: float) -> Callable[[float], float]:
    """g of the half-filled ring. Reducing the basis is the method, so here set-up is timed."""
    from quspin.basis import spin_basis_1d
    from quspin.operators import hamiltonian

    bonds = [(site, (site + 1) % length) for site in range(length)]
    # With n = 1/2 + z, the escape rate is the sum over bonds of 1/4 − zz.
    terms = [["-+", [[math.exp(lam), *b] for b in bonds]], ["zz", [[1.0, *b] for b in bonds]]]
    unchecked = {"check_herm": False, "check_symm": False, "check_pcon": False}

    def solve(tol: float) -> float:
        basis = spin_basis_1d(length, Nup=length // 2, kblock=0, pauli=0)
        matrix = hamiltonian(terms, [], basis=basis, dtype=np.float64, **unchecked).tocsr()
        return arnoldi(matrix)(tol) - length / 4

    return solve
