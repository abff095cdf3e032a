"""Chains of sites: open, on a ring, with a fixed number, with an absorbing state, and long."""

from functools import partial

import tiltspec
from tests.audit.case import Case
from tests.audit.families.networks import log_uniform, names_for, pick, signed
from tests.audit.oracles.base import Oracle
from tests.audit.oracles.constant import Constant
from tests.audit.oracles.evolution import Finite
from tests.audit.oracles.independent import Independent
from tests.audit.oracles.jumps import ENTROPY
from tests.audit.oracles.lattice import Lattice, Rule
from tests.audit.oracles.perron import Eliminated, Refined
from tests.audit.oracles.precision import ONE, ZERO

# Rates are of one size here, so few digits are lost.
PRECISIONS = (45, 55)
# Elimination fills in a chain's matrix, so above this the float factorisation is cheaper.
MOST_ELIMINATED_STATES = 20


def built(lattice):
    rules = lattice.rules
    jumps = [tiltspec.Jump(r.before, r.after, r.rate, at=r.site) for r in rules]
    flux = {(r.site, r.before, r.after): r.flux for r in rules}
    chain = tiltspec.Chain(lattice.length, jumps, ring=lattice.ring, particles=lattice.particles)
    counted = tiltspec.Observable("flux", jump=lambda m: flux[m.site, m.before, m.after])
    return chain, {"flux": counted}


def _hops(right, left, flux):
    forward = [Rule(i, "10", "01", rate, flux) for i, rate in enumerate(right)]
    return forward + [Rule(i, "01", "10", rate, -flux) for i, rate in enumerate(left) if rate]


def exclusion(length, right, left, ends):
    """`ends` are the rates in and out on the left, then in and out on the right."""
    sites, changes = (0, 0, length - 1, length - 1), ("01", "10", "01", "10")
    parts = zip(sites, changes, ends, (1, -1, 0, 0), strict=True)
    gates = [Rule(site, *change, rate, flux) for site, change, rate, flux in parts if rate]
    return Lattice(length, gates + _hops(right, left, 0))


def open_chain(rng, length, one_way=False):
    right, left = (log_uniform(rng, 0.4, 2.5, length - 1) for _ in range(2))
    ends = log_uniform(rng, 0.2, 2, 4)
    if one_way:
        left, ends[1:3] = [], (0, 0)
    return exclusion(length, right, left, ends)


def _facilitated(rng, length):
    """The East model. Its first site flips freely, and each other beside a full one."""
    up = rng.uniform(0.2, 0.6)
    rules = [Rule(0, "0", "1", up, 1), Rule(0, "1", "0", 1 - up, -1)]
    for i in range(length - 1):
        rules += [Rule(i, "10", "11", up), Rule(i, "11", "10", 1 - up)]
    return Lattice(length, rules)


def _ring(rng, length, one_way, fixed):
    right, left = (log_uniform(rng, 0.4, 2.5, length) for _ in range(2))
    rules = _hops(right, [] if one_way else left, 1)
    if fixed:
        return Lattice(length, rules, True, int(rng.integers(1, length)))
    for site in range(0, length, 2):
        rules += [Rule(site, *change, log_uniform(rng, 0.2, 2)) for change in ("01", "10")]
    return Lattice(length, rules, True)


def _any_lattice(rng, question, longest):
    one_way = question != "uncertainty" and rng.random() < 0.35
    kind = pick(
        rng, "open", "open", "ring", "fixed number", *["East"] * (question != "uncertainty")
    )
    length = int(rng.integers(3, longest + 1))
    if kind == "East":
        return kind, _facilitated(rng, min(length, 7))
    if kind == "open":
        return kind + ", one-way" * one_way, open_chain(rng, length, one_way)
    return kind + ", one-way" * one_way, _ring(rng, length, one_way, kind != "ring")


def _tilt(rng, name):
    return rng.uniform(-0.5, 1.5) if name == ENTROPY else signed(rng, 1e-2, 1)


def oracle_for(jumps, precisions=PRECISIONS):
    small = jumps.states <= MOST_ELIMINATED_STATES
    return Constant(jumps, precisions, Eliminated if small else Refined)


def chain_case(rng, question, about, lattice, precisions=PRECISIONS, **when):
    jumps = lattice.listed()
    names = names_for(rng, jumps, question)
    oracle = oracle_for(jumps, precisions)
    if when:
        oracle = Finite(jumps, when["time"], when["initial"], (35, 45))
    about += f", {lattice.length} sites"
    return Case(about, partial(built, lattice), oracle, names, _tilt(rng, names[0]), when)


def interacting(rng, question):
    return chain_case(rng, question, *_any_lattice(rng, question, 8 if question == "gap" else 9))


def finite(rng, question):
    start = "stationary" if question == "uncertainty" else pick(rng, "uniform", "stationary")
    about, lattice = _any_lattice(rng, question, 5)
    return chain_case(rng, question, about, lattice, time=log_uniform(rng, 0.3, 3), initial=start)


def for_mps(rng, question):
    when = pick(rng, {}, {"time": log_uniform(rng, 0.5, 3), "initial": "uniform"})
    lattice = open_chain(rng, int(rng.integers(4, 7 if when else 9)), rng.random() < 0.3)
    case = chain_case(rng, question, "open", lattice, **when)
    case.options = {"method": "mps"}
    return case


def blocks(rng, question):
    """Short exclusion processes side by side, which the product sees as one chain."""
    length, parts, rules = int(rng.integers(11, 16)), [], []
    while (start := sum(part.length for part in parts)) < length:
        left = length - start
        parts.append(open_chain(rng, left if left <= 4 else int(rng.integers(2, 4))))
        rules += [rule._replace(site=rule.site + start) for rule in parts[-1].rules]
    listed = [part.listed() for part in parts]
    names, oracle = names_for(rng, listed[0], question), Independent(list(map(oracle_for, listed)))
    build = partial(built, Lattice(length, rules))
    return Case(f"{len(parts)} blocks, {length} sites", build, oracle, names, _tilt(rng, names[0]))


class _Extinct(Oracle):
    """The empty state is absorbing and adds nothing, and nothing else can gain for λ ≤ 0."""

    def __init__(self, length):
        self._states = 2**length

    def derivatives(self, mix, lam, order):
        return [ZERO] * (order + 1)

    def stationary(self):
        return [ONE] + [ZERO] * (self._states - 1)


def absorbing(rng, question):
    """The contact process. Only a short one is tilted towards survival."""
    length, birth = pick(rng, 4, 6, 8, 11, 14, 15), rng.uniform(0.5, 2.5)
    rules = [Rule(i, "1", "0", 1.0) for i in range(length)]
    rules += [Rule(i, before, "11", birth) for i in range(length - 1) for before in ("10", "01")]
    lattice, name = Lattice(length, rules), pick(rng, "activity", "particles")
    oracle, lam = _Extinct(length), -log_uniform(rng, 0.01, 1)
    if length <= 8:
        oracle, lam = oracle_for(lattice.listed()), signed(rng, 0.01, 1)
    about = f"contact process with births at {birth:.2f}, {length} sites"
    return Case(about, partial(built, lattice), oracle, [name], lam)
