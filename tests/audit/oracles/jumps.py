"""A jump process as plain data, and its tilted generator.

H[target, source] = rate · exp(λd) for a jump that adds d, and the diagonal is λ times what a unit
of time adds, less the escape rate. A `mix` names an observable: it is a tuple of (name, weight).
"""

import math
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cache
from typing import NamedTuple

from tests.audit.oracles.precision import ONE, ZERO, exp, log, remembered

ENTROPY = "entropy-flow"


class Sine(NamedTuple):
    """The rate mean + amplitude · sin(2πt / period + phase)."""

    mean: float
    amplitude: float
    phase: float


class Edge(NamedTuple):
    """`rate` is a float, a `Sine`, or a list with a float for each step of the driving."""

    source: int
    target: int
    rate: object
    channel: str = ""


@dataclass(eq=False)
class Jumps:
    """`counts` has a number for each edge and `dwells` one for each state, by observable.

    Driving is in steps that last `durations`, or by sines, and repeats after `period`.
    """

    states: int
    edges: list
    counts: dict = field(default_factory=dict)
    dwells: dict = field(default_factory=dict)
    durations: tuple = ()
    period: float | None = None
    labels: list | None = None

    def reverses(self):
        """The index of each edge's reverse, or None."""
        places = {(e.source, e.target, e.channel): k for k, e in enumerate(self.edges)}
        return [places.get((e.target, e.source, e.channel)) for e in self.edges]

    @remembered
    def during(self, step):
        """The process with the constant rates of one step."""
        edges = [
            e._replace(rate=e.rate[step]) if isinstance(e.rate, list) else e for e in self.edges
        ]
        return replace(self, edges=edges, durations=(), period=None)

    def stretches(self, time):
        """The constant processes that follow each other up to `time`, with their durations."""
        if not self.durations:
            return [(self, Decimal(time))]
        left, found = Decimal(time), []
        while left > 0:
            step = len(found) % len(self.durations)
            found.append((self.during(step), min(left, Decimal(self.durations[step]))))
            left -= found[-1][1]
        return found

    @remembered
    def _added_by(self, name):
        if name == ENTROPY:
            rates, flows = [Decimal(edge.rate) for edge in self.edges], []
            for k, back in enumerate(self.reverses()):
                flows.append(-flows[back] if back < k else log(rates[back] / rates[k]))
            return flows
        if name == "activity":
            return [ONE] * len(self.edges)
        return [Decimal(count) for count in self.counts.get(name, [0] * len(self.edges))]

    @remembered
    def increments(self, mix):
        parts = [[Decimal(weight) * d for d in self._added_by(name)] for name, weight in mix]
        return [sum(column) for column in zip([ZERO] * len(self.edges), *parts, strict=True)]

    def occupation(self, mix):
        parts = [(Decimal(w), self.dwells[name]) for name, w in mix if name in self.dwells]
        return [sum((w * Decimal(f[i]) for w, f in parts), ZERO) for i in range(self.states)]

    @remembered
    def tilted_rates(self, mix, lam):
        weight = cache(lambda d: exp(Decimal(lam) * d))
        pairs = zip(self.edges, self.increments(mix), strict=True)
        return [Decimal(edge.rate) * weight(d) for edge, d in pairs]

    @remembered
    def generator(self, mix, lam, power=0):
        """The coefficient of ε to this `power` in H(λ + ε)."""
        along = {0: Decimal(lam), 1: ONE}.get(power, ZERO)
        rows = [{i: along * f} for i, f in enumerate(self.occupation(mix))]
        parts = zip(self.edges, self.tilted_rates(mix, lam), self.increments(mix), strict=True)
        for (source, target, rate, _), tilted, d in parts:
            if not power:
                rows[source][source] -= Decimal(rate)
            entry = tilted * d**power / math.factorial(power) if power else tilted
            rows[target][source] = rows[target].get(source, ZERO) + entry
        return rows
