"""Where the search for phases begins. The numbers choose starts, and no error rests on them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from spectral.core.arrays import Floats, Ints
from spectral.solvers.dmrg.mean_field import is_quick, mean_field
from spectral.solvers.dmrg.run import Problem, Run, Rung
from spectral.solvers.dmrg.state import Shared

_ADMIXTURE = 0.03
"""The amplitude of the other states of a site, in a start near one configuration."""
_FEW_LEVELS = 4
"""More levels are taken for occupations, and only the least and the greatest get a start."""
_ALIKE = 0.05
"""Two starts are the same if no site's probabilities differ by more."""
_CARRIED_OFF = 0.25
"""The mean field has left a start if it has moved the probabilities by this much on average."""


def starts(problem: Problem, earlier: Sequence[Rung]) -> Iterator[Run]:
    """The phases of a neighbouring λ; a flat start; each level everywhere; and the configuration
    that is left least. Unless H is symmetric they pass through the mean field, with two steps.

    If it is, the flat one does, and equilibrium is a start too. From anywhere else, the first sweep
    can shut off a facilitated chain, and no later one finds the active phase. With fixed numbers,
    the starts are flat, in equilibrium, and packed at either end of the line."""
    terms, known = problem.terms, list[Floats]()

    def near(states: Ints) -> Floats:
        return np.where(states[:, None] == np.arange(terms.levels), 1.0, _ADMIXTURE)

    def new(name: str, amplitudes: Floats, potential: Floats, needed: bool) -> Iterator[Run]:
        shares = _shares(amplitudes)
        if all(np.abs(shares - other).max() > _ALIKE for other in known):
            known.append(shares)
            state = Shared.product(amplitudes)
            if problem.charges.particles is not None:
                state = Shared.of(
                    problem.charges.projected(amplitudes, problem.truncation(0).most)[0]
                )
            yield Run(problem, name, state, potential - problem.potential, needed)

    for each in earlier:
        yield Run(problem, "neighbour", each.state, each.potential, needed=False)
    names = ["empty", *(f"level {k}" for k in range(1, terms.levels - 1)), "full"]
    plain = {"flat": np.ones((terms.length, terms.levels))}
    plain |= {name: near(np.full(terms.length, level)) for level, name in enumerate(names)}
    if terms.levels > _FEW_LEVELS:
        plain = {name: plain[name] for name in ("flat", "empty", "full")}
    spare = {"frozen": near(terms.stillest())}
    equilibrium = np.exp(problem.potential.min(axis=1, keepdims=True) - problem.potential)
    if problem.charges.particles is not None:
        packed = problem.charges.packed(terms.length)
        yield from new("flat", plain["flat"], problem.potential, needed=True)
        spare = {"equilibrium": np.maximum(equilibrium, _ADMIXTURE**2)} if problem.symmetric else {}
        spare |= {"packed": near(packed), "packed at the end": near(packed[::-1])}
    elif problem.symmetric:
        if is_quick(terms):
            plain["flat"] = mean_field(terms, plain["flat"], problem.potential)[0]
        spare = {"equilibrium": np.maximum(equilibrium, _ADMIXTURE**2)} | plain | spare
    elif not is_quick(terms):
        for name, seed in plain.items():
            yield from new(name, seed, problem.potential, needed=name == "flat")
    else:
        step = (terms.levels - 1) * (np.arange(terms.length) < terms.length // 2)
        for name, seed in [*plain.items(), ("step", near(step)), ("step", near(step[::-1]))]:
            amplitudes, potential = mean_field(terms, seed, problem.potential)
            yield from new(name, amplitudes, potential, needed=name in plain)
            if name in plain and np.abs(_shares(amplitudes) - _shares(seed)).mean() > _CARRIED_OFF:
                spare[name] = seed
    for name, seed in spare.items():
        yield from new(name, seed, problem.potential, needed=problem.symmetric)


def _shares(amplitudes: Floats) -> Floats:
    return amplitudes**2 / np.sum(amplitudes**2, axis=1, keepdims=True)
