"""The Monte Carlo methods."""

from __future__ import annotations

import math
import secrets
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from spectral.core.errors import InputError
from spectral.core.offers import Offer
from tiltspec.methods.base import DERIVATIVE, TRAJECTORIES, Method, Option, Settings

if TYPE_CHECKING:
    from sampling.estimators.trajectories import Ensemble
    from spectral.core.arrays import Floats
    from spectral.solvers.base import Solver
    from tiltspec.methods.request import Request

_LARGEST_EXPONENT = 100
"""Any larger boost of the rates is as hopeless, and could overflow."""

_SAMPLES = Option("samples", int, "Trajectories, or walkers in each population.", least=2)
_SEED = Option(
    "seed", int, "Fixes the random numbers. By default one is drawn, and recorded.", least=0
)
_MAX_JUMPS = Option("max_jumps", int, "The most jumps in one trajectory.", needs=Offer.JUMPS)
SPARE = {_SAMPLES.name, _SEED.name}
"""With "auto", these say how to sample if it comes to that. They do not ask for a sampler."""


class Sampler(Method):
    needs, samples, spread, unrecorded = Offer.JUMPS, True, False, ("derivative",)

    def settings(self, request: Request) -> Settings:
        settings, drawn = super().settings(request), request.team.gather(secrets.randbits(32))[0]
        return settings | {"seed": request.options.get("seed", drawn)}

    def would_finish(self, request: Request, lams: Floats) -> bool:
        """A sampler meets its limit on jumps only as it runs, so they are estimated from above."""
        from sampling.estimators.trajectories import default_jump_limit

        (solver, settings), tilt = self.prepare(request), request.tilt
        solver.admit(lams)
        walkers = settings["samples"] * settings.get("populations", 1)
        boost = math.exp(min(abs(lams).max() * tilt.largest_increment, _LARGEST_EXPONENT))
        jumps = (request.time or 0.0) * tilt.fastest_rate * tilt.sites * boost
        return bool(jumps <= (settings["max_jumps"] or default_jump_limit(walkers)))


class Tilted(Sampler):
    """Independent trajectories. `simulate` runs them too, at λ = 0."""

    name = "tilted"
    options = (
        DERIVATIVE,
        replace(_SAMPLES, default=10_000),
        _SEED,
        Option("tau", float, "Sample in discrete steps of this length.", needs=Offer.JUMPS),
        _MAX_JUMPS,
        Option("integrate", bool, "Get ln Ψ by integrating the sampled mean over λ from 0."),
    )

    def ensemble(self, request: Request, settings: Settings) -> Ensemble:
        from sampling.estimators.trajectories import Ensemble
        from sampling.walks.choice import walk_for

        time, (walk, initial) = request.finite_time("trajectories need"), walk_for(request)
        chosen = (settings[name] for name in ("samples", "seed", "tau", "max_jumps"))
        return Ensemble(walk, time, initial, *chosen, team=request.team)  # type: ignore[misc]

    def build(self, request: Request, settings: Settings) -> Solver:
        from sampling.estimators.integration import IntegratingSampler
        from sampling.estimators.tilted import TiltedSampler

        ensemble = self.ensemble(request, settings)
        if settings["integrate"]:
            return IntegratingSampler(ensemble)
        return TiltedSampler(ensemble, settings["derivative"])


class Cloning(Sampler):
    name, guided = "cloning", False
    options = (
        DERIVATIVE,
        _SEED,
        replace(_SAMPLES, default=4000),
        Option("populations", int, "Independent populations of walkers.", 12, least=4),
        Option("horizon", float, "How long populations run for the long-time limit."),
        TRAJECTORIES,
        _MAX_JUMPS,
    )

    def build(self, request: Request, settings: Settings) -> Solver:
        from sampling.estimators.cloning import CloningOptions, CloningSampler
        from sampling.walks.choice import walk_for

        if settings["horizon"] and request.time:
            raise InputError("a horizon belongs to the long-time limit; leave it or the time out")
        (walk, initial), options = walk_for(request), CloningOptions(**settings)
        return CloningSampler(walk, request.time, initial, options, self.guided, request.team)


class Guided(Cloning):
    name, needs, guided = "guided", Offer.GUIDE, True

    def suits(self, request: Request, points: int, takers: Sequence[Method]) -> bool:
        """Where its guide is a costly tensor network, it must be asked for."""
        return request.kind.is_open_line or not request.kind.offers & Offer.LOCAL_TERMS

    def would_finish(self, request: Request, lams: Floats) -> bool:
        return self.suits(request, len(lams), ()) and super().would_finish(request, lams)
