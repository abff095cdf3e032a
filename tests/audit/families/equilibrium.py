"""Affinities of 1e-4 to 1e-12, where currents are small differences of large fluxes."""

import math

from tests.audit.families.chains import chain_case, exclusion
from tests.audit.families.networks import (
    links,
    log_uniform,
    network_case,
    observed,
    pick,
    signed,
    two_way,
)
from tests.audit.oracles.constant import Constant
from tests.audit.oracles.jumps import ENTROPY

# The entropy production is the square of the affinity, 1e-24 at the least.
PRECISIONS = (80, 100)


def _asked(rng, affinity):
    """Tilts of the size of the affinity are those at which the current changes its sign."""
    names = pick(rng, [ENTROPY, "flux"], ["flux", ENTROPY])
    if names[0] == ENTROPY:
        return names, rng.uniform(-1, 2)
    return names, pick(rng, affinity * rng.uniform(-2, 1), signed(rng, 1e-3, 1))


def network(rng, question):
    affinity, shape = log_uniform(rng, 1e-12, 1e-4), pick(rng, "even ring", "ring", "network")
    states = int(pick(rng, rng.integers(3, 12), rng.integers(90, 101), rng.integers(101, 220)))
    pairs = links(rng, states, 3 * (shape == "network"))
    rough = shape != "even ring"
    energy = (rough * rng.uniform(0, 3, states)).tolist()
    speed = {frozenset(pair): log_uniform(rng, 0.3, 3) if rough else 1.0 for pair in pairs}
    pushed = set(pick(rng, pairs[:1], pairs[:states]))

    def rate(a, b):
        push = 1 + affinity / len(pushed) * ((a, b) in pushed)
        return speed[frozenset((a, b))] * math.exp((energy[a] - energy[b]) / 2) * push

    jumps = observed(rng, states, two_way(pairs, rate))
    about = f"{shape} with affinity {affinity:.1e}"
    return network_case(about, jumps, Constant(jumps, PRECISIONS), *_asked(rng, affinity))


def chain(rng, question):
    affinity, length = log_uniform(rng, 1e-12, 1e-4), int(rng.integers(2, 9))
    density = pick(rng, 0.5, rng.uniform(0.2, 0.8))
    ends = (density * (1 + affinity), 1 - density, density, 1 - density)
    lattice = exclusion(length, [1.0] * (length - 1), [1.0] * (length - 1), ends)
    case = chain_case(rng, question, f"exclusion with affinity {affinity:.1e}", lattice, PRECISIONS)
    case.names, case.lam = _asked(rng, affinity)
    return case
