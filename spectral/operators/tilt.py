"""The tilt, written once: every solver and sampler takes its rates and increments from here.

An observable X gains d at a jump j → i of rate k, and f(j, t) for each unit of time in the state j.
Then Ψ(λ, t) = ⟨exp(λX)⟩ is the sum of a vector that starts as the initial distribution, and obeys

    dv/dt = H(λ, t) v,     Hᵢⱼ = Σ k · exp(λd),     Hⱼⱼ = λ·f(j, t) − (the sum of all k out of j).

The entropy flow has d = ln(the rate of the reverse jump / k). H has no negative entry off its
diagonal, so it has a Perron root, which at constant rates is g(λ).

J. L. Lebowitz and H. Spohn, J. Stat. Phys. 95, 333 (1999), doi:10.1023/A:1004589714161.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from spectral.core.arrays import EPSILON, Floats, Ints
from spectral.core.errors import InputError
from spectral.core.remedies import SMALLER_TILT, remedy
from spectral.models.model import Model, schedule_of
from spectral.models.observable import Observable
from spectral.models.protocol import Columns, Protocol, Rate, check_values, span_of
from spectral.operators.structure import Structure

_LARGEST_RATE = 1e150
"""The product of two such rates is still a float."""
_FAINT = 1e-3
"""The rounding of a smaller ln(reverse / forward) is too large a share of it to fit through."""
_SLOWEST_SHARE = 1e-30
"""Stands in for a slowest rate of zero, as a share of the fastest. It only sets a scale."""
_NO_INCREMENT, _NO_REST, _FINEST_UNIT = 1e-12, 1e-11, 1e-3
"""For `lattice_unit`, as shares of `scale`. An increment or its change below the first is rounding,
by judgement, and so is a remainder below the second, which Euclid's algorithm has magnified. A unit
below the third is not looked for, as any floats at all have some tiny common one."""


S = TypeVar("S", bound=Structure, covariant=True)


class Tilt(ABC, Generic[S]):
    """A model of jumps with an observable, reduced to a few scalar functions of time.

    A *shape* is a rate k with the rate of its reverse, up to constant factors. Jumps of one shape
    that add the same d form a *family*, whose tilted rate is k · exp(λd). The *coefficients* of
    H(λ, t) are the tilted rate of each family, then the plain rate of each shape, then λ times each
    function of time that the observable gains in states. H is linear in them.
    """

    states: int
    extent: str
    """The size of the model, in words."""
    sites = 1
    """At how many places jumps of one shape can happen at once."""
    spans_states = True
    """Whether `structure` is H on the model's own states. Walkers can do without that."""
    extended = False
    """Whether it has many sites, and so many slow modes. That only tunes the eigen solver."""
    largest_gain: float
    """The most that a unit of time in a state adds to the observable."""
    scale: float
    """The size of one contribution to the observable, which sets the natural scale of λ."""
    gain_rounding = 0.0
    """The most that the rounding of the energies moves the observable within the `horizon`."""

    def __init__(
        self,
        model: Model,
        observable: Observable,
        entropy: float,
        shapes: Sequence[tuple[Rate, Rate]],
        shape: Ints,
        counts: Floats,
        factors: tuple[Floats | float, Floats | float] = (1.0, 1.0),
    ) -> None:
        """`shape` and `counts` have an entry a family, and the range of `factors` one a shape."""
        self.model, self.observable, self.schedule = model, observable, schedule_of(model)
        self.entropy, self.shape, self.counts = entropy, shape, counts
        self.families, self.shapes = len(shape), len(shapes)
        self.plain = slice(self.families, self.families + self.shapes)
        self._forward, self._backward = (Columns([pair[k] for pair in shapes]) for k in (0, 1))
        protocols = [rate for rate, _ in shapes if isinstance(rate, Protocol)]
        horizon = self.schedule.period or self.schedule.duration
        self.horizon = horizon or max(map(span_of, protocols), default=1.0)
        rates, flows = self.by_shape(self.schedule.scan(self.horizon))
        self.slowest_rate = float((rates.mean(axis=0) * factors[0]).min())
        self.fastest_rate = float((rates.mean(axis=0) * factors[1]).max())
        extremes = (counts + flow[shape] for flow in (flows.min(axis=0), flows.max(axis=0)))
        self.largest_increment = float(max(np.abs(each).max(initial=0) for each in extremes))
        # Whether the two parts of an increment outweigh it, so that they must be added first.
        self._cancelling = bool(np.abs(flows).max() > 2 * self.largest_increment)
        # What the last bits of a rate and its reverse leave open in an increment.
        self.increment_rounding = 2 * EPSILON * abs(entropy)
        # Added to the faint flows in `features`, so that their rounding does not look like one.
        faint = _FAINT * abs(entropy)
        self._lift = 2 * faint * (np.abs(flows).max(axis=0) < faint)

    @property
    def typical_time(self) -> float:
        """How long a state is held, between the extremes that the rates allow."""
        slowest = max(self.slowest_rate, _SLOWEST_SHARE * self.fastest_rate)
        return 1 / (math.sqrt(slowest) * math.sqrt(self.fastest_rate) or 1.0)

    @property
    @abstractmethod
    def structure(self) -> S:
        """The fixed part of H, which the coefficients multiply."""

    @abstractmethod
    def describe(self, shape: int) -> tuple[str, str]:
        """The name of a jump of this shape, and where it leads."""

    def gains(self, times: Floats) -> Floats:
        """The functions of time that the observable gains in states, a row for each time."""
        return np.ones((len(times), 1))

    def ends(self, time: float) -> tuple[Floats, Floats] | None:
        """What the first state and the last add to the observable, if anything."""
        return None

    def by_shape(self, times: Floats) -> tuple[Floats, Floats]:
        """The rate of each shape, and its part of the increment, a row for each time."""
        rates = self._forward(times)
        for column in self._forward.driven:
            if not 0 <= rates[:, column].min() <= rates[:, column].max() < np.inf:
                check_values(f"the rate {self.describe(column)[0]}", times, rates[:, column])
        if not self.entropy:
            return rates, np.zeros_like(rates)
        reverse = self._backward(times)
        if (one_way := (rates > 0) & (reverse <= 0)).any():
            row, column = np.argwhere(one_way)[0]
            when = "" if self.schedule.constant else f" at t = {times[row]:.6g}"
            raise one_way_error(*self.describe(column), when)
        idle = rates == 0
        return rates, self.entropy * log_ratio(np.where(idle, 1.0, reverse), rates + idle)

    def sample(self, times: Floats) -> tuple[Floats, Floats]:
        """The rate and the increment of each family, a row for each time."""
        rates, flows = self.by_shape(times)
        return rates[:, self.shape], flows[:, self.shape] + self.counts

    def coefficients(self, lam: complex, times: Floats) -> Any:
        """The coefficients of H(λ, t), a row for each time. They are complex if λ is."""
        rates, flows = self.by_shape(times)
        with np.errstate(over="ignore", invalid="ignore"):
            if self._cancelling:
                tilted = rates[:, self.shape] * np.exp(lam * (flows[:, self.shape] + self.counts))
            else:  # Far fewer exponentials, where the families are many.
                tilted = (rates * np.exp(lam * flows))[:, self.shape] * np.exp(lam * self.counts)
        if not np.abs(tilted).max(initial=0) <= _LARGEST_RATE:
            raise InputError(
                f"at λ = {lam.real:g} a tilted rate is above {_LARGEST_RATE:g}, too large to work "
                f"with; {remedy(SMALLER_TILT)}"
            )
        return np.hstack([tilted, rates, lam * self.gains(times)])

    def derivative(self, lam: float, times: Floats, order: int = 1) -> Floats:
        """The coefficients of a derivative of H in λ, a row for each time."""
        return self.derivatives(lam, times, [order])[0]

    def derivatives(self, lam: float, times: Floats, orders: Iterable[int]) -> list[Floats]:
        """Those of several orders, which share the work of evaluating the rates."""
        values, increments = self.coefficients(lam, times), self.sample(times)[1]
        tilted, plain = values[:, : self.families], np.zeros((len(times), self.shapes))
        gains = self.gains(times)
        return [
            np.hstack([tilted * increments**k, plain, (k == 1) * gains]) if k else values
            for k in orders
        ]

    def features(self, lam: float, times: Floats, derivative: bool) -> Floats:
        """Functions of time that are rough wherever H is, or ∂H/∂λ if asked. They place panels."""
        values = self.coefficients(lam, times)
        if not derivative:
            return values
        increments = self.sample(times)[1] + self._lift[self.shape]
        return np.hstack([values, values[:, : self.families] * increments])

    def escape_part(self, coefficients: Floats) -> Floats:
        """The coefficients of the diagonal matrix of escape rates."""
        part = np.zeros_like(coefficients)
        part[..., self.plain] = -coefficients[..., self.plain]
        return part

    def lattice_unit(self, time: float) -> float | None:
        """The number of which X is always a whole multiple, if there is one."""
        flows = self.by_shape(self.schedule.scan(self.schedule.cycle(time)))[1]
        noise = _NO_INCREMENT * self.scale
        if self.largest_gain or self.ends(time) or np.ptp(flows, axis=0).max() > noise:
            return None
        steps = np.abs(self.counts + flows[0, self.shape])
        steps, unit = steps[steps > noise], self.scale
        while unit > _FINEST_UNIT * self.scale:  # Euclid's algorithm.
            rests = np.abs(steps - unit * np.round(steps / unit))
            if not len(rests := rests[rests > _NO_REST * self.scale]):
                return float(f"{self.scale / round(self.scale / unit):.15g}")
            unit = rests.min()
        return None


def log_ratio(above: Floats, below: Floats) -> Floats:
    """ln(above / below) for positive numbers, to a relative error of two roundings.

    Rounding the quotient first would leave an absolute error of 1e-16, and near equilibrium that is
    most of the logarithm. The difference of two close floats is exact. Exchanging the arguments
    changes only the sign, so a jump and its reverse cancel to the last bit.

    >>> log_ratio(np.array([3 + 2.0**-40]), np.array([3.0])).item() * 3 * 2**40
    0.999999999999848...
    """
    difference = above - below
    with np.errstate(over="ignore"):
        size = np.log1p(np.abs(difference) / np.minimum(above, below))
    if np.isinf(size).any():  # The quotient is beyond the range of floats.
        size = np.where(np.isinf(size), np.abs(np.log(above) - np.log(below)), size)
    return np.copysign(size, difference)


def one_way_error(name: str, where: str, when: str = "") -> InputError:
    return InputError(
        f"entropy flow is infinite: the jump {name} ({where}) is one-way{when}; give its reverse a "
        "rate above zero, or use another observable, such as 'activity'"
    )
