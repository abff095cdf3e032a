"""The solution of dU/dt = H(λ + ε, t)·U, as a power series in ε.

A series is an array whose first index is the power. Constant rates use the Taylor series of the
exponential in full precision. Sines use the midpoint rule in long doubles, whose error is a series
in the square of the step and is extrapolated away.
"""

import math
from decimal import Decimal

import numpy as np

from tests.audit.oracles.jumps import ENTROPY, Sine
from tests.audit.oracles.perron import times
from tests.audit.oracles.precision import ONE, ZERO, digits, from_long, pi, to_long

# Substeps of the midpoint rule. Six levels give order 12.
SUBSTEPS = (2, 4, 6, 8, 10, 12)
# Halvings beyond a norm of 1 before the Taylor series. Each costs one product and saves several.
EXTRA_HALVINGS = 8


def product(a, b):
    return np.array([sum(a[j] @ b[k - j] for j in range(k + 1)) for k in range(len(a))])


def _identity(order, states, one):
    series = np.full((order + 1, states, states), 0 * one)
    series[0, range(states), range(states)] = one
    return series


def _norm(rows):
    return max(sum(map(abs, row.values())) for row in rows)


def _exponential(jumps, mix, lam, order, time):
    """By scaling and squaring, so that neither stiffness nor a long time costs much."""
    terms = [jumps.generator(mix, lam, power) for power in range(order + 1)]
    halvings = int(_norm(terms[0]) * time).bit_length() + EXTRA_HALVINGS
    table = [[[row.get(j, ZERO) for j in range(jumps.states)] for row in rows] for rows in terms]
    step = np.array(table) * (time / 2**halvings)
    total = term = _identity(order, jumps.states, ONE)
    count = 0
    while np.abs(term).max() > ONE.scaleb(-digits()):
        count += 1
        term = product(step, term) / count
        total = total + term
    for _ in range(halvings):
        total = product(total, total)
    return total


def propagator(jumps, mix, lam, order, time):
    """U(time), for a few states."""
    if jumps.period and not jumps.durations:
        return np.vectorize(from_long, [object])(_under_sines(jumps, mix, lam, order, time))
    total, known = _identity(order, jumps.states, ONE), {}
    for stretch in jumps.stretches(time):
        if stretch not in known:
            known[stretch] = _exponential(stretch[0], mix, lam, order, stretch[1])
        total = product(known[stretch], total)
    return total


def evolved(jumps, mix, lam, order, time, start):
    """U(time)·start, for many states. A shift of the diagonal makes every term of U positive."""
    total = np.array([start] + [[ZERO] * len(start)] * order)
    for constant, duration in jumps.stretches(time):
        terms = [constant.generator(mix, lam, power) for power in range(order + 1)]
        shift = -min(row[i] for i, row in enumerate(terms[0]))
        term, count = total, 0
        while np.abs(term).max() > np.abs(total).max().scaleb(-digits()):
            count += 1
            images = [
                sum(np.array(times(terms[j], term[k - j].tolist())) for j in range(k + 1))
                for k in range(order + 1)
            ]
            term = (np.array(images) + shift * term) * (duration / count)
            total = total + term
        total = total * (-shift * duration).exp()
    return total


def sine_rates(jumps, mix, lam, moments):
    """For each edge: the rate, the tilted rate and the increment, at each of `moments`."""
    angles = to_long(2 * pi() / Decimal(jumps.period)) * moments
    shapes = [e.rate if isinstance(e.rate, Sine) else Sine(e.rate, 0, 0) for e in jumps.edges]
    rates = [mean + amplitude * np.sin(angles + phase) for mean, amplitude, phase in shapes]
    counted = jumps.increments(tuple(part for part in mix if part[0] != ENTROPY))
    entropy = dict(mix).get(ENTROPY, 0)
    for rate, d, back in zip(rates, map(to_long, counted), jumps.reverses(), strict=True):
        added = d + entropy * np.log(rates[back] / rate) if entropy else d
        yield rate, rate * np.exp(lam * added), added


def _sine_generator(jumps, mix, lam, order, moments):
    series = np.zeros((order + 2, *moments.shape, jumps.states, jumps.states), np.longdouble)
    for i, f in enumerate(map(to_long, jumps.occupation(mix))):
        series[0, ..., i, i], series[1, ..., i, i] = lam * f, f
    parts = zip(jumps.edges, sine_rates(jumps, mix, lam, moments), strict=True)
    for (source, target, *_), (rate, tilted, added) in parts:
        series[0, ..., source, source] -= rate
        for power in range(order + 1):
            series[power, ..., target, source] += tilted * added**power / math.factorial(power)
    return series[:-1]


def _under_sines(jumps, mix, lam, order, time):
    probe = _sine_generator(jumps, mix, lam, 0, np.linspace(0, jumps.period, 32))
    pace = float(np.abs(probe).sum(axis=-1).max()) + 4 * math.pi / jumps.period
    count = math.ceil(pace * time * digits() / 30)
    length, one = np.longdouble(time) / count, np.longdouble(1)
    identity = _identity(order, jumps.states, one)
    table = []
    for level, substeps in enumerate(SUBSTEPS):
        h = length / substeps
        moments = h * np.arange(substeps)[:, None] + length * np.arange(count)
        generator = _sine_generator(jumps, mix, lam, order, moments)
        # These are U − 1 over every step at once, which rounds far less than U would.
        before, now = 0, h * generator[:, 0]
        for k in range(1, substeps):
            before, now = now, before + 2 * h * (generator[:, k] + product(generator[:, k], now))
        row = [now]
        for k, coarser in enumerate(table):
            ratio = (one * substeps / SUBSTEPS[level - 1 - k]) ** 2
            row.append(row[-1] + (row[-1] - coarser) / (ratio - 1))
        table = row
    total = identity
    for k in range(count):
        total = total + product(table[-1][:, k], total)
    return total
