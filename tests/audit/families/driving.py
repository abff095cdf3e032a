"""Small networks under periodic steps or sines, in the long run and at finite times."""

import numpy as np

from tests.audit.families.networks import (
    links,
    log_uniform,
    names_for,
    network_case,
    observed,
    pick,
    signed,
    two_way,
)
from tests.audit.oracles.evolution import Finite, Periodic
from tests.audit.oracles.jumps import ENTROPY, Sine
from tests.audit.questions import DRIFTING


def small_network(rng, shape, decades=1, fewest=2):
    """Durations are multiples of 1/16, so that their sums are exact."""
    states, driving = int(rng.integers(fewest, 5)) + (shape == "constant"), {}
    if shape == "steps":
        durations = tuple((rng.integers(1, 25, rng.integers(2, 4)) / 16).tolist())
        driving = {"durations": durations, "period": sum(durations)}
    elif shape == "sines":
        driving = {"period": log_uniform(rng, 0.3, 3)}
    fixed = []

    def level():
        return float(10 ** (decades * rng.uniform(-0.5, 0.5)))

    def rate(*_):
        fixed.append(shape == "constant" or (bool(fixed) and rng.random() < 0.4))
        if fixed[-1]:
            return level()
        if shape == "steps":
            return [level() for _ in durations]
        middle = level()
        return Sine(middle, middle * rng.uniform(0.1, 0.8), rng.uniform(0, 6))

    return observed(rng, states, two_way(links(rng, states, rng.integers(2)), rate), **driving)


def start_for(rng, states, question):
    """Explicit probabilities are multiples of 1/64, so that they add up to exactly 1."""
    if question == "uncertainty":
        return "stationary"
    drawn = rng.multinomial(64, np.ones(states) / states) / 64
    single = np.eye(states)[rng.integers(states)]
    return pick(rng, "uniform", "stationary", drawn.tolist(), single.tolist())


def _fewest(question):
    """A current needs a cycle."""
    return 3 if question == "uncertainty" else 2


def _tilt(rng, name, decades):
    if name == ENTROPY:
        return rng.uniform(-1, 2) if decades == 1 else rng.uniform(-0.1, 1.1)
    return signed(rng, 1e-2, 1.5)


def periodic(rng, question):
    shape, decades = pick(rng, ("sines", 1), ("steps", 1), ("steps", 4))
    jumps = small_network(rng, shape, decades, _fewest(question))
    names = names_for(rng, jumps, question)
    oracle = Periodic(jumps, (60, 75) if decades == 1 else (200, 240))
    about = f"{shape} over {decades} decades"
    return network_case(about, jumps, oracle, names, _tilt(rng, names[0], decades))


def finite(rng, question):
    kinds = [("constant", 1), ("steps", 1)]
    if question not in ("distribution", "simulate"):  # Those two follow every jump.
        kinds += [("constant", 4), ("constant", 10), ("steps", 4)]
    shape, decades = pick(rng, *kinds, *[("sines", 1)] * (question != "distribution"))
    jumps = small_network(rng, shape, decades, _fewest(question))
    if question == "distribution":
        jumps.counts[DRIFTING] = jumps.counts["score"]
        jumps.dwells[DRIFTING] = [0.375] * jumps.states
    time = log_uniform(rng, 0.3, 5 if jumps.period or question == "distribution" else 50)
    names, start = names_for(rng, jumps, question), start_for(rng, jumps.states, question)
    about, lam = f"{shape} over {decades} decades", _tilt(rng, names[0], decades)
    oracle = Finite(jumps, time, start)
    return network_case(about, jumps, oracle, names, lam, time=time, initial=start)
