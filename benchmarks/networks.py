"""The networks of the benchmarks as plain matrices of rates. Columns are sources."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse


def random_rates(states: int) -> Any:
    """A ring with as many random chords, every link both ways: four edges a state."""
    rng, each = np.random.default_rng(0), np.arange(states)
    a = np.tile(each, 2)
    b = np.append((each + 1) % states, (each + rng.integers(2, states - 1, states)) % states)
    places = (np.append(a, b), np.append(b, a))
    return sparse.csr_matrix((rng.uniform(0.5, 2, 4 * states), places), (states, states))


def queue_rates(side: int, queues: int = 6) -> Any:
    """Queues in series, each of which passes customers on and now and then back."""
    each, rows, columns, rates = np.arange(side**queues), [], [], []
    length = [each // side**k % side for k in range(queues)]
    for k in range(queues + 1):
        able = (length[k - 1] > 0 if k else True) & (length[k] < side - 1 if k < queues else True)
        source = each[able]
        target = source + (k < queues) * side**k - (k > 0) * side ** max(k - 1, 0)
        rows += [target, source]
        columns += [source, target]
        rates += [np.full(len(source), 1 + 0.1 * k), np.full(len(source), 0.6)]
    return sparse.csr_matrix(
        (np.concatenate(rates), (np.concatenate(rows), np.concatenate(columns)))
    )


def ring_rates(states: int, force: float) -> Any:
    """A walk in the potential 2·cos(angle), with a force that does this much work in a step."""
    each = np.arange(states)
    after, energy = np.roll(each, -1), 2 * np.cos(2 * np.pi * each / states)
    forth = np.exp((force + energy - energy[after]) / 2)
    places = np.append(after, each), np.append(each, after)
    return sparse.csr_matrix((np.append(forth, 1 / forth), places))


def kinesin_matrices(lams: Any) -> Any:
    """A dense H for each λ, for the steps of `tiltspec.kinesin()`. Its state k is k − 1 here."""
    links = [(0, 1, 2000, 100), (3, 4, 2000, 100 * math.pow(0.24 / 3e5, 2)), (1, 4, 3e5, 0.24)]
    links += [(a, b, 100, 0.01) for a, b in ((1, 2), (4, 5), (2, 3), (5, 0))]
    lams = np.asarray(lams)
    stack = np.zeros((len(lams), 6, 6), lams.dtype)
    for a, b, forth, back in links:
        stack[:, b, a], stack[:, a, b] = forth, back
    stack[:, range(6), range(6)] = -stack.sum(axis=1)
    stack[:, 4, 1] *= np.exp(lams)
    stack[:, 1, 4] /= np.exp(lams)
    return stack
