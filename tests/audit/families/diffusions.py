"""Diffusions: observables whose g is infinite past an edge in λ, high barriers and weak forces."""

import math
from decimal import Decimal
from functools import partial

import numpy as np

import tiltspec
from tests.audit.case import Case
from tests.audit.families.networks import log_uniform, pick, signed
from tests.audit.oracles.diffusions import Harmonic, HarmonicUntil, Sawtooth, SquareRoot, SteepHeat
from tests.audit.oracles.jumps import ENTROPY
from tests.audit.oracles.precision import working

LONG_TIME = (
    *("scgf", "slope", "rate-by-x", "cumulants", "scgf", "rate-by-lam", "tilted-cumulants"),
    *("rate-by-x", "stationary", "scgf", "gap", "joint", "doob"),
)
FINITE_TIME = ("scgf", "slope", "density", "cumulants", "simulate", "rate-by-lam", "joint")
SAWTOOTH = ("mean", "cumulants", "slope", "uncertainty", "tilted-cumulants", "joint", "scgf")


def _built(oracle, reach):
    """The domain reaches this many standard deviations to either side."""
    k, m, spread = oracle.k, oracle.m, oracle.D
    half = reach * math.sqrt(spread / k)
    model = tiltspec.Diffusion((m - half, m + half), drift=lambda y: k * (m - y), diffusion=spread)

    def observable(name, b, c, q):
        parts = {"displacement": lambda y: b * y} if b else {}
        parts |= {"occupation": lambda y: (c + q * y) * y} if c or q else {}
        return tiltspec.Observable(name, **parts)

    return model, {name: observable(name, *part) for name, part in oracle.parts.items()}


def _parts(k, m):
    """The heat is that of a trap, dragged so that the particle lags by m (van Zon and Cohen)."""
    return {"heat": (k, -k * k * m, 0), "square": (0, 0, 1), "position": (0, 1, 0)}


def _square_root(rng, question):
    a, b = log_uniform(rng, 0.1, 2), log_uniform(rng, 0.04, 1)
    s = a * b / pick(rng, 0.5, 1, 2, log_uniform(rng, 0.03, 20), log_uniform(rng, 0.09, 4))
    ends, lam = pick(rng, "reflecting", "cutoff"), -a * a / s * rng.uniform(0.1, 5)
    if ends == "cutoff" and rng.random() < 0.6:
        past = question == "scgf" and rng.random() < 0.6
        lam = a * a / s / 4 * (rng.uniform(1.01, 2) if past else rng.uniform(0.05, 0.8))
    # The density has fallen by exp(−70) or more at the far end.
    domain = (0, pick(rng, 1, 4) * (140 if lam > 0 else 70) * s / a + 6 * b)

    def build():
        functions = {"drift": lambda x: a * (b - x), "diffusion": lambda x: s * x}
        return tiltspec.Diffusion(domain, **functions, ends=ends), {}

    about = f"drift {a:.3g}({b:.3g} − x), D = {s:.3g}x, {ends}"
    return Case(about, build, SquareRoot(a, b, s), ["position"], lam)


def _steep(rng, question):
    power, beta = pick(rng, 4, 6, rng.uniform(1.3, 4)), log_uniform(rng, 1e-3, 1e3)
    width, ripple = log_uniform(rng, 1e-3, 1e3), pick(rng, 0, rng.uniform(0, 3))
    centre, side = width * rng.uniform(-20, 20), pick(rng, -1, 1)
    half, x = width * pick(rng, 1, 3, 10) * 200 ** (1 / power), None
    lam = side * beta * rng.uniform(0.05, 2)
    if question == "rate-by-x":
        lam, x = 2 * side * beta, side * rng.uniform(0.1, 5) / beta

    def energy(y):
        u = (y - centre) / width
        return ((1 + u * u) ** (power / 2) + ripple * np.cos(2 * u)) / beta

    def build():
        domain = (centre - half, centre + half)
        return tiltspec.Diffusion(domain, free_energy=energy, beta=beta, diffusion=width**2), {}

    about = f"a well of power {power:.3g} and width {width:.3g}, β = {beta:.3g}"
    return Case(about, build, SteepHeat(beta), ["heat"], lam, x=x)


