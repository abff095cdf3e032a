"""What an observable counts on a lattice, and the observables that have names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectral.core import checks
from spectral.core.arrays import Floats
from spectral.core.errors import InputError
from spectral.kinds.lattice.model import Sites, layout_of, moves_of
from spectral.kinds.lattice.rules import (
    AXES,
    DIGITS,
    ENDS,
    Move,
    is_pattern,
    matching,
    require_levels,
)
from spectral.models.observable import Observable, count_of, parts_of

Dwelling = dict[tuple[tuple[int, ...], str], float]
"""What a unit of time adds while some sites have some pattern."""


def move_counts(model: Sites, observable: Observable) -> Floats:
    """What each move adds to the observable, apart from its entropy flow."""
    moves, counts = moves_of(model), np.zeros(len(moves_of(model)))
    for weight, part in parts_of(observable):
        if part.jump is not None:
            counts += weight * np.array([move.rate != 0 and count_of(part, move) for move in moves])
    return counts


def site_weights(model: Sites, observable: Observable) -> Floats:
    """What a unit of time adds to the observable for each particle on each site."""
    total = np.zeros(model.length)
    for weight, part in parts_of(observable):
        if not isinstance(part.occupation, Mapping):
            weights = np.array(part.occupation)
            if weights.size not in (1, model.length):
                raise InputError(
                    f"{part.name} has {weights.size} occupations for {model.length} sites"
                )
            total += weight * weights
    return total


def pattern_weights(observable: Observable) -> dict[str, float]:
    """What it adds for each place that has a pattern."""
    total: dict[str, float] = {}
    for weight, part in parts_of(observable):
        for pattern, value in (
            part.occupation.items() if isinstance(part.occupation, Mapping) else ()
        ):
            total[pattern] = total.get(pattern, 0.0) + weight * value
    return total


def dwelling(model: Sites, observable: Observable) -> Dwelling:
    """Both of those together, without any zero."""
    weights, levels = site_weights(model, observable), range(1, model.levels)
    held = np.flatnonzero(weights).tolist()
    total: Dwelling = {((site,), str(n)): n * weights[site] for site in held for n in levels}
    for pattern, weight in pattern_weights(observable).items():
        places = layout_of(model).places(f"the pattern {pattern}", len(pattern))
        for digits in matching(pattern, model.levels):
            for sites, _ in places:
                total[sites, digits] = total.get((sites, digits), 0.0) + weight
    return {key: float(weight) for key, weight in total.items() if weight}


def check_patterns(model: Sites, part: Observable) -> None:
    for pattern in pattern_weights(part):
        if not is_pattern(pattern):
            raise InputError(
                f"on a lattice, {part.name} needs numbers for occupation, or patterns such as "
                f"'01' with a number each, and not {pattern!r}"
            )
        require_levels(f"the pattern {pattern}", pattern, model.levels)
        if len(pattern) > 2 and not layout_of(model).axes:
            raise InputError(f"a graph has no place for the pattern {pattern}, with over two sites")


def _carried(pattern: str, level: str | None) -> list[int]:
    """The particles on each site: its level, or whether it has the one asked for."""
    return [int(sign == level if level else sign) for sign in pattern]


def _changes(move: Move, level: str | None) -> list[int]:
    pairs = zip(_carried(move.before, level), _carried(move.after, level), strict=True)
    return [new - old for old, new in pairs]


@dataclass(frozen=True)
class Flow:
    """The particles that enter from a reservoir, or if there is none their steps along an axis."""

    axis: str
    reservoir: str | None
    level: str | None

    def __call__(self, move: Move) -> int:
        if (move.reservoir != self.reservoir) if self.reservoir else (move.axis != self.axis):
            return 0
        changes = _changes(move, self.level)
        if self.reservoir:
            return sum(changes)
        return 0 if sum(changes) else sum(k * change for k, change in enumerate(changes))


def current(model: Sites, which: str = "") -> Observable:
    """`which` is an axis, a level, or both with a colon between. By default, x and all levels."""
    layout, name = layout_of(model), ":".join(filter(None, ["current", which]))
    words, levels = which.split(":") if which else [], list(DIGITS[1 : model.levels])
    axis = words.pop(0) if words and words[0] in layout.axes else AXES[0]
    level = words.pop(0) if words and words[0] in levels else None
    if words:
        raise checks.unknown("axis or level", words[0], [*layout.axes, *levels])
    k = AXES.index(axis)
    # A closed box has no reservoir, and no steady current either.
    return Observable(name, jump=Flow(axis, None if layout.periodic[k] else ENDS[2 * k], level))


def check_flow(model: Sites, part: Observable) -> None:
    flow: Any = part.jump
    if not isinstance(flow, Flow):
        return
    for move in () if flow.reservoir else moves_of(model):
        changes = _changes(move, flow.level)
        if not move.axis and any(changes) and not sum(changes) and move.rate != 0:
            raise InputError(
                f"the jump {move.name} on the sites {list(move.sites)} lies along no axis, so the "
                "current cannot count its steps; use cut:SITES, or define an Observable"
            )
    if any(map(flow, moves_of(model))):
        return
    if not layout_of(model).axes:
        raise InputError("a graph has no direction; use the current into some sites, as cut:0,1")
    what = "plane" if len(layout_of(model).axes) > 1 else "chain" if flow.reservoir else "ring"
    if not flow.reservoir:
        raise InputError(f"the current counts hops, and this {what} has none; define an Observable")
    raise InputError(
        f"the current counts particles from the {flow.reservoir} reservoir, and this {what} has "
        f"none; mark its jumps with at={flow.reservoir!r}, or define an Observable"
    )


def site_number(model: Sites, form: str, text: str) -> int:
    if not text.strip().isdecimal() or int(text) >= model.length:
        raise InputError(f"{form} needs a site from 0 to {model.length - 1}, not {text!r}")
    return int(text)


def time_at(model: Sites, site: str) -> Observable:
    weights = np.eye(1, model.length, site_number(model, "time:SITE", site))[0]
    return Observable(f"time:{site}", occupation=weights.tolist())


def across(model: Sites, text: str) -> Observable:
    """The net hops into a set of sites such as "0,1", or from one set into another: "0,1->2,3"."""
    *sources, targets = (
        {site_number(model, "cut:SITES", each) for each in side.split(",")}
        for side in text.split("->", 1)
    )
    if sources and sources[0] & targets:
        raise InputError(f"the two sides of the cut share the site {min(sources[0] & targets)}")

    def crossing(move: Move) -> int:
        changes = {s: n for s, n in zip(move.sites, _changes(move, None), strict=True) if n}
        if sum(changes.values()) or (sources and changes.keys() - sources[0] - targets):
            return 0
        return sum(change for site, change in changes.items() if site in targets)

    if not any(map(crossing, moves_of(model))):
        raise InputError(f"no hop crosses the cut {text}")
    return Observable(f"cut:{text}", jump=crossing)
