"""The tilt, written once: every solver and sampler takes its rates and increments from here."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spectral import checks
from spectral.arrays import Floats
from spectral.errors import InputError
from spectral.models.chain import Chain, Move, moves_of, reverse_rates, schedule_of
from spectral.models.observable import Observable
from spectral.models.protocol import Protocol, Rate, check_values, span_of

_LARGEST_RATE = 1e150


class Tilt:
    """A model with an observable, reduced to a few scalar functions of time.

    Moves with the same rate k and the same increment d form a *family*, whose tilted rate is
    k · exp(λd). The *coefficients* of H(λ, t) are the tilted rate of each family, then the plain
    rate of each family, then λ. H is linear in them.
    """

    def __init__(self, chain: Chain, observable: Observable) -> None:
        self.chain = chain
        self.observable = observable
        self.schedule = schedule_of(chain)
        self.moves: list[Move] = []
        families: dict[tuple[Rate, Rate, float], int] = {}
        members, self._examples = [], []
        for move, reverse in zip(moves_of(chain), reverse_rates(chain), strict=True):
            if move.rate == 0:
                continue
            key = (move.rate, reverse if observable.entropy else 1.0, _count(observable, move))
            if key not in families:
                families[key] = len(families)
                self._examples.append(move)
            self.moves.append(move)
            members.append(families[key])
        self.family = np.array(members)
        self.families = len(families)
        forward, backward, counts = zip(*families, strict=True)
        self._forward, self._backward = _Columns(forward), _Columns(backward)
        self._counts = np.array(counts)
        self.occupation = _occupation(observable, chain.length)
        protocols = [rate for rate in forward if isinstance(rate, Protocol)]
        horizon = self.schedule.period or self.schedule.duration
        horizon = horizon or max(map(span_of, protocols), default=1.0)
        rates, increments = self.sample(self.schedule.scan(horizon))
        self.fastest_rate = float(rates.mean(axis=0).max())
        self.largest_increment = float(np.abs(increments).max())
        # The size of one contribution to the observable, which sets the natural scale of λ.
        self.scale = max(self.largest_increment, float(np.abs(self.occupation).max())) or 1.0

    def sample(self, times: Floats) -> tuple[Floats, Floats]:
        """The rate and the increment of each family, a row for each time."""
        rates = self._forward(times)
        for column in self._forward.driven:
            check_values(f"the rate {self._examples[column].name}", times, rates[:, column])
        increments = np.broadcast_to(self._counts, rates.shape)
        if not self.observable.entropy:
            return rates, increments
        reverse = self._backward(times)
        one_way = (rates > 0) & (reverse <= 0)
        if one_way.any():
            row, column = np.argwhere(one_way)[0]
            raise self._one_way(column, times[row])
        ratio = np.divide(reverse, rates, out=np.ones_like(rates), where=rates > 0)
        return rates, increments + self.observable.entropy * np.log(ratio)

    def coefficients(self, lam: float, times: Floats) -> Floats:
        """The coefficients of H(λ, t), a row for each time."""
        rates, increments = self.sample(times)
        with np.errstate(over="ignore"):
            tilted = rates * np.exp(lam * increments * (rates > 0))
        if tilted.max() > _LARGEST_RATE:
            raise InputError(
                f"at λ = {lam:g} a tilted rate is above {_LARGEST_RATE:g}, too large to work with; "
                "use a smaller |λ|"
            )
        return np.column_stack([tilted, rates, np.full(len(times), lam)])

    def derivative(self, lam: float, times: Floats) -> Floats:
        """The coefficients of ∂H/∂λ, a row for each time."""
        rates, increments = self.sample(times)
        tilted = self.coefficients(lam, times)[:, : self.families]
        return np.column_stack([tilted * increments, np.zeros_like(rates), np.ones(len(times))])

    def escape_part(self, coefficients: Floats) -> Floats:
        """The coefficients of the diagonal matrix of escape rates."""
        part = np.zeros_like(coefficients)
        part[..., self.families : -1] = -coefficients[..., self.families : -1]
        return part

    def _one_way(self, family: int, time: float) -> InputError:
        move = self._examples[family]
        when = "" if self.schedule.constant else f" at t = {time:.6g}"
        return InputError(
            f"entropy flow is infinite: the jump {move.name} ({move.before} to {move.after} at "
            f"site {move.site}) is one-way{when}; give its reverse a rate above zero, or use the "
            "observable 'current' or 'activity'"
        )


class _Columns:
    """Rates side by side, with each protocol evaluated once."""

    def __init__(self, rates: Sequence[Rate]) -> None:
        self._constant = np.array([0.0 if isinstance(r, Protocol) else r for r in rates])
        self._protocols: dict[Protocol, list[int]] = {}
        for column, rate in enumerate(rates):
            if isinstance(rate, Protocol):
                self._protocols.setdefault(rate, []).append(column)
        self.driven = [columns[0] for columns in self._protocols.values()]

    def __call__(self, times: Floats) -> Floats:
        values = np.empty((len(times), len(self._constant)))
        values[:] = self._constant
        for protocol, columns in self._protocols.items():
            values[:, columns] = protocol(times)[:, None]
        return values


def _count(observable: Observable, move: Move) -> float:
    if observable.jump is None:
        return 0.0
    count = observable.jump(move)
    name = f"what the jump {move.name} adds to {observable.name}"
    return float(count) if isinstance(count, bool | np.bool_) else checks.finite(name, count)


def _occupation(observable: Observable, length: int) -> Floats:
    weights = np.array(observable.occupation)
    if weights.size not in (1, length):
        raise InputError(f"{observable.name} has {weights.size} occupations for {length} sites")
    return np.broadcast_to(weights, length)
