"""The families of inputs: how each is drawn, what it is asked, and its share of the calls."""

from tests.audit.case import Family
from tests.audit.families import (
    chains,
    diffusions,
    dmrg,
    driving,
    equilibrium,
    landscapes,
    lattices,
    mixed,
    samplers,
    wide,
)
from tests.audit.questions import FINITE_TIME, LONG_TIME, without

FAMILIES = {
    "wide": Family(wide.irreducible, LONG_TIME, 22),
    "wide-rings": Family(wide.larger, without(LONG_TIME, "gap"), 8),
    "reducible": Family(wide.reducible, without(LONG_TIME, "vectors", "doob", "uncertainty"), 12),
    "wells": Family(landscapes.double_well, landscapes.QUESTIONS, 26),
    "landscapes": Family(landscapes.rugged, landscapes.QUESTIONS, 14),
    "equilibrium": Family(equilibrium.network, LONG_TIME, 18),
    "equilibrium-chains": Family(equilibrium.chain, LONG_TIME, 6),
    "driving": Family(driving.periodic, LONG_TIME, 12),
    "finite": Family(driving.finite, FINITE_TIME, 18),
    "chains": Family(chains.interacting, LONG_TIME, 14),
    "finite-chains": Family(chains.finite, FINITE_TIME, 5),
    "long-chains": Family(chains.blocks, without(LONG_TIME, "doob", "rate-by-x"), 2),
    "absorbing": Family(chains.absorbing, ("scgf", "slope", "stationary", "cumulants"), 2),
    "mps": Family(chains.for_mps, ("scgf", "slope", "rate-by-lam"), 2),
    "dmrg": Family(dmrg.chain, dmrg.QUESTIONS, 4),
    "lattices": Family(lattices.exact, without(LONG_TIME, "uncertainty"), 8),
    "finite-lattices": Family(lattices.finite, without(FINITE_TIME, "uncertainty"), 3),
    "lattices-mps": Family(lattices.for_mps, ("scgf", "slope", "cumulants", "gap", "scgf"), 3),
    "sampled-lattices": Family(lattices.sampled, ("tilted", "cloning", "guided", "simulate"), 5),
    "mixed": Family(mixed.product, LONG_TIME, 3),
    "unbounded": Family(diffusions.long_time, diffusions.LONG_TIME, 10),
    "finite-diffusions": Family(diffusions.finite, diffusions.FINITE_TIME, 3),
    "sawteeth": Family(diffusions.sawtooth, diffusions.SAWTOOTH, 3),
    "samplers": Family(samplers.any_model, ("tilted", "cloning", "guided", "simulate"), 33),
}
