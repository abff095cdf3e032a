"""Unbounded observables of diffusions, whose g is infinite past an edge in λ."""

import math
from decimal import Decimal

import tiltspec
from tests.audit.case import Case
from tests.audit.families.networks import log_uniform, pick, signed
from tests.audit.oracles.diffusions import Harmonic, HarmonicUntil, SquareRoot
from tests.audit.oracles.precision import working

LONG_TIME = (
    *("scgf", "slope", "rate-by-x", "cumulants", "scgf", "rate-by-lam", "tilted-cumulants"),
    *("rate-by-x", "stationary", "scgf", "gap", "joint", "doob"),
)
FINITE_TIME = ("scgf", "slope", "cumulants", "simulate", "density", "rate-by-lam", "joint")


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


def _square_root(rng):
    a, b = log_uniform(rng, 0.1, 2), log_uniform(rng, 0.04, 1)
    s = a * b / log_uniform(rng, 0.09, 4)
    domain = (0, 70 * s / a + 3 * b)  # The density has fallen by about exp(−70) at the far wall.

    def build():
        functions = {"drift": lambda x: a * (b - x), "diffusion": lambda x: s * x}
        return tiltspec.Diffusion(domain, **functions, ends="reflecting"), {}

    about = f"drift {a:.3g}({b:.3g} − x), D = {s:.3g}x"
    return Case(about, build, SquareRoot(a, b, s), ["position"], -a * a / s * rng.uniform(0.1, 5))


def long_time(rng, question):
    if question in ("slope", "rate-by-lam") and rng.random() < 0.25:
        return _square_root(rng)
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
    reach = pick(rng, 14, 20, 30)
    about = f"drift {k:.3g}({m:.3g} − y), D = {spread:.3g}, {reach} deviations wide"
    names = [name, "square" if name == "position" else "position"]
    return Case(about, lambda: _built(oracle, reach), oracle, names, lam, x=x)


def finite(rng, question):
    k, spread, time = log_uniform(rng, 0.5, 2), log_uniform(rng, 0.3, 2), log_uniform(rng, 0.3, 3)
    names = ["position"] if question == "density" else [pick(rng, "heat", "square", "position")]
    names = ["heat", "square"] if question == "joint" else names
    oracle = HarmonicUntil(k, 0.0, spread, _parts(k, 0.0), time)
    lam = rng.uniform(-0.8, 0.8) * (1 / spread if names == ["heat"] else min(k * k / 4, 1) / spread)
    about, when = f"drift −{k:.3g}y, D = {spread:.3g}", {"time": time, "initial": "stationary"}
    return Case(about, lambda: _built(oracle, 14), oracle, names, lam, when)
