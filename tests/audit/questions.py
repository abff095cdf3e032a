"""Each question makes one call of the product, and lists the claims in its result.

A question gets the `Case`, a random generator, and `ask(function, *args, **options)`, which calls
the product's function of that name on the case's model. `Named` stands for an observable.
"""

import math
from collections import defaultdict
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from tests.audit.oracles.diffusions import gaussian
from tests.audit.oracles.jumps import ENTROPY
from tests.audit.oracles.precision import ZERO, log, working
from tests.audit.verdicts import WITHHELD, Claim

# Eigenvectors come with no error. They are held to this part of their largest entry.
VECTOR_ERROR = 1e-5
# `distribution` is asked down to this probability.
RAREST = Decimal("1e-20")
# A count plus a constant times the time, whose values are no multiples of one unit.
DRIFTING = "drifting"
# Beyond this, a Gaussian no wider than 1 has fallen by 1e-49.
GAUSSIAN_REACH = 15
SIMULATED = 2000


class Named(NamedTuple):
    name: str


def _derivatives(case, lam, order):
    return case.oracle.derivatives(case.mix, lam, order)


def _freedom(result):
    """A sampler's error comes from its populations, or else from its trajectories."""
    if result.seed is None:
        return None
    return result.settings.get("populations", result.settings["samples"]) - 1


def _scgf(case, ask, order, **options):
    found = ask("scgf", Named(case.names[0]), case.lam, **case.when, **case.options, **options)

    def claim(name, values, errors, k):
        def truth():
            return [_derivatives(case, case.lam, order)[k]]

        return Claim(name, values, errors, found.trusted, truth, _freedom(found))

    claims = [claim("g", found.g, found.error, 0)]
    if order and np.isfinite(found.g[0]):
        claims.append(claim("slope", found.slope, found.slope_error, 1))
    return found, claims


def scgf(case, rng, ask):
    return _scgf(case, ask, 0)[1]


def slope(case, rng, ask):
    return _scgf(case, ask, 1, derivative=True)[1]


def mean(case, rng, ask):
    """The slope at λ = 0, where the two wells of a metastable model compete."""
    case.lam = 0.0
    return (slope if rng.random() < 0.7 else rate_by_lam)(case, rng, ask)


def sampled(method):
    def question(case, rng, ask):
        return _scgf(case, ask, 1, method=method, seed=int(rng.integers(2**31)))[1]

    return question


def vectors(case, rng, ask):
    found, claims = _scgf(case, ask, 0, vectors=True)

    def claim(name, values, truth):
        def true_values():
            return truth(*case.oracle.vectors(case.mix, case.lam))

        return Claim(name, values, VECTOR_ERROR * values.max(), found.trusted, true_values)

    return [
        *claims,
        claim("right", found.right, lambda left, right: right),
        claim("left·right", found.left * found.right, lambda left, right: np.multiply(left, right)),
    ]


def profile(case, rng, ask):
    case.lam *= rng.random() < 0.7
    found, claims = _scgf(case, ask, 0, profile=True, correlations=True)

    def claim(name, values, errors, k):
        def truth():
            return case.oracle.occupations(case.mix, case.lam)[k].ravel().tolist()

        return Claim(name, values, errors, found.trusted, truth)

    return [
        *claims,
        claim("density", found.profile, found.profile_error, 0),
        claim("correlation", found.correlations, found.correlations_error, 1),
    ]


def rate_by_lam(case, rng, ask):
    found = ask("rate_function", Named(case.names[0]), lam=case.lam, **case.when, **case.options)

    def rate():
        g, x = _derivatives(case, case.lam, 1)
        return [Decimal(case.lam) * x - g]

    return [
        Claim(
            "x", found.x, found.x_error, found.trusted, lambda: _derivatives(case, case.lam, 1)[1:]
        ),
        Claim("rate", found.rate, found.error, found.trusted, rate),
    ]


def rate_by_x(case, rng, ask):
    with working(case.oracle.precisions[0]):
        x = float(_derivatives(case, case.lam, 3)[1]) if case.x is None else case.x
        if not math.isfinite(x) or case.oracle.rate(case.mix, x, case.lam) is None:
            x = None
    if x is None:  # It would be an end of the range, to within rounding.
        return rate_by_lam(case, rng, ask)
    found = ask("rate_function", Named(case.names[0]), x=x, **case.when, **case.options)

    def rate():
        return [case.oracle.rate(case.mix, x, case.lam)]

    return [Claim("rate", found.rate, found.error, found.trusted, rate)]


def _cumulants(case, ask, order, lam):
    found = ask("cumulants", Named(case.names[0]), order, lam=lam, **case.when, **case.options)

    def ratio():
        _, first, second = _derivatives(case, lam, order)[:3]
        flow = case.oracle.derivatives(((ENTROPY, 1.0),), 0.0, 1)[1]
        return [-flow * second / first**2 if first else Decimal("nan")]

    def truth():
        return _derivatives(case, lam, order)[1:]

    claims = [Claim("cumulant", found.cumulants, found.error, found.trusted, truth)]
    if found.uncertainty_ratio is not None:
        stated = found.uncertainty_ratio, found.uncertainty_ratio_error
        claims.append(Claim("uncertainty ratio", *stated, found.trusted[:2].all(), ratio))
    return claims


def cumulants(case, rng, ask):
    return _cumulants(case, ask, int(rng.integers(1, 5)), 0.0)


def tilted_cumulants(case, rng, ask):
    return _cumulants(case, ask, int(rng.integers(1, 5)), case.lam)


def uncertainty(case, rng, ask):
    """A trusted result without a ratio counts as a refusal, unless a cumulant is wrong."""
    claims = _cumulants(case, ask, 2, 0.0)
    return claims if len(claims) > 1 else [*claims, WITHHELD]


