"""Random rules on 1 to 4 sites of 2 to 4 levels: open, on a ring or on a plane, with and without
fixed numbers and symmetry. Each method gets them in turn."""

import itertools
import re
from functools import partial
from unittest.mock import patch

import numpy as np

import tiltspec
from tests.audit.case import Case
from tests.audit.families.chains import oracle_for
from tests.audit.families.networks import log_uniform, names_for, pick, protocol_of, signed
from tests.audit.oracles.evolution import Finite, Periodic
from tests.audit.oracles.grid import Family, Grid

_PLANES = {2: [(2, 2), (3, 2), (2, 3), (4, 2)], 3: [(2, 2), (3, 2)], 4: [(2, 2)]}
_SAMPLES = {"tilted": 4000, "cloning": 400, "guided": 400}


def built(grid):
    def rate(family, pattern):
        found = protocol_of(family.rates[pattern], grid)
        places = [s for s in grid.places(len(pattern)) if family.site in (None, s[0])]
        return [found * family.disorder[each[0]] for each in places] if family.disorder else found

    jumps = []
    for k, each in enumerate(grid.families):
        given = partial(rate, each) if "*" in each.before else rate(each, each.before)
        labels = {"at": each.site, "channel": each.channel, "name": str(k)}
        jumps.append(tiltspec.Jump(each.before, each.after, given, **labels))
    sites = {"levels": grid.levels, "particles": grid.particles}
    if len(grid.shape) == 1:
        model = tiltspec.Chain(grid.length, jumps, ring=grid.periodic[0], **sites)
    else:
        model = tiltspec.Lattice(grid.shape, jumps, periodic=grid.periodic, **sites)
    return model, {
        "flux": tiltspec.Observable("flux", jump=lambda move: grid.families[int(move.name)].flux),
        "energy": tiltspec.Observable("energy", occupation=grid.energy),
    }


def _geometry(rng, levels, most):
    kind = pick(rng, "open", "ring", "ring", "plane")
    if kind == "plane" and levels**4 <= 3 * most:
        shape = pick(
            rng, *(each for each in _PLANES[levels] if levels ** np.prod(each) <= 3 * most)
        )
        return shape, tuple(bool(rng.integers(2)) for _ in shape)
    longest = int(np.log(3 * most) / np.log(levels))
    return (int(rng.integers(max(longest - 2, 2), longest + 1)),), (kind == "ring",)


def _changes(levels, conserved):
    """Enough to connect all the configurations."""
    digits = list(map(str, range(levels)))
    if conserved == "species":
        return [(a + b, b + a) for a, b in itertools.combinations(digits, 2)]
    pairs = itertools.product(range(1, levels), range(levels - 1))
    return [(f"{a}{b}", f"{a - 1}{b + 1}") for a, b in pairs]


def _extra(rng, levels, conserved, width):
    """A change of some of the sites, beside wildcards."""
    while True:
        before = rng.integers(levels, size=width)
        after = rng.permutation(before) if conserved else rng.integers(levels, size=width)
        if (before != after).any():
            wild = (before == after) & (rng.random(width) < 0.7)
            return tuple("".join(np.where(wild, "*", each.astype(str))) for each in (before, after))


