"""What a chain or a lattice offers, with its observables and its stored form."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

from spectral.core.errors import InputError
from spectral.core.offers import Offer
from spectral.kinds.base import Convert, T, Task
from spectral.kinds.jumps import JumpKind, jumps_named
from spectral.kinds.lattice import builtin, observables
from spectral.kinds.lattice.listing import Enumeration, can_list, mean_jumps
from spectral.kinds.lattice.model import (
    Chain,
    Lattice,
    Sites,
    is_plain,
    layout_of,
    moves_of,
    rules_of,
)
from spectral.kinds.lattice.rules import DIGITS, Jump
from spectral.kinds.lattice.sector import tilt as sector
from spectral.kinds.lattice.sector.solvers import SectorSpectrum, sector_solver
from spectral.kinds.lattice.solver import ChainSolver
from spectral.kinds.lattice.starts import chain_start
from spectral.kinds.lattice.tilt import ChainTilt, fits_a_line
from spectral.kinds.network.kind import NetworkKind
from spectral.kinds.network.solvers.counting import Counting
from spectral.models.initial import Initial
from spectral.models.observable import ACTIVITY, Observable
from spectral.runtime.team import ALONE, Team
from spectral.solvers.base import LongTime, Solver
from spectral.solvers.engines.arpack import Arpack
from spectral.solvers.engines.base import SPARE_VECTORS, Engine
from spectral.solvers.exact.solver import ExactOptions, ExactSolver

_QUICK_TO_LIST, _SLOW_TO_LIST = 1 << 16, 1 << 18
"""Listing this many configurations takes a fraction of a second, and a few seconds."""
FEW_TRANSITIONS = 60_000
"""A model with fewer is solved as a network, which can turn to decimals where floats fall short."""
S = TypeVar("S", bound=Sites)


class SitesKind(JumpKind[S]):
    def __init__(self, model: S) -> None:
        super().__init__(model)
        layout, states = layout_of(model), model.states
        self.quick_to_list = states <= _QUICK_TO_LIST
        self.offers = Offer.LISTING | Offer.LOCAL_RULES
        if is_plain(model):
            self.offers |= Offer.PRODUCT
        if fits_a_line(model):
            self.offers |= Offer.LOCAL_TERMS | Offer.GUIDE
        self.is_open_line = (
            layout.periodic == (False,) and bool(layout.axes) and model.particles is None
        )
        self.description = "an open chain" if self.is_open_line else self.description
        if not self.offers & Offer.LOCAL_TERMS:
            self.description += " whose rules span so many sites or levels"
        top = model.levels - 1
        if model.capped and (model.particles is None or model.particles > top):  # type: ignore[operator]
            self.cap = top

    @cached_property
    def _small(self) -> bool:
        if not self.quick_to_list:
            return False
        return self.model.states * max(mean_jumps(self.model), 1) <= FEW_TRANSITIONS

    @property
    def labels(self) -> Sequence[str] | None:  # type: ignore[override]
        return Enumeration(self.model).network.labels if self.quick_to_list else None

    def observables(self) -> list[Observable]:
        return [observables.current(self.model), ACTIVITY, Observable("particles", occupation=1)]

    def patterns(self) -> dict[str, Callable[[str], Observable]]:
        return {
            "time:SITE": partial(observables.time_at, self.model),
            "count:JUMP": partial(jumps_named, moves_of(self.model)),
            "current:AXIS|LEVEL": lambda which: self.observable(
                observables.current(self.model, which)
            ),
            "cut:SITES": partial(observables.across, self.model),
            "pattern:DIGITS": lambda p: self.observable(
                Observable(f"pattern:{p}", occupation={p: 1})
            ),
        }

    def check(self, part: Observable) -> None:
        super().check(part)
        if not (part.jump is None or callable(part.jump)):
            raise InputError(
                f"on a chain, {part.name} needs a function for jump, and numbers for occupation"
            )
        observables.check_patterns(self.model, part)
        observables.check_flow(self.model, part)

    def given_start(self, initial: object) -> Initial:
        return chain_start(self.model, initial)

    def tilt(self, observable: Observable) -> ChainTilt:
        return ChainTilt(self.model, observable)

    def listed(self, task: T) -> T:
        _ = task.tilt  # Its complaints name jumps as the user did.
        listing = Enumeration(self.model)
        observable, initial = listing.observable(task.observable), listing.initial(task.initial)
        kind = NetworkKind(listing.network)
        return replace(task, kind=kind, observable=observable, initial=initial)

    def multiplies(self, task: Task) -> bool:
        return bool(task.tilt.spans_states)

    def can_list(self, team: Team) -> bool:
        return can_list(self.model, team)

    def can_solve(self, task: Task, team: Team, ranks: int = 1) -> bool:
        group = sector.group_of(task.tilt, task.initial.probabilities is None)
        return sector.fits(task.tilt, group, team, ranks)

    def solver(self, task: Task, options: ExactOptions, engine: Engine) -> Solver:
        def by_listing() -> Solver:
            return task.listed.kind.solver(task.listed, options, engine)

        if not self.multiplies(task):
            return by_listing() if self._small else sector_solver(task, options, engine)
        if task.time is None:
            return ChainSolver(task.tilt, options, engine, by_listing)
        return ExactSolver(task.tilt, task.time, task.initial, options, engine)

    def long_time(self, task: Task, options: ExactOptions) -> LongTime:
        """These questions need to know a model's classes, so a reducible chain is listed."""
        if self.multiplies(task):
            solver: Any = self.solver(task, options, Arpack(ALONE))
            solver.require(SPARE_VECTORS)
            if solver.connected:
                return solver  # type: ignore[no-any-return]
        elif not self._small:
            return SectorSpectrum(task, options)
        return task.listed.kind.long_time(task.listed, options)

    def counts(self, task: Task, unit: float) -> Counting:
        return Counting(task, unit, listable=self.model.states <= _SLOW_TO_LIST)

    def lower_cap(self, task: T) -> T:
        model, top = self.model, DIGITS[self.model.levels - 1]
        jumps = [each for each in rules_of(model) if top not in each.before + each.after]
        kind = type(self)(replace(model, jumps=jumps, levels=model.levels - 1))  # type: ignore[type-var]
        if task.time is None:
            return replace(task, kind=kind)
        if task.initial.label == "vector":
            raise InputError("the start is a vector")
        return replace(task, kind=kind, initial=kind.start(task.initial.label))

    def describe(self, store: Convert) -> dict[str, Any]:
        """Keys at their defaults are left out, so a stopped sweep of any version can resume."""
        model, jumps = self.model, []
        functions = any(callable(jump.rate) and "*" in jump.before for jump in model.jumps)
        for jump in rules_of(model) if functions else model.jumps:
            given = {key: value for key, value in vars(jump).items() if value or key != "along"}
            jumps.append(given | {"rate": store(jump.rate)})
        more = {"levels": model.levels} if model.levels > 2 else {}
        more |= {"capped": True} if model.capped else {}
        return {"jumps": jumps, "particles": model.particles, **more}

    @classmethod
    def rebuild(cls, data: Mapping[str, Any], restore: Convert, **labels: Any) -> S:
        jumps = [Jump(**{**jump, "rate": restore(jump["rate"])}) for jump in data["jumps"]]
        keys = ("length", "ring", "shape", "periodic", "links", "particles", "levels", "capped")
        given = {key: data[key] for key in keys if key in data}
        return cls.model_type(jumps=jumps, **given, **labels)  # type: ignore[misc, call-arg]

    def describe_observable(self, observable: Observable) -> dict[str, Any]:
        patterns = observables.pattern_weights(observable)
        return super().describe_observable(observable) | {
            "jump": observables.move_counts(self.model, observable),
            "occupation": observables.site_weights(self.model, observable),
            **({"patterns": patterns} if patterns else {}),
        }


class ChainKind(SitesKind[Chain]):
    name, model_type, builtins = "chain", Chain, builtin.CHAINS
    description = "a ring or a fixed number of particles"

    def describe(self, store: Convert) -> dict[str, Any]:
        return {"length": self.model.length, "ring": bool(self.model.ring)} | super().describe(
            store
        )


class LatticeKind(SitesKind[Lattice]):
    name, model_type, builtins = "lattice", Lattice, builtin.PLANES
    description = "a lattice"

    def describe(self, store: Convert) -> dict[str, Any]:
        return dict(vars(layout_of(self.model))) | super().describe(store)
