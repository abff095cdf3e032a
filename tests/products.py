"""A large network made of small independent parts, and its exact answers from those parts.

An observable of the whole is the sum of the parts', so g, ln Ψ and the cumulants add up, and the
stationary state is a product.
"""

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from tiltspec import Network


class Product:
    """Each part is a driven ring with random rates. parts[k][i, j] is a rate from j to i."""

    def __init__(self, sizes, seed=0):
        random = np.random.default_rng(seed)
        self.parts = [
            np.roll(np.diag(random.uniform(1, 2, size)), 1, 0)
            + np.roll(np.diag(random.uniform(0.5, 1, size)), -1, 0)
            for size in sizes
        ]
        rates = reduce(lambda a, b: sparse.kronsum(b, a), map(sparse.csr_matrix, self.parts))
        generator = rates - sparse.diags(np.asarray(rates.sum(0)).ravel())
        # In a regular order, keys that overflow would still seldom collide.
        self._order = order = random.permutation(generator.shape[0])
        self.network = Network.from_matrix(sparse.csr_matrix(generator)[order][:, order])

    def tilted(self, observable, lam):
        for rates in self.parts:
            if observable == "activity":
                jumps = rates * np.exp(lam)
            else:
                assert observable == "entropy-flow"
                safe = np.where(rates > 0, rates, 1)
                jumps = rates * (safe.T / safe) ** lam
            yield jumps - np.diag(rates.sum(0))

    def g(self, observable, lam):
        return sum(np.linalg.eigvals(h).real.max() for h in self.tilted(observable, lam))

    def rate(self, observable):
        """The stationary mean per unit time."""
        slopes = (h.imag * 1e20 for h in self.tilted(observable, 1e-20j))
        return sum((slope @ p).sum() for slope, p in zip(slopes, self._steady(), strict=True))

    def log_psi(self, observable, lam, time):
        """From the uniform start."""
        return sum(np.log(expm(time * h).sum() / len(h)) for h in self.tilted(observable, lam))

    def mean(self, observable, time):
        """The derivative of ln Ψ at 0, by a complex step."""
        return self.log_psi(observable, 1e-20j, time).imag * 1e20

    def _steady(self):
        return [np.linalg.solve(h + 1, np.ones(len(h))) for h in self.tilted("activity", 0)]

    def stationary(self):
        return reduce(np.kron, self._steady())[self._order]
