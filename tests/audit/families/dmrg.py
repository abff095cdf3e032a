"""Open chains with constant rates, long enough for the DMRG to truncate."""

from functools import partial

import numpy as np

from tests.audit.case import Case
from tests.audit.families.chains import built, exclusion, open_chain
from tests.audit.families.networks import log_uniform, pick, signed
from tests.audit.oracles.exact import Exact
from tests.audit.oracles.jumps import ENTROPY
from tests.audit.oracles.lattice import Lattice, Rule

QUESTIONS = ("scgf", "slope", "profile", "cumulants", "gap", "scgf", "tilted-cumulants", "mean")
PATTERNS = ("00", "01", "10", "11")


def _uniform_exclusion(rng, length):
    """Any phase, from symmetric hops to one-way ones, and with a drive against the reservoirs."""
    back, ends = pick(rng, 0, 1, rng.uniform(0, 1)), log_uniform(rng, 0.1, 2, 4)
    if not back and rng.random() < 0.5:
        ends[1:3] = 0, 0
    return exclusion(length, [1.0] * (length - 1), [back] * (length - 1), ends)


def _disordered(rng, length):
    return open_chain(rng, length, rng.random() < 0.3)


def _bottleneck(rng, length):
    """One bond is slow."""
    right, left = np.ones(length - 1), np.full(length - 1, rng.uniform(0, 1))
    slow, factor = rng.integers(length - 1), log_uniform(rng, 1e-4, 0.1)
    right[slow], left[slow] = factor, factor * left[slow]
    return exclusion(length, right, left, log_uniform(rng, 0.2, 2, 4))


def _facilitated(rng, length):
    """The East or the Fredrickson–Andersen model."""
    up, pairs = log_uniform(rng, 0.05, 0.6), [("10", "11"), *[("01", "11")] * (rng.random() < 0.5)]
    rules = [Rule(0, "0", "1", up, 1), Rule(0, "1", "0", 1 - up, -1)]
    for i in range(length - 1):
        for low, high in pairs:
            rules += [Rule(i, low, high, up), Rule(i, high, low, 1 - up)]
    return Lattice(length, rules)


def _noisy(rng, length, rates, noise):
    """Rules on every bond, and flips of every site."""
    rules = [Rule(i, *change, rate) for change, rate in rates.items() for i in range(length - 1)]
    up, down = log_uniform(rng, 0.3 * noise, 3 * noise, 2)
    for i in range(length):
        rules += [Rule(i, "0", "1", up, int(i == 0)), Rule(i, "1", "0", down, -int(i == 0))]
    return Lattice(length, rules)


def _any_rules(rng, length):
    changes = [(a, b) for a in PATTERNS for b in PATTERNS if a != b and rng.random() < 0.4]
    rates = {change: log_uniform(rng, 0.05, 3) for change in changes}
    return _noisy(rng, length, rates, log_uniform(rng, 0.01, 1))


def _two_phases(rng, length):
    """A voter model or a contact process, which weak noise keeps from freezing."""
    birth = pick(rng, 1.0, rng.uniform(0.7, 2.5))
    rates = {(mixed, "11"): birth for mixed in ("10", "01")}
    rates |= {(mixed, "00"): 1.0 for mixed in ("10", "01")}
    return _noisy(rng, length, rates, log_uniform(rng, 1e-3, 0.1))


KINDS = {
    "exclusion": _uniform_exclusion,
    "disordered exclusion": _disordered,
    "one slow bond": _bottleneck,
    "facilitated": _facilitated,
    "any rules": _any_rules,
    "two phases": _two_phases,
}


def chain(rng, question):
    kind, length = pick(rng, *KINDS), int(rng.integers(8, 13 if question == "gap" else 16))
    unit, rules = pick(rng, 1.0, 1.0, log_uniform(rng, 1e-3, 1e3)), KINDS[kind](rng, length).rules
    rules = [rule._replace(rate=unit * rule.rate) for rule in rules]
    moves = {rule[:3] for rule in rules}
    reversible = all((site, after, before) in moves for site, before, after in moves)
    name = pick(rng, "activity", "flux", "particles", *[ENTROPY] * reversible)
    lam = rng.uniform(-0.5, 1.5) if name == ENTROPY else signed(rng, 1e-3, 1)
    if kind == "facilitated" and rng.random() < 0.6:  # Around its transition.
        name, lam = "activity", -log_uniform(rng, 1e-3, 3) / length
    lam *= unit if name == "particles" else 1
    build = partial(built, Lattice(length, rules))
    oracle = Exact(build, max(rule.rate for rule in rules))
    about = f"{kind}, {length} sites, rates × {unit:.2g}"
    return Case(about, build, oracle, [name], lam, options={"method": "mps"})
