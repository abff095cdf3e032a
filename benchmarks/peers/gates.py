"""TEBD for the paper's chain in plain NumPy, without a library's cost for each small tensor."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from scipy.linalg import expm

from benchmarks import lattices
from benchmarks.lattices import PERIOD


def log_psi(length: int, lam: float, periods: int, bond: int, steps: int) -> float:
    """ln Ψ from a uniform start. The left vector goes back in time, a sweep each way a step."""
    edges, layers = np.linspace(PERIOD, 0, steps + 1), []
    for stop, start in pairwise(edges):
        terms = lattices.bond_terms(lattices.driven_terms(lam, start, stop), length)
        gates = expm(np.array(terms).transpose(0, 2, 1) * PERIOD / steps / 2)
        layers.append(gates.reshape(-1, 2, 2, 2, 2).transpose(0, 2, 1, 4, 3).reshape(-1, 4, 4))
    flat = np.full(2, math.sqrt(0.5))
    sites, log_norm = [flat.reshape(1, 2, 1)] * length, 0.0
    sweeps = [(i, True) for i in range(length - 1)] + [(i, False) for i in range(length - 1)[::-1]]
    for gates in layers * periods:
        for i, rightwards in sweeps:
            a, b = sites[i], sites[i + 1]
            both = (a.reshape(-1, len(b)) @ b.reshape(len(b), -1)).reshape(len(a), 4, -1)
            u, s, v = np.linalg.svd((gates[i] @ both).reshape(2 * len(a), -1), full_matrices=False)
            log_norm += math.log(s[0])
            u, s, v = u[:, :bond], s[:bond] / s[0], v[:bond]
            u, v = (u, s[:, None] * v) if rightwards else (u * s, v)
            sites[i], sites[i + 1] = u.reshape(len(a), 2, -1), v.reshape(len(s), 2, -1)
    overlap = np.ones(1)
    for site in sites:
        overlap = overlap @ (flat @ site)
    return log_norm + math.log(overlap[0])
