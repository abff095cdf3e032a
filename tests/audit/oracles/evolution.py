"""Periodic driving, where exp(gT) is the Perron root of U(T), and finite times, where Ψ = 1·Up."""

from decimal import Decimal

import numpy as np

from tests.audit.oracles.base import Oracle, from_series
from tests.audit.oracles.constant import Constant, doob_rates
from tests.audit.oracles.gaps import eigenvalues
from tests.audit.oracles.perron import Eliminated
from tests.audit.oracles.precision import (
    ONE,
    digits,
    from_long,
    log,
    log_series,
    remembered,
    to_long,
)
from tests.audit.oracles.propagators import evolved, propagator, sine_rates

# Above this, a product of two matrices costs more than evolving one vector.
MOST_SQUARED_STATES = 8


class Periodic(Oracle):
    def __init__(self, jumps, precisions=Oracle.precisions):
        self.jumps, self.precisions = jumps, precisions

    @remembered
    def _monodromy(self, mix, lam, order):
        series = propagator(self.jumps, mix, lam, order, self.jumps.period)
        return [[dict(enumerate(row)) for row in matrix] for matrix in series]

    @remembered
    def derivatives(self, mix, lam, order):
        first, *rest = self._monodromy(mix, lam, order)
        logs = log_series(Eliminated(first).series(rest))
        return [value / Decimal(self.jumps.period) for value in from_series(logs)]

    def vectors(self, mix, lam):
        found = Eliminated(self._monodromy(mix, lam, 0)[0])
        return found.left, found.right

    def stationary(self):
        return self.vectors((), 0.0)[1]

    def gap(self, mix, lam):
        first, second, *_ = eigenvalues(self._monodromy(mix, lam, 0)[0], abs)
        return log(first / second) / Decimal(self.jumps.period)

    def doob(self, mix, lam):
        """The rates at t = 0."""
        if self.jumps.durations:
            rates = self.jumps.during(0).tilted_rates(mix, lam)
        else:
            found = sine_rates(self.jumps, mix, lam, np.longdouble(0))
            rates = [from_long(tilted) for _, tilted, _ in found]
        return doob_rates(self.jumps, rates, self.vectors(mix, lam)[0])


class Finite(Oracle):
    """`start` is "uniform", "stationary", or a probability for each state."""

    def __init__(self, jumps, time, start, precisions=Oracle.precisions):
        self.jumps, self.time, self._start, self.precisions = jumps, time, start, precisions

    @remembered
    def _initial(self):
        if self._start == "uniform":
            return [ONE / self.jumps.states] * self.jumps.states
        if self._start == "stationary":
            kind = Periodic if self.jumps.period else Constant
            return kind(self.jumps, self.precisions).stationary()
        return list(map(Decimal, self._start))

    @remembered
    def derivatives(self, mix, lam, order):
        if self.jumps.states <= MOST_SQUARED_STATES:
            final = propagator(self.jumps, mix, lam, order, self.time) @ np.array(self._initial())
        else:
            final = evolved(self.jumps, mix, lam, order, self.time, self._initial())
        return [value / Decimal(self.time) for value in from_series(log_series(final.sum(axis=1)))]

    @remembered
    def probabilities(self, name):
        """By following the state and the count together, in long doubles.

        Jumps are attempted at one rate above every escape rate, so all terms are positive and
        the tails keep their digits. That rate differs between the two precisions.
        """
        table, lowest = np.array([[to_long(p)] for p in self._initial()]), 0
        for constant, duration in self.jumps.stretches(self.time):
            counts = [int(d) for d in constant.increments(((name, 1.0),))]
            rows = constant.generator((), 0.0)
            stays = np.array([to_long(row[i]) for i, row in enumerate(rows)])
            for edge in constant.edges:
                stays[edge.source] -= edge.rate * (edge.source == edge.target)
            pace = -stays.min() * (1 + np.longdouble(1) / digits())
            mean = pace * to_long(duration)
            weights = [np.exp(-mean)]
            while len(weights) < mean or weights[-1] > 10.0 ** -digits():
                weights.append(weights[-1] * mean / len(weights))
            below, above = -min(*counts, 0) * len(weights), max(*counts, 0) * len(weights)
            term, lowest = np.pad(table, ((0, 0), (below, above))), lowest - below
            table = np.zeros_like(term)
            for weight in weights:
                table += weight * term
                moved = (1 + stays / pace)[:, None] * term
                for edge, count in zip(constant.edges, counts, strict=True):
                    moved[edge.target] += edge.rate / pace * np.roll(term[edge.source], count)
                term = moved
        (drift,) = set(self.jumps.occupation(((name, 1.0),)))  # The same in every state.
        lowest += drift * Decimal(self.time)
        return {lowest + k: from_long(p) for k, p in enumerate(table.sum(axis=0)) if p}
