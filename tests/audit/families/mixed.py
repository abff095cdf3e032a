"""Well-mixed sparse networks, too large to factorise: small independent networks taken as one."""

import math

import numpy as np
from scipy import sparse

import tiltspec
from tests.audit.case import Case
from tests.audit.families.networks import links, log_uniform, pick, signed, two_way
from tests.audit.oracles.constant import Constant
from tests.audit.oracles.independent import Independent
from tests.audit.oracles.jumps import ENTROPY, Jumps

# Two indices of this many states no longer fit one 32-bit integer.
PAST_32_BITS = 46_342


def _part(rng, speed):
    """Times in states are multiples of 1/8, so that their sums over the parts are exact."""
    states = int(rng.integers(3, 6))
    edges = two_way(links(rng, states, 0), lambda *_: speed * log_uniform(rng, 0.4, 2.5))
    return Jumps(states, edges, dwells={"dwell": (rng.permutation(states) / 8).tolist()})


def _built(parts):
    matrix, dwell = sparse.csr_matrix((1, 1)), np.zeros(1)
    for part in parts:
        source, target, rate, _ = zip(*part.edges, strict=True)
        matrix = sparse.kronsum(matrix, sparse.csr_matrix((rate, (target, source))), format="csr")
        dwell = np.add.outer(part.dwells["dwell"], dwell).ravel()
    matrix.eliminate_zeros()
    network = tiltspec.Network.from_matrix(matrix, sources="columns")
    return network, {"dwell": tiltspec.Observable("dwell", occupation=dwell)}


def product(rng, question):
    """One part may be slow, which gives a small gap that no factorisation can come to help with."""
    least = PAST_32_BITS if question == "scgf" else 4001
    slowest = pick(rng, 1.0, 1.0, log_uniform(rng, 1e-4, 0.1))
    parts = [_part(rng, slowest)]
    while (states := math.prod(part.states for part in parts)) < least:
        parts.append(_part(rng, 1.0))
    names = rng.permutation([ENTROPY, "activity", "dwell"]).tolist()
    names = [ENTROPY] if question == "uncertainty" else names
    oracle = Independent([Constant(part, (60, 75)) for part in parts])
    about = f"{len(parts)} parts, the slowest at {slowest:.1g}, {states} states"
    return Case(about, lambda: _built(parts), oracle, names, signed(rng, 0.01, 0.7))
