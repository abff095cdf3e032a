"""What the ends of an unbounded line add to the eigenvalue.

Ψ is the left vector summed against the start, times the right vector summed over the final state,
times exp(gt). Either sum can diverge, and the eigenvalue can itself be infinite. No grid shows
that, since a cutoff leaves every sum finite. A singular wall can hide the same.

In the terms of `FarField`, a positive function with the slope s grows at a known rate. If it is at
least the final weight 1, and can be summed against the start, it bounds the growth of Ψ out there.
The least such rate is the escape rate E(λ). It is attained, by paths that run out or that start far
out and come in. So the long-time g is the larger of the eigenvalue and the limit of E:

- Where E falls without bound, the eigenvalue is the answer.
- Where E grows without bound, g is +∞. An edge lies between, at the limit of the roots of E.
- Where E has a limit, as under a bounded force, g stays finite but may leave the eigenvalue.

`riccati` has the same test for a finite time, and for driving that the tails can follow.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spectral.arrays import Floats
from spectral.models.diffusion import cutoffs_of, walls_of
from spectral.operators import far_field as far
from spectral.operators.diffusion_tilt import DiffusionTilt
from spectral.operators.far_field import FLAT, PROBES, STATIONS, FarField, Ray
from spectral.operators.walls import absorbs
from spectral.remedies import FINITE_TIME, SMALLER_TILT, remedy
from spectral.results.edges import Edge
from spectral.results.point import Expansion
from spectral.solvers.diffusion import riccati

_DIGITS = 1e-10
"""The least relative error of an edge or an escape rate, from the derivatives of the functions."""
_SLOWEST = 0.9
"""A trend whose steps shrink by less than this from station to station has no limit."""
_VANISHING = 0.5
"""Roots that shrink by this from station to station go as a power of the distance, to zero."""
_ROUGH = 0.1
"""An edge with a larger relative error, from inside the domain, is no more than noise."""
_DEEP = 15.0
"""The domain confines if U at a cutoff is this far above its minimum."""
_FROZEN = 1e-3
"""Tails that relax by less than this in a period feel only the mean of the driving."""
_MOST_STEPS, _ALL_STEPS, _LEAST_STEPS = 256, 2048, 4
"""In time, for a piece of the protocol and for all of them."""

_UNCONFINED = "the process is not confined, so the domain cannot stand for the whole line"
_REAL_WALLS = "give ends='reflecting' if the walls are real"
_ABSORBED = "the density cannot be summed at a wall, which absorbs; move that end inwards"
_UNSEEN = (
    "g may be infinite here, to judge by the trend inside the domain; give functions that hold and "
    "confine beyond it, or ends='reflecting' if the walls are real"
)


class Reach(NamedTuple):
    """On one side of 0, g is finite for |λ| up to `inner`, and infinite past `outer` if `sure`."""

    inner: float
    outer: float
    sure: bool = True


_ENDLESS = Reach(math.inf, math.inf)


class Escape(NamedTuple):
    """The limit of E and of its slope. The value is −inf if there is none to fear."""

    value: float
    error: float
    slope: float = 0.0
    slope_error: float = 0.0


def _trend(values: Floats) -> tuple[float, float]:
    """The limit of a value at the probes, which may be ±inf, and its error.

    The error counts the last two steps, the rest of their geometric series, and the scatter.
    """
    stations = values.reshape(STATIONS, PROBES)
    middle, last = np.median(stations, axis=1), stations[-1]
    steps, floor = np.diff(middle), _DIGITS * abs(middle[-1])
    if (
        abs(np.sign(steps).sum()) < len(steps)
        or (np.abs(steps) <= _DIGITS * np.abs(middle[1:])).any()
    ):
        return float(middle[-1]), float(2 * np.ptp(stations[1:]) + floor)
    ratios = steps[1:] / steps[:-1]
    if ratios.min() >= _SLOWEST and abs(steps[-1]) > np.ptp(last):
        return math.copysign(math.inf, steps[-1]), 0.0
    ratio = min(ratios[-1], _SLOWEST)
    rest = abs(steps[-2]) + abs(steps[-1]) * (1 + 2 * ratio / (1 - ratio))
    return float(middle[-1]), float(rest + 2 * np.ptp(last) + floor)


def _reach_of(roots: Floats, least: float) -> Reach:
    """From the |λ| at which each probe diverges. One below `least` is zero."""
    stations = roots.reshape(STATIONS, PROBES)
    nearest = stations.min(axis=1)
    if (
        np.isfinite(nearest[1:]).all()
        and (nearest[1:] <= np.maximum(_VANISHING * nearest[:-1], least)).all()
    ):
        return Reach(0.0, 0.0 if np.isfinite(stations[-1]).all() else math.inf)
    if not np.isfinite(roots).all():
        recedes = np.isinf(nearest[-1]) or _VANISHING * nearest[-1] > nearest[:-1].min()
        return _ENDLESS if recedes else Reach(nearest.min() * _VANISHING, math.inf)
    value, error = _trend(roots)
    return _ENDLESS if value == math.inf else Reach(max(value - error, 0.0), max(value + error, 0))


class _End:
    """One end of the line. It is `sure` if the `ray` goes far enough to show the limit."""

    def __init__(
        self, tilt: DiffusionTilt, ray: Ray, sure: bool, time: float | None, start: str
    ) -> None:
        self._tilt, self._ray, self.sure, self._start = tilt, ray, sure, start
        self._cyclic, self._span = time is None, time or tilt.schedule.period or 1.0
        self._pieces, self._scale = tilt.pieces(self._span), 1 / tilt.unit(time)
        count = max(min(_ALL_STEPS // len(self._pieces), _MOST_STEPS), _LEAST_STEPS) // 2
        counts = [1] if tilt.schedule.constant else [2 * count, count]
        self._meshes = [self._mesh(each) for each in counts]

    @cached_property
    def _ends(self) -> FarField:
        closing = 0.0 if self._cyclic else self._tilt.schedule.closing(self._span)
        return far.far_field(self._tilt, self._ray, np.array([0.0, closing]))

    def _mesh(self, count: int) -> tuple[Floats, FarField]:
        """The lengths of steps, and the field at their middles.

        Work is the change of F less the heat, so it is counted as a function of the path too.
        """
        shares = np.sin(np.pi / 2 * np.arange(count) / count) ** 2
        starts = self._pieces[:-1, None] + np.diff(self._pieces)[:, None] * shares
        marks = np.append(starts, self._span)
        field = far.far_field(self._tilt, self._ray, (marks[1:] + marks[:-1]) / 2)
        increment = field.increment + self._tilt.work * (self._ends.energy[1] - field.energy)
        return np.diff(marks)[:, None], field._replace(increment=increment)

    @property
    def known(self) -> bool:
        return all(np.isfinite(field).all() for _, field in self._meshes)

    @cached_property
    def _power(self) -> float:
        """The exponent of the distance in the slope s."""
        if self._ray.towards:
            return 1.0
        field = self._meshes[0][1]
        power = max(far.exponent(self._ray, v) for v in (field.pull, field.increment, field.gain))
        return float(power) if power > FLAT else 0.0

    @cached_property
    def steady(self) -> bool:
        """Whether the escape rate holds: in the long run, with driving too fast to follow."""
        lengths, field = self._meshes[0]
        relaxation = self._power * (lengths * field.mobility * np.abs(field.pull))[:, -1].sum()
        return self._cyclic and (self._tilt.schedule.constant or relaxation < _FROZEN)

    def _bounds(self, lengths: Floats, field: FarField) -> tuple[Floats, Floats]:
        """The least slope that the final state allows, and the greatest that the start does."""
        weights = lengths * field.mobility
        pull, final = (
            (weights * v).sum(axis=0) / weights.sum(axis=0)
            for v in (field.pull, field.pull - field.decay)
        )
        if self._start == "equilibrium":
            decay = self._ends.boltzmann[0]
        elif self._start == "uniform" and self._ray.towards:
            decay = np.ones(len(pull))
        elif self._start != "stationary":
            decay = np.full(len(pull), np.inf)
        elif self._tilt.schedule.constant or self.steady:
            decay = pull - final
        else:
            decay = self._periodic_pull - final
        return final, np.where(decay > 0, decay, np.inf)

    @cached_property
    def _periodic_pull(self) -> Floats:
        """The slope P of the periodic state has dP/dt = p·mobility·P·(pull − P), linear in 1/P."""
        end = self if self._cyclic else _End(self._tilt, self._ray, self.sure, None, "")
        inverses = []
        for lengths, field in end._meshes:
            rates = max(self._power, FLAT) * lengths * field.mobility
            decays = rates * field.pull + 1e-300
            later = np.cumsum(decays[::-1], axis=0)[::-1]
            with np.errstate(all="ignore"):
                fed = (
                    -rates
                    * np.expm1(-decays)
                    / decays
                    * np.exp(-np.vstack([later[1:], 0 * later[:1]]))
                )
                inverses.append(fed.sum(axis=0) / -np.expm1(-later[0]))
        return 3 / (4 * inverses[0] - inverses[1])

    def _rates(self, lam: Floats | float, mesh: int = 0) -> tuple[Floats, Floats]:
        """E and its slope at each probe."""
        lengths, field = self._meshes[mesh]
        weights, (final, decay) = lengths * field.mobility / self._span, self._limits[mesh]
        # What the increment has at all times goes into s, so that a large λ costs no digits.
        common, shift = lam * field.increment[0], lam * (field.increment - field.increment[0])
        best = (weights * (field.pull / 2 - shift)).sum(axis=0) / weights.sum(axis=0)
        allowed = [np.maximum(best, final + common), np.minimum(best, decay + common)]
        total = np.array(allowed)[:, None] + shift
        rates = (weights * total * (total - field.pull)).sum(axis=1)
        slopes = (weights * field.increment * (2 * total - field.pull)).sum(axis=1)
        gain = field.gain[0]
        return lam * gain + rates.max(axis=0), gain + np.where(rates[0] > rates[1], *slopes)

    @cached_property
    def _limits(self) -> list[tuple[Floats, Floats]]:
        return [self._bounds(*mesh) for mesh in self._meshes]

    def escape(self, lam: float) -> Escape:
        if not self.steady:
            return Escape(-math.inf, 0.0)
        (rates, slopes), (coarse, coarse_slopes) = self._rates(lam), self._rates(lam, -1)
        (value, error), (slope, slope_error) = _trend(rates), _trend(slopes)
        if not self.sure:  # Only what the outermost station shows counts, and not its trend.
            return Escape(float(rates[-PROBES:].min()), 0.0)
        if math.isfinite(value):  # Its terms may cancel, and λ times the slope shows their size.
            error += abs(rates[-1] - coarse[-1]) + _DIGITS * abs(lam * slopes[-1])
        return Escape(value, error, slope, slope_error + abs(slopes[-1] - coarse_slopes[-1]))

    def _roots(self, side: int, mesh: int) -> Floats:
        """For each probe, the |λ| on this side from which it diverges."""
        (lengths, field), (final, decay) = self._meshes[mesh], self._limits[mesh]
        if self.steady:
            return self._steady_roots(side, mesh)
        # Slopes are counted in units of their own size, so that the matrices keep their digits.
        unit = np.abs(field.pull).max(axis=0) + 1
        rows = [self._power * lengths * field.mobility * unit, field.pull / unit]
        rows += [field.increment / unit, field.gain / field.mobility / unit**2]
        opening = self._tilt.work * (self._ends.energy[1] - self._ends.energy[0])
        ends = np.column_stack([final * self._ray.towards, opening, decay]) / unit[:, None]
        steps = np.ascontiguousarray(np.transpose(rows))
        return np.array(
            [
                riccati.reach(*each, self._cyclic, side * self._scale)
                for each in zip(steps, ends, strict=True)
            ]
        )

    def _steady_roots(self, side: int, mesh: int) -> Floats:
        """E is convex in λ, and not positive at 0."""
        low, high = (
            np.full(STATIONS * PROBES, self._scale * k) for k in (riccati.NEAREST, riccati.FARTHEST)
        )
        endless = ~(self._rates(side * high, mesh)[0] > 0)
        for _ in range(0 if endless.all() else riccati.HALVINGS):
            middle = np.sqrt(low * high)
            above = self._rates(side * middle, mesh)[0] > 0
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return np.where(endless, np.inf, high)

    def reach(self, side: int) -> Reach:
        roots = self._roots(side, 0)
        inner, outer, _ = _reach_of(roots, 2 * self._scale * riccati.NEAREST)
        if inner == math.inf:
            return _ENDLESS
        if len(self._meshes) > 1 and inner:
            # The steps have an error of second order, so this is three times what is left.
            fine, coarse = roots[-PROBES:].min(), self._roots(side, 1)[-PROBES:].min()
            if coarse < fine * (1 - 2 * _ROUGH):  # It is an artefact that recedes with the steps.
                return _ENDLESS
            inner, outer = max(inner - abs(fine - coarse), 0.0), outer + abs(fine - coarse)
        if not self.sure:
            if not outer:  # The trend leads to 0, but the domain shows divergence only from here.
                return Reach(0.0, float(roots[-PROBES:].max()), False)
            if outer - inner > 2 * _ROUGH * inner:
                return _ENDLESS
        if self.steady and outer < math.inf:
            past = side * (2 * outer + self._scale)
            if _trend(self._rates(past)[0])[0] < math.inf:
                return _ENDLESS  # E is bounded, and `escape` has it.
        return Reach(inner, outer, self.sure)


class Tails:
    """Both ends, at a finite `time` or in the long run.

    `start` is "stationary", "equilibrium", "uniform", or anything else for a position.
    """

    def __init__(self, tilt: DiffusionTilt, time: float | None, start: str) -> None:
        self._tilt, self._time, self._start = tilt, time, start

    @cached_property
    def _rays(self) -> tuple[list[tuple[Ray, bool]], bool]:
        """Where to look at each end and whether that is sure, and whether all ends confine."""
        tilt, rays, confined = self._tilt, [], True
        for end in (0, 1):
            if walls_of(tilt.model)[end]:
                ray = far.beside_wall(tilt, end)
                rays += [(ray, True)] if ray and not absorbs(tilt.powers[end]) else []
            elif cutoffs_of(tilt.model)[end]:
                outer, inner = far.beyond_cutoff(tilt, end), far.before_cutoff(tilt, end)
                if outer and self._confines(outer):
                    rays.append((outer, True))
                elif tilt.heights[end] > _DEEP or (not outer and self._confines(inner)):
                    # A fit or a table means nothing outside. At a finite time the grid shows more.
                    rays += [(inner, False)] * (self._time is None)
                else:
                    confined = False
                    rays += [(outer, True)] if outer and self._time else []
        return rays, confined

    def _confines(self, ray: Ray) -> bool:
        span = self._time or self._tilt.schedule.period or 0.0
        times = np.unique(span * (np.arange(16) + 0.5) / 16 * (not self._tilt.schedule.constant))
        field = far.far_field(self._tilt, ray, times)
        decay = (field.mobility * field.decay).sum(axis=0) / field.mobility.sum(axis=0)
        return bool((decay.reshape(STATIONS, PROBES)[-2:].mean(axis=1) > 1e3 * _DIGITS).all())

    @cached_property
    def _ends(self) -> list[_End]:
        ends = (_End(self._tilt, *each, self._time, self._start) for each in self._rays[0])
        return [end for end in ends if end.known]

    @cached_property
    def flaws(self) -> tuple[str, ...]:
        """The doubts that hold at every λ."""
        unconfined = self._time is None and not self._rays[1]
        doubt = f"{_UNCONFINED}; {remedy(_REAL_WALLS, FINITE_TIME)}"
        return (doubt,) * unconfined + (_ABSORBED,) * any(map(absorbs, self._tilt.powers))

    @cached_property
    def _reaches(self) -> dict[int, Reach]:
        found = {}
        for side in (-1, 1):
            with np.errstate(all="ignore"):
                each = [_ENDLESS, *(end.reach(side) for end in self._ends if not self.flaws)]
            first = min(each, key=lambda reach: (reach.outer, not reach.sure))
            found[side] = first._replace(inner=min(reach.inner for reach in each))
        return found

    @property
    def matter(self) -> bool:
        """Whether the line has an end at which weight could be lost or could diverge."""
        return bool(self._ends)

    @property
    def edges(self) -> tuple[Edge, ...]:
        return tuple(
            Edge(side, float(side * (outer + inner) / 2 + 0.0), float(outer - inner) / 2)
            for side, (inner, outer, _) in self._reaches.items()
            if outer < math.inf
        )

    def infinite(self, lam: float) -> bool:
        return bool(lam) and abs(lam) > self._reaches[1 if lam > 0 else -1].outer

    def unsure(self, lam: float) -> tuple[str, ...]:
        """The doubt about the edge on the side of `lam`."""
        return () if self._reaches[1 if lam >= 0 else -1].sure else (_UNSEEN,)

    def escape(self, lam: float) -> Escape:
        """The largest of the ends that are sure."""
        return self._escape(lam, True)

    def _escape(self, lam: float, sure: bool) -> Escape:
        with np.errstate(all="ignore"):
            found = [end.escape(lam) for end in self._ends if lam and end.sure == sure]
        return max([Escape(-math.inf, 0.0), *found], key=lambda each: each.value + each.error)

    def doubts(self, lam: float, found: Expansion) -> tuple[str, ...]:
        """Why what was `found` on the domain may not hold on the whole line."""
        if self.flaws or not lam:
            return self.flaws
        reach, top = self._reaches[1 if lam > 0 else -1], found.values[0] + found.errors[0]
        if abs(lam) > reach.inner:
            if not reach.sure:
                return (_UNSEEN,)
            where = "is past" if abs(lam) > reach.outer else "cannot be told from"
            edge = math.copysign(reach.inner, lam) + 0.0
            return (f"λ {where} the edge beyond which g is infinite; stay inside λ = {edge:.7g}",)
        if self._escape(lam, False).value > top:
            return (_UNSEEN,)
        if (escape := self.escape(lam)).value + escape.error > top:
            return (
                "paths that run off along the line outweigh those in the domain; "
                + remedy(SMALLER_TILT, _REAL_WALLS),
            )
        return ()

    def judged(self, lam: float, found: Expansion) -> Expansion:
        if not (doubts := self.doubts(lam, found)):
            return found
        diagnostics = {k: v for k, v in found.diagnostics.items() if k != "good_orders"}
        return found._replace(doubts=doubts + found.doubts, diagnostics=diagnostics)
