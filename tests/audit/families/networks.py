"""What the families of networks share."""

from functools import partial

import numpy as np

import tiltspec
from tests.audit.case import Case
from tests.audit.oracles.jumps import ENTROPY, Edge, Jumps, Sine


def log_uniform(rng, low, high, size=None):
    found = np.exp(rng.uniform(np.log(low), np.log(high), size))
    return found.tolist()


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def signed(rng, low, high):
    return pick(rng, -1, 1) * log_uniform(rng, low, high)


def links(rng, states, extra):
    """A ring and up to `extra` chords, each as a pair of states."""
    ring = [(i, (i + 1) % states) for i in range(states if states > 2 else 1)]
    chords = [(i, j) for i in range(states) for j in range(i + 2, states - (i == 0))]
    return ring + [chords[k] for k in rng.permutation(len(chords))[:extra]]


def two_way(pairs, rate):
    """Edges both ways along each pair, with the rate `rate(source, target)`."""
    return [Edge(*ends, rate(*ends)) for a, b in pairs for ends in ((a, b), (b, a))]


def observed(rng, states, edges, **driving):
    """With a current through the first edge, a count of whole numbers, and a time in states."""
    first = edges[0]
    sign = {(first.target, first.source): -1, (first.source, first.target): 1}
    counts = {
        "flux": [sign.get(e[:2], 0) * (e.channel == first.channel) for e in edges],
        "score": [1, *rng.integers(-2, 3, len(edges) - 1).tolist()],
    }
    dwell = [1.0, *(rng.random(states - 1) * (rng.random(states - 1) < 0.5)).tolist()]
    return Jumps(states, edges, counts, {"dwell": dwell}, **driving)


def names_for(rng, jumps, question):
    """The observables that the question can take, shuffled."""
    entropy = [ENTROPY] * (None not in jumps.reverses())
    if question == "uncertainty":
        names = ["flux", *entropy]
    elif question == "distribution":
        names = ["activity", *jumps.counts]
    else:
        names = ["activity", *jumps.counts, *jumps.dwells, *entropy]
    return rng.permutation(names).tolist()


def protocol_of(rate, jumps):
    if isinstance(rate, Sine):
        return tiltspec.Protocol.sine(*rate[:2], period=jumps.period, phase=rate.phase)
    return tiltspec.Protocol.steps(rate, jumps.durations) if isinstance(rate, list) else rate


def built(jumps):
    transitions = [
        tiltspec.Transition(e.source, e.target, protocol_of(e.rate, jumps), channel=e.channel)
        for e in jumps.edges
    ]
    observables = {
        name: tiltspec.Observable(
            name, jump=jumps.counts.get(name), occupation=jumps.dwells.get(name, 0.0)
        )
        for name in (*jumps.counts, *jumps.dwells)
    }
    return tiltspec.Network(transitions, labels=range(jumps.states)), observables


def network_case(about, jumps, oracle, names, lam, **when):
    return Case(f"{about}, {jumps.states} states", partial(built, jumps), oracle, names, lam, when)