def random_grid(rng, most=100, driven=False):
    """It has about `most` configurations, or fewer."""
    levels = pick(rng, 2, 2, 3, 4)
    conserved, order = (
        pick(rng, None, None, "sum", "species"),
        pick(rng, "uniform", "mirror", "none"),
    )
    shape, periodic = _geometry(rng, levels, most if conserved else max(most // 2, 6))
    length, reversible = int(np.prod(shape)), rng.random() < 0.6
    widest = min(
        [4, max(shape), *(size for size, ring in zip(shape, periodic, strict=True) if ring)]
    )
    durations = tuple((rng.integers(4, 17, 2) / 16).tolist()) if driven else ()
    patterns = {
        w: ["".join(map(str, p)) for p in itertools.product(range(levels), repeat=w)]
        for w in range(1, 5)
    }

    def family(before, after, channel, flux=0, site=None):
        fitting = [p for p in patterns[len(before)] if re.fullmatch(before.replace("*", "."), p)]
        steps = 2 if driven and channel == "hop" else None
        rates = {each: log_uniform(rng, 0.3, 2, steps) for each in fitting}
        disorder = log_uniform(rng, 0.5, 2, length) if order == "none" and not steps else None
        return Family(before, after, rates, channel, flux, site, disorder)

    def both(before, after, *more):
        return [
            family(before, after, *more),
            family(after, before, more[0], *(-m for m in more[1:2]), *more[2:]),
        ]

    families = [f for change in _changes(levels, conserved) for f in both(*change, "hop", 1)]
    if not conserved:
        site = 0 if order == "none" else None
        families += [f for k in range(1, levels) for f in both(str(k - 1), str(k), "flip", 0, site)]
    for k in range(int(rng.integers(1, 4))):
        change = _extra(rng, levels, conserved, int(rng.integers(1 + bool(conserved), widest + 1)))
        families += both(*change, f"extra {k}")[: 1 + reversible]
    if order == "mirror":
        families += [
            f._replace(
                before=f.before[::-1],
                after=f.after[::-1],
                channel=f"mirrored {f.channel}",
                rates={p[::-1]: r for p, r in f.rates.items()},
            )
            for f in families
        ]
    sites = rng.permutation(np.arange(length) % levels).tolist()
    particles = {"sum": sum(sites), "species": [sites.count(k) for k in range(1, levels)]}
    walls = {"01": 1.0, "10": 1.0 if order == "mirror" else 0.25}
    energy = walls | ({"1*1": -0.5} if widest > 2 else {})
    driving = (sum(durations) or None, durations)
    return Grid(shape, periodic, levels, particles.get(conserved), families, energy, *driving)


def _case(rng, question, most, driven=False, finite=False):
    while True:
        grid = random_grid(rng, most, driven)
        jumps = grid.listed()
        if 2 < jumps.states <= 2 * most:
            break
    when = {}
    if finite:
        start = pick(rng, "uniform", jumps.labels[rng.integers(jumps.states)])
        when = {"time": rng.uniform(0.3, 1.5), "initial": start}
        vector = [float(start == label) for label in jumps.labels]
        oracle = Finite(jumps, when["time"], start if start == "uniform" else vector, (35, 45))
    else:
        oracle = Periodic(jumps, (35, 45)) if driven else oracle_for(jumps)
    names = [n for n in names_for(rng, jumps, question) if n != "particles" or not grid.particles]
    about = (
        f"{grid.shape}, periodic {grid.periodic}, {grid.levels} levels, particles {grid.particles}"
    )
    lam = signed(rng, 0.01, 0.7)
    return Case(about + ", driven" * driven, partial(built, grid), oracle, names, lam, when)


def _in_a_sector(rng, case):
    """Half the cases take the route of large models, where the product has one."""
    if rng.random() < 0.5:
        case.about += ", as a sector"
        case.within = partial(patch, "spectral.kinds.lattice.kind.FEW_TRANSITIONS", 0, create=True)
    return case


def exact(rng, question):
    driven = question in ("scgf", "slope") and rng.random() < 0.4
    return _in_a_sector(rng, _case(rng, question, 10 if driven else 100, driven))


def finite(rng, question):
    return _in_a_sector(rng, _case(rng, question, 15, rng.random() < 0.3, finite=True))


def for_mps(rng, question):
    evolves = question in ("scgf", "slope") and rng.random() < 0.5
    driven = evolves and rng.random() < 0.5
    timed = evolves and (not driven or rng.random() < 0.5)
    case = _case(rng, question, 12 if evolves else 100, driven, timed)
    case.options = {"method": "mps"}
    return case


def sampled(rng, question):
    endless = question in ("cloning", "guided") and rng.random() < 0.3
    case = _case(rng, question, 15, not endless and rng.random() < 0.3, not endless)
    case.lam, case.options = case.lam / 3, {"samples": _SAMPLES.get(question)}
    return case
