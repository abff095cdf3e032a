"""Metastable lines and rings of 100 to 1500 states, with barriers of up to 40 kT."""

import math

import numpy as np

from tests.audit.families.networks import (
    log_uniform,
    names_for,
    network_case,
    pick,
    signed,
    two_way,
)
from tests.audit.oracles.constant import Constant
from tests.audit.oracles.jumps import ENTROPY, Jumps
from tests.audit.questions import LONG_TIME

# The wells compete only near λ = 0, so that is asked about most.
QUESTIONS = (*("mean", "cumulants") * 2, *LONG_TIME, "mean", "mean")
# The gap is down to 1e-25 of the fastest rate, and each order of a cumulant divides by it.
PRECISIONS = (100, 120)
_RULES = {
    "symmetric": lambda rise: math.exp(-rise / 2),
    "Metropolis": lambda rise: math.exp(-max(rise, 0)),
}


def _states(rng):
    """Small ones are the more common, since they cost less and fail in the same ways."""
    return round(100 * 15 ** (rng.random() ** 2))


def _driven(rng, question):
    """The oracle has the gap of a line only, and a line has no current."""
    return question == "uncertainty" or (question != "gap" and rng.random() < 0.3)


def _case(rng, question, about, energy, driven):
    states, rule = len(energy), pick(rng, *_RULES)
    affinity = log_uniform(rng, 0.1, 10) if driven else 0.0
    pairs = [(i, (i + 1) % states) for i in range(states - (not driven))]

    def step(source, target):
        return 1 if target == (source + 1) % states else -1

    def rate(source, target):
        push = step(source, target) * affinity / states
        return _RULES[rule](energy[target] - energy[source] - push)

    edges = two_way(pairs, rate)
    flux = [step(*e[:2]) * (driven or min(e[:2]) == states // 2) for e in edges]
    left = [float(2 * i < states) for i in range(states)]
    jumps = Jumps(states, edges, {"flux": flux}, {"left": left})
    names = names_for(rng, jumps, question)
    if not driven:  # Its current and its entropy flow are bounded, so those are asked less often.
        names = pick(rng, *[["left", "activity"]] * 5, *[["activity", "left"]] * 2, names)
    lam = rng.uniform(-0.3, 1.3) if names[0] == ENTROPY else signed(rng, 1e-8, 0.3)
    about += f", {rule} rates" + f", ring with affinity {affinity:.2g}" * driven
    return network_case(about, jumps, Constant(jumps, PRECISIONS), names, lam)


def double_well(rng, question):
    states, barrier, driven = _states(rng), rng.uniform(2, 40), _driven(rng, question)
    tilt, x = pick(rng, 0.0, rng.uniform(-3, 3)), np.linspace(-1.5, 1.5, states)
    if driven:
        angle = 2 * np.pi * (np.arange(states) + 0.5) / states
        energy = barrier * np.cos(angle) ** 2 + tilt * np.sin(angle)
    else:
        energy = barrier * (x**2 - 1) ** 2 + tilt * x
    return _case(rng, question, f"barrier {barrier:.1f}, tilt {tilt:.2f}", energy.tolist(), driven)


def rugged(rng, question):
    states, barrier, driven = _states(rng), rng.uniform(2, 40), _driven(rng, question)
    shape = pick(rng, "independent", "walk", "smooth")
    if shape == "smooth":
        angle = 2 * np.pi * np.arange(states) / states
        energy = sum(rng.normal() * np.cos(k * angle + rng.uniform(0, 7)) for k in range(1, 7))
    elif shape == "walk":
        steps = rng.normal(size=states)
        energy = np.cumsum(steps - steps.mean())
    else:
        energy = rng.random(states)
    energy *= barrier / np.ptp(energy)
    return _case(rng, question, f"{shape} energies over {barrier:.1f}", energy.tolist(), driven)