def sawtooth(rng, question):
    """Two wells behind a barrier of up to 40 kT, or a ring at an affinity down to 1e-12."""
    ring = question == "uncertainty" or rng.random() < 0.4
    knots = np.append(0, np.cumsum(rng.uniform(0.5, 1.5, 4))).tolist()
    barrier = rng.uniform(0.5, 10 if ring else 40)
    other = pick(rng, 0, signed(rng, 1e-6, 1))
    heights = [rim := barrier * rng.uniform(0.5, 1), 0, barrier, other, rim]
    force = signed(rng, 1e-12, 1) if ring else None

    def build():
        ends = {"ends": "periodic", "force": force} if ring else {"ends": "reflecting"}
        energy = partial(np.interp, xp=knots, fp=heights)
        left = tiltspec.Observable("left", occupation=lambda x: x < knots[2])
        return tiltspec.Diffusion((0, knots[-1]), free_energy=energy, **ends), {"left": left}

    names = [pick(rng, "current", ENTROPY), "left"] if ring else ["left", "current"]
    about = f"a barrier of {barrier:.3g}, " + (f"force {force:.3g}" if ring else "between walls")
    return Case(about, build, Sawtooth(knots, heights, force), names, signed(rng, 1e-6, 2))


def long_time(rng, question):
    if question in ("scgf", "rate-by-x") and rng.random() < 0.2:
        return _steep(rng, question)
    if question not in ("stationary", "joint") and rng.random() < 0.25:
        return _square_root(rng, question)
    k, spread = log_uniform(rng, 0.5, 2), log_uniform(rng, 0.3, 2)
    name = pick(rng, "heat", "heat", "square", "square", "position")
    m = signed(rng, 0.3, 1.5) * math.sqrt(spread / k)
    m *= (name == "heat" and question == "rate-by-x") or rng.random() < 0.6
    oracle, side, x = Harmonic(k, m, spread, _parts(k, m)), pick(rng, -1, 1, 1), None
    with working(oracle.precisions[0]):
        edge = oracle.edge(name, side)
        if edge is None:
            lam = side * rng.uniform(0.05, 1) * k * k / spread
        elif (
            question == "scgf" or (question, name) == ("rate-by-x", "heat")
        ) and rng.random() < 0.5:
            lam = float(edge) * rng.uniform(1.05, 2)
            if question == "rate-by-x":
                last = oracle.derivatives(((name, 1.0),), edge * Decimal("0.999999"), 1)[1]
                x = float(last) + side * k * spread * rng.uniform(0.2, 4)
        else:
            lam = float(edge) * rng.uniform(0.05, 0.95 if name == "heat" or not m else 0.6)
    reach = pick(rng, 14, 20, 50, 200)
    about = f"drift {k:.3g}({m:.3g} − y), D = {spread:.3g}, {reach} deviations wide"
    names = [name, "square" if name == "position" else "position"]
    return Case(about, lambda: _built(oracle, reach), oracle, names, lam, x=x)


def finite(rng, question):
    k, spread, time = log_uniform(rng, 0.5, 2), log_uniform(rng, 0.3, 2), log_uniform(rng, 0.3, 3)
    names = ["position"] if question == "density" else [pick(rng, "heat", "square", "position")]
    names = ["heat", "square"] if question == "joint" else names
    oracle = HarmonicUntil(k, 0.0, spread, _parts(k, 0.0), time)
    lam = rng.uniform(-0.8, 0.8) * (1 / spread if names == ["heat"] else min(k * k / 4, 1) / spread)
    if question == "scgf" and names == ["heat"]:
        edge = 1 / spread / math.sqrt(-math.expm1(-2 * k * time))
        lam = pick(rng, -1, 1) * edge * pick(rng, rng.uniform(0.3, 0.7), rng.uniform(1.01, 2))
    reach = 14 if question == "simulate" else pick(rng, 14, 50, 200)
    about = f"drift −{k:.3g}y, D = {spread:.3g}, {reach} deviations wide"
    when = {"time": time, "initial": "stationary"}
    return Case(about, lambda: _built(oracle, reach), oracle, names, lam, when)
