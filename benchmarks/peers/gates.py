"""TEBD for the paper's chain in plain NumPy, without a library's cost for each small tensor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import expm

from benchmarks import lattices
from benchmarks.lattices import PERIOD


def layer(terms: lattices.Terms, length: int, dt: float) -> Any:
    """Each bond's gate for half of a step of the left vector."""
    gates = expm(np.array(lattices.bond_terms(terms, length)).transpose(0, 2, 1) * dt / 2)
    return gates.reshape(-1, 2, 2, 2, 2).transpose(0, 2, 1, 4, 3).reshape(-1, 4, 4)


def evolve(sites: list[Any], layers: Sequence[Any], bond: int, cutoff: float = 0.0) -> float:
    """Take a sweep each way for each layer, in place. It returns ln of the factor taken out."""
    bonds, log_norm = range(len(sites) - 1), 0.0
    sweeps = [(i, True) for i in bonds] + [(i, False) for i in bonds[::-1]]
    for gates in layers:
        for i, rightwards in sweeps:
            a, b = sites[i], sites[i + 1]
            both = (a.reshape(-1, len(b)) @ b.reshape(len(b), -1)).reshape(len(a), 4, -1)
            u, s, v = np.linalg.svd((gates[i] @ both).reshape(2 * len(a), -1), full_matrices=False)
            log_norm += math.log(s[0])
            kept = min(bond, np.count_nonzero(s > cutoff * s[0])) if cutoff else bond
            u, s, v = u[:, :kept], s[:kept] / s[0], v[:kept]
            u, v = (u, s[:, None] * v) if rightwards else (u * s, v)
            sites[i], sites[i + 1] = u.reshape(len(a), 2, -1), v.reshape(len(s), 2, -1)
    return log_norm


def log_psi(length: int, lam: float, periods: int, bond: int, steps: int) -> float:
    """ln Ψ from a uniform start. The left vector goes back in time."""
    layers = [
        layer(lattices.driven_terms(lam, start, stop), length, PERIOD / steps)
        for stop, start in pairwise(np.linspace(PERIOD, 0, steps + 1))
    ]
    flat = np.full(2, math.sqrt(0.5))
    sites = [flat.reshape(1, 2, 1)] * length
    log_norm, overlap = evolve(sites, layers * periods, bond), np.ones(1)
    for site in sites:
        overlap = overlap @ (flat @ site)
    return log_norm + math.log(overlap[0])
