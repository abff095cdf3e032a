"""Networks whose rates span up to forty decades."""

from tests.audit.families.networks import (
    links,
    names_for,
    network_case,
    observed,
    pick,
    signed,
    two_way,
)
from tests.audit.oracles.constant import Constant
from tests.audit.oracles.jumps import ENTROPY, Edge

# A slow rate can be a product of several ratios of rates, each up to 1e-40.
PRECISIONS = (300, 360)


def _rates(rng):
    decades, middle = pick(rng, 2, 6, 12, 20, 30, 40), pick(rng, 0, 0, -8, 8)
    return decades, lambda *_: float(10 ** (middle + decades * rng.uniform(-0.5, 0.5)))


def _class(rng, states, rate, one_way):
    pairs = links(rng, states, rng.integers(states)) if states > 1 else []
    if one_way and states > 2:
        forward = [Edge(a, b, rate()) for a, b in pairs]
        return forward + [Edge(b, a, rate()) for a, b in pairs if rng.random() < 0.4]
    return two_way(pairs, rate) + [
        edge._replace(channel="second") for edge in two_way(pairs[: rng.integers(2)], rate)
    ]


def _case(rng, about, states, edges, question):
    jumps = observed(rng, states, edges)
    names = names_for(rng, jumps, question)
    lam = rng.uniform(-0.5, 1.5) if names[0] == ENTROPY else signed(rng, 1e-3, 3)
    return network_case(about, jumps, Constant(jumps, PRECISIONS), names, lam)


def irreducible(rng, question):
    states, (decades, rate) = int(rng.integers(2, 7 if question == "gap" else 10)), _rates(rng)
    one_way = question != "uncertainty" and rng.random() < 0.4
    states += question == "uncertainty"  # Two states need not have a cycle.
    edges = _class(rng, states, rate, one_way)
    return _case(rng, f"{decades} decades{', one-way' * one_way}", states, edges, question)


def larger(rng, question):
    """Rings with a few chords, on both sides of the 100 states that the product can redo."""
    states = int(pick(rng, rng.integers(15, 101), rng.integers(101, 150)))
    decades, one_way = pick(rng, 3, 6, 12, 20), question != "uncertainty" and rng.random() < 0.5

    def rate(*_):
        return float(10 ** (decades * rng.uniform(-0.5, 0.5)))

    pairs = links(rng, states, 3)
    edges = [Edge(a, b, rate()) for a, b in pairs] if one_way else two_way(pairs, rate)
    return _case(rng, f"{decades} decades{', one-way' * one_way}", states, edges, question)


def reducible(rng, question):
    """Classes that drain into later ones. A last class of one state is absorbing."""
    sizes, (decades, rate) = rng.integers(1, 5, rng.integers(2, 4)).tolist(), _rates(rng)
    forked = len(sizes) == 3 and rng.random() < 0.3
    starts, edges = [sum(sizes[:k]) for k in range(len(sizes))], []
    for start, size in zip(starts, sizes, strict=True):
        inner = _class(rng, size, rate, rng.random() < 0.4)
        edges += [e._replace(source=e.source + start, target=e.target + start) for e in inner]
    for k in range(1, len(sizes)):
        ends = (starts[c] + int(rng.integers(sizes[c])) for c in (0 if forked else k - 1, k))
        edges.append(Edge(*ends, rate()))
    about = f"{decades} decades, classes of {sizes}{', two closed' * forked}"
    return _case(rng, about, sum(sizes), edges, question)