def joint(case, rng, ask):
    names, point = case.names[:2], (case.lam * rng.uniform(0.2, 0.5, 2)).tolist()
    found = ask("joint", [Named(name) for name in names], lam=point, **case.when)

    def of(weights, lam=0.0, order=2):
        mix = tuple((name, w) for name, w in zip(names, weights, strict=True) if w)
        return case.oracle.derivatives(mix, lam, order)

    def covariance():
        first, second = of((1, 0))[2], of((0, 1))[2]
        cross = (of((1, 1))[2] - first - second) / 2
        return [first, cross, cross, second]

    each = found.trusted[:2]
    return [
        Claim("mean", found.mean, found.mean_error, each, lambda: [of((1, 0))[1], of((0, 1))[1]]),
        Claim(
            "covariance", found.covariance, found.covariance_error, each & each[:, None], covariance
        ),
        Claim("g", found.g, found.error, found.trusted[2:], lambda: of(point, 1.0, 0)),
    ]


def stationary(case, rng, ask):
    found = ask("stationary")

    def truth():
        return case.oracle.stationary() if found.x is None else map(case.oracle.density, found.x)

    return [Claim("probability", found.probability, found.error, found.trusted, truth)]


def gap(case, rng, ask):
    lam = case.lam if rng.random() < 0.5 else 0.0
    found = ask("spectral_gap", Named(case.names[0]), lam, **case.options)
    return [
        Claim(
            "gap", found.gap, found.error, found.trusted, lambda: [case.oracle.gap(case.mix, lam)]
        )
    ]


def doob(case, rng, ask):
    found = ask("doob", Named(case.names[0]), case.lam)
    claims = [
        Claim("g", found.g, found.error, found.trusted, lambda: _derivatives(case, case.lam, 0))
    ]
    with working(case.oracle.precisions[0]):
        pairs = case.oracle.doob(case.mix, case.lam)
    if pairs is None:
        return claims
    channels = defaultdict(list)
    for each in found.process.transitions:
        rate = each.rate(0.0) if callable(each.rate) else each.rate
        channels[each.source, each.target].append(float(rate))
    keys = sorted({*pairs, *channels})
    rates = np.array([math.fsum(channels[key]) for key in keys])

    def truth():
        known = case.oracle.doob(case.mix, case.lam)
        return [known.get(key, ZERO) for key in keys]

    return [*claims, Claim("rate", rates, rates * found.process_error, found.trusted, truth)]


def distribution(case, rng, ask):
    """Three values of a count, out to its far tails. One that drifts is smoothed to a density."""
    name = case.names[0]
    with working(case.oracle.precisions[0]):
        possible = [float(x) for x, p in case.oracle.probabilities(name).items() if p > RAREST]
    x = np.sort(rng.choice(possible, min(3, len(possible)), replace=False)).tolist()
    smoothing = {"width": rng.uniform(0.3, 1)} if name == DRIFTING else {}
    found = ask("distribution", Named(name), x=x, **case.when, **smoothing)

    def probability(value):
        atoms = case.oracle.probabilities(name)
        if not smoothing:
            return atoms[value]
        variance = Decimal(smoothing["width"]) ** 2
        near = (atom for atom in atoms if abs(atom - value) < GAUSSIAN_REACH)
        return sum(atoms[atom] * gaussian(value - atom, variance) for atom in near)

    def truth():
        return [log(probability(Decimal(value))) for value in x]

    return [Claim("ln P", found.log_probability, found.log_error, found.trusted, truth)]


def density(case, rng, ask):
    """The distribution of an X that is Gaussian, out to seven standard deviations."""

    def moments():
        return [value * Decimal(case.when["time"]) for value in _derivatives(case, 0.0, 2)[1:]]

    with working(case.oracle.precisions[0]):
        middle, variance = map(float, moments())
    x = middle + math.sqrt(variance) * rng.uniform(-7, 7)
    found = ask("distribution", Named(case.names[0]), x=x, **case.when)

    def truth():
        middle, variance = moments()
        return [log(gaussian(Decimal(x) - middle, variance + Decimal(found.width) ** 2))]

    return [Claim("ln P", found.log_probability, found.log_error, found.trusted, truth)]


def simulate(case, rng, ask):
    seed = int(rng.integers(2**31))
    found = ask("simulate", Named(case.names[0]), samples=SIMULATED, seed=seed, **case.when)

    def truth():
        return [_derivatives(case, 0.0, 1)[1] * Decimal(case.when["time"])]

    return [Claim("mean", found.mean, found.error, found.trusted[0], truth, SIMULATED - 1)]


QUESTIONS = {
    "scgf": scgf,
    "slope": slope,
    "mean": mean,
    "vectors": vectors,
    "profile": profile,
    "rate-by-lam": rate_by_lam,
    "rate-by-x": rate_by_x,
    "cumulants": cumulants,
    "tilted-cumulants": tilted_cumulants,
    "uncertainty": uncertainty,
    "joint": joint,
    "stationary": stationary,
    "gap": gap,
    "doob": doob,
    "distribution": distribution,
    "density": density,
    "simulate": simulate,
    "tilted": sampled("tilted"),
    "cloning": sampled("cloning"),
    "guided": sampled("guided"),
}

ANY_TIME = (
    *("slope", "cumulants", "rate-by-lam", "mean", "joint", "uncertainty"),
    *("tilted-cumulants", "scgf", "rate-by-x"),
)
LONG_TIME = (*ANY_TIME, "stationary", "gap", "vectors", "doob")
FINITE_TIME = (*ANY_TIME, "distribution", "simulate")


def without(questions, *names):
    return tuple(each for each in questions if each not in names)
